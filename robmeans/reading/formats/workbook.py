"""What a workbook's values do not tell: merged cells, and formulas that were never computed."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
from xlsxwriter.utility import xl_cell_to_rowcol, xl_range

from robmeans.core import require_memory
from robmeans.reading.doubts import Doubt

# A formula's cell, whether its result is text, and that result.
_FORMULA = re.compile(
    rb'<c r="(\w+)"(?:[^>]*(t="str"))?[^>]*><f(?:[^>]*/>|.*?</f>)(?:<v>([^<]*))?', re.S
)
_NEVER_COMPUTED = "whose result was never stored. Open the workbook in Excel and save it."


def require_room(data: bytes) -> None:
    """calamine fills a sheet out to its furthest cell, and aborts Python if memory runs out."""
    for name in (archive := _archive(data)).namelist():
        with archive.open(name) as part:
            if corner := re.search(rb'<dimension ref="\w+:(\w+)"', part.read(4096)):
                row, column = xl_cell_to_rowcol(corner[1].decode())
                what = f"A sheet that reaches to {corner[1].decode()}"
                require_memory(32 * row * column, what, "Delete its stray cells, or use CSV")


def hidden_cells(
    data: bytes, sheet: Any, cells: np.ndarray, doubts: list[Doubt]
) -> Iterator[tuple[int, int, str]]:
    """Row, column and cause for cells that show a value in Excel but do not hold it."""
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if (cells[top : top + 1, left : left + 1] != "").any():
            block = xl_range(top, left, bottom, right)
            why = f"has the merged cells {block}. Unmerge them, and fill in every cell."
            places = itertools.product(range(len(cells))[top : bottom + 1], range(left, right + 1))
            yield from ((*place, why) for place in itertools.islice(places, 1, None))
    parts = (archive := _archive(data)).namelist()
    if "content.xml" in parts and re.search(rb'rows-spanned="(?!1")', archive.read("content.xml")):
        doubts.append(Doubt("Cells merged down a column are missing but for one. Unmerge them."))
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


def _archive(data: bytes) -> zipfile.ZipFile:
    """An empty one for the old .xls."""
    return zipfile.ZipFile(io.BytesIO(data), "r" if data.startswith(b"PK") else "w")


def _part_of(sheet: str, book: bytes, archive: zipfile.ZipFile) -> str:
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    entry = next(each for each in sheets if each.get("name") == sheet)
    key = next(value for name, value in entry.attrib.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"
