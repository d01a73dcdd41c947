"""The terms of a formula become columns, coded and named as R and formulaic do.

formulaic's own builder cannot serve. Which level a term leaves out depends here on the absorbed
fixed effects and on `reference=`, which may name several, and levels are named by value labels.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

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
from robmeans.design.regressors.products import Factors, products_among
from robmeans.design.regressors.variable import Variable

INTERCEPT = Factor("Intercept")

# Only a column with less of its length left than this is dropped from the whole design. One that is
# nearly collinear is left to each regression, which judges it on its own rows and weights.
_EXACTLY_COLLINEAR = 1e-9
# This is the chance of taking a dummy that is unrelated to the groups for a further arm.
_FALSE_ALARM_RATE = 1e-3


@dataclass(frozen=True, eq=False)
class Coefficient:
    """One column of the model matrix, with the name of its coefficient and the term behind it."""

    name: str  # such as "arm[T.cash]:female"
    term: Term
    levels: dict[Factor, str]  # of its categorical factors, and of those with several columns
    values: np.ndarray  # by row
    references: dict[Factor, tuple[str, ...]] = field(default_factory=dict)  # the levels left out
    factors: Factors = field(default_factory=dict)  # the columns of which it is the product


class _FactorColumn(NamedTuple):
    """One column of a single factor, before it is multiplied by those of the term's others."""

    name: str  # such as "arm[T.cash]"
    level: str  # empty for a single column of numbers
    values: np.ndarray  # by row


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
        """Tell whether the product of these factors is a term, the intercept, or absorbed."""
        return rest in present or is_absorbed([variables[f] for f in rest], rows, effects)

    found = []
    for term in terms:
        parts: list[list[_FactorColumn]] = []
        references = {}
        for factor in term:
            variable = variables[factor]
            can_reduce = variable.categorical and not every_level
            reduced = can_reduce and in_model(frozenset(term) - {factor})
            every = _factor_columns(variable, rows, reduced, math.prod(map(len, parts)))
            n_left_out = (variable.n_references or 1) if reduced else 0
            parts.append(every[n_left_out:])
            if reduced:
                references[factor] = tuple(column.level for column in every[:n_left_out])
        for combination in itertools.product(*parts):
            names, levels, columns = zip(*combination, strict=True)
            chosen = {factor: level for factor, level in zip(term, levels, strict=True) if level}
            values = np.prod(columns, axis=0, dtype=float)
            factors = dict(zip(map(factor_name, term, levels), columns, strict=True))
            found.append(Coefficient(":".join(names), term, chosen, values, references, factors))
    return found


def factor_name(factor: Factor, level: str) -> str:
    """Name one column of a factor, alike in every term that has it. A number's `level` is empty."""
    return f"{factor.text}[{level}]"


def without_empty_cells(coefficients: list[Coefficient]) -> list[Coefficient]:
    """Leave out the levels of an interaction that are zero in every row, unless all of them are."""
    informed = {each.term for each in coefficients if each.values.any()}
    return [each for each in coefficients if each.term not in informed or each.values.any()]


def level_spellings(variable: Variable) -> dict[str, str]:
    """Map each way to write a level of a variable, by value or by label, to the level's name.

    The columns of a numeric variable that has several count as the levels "1", "2", ….
    """
    if coded := variable.coded:
        by_value = zip(map(name_of, coded.values), coded.names, strict=True)
        return dict(by_value) | {name: name for name in coded.names}
    numbers = range(1, len(variable.values) + 1) if len(variable.values) > 1 else ()
    return {str(number): str(number) for number in numbers}


def _factor_columns(
    variable: Variable, rows: np.ndarray, reduced: bool, n_multiplied: int
) -> list[_FactorColumn]:
    """Expand one variable on these rows to its numeric columns, or an indicator for every level.

    If the caller will leave a level out (`reduced`), names have "T." before the level.
    `n_multiplied` counts the columns by which these will be multiplied, for the check of memory.
    """
    if variable.coded:
        levels = variable.coded.among(rows).names
        columns = _indicators(variable, rows, n_multiplied)
    else:
        levels, columns = tuple(level_spellings(variable)) or ("",), variable.values[:, rows]
    prefix = "T." if reduced else ""
    names = [f"{variable.name}[{prefix}{level}]" if level else variable.name for level in levels]
    return [_FactorColumn(*each) for each in zip(names, levels, columns, strict=True)]


