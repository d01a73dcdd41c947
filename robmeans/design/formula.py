"""A formula's text becomes terms. Nothing is evaluated here."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from robmeans.core import Keyword, RobmeansError

SELECTORS = ("starts_with", "ends_with", "matches")
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
# formulaic counts brackets even inside quotes, so there they travel as look-alikes.
_HIDE, _SHOW = str.maketrans("()[]{}", "⦅⦆⟦⟧⦃⦄"), str.maketrans("⦅⦆⟦⟧⦃⦄", "()[]{}")
_EXAMPLE = "such as 'y1 + y2 ~ treat', or 'y1 + y2 ~ 1' for one sample"


@dataclass(frozen=True)
class Factor:
    """A column's name or, if `is_code`, a Python expression."""

    text: str
    is_code: bool = False


@dataclass(frozen=True)
class Selector:
    kind: str  # one of SELECTORS, or "."
    patterns: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return "." if self.kind == "." else f"{self.kind}({', '.join(map(repr, self.patterns))})"


Term = tuple[Factor, ...]  # the factors of an interaction


@dataclass(frozen=True)
class Formula:
    outcomes: list[tuple[bool, Factor | Selector]]  # True to add, False to remove
    group: Factor | None
    covariates: list[Term]
    fixed_effects: list[Term]

    @property
    def right_side(self) -> list[Factor]:
        terms = [*self.covariates, *self.fixed_effects]
        return [*([self.group] if self.group else []), *(f for term in terms for f in term)]


def parse_formula(text: str) -> Formula:
    """Split a formula into outcomes, group, covariates and fixed effects."""
    # formulaic is imported on first use: it costs a tenth of importing pandas and SciPy.
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    if not isinstance(text, str):
        raise RobmeansError(
            f"The first argument must be a formula {_EXAMPLE}; got a {type(text).__name__}."
        )
    text = QUOTED.sub(lambda match: match[0].translate(_HIDE), text)
    try:
        tokens = list(tokenize(text))
        tildes, bars = _positions("~", tokens, text), _positions("|", tokens, text)
        if len(tildes) != 1 or len(bars) > 1 or (bars and bars[0] < tildes[0]):
            raise RobmeansError(
                f"A formula needs one '~', {_EXAMPLE}, and at most one '|', after it. "
                "Put backticks around a name that contains these signs."
            )
        end = bars[0] if bars else len(text)
        terms = _terms(text[tildes[0] + 1 : end])
        _refuse_arithmetic([t for t in tokens if tildes[0] <= t.source_start < end])
        # fixest joins two fixed effects with ^, which formulaic spells with a colon.
        effects = _terms(_joined_by_colons(text[end + 1 :])) if bars else []
        outcomes = _outcomes([t for t in tokens if t.source_start < tildes[0]])
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).split("\n")[0]
        raise RobmeansError(
            f"Cannot read the formula: {reason} Put backticks around names with spaces or signs, "
            "and arithmetic inside I()."
        ) from None
    if terms and len(terms[0]) > 1:
        raise RobmeansError(
            f"The first term on the right is the group, and {term_name(terms[0])!r} is an "
            "interaction. Make one column of the cells, or use ",
            Keyword("by", ...),
            " for subgroups.",
        )
    return Formula(outcomes, terms[0][0] if terms else None, terms[1:], effects)


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def _positions(sign: str, tokens: list[Any], text: str) -> list[int]:
    return [
        position
        for token in tokens
        if token.kind.value == "operator"
        for position in range(token.source_start, token.source_end + 1)
        if text[position] == sign
    ]


def _refuse_arithmetic(tokens: list[Any]) -> None:
    """In formula algebra age^2 is just age, so the square would be lost without a word."""
    for token in tokens:
        if token.kind.value == "operator" and re.search(r"[-^/]|\*\*", token.token):
            raise RobmeansError(
                f"{token.token.lstrip('~')!r} on the right of a formula is no arithmetic. Write "
                "I(age**2), I(a / b) or I(a - b), or a*b for two terms and their interaction."
            )


def _joined_by_colons(text: str) -> str:
    from formulaic.parser.algos.tokenize import tokenize

    carets = set(_positions("^", list(tokenize(text)), text))
    return "".join(":" if i in carets else letter for i, letter in enumerate(text))


def _terms(text: str) -> list[Term]:
    import formulaic

    if not text.strip():
        raise RobmeansError(f"Nothing follows the '~' or '|'. Write a formula {_EXAMPLE}.")
    terms: Any = formulaic.Formula(text, _ordering="none")
    if not any(term.degree == 0 for term in terms):
        raise RobmeansError(
            "The intercept cannot be removed with 0 or -1. Write '~ 1' for one sample, "
            "or '~ treat' to compare groups."
        )
    if any(f.eval_method.value == "literal" for term in terms if term.degree for f in term.factors):
        raise RobmeansError(f"{text.strip()!r} multiplies by a number. Put arithmetic inside I().")
    return [
        tuple(
            Factor(f.expr.translate(_SHOW), f.eval_method.value == "python") for f in term.factors
        )
        for term in terms
        if term.degree
    ]


def _outcomes(tokens: list[Any]) -> list[tuple[bool, Factor | Selector]]:
    """Walk the left side in one loop: formulaic's own parser recurses once for each term."""
    items: list[tuple[bool, Factor | Selector]] = []
    brackets, adding, term_is_due = [True], True, True
    for token in tokens:
        kind, text = token.kind.value, token.token
        if kind == "operator" and text in ("+", "-") and not term_is_due:
            adding, term_is_due = brackets[-1] == (text == "+"), True
        elif kind == "context" and text == "(" and term_is_due:
            brackets.append(adding)
        elif kind == "context" and text == ")" and not term_is_due and len(brackets) > 1:
            brackets.pop()
        elif kind in ("name", "value", "python") and term_is_due:
            items.append((adding, _outcome(kind, text.translate(_SHOW))))
            term_is_due = False
        else:
            raise RobmeansError(
                f"Cannot read the outcomes at {text!r}. Join them with + or -, put arithmetic "
                "inside I(), as in I(a / b), and backticks around names with spaces or signs."
            )
    if term_is_due or len(brackets) > 1:
        raise RobmeansError(f"The left of the '~' is incomplete. Write a formula {_EXAMPLE}.")
    return items


def _outcome(kind: str, text: str) -> Factor | Selector:
    if kind == "value" and text == ".":
        return Selector(".")
    function = text.partition("(")[0]
    if kind != "python" or function not in SELECTORS:
        return Factor(text, kind == "python")
    try:
        patterns = ast.literal_eval(f"[{text[len(function) + 1 : -1]}]")
    except (ValueError, SyntaxError):
        patterns = []
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise RobmeansError(f"{function}() takes quoted text, as in {function}('x'); got {text}.")
    return Selector(function, tuple(patterns))
