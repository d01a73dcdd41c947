"""A formula and a frame become a list of hypotheses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robmeans.core import Keyword, Message, Options, RobmeansError, name_of
from robmeans.design.coding import Coded, code_levels, compact, crossed
from robmeans.design.columns import Columns, as_frame, as_numbers, require_finite
from robmeans.design.combinations import refuse_unsound
from robmeans.design.covariates import (
    Variable,
    covariate_columns,
    other_arms,
    read_variable,
    require_few_levels,
)
from robmeans.design.design import Description, Design
from robmeans.design.expressions import columns_used, evaluate_column
from robmeans.design.formula import Factor, Formula, parse_formula, term_name
from robmeans.design.groups import arranged_groups, named_contrasts, require_discrete, settings
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.long import LongColumns
from robmeans.design.outcomes import (
    baseline_matrix,
    outcome_matrix,
    select_outcomes,
    two_valued_gap,
)
from robmeans.design.rows import RowFilter
from robmeans.design.singletons import REASON, blank_singletons, singletons


@dataclass(frozen=True, eq=False)
class _Variables:
    """Everything but the outcomes, on all rows of the data."""

    group: Coded | None
    by: Coded | None
    cluster: Coded | None
    weights: np.ndarray | None
    covariates: dict[Factor, Variable]
    fixed_effects: dict[str, np.ndarray]


def hypotheses_from_frame(formula: str, data: Any, options: Options) -> Hypotheses:
    return Hypotheses.of([_equation(formula, data, options)])


def _equation(text: str, data: Any, options: Options) -> tuple[Design, Description]:
    formula = parse_formula(text)
    frame = as_frame(data)
    columns = LongColumns(frame, options.long) if options.long else Columns(frame)
    refuse_unsound(formula, options, columns)
    variables = _read_variables(formula, columns, options)
    chosen = select_outcomes(
        formula, columns, reserved_columns(formula, columns, options), options.baseline
    )
    names = list(chosen)
    kept = _usable_rows(variables, columns, options)
    outcomes = outcome_matrix(chosen, columns, kept.rows)
    baseline, values_left_out = None, dict[str, int]()
    if options.baseline:
        baseline = baseline_matrix(options.baseline, names, columns, kept.rows)
        if options.missing == "outcome":
            lost = np.isnan(baseline) & ~np.isnan(outcomes)
            values_left_out["a missing baseline"] = int(lost.sum())
        complete = kept.complete(baseline, [f"baseline of {name}" for name in names], "baseline")
        outcomes, baseline = outcomes[:, complete], baseline[:, complete]
        outcomes[np.isnan(baseline)] = np.nan
    stay: Any = kept.complete(outcomes, names, "outcome")
    if variables.fixed_effects:
        alone = singletons(*_effects_and_cells(variables, kept.rows), np.ones(len(kept.rows), bool))
        kept.drop(alone, REASON)
        stay = np.arange(outcomes.shape[1])[stay][~alone] if alone.any() else stay
    outcomes = np.ascontiguousarray(outcomes[:, stay])
    if variables.fixed_effects:
        blanked = blank_singletons(*_effects_and_cells(variables, kept.rows), outcomes)
        values_left_out[f"being {REASON}"] = blanked
    arrays, words = _on_rows(variables, formula, options, names, kept.rows)
    design = Design(
        outcomes=outcomes,
        two_valued_gap=two_valued_gap(outcomes),
        baseline=None if baseline is None else baseline[:, stay],
        **arrays,
    )
    return design, Description(
        formula=text,
        outcomes=names,
        left_out=kept.left_out,
        values_left_out=values_left_out,
        labels={**columns.stored_labels("variable_labels"), **(options.labels or {})},
        **words,
    )


def reserved_columns(formula: Formula, columns: Columns, options: Options) -> set[str]:
    """Those that the right side and the options use, and that cannot also be outcomes."""
    named = [options.by, options.cluster, options.weights]
    return {name_of(name) for name in named if name is not None}.union(
        *(columns_used(factor, columns) for factor in formula.right_side)
    )


def _read_variables(formula: Formula, columns: Columns, options: Options) -> _Variables:
    def coded(factor: Factor) -> Coded:
        # C(treat) is still the column treat, with its value labels.
        used = columns_used(factor, columns)
        name = next((name for name in used if factor.text == f"C({name})"), factor.text)
        return code_levels(evaluate_column(factor, columns), name, columns)

    return _Variables(
        group=coded(formula.group) if formula.group else None,
        by=None if options.by is None else coded(Factor(name_of(options.by))),
        cluster=None if options.cluster is None else coded(Factor(name_of(options.cluster))),
        weights=None if options.weights is None else _weights(name_of(options.weights), columns),
        covariates={f: read_variable(f, columns) for term in formula.covariates for f in term},
        fixed_effects={
            term_name(term): crossed([coded(factor).codes for factor in term], len(columns))
            for term in formula.fixed_effects
        },
    )


def _weights(name: str, columns: Columns) -> np.ndarray:
    weights = as_numbers(columns.series(name), f"Weight {name!r}", columns)
    require_finite(weights, f"Weight {name!r}", columns, np.arange(len(columns)))
    for row in np.flatnonzero(weights < 0)[:1]:
        raise RobmeansError(
            f"Weight {name!r} is {weights[row]:g} in {columns.row_name(row)}. Sampling weights "
            "cannot be negative: correct it or set it to missing."
        )
    return weights


def _usable_rows(variables: _Variables, columns: Columns, options: Options) -> RowFilter:
    kept = RowFilter(columns, options.missing)
    for coded in filter(None, (variables.group, variables.by, variables.cluster)):
        kept.drop_missing(coded.codes < 0, coded.variable)
    if variables.weights is not None:
        kept.drop_missing(np.isnan(variables.weights), name_of(options.weights))
        kept.drop(variables.weights[kept.rows] == 0, "zero weight")
    for variable in variables.covariates.values():
        kept.drop_missing(variable.missing, variable.name)
    for name, codes in variables.fixed_effects.items():
        kept.drop_missing(codes < 0, name)
    return kept


def _effects_and_cells(
    variables: _Variables, rows: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each subgroup has its own regression, and so its own levels of every fixed effect."""
    by = [variables.by.codes[rows]] if variables.by else []
    group = [variables.group.codes[rows]] if variables.group else []
    effects = [codes[rows] for codes in variables.fixed_effects.values()]
    if by:
        effects = [crossed([codes, *by], len(rows)) for codes in effects]
    return effects, crossed([*group, *by], len(rows))


