"""Escaping of text, so that pdflatex prints it as typed without any extra package."""

import re
import unicodedata

from robmeans.report.table import one_line

# In the next four strings, each word is a character followed by the name of its LaTeX command.
_GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi "
    "ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_MATH = (
    "×times ÷div ±pm ≤leq ≥geq ≠neq ≈approx ∞infty →rightarrow ←leftarrow ↑uparrow ↓downarrow "
    "·cdot ∆Delta ∑Sigma √surd ∈in †dagger ‡ddagger ¬neg"
)
_TEXT = (
    "\\textbackslash ~textasciitilde ^textasciicircum <textless >textgreater |textbar "
    "`textasciigrave ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi £pounds €texteuro "
    "¥textyen ¢textcent ₩textwon ₦textnaira ₱textpeso ₫textdong §S ¶P °textdegree "
    "©textcopyright ®textregistered ™texttrademark …dots –textendash —textemdash •textbullet "
    "‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright ¡textexclamdown "
    "¿textquestiondown ‰textperthousand ½textonehalf ¼textonequarter ¾textthreequarters "
    "ªtextordfeminine ºtextordmasculine"
)
_T1_ONLY = '"textquotedbl ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright'


def _in_t1(source: str) -> str:
    """Wrap LaTeX in a switch to the T1 font encoding, for glyphs that the default one lacks."""
    return rf"{{\fontencoding{{T1}}\selectfont{source}}}"


_SYMBOLS = {
    **{char: f"\\{char}" for char in "_%&#${}"},
    **{item[0]: rf"\ensuremath{{\{item[1:]}}}" for item in f"{_GREEK} {_MATH}".split()},
    **{item[0]: rf"\{item[1:]}{{}}" for item in _TEXT.split()},
    **{item[0]: _in_t1(rf"\{item[1:]}") for item in _T1_ONLY.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{char: rf"\textsuperscript{{{digit}}}" for digit, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{char: rf"\textsubscript{{{digit}}}" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "−": r"\ensuremath{-}",
    "′": r"\ensuremath{'}",
}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0326": "textcommabelow", "\u0327": "c", "\u0328": "k", "\u0331": "b",
}  # fmt: skip
_BELOW = "\u0323\u0326\u0327\u0328\u0331"
_ACUTE, _OGONEK = "\u0301", "\u0328"
_LIGATURE = re.compile(r"([-',])(?=\1)")


def escape(text: str) -> str:
    """Give the LaTeX that prints `text`. A character that pdflatex cannot set is left as it is."""
    if text.isascii() and text.isalnum():
        return text
    composed = unicodedata.normalize("NFC", one_line(text))
    return _LIGATURE.sub(r"\1{\\kern0pt}", "".join(map(_character, composed)))


def unsettable(text: str) -> list[str]:
    """List the distinct characters of `text` that pdflatex cannot typeset."""
    return list(dict.fromkeys(char for char in escape(text) if not char.isascii()))


def _character(char: str) -> str:
    """Give the LaTeX for one character, or the character itself if none is known."""
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    parts = unicodedata.normalize("NFD", char)
    base, accent = parts[0], parts[1:]
    if accent == _ACUTE and base in _SYMBOLS and unicodedata.name(base).startswith("GREEK"):
        return rf"\ensuremath{{\acute{{{_SYMBOLS[base]}}}}}"
    if accent not in _ACCENTS or not base.isascii():
        return char
    letter = rf"\{base}" if base in "ij" and accent not in _BELOW else base
    source = rf"\{_ACCENTS[accent]}{{{letter}}}"
    return _in_t1(source) if accent == _OGONEK else source
