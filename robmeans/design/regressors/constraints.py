"""The text of test= becomes weights on the coefficients."""

import ast
import contextlib
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from robmeans.core import Keyword, RobmeansError, as_tuple, listing
from robmeans.design.formulas import Factor, matching, selector_of
from robmeans.design.regressors.model_matrix import INTERCEPT, Coefficient, level_spellings
from robmeans.design.regressors.variable import Variable

_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")  # such as 2, .5 or 1e-3
_NOT_ARITHMETIC = re.compile(r"[^-+*/()=\s]")  # a character that is no operator or bracket

Mention = dict[Factor, str | None]  # a term's factors, with any levels that were named


@dataclass(frozen=True, eq=False)
class Constraint:
    """A linear hypothesis on a regression's coefficients β, namely weights · β = value."""

    name: str
    weights: np.ndarray  # by coefficient
    value: float = 0.0

    @classmethod
    def on_one(cls, coefficients: list[Coefficient], at: int) -> "Constraint":
        """Give the constraint that the coefficient in this position is zero."""
        return cls(coefficients[at].name, 1.0 * (np.arange(len(coefficients)) == at))


class TermFinder:
    """Finds the terms of a formula in a text, in any order of factors and however spaced."""

    def __init__(self, variables: dict[Factor, Variable]) -> None:
        self._levels = {f: level_spellings(v) for f, v in variables.items()}
        self._levels[INTERCEPT] = {}
        self._factors = sorted(self._levels, key=lambda factor: -len(factor.text))
        parts = [_factor_patterns(factor, self._levels[factor]) for factor in self._factors]
        self._part = re.compile(
            "|".join(f"({name})(?:{level})?(?![\\w.])" for name, level in parts)
        )
        self._term = re.compile(
            rf"(?<![\w.])(?:{self._part.pattern})(?:\s*:\s*(?:{self._part.pattern}))*"
        )

    def split(self, test: str | Sequence[str]) -> list[str]:
        """Split `test` into single tests, at list items and at commas outside brackets.

        A selector gives a text for each column that it picks.
        """
        texts = []
        for text in (each.strip() for each in as_tuple(test)):
            if Factor(text) in self._levels:
                texts.append(text)
            elif selector := selector_of(Factor(text, text.endswith(")") and "(" in text)):
                texts += matching(selector, [f.text for f in self._levels if not f.is_code])
            else:
                masked = self._term.sub(lambda match: "_" * len(match[0]), text)
                depth = np.cumsum([(letter == "(") - (letter == ")") for letter in masked])
                inner = (m.start() for m in re.finditer(",", masked) if depth[m.start()] <= 0)
                commas = [-1, *inner, len(text)]
                texts += [text[a + 1 : b].strip() for a, b in itertools.pairwise(commas)]
        return list(dict.fromkeys(texts))

    def read(self, text: str) -> tuple[str, list[Mention]]:
        """Replace a text's terms by _0, _1, …, giving (that expression, the terms in order)."""
        if Factor(text) in self._levels:
            return "_0", [{Factor(text): None}]
        mentions: list[Mention] = []

        def placeholder(term: re.Match[str]) -> str:
            """Record a matched term's factors and levels, and give the name that replaces it."""
            mention: Mention = {}
            for part in self._part.finditer(term[0]):
                groups = part.groups()
                at = next(i for i, name in enumerate(groups[::2]) if name)
                factor = self._factors[at]
                mention[factor] = self._levels[factor].get(groups[2 * at + 1])
            mentions.append(mention)
            return f"_{len(mentions) - 1}"

        return self._term.sub(placeholder, self._respelt(text)), mentions

    def _respelt(self, text: str) -> str:
        """Respell the text's transforms as the formula's parser does: I(x/1e3) is I(x / 1000.0)."""
        for call in reversed(list(re.finditer(r"(?<![\w.`])[\w.]+\(", text))):
            for end in (m.end() for m in re.finditer(r"\)", text) if m.start() >= call.end()):
                with contextlib.suppress(SyntaxError):
                    code = ast.unparse(ast.parse(text[call.start() : end], mode="eval"))
                    if Factor(code, is_code=True) in self._levels:
                        text = text[: call.start()] + code + text[end:]
                    break
        return text

    def factors_in(self, test: str | Sequence[str]) -> set[Factor]:
        """Collect the factors that any entry of `test` mentions."""
        return {f for text in self.split(test) for mention in self.read(text)[1] for f in mention}


