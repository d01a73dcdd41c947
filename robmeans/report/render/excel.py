"""Excel workbooks, in which numbers are stored as numbers and text is never a formula."""

import functools
import io
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from robmeans.core import RobmeansError
from robmeans.report.render.measure import Shape, ems, header_lines, in_bands
from robmeans.report.table import Cell, Figure, Mark, Phrase, Record, Table, one_line

# A spreadsheet may read text that starts with one of these characters as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LETTERS_PER_EM, _LINE_POINTS, _PAGE_EMS = 2.1, 15, 56
_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 2**20, 2**14, 32_767
_DIGITS = re.compile(r"[\d,]+")
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_RAISED = str.maketrans("abcdefghijklmnoprstuvwxyz", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ")

Rows = Sequence[Sequence[Any]]


def render_workbook(sheets: Mapping[str, Table | Rows]) -> bytes:
    """Give the bytes of an Excel workbook with one sheet for each item of `sheets`.

    A `Table` is laid out as it is printed. Rows of values are written without formatting.
    """
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        style = functools.cache(lambda **traits: book.add_format(traits))
        for name, subject in sheets.items():
            sheet = _Sheet(book.add_worksheet(name), style)
            sheet.table(subject) if isinstance(subject, Table) else sheet.rows(subject)
    return content.getvalue()


class _Sheet:
    """A writer that fills one worksheet from the top down."""

    def __init__(self, sheet: Any, style: Callable[..., Any]) -> None:
        self._sheet, self._style, self._row = sheet, style, 0

    def rows(self, rows: Rows) -> None:
        """Write rows of values without formatting, leaving missing values blank."""
        for row in rows:
            for column, value in enumerate(row):
                if isinstance(value, str) or not pd.isna(value):
                    # Excel cannot store the infinite end of a one-sided interval, so it is text.
                    self._put(column, str(value) if value in (math.inf, -math.inf) else value)
            self._row += 1

    def table(self, table: Table) -> None:
        """Write a table with its title, headings, rules and notes."""
        (band,) = in_bands(table, math.inf)
        widths = [band.stub_ems(_PAGE_EMS), *(shape.room + 1 for shape in band.shapes)]
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width * _LETTERS_PER_EM)
        self._sheet.hide_gridlines(2)
        self._sheet.fit_to_pages(1, 0)
        self._paragraph(table.title, widths, bold=True, bottom=2)
        self._head(table)
        for number, panel in enumerate(table.panels):
            if panel.title:
                self._paragraph(panel.title, widths, italic=True)
            for at, record in enumerate(panel.records):
                ruled = number and not (at or panel.title)
                self._record(record, band.shapes, widths[0], {"top": 1} if ruled else {})
        for at, note in enumerate(table.paragraphs() or [()]):
            self._paragraph(("Notes: ",) * bool(note and not at) + note, widths, top=0 if at else 2)

    def _head(self, table: Table) -> None:
        centred: dict[str, Any] = {"align": "center", "text_wrap": True}
        for column, number in enumerate(table.numbers(), 1):
            self._put(column, number, **centred)
        self._row += bool(table.numbers())
        if table.has_spanners():
            spans = [(header_lines(name, len(at)), at) for name, at in table.spans() if name]
            for lines, at in spans:
                self._put(at[0] + 1, _text(*lines), len(at), bottom=1, **centred)
            self._end_row(max(len(lines) for lines, _ in spans))
        headers = [header_lines(column.header) for column in table.columns]
        self._put(0, _text(table.stub_header), bottom=1)
        for column, lines in enumerate(headers, 1):
            self._put(column, _text(*lines), bottom=1, **centred)
        self._end_row(max(map(len, headers)))
        self._sheet.freeze_panes(self._row, 0)

    def _record(
        self, record: Record, shapes: Sequence[Shape], stub: float, rule: dict[str, int]
    ) -> None:
        """Write a table row as one sheet row for each of its lines, with any `rule` above it.

        `stub` is the width, in ems, of the column of row labels.
        """
        lines, name = [cells for _, cells in record.lines()], _text(record.stub)
        self._put(0, name, 1, len(lines), text_wrap=True, valign="top", **rule)
        lacking = math.ceil(ems(name) / stub) - len(lines)
        for at, cells in enumerate(lines):
            border = {} if at else rule
            for column, cell, shape in zip(itertools.count(1), cells, shapes):
                is_covered = record.span > 1 and column - 1 in record.spanned[1:]
                if (cell or border) and not is_covered:
                    value, number_format = _value(cell, shape if record.span == 1 else None)
                    traits = {"num_format": number_format, "align": "center", "valign": "top"}
                    self._put(column, value, record.span if cell else 1, 1, **traits, **border)
            self._end_row(1 + lacking * (at + 1 == len(lines)))

    def _paragraph(self, phrase: Phrase, widths: Sequence[float], **traits: Any) -> None:
        """Write a title or note in one cell that is merged across all the table's columns."""
        text = _text(phrase)
        self._put(0, text, len(widths), text_wrap=True, valign="top", **traits)
        self._end_row(math.ceil(ems(text) / sum(widths)))

    def _end_row(self, lines: int) -> None:
        """Make the current row tall enough for `lines` lines of text, and move to the next.

        The height is set here because Excel does not fit a row's height to a merged cell.
        """
        if lines > 1:
            self._sheet.set_row(self._row, min(lines * _LINE_POINTS, 409))
        self._row += 1

    def _put(self, column: int, value: Any, across: int = 1, down: int = 1, **traits: Any) -> None:
        """Write a value in the current row, merged over `across` columns and `down` rows.

        `traits` are the properties of an XlsxWriter cell format.
        """
        sheet, row, is_text = self._sheet, self._row, isinstance(value, str)
        if row >= _MOST_ROWS or column >= _MOST_COLUMNS or (is_text and len(value) > _MOST_LETTERS):
            raise RobmeansError(
                f"An Excel sheet holds {_MOST_ROWS:,} rows, {_MOST_COLUMNS:,} columns and "
                f"{_MOST_LETTERS:,} characters in a cell. Show less, or write CSV."
            )
        if is_text and value.startswith(FORMULA_STARTS):
            traits["quote_prefix"] = True  # The cell then stays text when someone edits it.
        style = self._style(**traits) if traits else None
        if across > 1 or down > 1:
            sheet.merge_range(row, column, row + down - 1, column + across - 1, "", style)
        if is_text and value.startswith("<r>") and value.endswith("</r>"):
            # XlsxWriter would read text inside <r> and </r> as raw XML, so it is written in parts.
            sheet.write_rich_string(row, column, "<", "r", value[2:], *filter(None, [style]))
        elif is_text and value:
            sheet.write_string(row, column, _UNWRITABLE.sub("\ufffd", value), style)
        else:
            sheet.write(row, column, None if is_text else value, style)


