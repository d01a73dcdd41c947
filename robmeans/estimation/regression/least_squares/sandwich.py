"""Standard errors of a regression's contrasts from independent rows (HC1, HC2 and HC3).

Arrays are outcomes × contrasts × rows; the first axis may be 1 where outcomes share a design.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.scale import guarded_df

_FITTED_EXACTLY = 1e-9  # 1 − leverage
# The share of an estimate's variance that may come from units whose residuals cannot show it.
MOST_UNSEEN = 0.1


@dataclass(frozen=True, eq=False)
class Residuals:
    """Outcomes × rows, zero in unused rows. A row's influence is loading × residual / slope."""

    values: np.ndarray
    unclipped: np.ndarray | None = None  # the share of a degree of freedom left; else the slope
    # What sharing an extension among tied rows hides of their second and third moments.
    tie_variance: np.ndarray | float = 0.0
    tie_cubes: np.ndarray | float = 0.0
    slope: np.ndarray | float = 1.0  # by outcome and contrast
    added_scores: np.ndarray | None = None  # outcomes × contrasts × rows: added to that product

    def scores(self, loadings: np.ndarray, inflation: np.ndarray | float = 1.0) -> np.ndarray:
        """Outcomes × contrasts × rows: the influence values, times the slope."""
        scores = (loadings * inflation) * self.values[:, None]
        return scores if self.added_scores is None else scores + self.added_scores * inflation

    def hidden_variance(self, loadings: np.ndarray) -> np.ndarray | float:
        """What tied rows add to the scores' sum of squares."""
        if not np.ndim(self.tie_variance):
            return 0.0
        return ((loadings * loadings) @ np.expand_dims(self.tie_variance, 2))[..., 0]

    def variance_of_sums(
        self, sums: np.ndarray, scores: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        variance = sum_of_squares(sums) + self.hidden_variance(loadings)
        # Rows that cancel within every cluster or period leave rounding noise, not variance.
        return np.where(variance < 1e-22 * sum_of_squares(scores), 0.0, variance)


class Cumulants(NamedTuple):
    variance: np.ndarray
    third: np.ndarray


class Spread(NamedTuple):
    influence: np.ndarray  # outcomes × contrasts × rows, clusters or windows of time; in any unit
    shown: np.ndarray  # the scores' variance, by the estimator that was asked for
    tested: np.ndarray  # the scores' variance, as the calibrated test takes it
    pooled: Cumulants  # of the sum of the scores, if the units compared were alike
    slope: np.ndarray | float  # the divisor that turns scores into influence values
    df: np.ndarray  # of the calibrated test; zero if the variance cannot be estimated
    textbook_df: np.ndarray  # of the uncalibrated test

    @property
    def std_error(self) -> np.ndarray:
        return np.sqrt(self.shown) / self.slope

    @property
    def kappa(self) -> np.ndarray:
        return ratio(self.pooled.third, self.pooled.variance**1.5)

    @property
    def pooled_ratio(self) -> np.ndarray:
        return np.sqrt(ratio(self.pooled.variance, self.tested))

    @property
    def shrink(self) -> np.ndarray:
        return np.where(self.shown * self.tested > 0, np.sqrt(ratio(self.shown, self.tested)), 1.0)


class PooledMoments:
    """The variance and third cumulant of Σ loading × value, if the units compared were alike."""

    def __init__(self, loadings: np.ndarray, n: np.ndarray, df: np.ndarray) -> None:
        """`n` counts those units, and `df` their degrees of freedom: batch × contrasts."""
        squares = loadings * loadings
        self._second = ratio(squares.sum(axis=2), df)
        self._third = ratio(np.einsum("bcn,bcn->bc", squares, loadings) * np.sqrt(n), df**1.5)

    def __call__(self, squares: np.ndarray, cubes: np.ndarray) -> Cumulants:
        """μ₂·Σa² and μ₃·Σa³, from the values' sums of squares and of cubes."""
        return Cumulants(self._second * squares, self._third * cubes)


class PooledRows:
    """`PooledMoments` of independent rows. `compared` is contrasts × rows."""

    def __init__(
        self, fit: Projection, loadings: np.ndarray, compared: np.ndarray, kept: np.ndarray | float
    ) -> None:
        # A row that lost weight to a wild covariate may have a residual as wild.
        self._root_weight, self._compared = np.sqrt(fit.leverage_weights), compared.T
        in_sample = fit.weights > 0
        counts = in_sample @ self._compared, (in_sample * kept) @ self._compared
        self._moments = PooledMoments(loadings / self._root_weight[:, None], *counts)

    def __call__(self, residuals: Residuals) -> Cumulants:
        values = residuals.values * self._root_weight
        squares = values * values + residuals.tie_variance
        cubes = values * (squares + 2 * residuals.tie_variance) + residuals.tie_cubes
        return self._moments(squares @ self._compared, cubes @ self._compared)


class PooledUnits:
    """`PooledMoments` where rows move together within units.

    A unit's mean loading acts on its total residual, and the rest acts on its rows.
    """

    def __init__(
        self, fit: Projection, loadings: np.ndarray, compared: np.ndarray, units: Partition
    ) -> None:
        self._units = units
        self._counts = compared * (fit.leverage_weights * (fit.weights > 0))[:, None]
        sizes = units.sum(self._counts)
        mean, n = ratio(units.sum(loadings), sizes), np.count_nonzero(sizes, axis=2)
        self._between = PooledMoments(mean, n, n)
        rest = loadings - units.spread(mean) * self._counts
        self._within = PooledRows(fit, rest, compared, kept=1.0)

    def __call__(self, residuals: Residuals) -> Cumulants:
        totals = self._units.sum(self._counts * residuals.values[:, None])
        between = self._between(sum_of_squares(totals), (totals * totals * totals).sum(axis=2))
        return Cumulants(*np.add(between, self._within(residuals)))


def inflation_of(fit: Projection, vcov: str, kept: np.ndarray) -> np.ndarray:
    """MacKinnon and White's (1985) factor on each residual. `kept` is 1 − leverage."""
    if vcov == "HC1":
        return np.sqrt(ratio(fit.n_rows, fit.n_rows - fit.n_parameters))[:, None, None]
    kept = np.where(kept > _FITTED_EXACTLY, kept, 0.0)[:, None]
    return ratio(1.0, np.sqrt(kept) if vcov == "HC2" else kept)


class RowSandwich:
    """HC2 is Welch's variance when nothing is adjusted for. HC1 is only shown, and HC2 tested.

    Rows with a positive loading and rows with a negative one play the parts of Welch's two groups.
    """

    def __init__(self, fit: Projection, compared: np.ndarray, vcov: str) -> None:
        kept = np.maximum(1 - fit.leverage, 0.0)
        self._pooled = PooledRows(fit, fit.loadings, compared, kept)
        self._loadings, self._residual_df = fit.loadings, (fit.n_rows - fit.n_parameters)[:, None]
        self._further_shrinkage = fit.further_shrinkage(fit.n_further)
        self._tested_inflation = self._shown_inflation = inflation_of(fit, vcov, kept)
        if vcov == "HC1":
            self._tested_inflation = inflation_of(fit, "HC2", kept)
        self._sides = np.array([fit.loadings > 0, fit.loadings < 0], dtype=float)
        self._squares = fit.loadings * fit.loadings / fit.leverage_weights[:, None]
        self._total = self._by_side(self._squares)
        # Unequal loadings and leverage both cost degrees of freedom; equal ones leave n − 1.
        self._df = ratio(
            self._total * self._by_side(self._squares * kept[:, None]),
            self._by_side(self._squares * self._squares),
        )
        unseen = (self._squares * (kept <= _FITTED_EXACTLY)[:, None]).sum(axis=2)
        self._estimable = unseen <= MOST_UNSEEN * self._total.sum(axis=0)

    def __call__(self, residuals: Residuals) -> Spread:
        influence = residuals.scores(self._loadings, self._tested_inflation)
        squares = influence * influence
        if np.ndim(residuals.tie_variance):
            scaled = self._loadings * self._tested_inflation
            squares += scaled * scaled * np.expand_dims(residuals.tie_variance, 1)
        shown = variance = squares.sum(axis=2)
        if self._shown_inflation is not self._tested_inflation:
            influence = residuals.scores(self._loadings, self._shown_inflation)
            hidden = residuals.hidden_variance(self._loadings * self._shown_inflation)
            shown = sum_of_squares(influence) + hidden
        unclipped = residuals.slope
        if residuals.unclipped is not None:
            left = self._by_side(self._squares * residuals.unclipped[:, None])
            unclipped = ratio(left, self._total)
        shares = ratio(self._by_side(squares), variance)
        df = guarded_df(shares, self._total, self._df * unclipped) * self._estimable
        pooled = self._pooled(residuals)
        return Spread(influence, shown, variance, pooled, residuals.slope, df, self._residual_df)

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Give the standard errors that are shown, for residuals of which none was clipped."""
        loadings = self._loadings * self._shown_inflation
        return np.sqrt((loadings * loadings) @ (residuals * residuals)[..., None])[..., 0]

    def studentizing(self, calibrated: bool) -> np.ndarray:
        """The loadings whose squared scores sum to a bootstrap sample's variance.

        Iterated effects are not refitted in a draw, so the correction for them is taken back.
        """
        inflation = self._tested_inflation if calibrated else self._shown_inflation
        return self._loadings * inflation * self._further_shrinkage

    def _by_side(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("s...n,...n->s...", self._sides, values)
