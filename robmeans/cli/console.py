"""Writing to a terminal: warnings and errors, with options spelt as the command's flags."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

from robmeans.cli.values import flag_of
from robmeans.core import Keyword, RobmeansWarning, message_of, printable

_RENAMED = {"rng": "--seed", "d": "--hypotheses", "tuning": "--lambda1 or --lambda2"}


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


def keyword_as_flag(keyword: Keyword) -> str:
    if keyword.value is False:
        return flag_of(f"no_{keyword.name}")
    if keyword.name == "calibrate" and keyword.value is True:
        return "the calibration (leave out --no-calibrate)"
    flag = _RENAMED.get(keyword.name) or flag_of(keyword.name)
    bare = any(keyword.value is each for each in (None, ..., True))
    return flag if bare else f"{flag} {_quoted(keyword.value)}"


def as_flag(option: str, value: Any) -> str:
    """A reading option as it is typed in a shell."""
    flag = flag_of(option)
    if value is True:
        return flag
    if option in ("skip_rows", "keep_rows"):
        if isinstance(value, range) and len(value) > 1:
            return f"{flag} {value[0]}-{value[-1]}"
        return f"{flag} {','.join(map(str, value))}"
    if option == "recode":
        words = [(c, old, new) for c, changes in value.items() for old, new in changes.items()]
    elif isinstance(value, Mapping):
        words = [(f"{key}={item}",) for key, each in value.items() for item in _listed(each)]
    else:
        words = [("tab" if item == "\t" else item,) for item in _listed(value)]
    return " ".join(" ".join([flag, *map(_quoted, each)]) for each in words)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _quoted(value: Any) -> str:
    """Double quotes where they are safe, since the Windows prompt knows no others."""
    text = str(value)
    if re.fullmatch(r"[\w=+/:-][\w=+/:.-]*", text):
        return text
    if not re.search(r"""[$`"\\!]""", text):
        return f'"{text}"'
    return "'" + text.replace("'", "'\"'\"'") + "'"
