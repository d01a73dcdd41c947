"""Rendering of a table as a Word document."""

import io
import re
from collections.abc import Iterator, Sequence
from html import escape

from robmeans.core import import_extra
from robmeans.report.labels import MINUS
from robmeans.report.render.measure import Band, Shape, ems, header_lines, in_bands
from robmeans.report.table import Cell, Figure, Mark, Phrase, Record, Table, one_line

_FONT = "Times New Roman"
# These are the text widths, in points, of a portrait and a landscape page. They fit A4 and Letter.
_UPRIGHT, _SIDEWAYS = 450, 640
# A table takes the first of these pages and font sizes that holds it in one block, with its row
# labels at least so many ems wide.
_LAYOUTS = (
    (_UPRIGHT, 10),
    (_UPRIGHT, 9),
    (_UPRIGHT, 8.5),
    (_SIDEWAYS, 10),
    (_SIDEWAYS, 9),
    (_SIDEWAYS, 8),
)
_LEAST_STUB = 9
_FONT_WIDTHS = {",": 0.25, ".": 0.25, "-": 0.564, "<": 0.564, ">": 0.564} | dict.fromkeys(
    "()[]", 0.333
)
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def render_docx(table: Table) -> bytes:
    """Give the bytes of a Word document. A wide table gets smaller type, or a landscape page."""
    import_extra("docx", "Word documents")
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt, Twips

    for width, points in (*_LAYOUTS, (_SIDEWAYS, 10)):
        bands = first, *others = in_bands(table, width / points)
        if not others and first.least_stub >= min(first.longest_stub, _LEAST_STUB):
            break
    page, em = width / points, 20 * points  # Word measures lengths in twentieths of a point.
    document = docx.Document()
    section, normal = document.sections[0], document.styles["Normal"]
    if width == _SIDEWAYS:
        section.orientation = WD_ORIENT.LANDSCAPE
        section.page_width, section.page_height = section.page_height, section.page_width
    margin = Twips(round(((section.page_width or Twips(0)).twips - page * em) / 2))
    section.left_margin = section.right_margin = margin
    normal.font.name, normal.font.size = _FONT, Pt(points)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    document.core_properties.author = document.core_properties.comments = ""
    # The XML is written directly, because python-docx's tables take time quadratic in the rows.
    blocks = [_paragraph(_runs(table.title, "<w:b/>"), '<w:keepNext/><w:spacing w:after="80"/>')]
    for number, band in enumerate(bands):
        blocks += [_paragraph("")] * bool(number) + ["".join(_table(band, page, em))]
    blocks += _notes(table, min(points, 9))
    for block in blocks:
        declared = re.sub(r"^<(w:\w+)", rf"<\1 {nsdecls('w')}", block, count=1)
        document.element.body.sectPr.addprevious(parse_xml(declared))
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _table(band: Band, page: float, em: float) -> Iterator[str]:
    """Yield the XML of one Word table, with its columns spread over a width of `page` ems."""
    stub = band.stub_ems(page)
    spare = (page - stub - band.numbers_ems) / len(band.shapes)
    widths = [stub, *(shape.room + spare for shape in band.shapes)]
    margins = '<w:left w:w="0" w:type="dxa"/><w:right w:w="0" w:type="dxa"/>'
    yield f'<w:tbl><w:tblPr><w:tblW w:w="{round(page * em)}" w:type="dxa"/>'
    yield f"<w:tblBorders>{_rule('top', 8)}{_rule('bottom', 8)}</w:tblBorders>"
    yield f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>'
    yield "<w:tblGrid>"
    yield from (f'<w:gridCol w:w="{round(width * em)}"/>' for width in widths)
    yield "</w:tblGrid>"
    yield from _head(band.table)
    for number, panel in enumerate(band.table.panels):
        if panel.title:
            title = _paragraph(
                _runs(panel.title, "<w:i/>"), '<w:keepNext/><w:spacing w:before="120"/>'
            )
            yield _row([_cell(title, len(widths))])
        for at, record in enumerate(panel.records):
            ruled = number and not (at or panel.title)
            yield _row(list(_record(record, band.shapes, _borders("top") if ruled else "", em)))
    yield "</w:tbl>"


def _head(table: Table) -> Iterator[str]:
    """Yield the XML of the heading rows, which Word repeats on every page."""
    repeated, low = "<w:tblHeader/>", '<w:vAlign w:val="bottom"/>'
    blank, ruled = _cell(""), _borders("bottom") + low
    if numbers := table.numbers():
        yield _row([blank, *(_cell(_heading([(number,)])) for number in numbers)], repeated)
    if table.has_spanners():
        rule = f"<w:pBdr>{_rule('bottom', 4)}</w:pBdr>"
        spans = [
            _cell(_heading([name], rule * bool(name)), len(at), low) for name, at in table.spans()
        ]
        yield _row([blank, *spans], repeated)
    headers = [_cell(_heading(header_lines(each.header)), 1, ruled) for each in table.columns]
    stub = _paragraph(_runs(table.stub_header), '<w:spacing w:after="40"/>')
    yield _row([_cell(stub, 1, ruled), *headers], repeated)


