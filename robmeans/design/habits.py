"""Spellings of Stata and fixest, each with its translation.

They are looked for only in text that has already failed, so a column may be called `i.site`.
"""

import re
from collections.abc import Callable

from robmeans.core import Keyword, Message, Words

_NAME = r"[^\W\d]\w*"  # a variable's name
_FACTOR = rf"(?:c|i|ibn|i?b\d+|i?\d+)\.{_NAME}"  # a Stata factor variable, such as i.site


def _factor_advice(match: re.Match[str]) -> Words:
    """Word the advice for a match of Stata's factor variables, such as i.site or c.age#i.sex.

    Within Stata's # a name is categorical unless it has `c.`.
    """
    factors = []
    for prefix, name in re.findall(rf"(?:(\w+)\.)?({_NAME})", match[0]):
        level = prefix.removeprefix("i")
        categorical = f"I({name} == {level})" if level.isdigit() else f"C({name})"
        factors.append(name if prefix == "c" else categorical)
    first, is_full = factors[0], "##" in match[0]
    if len(factors) == 1:
        if base := re.match(r"i?b(\d+)", match[0]):
            return Message(f"write {first}, and if it is tested ", _pass("reference", int(base[1])))
        if first.startswith("C("):
            return f"write {first}, or absorb it with | {name}"
        return Message(f"write {first}, and to test its coefficient ", _pass("test", first))
    term = ("*" if is_full else ":").join(factors)
    # A formula takes age:age for age, so a power has to be written out.
    for name in filter(str.isidentifier, dict.fromkeys(factors)):
        powers = [name, *(f"I({name}**{k + 1})" for k in range(1, factors.count(name)))]
        if len(powers) > 1:
            merged = f"({' + '.join(powers)})" if is_full else powers[-1]
            factors = [merged if each == name else each for each in factors]
            term = ("*" if is_full else ":").join(dict.fromkeys(factors))
    return Message(f"write {term}, and name the coefficients of interest in ", Keyword("test", ...))


def _lag(name: str, operator: str, count: str | None) -> str:
    """Word the advice for a lag, lead or difference of the column `name` by `count` periods.

    `operator` is Stata's letter: L, F, D or S. The advice is a merge, which unlike a shift of the
    rows respects units and gaps in time.
    """
    later = f"{'-' if operator in 'Ff' else '+'} {count or 1}"
    difference = f". A difference is then I({name} - {name}_shifted)"
    return (
        f"make the column {name}_shifted first, with the names of your unit and numbered period: "
        f"df = df.merge(df[['unit', 'period', {name!r}]].assign(period=df['period'] {later}), "
        "on=['unit', 'period'], how='left', suffixes=('', '_shifted'))"
        + ("" if operator in "LlFf" else difference)
    )


def _pass(option: str, value: object) -> Words:
    """Word the advice to pass an option with this value."""
    return Message("pass ", Keyword(option, value))


def _as_sum(names: str) -> str:
    """Rewrite a Stata list of variables as a formula's sum, so "i.a b#c" gives "a + b^c"."""
    return " + ".join(names.replace("#", "^").replace("i.", "").split())


# Each pattern of a foreign spelling has a function that words the advice for a match.
_HABITS: dict[str, Callable[[re.Match[str]], Words]] = {
    rf"(?<![\w.])(?:[\w.]+(?:##?[\w.]+)+|{_FACTOR})": _factor_advice,
    rf"(?<![\w.])(?i:([LFDS])(\d*))\.({_NAME})": lambda m: _lag(m[3], m[1], m[2]),
    rf"\b(l|f|d|lag)\(({_NAME})(?:, *(\d+))?\)": lambda m: _lag(m[2], m[1][0], m[3]),
    rf"\b(?:i|(?:as\.)?factor)\(({_NAME})(?:, *({_NAME}))?(?:, *ref *= *([^()]+))?\)": lambda m: (
        f"write C({m[1]}){f':{m[2]}' if m[2] else ''}"
        + (f", with {m[3]} as the reference" if m[3] else "")
    ),
    r"\bln(?=\()": lambda m: "write log",
    rf"!?\b(?:missing|mi)\(({_NAME})\)": lambda m: (
        f"write {m[1]}.{'notna' if m[0][0] == '!' else 'isna'}()"
    ),
    rf"\b({_NAME}) *(<|[!~=]=) *\.(?!\w)": lambda m: (
        f"write {m[1]}.{'isna' if m[2] == '==' else 'notna'}()"
    ),
    r"!(?!=|mi\(|missing\()": lambda m: "write not",
    rf"\binlist\(({_NAME}), *([^()]*)\)": lambda m: f"write {m[1]}.isin([{m[2]}])",
    r"\bif +((?:\([^()]*\)|[^,[(])+)": lambda m: _pass("where", m[1].strip().replace("~=", "!=")),
    rf"\[ *[pa]w\w* *= *({_NAME}) *\]": lambda m: _pass("weights", m[1]),
    rf"\[ *fw\w* *= *({_NAME}) *\]": lambda m: (
        f"repeat the rows first: df = df.loc[df.index.repeat(df[{m[1]!r}])]"
    ),
    rf"\b(?:vce\(cl\w* +|cl(?:uster)?\()({_NAME})\)": lambda m: _pass("cluster", m[1]),
    r"\bvce\(r\w*\)|(?<=,) *r(?:obust)?\b(?![^(]*\))": lambda m: _pass("vcov", "HC1"),
    r"\bvce\((hc[23])\)": lambda m: _pass("vcov", m[1].upper()),
    r"\ba(?:bsorb)?\(([\w.# ]+)\)": lambda m: f"put | {_as_sum(m[1])} after the covariates",
    r"(?<!\w)\(([\w ]+)=([\w ]+)\)": lambda m: (
        f"end the formula with | {_as_sum(m[1])} ~ {_as_sum(m[2])}"
    ),
    rf"\b({_NAME})\[(\[?)({_NAME})\]\]?": lambda m: (
        f"add C({m[1]}):{m[3]} to the covariates" + ("" if m[2] else f", and keep | {m[1]}")
    ),
}


def translation(text: str) -> Message:
    """Word a sentence with our spelling for each Stata or fixest idiom in the text.

    The message is empty if the text has none.
    """
    sentences = [
        Message(f"For {match[0].strip()}, ", advise(match), ".")
        for pattern, advise in _HABITS.items()
        for match in re.finditer(pattern, text)
    ]
    return Message.joined(" ", dict.fromkeys(sentences))