def _value(cell: Cell, shape: Shape | None) -> tuple[Any, str]:
    """Give a cell's unrounded value, and a format that rounds it and adds brackets and stars."""
    if not isinstance(cell, Figure):
        return _text(cell), "General"
    left, right = shape.padding(cell) if shape and cell.aligned else ("", "")
    trail = cell.trail + cell.marks.translate(_RAISED)
    if cell.value is None or not _DIGITS.fullmatch(cell.whole) or cell.lead.endswith(("<", ">")):
        return cell.head + cell.fraction + trail, "General"
    digits = "#,##0" + "." * bool(cell.fraction) + "0" * (len(cell.fraction) - 1)
    # Brackets and stars on one side of the number are balanced by equal blank space on the other,
    # so that the decimal points of a centred column line up.
    before = _blank(left + trail) + _quoted(cell.brackets[:1])
    after = _quoted(trail) + _blank(right + cell.brackets[:1])
    return cell.value, f"{before}{digits}{after};{before}-{digits}{after}_-"


def _quoted(text: str) -> str:
    return text and f'"{text}"'


def _blank(text: str) -> str:
    """Give the Excel number-format code for a blank space as wide as `text`."""
    return "".join(f"_{char}" for char in text)


def _text(*lines: Phrase) -> str:
    """Give the text of a cell, with one line for each phrase and note letters as superscripts."""

    def written(piece: object) -> str:
        return piece.letters.translate(_RAISED) if isinstance(piece, Mark) else one_line(str(piece))

    return "\n".join("".join(map(written, line)) for line in lines)
