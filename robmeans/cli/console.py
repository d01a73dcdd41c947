"""Writing to a terminal, and showing warnings there."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from robmeans.cli.wording import keyword_as_flag
from robmeans.core import RobmeansWarning, message_of, printable


def say(text: str, stream: TextIO) -> None:
    print(printable(text, stream).rstrip("\n"), file=stream, flush=True)


def complain(kind: str, problem: BaseException | str) -> None:
    say(f"robmeans: {kind}: {message_of(problem).spelt(keyword_as_flag)}", sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line on standard error."""
    shown: set[str] = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RobmeansWarning)
        warnings.showwarning = show
        yield