def _indicators(variable: Variable, rows: np.ndarray, n_multiplied: int) -> np.ndarray:
    """Build a categorical variable's indicators, as booleans of levels × rows.

    Only the levels in these rows count. `n_multiplied` counts the columns by which each will be
    multiplied, for the check of memory.
    """
    codes = compact(variable.values[rows])
    levels = int(codes.max()) + 1
    if levels > MOST_INDICATORS:
        raise RobmeansError(
            f"{variable.name!r} has {levels:,} levels, and at most {MOST_INDICATORS:,} are "
            "expanded to indicators. Absorb it: 'y ~ treat | stratum'."
        )
    require_memory(48 * n_multiplied * levels * len(rows), variable.name)
    return codes == np.arange(levels)[:, None]


def is_absorbed(variables: list[Variable], rows: np.ndarray, effects: Sequence[np.ndarray]) -> bool:
    """Tell whether the variables are all constant within the levels of some one fixed effect.

    So `treated` is within units. `effects` has each fixed effect's codes on these `rows`.
    """
    columns = [x for variable in variables for x in np.atleast_2d(variable.values)[:, rows]]
    return any(not any(varies_within(x, codes).any() for x in columns) for codes in effects)


def with_covariates_beside_groups(
    design: Design, terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> Design:
    """Expand these terms to columns, and make them the covariates of a comparison of groups.

    `rows` are the design's, among the variables'.
    """
    columns = coefficients_of(terms, variables, rows, effects=(), every_level=True)
    # A term that only repeats the group, such as `control` beside `treat`, gives way to it.
    first_of_arm = np.unique(design.arm, return_index=True)[1][design.arm]
    informative = {c.term for c in columns if (c.values != c.values[first_of_arm]).any()}
    columns = [c if c.term in informative else replace(c, values=0 * c.values) for c in columns]
    names = [term_name(each.term) for each in columns]
    design = with_covariates(design, [], columns, names, categories_of(terms, variables, rows))
    return replace(design, other_arms=_other_arms(design))


def categories_of(
    terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Give the codes on these rows of each term whose factors are all categorical."""
    categorical = [term for term in terms if all(variables[factor].categorical for factor in term)]
    return tuple(crossed([variables[f].values[rows] for f in t], len(rows)) for t in categorical)


def with_covariates(
    design: Design,
    leading: list[Coefficient],
    controls: list[Coefficient],
    names: list[str],
    categories: tuple[np.ndarray, ...],
) -> Design:
    """Make the `controls` the design's covariates, less the collinear ones, and note its products.

    `leading` has the columns of the tested terms and of the instruments. `names` has each control's
    term, and `categories` the codes of the categorical terms. A term that loses every column is
    noted as collinear.
    """
    matrix = np.array([each.values for each in controls]).reshape(-1, len(design.arm))
    is_kept = is_independent(matrix)
    factors = [each.factors for each in (*leading, *itertools.compress(controls, is_kept))]
    design = replace(design, products=products_among(factors, len(leading), design.arm))
    design = replace(design, leading_terms=tuple(term_name(each.term) for each in leading))
    terms = tuple(itertools.compress(names, is_kept))
    collinear = tuple(name for name in dict.fromkeys(names) if name not in terms)
    design = design.noting(covariates=tuple(dict.fromkeys(terms)), collinear=collinear)
    if not terms:
        return design
    return replace(
        design, covariates=matrix[is_kept], covariate_terms=terms, categorical_covariates=categories
    )


def is_independent(matrix: np.ndarray) -> np.ndarray:
    """Mark those of columns × rows that the intercept and the earlier columns do not span."""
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
    """Name the 0/1 covariates that are 1 in the reference group alone, too often for chance.

    They look like dummies for further arms. With p the reference's share of the rows, and m rows or
    clusters that have a 1, the chance is p^m.
    """
    if design.covariates is None:
        return ()
    names, arm, cluster, found = design.covariate_terms, design.arm, design.cluster, []
    for name, column in zip(names, design.covariates, strict=True):
        is_one = column == 1
        if names.count(name) > 1 or (column[~is_one] != 0).any() or arm[is_one].any():
            continue
        units = is_one.sum() if cluster is None else len(np.unique(cluster[is_one]))
        if np.mean(arm == 0) ** units < _FALSE_ALARM_RATE:
            found.append(name)
    return tuple(found)
