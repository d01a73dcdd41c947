"""Clustered standard errors of a regression's contrasts. CR1 is only shown, and CR2 tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.regression.least_squares.cr2 import CR2, cr2_loadings, cr3_loadings
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import PooledUnits, Residuals, Spread


@dataclass(frozen=True, eq=False)
class Nested:
    """Which fixed effects lie within clusters. As in reghdfe and fixest, K leaves those out."""

    strata: bool
    further: np.ndarray  # by iterated effect
    indicators: np.ndarray  # by control, of the leading ones

    def count(self, fit: Projection) -> np.ndarray:
        indicators = ~fit.dropped[:, np.flatnonzero(self.indicators)]
        further = fit.n_further * self.further
        return self.strata * (fit.n_strata - 1) + further.sum(axis=1) + indicators.sum(axis=1)


class ClusterSandwich:
    def __init__(
        self, fit: Projection, compared: np.ndarray, vcov: str, clusters: Partition, nested: Nested
    ) -> None:
        self._fit, self._compared, self._vcov, self._clusters = fit, compared, vcov, clusters
        self._n_clusters = count = np.count_nonzero(clusters.sum(fit.weights), axis=1)
        self._further_shrinkage = fit.further_shrinkage(fit.n_further * ~nested.further)
        self._cr1_factor = np.ones(1)
        if vcov == "CR1":
            # Stata's factor, G/(G − 1) × (N − 1)/(N − K).
            residual_df = fit.n_rows - fit.n_parameters + nested.count(fit)
            self._cr1_factor = ratio(count * (fit.n_rows - 1), (count - 1) * residual_df)

    @cached_property
    def _cr2(self) -> CR2:
        """CR2's loadings and degrees of freedom. They are costly, and CR1 alone does without."""
        loadings, df = cr2_loadings(self._fit, self._clusters)
        return CR2(loadings * ratio(1.0, self._further_shrinkage), df)

    @cached_property
    def _tested_loadings(self) -> np.ndarray:
        if self._vcov == "CR3":
            return cr3_loadings(self._fit, self._clusters)
        return self._cr2.loadings

    @property
    def _shown_loadings(self) -> np.ndarray:
        return self._fit.loadings if self._vcov == "CR1" else self._tested_loadings

    @cached_property
    def _pooled(self) -> PooledUnits:
        return PooledUnits(self._fit, self._cr2.loadings, self._compared, self._clusters)

    def __call__(self, residuals: Residuals) -> Spread:
        influence, shown = self._variance(self._shown_loadings, residuals)
        tested = shown
        if self._shown_loadings is not self._tested_loadings:
            _, tested = self._variance(self._tested_loadings, residuals)
        shown = shown * self._cr1_factor[:, None] * (tested > 0)
        pooled, df = self._pooled(residuals), self._cr2.df
        textbook_df = df if self._vcov == "CR2" else (self._n_clusters - 1)[:, None]
        return Spread(influence, shown, tested, pooled, residuals.slope, df, textbook_df)

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Give the standard errors that are shown, for residuals of which none was clipped."""
        _, variance = self._variance(self._shown_loadings, Residuals(residuals))
        return np.sqrt(variance * self._cr1_factor[:, None])

    def studentizing(self, calibrated: bool) -> np.ndarray:
        """As for `RowSandwich`."""
        shown = self._shown_loadings * np.sqrt(self._cr1_factor)[:, None, None]
        return (self._tested_loadings if calibrated else shown) * self._further_shrinkage

    def _variance(
        self, loadings: np.ndarray, residuals: Residuals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's influence, and the sum of their squares."""
        by_row = residuals.scores(loadings)
        influence = self._clusters.sum(by_row)
        return influence, residuals.variance_of_sums(influence, by_row, loadings)
