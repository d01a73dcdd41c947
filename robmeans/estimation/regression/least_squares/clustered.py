"""Clustered standard errors of a regression's contrasts. CR1 is only shown, and CR2 tested."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares
from robmeans.design import Cohorts
from robmeans.estimation.covariances import Covariances, affords_noise
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.cr2 import (
    BORROWED_DF,
    CR2,
    cr2_loadings,
    cr2_noise,
    cr3_loadings,
)
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import (
    MOST_UNSEEN,
    PooledUnits,
    Residuals,
    Spread,
    Studentizing,
    gram,
)
from robmeans.estimation.regression.least_squares.unseen import borrowed_covariance

# Joint tests follow every pair of up to so many clusters, and else take at most so many products.
_MOST_PAIRED, _MOST_PRODUCTS = 200, 10**7
# A variance below this share of Σ loading² × the largest residual² may be rounding error alone.
_SUSPECT = 1e-16


@dataclass(frozen=True, eq=False)
class Nested:
    """Which of the fixed effects lie within clusters.

    As in reghdfe and fixest, CR1's count of parameters K leaves those out.
    """

    strata: bool  # for the effect that is swept out
    further: np.ndarray  # by iterated effect
    indicators: np.ndarray  # by indicator column of the small effects, which lead the controls

    def __or__(self, other: "Nested") -> "Nested":
        """Mark the fixed effects that lie within either of two clusterings."""
        return Nested(*(a | b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def count(self, fit: Projection) -> np.ndarray:
        """Count the parameters of the nested fixed effects, for each batch."""
        indicators = ~fit.dropped[:, np.flatnonzero(self.indicators)]
        further = fit.n_further * self.further
        return self.strata * (fit.n_strata - 1) + further.sum(axis=1) + indicators.sum(axis=1)


def cr1_factor(fit: Projection, count: np.ndarray, nested: Nested) -> np.ndarray:
    """Compute Stata's factor G/(G − 1) × (N − 1)/(N − K) for each batch, where G is `count`."""
    residual_df = fit.n_rows - fit.n_parameters + nested.count(fit)
    return ratio(count * (fit.n_rows - 1), (count - 1) * residual_df)


