"""Results for spreadsheets, in which text is never a formula."""

import io
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_csv(frame: pd.DataFrame) -> bytes:
    """CSV has no types, so an apostrophe marks text that a spreadsheet would run."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    text = frame.astype(object).map(guarded).to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel garbles accents.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_xlsx(frame: pd.DataFrame, notes: Sequence[str]) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheets = {"results": [list(frame.columns), *frame.astype(object).to_numpy().tolist()]}
    if notes:
        sheets["notes"] = [[note] for note in notes]
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if pd.isna(value) or value == "":
        return None
    if isinstance(value, float) and math.isinf(value):
        value = str(value)  # a workbook has no infinity, and one-sided intervals do
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
    cell.data_type = "s"
    cell.quotePrefix = value.startswith(_FORMULA_STARTS)  # stays text when someone edits it
    return cell
