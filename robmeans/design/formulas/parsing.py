"""A formula's text becomes terms. Nothing is evaluated here."""

import ast
import itertools
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from robmeans.core import Keyword, RobmeansError, backticked, incompatible, limits, message_of
from robmeans.design.habits import translation

SELECTORS = ("starts_with", "ends_with", "matches")
# Group 1 is a string with its quotes, and group 2 a name without its backticks.
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
# formulaic counts brackets even inside quotes, so there they travel as look-alikes.
_HIDE, _SHOW = str.maketrans("()[]{}", "⦅⦆⟦⟧⦃⦄"), str.maketrans("⦅⦆⟦⟧⦃⦄", "()[]{}")
_EXAMPLE = "such as 'y1 + y2 ~ treat', or 'y1 + y2 ~ 1' for one sample"
_WITH_INSTRUMENT = "'y ~ age | site | takeup ~ offer'"


@dataclass(frozen=True)
class Factor:
    """A column's name or, if `is_code`, a Python expression."""

    text: str
    is_code: bool = False


@dataclass(frozen=True)
class Selector:
    """A choice of columns by name, such as starts_with("x"), or the dot for all numeric ones."""

    kind: str  # one of SELECTORS, or "."
    patterns: tuple[str, ...] = ()  # its arguments, any of which may match

    @property
    def text(self) -> str:
        """The selector as a formula spells it."""
        return "." if self.kind == "." else f"{self.kind}({', '.join(map(repr, self.patterns))})"


Term = tuple[Factor, ...]  # the factors of an interaction


@dataclass(frozen=True)
class Staggered:
    """The term ``sunab(cohort, period, att=False, bin=None)``."""

    text: str
    cohort: Factor
    period: Factor
    att: bool
    bin: tuple[float, float]  # Event times from these outwards are averaged.


@dataclass(frozen=True)
class Formula:
    """The parts of ``outcomes ~ group + covariates | fixed effects | endogenous ~ instruments``."""

    outcomes: list[tuple[bool, Factor | Selector]]  # (True to add or False to remove, the item)
    group: Factor | None
    covariates: list[Term]  # without a group, every exogenous term
    fixed_effects: list[Term]
    endogenous: list[Term]
    instruments: list[Term]
    staggered: Staggered | None = None

    @property
    def regressors(self) -> list[Term]:
        """The terms that become columns: covariates, endogenous terms and instruments."""
        return [*self.covariates, *self.endogenous, *self.instruments]

    @property
    def reduced_form(self) -> "Formula":
        """The formula with the instruments in place of the endogenous terms."""
        terms = [*self.covariates, *self.instruments]
        return Formula(self.outcomes, self.group, terms, self.fixed_effects, [], [])

    @property
    def right_side(self) -> list[Factor]:
        """Every factor on the right, with any group first. A factor may occur more than once."""
        terms = [*self.regressors, *self.fixed_effects]
        terms += [(self.staggered.cohort, self.staggered.period)] if self.staggered else []
        return [*([self.group] if self.group else []), *(f for term in terms for f in term)]


class _Parts(NamedTuple):
    """The text of a formula, split at its ~ and | signs."""

    left: str
    right: str
    effects: str | None
    first_stage: list[str]  # the endogenous terms and the instruments, or nothing


@dataclass
class _TermCount:
    """A running count of the terms that one bracket of a formula multiplies out to."""

    summed: int = 0  # terms before the last +
    crossed: int = 0  # terms of the current product, before its last *
    interacted: int = 1  # terms since then, which are joined by :

    @property
    def product(self) -> int:
        """The terms of the current product, up to the limit plus one: a*b has a + b + ab."""
        return min((self.crossed + 1) * (self.interacted + 1) - 1, limits.MOST_TERMS + 1)


