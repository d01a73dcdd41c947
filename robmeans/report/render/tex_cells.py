"""Single cells and phrases as LaTeX."""

import re
import unicodedata

from robmeans.report.labels import Latex
from robmeans.report.render.fitting import BREAK
from robmeans.report.render.tex_escape import escape
from robmeans.report.table import Cell, Figure, Mark, Phrase, one_line

_LONGEST_WORD = 14
_NUMBER_SIGNS = {"-": "$-$", "<": "$<$", ">": "$>$", "inf": r"$\infty$", "=": "$=$"}


def phrase(pieces: Phrase, *, breakable: bool = False) -> str:
    """A phrase as LaTeX. In a narrow paragraph, `breakable` lets a long name break anywhere."""
    return "".join(_piece(piece, breakable) for piece in pieces)


def latex_cell(cell: Cell, decimals: int) -> str:
    """A cell for a flush-right column: padded to the longest fraction, with its stars hanging."""
    if not isinstance(cell, Figure):
        return phrase(cell)
    number = re.sub(r"inf|[-<>=]", lambda sign: _NUMBER_SIGNS[sign[0]], cell.head + cell.fraction)
    number = re.sub(r"(?<=\d)e(\$-\$)?(\d+)", _power_of_ten, number)
    raised = cell.signs.replace("†", r"\dagger") + (rf"\mathrm{{{cell.marks}}}" * bool(cell.marks))
    if after := cell.brackets[1:] + (f"$^{{{raised}}}$" if raised else ""):
        number += rf"\rlap{{{after}}}"
    padding = ("." + "0" * decimals)[len(cell.fraction) : decimals]
    return number + (rf"\phantom{{{padding}}}" if padding and cell.has_point_to_align else "")


def _power_of_ten(match: re.Match[str]) -> str:
    return rf"${{}}\times 10^{{{'-' if match[1] else ''}{match[2]}}}$"


def _piece(piece: str | Latex | Mark, breakable: bool) -> str:
    if isinstance(piece, Mark):
        return rf"\textsuperscript{{{piece.letters}}}"
    if isinstance(piece, Latex):
        return piece.source
    if breakable:
        return re.sub(r"\S+", lambda word: _breakable(word[0]), one_line(piece))
    return " ".join(escape(word).replace(" ", "~") for word in BREAK.split(piece))


def _breakable(word: str) -> str:
    """A word too long for any stub may break after punctuation, or else every few letters."""
    if len(word) <= _LONGEST_WORD:
        return escape(word)
    pieces = re.findall(r"[^\W_]{0,7}[_.,:/(]|.{1,7}", unicodedata.normalize("NFC", word))
    return r"\allowbreak{}".join(map(escape, pieces))
