"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, listing
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats.data_rows import find_layout
from robmeans.reading.formats.grid import SAMPLE, Grid
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, import_extra
from robmeans.reading.spelling import clean, is_number


def read_excel(data: bytes, options: ReadOptions) -> RawTable:
    engine = "openpyxl" if data.startswith(b"PK") else "xlrd"
    import_extra(engine, "Excel")
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops; none of them holds data.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with pd.ExcelFile(io.BytesIO(data), engine=engine) as book:
            sheet, doubts = _choose_sheet(book, options)
            cells = _cells(book, sheet)
        hidden = _cells_without_values(data, sheet) if engine == "openpyxl" else []
    empty = cells == ""
    grid = Grid(
        unit="row",
        numbers=np.arange(1, len(cells) + 1),
        widths=np.full(len(cells), cells.shape[1]),
        blank=empty.all(axis=1),
        cells=lambda row: cells[row].tolist(),
    )
    layout = find_layout(grid, options)
    rows = grid.numbers[layout.body]
    in_table = set(rows.tolist())
    return RawTable(
        names=layout.names,
        columns=[pd.Series(column, dtype=object) for column in cells[layout.body].T],
        rows=rows,
        unit="row",
        flaws={column - 1: why for row, column, why in reversed(hidden) if row in in_table},
        doubts=doubts + layout.doubts,
    )


def _cells(book: pd.ExcelFile, sheet: str, rows: int | None = None) -> np.ndarray:
    frame = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows)
    cells = [_plain(cell) for cell in frame.to_numpy(dtype=object).flat]
    return np.array(cells, dtype=object).reshape(frame.shape)


def _plain(cell: Any) -> str | float:
    """A cell as a number, or as the text that a CSV file would hold."""
    if isinstance(cell, bool):
        return str(cell)
    if isinstance(cell, int | float):
        return cell if cell == cell else "#N/A"  # pandas gives NaN for every error value
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return clean(str(cell))


def _choose_sheet(book: pd.ExcelFile, options: ReadOptions) -> tuple[str, list[Doubt]]:
    names, wanted = [str(name) for name in book.sheet_names], options.sheet
    if wanted is not None:
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        if wanted in names or str(wanted) in by_number:
            return str(wanted) if wanted in names else by_number[str(wanted)], []
        raise RobmeansError(
            f"{options.spell('sheet', wanted)} names no sheet. Choose from {listing(names, 20)}, "
            "or give a number from 1."
        )
    starts = {name: _cells(book, name, SAMPLE) for name in names}
    filled = [name for name, cells in starts.items() if (cells != "").any()] or names[:1]
    if len(filled) == 1:
        return filled[0], []
    tables = [name for name in filled if _holds_numbers(starts[name])]
    choose = options.spell("sheet", (tables or filled)[0])
    if len(tables) != 1:
        raise RobmeansError(
            f"The workbook has several sheets: {listing(filled, 20)}. Choose one, as in {choose}."
        )
    message = (
        f"Of the sheets {listing(filled)}, only {tables[0]!r} has a table of numbers, so it was "
        f"read. {choose} confirms this."
    )
    return tables[0], [Doubt(message)]


def _holds_numbers(cells: np.ndarray) -> bool:
    return sum(any(map(is_number, row)) for row in cells) > 1


def _cells_without_values(data: bytes, sheet: str) -> list[tuple[int, int, str]]:
    """Row, column and cause for cells that show a value in Excel but reach pandas empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        signs = rb"mergeCell |(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>"
        if not any(re.search(signs, part) for part in parts):
            return []  # and the slow second reading is spared
    load = import_extra("openpyxl", "Excel").load_workbook
    typed, computed = (load(io.BytesIO(data), data_only=only)[sheet] for only in (False, True))
    found = [
        (cell.row, cell.column, _never_computed(cell.coordinate))
        for row in typed.iter_rows()
        for cell in row
        if cell.data_type == "f"
        and computed[cell.coordinate].value is None
        and computed[cell.coordinate].data_type == "n"
    ]
    for block in typed.merged_cells.ranges:
        why = f"has the merged cells {block.coord}. Unmerge them, and fill in every cell."
        if typed.cell(block.min_row, block.min_col).value is not None:
            found += [(row, column, why) for row, column in list(block.cells)[1:]]
    return found


def _never_computed(cell: str) -> str:
    return (
        f"has a formula in {cell} whose result was never stored. "
        "Open the workbook in a spreadsheet program and save it."
    )
