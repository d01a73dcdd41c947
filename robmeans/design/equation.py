"""The way into the design stage: each planned equation is read from the data into a Design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robmeans.core import (
    SINGLETON,
    Keyword,
    Message,
    Options,
    RobmeansError,
    Winsorizing,
    count_true,
    incompatible,
    limits,
    message_of,
    name_of,
)
from robmeans.design.cautions import large_losses, lost_values, measured_group, uneven_periods
from robmeans.design.cell_variables import discrete_controls
from robmeans.design.data import (
    Coded,
    Columns,
    RowFilter,
    RowView,
    blank_singletons,
    compact,
    crossed,
    holds_numbers,
    periods_of,
    singletons,
)
from robmeans.design.design import MOST_INDICATORS, NEED_LEVERAGE, Design
from robmeans.design.formulas import holds
from robmeans.design.groups import arranged_groups, design_of_groups, require_discrete
from robmeans.design.outcomes import outcome_matrix, with_levels_apart
from robmeans.design.plans import EquationPlan, naming_equation, tests_coefficients
from robmeans.design.regressors import (
    Variables,
    baseline_array,
    drop_unusable_rows,
    effects_and_cells,
    read_variables,
    with_covariates_beside_groups,
    with_indicators,
)
from robmeans.design.staggered import (
    Adoption,
    already_treated_comparisons,
    read_adoption,
    with_cohort_effects,
)
from robmeans.design.tested import treatments_of, with_tested_coefficients
from robmeans.design.two_way import with_two_way_units


class _Outcomes(NamedTuple):
    """The outcomes and their baselines, on the rows that stay."""

    values: np.ndarray  # outcomes × rows
    baseline: np.ndarray | None  # outcomes × columns × rows, as in `Design`
    n_baselines: int  # the most that an outcome has
    n_filled: int  # missing baselines that were replaced
    left_out: dict[str, int]  # single values that were set to missing, by reason
    n_singletons: np.ndarray  # by outcome: its rows and single values that were singletons


def designs_of(plans: list[EquationPlan]) -> list[Design]:
    """Build each equation's design. Any periods are counted once, over the rows of them all."""
    designs = []
    for number, plan in enumerate(plans):
        with naming_equation(number, len(plans)):
            designs.append(_design_of(plan))
    if designs[0].study.two_way:
        return with_two_way_units(designs, plans[0].columns, plans[0].options)
    if (time := designs[0].study.time) is None:
        return designs
    rows = np.unique(np.concatenate([design.row for design in designs]))
    times = plans[0].columns.series(time).take(rows)
    period, unit = periods_of(times, Keyword("time", time))
    uneven = uneven_periods(period, times.nunique(), time)
    return [
        replace(design, period=period[np.searchsorted(rows, design.row)]).noting(
            time_unit=unit, cautions=(*design.study.cautions, *uneven)
        )
        for design in designs
    ]


