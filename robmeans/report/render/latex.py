"""Rendering of a table as LaTeX: a float, a longtable or a bare tabular."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from robmeans.core import Keyword, RobmeansError, listing, require_choice, warn
from robmeans.report.labels import Label
from robmeans.report.options import words
from robmeans.report.render import tex_grid
from robmeans.report.render.measure import Band, in_bands
from robmeans.report.render.tex_escape import unsettable
from robmeans.report.render.tex_grid import phrase
from robmeans.report.table import Figure, Panel, Phrase, Record, Table, plain

# These sizes suit the narrowest common page, which is that of the plain article class.
_TEXT_EMS = 40
_NOTEBOOK_EMS = 50
_MOST_WAITING = 10  # LaTeX can hold only so many floats back, so the page is cleared after these.
_SPREAD = r"@{\extracolsep{\fill}}"


class _Page(NamedTuple):
    """The room for a float on a page that is upright or turned sideways."""

    ems: float
    most_ems: float  # A table up to this wide is scaled down to fit, and a wider one does not fit.
    lines: float
    letters: int  # in one line of the notes


_UPRIGHT, _SIDEWAYS = _Page(38, 52, 47, 100), _Page(59, 78, 29, 155)
_MOST_SHRINKING = 0.82  # A wider page scales a table less, and has only this much more height.


def render_latex(
    table: Table, caption: Label | None, label: str | None, environment: str | None
) -> str:
    """Give a table's LaTeX, in one block of columns if a page turned sideways can hold that.

    By default it is a float. One too long for a page is a longtable if it is narrow enough, and
    otherwise continues in further floats.
    """
    _check(caption, label, environment)
    if caption is not None:
        table = replace(table, title=(caption,))
    _warn_of_unsettable(table)
    if environment == "tabular":
        return _source(_bare(table))
    page, bands = _UPRIGHT, in_bands(table, _UPRIGHT.most_ems)
    if len(bands) > 1 and len(turned := in_bands(table, _SIDEWAYS.most_ems)) == 1:
        page, bands = _SIDEWAYS, turned
    if environment == "table" or (environment is None and _lines(bands, page) <= page.lines):
        return _source(_floating(bands, page, _caption(table, label), _notes(table)))
    narrow = in_bands(table, _TEXT_EMS)
    if environment == "longtable" or len(narrow) == 1 or len(bands) > 1:
        return _source(_long(narrow, _caption(table, label)))
    return _source(_continued(bands[0], page, _caption(table, label)))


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


def _lines(bands: Sequence[Band], page: _Page) -> float:
    """Estimate the height in lines of a float with these parts of a table, and with its notes."""
    paragraphs = bands[0].table.paragraphs()
    notes = sum(1 + len(plain(note)) / page.letters for note in paragraphs)
    scale = min(max(page.ems / max(band.least_ems for band in bands), _MOST_SHRINKING), 1)
    return scale * sum(band.line_count(page.ems) for band in bands) + 0.85 * notes


def _continued(band: Band, page: _Page, caption: str) -> Iterator[str]:
    """Yield the lines of a float for each page. The last has the foot and the notes."""
    table, pages = band.table, [list[tuple[int, Record]]()]

    def part(rows: Sequence[tuple[int, Record]], notes: Sequence[Phrase] = ()) -> Band:
        by_panel = itertools.groupby(rows, lambda row: row[0])
        panels = [Panel(table.panels[at].title, [x for _, x in own]) for at, own in by_panel]
        return replace(band, table=replace(table, panels=panels, notes=notes))

    rows = [(at, record) for at, panel in enumerate(table.panels) for record in panel.records]
    for row in reversed(rows):
        notes = table.notes if len(pages) == 1 else ()
        if pages[0] and _lines([part([row, *pages[0]], notes)], page) > page.lines:
            pages.insert(0, [])
        pages[0].insert(0, row)
    # Filling from the end leaves room for the notes, but the first pages should be the full ones.
    while (
        len(pages[0]) < len(pages[1])
        and _lines([part(pages[0] + pages[1][:1])], page) <= page.lines
    ):
        pages[0].append(pages[1].pop(0))
    for number, own in enumerate(pages, 1):
        heading = caption if number == 1 else r"\tablename~\thetable{} (continued)"
        lines = _floating([part(own)], page, heading, _notes(table) * (number == len(pages)))
        yield from itertools.islice(lines, number > 1, None)
        yield from [r"\clearpage"] * (number % _MOST_WAITING == 0)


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


def _floating(
    bands: Sequence[Band], page: _Page, caption: str, notes: Sequence[str]
) -> Iterator[str]:
    """Yield the lines of a table float that is as wide as the text, like the notes beneath it.

    A table that needs more width is typeset wider and then scaled down.
    """
    # The widths are estimates, which can fall a little short.
    least = f"{max(band.least_ems for band in bands) + 0.5:.1f}em"
    width = rf"\dimexpr\ifdim\linewidth>{least}\linewidth\else{least}\fi\relax"
    yield r"% Needs \usepackage{booktabs,graphicx}"
    yield r"\begin{table}[htbp]"
    yield r"\centering"
    if page is _SIDEWAYS:
        yield r"\rotatebox{90}{\begin{minipage}{0.97\textheight}\centering"
    yield caption
    yield r"\small\setlength{\tabcolsep}{0.4em}"
    for band in bands:
        yield r"\par\smallskip\resizebox{\linewidth}{!}{%"
        yield rf"\begin{{tabular*}}{{{width}}}"
        yield rf"{{{_SPREAD}{tex_grid.specification(band)}}}"
        yield from _rows(band)
        yield r"\end{tabular*}}"
    yield from _note_paragraphs(notes)
    yield r"\end{minipage}}" * (page is _SIDEWAYS) + r"\end{table}"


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
    yield from _note_paragraphs(_notes(bands[0].table))
    yield r"\endgroup\bigskip"


def _caption(table: Table, label: str | None) -> str:
    return rf"\caption{{{phrase(table.title)}}}" + (rf"\label{{{label}}}" * bool(label))


def _notes(table: Table) -> list[str]:
    notes = [phrase(note) for note in table.paragraphs()]
    return [rf"\textit{{Notes:}} {notes[0]}", *notes[1:]] if notes else []


def _note_paragraphs(notes: Sequence[str]) -> Iterator[str]:
    if notes:
        yield r"\par\smallskip\noindent\begin{minipage}{\linewidth}\footnotesize\sloppy"
        yield " \\par\n".join(notes)
        yield r"\end{minipage}\par"
