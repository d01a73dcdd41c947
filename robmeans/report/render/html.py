"""The table as an HTML fragment."""

import html
from collections.abc import Iterator

from robmeans.report.render.fitting import tail_width
from robmeans.report.table import Cell, Figure, Mark, Table, one_line

# Every rule is scoped, and every colour is the page's own, so light and dark themes both work.
# The doubled class outweighs the zebra stripes and alignment that notebooks give all tables.
_STYLE = """\
& { overflow-x: auto; }
& table { border-collapse: collapse; border: 0; margin: 0; color: inherit; table-layout: auto;
  font-variant-numeric: tabular-nums; }
& caption { caption-side: top; text-align: left; font-weight: bold; color: inherit;
  padding: 0.4em 0; }
& table tr, & table tbody tr:hover { background: none; border: 0; }
& th, & td { border: 0; padding: 0.2em 0.6em; text-align: right; font-weight: normal;
  background: none; vertical-align: baseline; }
& thead { border-top: 2px solid; border-bottom: 1px solid; }
& thead th { vertical-align: bottom; }
& tbody td { white-space: nowrap; }
& tbody:last-of-type { border-bottom: 2px solid; }
& .stub { text-align: left; }
& .panel { text-align: left; font-style: italic; padding-top: 0.6em; }
& .spanner div { text-align: center; border-bottom: 1px solid; padding-bottom: 0.2em; }
& .beneath td { padding-top: 0; }
& .tail { display: inline-block; text-align: left; }
& sup { line-height: 0; }
& tfoot td { text-align: left; font-size: 0.85em; padding-top: 0.5em; }
& tfoot p { margin: 0 0 0.2em; width: 0; min-width: max(100%, 30em); text-align: left; }
""".replace("&", "div.robmeans.robmeans")


def render_html(table: Table) -> str:
    title = _escaped(table.title)
    lines = [
        # The other two classes stop MathJax from reading dollar signs in names as mathematics.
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
    # As character references, symbols survive a page that declares no encoding.
    return ("\n".join(lines) + "\n").encode("ascii", "xmlcharrefreplace").decode()


def _head(table: Table) -> Iterator[str]:
    yield "<thead>"
    if table.has_spanners():
        spans = (
            f'<th class="spanner" colspan="{len(positions)}"><div>{_escaped(spanner)}</div></th>'
            if spanner
            else f'<td colspan="{len(positions)}"></td>'
            for spanner, positions in table.spans()
        )
        yield f"<tr><td></td>{''.join(spans)}</tr>"
    headers = "".join(f'<th scope="col">{_escaped(each.header)}</th>' for each in table.columns)
    yield f'<tr><th class="stub" scope="col">{_escaped(table.stub_header)}</th>{headers}</tr>'
    yield "</thead>"


def _bodies(table: Table) -> Iterator[str]:
    across = len(table.columns) + 1
    tails = [tail_width(table, at) for at in range(len(table.columns))]
    for panel in table.panels:
        yield "<tbody>"
        if panel.title:
            yield f'<tr><th class="panel" colspan="{across}">{_escaped(panel.title)}</th></tr>'
        for record in panel.records:
            first, *rest = ("".join(map(_cell, cells, tails)) for _, cells in record.lines())
            span = f' rowspan="{len(rest) + 1}"' if rest else ""
            yield f'<tr><th class="stub" scope="row"{span}>{_escaped(record.stub)}</th>{first}</tr>'
            yield from (f'<tr class="beneath">{cells}</tr>' for cells in rest)
        yield "</tbody>"


def _foot(table: Table) -> Iterator[str]:
    if notes := "".join(f"<p>{_escaped(note)}</p>" for note in table.paragraphs()):
        yield f'<tfoot><tr><td colspan="{len(table.columns) + 1}">{notes}</td></tr></tfoot>'


def _cell(cell: Cell, tail_room: int) -> str:
    if not isinstance(cell, Figure):
        return f"<td>{_escaped(cell)}</td>"
    head = html.escape(cell.head).replace("-", "−").replace("inf", "∞")
    tail = cell.fraction + cell.brackets[1:] + cell.signs
    tail += f"<sup>{cell.marks}</sup>" if cell.marks else ""
    if tail_room and cell.has_point_to_align:
        tail = f'<span class="tail" style="width:{tail_room}ch">{tail}</span>'
    return f"<td>{head}{tail}</td>"


def _escaped(phrase: tuple[object, ...]) -> str:
    return "".join(
        f"<sup>{piece.letters}</sup>"
        if isinstance(piece, Mark)
        else html.escape(one_line(str(piece)))
        for piece in phrase
    )
