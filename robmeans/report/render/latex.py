"""Rendering of a table as LaTeX: a float, a longtable or a bare tabular."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

from robmeans.core import Keyword, RobmeansError, listing, require_choice, warn
from robmeans.report.labels import Label
from robmeans.report.options import words
from robmeans.report.render import tex_grid
from robmeans.report.render.measure import Band, in_bands
from robmeans.report.render.tex_escape import unsettable
from robmeans.report.render.tex_grid import phrase
from robmeans.report.table import Figure, Table, plain

# These sizes suit the narrowest common page, which is that of the plain article class.
_TEXT_EMS = 40
_MOST_EMS = 52  # A float up to this wide is scaled down to fit, and a wider one is split.
_NOTEBOOK_EMS = 50
_PAGE_LINES = 46
_NOTE_LETTERS_PER_LINE = 100
_SPREAD = r"@{\extracolsep{\fill}}"


def render_latex(
    table: Table, caption: Label | None, label: str | None, environment: str | None
) -> str:
    """Give a table's LaTeX, by default as a float if it fits on a page and else as a longtable."""
    _check(caption, label, environment)
    if caption is not None:
        table = dataclasses.replace(table, title=(caption,))
    _warn_of_unsettable(table)
    if environment == "tabular":
        return _source(_bare(table))
    may_fit = sum(len(panel.records) for panel in table.panels) <= _PAGE_LINES
    if environment == "table" or (environment is None and may_fit):
        bands = in_bands(table, _MOST_EMS)
        if environment == "table" or _fits_a_page(bands):
            return _source(_floating(bands, label))
    return _source(_long(in_bands(table, _TEXT_EMS), _caption(table, label)))


def render_notebook_latex(table: Table) -> str:
    """Give a table's LaTeX for a notebook that is exported to PDF.

    It is a longtable with its title in the first row, because a float would drift away from its
    notebook cell and a caption would not be shown.
    """
    bands = in_bands(table, _NOTEBOOK_EMS)
    title = rf"\rlap{{\parbox[b]{{\linewidth}}{{\bfseries {phrase(table.title)}\strut}}}}"
    return _source(_long(bands, rf"\multicolumn{{1}}{{@{{}}l}}{{{title}}}"))


def _source(lines: Iterator[str]) -> str:
    return "\n".join(lines) + "\n"


def _check(caption: object, label: object, environment: object) -> None:
    """Raise an error if the caption, label or environment is invalid, or if they conflict."""
    words("caption", caption)
    if environment is not None:
        require_choice("environment", environment, ("table", "longtable", "tabular"))
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./+ -]+", label)):
        raise RobmeansError(
            Keyword("label"),
            f" must be letters, digits and : . / + - _, such as 'tab:main'; got {label!r}.",
        )
    if environment == "tabular" and (caption is not None or label is not None):
        raise RobmeansError(
            Keyword("environment", "tabular"),
            " has no place for a caption or label. Put them in your own table environment, or use ",
            Keyword("environment", "table"),
            " or 'longtable'.",
        )


def _warn_of_unsettable(table: Table) -> None:
    """Warn if the table's text has characters that pdflatex cannot typeset."""
    phrases = [table.title, table.stub_header, *table.notes]
    phrases += [part for column in table.columns for part in (column.header, column.spanner)]
    phrases += [panel.title for panel in table.panels]
    for record in table.records():
        cells = (cell for stack in record.stacks for cell in stack)
        phrases += [record.stub, *(cell for cell in cells if not isinstance(cell, Figure))]
    typed = (piece for phrase in phrases for piece in phrase if isinstance(piece, str))
    if characters := unsettable(" ".join(piece for piece in typed if not piece.isascii())):
        warn(
            f"pdflatex cannot set {listing(characters)}, which the table has as typed. Give other ",
            Keyword("labels", ...),
            ", or compile with XeLaTeX or LuaLaTeX and a font that has these characters.",
        )


