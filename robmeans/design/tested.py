"""The right side of a regression whose coefficients are tested."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from robmeans.core import Contrast, Keyword, RobmeansError, incompatible
from robmeans.design.coefficients import (
    INTERCEPT,
    Coefficient,
    coefficients_of,
    without_empty_cells,
)
from robmeans.design.constraints import Constraint, Vocabulary, constraints_of
from robmeans.design.covariates import Covariates, Variable, categories_of, independent_covariates
from robmeans.design.formula import Factor, Formula, term_name
from robmeans.design.surprises import effects_at_zero


def tested_side(
    formula: Formula,
    test: str | Sequence[str] | None,
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
    keep_empty_cells: bool,
) -> tuple[dict[str, Any], dict[str, Any], Covariates]:
    """Fields of the Design and of the Description, and the columns that are only controls."""
    _require_one_role(formula)
    exogenous = set(formula.covariates)
    terms = formula.covariates + formula.endogenous
    every = coefficients_of(terms, variables, rows, effects)
    columns = list(every) if keep_empty_cells else without_empty_cells(every)
    if not effects:
        columns.insert(0, Coefficient(INTERCEPT.text, (INTERCEPT,), {}, np.ones(len(rows))))
        exogenous.add((INTERCEPT,))
    vocabulary = Vocabulary(variables)
    if effects and test and INTERCEPT in vocabulary.factors_in(test):
        raise incompatible(Keyword("test", "Intercept"), "fixed effects", "they absorb it")
    if test is None:
        constraints = [
            Constraint(each.name, 1.0 * (np.arange(len(columns)) == at))
            for at, each in enumerate(columns)
            if each.term not in exogenous
        ]
    else:
        constraints = constraints_of(test, vocabulary, columns)
    weights = np.array([each.weights for each in constraints]).reshape(-1, len(columns))
    named, endogenous = (
        np.abs(weights).sum(axis=0) > 0,
        np.array([c.term not in exogenous for c in columns]),
    )
    if not named.any():
        raise RobmeansError(
            "The endogenous terms do not vary in the rows analysed. Check the sample."
        )
    tested = list(itertools.compress(columns, named | endogenous))
    arrays = {
        "tested": np.array([each.values for each in tested]),
        "tests_intercept": bool(not effects and named[0]),
        "contrasts": weights[:, named | endogenous],
        "contrast_null": np.array([each.value for each in constraints]),
    }
    if formula.instruments:
        arrays["instruments"] = _instruments(
            formula, variables, rows, effects, int(endogenous.sum())
        )
        arrays["n_endogenous"] = int(endogenous.sum())
    weighted = [{c.term for c in itertools.compress(columns, row)} for row in weights]
    tested_terms = tuple(dict.fromkeys(c.term for c in itertools.compress(columns, named)))
    words = {
        "contrasts": tuple(_contrast(each, columns, variables) for each in constraints),
        "coefficients": tuple(each.name for each in columns),
        "tested_terms": tested_terms,
        "references": _references(list(itertools.compress(columns, named)), variables),
        "n_empty_cells": sum(c.term in tested_terms for c in set(every) - set(columns)),
        "surprises": effects_at_zero(weighted, terms, variables, rows),
        "endogenous": tuple(map(term_name, formula.endogenous)),
        "instruments": tuple(map(term_name, formula.instruments)),
    }
    controls = [c for c in columns if c not in tested and c.term != (INTERCEPT,)]
    split = {each.term for each in tested}
    owners = [each.name if each.term in split else term_name(each.term) for each in controls]
    matrix = np.array([each.values for each in controls]).reshape(-1, len(rows))
    of_interest = set(itertools.chain(*split))
    others = [term for term in formula.covariates if not of_interest.intersection(term)]
    return (
        arrays,
        words,
        independent_covariates(matrix, owners, categories_of(others, variables, rows)),
    )


def _references(
    tested: list[Coefficient], variables: dict[Factor, Variable]
) -> dict[str, tuple[str, ...]]:
    """Name the levels that the tested terms leave out, and refuse if a chosen one stays in."""
    references = {f: levels for each in tested for f, levels in each.references.items()}
    chosen = {factor for factor, variable in variables.items() if variable.n_references}
    for term in dict.fromkeys(each.term for each in tested):
        for factor in term:
            if factor in chosen and factor not in references:
                rest = term_name(tuple(other for other in term if other != factor))
                raise RobmeansError(
                    Keyword("reference", ...),
                    f" cannot leave a level out of {term_name(term)!r}, because neither the terms "
                    f"nor the fixed effects include {rest!r}, so the other levels would not be "
                    f"measured from it. Add {rest!r} to the formula.",
                )
    return {c.variable: levels for f, levels in references.items() if (c := variables[f].coded)}


def _contrast(
    constraint: Constraint, columns: list[Coefficient], variables: dict[Factor, Variable]
) -> Contrast:
    """A single coefficient keeps its parts, so that a table can label each."""
    first, *others = itertools.compress(columns, constraint.weights)
    if others or constraint.value or constraint.weights.sum() != 1 or first.term == (INTERCEPT,):
        return Contrast(constraint.name)
    names = (coded.variable if (coded := variables[f].coded) else f.text for f in first.term)
    levels = (first.levels.get(factor, "") for factor in first.term)
    return Contrast(constraint.name, factors=tuple(zip(names, levels, strict=True)))


def _instruments(
    formula: Formula,
    variables: dict[Factor, Variable],
    rows: np.ndarray,
    effects: Sequence[np.ndarray],
    n_endogenous: int,
) -> np.ndarray:
    every = coefficients_of(formula.covariates + formula.instruments, variables, rows, effects)
    excluded = [
        each.values for each in without_empty_cells(every) if each.term in formula.instruments
    ]
    if len(excluded) < n_endogenous:
        raise RobmeansError(
            f"The formula has {n_endogenous} endogenous columns and {len(excluded)} of "
            "instruments, so it is not identified. Give at least one instrument for each."
        )
    return np.array(excluded)


def _require_one_role(formula: Formula) -> None:
    if INTERCEPT in itertools.chain(*formula.regressors):
        raise RobmeansError(
            "A column named 'Intercept' would pass for the intercept. Rename or drop it."
        )
    terms = [frozenset(term) for term in formula.regressors]
    for term in formula.regressors:
        if terms.count(frozenset(term)) > 1:
            raise RobmeansError(
                f"{term_name(term)!r} is two of: a covariate, an endogenous term, an instrument. "
                "Give it one role. Covariates enter the first stage by themselves."
            )
