"""Finding which rows of a text file or a sheet hold the table's data."""

from collections.abc import Sequence
from itertools import takewhile, zip_longest
from typing import Any

import numpy as np

from robmeans.core import RobmeansError, name_of
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats.header import SAMPLE, Grid, find_header, name_columns
from robmeans.reading.options import ReadOptions, among
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import SUMMARY, is_number, is_word, proven_marks


def find_layout(grid: Grid, options: ReadOptions) -> tuple[RawTable, np.ndarray]:
    """Give a `RawTable` with names but no values yet, and the positions of its data rows in `grid`.

    A row that does not fit the table, such as a footnote, raises an error.
    """
    skipped = _skipped(grid, options)
    rows = np.flatnonzero(~grid.blank & ~skipped)
    if not len(rows):
        raise RobmeansError("The file holds no table: it is empty, or every row is skipped.")
    header, doubts = find_header(grid, rows, options)
    body = rows if header is None else rows[rows > header]
    if not len(body):
        raise RobmeansError(f"{grid.show(rows[-1])} has no rows of data below it.")
    vouched = among(grid.numbers, options.keep_rows)
    _refuse_other_text(grid, body, vouched, options)
    width = _common_width(grid, header, body, vouched, options)
    gaps = body[0] + np.flatnonzero((grid.blank & ~skipped)[body[0] : body[-1]])
    # In a single column, an empty row is how a missing value is written.
    kept = gaps if width == 1 else gaps[vouched[gaps]]
    if len(gaps) > len(kept):
        first = int(grid.numbers[np.setdiff1d(gaps, kept)[0]])
        message = (
            f"{len(gaps) - len(kept):,} empty {grid.unit}(s) among the data were left out, the "
            f"first being {grid.unit} {first}. {options.spell('skip_rows', [first])} confirms "
            f"that; {options.spell('keep_rows', [first])} makes it a row of missing values."
        )
        doubts.append(Doubt(message))
    body = np.union1d(body, kept) if len(kept) else body
    names = [] if header is None else [name_of(cell) for cell in grid.whole(header)]
    names = (names + [""] * width)[:width]
    raw = RawTable(names=names, rows=grid.numbers[body], unit=grid.unit, doubts=doubts)
    raw.decimal_marks = proven_marks(zip_longest(*map(grid.cells, grid.sample(body)), fillvalue=""))
    distinct, raw.wanted = name_columns(raw, options)[0], list(range(width))
    if subset := options.subset_of(distinct):
        # Totals are known by their labels, which may be in a column that is not asked for.
        text = [at for at, cell in enumerate(grid.cells(body[0])) if is_word(cell)][:1]
        foot = (each for row in body[-3:] for each in enumerate(grid.cells(row)))
        labelled = [at for at, cell in foot if SUMMARY.fullmatch(str(cell))]
        raw.wanted = sorted({0, *text, *labelled, *map(distinct.index, subset)})
    return raw, body


def _skipped(grid: Grid, options: ReadOptions) -> np.ndarray:
    """Mark the rows that `skip_rows` leaves out, and raise an error if that option does not fit."""
    for span in options.skip_rows:
        if len(grid.numbers) and span.start > grid.numbers[-1]:
            raise RobmeansError(
                f"{options.spell('skip_rows', [span.start])} is past the end: "
                f"the last {grid.unit} is {grid.numbers[-1]}."
            )
    skipped = among(grid.numbers, options.skip_rows)
    for row in grid.numbers[skipped].tolist():
        # Only a row listed singly in `keep_rows` conflicts: a kept range may contain a skipped row.
        if range(row, row + 1) in options.keep_rows:
            raise RobmeansError(
                f"{options.spell('skip_rows', [row])} contradicts "
                f"{options.spell('keep_rows', [row])}. Drop one."
            )
    return skipped


