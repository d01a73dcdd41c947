"""The coefficients of an ordinary regression, coded and named as R and formulaic do."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from robmeans.core import name_of
from robmeans.design.coding import varies_within
from robmeans.design.covariates import Variable, indicators
from robmeans.design.formula import Factor, Term

INTERCEPT = Factor("Intercept")


@dataclass(frozen=True, eq=False)
class Coefficient:
    name: str
    term: Term
    levels: dict[Factor, str]  # of its categorical factors, and of those with several columns
    values: np.ndarray
    references: dict[Factor, tuple[str, ...]] = field(default_factory=dict)  # the levels left out


def coefficients_of(
    terms: list[Term],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
) -> list[Coefficient]:
    """Expand the terms to columns on these rows.

    A categorical factor leaves out its reference levels, by default the first, if the rest of its
    term is in the model.
    """
    present = {frozenset(term) for term in [(), *terms]}

    def in_model(rest: frozenset[Factor]) -> bool:
        return rest in present or _absorbed([variables[f] for f in rest], rows, effects)

    found = []
    for term in terms:
        parts: list[list[tuple[str, str, np.ndarray]]] = []
        references = {}
        for factor in term:
            variable = variables[factor]
            reduced = variable.categorical and in_model(frozenset(term) - {factor})
            every = _columns(variable, rows, reduced, math.prod(map(len, parts)))
            n_left_out = (variable.n_references or 1) if reduced else 0
            parts.append(every[n_left_out:])
            if reduced:
                references[factor] = tuple(level for _, level, _ in every[:n_left_out])
        for combination in itertools.product(*parts):
            names, levels, columns = zip(*combination, strict=True)
            chosen = {factor: level for factor, level in zip(term, levels, strict=True) if level}
            values = np.prod(columns, axis=0, dtype=float)
            found.append(Coefficient(":".join(names), term, chosen, values, references))
    return found


def without_empty_cells(coefficients: list[Coefficient]) -> list[Coefficient]:
    """Leave out the levels of an interaction that are zero in every row, unless all of them are."""
    informed = {each.term for each in coefficients if each.values.any()}
    return [each for each in coefficients if each.term not in informed or each.values.any()]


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
    return [
        (variable.name + s, level, x) for s, level, x in zip(suffixes, levels, columns, strict=True)
    ]


def _absorbed(variables: list[Variable], rows: np.ndarray, effects: Sequence[np.ndarray]) -> bool:
    """Whether they are constant within one fixed effect, as `treated` is within units."""
    columns = [x for variable in variables for x in np.atleast_2d(variable.values)[:, rows]]
    return any(not any(varies_within(x, codes).any() for x in columns) for codes in effects)
