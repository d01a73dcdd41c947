"""Reading a column of cells as numbers, and choosing its decimal mark."""

import re
from typing import Any

import numpy as np
import pandas as pd

from robmeans.reading.distinct import FEW_LEVELS, DistinctCells
from robmeans.reading.doubts import Doubt
from robmeans.reading.spelling import LARGEST_EXACT, are_choices, is_number, units_in, without_unit


def is_numeric(cells: DistinctCells) -> bool:
    """Tell whether every non-missing value is a number, with a decimal point or a decimal comma."""
    if not all(is_number(without_unit(str(cells.values[at]))) for at in cells.present[:20]):
        return False  # Stopping here avoids parsing every value of a long column of text.
    return not cells.words


def to_numbers(cells: DistinctCells) -> tuple[pd.Series | None, list[Doubt]]:
    """Convert a column to numbers, or give None if its decimal mark is in question."""
    mark, doubts = _decimal_mark(cells)
    if any(doubt.asks for doubt in doubts):
        return None, doubts
    numbers: list[Any] = [np.nan] * len(cells.values)
    for at, number in zip(cells.present, cells.readings[mark], strict=True):
        numbers[at] = number
    used = [number for number, count in zip(numbers, cells.counts, strict=True) if count]
    if all(isinstance(number, int) and abs(number) < 2**63 for number in used):
        return cells.expand([n if n == n else 0 for n in numbers], np.int64), doubts
    # Integers are converted through text, which gives infinity where `float` would overflow.
    floats = [float(str(n)) if isinstance(n, int) else n for n in numbers]
    return cells.expand(floats, float), doubts


def identifier_doubt(cells: DistinctCells) -> Doubt | None:
    """Give a `Doubt` if a column of integers looks like identifiers, which numbers could merge.

    The signs of that are a leading zero, as in 007, or more digits than a float holds exactly.
    """
    numbers = cells.readings["."]
    if not all(isinstance(number, int) for number in numbers):
        return None
    for at, number in zip(cells.present, numbers, strict=True):
        padded = re.fullmatch(r"0\d+", str(cells.values[at]))
        if padded or abs(number) > LARGEST_EXACT:
            why = "a leading zero" if padded else "more digits than a float holds"
            return cells.doubt(
                f"was read as text, since {cells.show(at)} has {why}. {cells.spell('as_text')} "
                f"confirms that it holds identifiers; {cells.spell('as_numbers')} reads numbers.",
                asks=False,
                hides_numbers=True,
            )
    return None


def stray_text_doubt(cells: DistinctCells) -> Doubt | None:
    """Give a `Doubt` if a column that was probably meant to be numeric has text in it."""
    forced = cells.name in cells.options.as_numbers
    values = [cells.values[at] for at in cells.present]
    if not forced and not any(is_number(without_unit(str(v))) for v in values[:200]):
        return None
    words = cells.words
    if not forced and all(is_number(without_unit(cells.values[at])) for at in words):
        return _amounts_doubt(cells, words)
    count, total = int(cells.counts[words].sum()), int(cells.counts[cells.present].sum())
    # A column with many distinct numbers is numeric even if most rows hold a word like 'refused'.
    many_numbers = len(values) - len(words) > max(FEW_LEVELS, len(words))
    if not (forced or 2 * count < total or many_numbers):
        return None
    word = cells.values[words[0]]
    return cells.doubt(
        f"has text in {count:,} of its {total:,} values, first {cells.show(words[0])}. If that "
        f"means missing, pass {cells.spell('na_values', [word])}; to correct it, as in "
        f"{cells.spell('recode', {word: 0})}; to keep the column as text, "
        f"{cells.spell('as_text')}.",
        hides_numbers=True,
    )


