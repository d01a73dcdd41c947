"""The cells of a design: the sets of rows that are each winsorized at their own quantiles.

Cells are the arms, or the combinations of the discrete variables in the tested terms, such as
treated × post. docs/regression.md, "Cells", has the rules.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import Partition
from robmeans.design.data import Coded, compact, varies_within
from robmeans.design.design import Design
from robmeans.design.formulas import Factor, Formula, Term
from robmeans.design.regressors import Variable

# A few strata can be left without a treated row by chance. Rows in which a variable is constant
# form cells of their own only if they are at least so many, and this share of all rows.
_FEWEST_CONSTANT, _LEAST_CONSTANT_SHARE = 20, 0.05


@dataclass(frozen=True, eq=False)
class Cells:
    """A division of rows into cells, each of which is winsorized at its own quantiles."""

    codes: np.ndarray  # by row: its cell, from 0
    arm: np.ndarray  # by cell: the arm that its rows are in
    # These variables tell cells apart, beside the arm. Their codes are by cell, and their levels
    # have names such as "female = 1".
    traits: tuple[Coded, ...]

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def partition(self) -> Partition:
        """The rows grouped by cell, for sums and other statistics within cells."""
        return Partition(self.codes)


def cells_of(design: Design, rows: np.ndarray) -> Cells:
    """Divide these rows of a design into cells, numbered in the order of the arms."""
    arm, traits = design.arm[rows], []
    if design.cuts == "group":
        traits = [_on_rows(each, rows) for each in design.cell_variables]
        variables = [each.codes for each in traits] if design.n_arms == 1 else [arm]
        for name, codes in design.discrete_controls.items():
            traits += _variation_within(variables, name, codes[rows])
            if design.n_arms == 1 and any(_is_event_time(each, codes[rows]) for each in variables):
                levels = range(codes.max() + 1)
                names = tuple(f"{name} no. {level + 1}" for level in levels)
                traits.append(Coded(name, codes[rows], names, tuple(levels)))
    codes = compact(arm)
    for trait in traits:
        codes = compact(codes * len(trait.names) + trait.codes)
    one_row = np.empty(codes.max() + 1, dtype=np.intp)
    one_row[codes] = np.arange(len(rows))
    return Cells(codes, arm[one_row], tuple(_on_rows(each, one_row) for each in traits))


def _variation_within(variables: list[np.ndarray], name: str, levels: np.ndarray) -> list[Coded]:
    """Split the rows by whether a variable changes within their level of a control.

    `variables` and the `levels` of the control called `name` are codes by row. The result has a
    two-level split for each variable that changes in some levels and is constant in enough rows.

    This finds the treated firms and the later years behind a ready-made column for treated × post,
    and leaves alone the strata of an experiment, where the treatment changes in every one.
    """
    splits, fewest = [], max(_FEWEST_CONSTANT, _LEAST_CONSTANT_SHARE * len(levels))
    for codes in variables:
        changes = varies_within(codes, levels)[levels]
        if changes.any() and np.count_nonzero(~changes) >= fewest:
            names = f"no change within {name}", f"a change within {name}"
            splits.append(Coded(name, 1 * changes, names, (False, True)))
    return splits


def _is_event_time(codes: np.ndarray, periods: np.ndarray) -> bool:
    """Tell whether `codes` is to `periods`, both by row, what event time is to calendar time.

    The never treated then have one value in all periods, and most other values are confined to a
    few. The comparison group must be cut period by period, as the treated are.
    """
    n_values, n_periods = codes.max() + 1, periods.max() + 1
    if n_values < 3 or n_values * n_periods > len(codes):
        return False
    rows = np.bincount(codes * n_periods + periods, minlength=n_values * n_periods)
    rows = rows.reshape(n_values, n_periods)
    rows = rows[rows.any(axis=1)][:, rows.any(axis=0)]
    spanned = np.count_nonzero(rows, axis=1)
    # With several rows in each period that it spans, a value is not missing elsewhere by chance.
    is_confined = (spanned <= 0.75 * rows.shape[1]) & (rows.sum(axis=1) >= 5 * spanned)
    changes = np.count_nonzero(rows, axis=0) > 1
    return bool(spanned.max() == rows.shape[1] and min(is_confined.mean(), changes.mean()) > 0.5)


def cell_variables(
    formula: Formula, tested: Sequence[Term], variables: dict[Factor, Variable], rows: np.ndarray
) -> tuple[Coded, ...]:
    """Find the discrete variables whose combinations are the cells of a test of coefficients.

    They are those of the tested terms, with the instruments in place of the endogenous terms. A
    dummy that is interacted with one of them counts too, as it confines the effect to a subgroup.
    """
    terms = [*(term for term in tested if term not in formula.endogenous), *formula.instruments]
    named = dict.fromkeys(factor for term in terms for factor in term if factor in variables)
    interacted = [term for term in formula.covariates if named.keys() & set(term)]
    found = []
    for factor in dict.fromkeys(itertools.chain(named, *interacted)):
        coded = discrete_levels(variables[factor], rows)
        # A centred dummy, as in Lin's adjustment, leaves the effect an average over all rows.
        if coded and (factor in named or variables[factor].categorical or 0 in coded.values):
            names = tuple(f"{coded.variable} = {level}" for level in coded.names)
            found.append(replace(coded, names=names))
    return tuple(found)


def discrete_covariates(
    formula: Formula, variables: dict[Factor, Variable], rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Give the codes of each covariate that is categorical or has two values, by its name."""
    alone = (variables[term[0]] for term in formula.covariates if len(term) == 1)
    return {each.name: coded.codes for each in alone if (coded := discrete_levels(each, rows))}


def discrete_levels(variable: Variable, rows: np.ndarray) -> Coded | None:
    """Code a variable on these rows if it is categorical or two-valued there, else give None."""
    if variable.coded:
        return variable.coded.among(rows)
    values = variable.values[0, rows]
    low, high = float(values.min()), float(values.max())
    if len(variable.values) > 1 or low == high or ((values > low) & (values < high)).any():
        return None
    return Coded(variable.name, 1 * (values == high), (f"{low:g}", f"{high:g}"), (low, high))


def _on_rows(coded: Coded, rows: np.ndarray) -> Coded:
    """Restrict a coded variable to these rows, keeping even the levels that they do not use."""
    return replace(coded, codes=coded.codes[rows])
