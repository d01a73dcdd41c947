"""A stratified trial as attrition needs it: compared within strata, or weighted to one mix."""

from dataclasses import replace

import numpy as np

from robmeans.core import incompatible
from robmeans.design.data import crossed
from robmeans.design.design import Design, Products
from robmeans.design.equation import designs_of
from robmeans.design.plans import EquationPlan


def stratified_designs(plan: EquationPlan) -> tuple[Design, Design]:
    """Give an equation's design, and the same with weights in place of its strata, if it has any.

    A row's weight is multiplied by its stratum's total over that of its group in the stratum, so
    every group has the whole sample's mix of strata. A stratum that lacks a group is left out.
    """
    uncompared = np.zeros(len(plan.columns), dtype=bool)
    (design,) = designs_of([replace(plan, uncompared=uncompared)])
    if not design.study.group or not (design.adjusted or design.study.collinear):
        return design, design
    stratum, totals = _totals(design)
    if (is_lacking := (totals == 0).any(axis=1)).all():
        reason = "none has every group. Keep two groups with where=, or name broader strata."
        raise incompatible("attrition", "these strata", reason)
    if is_lacking.any():
        uncompared[design.row] = is_lacking[stratum]
        (design,) = designs_of([replace(plan, uncompared=uncompared)])
        stratum, totals = _totals(design)
    weights = (totals.sum(axis=1, keepdims=True) / totals)[stratum, design.arm]
    weights *= 1.0 if design.weights is None else design.weights
    weighted = replace(
        design,
        # Rounding must not make weights differ that are the same.
        weights=np.ones(len(weights))
        if np.allclose(weights, weights[0], 1e-12, 0)
        else weights / weights.max(),
        fixed_effects=(),
        covariates=None,
        covariate_terms=(),
        categorical_covariates=(),
        discrete_controls={},
        products=Products({}, {}, {}),
    )
    name = (*design.study.fixed_effects, *design.study.covariates, *design.study.collinear)[0]
    return design, weighted.noting(fixed_effects=(), covariates=(), strata=name)


def _totals(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Code each row's stratum within its subgroup, and sum the weights as strata × groups."""
    study, strata = design.study, (*design.fixed_effects, *design.categorical_covariates)
    if len(strata) != 1 or len((*study.fixed_effects, *study.covariates, *study.collinear)) != 1:
        raise incompatible(
            "attrition",
            "covariates or several fixed effects",
            "Lee's bounds trim one whole group, which is not sound if controls predict the group. "
            "Keep only the strata of the assignment, as in 'y ~ treat | stratum', or "
            "'y ~ treat | region^sex' if they are combinations.",
        )
    stratum = np.unique(
        crossed([strata[0], design.subgroup], len(design.arm)), return_inverse=True
    )[1]
    totals = np.zeros((stratum.max() + 1, design.n_arms))
    np.add.at(totals, (stratum, design.arm), 1.0 if design.weights is None else design.weights)
    return stratum, totals
