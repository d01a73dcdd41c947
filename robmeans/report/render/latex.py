"""The table as LaTeX: a float, a longtable or a bare tabular."""

import dataclasses
import re
import warnings
from collections.abc import Iterator, Sequence

from robmeans.core import Keyword, RobmeansError, RobmeansWarning, listing, require_choice
from robmeans.report.labels import Label
from robmeans.report.options import words
from robmeans.report.render import tex_grid
from robmeans.report.render.tex_cells import phrase
from robmeans.report.render.tex_escape import unsettable
from robmeans.report.table import Figure, Table, plain

# Sized for the narrowest common page, that of the plain article class.
_TEXT_EMS = 40
_MOST_EMS = 50  # a float this wide is scaled down, and a longtable reaches into both margins
_PAGE_LINES = 46
_NOTE_LETTERS_PER_LINE = 100
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


def render_latex(
    table: Table, caption: Label | None, label: str | None, environment: str | None
) -> str:
    _check(caption, label, environment)
    if caption is not None:
        table = dataclasses.replace(table, title=(caption,))
    _warn_of_unsettable(table)
    if environment == "tabular":
        return "\n".join(_bare(table)) + "\n"
    parts, stub = tex_grid.split(table, _MOST_EMS)
    if environment == "table" or (environment is None and _fits_a_page(parts, stub)):
        lines = _floating(parts, stub, label)
    else:
        within_margins = tex_grid.split(table, _TEXT_EMS)
        if len(within_margins[0]) == len(parts):
            parts, stub = within_margins
        lines = _long(parts, stub, label)
    return "\n".join(lines) + "\n"


def _check(caption: object, label: object, environment: object) -> None:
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
    phrases = [table.title, table.stub_header, *table.notes]
    phrases += [part for column in table.columns for part in (column.header, column.spanner)]
    phrases += [panel.title for panel in table.panels]
    for record in table.records():
        cells = (cell for stack in record.stacks for cell in stack)
        phrases += [record.stub, *(cell for cell in cells if not isinstance(cell, Figure))]
    typed = (piece for phrase in phrases for piece in phrase if isinstance(piece, str))
    if characters := unsettable(" ".join(piece for piece in typed if not piece.isascii())):
        warnings.warn(
            RobmeansWarning(
                f"pdflatex cannot set {listing(characters)}, which the table has as typed. Give "
                "other ",
                Keyword("labels", ...),
                ", or compile with XeLaTeX or LuaLaTeX and a font that has these characters.",
            ),
            stacklevel=4,
        )


def _fits_a_page(parts: Sequence[Table], stub: int) -> bool:
    notes = sum(1 + len(plain(note)) / _NOTE_LETTERS_PER_LINE for note in parts[0].paragraphs())
    return sum(tex_grid.line_count(part, stub) for part in parts) + 0.85 * notes <= _PAGE_LINES


def _tabular(table: Table, stub: int) -> Iterator[str]:
    yield rf"\begin{{tabular}}{{{tex_grid.specification(table)}}}"
    yield from tex_grid.head(table)
    yield from (line.removesuffix("*") for line in tex_grid.body(table, stub))
    yield r"\bottomrule"
    yield r"\end{tabular}%"


def _bare(table: Table) -> Iterator[str]:
    yield r"% Needs \usepackage{booktabs}"
    yield from (f"% {note}" for note in " \\par\n".join(_notes(table)).splitlines())
    yield from _tabular(table, tex_grid.STUB_WIDE)


def _floating(parts: Sequence[Table], stub: int, label: str | None) -> Iterator[str]:
    yield r"% Needs \usepackage{booktabs,graphicx}"
    yield r"\begin{table}[htbp]"
    yield r"\centering"
    yield _caption(parts[0], label)
    yield r"\smallskip\small\setlength{\tabcolsep}{4pt}"
    yield _SHRINK_TO_FIT
    if len(parts) == 1:
        yield from _tabular(parts[0], stub)
    else:
        # One box for all bands, so that they are scaled alike.
        yield r"\begin{tabular}{@{}c@{}}"
        for number, part in enumerate(parts):
            yield from [r"\\ \addlinespace"] if number else []
            yield from _tabular(part, stub)
        yield r"\end{tabular}%"
    yield "}"
    yield from _note_paragraphs(parts[0])
    yield r"\end{table}"


def _long(parts: Sequence[Table], stub: int, label: str | None) -> Iterator[str]:
    yield r"% Needs \usepackage{booktabs,longtable}"
    yield r"\begingroup"
    yield r"\footnotesize\setlength{\tabcolsep}{3pt}\setlength{\LTcapwidth}{\linewidth}"
    yield r"\setlength{\LTleft}{0pt plus 1fill minus 1fill}\setlength{\LTright}{\LTleft}"
    yield r"\setlength{\LTpost}{0pt}"
    for number, part in enumerate(parts):
        if number:
            yield r"\addtocounter{table}{-1}% every longtable takes a number; these share one"
        head = list(tex_grid.head(part))
        yield rf"\begin{{longtable}}{{{tex_grid.specification(part)}}}"
        yield from [] if number else [_caption(part, label) + r" \\"]
        yield from [*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"]
        yield from tex_grid.body(part, stub)
        yield r"\end{longtable}"
    yield from _note_paragraphs(parts[0])
    yield r"\endgroup\bigskip"


def _caption(table: Table, label: str | None) -> str:
    return rf"\caption{{{phrase(table.title)}}}" + (rf"\label{{{label}}}" * bool(label))


def _notes(table: Table) -> list[str]:
    notes = [phrase(note) for note in table.paragraphs()]
    return [rf"\textit{{Notes:}} {notes[0]}", *notes[1:]] if notes else []


def _note_paragraphs(table: Table) -> Iterator[str]:
    if notes := _notes(table):
        yield r"\par\smallskip\noindent\begin{minipage}{\linewidth}\footnotesize"
        yield " \\par\n".join(notes)
        yield r"\end{minipage}\par"
