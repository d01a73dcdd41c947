"""missing_covariates="indicator": the row stays, with a constant and a dummy."""

import itertools
from dataclasses import replace

import numpy as np

from robmeans.design.coding import Coded
from robmeans.design.covariates import Variable
from robmeans.design.formula import Factor, Formula


def filled(values: np.ndarray) -> np.ndarray:
    """Any constant gives the same estimates. The median cannot look like an extreme value."""
    gaps = np.isnan(values)
    return np.where(gaps, 0.0 if gaps.all() else np.median(values[~gaps]), values)


def with_missing_indicated(
    formula: Formula, variables: dict[Factor, Variable], of_interest: set[Factor]
) -> tuple[Formula, dict[Factor, Variable]]:
    """What shares a term with a factor `of_interest` is no mere covariate, and keeps its gaps."""
    spared = {f for term in formula.regressors if of_interest.intersection(term) for f in term}
    variables, dummies = dict(variables), {}
    for factor, variable in list(variables.items()):
        gaps = variable.missing
        if factor in spared or not gaps.any():
            continue
        if coded := variable.coded:
            codes = np.where(gaps, len(coded.names), coded.codes)
            coded = Coded(coded.variable, codes, (*coded.names, "(missing)"), (*coded.values, None))
            variables[factor] = Variable(variable.name, codes, coded, gaps)
            continue
        values = np.array([filled(np.where(gaps, np.nan, column)) for column in variable.values])
        dummy = dummies[factor] = Factor(f"missing({factor.text})", is_code=True)
        variables[factor] = Variable(variable.name, values, None, gaps)
        variables[dummy] = Variable(dummy.text, 1.0 * gaps[None])
    # An interaction needs its own dummy, or the constant would matter.
    terms = [
        each
        for term in formula.covariates
        for each in itertools.product(*([f, dummies[f]] if f in dummies else [f] for f in term))
    ]
    return replace(formula, covariates=terms), variables