def _heading(lines: Sequence[Phrase], rule: str = "") -> str:
    inset = '<w:ind w:left="60" w:right="60"/>' * bool(rule)
    style = f'{rule}<w:spacing w:before="20" w:after="40"/>{inset}<w:jc w:val="center"/>'
    return _paragraph("<w:r><w:br/></w:r>".join(map(_runs, lines)), style)


def _record(record: Record, shapes: Sequence[Shape], style: str, em: float) -> Iterator[str]:
    """Yield the XML of a row's cells. Numbers set one above the other are paragraphs of a cell."""
    above = '<w:spacing w:before="60"/>'
    stub = _paragraph(_runs(record.stub), above + '<w:ind w:left="160" w:hanging="160"/>')
    yield _cell(stub, 1, style)
    for at, (stack, shape) in enumerate(zip(record.stacks, shapes, strict=True)):
        if record.span > 1 and at in record.spanned[1:]:
            continue
        lines: list[str] = []
        for cell in stack:
            layout = ("" if lines else above) + _centred(cell, shape, record.span, em)
            lines.append(_paragraph(_runs(_phrase(cell)), layout))
        yield _cell("".join(lines), record.span if stack else 1, style)


def _centred(cell: Cell, shape: Shape, span: int, em: float) -> str:
    """Give the paragraph properties that centre a cell and align a number's decimal point.

    An indent does the aligning, because a decimal tab depends on the reader's regional settings.
    """
    centre = '<w:jc w:val="center"/>'
    if not (isinstance(cell, Figure) and cell.aligned) or span > 1:
        return centre
    left, right = shape.padding(cell)
    shift = _width(left) - _width(cell.lead) - _width(right) + _width(cell.trail)
    shift += 0.6 * ems(cell.marks) + shape.before - shape.after
    side = "left" if shift > 0 else "right"
    return f'<w:ind w:{side}="{round(abs(shift) * em)}"/>{centre}'


def _width(text: str) -> float:
    """Give the width, in ems, of digits, signs and brackets in the document's font."""
    return sum(_FONT_WIDTHS.get(char, 0.5) for char in text)


def _phrase(cell: Cell) -> Phrase:
    """Turn a cell into a phrase, with true minus and infinity signs in a number."""
    if not isinstance(cell, Figure):
        return cell
    text = cell.head.replace("-", "−").replace("inf", "∞") + cell.fraction + cell.trail
    return (text, Mark(cell.marks)) if cell.marks else (text,)


def _notes(table: Table, points: float) -> Iterator[str]:
    small = f'<w:sz w:val="{round(2 * points)}"/>'
    for at, note in enumerate(table.paragraphs() or [()]):
        opening = _runs(("Notes: ",), f"<w:i/>{small}") if note and not at else ""
        yield _paragraph(
            opening + _runs(note, small), '<w:spacing w:before="60"/><w:jc w:val="both"/>'
        )


def _runs(phrase: Phrase, style: str = "") -> str:
    """Write a phrase as Word text runs with the properties `style`, raising its note letters."""
    runs = []
    for piece in phrase:
        own, text = style, " − " if piece is MINUS else one_line(str(piece))
        if isinstance(piece, Mark):
            own, text = f'{style}<w:vertAlign w:val="superscript"/>', piece.letters
        text = escape(_NOT_XML.sub("\ufffd", text), quote=False)
        own = own and f"<w:rPr>{own}</w:rPr>"
        runs.append(f'<w:r>{own}<w:t xml:space="preserve">{text}</w:t></w:r>')
    return "".join(runs)


def _paragraph(runs: str, style: str = "") -> str:
    return f"<w:p><w:pPr>{style}</w:pPr>{runs}</w:p>"


def _cell(paragraphs: str, span: int = 1, style: str = "") -> str:
    style = (f'<w:gridSpan w:val="{span}"/>' if span > 1 else "") + style
    return f"<w:tc>{style and f'<w:tcPr>{style}</w:tcPr>'}{paragraphs or '<w:p/>'}</w:tc>"


def _row(cells: Sequence[str], style: str = "") -> str:
    return f"<w:tr><w:trPr><w:cantSplit/>{style}</w:trPr>{''.join(cells)}</w:tr>"


def _borders(side: str) -> str:
    return f"<w:tcBorders>{_rule(side, 4)}</w:tcBorders>"


def _rule(side: str, eighths: int) -> str:
    """Write the XML of a border on one side, whose thickness is in eighths of a point."""
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="auto"/>'
