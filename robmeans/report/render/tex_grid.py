"""The cells, rows and columns of a LaTeX table, whichever environment holds them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from robmeans.report.labels import Latex
from robmeans.report.render.measure import BREAK, GAP, Band, Shape, ems, header_lines
from robmeans.report.render.tex_escape import escape
from robmeans.report.table import Cell, Figure, Mark, Phrase, Record, one_line, plain

_TITLE_COLUMNS = 6  # A panel's title wraps like a heading that spans this many columns.
_USUAL_GAP = 1.3  # This is LaTeX's default gap between columns in ems, which a bare tabular has.
_LONGEST_WORD = 14  # A word with more letters than this may be broken when a row label wraps.

_NUMBER_SIGNS = {"-": "$-$", "<": "$<$", ">": "$>$", "inf": r"$\infty$", "=": "$=$", "%": r"\%"}
_LEADING = str.maketrans({sign: _NUMBER_SIGNS[sign] for sign in "-<>"})
_SIGN, _EXPONENT = re.compile(r"inf|[-<>=%]"), re.compile(r"(?<=\d)e(\$-\$)?(\d+)")


def specification(band: Band, padded: bool = False) -> str:
    """Write a tabular's column specification, in which row labels get the width left over.

    Pass `padded` if the tabular has LaTeX's default gap between columns, not our narrower one.
    """
    numbers = band.numbers_ems + padded * (_USUAL_GAP - GAP) * len(band.shapes)
    least, most = band.least_stub, band.longest_stub
    columns = [
        rf"p{{\dimexpr\ifdim\linewidth>{numbers + most:.1f}em {most:.1f}em"
        rf"\else\ifdim\linewidth>{numbers + least:.1f}em \linewidth-{numbers:.1f}em"
        rf"\else {least:.1f}em\fi\fi\relax}}"
        if least < most
        else "l"
    ]
    hanging = 0.0
    for shape in band.shapes:
        if (extra := hanging + shape.before) > 0.1:
            columns.append(rf"@{{\hspace{{\dimexpr2\tabcolsep+{extra:.1f}em}}}}")
        columns.append("c")
        hanging = shape.after
    return "".join(columns) + (rf"@{{\hspace{{{hanging:.1f}em}}}}" if hanging else "@{}")


def head(band: Band) -> Iterator[str]:
    """Yield the lines of a table's headings, from the top rule to the rule beneath them."""
    table = band.table
    yield r"\toprule"
    if table.numbers():
        yield _row(["", *table.numbers()])
    if table.has_spanners():
        spans = table.spans()
        titles = [
            _across(_header(name, len(at)), len(at)) if name else " &" * (len(at) - 1)
            for name, at in spans
        ]
        yield _row(["", *titles])
        yield "".join(rf"\cmidrule(lr){{{at[0] + 2}-{at[-1] + 2}}}" for name, at in spans if name)
    yield _row([phrase(table.stub_header), *(_header(each.header) for each in table.columns)])
    yield r"\midrule"


def body(band: Band) -> Iterator[str]:
    """Yield the lines of a table's rows. A longtable cannot break a page after a starred line."""
    table, stacked = band.table, band.table.is_stacked()
    for number, panel in enumerate(table.panels):
        if number:
            yield r"\addlinespace" if panel.title else r"\midrule"
        if panel.title:
            title = _header(panel.title, _TITLE_COLUMNS, "l")
            yield rf"\multicolumn{{{len(band.shapes) + 1}}}{{@{{}}l}}{{\itshape {title}}} \\*"
        for position, record in enumerate(panel.records):
            if stacked and (position or panel.title):
                yield r"\addlinespace[2pt]"
            yield from _record(record, band)


def phrase(pieces: Phrase, *, breakable: bool = False) -> str:
    """Write a phrase as LaTeX. With `breakable`, its long words may break across lines."""
    return "".join(_piece(piece, breakable) for piece in pieces)


