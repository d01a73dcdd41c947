"""Covariate terms become columns of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, require_memory
from robmeans.design.coding import code_levels, compact, crossed
from robmeans.design.columns import Columns, as_numbers, holds_numbers, is_numeral, require_finite
from robmeans.design.expressions import evaluate
from robmeans.design.formula import Factor, Term, term_name

MOST_INDICATORS = 1000
_COLLINEAR = 1e-9
_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor's values: codes if it is categorical, else columns × rows of numbers."""

    name: str
    values: np.ndarray
    categorical: bool

    @property
    def missing(self) -> np.ndarray:
        return self.values < 0 if self.categorical else np.isnan(self.values).any(axis=0)


@dataclass(frozen=True, eq=False)
class Covariates:
    matrix: np.ndarray  # columns × rows
    categories: tuple[np.ndarray, ...]  # the codes of the terms that are categorical throughout
    term_of_column: tuple[str, ...]
    collinear: tuple[str, ...]  # terms left out


def read_variable(factor: Factor, columns: Columns) -> Variable:
    values = evaluate(factor, columns)
    what = f"Covariate {factor.text!r}"
    if isinstance(values, pd.Series) and _is_categorical(values):
        return Variable(factor.text, code_levels(values, factor.text, columns).codes, True)
    parts = [as_numbers(part, what, columns) for _, part in pd.DataFrame(values).items()]
    for part in parts:
        require_finite(part, what, columns, np.arange(len(columns)))
    return Variable(factor.text, np.array(parts), False)


def covariate_columns(
    terms: list[Term], variables: dict[Factor, Variable], rows: np.ndarray, arm: np.ndarray
) -> Covariates:
    """Expand the terms on those rows, less the columns that earlier ones already span."""
    blocks = [_term_columns([variables[factor] for factor in term], rows) for term in terms]
    # A term that only repeats the group, such as `control` beside `treat`, gives way to it.
    peer = np.unique(arm, return_index=True)[1][arm]
    blocks = [0 * block if (block == block[:, peer]).all() else block for block in blocks]
    owners = np.repeat(np.arange(len(terms)), [len(block) for block in blocks])
    matrix = np.concatenate(blocks)
    kept = _independent(matrix)
    matrix, owners = matrix[kept], owners[kept]
    categorical = [term for term in terms if all(variables[factor].categorical for factor in term)]
    return Covariates(
        matrix=matrix,
        categories=tuple(
            crossed([variables[factor].values[rows] for factor in term], len(rows))
            for term in categorical
        ),
        term_of_column=tuple(term_name(terms[owner]) for owner in owners),
        collinear=tuple(term_name(term) for i, term in enumerate(terms) if i not in owners),
    )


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


def require_few_levels(name: str, levels: int, cure: str) -> None:
    if levels > MOST_INDICATORS:
        raise RobmeansError(
            f"{name!r} has {levels:,} levels, and at most {MOST_INDICATORS:,} are expanded to "
            f"indicators. {cure}"
        )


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
        values = variable.values[..., rows]
        if variable.categorical:
            codes = compact(values)
            require_few_levels(variable.name, codes.max() + 1, "Absorb it: 'y ~ treat | stratum'.")
            require_memory(48 * len(product) * (codes.max() + 1) * len(rows), variable.name)
            values = codes == np.arange(codes.max() + 1)[:, None]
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