def mixed_units_doubt(cells: DistinctCells) -> Doubt | None:
    """Give a `Doubt` if a column mixes units, such as dollars and euros, or 12% and 0.12."""
    units = {at: units_in(str(cells.values[at])) for at in cells.present}
    signs = set().union(*units.values())
    bare = [at for at, found in units.items() if not found and str(cells.values[at]) != "0"]
    if len(signs) > 1 or ("%" in signs and bare):
        first = next(at for at, found in units.items() if found)
        other = [at for at in units if units[at] != units[first]][:1]
        examples = " and ".join(map(cells.show, [first, *other]))
        finding = f"mixes units: {examples}. Convert them to one."
        return cells.doubt(finding, hides_numbers=True)
    return None


def _amounts_doubt(cells: DistinctCells, amounts: list[int]) -> Doubt | None:
    """Give a `Doubt` about numbers written with a currency sign, a percent sign or brackets.

    `amounts` lists the indices of those values in `cells.values`.
    """
    # A few percentages, such as 0%, 25% and 50%, are taken for the names of groups and stay text.
    rates = all(cells.values[at].endswith("%") for at in amounts)
    if rates and len(cells.present) <= FEW_LEVELS:
        return None
    return cells.doubt(
        f"holds amounts such as {cells.show(amounts[0])}. {cells.spell('as_numbers')} drops the "
        f"currency or percent sign and reads brackets as minus; "
        f"{cells.spell('as_text')} keeps text.",
        hides_numbers=True,
    )


def _decimal_mark(cells: DistinctCells) -> tuple[str, list[Doubt]]:
    """Choose a column's decimal mark from the options, its own values or the other columns."""
    marks = [mark for mark, numbers in cells.readings.items() if None not in numbers]
    given, file_marks, spell = cells.options.decimal, cells.raw.decimal_marks, cells.options.spell
    if given in marks:
        return str(given), []
    if given or not marks:
        return ".", [_conflict(cells, given)]
    point, comma = cells.readings.values()
    expects_commas = "," in file_marks or cells.raw.separator == ";"
    if (
        marks == [","]
        and not expects_commas
        and are_choices(cells.values[at] for at in cells.present)
    ):
        finding = (
            f"has {cells.show(cells.first_misfit('.'))}, which may be a number or a list "
            f"of choices. Pass {spell('decimal', ',')} or {cells.spell('as_text')}."
        )
        return ",", [cells.doubt(finding, hides_numbers=True)]
    if len(marks) == 1 or point == comma:
        return marks[0], []
    at = next(at for at, (a, b) in enumerate(zip(point, comma, strict=True)) if a != b)
    shown = cells.show(cells.present[at])
    written = "." if "." in cells.values[cells.present[at]] else ","
    if file_marks == {written} or (
        written == "." and cells.raw.separator == "," and "," not in file_marks
    ):
        return written, []
    usual = "," if cells.raw.separator == ";" else "."
    if file_marks == {usual}:
        finding = (
            f"has {shown}, which was read as {cells.readings[usual][at]} because other columns "
            f"have the decimal mark {usual!r}. {spell('decimal', usual)} confirms this."
        )
        return usual, [cells.doubt(finding, asks=False)]
    finding = (
        f"has {shown}, which is {point[at]} with {spell('decimal', '.')} and {comma[at]} with "
        f"{spell('decimal', ',')}. Pass the one that is right."
    )
    return ".", [cells.doubt(finding, hides_numbers=True)]


def _conflict(cells: DistinctCells, given: str | None) -> Doubt:
    """Give a `Doubt` about a value that does not fit the `given` decimal mark, or the column's."""
    at = cells.first_misfit(given or ".")
    if given:
        found = f"has {cells.show(at)}, no number with {cells.options.spell('decimal', given)}"
    else:
        found = f"mixes decimal marks: {cells.show(cells.first_misfit(','))} and {cells.show(at)}"
    odd = cells.values[at]
    swapped = odd.translate(str.maketrans(".,", ",."))
    return cells.doubt(
        f"{found}. Correct the value, as in {cells.spell('recode', {odd: swapped})}, or read the "
        f"column as text with {cells.spell('as_text')}.",
        hides_numbers=True,
    )