class ClusterSandwich:
    """The cluster-robust covariance: CR1, CR2 or CR3 (docs/regression.md, "Clusters").

    If CR1 is asked for, it is shown, and the calibrated test uses CR2. `compared` is 1 × contrasts
    × rows, and marks the groups compared. `factor`, by batch, replaces CR1's own. With
    `cohorts`, a cluster that is fitted exactly takes its variance from the others.
    """

    def __init__(
        self,
        fit: Projection,
        compared: Factored,
        vcov: str,
        clusters: Partition,
        nested: Nested,
        factor: np.ndarray | None = None,
        cohorts: Cohorts | None = None,
    ) -> None:
        self._cohorts = cohorts
        self._fit, self._compared, self._vcov, self._clusters = fit, compared, vcov, clusters
        self._n_clusters = count = np.count_nonzero(clusters.sum(fit.weights), axis=1)
        self._further_shrinkage = fit.further_shrinkage(fit.n_further * ~nested.further)
        self._cr1_factor = np.ones(1)
        if vcov == "CR1":
            self._cr1_factor = cr1_factor(fit, count, nested) if factor is None else factor

    @cached_property
    def _cr2(self) -> CR2:
        """Compute CR2's loadings and degrees of freedom, allowing for iterated effects.

        They are costly, and are put off because a standard error by CR1 alone does without them.
        """
        found = cr2_loadings(self._fit, self._clusters, borrows=bool(self._cohorts))
        found.loadings[:] *= ratio(1.0, self._further_shrinkage)
        return found

    @cached_property
    def rests_on_lone_cohorts(self) -> np.ndarray | bool:
        """Mark the batch × contrasts that have much of their variance from one-cluster cohorts."""
        if not self._cohorts or self._cr2.unseen is None:
            return False
        return sum_of_squares(self._cr2.unseen) > MOST_UNSEEN * self._fit.loading_squares

    def _borrowed(self, residuals: np.ndarray) -> np.ndarray:
        """Give the covariance that such cohorts add: outcomes × contrasts × contrasts, or zeros."""
        if not (self._cohorts and self._cohorts.borrows) or self._cr2.unseen is None:
            return np.zeros((1, 1, 1))
        panel = self._cohorts, self._clusters.codes
        return borrowed_covariance(self._fit, self._cr2.unseen, residuals, *panel)

    @cached_property
    def _tested_loadings(self) -> Factored:
        """Give the calibrated test's loadings, CR3's or else CR2's: batch × contrasts × rows."""
        is_cr3 = self._vcov == "CR3"
        return Factored(cr3_loadings(self._fit, self._clusters) if is_cr3 else self._cr2.loadings)

    @property
    def _shown_loadings(self) -> Factored:
        """Give the loadings of the estimator that was asked for: batch × contrasts × rows."""
        return self._fit.factored_loadings if self._vcov == "CR1" else self._tested_loadings

    @cached_property
    def _pooled(self) -> PooledUnits:
        """Prepare the estimates' cumulants as they would be if all clusters were alike."""
        return PooledUnits(self._fit, self._cr2.loadings, self._compared, self._clusters)

    def __call__(self, residuals: Residuals) -> Spread:
        """Compute the variance Σ (a cluster's total score)², with CR2's degrees of freedom."""
        influence, shown = self._variance(self._shown_loadings, residuals)
        tested = shown
        if self._shown_loadings is not self._tested_loadings:
            _, tested = self._variance(self._tested_loadings, residuals)
        shown = shown * self._cr1_factor[:, None] * (tested > 0)
        borrowed = np.einsum("oss->os", self._borrowed(residuals.values))
        shown, tested = shown + borrowed * self.rests_on_lone_cohorts, tested + borrowed
        pooled, df = self._pooled(residuals), self._cr2.df
        textbook_df = df if self._vcov == "CR2" else (self._n_clusters - 1)[:, None]
        return Spread(influence, shown, tested, pooled, residuals.slope, df, textbook_df)

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Compute the standard errors shown (outcomes × contrasts) for unclipped residuals."""
        _, variance = self._variance(self._shown_loadings, Residuals(residuals))
        borrowed = np.einsum("oss->os", self._borrowed(residuals)) * self.rests_on_lone_cohorts
        return np.sqrt(variance * self._cr1_factor[:, None] + borrowed)

    def covariances(self, residuals: Residuals, calibrated: bool) -> Covariances:
        """Describe the covariance that is tested if `calibrated`, and else the one shown."""
        loadings = self._tested_loadings if calibrated else self._shown_loadings
        found = gram(residuals.scores_by(self._clusters, loadings))
        found = found + residuals.hidden_covariance(loadings.values)
        expected, noise = self._noise
        if self._cohorts and self._cohorts.borrows and (unseen := self._cr2.unseen) is not None:
            lone = np.unique(self._clusters.codes[unseen.any(axis=(0, 1))])
            own = np.stack([gram(unseen[..., self._clusters.codes == x]) for x in lone], axis=1)
            # Without the pairs of clusters, the expected covariance is the whole one already.
            expected = expected + own.sum(axis=1) * self._follows_pairs
            noise = None if noise is None else np.hstack([noise, own / np.sqrt(BORROWED_DF)])
        return Covariances.of(found + self._borrowed(residuals.values), expected, noise)

    @property
    def _follows_pairs(self) -> bool:
        """Tell whether the noise of the covariance is worked out from every pair of clusters."""
        count = len(self._clusters.labels)
        return count <= _MOST_PAIRED and affords_noise(self._fit.loadings.shape[1], count**2)

    @cached_property
    def _noise(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Give the mean and the noise of the CR2 covariance, as `Covariances` holds them.

        Among many clusters, the slight correlation of their residuals with each other is left out.
        """
        fit, clusters = self._fit, self._clusters
        (_, k, n_rows), count = fit.loadings.shape, len(clusters.labels)
        root = np.sqrt(fit.leverage_weights)[:, None]
        if self._follows_pairs:
            pairs = cr2_noise(fit, clusters, self._cr2.loadings / root)
            return np.einsum("biist->bst", pairs), pairs.reshape(len(pairs), -1, k, k)
        plain, noise = fit.loadings / root if (root != 1).any() else fit.loadings, None
        if affords_noise(k, count) and n_rows * k * k <= _MOST_PRODUCTS:
            adjusted = (self._cr2.loadings / root).swapaxes(0, 1)
            noise = np.stack([clusters.sum(plain * each[:, None]) for each in adjusted], axis=1)
            noise = noise.transpose(0, 3, 1, 2)
        return gram(plain), noise

    def studentizing(self, calibrated: bool) -> Studentizing:
        """Describe the scores of the variance that is tested if `calibrated`, and else shown.

        Iterated effects are not refitted in a draw, so the correction for them is taken back.
        """
        if calibrated:
            return Studentizing(self._tested_loadings.values, self._further_shrinkage)
        factor = np.sqrt(self._cr1_factor)[:, None, None]
        return Studentizing(self._shown_loadings.values, factor * self._further_shrinkage)

    def _variance(self, loadings: Factored, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """Sum the scores by cluster, and give those totals and their sum of squares.

        The totals are outcomes × contrasts × clusters, and the variance is outcomes × contrasts.
        """
        totals, own = residuals.scores_by(self._clusters, loadings), loadings.values
        variance = sum_of_squares(totals) + residuals.hidden_variance(own)
        largest = np.abs(residuals.values).max(axis=1, keepdims=True)
        if ((variance > 0) & (variance < _SUSPECT * self._fit.loading_squares * largest**2)).any():
            variance = residuals.variance_of_sums(totals, residuals.scores(own), own)
        return totals, variance
