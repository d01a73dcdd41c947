"""The text of test= becomes weights on coefficients that are known only by name."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robmeans.core import Contrast, Factors
from robmeans.design import Coded, Coefficient, Factor, TermFinder, Variable, constraints_of

_FACTOR = re.compile(r"(?:\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|[^:])+")  # between colons
_LEVEL = re.compile(r"(.+?)\[(?:T\.)?([^\[\]]+|[\[(][^\[\]]+[\])])\]")  # arm[T.cash]
_CATEGORICAL = re.compile(r"^C\((\w+).*")
_FAR = 3  # A level is no event time if it lies so many times their range from zero.


class Tests(NamedTuple):
    """The hypotheses weights @ coefficients = values."""

    contrasts: tuple[Contrast, ...]
    weights: np.ndarray  # hypotheses × coefficients
    values: np.ndarray


def read_tests(test: Sequence[str], names: Sequence[str]) -> Tests:
    """Read `test` as `stepdown` does. pyfixest's ``arm::cash`` is the same as ``arm[cash]``."""
    spelt = list(map(_spelt, names))
    for old, new in sorted(zip(names, spelt, strict=True), key=lambda pair: -len(pair[0])):
        test = [text.replace(old, new) for text in test]
    coefficients, empty = [_coefficient(name) for name in spelt], np.empty((1, 0))
    variables = {}
    for factor in dict.fromkeys(factor for each in coefficients for factor in each.term):
        levels = tuple(each.levels[factor] for each in coefficients if factor in each.levels)
        variables[factor] = Variable(factor.text, empty, Coded(factor.text, empty, levels, levels))
    constraints, contrasts = constraints_of(test, TermFinder(variables), coefficients), []
    for each in constraints:
        parts = [
            (w, factors_of(x.name)) for w, x in zip(each.weights, coefficients, strict=True) if w
        ]
        contrasts.append(Contrast.of(each.name, parts, each.value))
    weights, values = zip(*((each.weights, each.value) for each in constraints), strict=True)
    return Tests(tuple(contrasts), np.array(weights), np.array(values))


def factors_of(name: str) -> Factors:
    """Give a coefficient's variables and levels, so that a table can label each."""
    plain = _coefficient(name.replace("[T.True]", ""))  # That is patsy's name for a dummy.
    levels = {f: re.sub(r"^(-?\d+)\.0$", r"\1", level) for f, level in plain.levels.items()}
    return tuple((_CATEGORICAL.sub(r"\1", f.text), levels.get(f, "")) for f in plain.term)


def levels_among(names: Sequence[str]) -> dict[str, set[str]]:
    """Collect by variable the levels that have one of these coefficients."""
    found: dict[str, set[str]] = {}
    for variable, level in (each for name in names for each in factors_of(_spelt(name))):
        found.setdefault(variable, set()).update([level] * bool(level))
    return found


def is_never_treated(name: str, estimated: Sequence[str]) -> bool:
    """Tell whether a coefficient's level is a code such as −1000, far from the `estimated` ones."""
    known = levels_among(estimated)
    for variable, level in factors_of(_spelt(name)):
        with contextlib.suppress(ValueError):
            times = [float(each) for each in known.get(variable, ())]
            if min(times) < 0 and abs(float(level)) > _FAR * np.ptp(times) > 0:
                return True
    return False


def _spelt(name: str) -> str:
    """Respell pyfixest's ``arm::cash`` as ``arm[cash]``."""
    return re.sub(r"::([^:]+)", r"[\1]", name)


def _coefficient(name: str) -> Coefficient:
    """Take a name such as ``C(arm)[T.cash]:age`` apart into its factors and their levels."""
    levels = {}
    for part in _FACTOR.findall(name):
        text, level = found.groups() if (found := _LEVEL.fullmatch(part)) else (part, "")
        levels[Factor(text, is_code=text.endswith(")"))] = level
    return Coefficient(name, tuple(levels), {f: x for f, x in levels.items() if x}, np.empty(0))
