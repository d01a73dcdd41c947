"""Everything of an equation but its outcomes, read from the data."""

import itertools
from dataclasses import dataclass

import numpy as np

from robmeans.core import Options, RobmeansError, name_of
from robmeans.design.data import (
    Coded,
    Columns,
    RowFilter,
    as_numbers,
    code_levels,
    crossed,
    require_finite,
)
from robmeans.design.formulas import Factor, Formula, column_name, evaluate_column, term_name
from robmeans.design.regressors.constraints import TermFinder
from robmeans.design.regressors.variable import (
    Variable,
    read_variable,
    with_missing_indicated,
    with_zero_products,
)


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables of an equation other than its outcomes, on all rows that `where` keeps."""

    formula: Formula  # with a dummy for each covariate whose missing values were filled
    group: Coded | None
    by: Coded | None
    clusters: tuple[Coded, ...]
    cut_by: tuple[Coded, ...]
    time: Coded | None
    weights: np.ndarray | None  # by row; NaN where missing
    regressors: dict[Factor, Variable]
    fixed_effects: dict[str, np.ndarray]  # name: codes by row, with −1 where missing

    def count_filled(self, rows: np.ndarray) -> dict[str, int]:
        """Count, by covariate, the missing values in these rows that were replaced."""
        regressors = self.regressors.values()
        return {x.name: int(x.filled[rows].sum()) for x in regressors if x.filled is not None}

    def count_excused(self, rows: np.ndarray) -> dict[str, int]:
        """Count, by variable, the missing values in these rows that only multiply zeros."""
        return {
            each.coded.variable if each.coded else each.name: int(each.excused[rows].sum())
            for each in self.regressors.values()
            if each.excused is not None and each.excused[rows].any()
        }


def read_variables(formula: Formula, columns: Columns, options: Options) -> Variables:
    """Evaluate the formula's right side, and the columns that the options name, on every row."""

    def coded(factor: Factor) -> Coded:
        """Evaluate a factor, and code its levels."""
        return code_levels(evaluate_column(factor, columns), column_name(factor, columns), columns)

    group = coded(formula.group) if formula.group else None
    by, time = (
        None if name is None else coded(Factor(name_of(name)))
        for name in (options.by, options.time)
    )
    clusters, cut_by = (
        tuple(coded(Factor(name)) for name in names)
        for names in (options.clusters, options.cut_columns)
    )
    weights = None if options.weights is None else _read_weights(name_of(options.weights), columns)
    factors = dict.fromkeys(itertools.chain(*formula.regressors))
    regressors = {factor: read_variable(factor, columns) for factor in factors}
    regressors = with_zero_products(formula.regressors, regressors)
    if options.missing_covariates != "drop":
        of_interest = factors_tested(formula, regressors, options)
        formula, regressors = with_missing_indicated(formula, regressors, of_interest)
    effects = {
        term_name(term): crossed([coded(factor).codes for factor in term], len(columns))
        for term in formula.fixed_effects
    }
    return Variables(formula, group, by, clusters, cut_by, time, weights, regressors, effects)


def factors_tested(
    formula: Formula, regressors: dict[Factor, Variable], options: Options
) -> set[Factor]:
    """Find the factors that `test` names, with the endogenous ones and their instruments."""
    named = set() if options.test is None else TermFinder(regressors).factors_in(options.test)
    return named.union(*formula.endogenous, *formula.instruments)


def drop_unusable_rows(variables: Variables, kept: RowFilter, options: Options) -> None:
    """Drop from `kept` the rows that have zero weight or lack a value of any of the variables."""
    for coded in filter(
        None, (variables.group, variables.by, *variables.clusters, *variables.cut_by)
    ):
        kept.drop_missing(coded.codes < 0, coded.variable)
    if variables.weights is not None:
        kept.drop_missing(np.isnan(variables.weights), name_of(options.weights))
        kept.drop(variables.weights[kept.rows] == 0, "zero weight")
    for variable in variables.regressors.values():
        kept.drop_missing(variable.missing, variable.name)
    for name, codes in variables.fixed_effects.items():
        kept.drop_missing(codes < 0, name)
    if variables.time:
        kept.drop_missing(variables.time.codes < 0, variables.time.variable)


def effects_and_cells(
    variables: Variables, rows: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Code these rows for the search for singletons, as (codes of each fixed effect, cell).

    A cell is here a group within a subgroup. Each subgroup has its own regression, and so its own
    levels of every fixed effect.
    """
    by = [variables.by.codes[rows]] if variables.by else []
    group = [variables.group.codes[rows]] if variables.group else []
    effects = [codes[rows] for codes in variables.fixed_effects.values()]
    if by:
        effects = [crossed([codes, *by], len(rows)) for codes in effects]
    return effects, crossed([*group, *by], len(rows))


def _read_weights(name: str, columns: Columns) -> np.ndarray:
    """Read sampling weights, with NaN where missing, and refuse negative or infinite ones."""
    weights = as_numbers(columns.series(name), f"Weight {name!r}", columns)
    require_finite(weights, f"Weight {name!r}", columns, np.arange(len(columns)))
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise RobmeansError(
            f"Weight {name!r} is {weights[row]:g} in {columns.row_name(row)}. Sampling weights "
            "cannot be negative: correct it or set it to missing."
        )
    return weights
