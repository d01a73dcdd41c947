"""The test of a slope. `stepdown` compares groups only, so this calls its regression directly."""

import math
from typing import Any

import numpy as np
from scipy import special

import robmeans as rm
from benchmarks.study.habits import holm
from robmeans.estimation.controls import in_reaches, leverage_weights
from robmeans.estimation.partition import Partition
from robmeans.estimation.projection import Projection
from robmeans.estimation.residual_cuts import fit_by_residuals
from robmeans.estimation.sandwich import RowSandwich
from robmeans.estimation.scores import StudentScale


def slope_test(
    outcomes: np.ndarray, dose: np.ndarray, x: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    """The rejections by Holm's rule."""
    (n, d), eta = outcomes.shape, options["contamination"]
    k = math.ceil(1.01 * eta * n + options.get("tuning", rm.Tuning()).lambda2 * math.log(d * n))
    every, corrupt = np.ones((1, n)), np.array([int(eta * n)])
    columns = np.stack([in_reaches(each[None], every > 0, corrupt) for each in (dose, x)], axis=1)
    intercept = Partition(np.zeros(n, dtype=int))
    fit = Projection(
        every, leverage_weights(columns), columns[0, :1], columns[:, 1:], intercept, np.eye(1)
    )
    found = fit_by_residuals(fit, outcomes.T / outcomes.std(axis=0)[:, None], np.full(d, k))
    spread = RowSandwich(fit, every)(found.residuals)
    scale = StudentScale(spread.df, spread.kappa, spread.pooled_ratio, one_sample=False)
    return holm(2 * special.ndtr(-np.abs(scale.score(found.estimate / spread.std_error)))[:, 0])