def _on_rows(
    variables: _Variables, formula: Formula, options: Options, outcomes: list[str], rows: np.ndarray
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the Design and of the Description that the right side gives."""
    group = arranged_groups(variables.group.among(rows), options) if variables.group else None
    everyone = np.zeros(len(rows), dtype=np.intp)
    arrays = {"arm": everyone, "subgroup": everyone, **settings(options, group, outcomes)}
    words: dict[str, Any] = {"fixed_effects": tuple(variables.fixed_effects)}
    if group:
        arrays["arm"] = group.codes
        words.update(group=group.variable, levels=group.names)
    words["contrasts"] = named_contrasts(arrays["contrasts"], group)
    arrays.update(row=rows, unit=variables.cluster.codes[rows] if variables.cluster else rows)
    if variables.by:
        by = variables.by.among(rows)
        require_discrete(by, Message(Keyword("by", ...), " names the subgroups"))
        arrays.update(subgroup=by.codes, n_subgroups=len(by.names))
        words.update(by=by.variable, subgroups=by.names)
    if variables.cluster:
        cluster = variables.cluster.among(rows)
        arrays["cluster"] = cluster.codes
        words.update(cluster=cluster.variable, cluster_names=cluster.names)
    if variables.weights is not None:
        arrays["weights"] = variables.weights[rows] / variables.weights[rows].max()
        words["weights"] = name_of(options.weights)
    if formula.covariates:
        covariates = covariate_columns(
            formula.covariates, variables.covariates, rows, arrays["arm"]
        )
        if len(covariates.matrix):
            arrays.update(
                covariates=covariates.matrix, categorical_covariates=covariates.categories
            )
        words["other_arms"] = other_arms(covariates, arrays["arm"], arrays.get("cluster"))
        words.update(covariate_of_column=covariates.term_of_column, collinear=covariates.collinear)
    arrays["fixed_effects"] = _largest_first(variables.fixed_effects, rows)
    return arrays, words


def _largest_first(effects: dict[str, np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fixed effect with most levels is absorbed; any others become indicators."""
    codes = {name: compact(values[rows]) for name, values in effects.items()}
    names = sorted(codes, key=lambda name: -codes[name].max())
    for name in names[1:]:
        cure = f"Only one fixed effect is absorbed; join them as '| {names[0]}^{name}' or drop one."
        require_few_levels(name, codes[name].max() + 1, cure)
    return tuple(codes[name] for name in names)
