"""Checks for rows that look like data but are not: totals, means, and a second header."""

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.reading.distinct import FEW_LEVELS, DistinctCells
from robmeans.reading.doubts import excerpt
from robmeans.reading.options import ReadOptions, among
from robmeans.reading.raw import RawTable, number_blocks
from robmeans.reading.spelling import SUMMARY, is_number, is_word

# The numbers in a summary row, such as a total, are checked in this many of the first columns.
_MOST_COLUMNS = 20
_EDGE = 3  # Summary rows are expected among this many rows at the foot of a table.
# These words can label a summary row, but can also be survey answers or ratings.
_AVERAGES = ("average", "mean", "median", "overall")


def refuse_summary_rows(
    frame: pd.DataFrame, texts: list[DistinctCells], raw: RawTable, options: ReadOptions
) -> None:
    """Raise an error if a row is labelled as a summary, or sums or averages the rows above it."""
    frame = frame.iloc[:, :_MOST_COLUMNS]
    numbers = [column for _, block in number_blocks(frame) for column in block]
    size, vouched = len(raw.rows), among(raw.rows, options.keep_rows)
    foot = range(max(size - _EDGE, 0), size)
    findings = {row: "is the sum of the rows above it" for row in foot if _sums_up(numbers, row)}
    if _ends_in_means(frame, numbers):
        findings[size - 1] = "holds the means of the rows above it"
    for cells in texts:
        for at, value in enumerate(cells.values):
            if not (isinstance(value, str) and SUMMARY.fullmatch(value)):
                continue
            row, count = int(np.argmax(cells.codes == at)), cells.counts[at]
            # A label such as 'total' may name an outcome in long data, or a firm. So it counts
            # alone only if it occurs once, at the top or the foot. Otherwise it must be rare, and
            # its row must hold the sums of the rows above.
            at_edge = count == 1 and (row in foot or row == 0)
            if (at_edge and not _is_rating(cells, row, frame, numbers)) or (
                20 * count <= max(size, 100) and _sums_up(numbers, row)
            ):
                findings[row] = f"is labelled {excerpt(value)}"
    rows = sorted(row for row in findings if not vouched[row])
    if rows:
        listed = raw.rows[rows].tolist()
        raise RobmeansError(
            f"{raw.place(rows[0]).capitalize()} {findings[rows[0]]}, so it looks like a summary "
            f"and not an observation. Leave it out with {options.spell('skip_rows', listed)}, "
            f"or, if it is data, pass {options.spell('keep_rows', listed)}."
        )


def refuse_second_header(
    texts: dict[int, DistinctCells], raw: RawTable, options: ReadOptions
) -> None:
    """Raise an error if a row repeats the column names, or has new names in the numeric columns."""
    # A header puts a word in every column, so none can have been read as plain numbers.
    numbers = raw.frame.columns.difference(list(texts))[:100]
    if len(texts) < 2 or raw.frame[numbers].notna().any(axis=None):
        return
    open_rows = ~among(raw.rows, options.keep_rows)
    columns, rest = list(texts.values()), int(raw.rows[-1]) + 1
    if repeats := raw.rows[open_rows & _repeats_names(columns, raw)].tolist():
        raise RobmeansError(
            f"{raw.unit.capitalize()} {repeats[0]} repeats the column names, so a second table "
            f"begins there. To read all as one table, pass {options.spell('skip_rows', repeats)}; "
            f"for the first alone, {options.spell('skip_rows', range(repeats[0], rest))}."
        )
    if others := raw.rows[open_rows & _has_other_names(columns, raw)].tolist():
        number = others[0]
        raise RobmeansError(
            f"{raw.unit.capitalize()} {number} has a word in every column of numbers. If a second "
            f"table begins there, {options.spell('skip_rows', range(number, rest))} reads the "
            f"first. If it is data, pass {options.spell('keep_rows', [number])}."
        )


