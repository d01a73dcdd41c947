"""The right side of an equation, on the rows that are analysed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robmeans.core import Keyword, Message, Options, name_of
from robmeans.design.cells import cell_variables, discrete_covariates
from robmeans.design.coding import compact
from robmeans.design.columns import Columns, holds_numbers
from robmeans.design.combinations import tests_coefficients
from robmeans.design.covariates import covariate_columns, other_arms
from robmeans.design.expressions import columns_used
from robmeans.design.formula import Formula, Term
from robmeans.design.groups import arranged_groups, named_contrasts, require_discrete, settings
from robmeans.design.references import with_references
from robmeans.design.surprises import measured_group
from robmeans.design.tested import tested_side
from robmeans.design.variables import Variables, factors_tested


def right_side(
    variables: Variables,
    formula: Formula,
    columns: Columns,
    options: Options,
    outcomes: list[str],
    rows: np.ndarray,
    keep_empty_cells: bool,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Fields of the Design, and of the Description."""
    group = arranged_groups(variables.group.among(rows), options) if variables.group else None
    everyone = np.zeros(len(rows), dtype=np.intp)
    arrays = {"arm": everyone, "subgroup": everyone, **settings(options, group, outcomes)}
    effects = [compact(codes[rows]) for codes in variables.fixed_effects.values()]
    arrays["fixed_effects"] = tuple(sorted(effects, key=lambda codes: -codes.max()))
    words: dict[str, Any] = {"fixed_effects": tuple(variables.fixed_effects), "surprises": []}
    words["contrasts"] = named_contrasts(arrays["contrasts"], group)
    if group:
        arrays["arm"] = group.codes
        words.update(group=group.variable, levels=group.names)
        if (
            formula.group
            and not formula.group.is_code
            and holds_numbers(columns.series(group.variable))
        ):
            words["surprises"] = measured_group(group, options)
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
    covariates, terms = None, [(formula.group,)] if formula.group else []
    if tests_coefficients(formula, options):
        regressors = variables.regressors
        if options.reference is not None:
            tested = factors_tested(formula, regressors, options)
            regressors = with_references(formula, regressors, options.reference, tested, rows)
        own, names, covariates = tested_side(
            formula, options.test, regressors, rows, effects, keep_empty_cells
        )
        terms = names.pop("tested_terms")
        arrays, words = arrays | own, words | names
        arrays["cell_variables"] = cell_variables(formula, terms, regressors, rows)
    elif formula.covariates:
        covariates = covariate_columns(
            formula.covariates, variables.regressors, rows, arrays["arm"]
        )
        words["other_arms"] = other_arms(covariates, arrays["arm"], arrays.get("cluster"))
    if covariates:
        if len(covariates.matrix):
            arrays.update(
                covariates=covariates.matrix, categorical_covariates=covariates.categories
            )
        words.update(covariate_of_column=covariates.term_of_column, collinear=covariates.collinear)
    arrays["discrete_controls"] = {
        **discrete_covariates(formula, variables.regressors, rows),
        **dict(zip(variables.fixed_effects, effects, strict=True)),
    }
    words["treatments"] = _treatments(terms, columns)
    return arrays, words


def _treatments(terms: Sequence[Term], columns: Columns) -> tuple[str, ...]:
    """A factor of each tested term: one that is tested alone, or else its first."""
    chosen = [term[0] for term in terms if len(term) == 1]
    chosen += [term[0] for term in terms if not set(term) & set(chosen)]
    return tuple(sorted({name for factor in chosen for name in columns_used(factor, columns)}))
