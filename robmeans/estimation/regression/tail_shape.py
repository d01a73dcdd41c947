"""Whether a regression's errors change shape with what is tested, which the diagnostics ask."""

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.regression.least_squares import Residuals
from robmeans.estimation.regression.model import Model
from robmeans.estimation.winsorizing import NORMAL_ASYMMETRY, Sorted

_SLIGHT_SKEW = 0.01  # of an estimate: no difference in spread could make it matter


def goes_with_tested(model: Model, values: np.ndarray) -> np.ndarray:
    """The size of a z statistic for each contrast, with `values` as the outcomes."""
    spread = model.sandwich(Residuals(model.fit.residuals(values)))
    error = spread.std_error * np.maximum(spread.pooled_ratio / spread.shrink, 1.0)
    return ratio(np.abs(model.fit.estimates(values)), error)


def skew_from_spread(
    model: Model, residuals: np.ndarray, in_sample: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The skew that a coefficient gains because skewed errors widen with its regressor, and a z
    statistic for their doing so: outcomes × contrasts. None where the skew is slight anyway."""
    loadings, n = model.fit.loadings, in_sample.sum(axis=1)
    residuals = np.where(in_sample, residuals, 0.0)
    skewness = (_skew_of_sum(residuals) * np.sqrt(n))[:, None]
    if not (np.abs(skewness) * _skew_of_sum(np.abs(loadings)) > _SLIGHT_SKEW).any():
        return None
    median = Sorted(np.sort(np.where(in_sample, residuals, np.nan), axis=1), n).at(n // 2 + 1)
    distance = np.where(in_sample, np.abs(residuals - median[:, None]), 0.0)
    typical = ratio(distance.sum(axis=1), n)
    asymmetry = ratio(ratio(residuals.sum(axis=1), n) - median, typical) * np.sqrt(n)
    slopes = ratio(model.fit.estimates(distance), sum_of_squares(loadings))
    gain = np.zeros(slopes.shape)
    for at, own in enumerate(loadings.swapaxes(0, 1)):
        spread = np.maximum(typical[:, None] + slopes[:, at, None] * own, 0.0)
        gain[:, at] = _skew_of_sum(own * spread) - _skew_of_sum(own)
    evidence = np.abs(asymmetry[:, None]) / NORMAL_ASYMMETRY
    return skewness * gain, np.minimum(evidence, goes_with_tested(model, distance))


def _skew_of_sum(terms: np.ndarray) -> np.ndarray:
    cubes = np.einsum("...i,...i,...i->...", terms, terms, terms)
    return ratio(cubes, sum_of_squares(terms) ** 1.5)