def _is_rating(
    cells: DistinctCells, row: int, frame: pd.DataFrame, numbers: list[np.ndarray]
) -> bool:
    """Tell whether a word such as 'average' in this row is a category and not a summary's label.

    It is if its column has only a few words, and the row looks like an observation: it has no empty
    cell in a column that all others fill, and its numbers are not mostly averages of theirs.
    """
    word, levels = cells.values[cells.codes[row]].lower(), [cells.values[i] for i in cells.present]
    if word not in _AVERAGES or not 1 < len(levels) <= FEW_LEVELS or not all(map(is_word, levels)):
        return False
    if _lacks_what_others_have(frame, row):
        return False
    centre = np.median if word == "median" else np.mean
    # Other summaries, such as a minimum and a maximum, may stand between the data and a foot.
    for rows in [slice(1, None)] if row == 0 else [slice(row - gap) for gap in range(_EDGE)]:
        pairs = [(c[row], c[rows][np.isfinite(c[rows])]) for c in numbers if np.isfinite(c[row])]
        with np.errstate(over="ignore", invalid="ignore"):
            # A twentieth of a standard deviation allows for rounding.
            near = [len(x) > 1 and abs(centre(x) - own) <= x.std() / 20 for own, x in pairs]
        if 2 * sum(near) > len(near):
            return False
    return True


def _lacks_what_others_have(frame: pd.DataFrame, row: int) -> bool:
    """Tell whether this row is empty in a column that every other row fills."""
    missing = frame.isna().to_numpy()
    return bool((missing[row] & (missing.sum(axis=0) == 1)).any())


def _sums_up(numbers: list[np.ndarray], row: int) -> bool:
    """Tell whether at least half of a row's nonzero numbers are sums of the values above them."""
    filled = [column for column in numbers if np.isfinite(column[row]) and column[row] != 0]
    sums = 0
    for column in filled:
        above, size = column[:row], abs(column[row])
        if (np.nan_to_num(np.abs(above[-100:]), posinf=0) > size).any():
            continue  # A larger value just above rules out a total, with no need to sum the column.
        above = above[np.isfinite(above) & (above != 0)]
        if len(above) >= 3 and size > np.abs(above).max():
            with np.errstate(over="ignore", invalid="ignore"):
                sums += bool(abs(above.sum() - column[row]) <= 1e-4 * size)
    return sums > 0 and 2 * sums >= len(filled)


def _ends_in_means(frame: pd.DataFrame, numbers: list[np.ndarray]) -> bool:
    """Tell whether the last row holds the others' means and lacks a value that they all have."""
    filled = [column for column in numbers if np.isfinite(column[-1])]
    if len(frame) < 4 or not filled:
        return False
    for column in filled:
        above = column[:-1][np.isfinite(column[:-1])]
        with np.errstate(over="ignore", invalid="ignore"):
            if not len(above) or not abs(above.mean() - column[-1]) <= 1e-3 * above.std():
                return False
    return _lacks_what_others_have(frame, -1)


def _repeats_names(texts: list[DistinctCells], raw: RawTable) -> np.ndarray:
    """Mark the rows in which every named column holds its own name."""
    names = set(raw.names)
    named = [cells for cells in texts if cells.name in names]
    rows = np.full(len(raw.rows), bool(named))
    for cells in named:
        if rows.any():
            rows &= np.array([value == cells.name for value in cells.values])[cells.codes]
    return rows


def _has_other_names(texts: list[DistinctCells], raw: RawTable) -> np.ndarray:
    """Mark the rows that look like the header of a second table with other column names.

    In each numeric column, such a row has a different word, which occurs only once in that column.
    """
    numeric = [cells for cells in texts if is_number(cells.values[0])]
    rows = np.full(len(raw.rows), len(numeric) > 1)
    for cells in numeric:
        if rows.any():
            words = np.array([is_word(value) for value in cells.values])
            rows &= (words & (cells.counts == 1))[cells.codes]
    for row in np.flatnonzero(rows):
        rows[row] = len({cells.values[cells.codes[row]] for cells in numeric}) == len(numeric)
    return rows
