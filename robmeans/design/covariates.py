"""Covariate terms become columns of a regression."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, require_memory
from robmeans.design.coding import Coded, code_levels, compact, crossed
from robmeans.design.columns import Columns, as_numbers, holds_numbers, is_numeral, require_finite
from robmeans.design.design import MOST_INDICATORS
from robmeans.design.expressions import column_name, evaluate
from robmeans.design.formula import Factor, Term, term_name

_COLLINEAR = 1e-9
_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor's values: codes if it is categorical, else columns × rows of numbers."""

    name: str
    values: np.ndarray
    coded: Coded | None = None
    filled: np.ndarray | None = None  # the rows in which a missing value was replaced
    excused: np.ndarray | None = None  # the rows in which a missing value only multiplies zeros
    n_references: int = 0  # how many of its first levels the caller chose to leave out

    @property
    def categorical(self) -> bool:
        return self.coded is not None

    @property
    def missing(self) -> np.ndarray:
        return self.values < 0 if self.categorical else np.isnan(self.values).any(axis=0)

    def led_by(self, names: Sequence[str]) -> "Variable":
        """Give the same categorical variable, with the levels of these names first."""
        assert self.coded is not None
        old = self.coded
        order = pd.Index(old.names).get_indexer(pd.Index([*names, *old.names]).unique())
        codes = np.append(np.argsort(order), -1)[old.codes]
        levels = tuple(old.names[at] for at in order), tuple(old.values[at] for at in order)
        return replace(self, values=codes, coded=Coded(old.variable, codes, *levels))


@dataclass(frozen=True, eq=False)
class Covariates:
    matrix: np.ndarray  # columns × rows
    categories: tuple[np.ndarray, ...]
    term_of_column: tuple[str, ...]
    collinear: tuple[str, ...]  # terms left out


def read_variable(factor: Factor, columns: Columns) -> Variable:
    values = evaluate(factor, columns)
    what = f"Covariate {factor.text!r}"
    if isinstance(values, pd.Series) and _is_categorical(values):
        coded = code_levels(values, column_name(factor, columns), columns)
        return Variable(factor.text, coded.codes, coded)
    parts = [as_numbers(part, what, columns) for _, part in pd.DataFrame(values).items()]
    for part in parts:
        require_finite(part, what, columns, np.arange(len(columns)))
    return Variable(factor.text, np.array(parts))


def covariate_columns(
    terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray, arm: np.ndarray
) -> Covariates:
    """Expand the terms on those rows, less the columns that earlier ones already span."""
    blocks = [_term_columns([variables[factor] for factor in term], rows) for term in terms]
    # A term that only repeats the group, such as `control` beside `treat`, gives way to it.
    peer = np.unique(arm, return_index=True)[1][arm]
    blocks = [0 * block if (block == block[:, peer]).all() else block for block in blocks]
    owners = [term_name(term) for term, block in zip(terms, blocks, strict=True) for _ in block]
    categories = categories_of(terms, variables, rows)
    return independent_covariates(np.concatenate(blocks), owners, categories)


def categories_of(
    terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The codes of the terms that are categorical throughout."""
    categorical = [term for term in terms if all(variables[factor].categorical for factor in term)]
    return tuple(crossed([variables[f].values[rows] for f in t], len(rows)) for t in categorical)


def independent_covariates(
    matrix: np.ndarray, owners: list[str], categories: tuple[np.ndarray, ...]
) -> Covariates:
    """`owners` names each column's term."""
    kept = _independent(matrix)
    left = tuple(itertools.compress(owners, kept))
    collinear = tuple(name for name in dict.fromkeys(owners) if name not in left)
    return Covariates(matrix[kept], categories, left, collinear)


def other_arms(
    covariates: Covariates, arm: np.ndarray, cluster: np.ndarray | None
) -> tuple[str, ...]:
    """The 0/1 covariates that are 1 in the reference group alone, too often for chance."""
    names, found = covariates.term_of_column, []
    for name, column in zip(names, covariates.matrix, strict=True):
        is_one = column == 1
        if names.count(name) > 1 or (column[~is_one] != 0).any() or arm[is_one].any():
            continue
        units = is_one.sum() if cluster is None else len(np.unique(cluster[is_one]))
        if np.mean(arm == 0) ** units < _CHANCE:
            found.append(name)
    return tuple(found)


def indicators(variable: Variable, rows: np.ndarray, times: int) -> np.ndarray:
    """Levels × rows, for the levels in those rows. They will multiply so many columns."""
    codes = compact(variable.values[rows])
    levels = int(codes.max()) + 1
    if levels > MOST_INDICATORS:
        raise RobmeansError(
            f"{variable.name!r} has {levels:,} levels, and at most {MOST_INDICATORS:,} are "
            "expanded to "
            "indicators. Absorb it: 'y ~ treat | stratum'."
        )
    require_memory(48 * times * levels * len(rows), variable.name)
    return codes == np.arange(levels)[:, None]


def _is_categorical(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if holds_numbers(values) or values.dtype.kind in "mM":
        return False
    # Numbers that were read as text must not turn into indicators unnoticed.
    present = values.dropna()
    return bool(sum(map(is_numeral, present)) <= len(present) / 2)


def _term_columns(variables: list[Variable], rows: np.ndarray) -> np.ndarray:
    product = np.ones((1, len(rows)))
    for variable in variables:
        values = (
            indicators(variable, rows, len(product)) if variable.coded else variable.values[:, rows]
        )
        product = (product[:, None] * values[None]).reshape(-1, len(rows))
    return product


def _independent(matrix: np.ndarray) -> np.ndarray:
    """Which columns are no linear function of earlier ones."""
    basis = np.empty_like(matrix)
    kept = np.zeros(len(matrix), dtype=bool)
    for i, column in enumerate(matrix):
        if np.ptp(column) == 0:
            continue
        rest = (column - np.median(column)) / np.ptp(column)
        rest -= rest.mean()
        # One wild row shared by two covariates must not make them look alike.
        size = np.linalg.norm(np.sort(np.abs(rest - np.median(rest)))[: -1 - len(rest) // 20])
        least = max(_COLLINEAR * float(size or np.linalg.norm(rest)), 1e-14)
        earlier = basis[: kept.sum()]
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest -= (earlier @ rest) @ earlier
        if np.linalg.norm(rest) > least:
            basis[len(earlier)], kept[i] = rest / np.linalg.norm(rest), True
    return kept