def constraints_of(
    test: str | Sequence[str], finder: TermFinder, coefficients: list[Coefficient]
) -> list[Constraint]:
    """Turn the entries of `test` into linear hypotheses on these coefficients.

    A term that stands alone gives one for each of its levels. docs/coefficients.md, "Naming what to
    test", has the syntax.
    """
    found: dict[str, Constraint] = {}
    for text in finder.split(test):
        expression, mentions = finder.read(text)
        meant = [_coefficients_named(mention, coefficients) for mention in mentions]
        rest, count = re.subn(r"(?<![\w.])_\d+", "", expression)
        has_other_text = _NOT_ARITHMETIC.search(_NUMBER.sub("", rest))
        if has_other_text or not (0 < len(meant) == count and all(meant)):
            raise _refusal(text, "names something that is no coefficient", coefficients)
        selection = np.zeros((len(meant), len(coefficients)))
        if expression == "_0" and not all(mentions[0][f] for f in coefficients[meant[0][0]].levels):
            for at in meant[0]:
                found[coefficients[at].name] = Constraint.on_one(coefficients, at)
            continue
        if max(map(len, meant)) > 1:
            raise _refusal(text, "uses a term with several levels. Name one level", coefficients)
        selection[np.arange(len(meant)), [each[0] for each in meant]] = 1.0
        weights, value = _linear_combination(expression, len(meant), text)
        if not (weights @ selection).any():
            raise _refusal(text, "gives every coefficient a weight of zero", coefficients)
        found[text] = Constraint(text, weights @ selection, value)
    return list(found.values())


def _coefficients_named(mention: Mention, coefficients: list[Coefficient]) -> list[int]:
    """Give the positions of the coefficients with a mention's factors and any levels it names."""
    return [
        at
        for at, each in enumerate(coefficients)
        if set(each.term) == set(mention)
        and all(level in (None, each.levels.get(f)) for f, level in mention.items())
    ]


def _linear_combination(expression: str, count: int, text: str) -> tuple[np.ndarray, float]:
    """Read an expression in `count` names _0, _1, … as the (weights, value) of w · β = value.

    `text` is the caller's own spelling, for the error if the expression is not linear.
    """
    from formulaic.utils.constraints import LinearConstraints

    # formulaic reads neither 1e-3 nor "= -1", and takes a = b = c for a - b + c = 0.
    left, *right = _NUMBER.sub(
        lambda m: np.format_float_positional(float(m[0]), trim="0"), expression
    ).split("=")
    try:
        if len(right) > 1:
            raise ValueError("it has two equals signs")
        names = [f"_{at}" for at in range(count)]
        whole, alone = (
            LinearConstraints.from_spec(f"({left}) - ({other})", names)
            for other in (right[0] if right else "0", "0")
        )
        weights, value = whole.constraint_matrix[0], float(whole.constraint_values[0])
        # The estimate shown is of the left side, so a null must stand alone on the right.
        if alone.constraint_values[0] or (value and (weights != alone.constraint_matrix[0]).any()):
            raise ValueError("a constant stands among the coefficients")
        if not np.isfinite([*weights, value]).all():
            raise ValueError("its numbers are not finite")
    except Exception as error:  # formulaic raises several kinds of error.
        raise RobmeansError(
            Keyword("test", text),
            " is no linear combination. Add or subtract coefficients and multiply them by numbers, "
            "as in '(t1 + t2)/2 - t3' or 'x = 1'. A constant stands alone after '=', and an "
            "interaction is written a:b.",
        ) from error
    return weights.astype(float), value


def _refusal(text: str, fault: str, coefficients: list[Coefficient]) -> RobmeansError:
    """Build the error that says what `fault` a test's text has, and lists the coefficients."""
    names = listing([each.name for each in coefficients], 40)
    return RobmeansError(Keyword("test", text), f" {fault}. The coefficients are {names}.")


def _factor_patterns(factor: Factor, levels: Collection[str]) -> tuple[str, str]:
    """Build the regular expressions for (a factor's name, one of its `levels` in brackets).

    The second has one group, which captures the level.
    """
    name = re.escape(f"`{factor.text}`")
    if factor.is_code:
        words = re.findall(r"\w+|\S", factor.text)
        name += "|" + r"\s*".join("['\"]" if w in "'\"" else re.escape(w) for w in words)
    elif re.fullmatch(r"[^\W\d][\w.]*", factor.text):
        name += f"|{re.escape(factor.text)}"
    spellings = "|".join(map(re.escape, sorted(levels, key=len, reverse=True))) or "(?!)"
    return name, rf"\[(?:T\.)?({spellings})\]"
