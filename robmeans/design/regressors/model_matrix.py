"""The terms of a formula become columns, coded and named as R and formulaic do.

formulaic's own builder cannot serve. Which level a term leaves out depends here on the absorbed
fixed effects and on `reference=`, which may name several, and levels are named by value labels.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from robmeans.core import (
    RobmeansError,
    independent_columns,
    name_of,
    ratio,
    require_memory,
    sum_of_squares,
)
from robmeans.design.data import compact, crossed, varies_within
from robmeans.design.design import MOST_INDICATORS, Design
from robmeans.design.formulas import Factor, Term, term_name
from robmeans.design.regressors.variable import Variable

INTERCEPT = Factor("Intercept")


# Only a column with less of its length left than this is dropped from the whole design. One that is
# nearly collinear is left to each regression, which judges it on its own rows and weights.
_EXACTLY_COLLINEAR = 1e-9
_CHANCE = 1e-3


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
    every_level: bool = False,
) -> list[Coefficient]:
    """Expand the terms to columns on these rows.

    A categorical factor leaves out its reference levels, by default the first, if the rest of its
    term is in the model, or in the absorbed `effects`. With `every_level` it leaves none out.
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
            can_reduce = variable.categorical and not every_level
            reduced = can_reduce and in_model(frozenset(term) - {factor})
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
        levels, columns = variable.coded.among(rows).names, _indicators(variable, rows, times)
    else:
        levels, columns = tuple(level_spellings(variable)) or ("",), variable.values[:, rows]
    suffixes = [f"[{'T.' * reduced}{level}]" if level else "" for level in levels]
    return [
        (variable.name + s, level, x) for s, level, x in zip(suffixes, levels, columns, strict=True)
    ]


def _indicators(variable: Variable, rows: np.ndarray, times: int) -> np.ndarray:
    """Levels × rows, for the levels in those rows. They will multiply so many columns."""
    codes = compact(variable.values[rows])
    levels = int(codes.max()) + 1
    if levels > MOST_INDICATORS:
        raise RobmeansError(
            f"{variable.name!r} has {levels:,} levels, and at most {MOST_INDICATORS:,} are "
            "expanded to indicators. Absorb it: 'y ~ treat | stratum'."
        )
    require_memory(48 * times * levels * len(rows), variable.name)
    return codes == np.arange(levels)[:, None]


def _absorbed(variables: list[Variable], rows: np.ndarray, effects: Sequence[np.ndarray]) -> bool:
    """Whether they are constant within one fixed effect, as `treated` is within units."""
    columns = [x for variable in variables for x in np.atleast_2d(variable.values)[:, rows]]
    return any(not any(varies_within(x, codes).any() for x in columns) for codes in effects)


def with_covariates_beside_groups(
    design: Design, terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> Design:
    columns = coefficients_of(terms, variables, rows, effects=(), every_level=True)
    # A term that only repeats the group, such as `control` beside `treat`, gives way to it.
    first_of_arm = np.unique(design.arm, return_index=True)[1][design.arm]
    informative = {c.term for c in columns if (c.values != c.values[first_of_arm]).any()}
    matrix = np.array([each.values * (each.term in informative) for each in columns])
    names = [term_name(each.term) for each in columns]
    design = with_covariates(design, matrix, names, categories_of(terms, variables, rows))
    return replace(design, other_arms=_other_arms(design))


def categories_of(
    terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> tuple[np.ndarray, ...]:
    categorical = [term for term in terms if all(variables[factor].categorical for factor in term)]
    return tuple(crossed([variables[f].values[rows] for f in t], len(rows)) for t in categorical)


def with_covariates(
    design: Design, matrix: np.ndarray, names: list[str], categories: tuple[np.ndarray, ...]
) -> Design:
    is_kept = _is_independent(matrix)
    terms = tuple(itertools.compress(names, is_kept))
    collinear = tuple(name for name in dict.fromkeys(names) if name not in terms)
    design = design.noting(covariates=tuple(dict.fromkeys(terms)), collinear=collinear)
    if not terms:
        return design
    return replace(
        design, covariates=matrix[is_kept], covariate_terms=terms, categorical_covariates=categories
    )


def _is_independent(matrix: np.ndarray) -> np.ndarray:
    centred = matrix - np.median(matrix, axis=1, keepdims=True)
    size = np.array([np.median(np.abs(x[x != 0])) if x.any() else 0.0 for x in centred])
    columns = np.vstack([np.ones(matrix.shape[1]), ratio(centred, size[:, None])])
    # One wild row that two covariates share would make them look alike. Scaling a row changes no
    # linear dependence, so each is scaled to a largest entry of one.
    columns /= np.abs(columns).max(axis=0)
    columns = ratio(columns, np.sqrt(sum_of_squares(columns))[:, None])
    (transform,), (dropped,) = independent_columns(columns[None])
    basis, rest = transform @ columns, columns[dropped]
    for _ in range(2):  # The second pass removes the rounding error of the first.
        rest -= (rest @ basis.T) @ basis
    dropped[dropped] = np.linalg.norm(rest, axis=1) <= _EXACTLY_COLLINEAR
    return ~dropped[1:]


def _other_arms(design: Design) -> tuple[str, ...]:
    if design.covariates is None:
        return ()
    names, arm, cluster, found = design.covariate_terms, design.arm, design.cluster, []
    for name, column in zip(names, design.covariates, strict=True):
        is_one = column == 1
        if names.count(name) > 1 or (column[~is_one] != 0).any() or arm[is_one].any():
            continue
        units = is_one.sum() if cluster is None else len(np.unique(cluster[is_one]))
        if np.mean(arm == 0) ** units < _CHANCE:
            found.append(name)
    return tuple(found)
