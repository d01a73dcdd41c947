"""Doubts about how to read a file, which are kept until it is known which columns are used."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from robmeans.core import RobmeansError, listing, warn

_MOST_SHOWN = 5
# Two messages are of one kind if they differ only in quoted text, lists, dicts and words with a
# digit, which this pattern matches.
_PARTICULARS = re.compile(r"""\{.*?\}|\[.*?\]|(?<!\w)(['"]).*?\1|\S*\d\S*""")


@dataclass(frozen=True)
class Doubt:
    """Something ambiguous or suspicious in a file, to be reported as an error or a warning.

    The message says what was found, where, and which option settles it.
    """

    message: str
    # If true, this is an error rather than a warning once its column is known to be used.
    asks: bool = False
    column: str | None = None  # This is None if the doubt concerns the whole file.
    hides_numbers: bool = False  # whether the column was read as text but may really be numeric


def settle(doubts: Sequence[Doubt], used: Collection[str] | None) -> None:
    """Report the doubts about the whole file and the `used` columns, as an error or as warnings.

    If `used` is None, any column may be used, so every doubt is reported, but only as a warning.
    """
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
    """Quote text from a file for a message, shortened to at most `most` characters."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")
