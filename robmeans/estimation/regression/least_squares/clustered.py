"""Clustered standard errors of a regression's contrasts. CR1 is only shown, and CR2 tested."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.cr2 import cr2_loadings, cr3_loadings
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import (
    PooledUnits,
    Residuals,
    Spread,
    shrinkage,
)


class ClusterSandwich:
    def __init__(
        self,
        fit: Projection,
        compared: np.ndarray,
        vcov: str,
        clusters: Partition,
        nested: "Nested",
    ) -> None:
        self._fit, self._compared, self._vcov, self._clusters = fit, compared, vcov, clusters
        self._count = count = np.count_nonzero(clusters.sum(fit.weights), axis=1)
        crossing = fit.further_leverage(fit.n_further * ~nested.further)
        self._refitted, self._factor = np.sqrt(1 - crossing)[:, None, None], np.ones(1)
        if vcov == "CR1":
            # Stata's factor, G/(G − 1) × (N − 1)/(N − K).
            spare = fit.n_rows - fit.n_parameters + nested.count(fit)
            self._factor = ratio(count * (fit.n_rows - 1), (count - 1) * spare)

    @cached_property
    def _cr2(self) -> tuple[np.ndarray, np.ndarray]:
        """CR2's loadings and degrees of freedom. They are costly, and CR1 alone does without."""
        loadings, df = cr2_loadings(self._fit, self._clusters)
        return loadings * ratio(1.0, self._refitted), df

    @cached_property
    def _tested(self) -> np.ndarray:
        return cr3_loadings(self._fit, self._clusters) if self._vcov == "CR3" else self._cr2[0]

    @property
    def _shown(self) -> np.ndarray:
        return self._fit.loadings if self._vcov == "CR1" else self._tested

    @cached_property
    def _pooled(self) -> PooledUnits:
        return PooledUnits(self._fit, self._cr2[0], self._compared, self._clusters)

    def __call__(self, residuals: Residuals) -> Spread:
        influence, shown = self._variance(self._shown, residuals)
        tested = (
            shown if self._shown is self._tested else self._variance(self._tested, residuals)[1]
        )
        shown = shown * self._factor[:, None]
        (pooled, third), df = self._pooled(residuals), self._cr2[1]
        return Spread(
            influence=influence,
            std_error=np.sqrt(shown * (tested > 0)) / residuals.slope,
            df=df,
            textbook_df=df if self._vcov == "CR2" else (self._count - 1)[:, None],
            kappa=ratio(third, pooled**1.5),
            pooled_ratio=np.sqrt(ratio(pooled, tested)),
            shrink=shrinkage(shown, tested),
        )

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Give the standard errors that are shown, for residuals of which none was clipped."""
        return np.sqrt(self._variance(self._shown, Residuals(residuals))[1] * self._factor[:, None])

    def studentizing(self, calibrated: bool) -> np.ndarray:
        """As for `RowSandwich`."""
        shown = self._shown * np.sqrt(self._factor)[:, None, None]
        return (self._tested if calibrated else shown) * self._refitted

    def _variance(
        self, loadings: np.ndarray, residuals: Residuals
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's influence, and the sum of their squares."""
        by_row = residuals.scores(loadings)
        influence = self._clusters.sum(by_row)
        variance = sum_of_squares(influence) + residuals.hidden_variance(loadings)
        # Rows that cancel within every cluster leave rounding noise, not variance.
        variance[variance < 1e-22 * sum_of_squares(by_row)] = 0.0
        return influence, variance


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
