"""The columns and rows of a LaTeX table, whichever environment holds them."""

import functools
from collections.abc import Iterator, Sequence

from robmeans.report.labels import MINUS, Latex
from robmeans.report.render.fitting import bands, width_of, wrap
from robmeans.report.render.tex_cells import latex_cell, phrase
from robmeans.report.render.tex_escape import escape
from robmeans.report.table import Cell, Figure, Phrase, Table, plain

# Widths are estimates, in ems: enough to choose where to wrap and where to split.
_LETTER, _CAPITAL, _POINT = 0.5, 0.76, 0.28
_PADDING = 0.75  # between columns
_STUB_NARROW, STUB_WIDE = 7, 18
_HEADER_LETTERS = 12


def split(table: Table, ems: float) -> tuple[list[Table], int]:
    """Bands of columns that fit a width, and the width at which names wrap to make fewest."""
    widths, longest = _column_ems(table), _longest_stub(table)

    def packed(stub: int) -> list[list[int]]:
        return bands(table, widths, ems - min(stub, longest) - _PADDING)

    stub = min(range(STUB_WIDE, _STUB_NARROW - 1, -1), key=lambda stub: len(packed(stub)))
    return [table.part(part) for part in packed(stub)], stub


def _column_ems(table: Table) -> list[float]:
    widths = []
    for at, column in enumerate(table.columns):
        decimals = _fraction_length(table, at)
        cells = [_cell_ems(cell, decimals) for cell in table.cells(at)]
        header = map(_ems, _header_lines(column.header, _HEADER_LETTERS))
        widths.append(max(*cells, *header, 0) + _overhang(table, at) + _PADDING)
    for spanner, positions in table.spans():
        wanted = max(map(_ems, _header_lines(spanner, _spanner_letters(positions)))) + _PADDING
        widths[positions[-1]] += max(wanted - sum(widths[at] for at in positions), 0)
    return widths


def specification(table: Table) -> str:
    columns = ["l"]
    for at in range(len(table.columns)):
        overhang = _overhang(table, at)
        room = rf"@{{\hspace{{\dimexpr2\tabcolsep+{overhang:g}em}}}}" if overhang > 0.3 else ""
        columns.append(f"r{room}")
    return "".join(columns)


def head(table: Table) -> Iterator[str]:
    yield r"\toprule"
    if table.has_spanners():
        spans = table.spans()
        titles = [
            rf"\multicolumn{{{len(at)}}}{{c}}{{{_header(spanner, _spanner_letters(at), 'c')}}}"
            for spanner, at in spans
        ]
        yield _row(["", *titles])
        yield "".join(rf"\cmidrule(lr){{{at[0] + 2}-{at[-1] + 2}}}" for name, at in spans if name)
    headers = [_header(column.header, _HEADER_LETTERS, "r") for column in table.columns]
    yield _row([phrase(table.stub_header), *headers])
    yield r"\midrule"


def body(table: Table, stub_ems: int) -> Iterator[str]:
    """The rows. A starred row end keeps a longtable from breaking a page there."""
    decimals = [_fraction_length(table, at) for at in range(len(table.columns))]
    stacked = table.is_stacked()
    for number, panel in enumerate(table.panels):
        if number:
            yield r"\midrule"
        if panel.title:
            title = _header(panel.title, 60, "l")
            yield rf"\multicolumn{{{len(decimals) + 1}}}{{l}}{{\itshape {title}}} \\*"
        for position, record in enumerate(panel.records):
            if stacked and position:
                yield r"\addlinespace[2pt]"
            lines = list(record.lines())
            for line, (stub, cells) in enumerate(lines, 1):
                name = _stub(stub, stub_ems, len(lines))
                yield _row([name, *map(latex_cell, cells, decimals)]) + "*" * (line < len(lines))


def line_count(table: Table, stub_ems: int) -> float:
    """About how many lines of the page the table takes."""
    lines = 4.0 + sum(1.5 for panel in table.panels if panel.title)
    for record in table.records():
        stack = max(map(len, record.stacks), default=1)
        lines += max(stack + 0.2 * (stack > 1), _stub_lines(record.stub, stub_ems))
    return lines


def _stub(stub: Phrase, ems: int, lines: int) -> str:
    if _ems(plain(stub)) <= ems:
        return phrase(stub)
    paragraph = rf"\parbox[t]{{{ems}em}}{{\raggedright {phrase(stub, breakable=True)}\strut}}"
    # A name may hang beside the lines beneath its estimate, rather than push them down.
    return rf"\smash{{{paragraph}}}" if _stub_lines(stub, ems) <= lines else paragraph


def _stub_lines(stub: Phrase, ems: int) -> int:
    text = plain(stub)
    if _ems(text) <= ems:
        return 1
    return len(wrap(text, int(0.9 * ems * width_of(text) / _ems(text))))


def _row(cells: Sequence[str]) -> str:
    line = " & ".join(cells)
    # The row end or rule above would take a leading bracket or star for its own argument.
    return ("{}" if line.lstrip().startswith(("[", "*", "(")) else "") + line + r" \\"


def _header(pieces: Phrase, letters: int, side: str) -> str:
    lines = _header_lines(pieces, letters)
    if len(lines) == 1:
        return phrase(pieces)
    rows = " ".join(_row([escape(line)]) for line in lines).removesuffix(r" \\")
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{rows}\end{{tabular}}"


def _header_lines(pieces: Phrase, letters: int) -> list[str]:
    """A header's lines. Raw LaTeX cannot be cut, so a header that has any stays whole."""
    text = "".join(" − " if piece == MINUS else plain((piece,)) for piece in pieces)
    if any(isinstance(piece, Latex) and piece != MINUS for piece in pieces):
        return [text]
    longest_word = max(map(width_of, text.split()), default=0)
    return wrap(text, max(letters, min(longest_word, 2 * _HEADER_LETTERS)))


def _spanner_letters(positions: Sequence[int]) -> int:
    return max(16, 10 * len(positions))


def _fraction_length(table: Table, column: int) -> int:
    return max((len(figure.fraction) for figure in table.figures(column)), default=0)


def _overhang(table: Table, column: int) -> float:
    """How far stars and marks reach beyond the column's last decimal."""
    decimals = _fraction_length(table, column)
    reaches = (
        0.45 * (len(figure.brackets[1:] + figure.signs + figure.marks))
        - _LETTER * (decimals - len(figure.fraction)) * figure.has_point_to_align
        for figure in table.figures(column)
    )
    return round(max(0, *reaches, 0), 1)


def _cell_ems(cell: Cell, decimals: int) -> float:
    if not isinstance(cell, Figure):
        return _ems(plain(cell))
    return _ems(cell.head) + (_LETTER * decimals if cell.has_point_to_align else 1)


def _longest_stub(table: Table) -> float:
    stubs = [table.stub_header, *(record.stub for record in table.records())]
    return max(_ems(plain(stub)) for stub in stubs)


@functools.lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    wide = sum(char.isupper() or char in "mw%&-−<>=" for char in text)
    narrow = sum(char in ".,il " for char in text)
    return _LETTER * (width_of(text) - wide - narrow) + _CAPITAL * wide + _POINT * narrow