def parse_formula(text: str, tests_coefficients: bool = False) -> Formula:
    """Split ``outcomes ~ terms | fixed effects | endogenous ~ instruments``.

    The first term is the group, unless coefficients are tested, as with instruments they are.
    """
    # formulaic is imported on first use: it costs a tenth of importing pandas and SciPy.
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise RobmeansError(
            f"The first argument must be a formula {_EXAMPLE}; got a {type(text).__name__}."
        )
    try:
        masked = QUOTED.sub(lambda match: match[0].translate(_HIDE), text)
        left, right, effects, first_stage = _split_formula(masked)
        terms = _regressors(right)
        endogenous, instruments = map(_regressors, first_stage) if first_stage else ([], [])
        # fixest joins two fixed effects with ^, which formulaic spells with a colon.
        fixed = [] if effects is None else _terms(_joined_by_colons(effects))
        outcomes = _outcomes(_tokens(left))
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (FormulaicError, SyntaxError, RobmeansError) as error:
        if advice := translation(text):
            cause = (
                message_of(error)
                if isinstance(error, RobmeansError)
                else "Cannot read the formula."
            )
            raise RobmeansError(cause, " ", advice) from None
        if isinstance(error, RobmeansError):
            raise
        reason = _restored(str(error).split("\n")[0])
        raise RobmeansError(
            f"Cannot read the formula: {reason} Put backticks around names with spaces or signs, "
            "and arithmetic inside I()."
        ) from None
    if first_stage and not (endogenous and instruments):
        raise RobmeansError(f"Name an endogenous term and an instrument, as in {_WITH_INSTRUMENT}.")
    if staggered := [x for x in (*terms, *fixed, *endogenous, *instruments) if _has_sunab(x)]:
        if first_stage or staggered[1:] or staggered[0][1:] or staggered[0] not in terms:
            raise RobmeansError(
                "sunab() must be one term by itself before the '|', with no instruments. For "
                "effects by subgroup, use ",
                Keyword("by", ...),
                ".",
            )
        terms.remove(staggered[0])
        return Formula(outcomes, None, terms, fixed, [], [], _staggered(staggered[0][0].text))
    if tests_coefficients or first_stage or not terms:
        return Formula(outcomes, None, terms, fixed, endogenous, instruments)
    if len(terms[0]) > 1 or selector_of(terms[0][0]):
        raise RobmeansError(
            f"The first term on the right is the group, and {term_name(terms[0])!r} is "
            f"{'an interaction' if len(terms[0]) > 1 else 'a selector'}. To test its coefficient, "
            "pass ",
            Keyword("test", term_name(terms[0])),
            ".",
        )
    return Formula(outcomes, terms[0][0], terms[1:], fixed, [], [])


def _has_sunab(term: Term) -> bool:
    return any(factor.is_code and factor.text.startswith("sunab(") for factor in term)


def _staggered(text: str) -> Staggered:
    """Read the arguments of a call of sunab()."""
    # Names in backticks are hidden from Python's parser, as in `_terms`.
    code = QUOTED.sub(lambda match: match[1] or f"_hex_{match[2].encode().hex()}_", text)
    try:
        call: Any = ast.parse(code, mode="eval").body
        named = {each.arg: each.value for each in call.keywords}
        by_name = [named.pop(x) for x in ("cohort", "period") if x in named]
        cohort, period = call.args + by_name
        options = {name: ast.literal_eval(value) for name, value in named.items()}
        att, ends = options.pop("att", False), options.pop("bin", None)
        low, high = (-ends, ends) if type(ends) is int else ends or (None, None)
        is_valid = {type(low), type(high)} <= {int, type(None)} and type(att) is bool
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if options or not (is_valid and low < 0 <= high):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise RobmeansError(
            f"Cannot read {text}. Write sunab(cohort, period). Add att=True for one average, or "
            "bin=(-5, 10) to average the event times from −5 back and from 10 on."
        ) from None
    if att and ends is not None:
        raise incompatible("att=True", "bin=", "one average has no event times to bin")
    spelt = ((ast.unparse(x), not isinstance(x, ast.Name | ast.Constant)) for x in (cohort, period))
    first, second = (Factor(_restored(x if y else x.strip("'"), y), y) for x, y in spelt)
    return Staggered(text, first, second, att, (low, high))


def too_deep() -> RobmeansError:
    """Build the error for an expression that chains too many operations."""
    return RobmeansError(
        f"The formula chains more than {limits.MOST_OPERATIONS} operations, which is the limit. "
        "Compute a long sum as a column first."
    )


def selector_of(factor: Factor) -> Selector | None:
    """Read a factor as a selector, such as starts_with("x"), or give None if it is not one."""
    found = _factor_or_selector("python", factor.text) if factor.is_code else None
    return found if isinstance(found, Selector) else None


def term_name(term: Term) -> str:
    """Spell a term as a formula does, such as "treated:post"."""
    return ":".join(factor.text for factor in term)


def _tokens(text: str) -> list[Any]:
    """Split a formula's text into formulaic's tokens."""
    from formulaic.parser.algos.tokenize import tokenize

    return list(tokenize(text))


def _split_formula(text: str) -> _Parts:
    """Split a formula at its ~ and | signs, and refuse an order of them that has no meaning."""
    cuts = _operator_positions("~|", text)
    signs = "".join(text[at] for at in cuts)
    if signs not in ("~", "~|", "~|~", "~||~"):
        raise RobmeansError(
            f"A formula needs one '~', {_EXAMPLE}, and at most one '|', after it; or with "
            f"instruments the form {_WITH_INSTRUMENT}. Put backticks around a name that contains "
            "these signs."
        )
    left, right, *rest = (text[a + 1 : b] for a, b in itertools.pairwise([-1, *cuts, len(text)]))
    effects = rest.pop(0) if signs in ("~|", "~||~") else None
    return _Parts(left, right, effects, rest)


def _regressors(text: str) -> list[Term]:
    """Parse a sum of regressors into terms, refusing ^, **, / and - outside a transform."""
    _refuse_arithmetic(_tokens(text), r"[\^/]|\*\*")
    terms = _terms(text)
    _refuse_arithmetic(_tokens(text), "-")
    return terms