def _refuse_other_text(
    grid: Grid, body: np.ndarray, vouched: np.ndarray, options: ReadOptions
) -> None:
    """Raise an error if a row seems to be units, a footnote or the start of a second table.

    Only the first and last three rows of data, and those after a blank row, are checked. `vouched`
    marks the rows that `keep_rows` declares to be data.
    """
    numeric = _numeric_columns(grid, body)
    declared = {value for values in options.na_values.values() for value in values}
    after_gap = set(body[1:][grid.blank[body[1:] - 1]].tolist())
    for row in sorted({*body[:3].tolist(), *body[-3:].tolist(), *after_gap}):
        cells = ["NA" if cell in declared else cell for cell in grid.cells(row)]
        if vouched[row] or not _is_other_text(cells, numeric, row == body[0], row in after_gap):
            continue
        number = int(grid.numbers[row])
        if row == body[0] or (row in body[:3] and row not in after_gap):
            # Qualtrics puts two rows of notes under the header. The message lists all such rows,
            # since skipping only one would bring the same error for the next.
            later = body[body > row][:5]
            wordy = takewhile(lambda r: _is_other_text(grid.cells(r), numeric, True, False), later)
            notes = [number, *grid.numbers[list(wordy)].tolist()]
            cure = f"If it gives units or notes, pass {options.spell('skip_rows', notes)}"
            if len(notes) == 1:
                cure += f"; if it holds the column names, {options.spell('header_row', number)}"
        else:
            rest = range(number, int(grid.numbers[body[-1]]) + 1)
            cure = (
                "If a footnote or a second table begins there, "
                f"{options.spell('skip_rows', rest)} reads the table above it"
            )
        raise RobmeansError(
            f"{grid.show(row)} has text where the table has numbers. {cure}. "
            f"If it is data, pass {options.spell('keep_rows', [number])}."
        )


def _numeric_columns(grid: Grid, body: np.ndarray) -> set[int]:
    """Give the positions of the columns that have more numbers than words in their first rows."""
    balance: dict[int, int] = {}
    for row in grid.sample(body):
        for column, cell in enumerate(grid.cells(row)):
            balance[column] = balance.get(column, 0) + is_number(cell) - is_word(cell)
    return {column for column, lead in balance.items() if lead > 0}


def _is_other_text(cells: Sequence[Any], numeric: set[int], first: bool, after_gap: bool) -> bool:
    """Tell whether a row's cells look like a note or a heading rather than data.

    `numeric` has the positions of the numeric columns. Less evidence is needed if the row is the
    `first` below the header, or comes after a blank row (`after_gap`).
    """
    if not numeric or any(map(is_number, cells)):
        return False
    words = {column: cell for column, cell in enumerate(cells) if is_word(cell)}
    misplaced = {word for column, word in words.items() if column in numeric}
    # One word, such as 'refused', may be a bad value, which that column's own check reports.
    if len(misplaced) >= (1 if first or after_gap else 2):
        return True
    if len(words) != 1 or len(cells) - cells.count("") != 1:
        return False
    (lone,) = words.values()
    return after_gap or len(lone.split()) > 3 or ": " in lone


def _common_width(
    grid: Grid, header: int | None, body: np.ndarray, vouched: np.ndarray, options: ReadOptions
) -> int:
    """Give the table's number of fields, and raise an error if a row's values may have shifted.

    That is suspected when a row has a different number of fields from the header and the other
    rows.
    """
    widths = grid.widths[body]
    usual = int(np.bincount(widths[:SAMPLE]).argmax())
    room = int(widths.max() if header is None else grid.widths[header])
    named = 0 if header is None else grid.reach(header)
    for row in body[widths > room]:
        if grid.reach(row) > room:
            raise RobmeansError(
                f"{grid.show(row)} has {grid.widths[row]} fields, but the header has {room}. A "
                "value may hold the separator without quotes, as in 1,234, or the header may lack "
                "a name, as above R's row names. Mend the file, pass "
                f"{options.spell('skip_rows', [int(grid.numbers[row])])} to leave the line out, or "
                f"name the true separator, as in {options.spell('separator', ';')}."
            )
    uneven = body[(widths != max(usual, named)) & (widths != room) & ~vouched[body]]
    if len(uneven):
        first, last = int(grid.numbers[uneven[0]]), int(grid.numbers[uneven[-1]])
        raise RobmeansError(
            f"{grid.show(uneven[0])} has {grid.widths[uneven[0]]} field(s) where the table has "
            f"{max(usual, named)}; {len(uneven):,} line(s) differ in all. If only empty fields at "
            f"the end differ, pass {options.spell('keep_rows', range(first, last + 1))}. If it "
            f"is no data, pass {options.spell('skip_rows', [first])}."
        )
    return room
