"""Single cells and phrases as LaTeX."""

import re
import unicodedata

from robmeans.report.labels import Latex
from robmeans.report.render.fitting import BREAK
from robmeans.report.render.measure import Shape
from robmeans.report.render.tex_escape import escape
from robmeans.report.table import Cell, Figure, Mark, Phrase, one_line

_LONGEST_WORD = 14
_NUMBER_SIGNS = {"-": "$-$", "<": "$<$", ">": "$>$", "inf": r"$\infty$", "=": "$=$", "%": r"\%"}
_LEADING = str.maketrans({sign: _NUMBER_SIGNS[sign] for sign in "-<>"})
_SIGN, _EXPONENT = re.compile(r"inf|[-<>=%]"), re.compile(r"(?<=\d)e(\$-\$)?(\d+)")


def phrase(pieces: Phrase, *, breakable: bool = False) -> str:
    """A phrase as LaTeX. In a narrow paragraph, `breakable` lets a long name break anywhere."""
    return "".join(_piece(piece, breakable) for piece in pieces)


def latex_cell(cell: Cell, shape: Shape | None) -> str:
    """A cell for a centred column. Unseen digits align its point, and signs hang on both sides."""
    if not isinstance(cell, Figure):
        return phrase(cell)
    raised = cell.signs.replace("†", r"\dagger") + (rf"\mathrm{{{cell.marks}}}" * bool(cell.marks))
    after = cell.brackets[1:] + (f"$^{{{raised}}}$" if raised else "")
    if not (cell.aligned and shape):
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
