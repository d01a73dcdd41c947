"""What a file leaves open, kept until it is known which columns matter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from robmeans.core import RobmeansError, warn

_MOST_SHOWN = 5


@dataclass(frozen=True)
class Doubt:
    """One finding. The message says what, where, and which option settles it."""

    message: str
    asks: bool = False  # an error if the column is known to be used, and else a warning
    column: str | None = None  # None when it concerns the whole file
    hides_numbers: bool = False  # the column is text for now, but may turn out to be numbers


def settle(doubts: Sequence[Doubt], used: Collection[str] | None) -> None:
    """Raise or warn about the columns in use; None means that any column may be."""
    relevant = [d for d in doubts if used is None or d.column is None or d.column in used]
    if errors := list(dict.fromkeys(d.message for d in relevant if d.asks and used is not None)):
        more = [f"{len(errors) - _MOST_SHOWN:,} more such questions follow these."]
        raise RobmeansError("\n".join(errors[:_MOST_SHOWN] + more * (len(errors) > _MOST_SHOWN)))
    for message in dict.fromkeys(doubt.message for doubt in relevant):
        warn(message)


def excerpt(text: str, most: int = 60) -> str:
    """A file's text, quoted and short enough for a message."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")
