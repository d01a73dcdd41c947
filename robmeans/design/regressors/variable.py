"""One factor of a formula as numbers or codes, and those of its gaps that do not cost the row.

A product with zero is zero, even if its other factor is missing or holds a made-up code: in
`treated:C(since)`, firms that are never treated need no time since treatment. And with
missing_covariates="indicator", a row stays with a constant and a dummy.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robmeans.core import has_three_values
from robmeans.design.data import (
    Coded,
    Columns,
    as_numbers,
    code_levels,
    holds_numbers,
    is_numeral,
    require_finite,
)
from robmeans.design.formulas import Factor, Formula, Term, column_name, evaluate


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor's values: codes if it is categorical, else columns × rows of numbers."""

    name: str
    values: np.ndarray  # codes by row with −1 where missing, or columns × rows with NaN
    coded: Coded | None = None  # the levels, if it is categorical
    filled: np.ndarray | None = None  # by row: whether a missing value was replaced
    excused: np.ndarray | None = None  # by row: whether a missing value only multiplies zeros
    n_references: int = 0  # how many of its first levels the caller chose to leave out

    @property
    def categorical(self) -> bool:
        return self.coded is not None

    @property
    def missing(self) -> np.ndarray:
        """A mask of the rows in which the variable, or any of its columns, is missing."""
        return self.values < 0 if self.categorical else np.isnan(self.values).any(axis=0)

    def with_first(self, names: Sequence[str]) -> "Variable":
        """Give the same categorical variable, with the levels of these names first."""
        assert self.coded is not None
        coded = self.coded.with_first(pd.Index(self.coded.names).get_indexer(pd.Index(names)))
        return replace(self, values=coded.codes, coded=coded)


def read_variable(factor: Factor, columns: Columns) -> Variable:
    """Evaluate a factor on every row, as codes if it is categorical and else as finite numbers."""
    values = evaluate(factor, columns)
    what = f"Covariate {factor.text!r}"
    if isinstance(values, pd.Series) and _is_categorical(values):
        coded = code_levels(values, column_name(factor, columns), columns)
        return Variable(factor.text, coded.codes, coded)
    parts = [as_numbers(part, what, columns) for _, part in pd.DataFrame(values).items()]
    for part in parts:
        require_finite(part, what, columns, np.arange(len(columns)))
    return Variable(factor.text, np.array(parts))


def _is_categorical(values: pd.Series) -> bool:
    """Tell whether a column is to become indicators: it is categorical, or mostly text labels."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if holds_numbers(values) or values.dtype.kind in "mM":
        return False
    # Numbers that were read as text must not turn into indicators unnoticed.
    present = values.dropna()
    return bool(sum(map(is_numeral, present)) <= len(present) / 2)


def discrete_levels(variable: Variable, rows: np.ndarray) -> Coded | None:
    """Code a variable on these rows if it is categorical or two-valued there, else give None."""
    if variable.coded:
        return variable.coded.among(rows)
    values = variable.values[0, rows]
    low, high = float(values.min()), float(values.max())
    if len(variable.values) > 1 or low == high or has_three_values(values):
        return None
    return Coded(variable.name, 1 * (values == high), (f"{low:g}", f"{high:g}"), (low, high))


def with_zero_products(
    terms: list[Term], variables: dict[Factor, Variable]
) -> dict[Factor, Variable]:
    """Fill each variable's gaps in the rows where all of its terms are zero anyway."""
    is_zero = {
        factor: (each.values == 0).all(axis=0)
        for factor, each in variables.items()
        if not each.categorical
    }
    found = dict(variables)
    for factor, variable in variables.items():
        unneeded = np.ones(variable.values.shape[-1], dtype=bool)
        for term in (term for term in terms if factor in term):
            unneeded &= np.any([is_zero[f] for f in term if f != factor and f in is_zero], axis=0)
        if unneeded.any():
            found[factor] = _with_unneeded_filled(variable, unneeded)
    return found


def _with_unneeded_filled(variable: Variable, unneeded: np.ndarray) -> Variable:
    """Fill a variable's gaps in the rows marked `unneeded`, and record them as `excused`.

    Numbers get their lowest value. A categorical variable gets the level "(none)", and the levels
    of the needed rows come first.
    """
    gaps = variable.missing & unneeded
    coded = variable.coded
    if coded is None:
        # Any number would do. One of the variable's own leaves a dummy with its two values.
        lowest = np.nan_to_num(np.fmin.reduce(variable.values, axis=1, keepdims=True))
        return replace(variable, values=np.where(gaps, lowest, variable.values), excused=gaps)
    # The gaps become a level, so that those rows have a cell in which to be winsorized.
    coded = coded.with_new_level("(none)", gaps)
    # A level that only multiplies zeros, such as −1000, must not be the one that is left out.
    needed = [coded.names[code] for code in np.unique(coded.codes[~unneeded]) if code >= 0]
    return replace(variable, values=coded.codes, coded=coded, excused=gaps).with_first(needed)


def median_filled(values: np.ndarray) -> np.ndarray:
    """Replace each NaN of a vector with the median of the rest, or with 0 if all are NaN.

    Beside a dummy for the gaps, any constant gives the same estimates. The median cannot look like
    an extreme value.
    """
    gaps = np.isnan(values)
    return np.where(gaps, 0.0 if gaps.all() else np.median(values[~gaps]), values)


def with_missing_indicated(
    formula: Formula, variables: dict[Factor, Variable], of_interest: set[Factor]
) -> tuple[Formula, dict[Factor, Variable]]:
    """Fill the covariates' gaps and add indicators of them, giving the new (formula, variables).

    Numbers get their median and a dummy, and a categorical variable the level "(missing)". What
    shares a term with a factor `of_interest` is no mere covariate, and keeps its gaps.
    """
    spared = {f for term in formula.regressors if of_interest.intersection(term) for f in term}
    variables, dummies = dict(variables), {}
    for factor, variable in list(variables.items()):
        gaps = variable.missing
        if factor in spared or not gaps.any():
            continue
        if variable.coded:
            coded = variable.coded.with_new_level("(missing)", gaps)
            variables[factor] = Variable(variable.name, coded.codes, coded, filled=gaps)
            continue
        values = np.array([median_filled(x) for x in np.where(gaps, np.nan, variable.values)])
        dummy = dummies[factor] = Factor(f"missing({factor.text})", is_code=True)
        variables[factor] = Variable(variable.name, values, filled=gaps)
        variables[dummy] = Variable(dummy.text, 1.0 * gaps[None])
    # An interaction needs its own dummy, or the constant would matter.
    terms = [
        each
        for term in formula.covariates
        for each in itertools.product(*([f, dummies[f]] if f in dummies else [f] for f in term))
    ]
    return replace(formula, covariates=terms), variables
