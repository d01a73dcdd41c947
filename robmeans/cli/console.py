"""Writing to a terminal, and showing warnings there."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from robmeans._errors import RobmeansError, RobmeansWarning
from robmeans._printable import printable


def say(text: str, stream: TextIO) -> None:
    print(printable(text, stream).rstrip("\n"), file=stream, flush=True)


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
