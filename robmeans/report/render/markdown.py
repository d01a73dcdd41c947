"""Rendering of a table as GitHub-flavoured Markdown."""

import re
from collections.abc import Iterator

from robmeans.report.render.html import as_html
from robmeans.report.render.measure import width_of
from robmeans.report.table import Cell, Figure, Mark, Table, joined

# Dollars and carets mean nothing to CommonMark, but notebooks and Pandoc read them as mathematics.
_SPECIAL = re.compile(r"[\\`*_\[\]<>|&~$^#@]")
# A note that starts like this is escaped, or Markdown could read it as a list item or an underline.
_LIST_MARKER = re.compile(r"^(\d*)([-+.)=])")


def render_markdown(table: Table) -> str:
    rows = [_header(table), *_body(table)]
    widths = [max(3, *map(width_of, column)) for column in zip(*rows, strict=True)]
    rule = [":" + "-" * (widths[0] - 1), *("-" * (width - 1) + ":" for width in widths[1:])]
    grid = "\n".join(_line(row, widths) for row in [rows[0], rule, *rows[1:]])
    notes = [_LIST_MARKER.sub(r"\1\\\2", _escaped(note)) for note in table.paragraphs()]
    return "\n\n".join(filter(None, [_bold(table.title), grid, *notes])) + "\n"


def _header(table: Table) -> list[str]:
    """Write Markdown's only header row, so each column repeats any heading that spans it."""
    names = [table.stub_header]
    for column in table.columns:
        name = joined([column.spanner, column.header], ": ")
        names.append(joined([(column.number,), name], " ") if column.number else name)
    return [_escaped(name) for name in names]


def _body(table: Table) -> Iterator[list[str]]:
    for panel in table.panels:
        if panel.title:
            yield [_bold(panel.title), *[""] * len(table.columns)]
        for record in panel.records:
            for stub, cells in record.lines():
                yield [_escaped(cell) for cell in (stub, *cells)]


def _line(cells: list[str], widths: list[int]) -> str:
    gaps = [" " * (width - width_of(cell)) for cell, width in zip(cells, widths, strict=True)]
    padded = [cells[0] + gaps[0], *map(str.__add__, gaps[1:], cells[1:])]
    return f"| {' | '.join(padded)} |"


def _bold(cell: Cell) -> str:
    text = _escaped(cell)
    return f"**{text}**" if text else ""


def _escaped(cell: Cell) -> str:
    """Write a cell with Markdown's special characters escaped and note letters in ``<sup>``."""
    if isinstance(cell, Figure):
        if cell.aligned and cell.lead in ("", "-") and not (cell.signs or cell.marks):
            return cell.number
        text = cell.head + cell.fraction + cell.trail
        cell = (text, Mark(cell.marks)) if cell.marks else (text,)
    return as_html(cell, lambda text: _SPECIAL.sub(r"\\\g<0>", text)).strip()
