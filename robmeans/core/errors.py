"""The package's error and warning, and helpers that word them."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Sequence

from robmeans.core.messages import Keyword, Message, Words


class _Worded(Exception):
    def __init__(self, *pieces: Words) -> None:
        super().__init__(str(message := Message(*pieces)))
        self._message = message


class RobmeansError(_Worded, ValueError):
    """Input that robmeans cannot use. The message names the cause and the cure."""


class RobmeansWarning(_Worded, UserWarning):
    """A result that needs care. Its ``note`` column and footer give the details."""


def warn(*pieces: Words) -> None:
    """Issue a RobmeansWarning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "robmeans":
        frame, level = frame.f_back, level + 1
    warnings.warn(RobmeansWarning(*pieces), stacklevel=level)


def message_of(problem: BaseException | str) -> Message:
    """An error's or a warning's text, with the keywords that it names."""
    return problem._message if isinstance(problem, _Worded) else Message(str(problem))


def incompatible(first: Words, second: Words, *reason: Words) -> RobmeansError:
    """`reason` is a clause, and may go on to a cure. Otherwise the cure is to drop one."""
    cure = "" if str(reason[-1]).endswith(".") else ". Drop one of the two."
    return RobmeansError(first, " cannot be combined with ", second, ": ", *reason, cure)


def listing(names: Sequence[object], most: int = 6) -> str:
    """Quote the first few names and count the rest."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to a misspelt one."""
    names = list(known)
    same_letters = [other for other in names if other.strip().lower() == name.strip().lower()]
    nearest = same_letters or difflib.get_close_matches(name, names, n=3, cutoff=0.6)
    if nearest:
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    return f"Choose from {listing(names, 12)}." if names else "There are none to choose from."


def require_choice(option: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    if not isinstance(value, str) or value not in choices:
        raise RobmeansError(
            Keyword(option), f" must be one of {listing(choices, 30)}; got {value!r}."
        )
