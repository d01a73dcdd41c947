"""Checks of a workbook for merged cells, uncomputed formulas and sheets too large for memory."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
from xlsxwriter.utility import xl_cell_to_rowcol, xl_range, xl_rowcol_to_cell

from robmeans.core import require_memory

# This captures a formula's cell address, whether its result is text, and the stored result.
_FORMULA = re.compile(
    rb'<c r="(\w+)"(?:[^>]*(t="str"))?[^>]*><f(?:[^>]*/>|.*?</f>)(?:<v>([^<]*))?', re.S
)
_FILLED_CELL = re.compile(rb'<c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*>\s*<(?:v|f|is)\b')
_MANY_CELLS = 2**23
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_NEVER_COMPUTED = "whose result was never stored. Open the workbook in Excel and save it."


def require_room(data: bytes) -> None:
    """Raise an error if any sheet of a workbook is too large to load into memory.

    The reader, calamine, fills a sheet out to its furthest cell, and aborts Python if memory runs
    out.
    """
    for name in (archive := _archive(data)).namelist():
        with archive.open(name) as part:
            corner = re.search(rb'<dimension ref="\w+:(\w+)"', part.read(4096))
        row, column = xl_cell_to_rowcol(corner[1].decode()) if corner else (0, 0)
        # A sheet's stated size includes cells that are formatted but empty, which calamine ignores.
        if row * column > _MANY_CELLS:
            row, column = _last_filled(archive.read(name)) or (row, column)
        what = f"A sheet that reaches to {xl_rowcol_to_cell(row, column)}"
        require_memory(32 * row * column, what, "Delete its stray cells, or use CSV")


def _last_filled(sheet: bytes) -> tuple[int, int] | None:
    """Give the last filled row and column in a sheet's XML, counted from 0, or None if none is."""
    last_rows = {cell[1]: cell[2] for cell in _FILLED_CELL.finditer(sheet)}
    places = [xl_cell_to_rowcol((column + row).decode()) for column, row in last_rows.items()]
    return (max(row for row, _ in places), max(column for _, column in places)) if places else None


def hidden_cells(data: bytes, sheet: Any, cells: np.ndarray) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and reason for each cell that shows a value but does not store it.

    These are the cells of a merged block after its first, and formulas that were never computed.
    """
    parts = (archive := _archive(data)).namelist()
    merged: Iterable[Any]
    if "content.xml" in parts:
        merged = _merged_in_opendocument(archive.read("content.xml"), sheet.name)
    else:
        merged = sheet.merged_cell_ranges or ()
    for (top, left), (bottom, right) in merged:
        if (cells[top : top + 1, left : left + 1] != "").any():
            block = xl_range(top, left, bottom, right)
            why = f"has the merged cells {block}. Unmerge them, and fill in every cell."
            places = itertools.product(range(len(cells))[top : bottom + 1], range(left, right + 1))
            yield from ((*place, why) for place in itertools.islice(places, 1, None))
    if "xl/workbook.xml" not in parts:
        return
    book = archive.read("xl/workbook.xml")
    part = archive.read(_part_of(sheet.name, book, archive))
    formulas = _FORMULA.findall(part) if b"<f" in part else []
    # XlsxWriter stores 0 for every result, and asks Excel to compute them.
    are_dummies = b'fullCalcOnLoad="1"' in book and all(f[2] in (b"", b"0") for f in formulas)
    for cell, is_text, result in formulas:
        if are_dummies or not (result or is_text):
            row, column = xl_cell_to_rowcol(cell.decode())
            yield row, column, f"has a formula in {cell.decode()} {_NEVER_COMPUTED}"


def _merged_in_opendocument(content: bytes, sheet: str) -> Iterator[tuple[tuple[int, int], ...]]:
    """Yield the first and last cell of each merged block in an OpenDocument sheet.

    The reader, calamine, reports merged cells only for Excel files.
    """

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    if not re.search(rb'-spanned="(?!1")', content):
        return
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    top = 0
    for row in next(t for t in tables if t.get(f"{_TABLE}name") == sheet).iter(
        f"{_TABLE}table-row"
    ):
        left = 0
        for cell in row:
            height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
            if height * width > 1:
                yield (top, left), (top + height - 1, left + width - 1)
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")


def _archive(data: bytes) -> zipfile.ZipFile:
    """Open a workbook as a zip archive, or give an empty one for the old .xls format."""
    return zipfile.ZipFile(io.BytesIO(data), "r" if data.startswith(b"PK") else "w")


def _part_of(sheet: str, book: bytes, archive: zipfile.ZipFile) -> str:
    """Give the path, inside an .xlsx archive, of the XML file that holds the named sheet."""
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    entry = next(each for each in sheets if each.get("name") == sheet)
    key = next(value for name, value in entry.attrib.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"