def _fits_a_page(bands: Sequence[Band]) -> bool:
    """Estimate whether all the parts of a table, with its notes, fit on one page."""
    paragraphs = bands[0].table.paragraphs()
    notes = sum(1 + len(plain(note)) / _NOTE_LETTERS_PER_LINE for note in paragraphs)
    lines = sum(band.line_count(_TEXT_EMS - 3) for band in bands)
    return lines + 0.85 * notes <= _PAGE_LINES


def _rows(band: Band) -> Iterator[str]:
    """Yield the headings, rows and rules of a tabular, which never breaks across pages."""
    yield from tex_grid.head(band)
    yield from (line.removesuffix("*") for line in tex_grid.body(band))
    yield r"\bottomrule"


def _bare(table: Table) -> Iterator[str]:
    """Yield the lines of a tabular with no float around it, and with its notes as comments."""
    (band,) = in_bands(table, float("inf"))
    yield r"% Needs \usepackage{booktabs}"
    yield from (f"% {note}" for note in " \\par\n".join(_notes(table)).splitlines())
    yield rf"\begin{{tabular}}{{@{{}}{tex_grid.specification(band, padded=True)}}}"
    yield from _rows(band)
    yield r"\end{tabular}%"


def _floating(bands: Sequence[Band], label: str | None) -> Iterator[str]:
    """Yield the lines of a table float that is as wide as the text, like the notes beneath it.

    A table that needs more width is typeset wider and then scaled down.
    """
    # The widths are estimates, which can fall a little short for numbers with exponents.
    least = f"{max(band.least_ems for band in bands) + 0.5:.1f}em"
    width = rf"\dimexpr\ifdim\linewidth>{least}\linewidth\else{least}\fi\relax"
    yield r"% Needs \usepackage{booktabs,graphicx}"
    yield r"\begin{table}[htbp]"
    yield r"\centering"
    yield _caption(bands[0].table, label)
    yield r"\small\setlength{\tabcolsep}{0.4em}"
    for band in bands:
        yield r"\par\smallskip\resizebox{\linewidth}{!}{%"
        yield rf"\begin{{tabular*}}{{{width}}}"
        yield rf"{{{_SPREAD}{tex_grid.specification(band)}}}"
        yield from _rows(band)
        yield r"\end{tabular*}}"
    yield from _note_paragraphs(bands[0].table)
    yield r"\end{table}"


def _long(bands: Sequence[Band], caption: str) -> Iterator[str]:
    """Yield the lines of one longtable for each group of columns, with `caption` on the first."""
    yield r"% Needs \usepackage{booktabs,longtable}"
    yield r"\begingroup"
    yield r"\footnotesize\setlength{\tabcolsep}{0.4em}\setlength{\LTcapwidth}{\linewidth}"
    yield r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}\setlength{\LTpost}{0pt}"
    for number, band in enumerate(bands):
        if number:
            yield r"\addtocounter{table}{-1}% every longtable takes a number; these share one"
        head = list(tex_grid.head(band))
        yield rf"\begin{{longtable}}{{{_SPREAD}{tex_grid.specification(band)}}}"
        yield from [caption + r" \\"] * (not number)
        yield from [*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"]
        yield from tex_grid.body(band)
        yield r"\end{longtable}"
    yield from _note_paragraphs(bands[0].table)
    yield r"\endgroup\bigskip"


def _caption(table: Table, label: str | None) -> str:
    return rf"\caption{{{phrase(table.title)}}}" + (rf"\label{{{label}}}" * bool(label))


def _notes(table: Table) -> list[str]:
    notes = [phrase(note) for note in table.paragraphs()]
    return [rf"\textit{{Notes:}} {notes[0]}", *notes[1:]] if notes else []


def _note_paragraphs(table: Table) -> Iterator[str]:
    if notes := _notes(table):
        yield r"\par\smallskip\noindent\begin{minipage}{\linewidth}\footnotesize\sloppy"
        yield " \\par\n".join(notes)
        yield r"\end{minipage}\par"
