"""Contrasts between independent groups, with any weights, from each group's moments."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import length_of, ratio
from robmeans.estimation.scale import Scale, guarded_df
from robmeans.estimation.winsorizing import Moments, Rule


@dataclass(frozen=True, eq=False)
class Comparison:
    """Outcomes × contrasts × whatever else the moments have."""

    estimate: np.ndarray
    std_error: np.ndarray
    scale: Scale
    arm_error: np.ndarray  # the standard error of each arm's mean, with arms first


def compare(arms: Moments, contrasts: np.ndarray, pooled: bool, rule: Rule) -> Comparison:
    n, ddof = np.maximum(arms.n, 2.0), rule.ddof
    if pooled:
        divisor = np.maximum(arms.n - ddof, 0).sum(axis=0)
        arm_error = ratio(length_of(arms.root_squares), np.sqrt(divisor)) / np.sqrt(n)
    else:
        arm_error = arms.root_squares / np.sqrt(n * (n - ddof))
    results = []
    for contrast in contrasts:
        of = np.flatnonzero(contrast)
        weight = contrast[of, None, None]
        estimate = (weight * arms.centre[of]).sum(axis=0) + (weight * arms.offset[of]).sum(axis=0)
        errors, sizes = np.abs(weight) * arm_error[of], weight * weight / n[of]
        error = length_of(errors)  # Welch's, √Σc²v/n
        if pooled:
            df = np.broadcast_to(arms.df.sum(axis=0), error.shape)
        else:
            df = guarded_df(np.square(ratio(errors, error)), sizes, arms.df[of])
        # γ, the skewness of all the groups' centred pseudo-values together.
        root_squares = length_of(arms.root_squares[of])
        share = ratio(arms.root_squares[of], root_squares)
        cubes = (arms.mean_skewness[of] * share * share * share).sum(axis=0)
        skewness = np.sqrt(n[of].sum(axis=0)) * cubes
        # The skewness of the estimate that Hall (1992) corrects for: κ = γ·Σ(c³/n²)/(Σc²/n)^1.5.
        kappa = skewness * (weight * sizes / n[of]).sum(axis=0) / sizes.sum(axis=0) ** 1.5
        if_equal = root_squares * np.sqrt(sizes.sum(axis=0) / (n[of] - ddof).sum(axis=0))
        pooled_ratio = np.ones_like(error) if pooled else ratio(if_equal, error)
        results.append((estimate, error, np.maximum(df, 1), kappa, pooled_ratio))
    estimate, error, df, kappa, pooled_ratio = (
        np.stack(each, axis=1) for each in zip(*results, strict=True)
    )
    if not rule.calibrated:
        return Comparison(estimate, error, Scale(np.array(np.inf)), arm_error)
    one_sample = ~np.isclose(contrasts.sum(axis=1), 0)[:, None]
    return Comparison(estimate, error, Scale(df, kappa, pooled_ratio, one_sample), arm_error)
