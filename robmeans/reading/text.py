"""Reading a column of cells as text, which may name groups or clusters."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import name_of
from robmeans.reading.distinct import DistinctCells
from robmeans.reading.doubts import Doubt
from robmeans.reading.spelling import MISSING_WORDS, TRUTH

_MOST_MERGES, _MOST_COMPARED = 20, 100_000


def to_booleans(cells: DistinctCells) -> pd.Series | None:
    """Convert a column to booleans, or give None if it holds anything but true and false."""
    truth: list[Any] = [None] * len(cells.values)
    for at in cells.present:
        truth[at] = TRUTH.get(str(cells.values[at]).lower())
        if truth[at] is None:
            return None
    column = cells.expand(truth, object)
    return column.astype("boolean" if column.isna().any() else bool)


def to_text(cells: DistinctCells) -> tuple[pd.Series, list[Doubt]]:
    """Convert a column to text, and list any doubts about words such as NA or variant spellings."""
    texts: list[Any] = [np.nan] * len(cells.values)
    levels: dict[str, int] = {}
    absent = {None, *(MISSING_WORDS - cells.options.kept_in(cells.name))}
    for at, value in enumerate(cells.values):
        if value not in absent:
            texts[at] = text = name_of(value)
            levels.setdefault(text, at)
    doubts = [*_words_for_missing(cells, levels), *_spellings(cells, levels)]
    return cells.expand(texts, object), doubts


def _words_for_missing(cells: DistinctCells, levels: dict[str, int]) -> list[Doubt]:
    """Give a `Doubt` for each word in a text column that may mean missing or may name a group.

    NA may be North America, and None may be the arm that got no treatment. `levels` maps each
    non-missing text to its index in `cells.values`.
    """
    kept, doubts = cells.options.kept_in(cells.name), []
    for word in sorted(({"None"} | MISSING_WORDS).intersection(cells.values) - kept):
        places = [at for at, value in enumerate(cells.values) if value == word]
        count = int(cells.counts[places].sum())
        as_large_as_a_group = 2 * count * len(levels) >= cells.counts[cells.present].sum()
        among_initials = word == "NA" and all(len(v) <= 3 and v.isupper() for v in levels)
        could_be_group = word != "None" and (as_large_as_a_group or among_initials)
        finding = (
            f"has {cells.show(places[0])} in {count:,} row(s), taken to be "
            f"{'a name' if word == 'None' else 'missing'}. If it means missing, pass "
            f"{cells.spell('na_values', [word])}; if it is a name, "
            f"{cells.spell('keep_values', [word])}."
        )
        doubts.append(cells.doubt(finding, asks=could_be_group))
    return doubts


def _gist(text: str) -> str:
    """Normalize text for comparison, ignoring case, spacing, letter width and final punctuation."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".,;").split())


def _spellings(cells: DistinctCells, levels: dict[str, int]) -> list[Doubt]:
    """Give a `Doubt` if values differ only in case, spacing, letter width or final punctuation."""
    kept = cells.options.kept_in(cells.name)
    first_spelling: dict[str, str] = {}
    pairs = []
    for text in levels if len(levels) <= _MOST_COMPARED else ():
        first = first_spelling.setdefault(_gist(text), text)
        if first != text and not {first, text} & kept:
            pairs.append((first, text))
    if not pairs:
        return []
    first, other = pairs[0]
    merge = {other: first for first, other in pairs[:_MOST_MERGES]}
    finding = (
        f"has both {cells.show(levels[first])} and {cells.show(levels[other])}. If they are the "
        f"same, pass {cells.spell('recode', merge)}; if they differ, "
        f"{cells.spell('keep_values', list(merge))}."
    )
    return [cells.doubt(finding)]
