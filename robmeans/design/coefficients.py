"""The coefficients of an ordinary regression, coded and named as R and formulaic do."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robmeans.core import Keyword, RobmeansError, name_of
from robmeans.design.coding import varies_within
from robmeans.design.covariates import Variable, indicators
from robmeans.design.formula import Factor, Formula, Term

INTERCEPT = Factor("Intercept")


@dataclass(frozen=True, eq=False)
class Coefficient:
    name: str
    term: Term
    levels: dict[Factor, str]  # of its categorical factors, and of those with several columns
    values: np.ndarray


def coefficients_of(
    terms: list[Term],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
) -> list[Coefficient]:
    """A categorical factor leaves out its first level if the rest of its term is in the model."""
    present = {frozenset(term) for term in [(), *terms]}

    def in_model(rest: frozenset[Factor]) -> bool:
        return rest in present or _absorbed([variables[f] for f in rest], rows, effects)

    found = []
    for term in terms:
        parts: list[list[tuple[str, str, np.ndarray]]] = []
        for factor in term:
            reduced = variables[factor].categorical and in_model(frozenset(term) - {factor})
            parts.append(_columns(variables[factor], rows, reduced, math.prod(map(len, parts))))
        for combination in itertools.product(*parts):
            names, levels, columns = zip(*combination, strict=True)
            chosen = {factor: level for factor, level in zip(term, levels, strict=True) if level}
            found.append(
                Coefficient(":".join(names), term, chosen, np.prod(columns, axis=0, dtype=float))
            )
    return found


def with_reference(
    formula: Formula, variables: dict[Factor, Variable], reference: Hashable, rows: np.ndarray
) -> dict[Factor, Variable]:
    """`reference` is the level that the formula's first categorical term leaves out."""
    for factor in itertools.chain(*formula.endogenous, *formula.covariates):
        if coded := variables[factor].coded:
            coded.among(rows).find(reference, "reference")
            moved = coded.with_first(coded.find(reference, "reference"))
            codes = np.where(coded.codes < 0, -1, moved.codes)
            return variables | {
                factor: replace(variables[factor], values=codes, coded=replace(moved, codes=codes))
            }
    raise RobmeansError(
        Keyword("reference", ...),
        " needs groups or a categorical term, and this formula has neither. Drop it, or put C() "
        "around a column of codes.",
    )


def level_spellings(variable: Variable) -> dict[str, str]:
    """Each way to write a level, with the one that names it."""
    if coded := variable.coded:
        by_value = zip(map(name_of, coded.values), coded.names, strict=True)
        return dict(by_value) | {name: name for name in coded.names}
    numbers = range(1, len(variable.values) + 1) if len(variable.values) > 1 else ()
    return {str(number): str(number) for number in numbers}


def _columns(
    variable: Variable, rows: np.ndarray, reduced: bool, times: int
) -> list[tuple[str, str, np.ndarray]]:
    """Each one's name, level and values."""
    if variable.coded:
        levels, columns = variable.coded.among(rows).names, indicators(variable, rows, times)
    else:
        levels, columns = tuple(level_spellings(variable)) or ("",), variable.values[:, rows]
    suffixes = [f"[{'T.' * reduced}{level}]" if level else "" for level in levels]
    found = [
        (variable.name + s, level, x) for s, level, x in zip(suffixes, levels, columns, strict=True)
    ]
    return found[reduced:]


def _absorbed(variables: list[Variable], rows: np.ndarray, effects: Sequence[np.ndarray]) -> bool:
    """Whether they are constant within one fixed effect, as `treated` is within units."""
    columns = [x for variable in variables for x in np.atleast_2d(variable.values)[:, rows]]
    return any(not any(varies_within(x, codes).any() for x in columns) for codes in effects)
