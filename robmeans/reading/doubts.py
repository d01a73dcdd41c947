"""What a file leaves open, kept until it is known which columns matter."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from robmeans.core import RobmeansError, listing, warn

_MOST_SHOWN = 5
# Messages of one kind differ only in these: quoted text, lists and words with a digit.
_PARTICULARS = re.compile(r"""\{.*?\}|\[.*?\]|(?<!\w)(['"]).*?\1|\S*\d\S*""")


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
    kinds: dict[str, list[Doubt]] = {}
    for message, doubt in {doubt.message: doubt for doubt in relevant}.items():
        kinds.setdefault(_PARTICULARS.sub("", message), []).append(doubt)
    for alike in kinds.values():
        if len(alike) > _MOST_SHOWN:
            names = listing([doubt.column for doubt in alike if doubt.column], 20)
            which = f" ({names})" if names else ""
            warn(f"{len(alike):,} columns{which} raise a doubt like this one. {alike[0].message}")
        else:
            for doubt in alike:
                warn(doubt.message)


def excerpt(text: str, most: int = 60) -> str:
    """A file's text, quoted and short enough for a message."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")
