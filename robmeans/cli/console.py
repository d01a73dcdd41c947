"""Writing to a terminal that may not know Greek, and showing warnings there."""

import contextlib
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from robmeans._errors import RobmeansError, RobmeansWarning

_PLAIN = {
    "α": "alpha", "η": "eta", "λ": "lambda", "−": "-", "–": "-", "—": "-", "─": "-", "×": "x",
    "≤": "<=", "≥": ">=", "±": "+/-", "∞": "inf", "Š": "S", "á": "a", "’": "'",
}  # fmt: skip


def say(text: str, stream: TextIO) -> None:
    """Print, spelling out what the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    for letter in set(text):
        if not letter.encode(encoding, "ignore"):
            plain = _PLAIN.get(letter) or unicodedata.normalize("NFKC", letter)
            text = text.replace(letter, plain.encode("ascii", "backslashreplace").decode())
    print(text.rstrip("\n"), file=stream, flush=True)


def complain(kind: str, message: str) -> None:
    say(f"robmeans: {kind}: {message}", sys.stderr)


@contextlib.contextmanager
def plain_messages(reword: Callable[[str], str] = str) -> Iterator[None]:
    """Show each warning once, as a line on standard error, and reword warnings and errors."""
    shown: set[str] = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain("warning", reword(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", RobmeansWarning)
        warnings.showwarning = show
        try:
            yield
        except RobmeansError as error:
            raise RobmeansError(reword(str(error))) from error
