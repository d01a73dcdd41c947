"""One formula and a frame become a Design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Keyword, Options, RobmeansError, incompatible, message_of, name_of
from robmeans.design.baselines import baseline_array, with_indicators
from robmeans.design.cells import discrete_levels
from robmeans.design.coding import Coded, code_levels
from robmeans.design.columns import Columns
from robmeans.design.combinations import refuse_unsound
from robmeans.design.conditions import holds
from robmeans.design.design import MOST_INDICATORS, NEED_LEVERAGE, Description, Design, Surprise
from robmeans.design.expressions import columns_used, evaluate
from robmeans.design.formula import Factor, Formula, parse_formula
from robmeans.design.missing_covariates import with_missing_indicated
from robmeans.design.outcomes import outcome_matrix, select_outcomes, two_valued_gap
from robmeans.design.right_side import right_side
from robmeans.design.row_view import RowView
from robmeans.design.rows import RowFilter
from robmeans.design.selectors import with_selectors_expanded
from robmeans.design.singletons import REASON, blank_singletons, singletons
from robmeans.design.surprises import lost_levels, lost_periods, lost_rows, lost_values
from robmeans.design.variables import (
    Variables,
    drop_unusable_rows,
    effects_and_cells,
    factors_tested,
    read_variables,
)


@dataclass(frozen=True, eq=False)
class EquationPlan:
    """A formula whose columns are known, before any of them is read."""

    text: str
    formula: Formula
    outcomes: dict[str, bool]  # each with whether it is code rather than a column
    options: Options
    keep_empty_cells: bool = False  # A placebo must have the same hypotheses in every run.


def plan_of(text: str, columns: Columns, options: Options) -> EquationPlan:
    formula = formula_of(text, columns, options)
    refuse_unsound(formula, options, columns)
    reserved = reserved_columns(formula, columns, options)
    return EquationPlan(
        text, formula, select_outcomes(formula, columns, reserved, options.baseline), options
    )


def formula_of(text: str, columns: Columns, options: Options) -> Formula:
    """Parsed, with the selectors of its right side expanded."""
    formula = parse_formula(text, options.test is not None)
    return with_selectors_expanded(formula, columns, _named(options))


def reserved_columns(formula: Formula, columns: Columns, options: Options) -> set[str]:
    """Those that the right side and the options use, and that cannot also be outcomes."""
    return _named(options).union(*(columns_used(factor, columns) for factor in formula.right_side))


def equation_of(plan: EquationPlan, data: Columns) -> tuple[Design, Description]:
    options, names = plan.options, list(plan.outcomes)
    columns, positions, left_out = _rows_where(data, options)
    formula, variables = _variables(plan, columns)
    kept = RowFilter(columns, options.missing, left_out)
    drop_unusable_rows(variables, kept, options)
    time = None
    if options.time is not None:
        time = code_levels(columns.series(name := name_of(options.time)), name, columns)
        kept.drop_missing(time.codes < 0, name)
    outcomes, baseline, facts = _outcomes(plan, columns, variables, kept)
    losses = _losses(plan, columns, variables, time, kept, outcomes)
    losses += lost_values(facts["values_left_out"], outcomes)
    try:
        arrays, words = right_side(
            variables, formula, columns, options, names, kept.rows, plan.keep_empty_cells
        )
    except RobmeansError as error:
        if not losses:
            raise
        causes = "; ".join(each.text for each in losses)
        raise RobmeansError(message_of(error), f" Note that {causes}.") from error
    words["surprises"] = (*words["surprises"], *losses)
    rows = positions[kept.rows]
    design = Design(
        outcomes=outcomes,
        two_valued_gap=two_valued_gap(outcomes),
        outcomes_left_out=_values_left_out(plan, columns, kept.rows, outcomes),
        baseline=baseline,
        row=rows,
        unit=rows if options.cluster is None else _cluster_in_data(data, options)[rows],
        **arrays,
    )
    if design.n_iterated and design.vcov in NEED_LEVERAGE:
        raise incompatible(
            Keyword("vcov", design.vcov),
            f"two fixed effects of over {MOST_INDICATORS:,} levels each",
            f"their exact leverages are out of reach. Choose '{design.vcov[:2]}1', or leave the "
            "default.",
        )
    for variable in variables.regressors.values():
        if variable.filled is not None:
            facts["filled"][variable.name] = int(variable.filled[kept.rows].sum())
        if variable.excused is not None and (count := int(variable.excused[kept.rows].sum())):
            facts["excused"][variable.coded.variable if variable.coded else variable.name] = count
    return design, Description(
        formula=plan.text,
        outcomes=names,
        time=None if options.time is None else name_of(options.time),
        where=options.where,
        left_out=kept.left_out,
        labels={**data.stored_labels("variable_labels"), **(options.labels or {})},
        **facts,
        **words,
    )


def _losses(
    plan: EquationPlan,
    columns: Columns,
    variables: Variables,
    time: Coded | None,
    kept: RowFilter,
    outcomes: np.ndarray,
) -> list[Surprise]:
    """Check the rows that were left out, apart from those to which the user gave no weight."""
    is_wanted = np.full(len(columns), True) if variables.weights is None else variables.weights != 0
    wanted = np.flatnonzero(is_wanted)
    if len(wanted) == len(kept.rows):
        return []
    factors = factors_tested(plan.formula, variables.regressors, plan.options)
    tested = [each for factor, each in variables.regressors.items() if factor in factors]
    found = lost_levels([*filter(None, (variables.group, variables.by))], wanted, kept.rows)
    for variable in tested:
        present = wanted[~variable.missing[wanted]]
        if coded := discrete_levels(variable, present):
            found += lost_levels(
                [coded], np.arange(len(present)), np.searchsorted(present, kept.rows)
            )
    if time:
        found += lost_periods(time, wanted, kept.rows)
    # A row with no outcome at all could not have been used, whatever else it lacks.
    has_outcome = np.zeros(len(columns), dtype=bool)
    for name, is_code in plan.outcomes.items():
        has_outcome |= evaluate(Factor(name, is_code), columns).notna().to_numpy().ravel()
        if has_outcome.all():
            break
    n_kept = int(np.count_nonzero(~np.isnan(outcomes).all(axis=0)))
    categories = [each.name for each in tested if each.categorical]
    return found + lost_rows(kept.dropped, n_kept, categories, has_outcome & is_wanted)


def _values_left_out(
    plan: EquationPlan, columns: Columns, rows: np.ndarray, outcomes: np.ndarray
) -> np.ndarray | None:
    """Collect the outcomes' values that the regression does not use: outcomes × their rows.

    With cuts="outcome" they count towards the percentiles, as they do when a variable is
    winsorized before any regression is run. `outcomes` has the values used, from these `rows`.
    """
    if plan.options.cuts != "outcome":
        return None
    values = outcome_matrix(plan.outcomes, columns, np.arange(len(columns)))
    values[:, rows] = np.where(np.isnan(outcomes), values[:, rows], np.nan)
    return values[:, ~np.isnan(values).all(axis=0)]


def _named(options: Options) -> set[str]:
    named = [options.by, options.cluster, options.weights, options.time]
    return {name_of(name) for name in named if name is not None}


def _cluster_in_data(data: Columns, options: Options) -> np.ndarray:
    return pd.factorize(data.series(name_of(options.cluster)))[0]


def _rows_where(data: Columns, options: Options) -> tuple[Columns, np.ndarray, dict[str, int]]:
    """The other rows are never read, so nothing in them can stop the analysis."""
    kept = RowFilter(data, options.missing)
    if options.where is None:
        return data, kept.rows, {}
    truth = holds(options.where, data)
    kept.drop_missing(truth.isna().to_numpy(), "a value in the sample's condition")
    kept.drop(~truth.fillna(False).to_numpy(dtype=bool)[kept.rows], "outside the sample")
    return RowView(data, kept.rows), kept.rows, kept.left_out


def _variables(plan: EquationPlan, columns: Columns) -> tuple[Formula, Variables]:
    formula, options = plan.formula, plan.options
    variables = read_variables(formula, columns, options)
    if options.missing_covariates == "drop":
        return formula, variables
    of_interest = factors_tested(formula, variables.regressors, options)
    formula, regressors = with_missing_indicated(formula, variables.regressors, of_interest)
    return formula, replace(variables, regressors=regressors)


def _outcomes(
    plan: EquationPlan, columns: Columns, variables: Variables, kept: RowFilter
) -> tuple[np.ndarray, np.ndarray | None, dict[str, Any]]:
    """Those and their baselines, on the rows that stay; and fields of the Description."""
    options, names = plan.options, list(plan.outcomes)
    outcomes, baseline = outcome_matrix(plan.outcomes, columns, kept.rows), None
    facts: dict[str, Any] = {"values_left_out": {}, "filled": {}, "excused": {}}
    if options.baseline:
        baseline = baseline_array(options.baseline, names, columns, kept.rows)
        facts["n_baselines"] = baseline.shape[1]
    if baseline is not None and options.missing_covariates == "drop":
        gaps = np.isnan(baseline).any(axis=1)
        if options.missing == "outcome":
            facts["values_left_out"]["a missing baseline"] = int((gaps & ~np.isnan(outcomes)).sum())
        outcomes[gaps] = np.nan
        stay = kept.complete(baseline.sum(axis=1), [f"baseline of {n}" for n in names], "baseline")
        outcomes, baseline = outcomes[:, stay], baseline[..., stay]
    stay = kept.complete(outcomes, names, "outcome")
    if variables.fixed_effects:
        alone = singletons(*effects_and_cells(variables, kept.rows), np.ones(len(kept.rows), bool))
        kept.drop(alone, REASON)
        stay = np.arange(outcomes.shape[1])[stay][~alone] if alone.any() else stay
    outcomes = np.ascontiguousarray(outcomes[:, stay])
    if variables.fixed_effects:
        blanked = blank_singletons(*effects_and_cells(variables, kept.rows), outcomes)
        facts["values_left_out"][f"being {REASON}"] = blanked
    if baseline is not None:
        baseline = baseline[..., stay]
        if options.missing_covariates != "drop":
            facts["filled"]["baselines"] = int(
                (np.isnan(baseline) & ~np.isnan(outcomes[:, None])).sum()
            )
            baseline = with_indicators(baseline)
    return outcomes, baseline, facts
