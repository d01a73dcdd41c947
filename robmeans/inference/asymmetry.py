"""What skewed errors do to an estimate: in one sample, or where their spread differs."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import length_of, ratio
from robmeans.design import Design
from robmeans.estimation import NORMAL_ASYMMETRY, FitRecord, GroupStatistics

_HINT = 0.75  # a z statistic


@dataclass(frozen=True, eq=False)
class Asymmetry:
    """Outcomes × contrasts × subgroups."""

    skew: np.ndarray  # of the estimate, beyond what the calibration takes out
    # Sample skewness is too noisy to judge by alone. This says that sturdier measures agree.
    is_clear: np.ndarray
    lean: np.ndarray  # its sign is the way in which winsorizing moves the estimate; 0 if unknown


def asymmetry_of(
    design: Design, record: FitRecord, std_error: np.ndarray, clear: float
) -> Asymmetry:
    """`clear` is the z statistic at which a trait counts as real."""
    skew, evidence, lean = np.zeros((3, *design.shape))
    if record.regression:
        skew[:], evidence[:] = record.regression.skew_from_spread
    for at, weights in enumerate(weights_on_means(design)):
        if record.groups and weights.any():
            found = _of_groups(record.groups, weights, std_error[:, at], design.share_of)
            skew[:, at], evidence[:, at], lean[:, at] = found
    is_clear = np.stack([_clearly_above(z, clear) for z in evidence.swapaxes(0, 1)], axis=1)
    return Asymmetry(skew, is_clear, lean)


def weights_on_means(design: Design) -> np.ndarray:
    """Contrasts × arms. Of tested coefficients, only an intercept is like a mean."""
    if design.tested is None:
        return design.contrasts
    return design.contrasts[:, :1] * design.tests_intercept


def _of_groups(
    groups: GroupStatistics, weights: np.ndarray, std_error: np.ndarray, share_of: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    arms = np.flatnonzero(weights)
    n, weight = np.maximum(groups.ranks.n[arms], 1), weights[arms, None, None]
    # Where most values tie at the median, as zeros do, the mean distance from it is only the mean.
    # What a cut at a share of the rows takes depends on how far out the other values lie.
    others = groups.off_median[arms] if share_of == "rows" else np.ones(n.shape)
    asymmetry, spread = (groups.asymmetry[arms] * n).sum(axis=0), groups.distance[arms] / others
    evidence = np.abs(asymmetry) / np.sqrt(n.sum(axis=0)) / NORMAL_ASYMMETRY
    skewness = (groups.mean_skewness[arms] * n**1.5).sum(axis=0) / n.sum(axis=0)
    lean = -np.sign(asymmetry) * np.sign((weight * spread).sum(axis=0))
    if len(arms) == 1:
        return skewness / np.sqrt(n[0]), evidence, lean
    # Spreads are about as uncertain as means, clusters and weights included.
    noise = np.maximum(std_error, length_of(groups.root_squares[arms] / n / others))
    skew = skewness * (_imbalance(spread, n, weight) - _imbalance(1, n, weight))
    # The guards already cover a small group that has missed its tail.
    skew *= 2 * np.take_along_axis(n, spread.argmin(axis=0)[None], axis=0)[0] > n.max(axis=0)
    return skew, np.minimum(evidence, ratio(np.ptp(spread, axis=0), noise)), lean


def _clearly_above(z: np.ndarray, clear: float) -> np.ndarray:
    """Where most of a family shows a trait, a hint of it counts: the samples that mislead are the
    very ones that happened to miss their tail."""
    common = (z > clear).any() and (z > _HINT + 1).mean() > 0.5
    return z > (_HINT if common else clear)


def _imbalance(spread: np.ndarray | float, n: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The skew of a difference of means, for each unit of skewness in the rows."""
    error = weight * spread / np.sqrt(n)
    error = ratio(error, np.abs(error).max(axis=0))
    return ratio((error**3 / np.sqrt(n)).sum(axis=0), (error**2).sum(axis=0) ** 1.5)
