"""Rendering of a table as an HTML fragment."""

import html
from collections.abc import Callable, Iterator

from robmeans.report.render.measure import aligned_figures, header_lines
from robmeans.report.table import Cell, Figure, Mark, Phrase, Record, Table, one_line

# Each CSS rule applies only inside the table's div, and colours are inherited from the page, so
# light and dark themes both work. The selector names its class twice to override the zebra stripes
# and alignment that notebooks give all tables.
_STYLE = """\
& { overflow-x: auto; }
& table { border-collapse: collapse; border: 0; margin: 0; color: inherit; table-layout: auto;
  font-variant-numeric: tabular-nums; }
& caption { caption-side: top; text-align: left; font-weight: bold; color: inherit;
  padding: 0.4em 0; }
& table tr, & table tbody tr:hover { background: none; border: 0; }
& table th, & table td { border: 0; padding: 0.2em 0.6em; text-align: center; font-weight: normal;
  background: none; vertical-align: baseline; }
& thead { border-top: 2px solid; border-bottom: 1px solid; }
& table thead th { vertical-align: bottom; }
& table thead th[scope] { white-space: nowrap; }
& tbody td { white-space: nowrap; }
& tbody:last-of-type { border-bottom: 2px solid; }
& tbody.closing { border-top: 1px solid; }
& table .stub { text-align: left; }
& table .panel { text-align: left; font-style: italic; padding-top: 0.6em; }
& .spanner div { text-align: center; border-bottom: 1px solid; padding-bottom: 0.2em; }
& table .beneath td { padding-top: 0; }
& .head { display: inline-block; text-align: right; }
& .tail { display: inline-block; text-align: left; }
& sup { line-height: 0; }
& table tfoot td { text-align: left; font-size: 0.85em; padding-top: 0.5em; }
& tfoot p { margin: 0 0 0.2em; width: 0; min-width: max(100%, 24em); text-align: left; }
""".replace("&", "div.robmeans.robmeans")


def render_html(table: Table) -> str:
    title = as_html(table.title)
    lines = [
        # The "ignore" classes stop MathJax from reading dollar signs in names as mathematics.
        '<div class="robmeans tex2jax_ignore mathjax_ignore">',
        f"<style>\n{_STYLE}</style>",
        "<table>",
        *([f"<caption>{title}</caption>"] if title else []),
        *_head(table),
        *_bodies(table),
        *_foot(table),
        "</table>",
        "</div>",
    ]
    # Non-ASCII characters become character references, which work whatever the page's encoding.
    return ("\n".join(lines) + "\n").encode("ascii", "xmlcharrefreplace").decode()


def _head(table: Table) -> Iterator[str]:
    yield "<thead>"
    if numbers := table.numbers():
        yield f"<tr><td></td>{''.join(f'<td>{number}</td>' for number in numbers)}</tr>"
    if table.has_spanners():
        spans = (
            f'<th class="spanner" colspan="{len(positions)}"><div>{as_html(spanner)}</div></th>'
            if spanner
            else f'<td colspan="{len(positions)}"></td>'
            for spanner, positions in table.spans()
        )
        yield f"<tr><td></td>{''.join(spans)}</tr>"
    wrapped = (header_lines(each.header, whole_words=True) for each in table.columns)
    names = ("<br>".join(map(as_html, lines)) for lines in wrapped)
    headers = "".join(f'<th scope="col">{name}</th>' for name in names)
    yield f'<tr><th class="stub" scope="col">{as_html(table.stub_header)}</th>{headers}</tr>'
    yield "</thead>"


def _bodies(table: Table) -> Iterator[str]:
    """Yield the lines of HTML for the table's rows, with one ``tbody`` for each panel."""
    across = len(table.columns) + 1
    rooms = [_room(table, at) for at in range(len(table.columns))]
    for number, panel in enumerate(table.panels):
        yield '<tbody class="closing">' if number and not panel.title else "<tbody>"
        if panel.title:
            yield f'<tr><th class="panel" colspan="{across}">{as_html(panel.title)}</th></tr>'
        for record in panel.records:
            first, *rest = _lines(record, rooms)
            span = f' rowspan="{len(rest) + 1}"' if rest else ""
            yield f'<tr><th class="stub" scope="row"{span}>{as_html(record.stub)}</th>{first}</tr>'
            yield from (f'<tr class="beneath">{cells}</tr>' for cells in rest)
        yield "</tbody>"


def _room(table: Table, column: int) -> tuple[float, float]:
    """Give the widths, in digits, that a column's numbers need before the point and from it on.

    Both sides get the same allowance for signs, brackets and stars, so the digits stay centred.
    """
    figures = aligned_figures(table, column)
    signs = max((max(1.4 * len(f.lead), 0.8 * len(f.trail + f.marks)) for f in figures), default=0)
    return (
        signs + max((len(figure.whole) for figure in figures), default=0),
        signs + max((len(figure.fraction) for figure in figures), default=0),
    )


def _lines(record: Record, rooms: list[tuple[float, float]]) -> list[str]:
    """Give the ``td`` elements of each printed line of a row, without the row's label."""
    if record.span == 1:
        return [
            "".join(f"<td>{_cell(*each)}</td>" for each in zip(cells, rooms, strict=True))
            for _, cells in record.lines()
        ]
    start, stop = record.spanned.start, record.spanned.stop
    cell = f'<td colspan="{record.span}">{_cell(record.stacks[start][0], (0, 0))}</td>'
    return ["<td></td>" * start + cell + "<td></td>" * (len(rooms) - stop)]


def _foot(table: Table) -> Iterator[str]:
    if notes := "".join(f"<p>{as_html(note)}</p>" for note in table.paragraphs()):
        yield f'<tfoot><tr><td colspan="{len(table.columns) + 1}">{notes}</td></tr></tfoot>'


def _cell(cell: Cell, room: tuple[float, float]) -> str:
    """Write a cell's content, aligning a number's point by the two widths in `room`."""
    if not isinstance(cell, Figure):
        return as_html(cell)
    head = html.escape(cell.head).replace("-", "−").replace("inf", "∞")
    tail = cell.fraction + cell.trail + (f"<sup>{cell.marks}</sup>" if cell.marks else "")
    if not (cell.aligned and room[0]):
        return head + tail
    return (
        f'<span class="head" style="width:{room[0]:g}ch">{head}</span>'
        f'<span class="tail" style="width:{room[1]:g}ch">{tail}</span>'
    )


def as_html(phrase: Phrase, escape: Callable[[str], str] = html.escape) -> str:
    """Write a phrase on one line, with its text escaped and its note letters as superscripts."""
    return "".join(
        f"<sup>{piece.letters}</sup>" if isinstance(piece, Mark) else escape(one_line(str(piece)))
        for piece in phrase
    )