def _operator_positions(signs: str, text: str) -> list[int]:
    """Give the sorted positions in the text at which one of these characters is an operator."""
    operators = [token for token in _tokens(text) if token.kind.value == "operator"]
    spans = [range(token.source_start, token.source_end + 1) for token in operators]
    return sorted(at for at in itertools.chain(*spans) if text[at] in signs)


def _refuse_arithmetic(tokens: list[Any], signs: str) -> None:
    """Refuse any operator among the tokens that matches the regular expression `signs`.

    In formula algebra age^2 is just age, so the square would be lost without a word.
    """
    for token in tokens:
        if token.kind.value == "operator" and re.search(signs, token.token):
            raise RobmeansError(
                f"{token.token!r} on the right of a formula is no arithmetic. Write "
                "I(age**2), I(a / b) or I(a - b), or a*b for two terms and their interaction."
            )


def _joined_by_colons(text: str) -> str:
    """Replace each operator ^, with which fixest joins two fixed effects, by a colon."""
    carets = set(_operator_positions("^", text))
    return "".join(":" if i in carets else letter for i, letter in enumerate(text))


def _require_few_terms(tokens: list[Any]) -> None:
    """Refuse a formula of too many terms, before formulaic takes hours to multiply them out."""
    brackets, most = [_TermCount()], limits.MOST_TERMS  # Each open bracket has a count.
    for token in tokens:
        count, kind, text = brackets[-1], token.kind.value, token.token
        if kind == "context" and text in "([":
            brackets.append(_TermCount())
        elif kind == "context" and len(brackets) > 1:
            brackets.pop()
            brackets[-1].interacted *= count.summed + count.product
        elif kind == "operator" and text == "*":
            brackets[-1] = _TermCount(count.summed, crossed=count.product)
        elif kind == "operator" and text != ":":
            brackets[-1] = _TermCount(count.summed + count.product)
        if len(brackets) > limits.MOST_NESTING:
            raise RobmeansError(
                f"Brackets are nested past the limit of {limits.MOST_NESTING}. Drop some."
            )
    if sum(count.summed + count.product for count in brackets) > most:
        raise RobmeansError(
            f"The formula multiplies out to over {most:,} terms, which is the limit. a*b*c has "
            "every interaction of its parts: name those that you need, as in a + b + c + a:b."
        )


def _terms(text: str) -> list[Term]:
    """Multiply out one part of a formula's right side into its terms, without the intercept."""
    import formulaic

    if not text.strip():
        raise RobmeansError(f"Nothing follows the '~' or '|'. Write a formula {_EXAMPLE}.")
    _require_few_terms(_tokens(text))
    # formulaic loses names such as `class` and `µg` inside a call, so it sees their bytes in hex.
    encoded = QUOTED.sub(lambda match: match[1] or f"`_hex_{match[2].encode().hex()}_`", text)
    terms: Any = formulaic.Formula(encoded, _ordering="none")
    if not any(term.degree == 0 for term in terms):
        raise RobmeansError(
            "The intercept cannot be removed with 0 or -1. Write '~ 1' for one sample, "
            "or '~ treat' to compare groups."
        )
    if any(f.eval_method.value == "literal" for term in terms if term.degree for f in term.factors):
        raise RobmeansError(f"{text.strip()!r} multiplies by a number. Put arithmetic inside I().")
    return [tuple(map(_factor, term.factors)) for term in terms if term.degree]


def _factor(parsed: Any) -> Factor:
    """Convert one of formulaic's factors to a `Factor`, with its names decoded."""
    is_code = parsed.eval_method.value == "python"
    return Factor(_restored(parsed.expr, is_code), is_code)


def _restored(text: str, is_code: bool = False) -> str:
    """Decode the names in hex and the look-alike brackets that hid a text's parts from formulaic.

    If the text `is_code`, names get backticks where Python needs them.
    """

    def spelt(match: re.Match[str]) -> str:
        """Decode one name from hex, with backticks if code needs them."""
        name = bytes.fromhex(match[1]).decode()
        return backticked(name) if is_code else name

    return re.sub(r"`?_hex_((?:[0-9a-f]{2})*)_`?", spelt, text).translate(_SHOW)


def _outcomes(tokens: list[Any]) -> list[tuple[bool, Factor | Selector]]:
    """Parse a formula's left side into pairs of (True to add or False to remove, the item).

    It is walked in one loop, because formulaic's own parser recurses once for each term.
    """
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
            items.append((adding, _factor_or_selector(kind, text.translate(_SHOW))))
            term_is_due = False
        else:
            raise RobmeansError(
                f"Cannot read the outcomes at {text!r}. Join them with + or -, put arithmetic "
                "inside I(), as in I(a / b), and backticks around names with spaces or signs."
            )
    if term_is_due or len(brackets) > 1:
        raise RobmeansError(f"The left of the '~' is incomplete. Write a formula {_EXAMPLE}.")
    return items


def _factor_or_selector(kind: str, text: str) -> Factor | Selector:
    """Read a token's text as a selector or else a factor. `kind` is formulaic's kind of token."""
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
