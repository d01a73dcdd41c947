"""Reading Excel and OpenDocument workbooks."""

import datetime
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, import_extra, listing
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats.data_rows import find_layout
from robmeans.reading.formats.header import SAMPLE, Grid
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import LARGEST_EXACT, clean, is_number


def read_excel(data: bytes, options: ReadOptions) -> RawTable:
    from robmeans.reading.formats.workbook import hidden_cells, require_room

    calamine = import_extra("python_calamine", "Excel and OpenDocument files")
    require_room(data)
    sheet, doubts = _choose_sheet(calamine.load_workbook(io.BytesIO(data)), options)
    cells = _cells(sheet)
    flaws = np.full(cells.shape, None)
    for row, column, why in hidden_cells(data, sheet, cells):
        if row < len(cells) and column < cells.shape[1]:
            flaws[row, column] = why
    cells, flaws = (cells.T, flaws.T) if options.transpose else (cells, flaws)
    grid = Grid(
        unit="column" if options.transpose else "row",
        numbers=np.arange(1, len(cells) + 1),
        widths=np.full(len(cells), cells.shape[1]),
        blank=(cells == "").all(axis=1),
        whole=lambda row: cells[row].tolist(),
    )
    raw, body = find_layout(grid, options)
    values, flaws = cells[body][:, raw.wanted], flaws[body][:, raw.wanted]
    values[values == ""] = np.nan
    for row, column in np.argwhere(flaws.astype(bool)):
        # This placeholder makes the column text, so that it cannot be analysed by mistake.
        values[row, column] = "(unknown)"
        raw.flaws.setdefault(raw.wanted[column], flaws[row, column])
    raw.frame = pd.DataFrame(values, columns=raw.wanted).infer_objects()
    raw.doubts[:0] = doubts
    return raw


def _cells(sheet: Any, rows: int | None = None) -> np.ndarray:
    """Give a sheet's cells, or those of its first `rows` rows, as an array with "" where empty."""
    found = sheet.to_python(skip_empty_area=False, nrows=rows) if sheet.height else []
    cells = np.array([_plain(cell) for row in found for cell in row], dtype=object)
    return cells.reshape(len(found), len(found[0]) if found else 0)


def _plain(cell: Any) -> str | float:
    """Convert a cell to a number, or to the text that a CSV file would hold for it."""
    if type(cell) in (float, int):
        return cell if cell % 1 else int(cell) if abs(cell) <= LARGEST_EXACT else f"{cell:.0f}"
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return clean(re.sub("_x000[9AD]_", " ", str(cell)))


def _choose_sheet(book: Any, options: ReadOptions) -> tuple[Any, list[Doubt]]:
    """Give the sheet that the user chose, or else the only one that has a table.

    A `Doubt` comes with it if it was picked from several sheets that are not empty.
    """
    names, wanted = book.sheet_names, options.sheet
    if wanted is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        if name := wanted if wanted in names else by_number.get(str(wanted)):
            return book.get_sheet_by_name(name), []
        raise RobmeansError(
            f"{options.spell('sheet', wanted)} names no sheet. Choose from {listing(names, 20)}, "
            "or give a number from 1."
        )
    sheets = {name: book.get_sheet_by_name(name) for name in names}
    starts = {name: _cells(sheet, SAMPLE) for name, sheet in sheets.items()}
    filled = [name for name, cells in starts.items() if (cells != "").any()] or names[:1]
    if len(filled) == 1:
        return sheets[filled[0]], []
    tables = [n for n in filled if sum(any(map(is_number, row)) for row in starts[n]) > 1]
    choose = options.spell("sheet", (tables or filled)[0])
    if len(tables) != 1:
        raise RobmeansError(
            f"The workbook has several sheets: {listing(filled, 20)}. Choose one, as in {choose}."
        )
    message = (
        f"Of the sheets {listing(filled)}, only {tables[0]!r} has a table of numbers, so it was "
        f"read. {choose} confirms this."
    )
    return sheets[tables[0]], [Doubt(message)]
