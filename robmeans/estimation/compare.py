"""Contrasts between independent groups, from each group's moments."""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.pseudo import ratio


@dataclass(frozen=True, eq=False)
class Moments:
    """Arms on the first axis. An arm that cannot be used has n = 0 and no spread."""

    n: np.ndarray
    k: np.ndarray
    centre: np.ndarray  # the mean is centre + offset, apart so that differences keep their digits
    offset: np.ndarray
    length: np.ndarray  # the root of the pseudo-values' sum of squares
    lean: np.ndarray  # their sum of cubes over length³


@dataclass(frozen=True, eq=False)
class Comparison:
    """Contrasts on the first axis."""

    estimate: np.ndarray
    std_error: np.ndarray
    df: np.ndarray
    kappa: np.ndarray
    pooled_ratio: np.ndarray  # the standard error under equal variances, over `std_error`
    arm_error: np.ndarray  # the standard error of each arm's mean


def compare(arms: Moments, contrasts: np.ndarray, pooled: bool, ddof: int) -> Comparison:
    n = np.maximum(arms.n, 2.0)
    arm_df = np.where(arms.n > 0, arms.n - 2 * arms.k + 1, 0)
    if pooled:
        divisor = np.maximum(arms.n - ddof, 0).sum(axis=0)
        arm_error = ratio(length_of(arms.length), np.sqrt(divisor)) / np.sqrt(n)
    else:
        arm_error = arms.length / np.sqrt(n * (n - ddof))
    results = []
    for contrast in contrasts:
        used = np.flatnonzero(contrast)
        sign = contrast[used].reshape(-1, *[1] * (arms.offset.ndim - 1))
        estimate = (sign * arms.centre[used]).sum(axis=0) + (sign * arms.offset[used]).sum(axis=0)
        error = length_of(arm_error[used])
        if pooled:
            df = np.broadcast_to(arm_df.sum(axis=0), error.shape)
        else:
            shares = np.square(ratio(arm_error[used], error))
            df = guarded_df(shares, 1 / n[used], arm_df[used])
        length = length_of(arms.length[used])
        share = ratio(arms.length[used], length)
        skew = np.sqrt(n[used].sum(axis=0)) * (arms.lean[used] * share * share * share).sum(axis=0)
        imbalance = (sign / n[used] ** 2).sum(axis=0) / (1 / n[used]).sum(axis=0) ** 1.5
        if_equal = length * np.sqrt((1 / n[used]).sum(axis=0) / (n[used] - ddof).sum(axis=0))
        pooled_ratio = np.ones_like(error) if pooled else ratio(if_equal, error)
        results.append((estimate, error, np.maximum(df, 1), skew * imbalance, pooled_ratio))
    estimate, error, df, kappa, pooled_ratio = map(np.array, zip(*results, strict=True))
    return Comparison(estimate, error, df, kappa, pooled_ratio, arm_error)


def guarded_df(shares: np.ndarray, if_equal: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Welch's degrees of freedom, and at most those that equal variances would give.

    A small group that happens to look tight would else get a large t and many of them at once.
    """
    expected = ratio(if_equal, if_equal.sum(axis=0))
    return np.minimum(_satterthwaite(shares, df), _satterthwaite(expected, df))


def _satterthwaite(shares: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Degrees of freedom of a sum of variances, whose shares run down the first axis."""
    return ratio(1.0, ratio(shares * shares, df).sum(axis=0))


def length_of(parts: np.ndarray) -> np.ndarray:
    """The root of the sum of squares down the first axis, at any scale."""
    largest = parts.max(axis=0)
    return largest * np.sqrt(np.square(ratio(parts, largest)).sum(axis=0))