def _record(record: Record, band: Band) -> Iterator[str]:
    """Yield the lines of LaTeX for one row of a table, with its label."""
    may_wrap = ems(plain(record.stub)) > band.least_stub
    name = phrase(record.stub, breakable=may_wrap)
    name = rf"\raggedright\hangindent=1em {name}" if may_wrap else name
    if record.span > 1:
        start, stop = record.spanned.start, record.spanned.stop
        cell = _across(_cell(record.stacks[start][0], None), record.span)
        yield _row([name, *[""] * start, cell, *[""] * (len(band.shapes) - stop)])
    elif may_wrap:
        # All lines share one LaTeX row, so a wrapped label does not push the standard error down.
        pairs = zip(record.stacks, band.shapes, strict=True)
        stacks = ([_cell(cell, shape) for cell in stack] for stack, shape in pairs)
        yield _row([name, *(_stacked(stack, "t", "c") for stack in stacks)])
    else:
        lines = [cells for _, cells in record.lines()]
        for at, cells in enumerate(lines):
            row = _row(["" if at else name, *map(_cell, cells, band.shapes)])
            yield row + "*" * (at + 1 < len(lines))


def _row(cells: Sequence[str]) -> str:
    line = " & ".join(cells)
    # Without "{}", the row end or rule above would read a leading bracket or star as its argument.
    return ("{}" if line.lstrip().startswith(("[", "*", "(")) else "") + line + r" \\"


def _across(source: str, columns: int) -> str:
    """Centre a cell across `columns` columns."""
    return rf"\multicolumn{{{columns}}}{{c}}{{{source}}}" if columns > 1 else source


def _header(pieces: Phrase, columns: int = 0, side: str = "c") -> str:
    """Write a heading that spans `columns` columns, wrapped into lines if it is long."""
    return _stacked([phrase(line) for line in header_lines(pieces, columns)], "b", side)


def _stacked(lines: Sequence[str], anchor: str, side: str) -> str:
    """Set lines one above the other in one cell, as a nested tabular if there are several.

    `anchor` is that tabular's vertical position, "t" or "b", and `side` is its column type.
    """
    if len(lines) < 2:
        return "".join(lines)
    rows = " ".join(_row([line]) for line in lines).removesuffix(r" \\")
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{rows}\end{{tabular}}"


def _cell(cell: Cell, shape: Shape | None) -> str:
    """Write a cell for a centred column.

    Phantom digits align a number's decimal point, and its sign, brackets and stars take no width.
    """
    if not isinstance(cell, Figure):
        return phrase(cell)
    raised = cell.signs.replace("†", r"\dagger") + (rf"\mathrm{{{cell.marks}}}" * bool(cell.marks))
    raised = raised and f"$^{{{raised}}}$"
    after = cell.brackets[1:] + raised
    if not (cell.aligned and shape):
        after = cell.brackets[1:] + (raised and rf"\rlap{{{raised}}}")
        number = _SIGN.sub(lambda sign: _NUMBER_SIGNS[sign[0]], cell.head + cell.fraction)
        return _EXPONENT.sub(_power_of_ten, number) + after
    left, right = shape.padding(cell)
    return (
        (rf"\phantom{{{left}}}" if left else "")
        + (rf"\llap{{{cell.lead.translate(_LEADING)}}}" if cell.lead else "")
        + cell.whole
        + cell.fraction
        + (rf"\rlap{{{after}}}" if after else "")
        + (rf"\phantom{{{right}}}" if right else "")
    )


def _power_of_ten(match: re.Match[str]) -> str:
    return rf"${{}}\times 10^{{{'-' if match[1] else ''}{match[2]}}}$"


def _piece(piece: str | Latex | Mark, breakable: bool) -> str:
    """Write one part of a phrase: note letters raised, raw LaTeX as it is, and text escaped."""
    if isinstance(piece, Mark):
        return rf"\textsuperscript{{{piece.letters}}}"
    if isinstance(piece, Latex):
        return piece.source
    if breakable:
        return re.sub(r"\S+", lambda word: _breakable(word[0]), one_line(piece))
    return " ".join(escape(word).replace(" ", "~") for word in BREAK.split(piece))


def _breakable(word: str) -> str:
    """Escape a word, and let a long one break after punctuation or else every few letters."""
    if len(word) <= _LONGEST_WORD:
        return escape(word)
    pieces = re.findall(r"[^\W_]{0,7}[_.,:/(]|.{1,7}", unicodedata.normalize("NFC", word))
    return r"\allowbreak{}".join(map(escape, pieces))