def _design_of(plan: EquationPlan) -> Design:
    """Read an equation's columns, leave out the rows that it cannot use, and build its design."""
    options, data, as_asked = plan.options, plan.columns, plan
    sample = _sample(data, options)
    # The other rows are never read, so nothing in them can stop the analysis.
    columns = data if options.where is None else RowView(data, sample.rows)
    variables = read_variables(plan.formula, columns, options)
    chosen, indicators = with_levels_apart(plan.outcomes, columns)
    plan = replace(plan, formula=variables.formula, outcomes=chosen, columns=columns)
    kept = RowFilter(columns, options.missing, sample.left_out)
    drop_unusable_rows(variables, kept, options)
    if plan.uncompared is not None:
        kept.drop(plan.uncompared[sample.rows[kept.rows]], "in a stratum that lacks a group")
    adoption = read_adoption(plan, variables, kept) if plan.formula.staggered else None
    outcomes = _read_outcomes(plan, variables, adoption, kept)
    losses = large_losses(plan, variables, kept, outcomes.values)
    losses += lost_values(outcomes.left_out, outcomes.values)
    try:
        design = _with_right_side(plan, variables, adoption, outcomes, kept.rows)
    except RobmeansError as error:
        raise RobmeansError(message_of(error), causes=losses) from None
    if design.n_iterated and design.vcov in NEED_LEVERAGE:
        raise incompatible(
            Keyword("vcov", design.vcov),
            f"two fixed effects of over {MOST_INDICATORS:,} levels each",
            f"their exact leverages are out of reach. Choose '{design.vcov[:2]}1', or leave the "
            "default.",
        )
    rows = unit = sample.rows[kept.rows]
    if options.clusters:
        unit = pd.factorize(data.series(min(options.clusters)))[0][rows]
    filled = {"baselines": outcomes.n_filled} | variables.count_filled(kept.rows)
    design = replace(design, row=rows, row_labels=data.index[rows], unit=unit)
    if "a missing outcome" in kept.left_out:  # Attrition is judged with those rows in.
        whole = _design_of(replace(as_asked, options=replace(options, missing="outcome")))
        design = replace(design, with_incomplete_rows=whole)
    design = _with_cuts(design, plan, variables.cut_by, kept.rows).noting(
        indicators=indicators,
        formula=plan.text,
        time=variables.time.variable if variables.time else None,
        where=options.where,
        left_out=kept.left_out,
        values_left_out=outcomes.left_out,
        singletons=(int(outcomes.n_singletons.min()), int(outcomes.n_singletons.max())),
        filled={name: count for name, count in filled.items() if count},
        excused=variables.count_excused(kept.rows),
        cautions=(*design.study.cautions, *losses, *already_treated_comparisons(design)),
        stored_labels=data.stored_labels("variable_labels"),
    )
    factors = [name for each in design.study.contrasts for name, _ in each.variables]
    named = ":".join([*design.study.variables, *factors])
    odd = (name for name in data.selectable if name in named and not name.isidentifier())
    return design.noting(
        verbatim=tuple(odd), value_labels={x: data.value_labels(x) for x in factors}
    )


def _sample(data: Columns, options: Options) -> RowFilter:
    """Give a filter that keeps the rows in which `where` is true, or all if there is none."""
    kept = RowFilter(data, options.missing)
    if options.where is not None:
        truth = holds(options.where, data)
        kept.drop_missing(truth.isna().to_numpy(), "a value in the sample's condition")
        kept.drop(~truth.fillna(False).to_numpy(dtype=bool)[kept.rows], "outside the sample")
    return kept


def _with_right_side(
    plan: EquationPlan,
    variables: Variables,
    adoption: Adoption | None,
    outcomes: _Outcomes,
    rows: np.ndarray,
) -> Design:
    """Build the design on these rows: its groups or tested terms, and all of its controls."""
    formula, options = plan.formula, plan.options
    group = arranged_groups(variables.group.among(rows), options) if variables.group else None
    design = design_of_groups(list(plan.outcomes), outcomes.values, group, options)
    effects = {name: compact(codes[rows]) for name, codes in variables.fixed_effects.items()}
    design = replace(
        _with_sampling(design, variables, rows, options),
        baseline=outcomes.baseline,
        n_baselines=outcomes.n_baselines,
        fixed_effects=tuple(sorted(effects.values(), key=lambda codes: -codes.max())),
    ).noting(fixed_effects=tuple(effects), has_baseline=outcomes.baseline is not None)
    if adoption:
        return with_cohort_effects(design, plan, variables.regressors, adoption, rows, effects)
    if tests_coefficients(formula, options):
        return with_tested_coefficients(design, plan, variables.regressors, rows, effects)
    if not (group and formula.group):
        return design
    design = replace(
        design,
        treatments=treatments_of([(formula.group,)], plan.columns),
        discrete_controls=discrete_controls(formula, variables.regressors, rows, effects, {}),
    )
    if not formula.group.is_code and holds_numbers(plan.columns.series(group.variable)):
        design = design.noting(cautions=tuple(measured_group(group, options)))
    if not formula.covariates:
        return design
    return with_covariates_beside_groups(design, formula.covariates, variables.regressors, rows)


def _with_sampling(
    design: Design, variables: Variables, rows: np.ndarray, options: Options
) -> Design:
    """Add the subgroups, the clusters and the weights of these rows."""
    if variables.by:
        by = variables.by.among(rows)
        require_discrete(by, Message(Keyword("by", ...), " names the subgroups"))
        design = replace(design, subgroup=by.codes).noting(by=by.variable, subgroups=by.names)
    if clusters := [each.among(rows) for each in variables.clusters]:
        counts = {each.variable: len(each.names) for each in clusters}
        clusters.sort(key=lambda each: each.variable)
        design = replace(design, cluster=clusters[0].codes, clusters=tuple(clusters)).noting(
            cluster=" and ".join(counts),
            n_clusters=min(counts.values()),
            two_way=counts if len(counts) > 1 else {},
        )
    if variables.weights is not None:
        weights = variables.weights[rows] / variables.weights[rows].max()
        design = replace(design, weights=weights).noting(weights=name_of(options.weights))
    return design


