"""Clustered standard errors of a regression's contrasts: CR1 to show, and CR2 to test."""

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.cr2 import cr2_loadings
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import (
    PooledMoments,
    PooledRows,
    Residuals,
    Spread,
)


class ClusterSandwich:
    def __init__(
        self, fit: Projection, compared: np.ndarray, clusters: Partition, n_counted: np.ndarray
    ) -> None:
        """`n_counted` is K: the parameters, less the fixed effects nested in clusters."""
        self._clusters, self._loadings = clusters, fit.loadings
        self._adjusted, self._df = cr2_loadings(fit, clusters)
        count = np.count_nonzero(clusters.sum(fit.weights), axis=1)
        # Stata's factor, G/(G − 1) × (N − 1)/(N − K).
        self._factor = ratio(count * (fit.n_rows - 1), (count - 1) * (fit.n_rows - n_counted))
        # A cluster's mean loading acts on its total residual, and the rest acts on its rows.
        self._counts = compared * (fit.leverage_weights * (fit.weights > 0))[:, None]
        sizes = clusters.sum(self._counts)
        mean, n = ratio(clusters.sum(self._adjusted), sizes), np.count_nonzero(sizes, axis=2)
        self._between = PooledMoments(mean, n, n)
        rest = self._adjusted - clusters.spread(mean) * self._counts
        self._within = PooledRows(fit, rest, compared, kept=1.0)

    def __call__(self, residuals: Residuals) -> Spread:
        shown = self._variance(self._loadings, residuals)[1] * self._factor[:, None]
        influence, tested = self._variance(self._adjusted, residuals)
        totals = self._clusters.sum(self._counts * residuals.values[:, None])
        between = self._between(sum_of_squares(totals), (totals * totals * totals).sum(axis=2))
        pooled, third = between + self._within(residuals)
        return Spread(
            influence=influence,
            std_error=np.sqrt(shown * (tested > 0)) / residuals.slope,
            df=self._df,
            kappa=ratio(third, pooled**1.5),
            pooled_ratio=np.sqrt(ratio(pooled, tested)),
            shrink=np.where(shown * tested > 0, np.sqrt(ratio(shown, tested)), 1.0),
        )

    def _variance(
        self, loadings: np.ndarray, residuals: Residuals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's influence, and the sum of their squares."""
        by_row = loadings * residuals.values[:, None]
        if residuals.through_cuts is not None:
            by_row += residuals.through_cuts
        influence = self._clusters.sum(by_row)
        variance = sum_of_squares(influence)
        if np.ndim(residuals.tie_variance):
            variance += ((loadings * loadings) @ np.expand_dims(residuals.tie_variance, 2))[..., 0]
        # Rows that cancel within every cluster leave rounding noise, not variance.
        variance[variance < 1e-22 * sum_of_squares(by_row)] = 0.0
        return influence, variance
