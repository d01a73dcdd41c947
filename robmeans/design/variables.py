"""Everything of an equation but its outcomes, read from the data."""

import itertools
from dataclasses import dataclass

import numpy as np

from robmeans.core import Options, RobmeansError, name_of
from robmeans.design.coding import Coded, code_levels, crossed
from robmeans.design.columns import Columns, as_numbers, require_finite
from robmeans.design.constraints import Vocabulary
from robmeans.design.covariates import Variable, read_variable
from robmeans.design.expressions import column_name, evaluate_column
from robmeans.design.formula import Factor, Formula, term_name
from robmeans.design.rows import RowFilter
from robmeans.design.zero_products import with_zero_products


@dataclass(frozen=True, eq=False)
class Variables:
    """On all rows that `where` keeps."""

    group: Coded | None
    by: Coded | None
    cluster: Coded | None
    weights: np.ndarray | None
    regressors: dict[Factor, Variable]
    fixed_effects: dict[str, np.ndarray]


def read_variables(formula: Formula, columns: Columns, options: Options) -> Variables:
    def coded(factor: Factor) -> Coded:
        return code_levels(evaluate_column(factor, columns), column_name(factor, columns), columns)

    factors = dict.fromkeys(itertools.chain(*formula.regressors))
    return Variables(
        group=coded(formula.group) if formula.group else None,
        by=None if options.by is None else coded(Factor(name_of(options.by))),
        cluster=None if options.cluster is None else coded(Factor(name_of(options.cluster))),
        weights=None if options.weights is None else _weights(name_of(options.weights), columns),
        regressors=with_zero_products(
            formula.regressors, {factor: read_variable(factor, columns) for factor in factors}
        ),
        fixed_effects={
            term_name(term): crossed([coded(factor).codes for factor in term], len(columns))
            for term in formula.fixed_effects
        },
    )


def factors_tested(
    formula: Formula, regressors: dict[Factor, Variable], options: Options
) -> set[Factor]:
    """Find the factors that `test` names, with the endogenous ones and their instruments."""
    named = set() if options.test is None else Vocabulary(regressors).factors_in(options.test)
    return named.union(*formula.endogenous, *formula.instruments)


def drop_unusable_rows(variables: Variables, kept: RowFilter, options: Options) -> None:
    for coded in filter(None, (variables.group, variables.by, variables.cluster)):
        kept.drop_missing(coded.codes < 0, coded.variable)
    if variables.weights is not None:
        kept.drop_missing(np.isnan(variables.weights), name_of(options.weights))
        kept.drop(variables.weights[kept.rows] == 0, "zero weight")
    for variable in variables.regressors.values():
        kept.drop_missing(variable.missing, variable.name)
    for name, codes in variables.fixed_effects.items():
        kept.drop_missing(codes < 0, name)


def effects_and_cells(
    variables: Variables, rows: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each subgroup has its own regression, and so its own levels of every fixed effect."""
    by = [variables.by.codes[rows]] if variables.by else []
    group = [variables.group.codes[rows]] if variables.group else []
    effects = [codes[rows] for codes in variables.fixed_effects.values()]
    if by:
        effects = [crossed([codes, *by], len(rows)) for codes in effects]
    return effects, crossed([*group, *by], len(rows))


def _weights(name: str, columns: Columns) -> np.ndarray:
    weights = as_numbers(columns.series(name), f"Weight {name!r}", columns)
    require_finite(weights, f"Weight {name!r}", columns, np.arange(len(columns)))
    for row in np.flatnonzero(weights < 0)[:1]:
        raise RobmeansError(
            f"Weight {name!r} is {weights[row]:g} in {columns.row_name(row)}. Sampling weights "
            "cannot be negative: correct it or set it to missing."
        )
    return weights
