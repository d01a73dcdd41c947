"""What a file leaves open, kept until it is known which columns matter."""

import enum
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from robmeans.core import RobmeansError, RobmeansWarning

_MOST_SHOWN = 5


class Gravity(enum.Enum):
    NOTE = enum.auto()  # always a warning
    SUSPECT = enum.auto()  # an error if the column is known to be used, else a warning
    STOP = enum.auto()  # an error unless the column is known to be unused


@dataclass(frozen=True)
class Doubt:
    """One finding. The message says what, where, and which option settles it."""

    message: str
    gravity: Gravity = Gravity.NOTE
    column: str | None = None  # None when it concerns the whole file
    hides_numbers: bool = False  # the column is text for now, but may turn out to be numbers


def settle(doubts: Sequence[Doubt], used: Collection[str] | None) -> None:
    """Raise or warn about the columns in use; None means that any column may be."""
    relevant = [d for d in doubts if used is None or d.column is None or d.column in used]
    fatal = {Gravity.STOP} if used is None else {Gravity.STOP, Gravity.SUSPECT}
    errors = list(dict.fromkeys(d.message for d in relevant if d.gravity in fatal))
    if not errors:
        for doubt in relevant:
            warnings.warn(doubt.message, RobmeansWarning, stacklevel=3)
        return
    lines = errors[:_MOST_SHOWN]
    if len(errors) > _MOST_SHOWN:
        lines.append(f"{len(errors) - _MOST_SHOWN:,} more such questions follow these.")
    if used is None:
        lines.append("If you do not need a column, name those you do need in columns=[...].")
    raise RobmeansError("\n".join(lines))


def excerpt(text: str, most: int = 60) -> str:
    """A file's text, quoted and short enough for a message."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")
