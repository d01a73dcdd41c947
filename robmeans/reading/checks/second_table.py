"""A second header amid the rows, as when files or tables are pasted together."""

import numpy as np

from robmeans.core import RobmeansError
from robmeans.reading.distinct import DistinctCells
from robmeans.reading.options import ReadOptions, among
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import is_number, is_word


def refuse_second_header(
    texts: dict[int, DistinctCells], raw: RawTable, options: ReadOptions
) -> None:
    """Stop at a row of distinct words across columns of numbers, or at the names once more."""
    # A header puts a word in every column, so none can have been read as plain numbers.
    numbers = raw.frame.columns.difference(list(texts))[:100]
    if len(texts) < 2 or raw.frame[numbers].notna().any(axis=None):
        return
    open_rows = ~among(raw.rows, options.keep_rows)
    rest = int(raw.rows[-1]) + 1
    if repeats := raw.rows[open_rows & _repeats_names([*texts.values()], raw)].tolist():
        raise RobmeansError(
            f"{raw.unit.capitalize()} {repeats[0]} repeats the column names, so a second table "
            f"begins there. To read all as one table, pass {options.spell('skip_rows', repeats)}; "
            f"for the first alone, {options.spell('skip_rows', range(repeats[0], rest))}."
        )
    for number in raw.rows[open_rows & _has_other_names([*texts.values()], raw)].tolist():
        raise RobmeansError(
            f"{raw.unit.capitalize()} {number} has a word in every column of numbers. If a second "
            f"table begins there, {options.spell('skip_rows', range(number, rest))} reads the "
            f"first. If it is data, pass {options.spell('keep_rows', [number])}."
        )


def _repeats_names(texts: list[DistinctCells], raw: RawTable) -> np.ndarray:
    names = set(raw.names)
    named = [cells for cells in texts if cells.name in names]
    rows = np.full(len(raw.rows), bool(named))
    for cells in named:
        if rows.any():
            rows &= np.array([value == cells.name for value in cells.values])[cells.codes]
    return rows


def _has_other_names(texts: list[DistinctCells], raw: RawTable) -> np.ndarray:
    numeric = [cells for cells in texts if is_number(cells.values[0])]
    rows = np.full(len(raw.rows), len(numeric) > 1)
    for cells in numeric:
        if rows.any():
            words = np.array([is_word(value) for value in cells.values])
            rows &= (words & (cells.counts == 1))[cells.codes]
    for row in np.flatnonzero(rows):
        rows[row] = len({cells.values[cells.codes[row]] for cells in numeric}) == len(numeric)
    return rows