def _with_cuts(
    design: Design, plan: EquationPlan, cut_by: tuple[Coded, ...], rows: np.ndarray
) -> Design:
    """Add the levels of `cut_by` in these rows, and any values that only the percentiles count.

    With cuts="outcome", those are the values that the regression does not use. They count as they
    do when a variable is winsorized before any regression is run.
    """
    level = crossed([each.codes for each in cut_by], len(plan.columns))
    used, one_row = np.unique(level[rows], return_index=True)
    level = np.where(np.isin(level, used), used.searchsorted(level), -1)
    if len(used) > limits.MOST_CUT_LEVELS:
        raise RobmeansError(
            Keyword("cut_by", ...),
            f" has {len(used):,} levels, and may have {limits.MOST_CUT_LEVELS:,}. Name a broader "
            "grouping, such as the sector or a bin of size.",
        )
    if cut_by:
        names = tuple(
            ", ".join(f"{x.variable} = {x.names[x.codes[at]]}" for x in cut_by)
            for at in rows[one_row]
        )
        variables = tuple(each.variable for each in cut_by)
        design = replace(design, cut_by=Coded(" × ".join(variables), level[rows], names, names))
        design = design.noting(winsorizing=Winsorizing(cut_by=variables))
    if plan.options.cuts != "outcome":
        return design
    values = outcome_matrix(plan.outcomes, plan.columns, np.arange(len(plan.columns)))
    values[:, rows] = np.where(np.isnan(design.outcomes), values[:, rows], np.nan)
    has_any = ~np.isnan(values).all(axis=0)
    return replace(design, outcomes_left_out=values[:, has_any], levels_left_out=level[has_any])


def _read_outcomes(
    plan: EquationPlan, variables: Variables, adoption: Adoption | None, kept: RowFilter
) -> _Outcomes:
    """Read the outcomes and baselines, and drop from `kept` the rows that these rule out."""
    options, names, columns = plan.options, list(plan.outcomes), plan.columns
    outcomes, baseline = outcome_matrix(plan.outcomes, columns, kept.rows), None
    n_baselines, n_filled, left_out, n_alone = 0, 0, {}, np.zeros(1, dtype=np.intp)
    if options.baseline:
        baseline = baseline_array(options.baseline, names, columns, kept.rows)
        n_baselines = baseline.shape[1]
    if baseline is not None and options.missing_covariates == "drop":
        gaps = np.isnan(baseline).any(axis=1)
        if options.missing == "outcome":
            left_out["a missing baseline"] = int((gaps & ~np.isnan(outcomes)).sum())
        outcomes[gaps] = np.nan
        stay = kept.complete(baseline.sum(axis=1), [f"baseline of {n}" for n in names], "baseline")
        outcomes, baseline = outcomes[:, stay], baseline[..., stay]
    stay = kept.complete(outcomes, names, "outcome")
    drops_singletons = variables.fixed_effects and plan.uncompared is None
    if drops_singletons:
        alone = singletons(*effects_and_cells(variables, kept.rows), np.ones(len(kept.rows), bool))
        kept.drop(alone, SINGLETON)
        stay = np.arange(outcomes.shape[1])[stay][~alone] if alone.any() else stay
    outcomes = np.ascontiguousarray(outcomes[:, stay])
    if adoption:
        blanked = adoption.blank_uncompared(outcomes, kept.rows, variables.by)
        left_out["lacking a reference period or a comparison unit"] = blanked
    if drops_singletons:
        before = count_true(np.isnan(outcomes))
        blanked = blank_singletons(*effects_and_cells(variables, kept.rows), outcomes)
        left_out[f"being {SINGLETON}"] = blanked
        n_alone = kept.left_out.get(SINGLETON, 0) + count_true(np.isnan(outcomes)) - before
    if baseline is not None:
        baseline = baseline[..., stay]
        if options.missing_covariates != "drop":
            n_filled = int((np.isnan(baseline) & ~np.isnan(outcomes[:, None])).sum())
            baseline = with_indicators(baseline)
    return _Outcomes(outcomes, baseline, n_baselines, n_filled, left_out, n_alone)
