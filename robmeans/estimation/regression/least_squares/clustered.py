"""Clustered standard errors of a regression's contrasts. CR1 is only shown, and CR2 tested."""

from dataclasses import dataclass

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
        self._clusters = clusters
        count = np.count_nonzero(clusters.sum(fit.weights), axis=1)
        cr2, self._df = cr2_loadings(fit, clusters)
        crossing = fit.further_leverage(fit.n_further * ~nested.further)
        self._refitted = np.sqrt(1 - crossing)[:, None, None]
        cr2 *= ratio(1.0, self._refitted)
        self._pooled = PooledUnits(fit, cr2, compared, clusters)
        self._tested = self._shown = cr3_loadings(fit, clusters) if vcov == "CR3" else cr2
        self._textbook_df = self._df if vcov == "CR2" else (count - 1)[:, None]
        self._factor = np.ones(1)
        if vcov == "CR1":
            # Stata's factor, G/(G − 1) × (N − 1)/(N − K).
            spare = fit.n_rows - fit.n_parameters + nested.count(fit)
            self._shown, self._factor = (
                fit.loadings,
                ratio(count * (fit.n_rows - 1), (count - 1) * spare),
            )

    def __call__(self, residuals: Residuals) -> Spread:
        influence, shown = self._variance(self._shown, residuals)
        tested = (
            shown if self._shown is self._tested else self._variance(self._tested, residuals)[1]
        )
        shown = shown * self._factor[:, None]
        pooled, third = self._pooled(residuals)
        return Spread(
            influence=influence,
            std_error=np.sqrt(shown * (tested > 0)) / residuals.slope,
            df=self._df,
            textbook_df=self._textbook_df,
            kappa=ratio(third, pooled**1.5),
            pooled_ratio=np.sqrt(ratio(pooled, tested)),
            shrink=shrinkage(shown, tested),
        )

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
