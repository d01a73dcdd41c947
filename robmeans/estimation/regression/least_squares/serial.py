"""Newey and West's (1987) standard errors; with several rows a period, Driscoll and Kraay's (1998).

With L lags, the covariance is the Gram matrix of the scores' moving sums over L + 1 periods,
divided by L + 1. Those sums serve as influence values, so the step-down needs no change.
"""

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import (
    PooledUnits,
    Residuals,
    Spread,
    Studentizing,
    inflation_of,
)

# This is Andrews and Monahan's (1992) bound on an autocorrelation, short of a unit root.
_MOST_PERSISTENCE = 0.97


def default_lags(n_periods: np.ndarray | int) -> np.ndarray:
    """Compute ⌊1.3√T⌋ lags, as Lazarus, Lewis, Stock and Watson (2018) advise for tests."""
    return np.floor(1.3 * np.sqrt(n_periods) + 1e-9).astype(np.intp)


def window_centres(period: np.ndarray, lags: int | None) -> np.ndarray:
    """List the periods on which the moving sums are centred, so that any two series line up.

    `period` has each row's period. The list covers every window that holds one of them.
    """
    span = int(np.ptp(period)) + 1
    longest = int(default_lags(span)) if lags is None else min(lags, span)
    return np.arange(span + longest) + period.min() - (longest + 1) // 2


class SerialSandwich:
    """Newey and West's covariance, for rows ordered in time (docs/regression.md, "Time").

    Each outcome has its own T, the number of periods in which it is observed, and so its own
    default number of lags L. `compared` is 1 × contrasts × rows, and marks the groups compared.
    `centres` comes from `window_centres`.
    """

    def __init__(
        self,
        fit: Projection,
        compared: Factored,
        vcov: str,
        periods: Partition,
        lags: int | None,
        centres: np.ndarray,
    ) -> None:
        self._periods, self._centres, self._loadings = periods, centres, fit.loadings
        self._inflation = inflation_of(fit, vcov, 1 - fit.leverage)
        self._further_shrinkage = fit.further_shrinkage(fit.n_further)
        self._pooled = PooledUnits(fit, fit.loadings, compared, periods)
        count = np.count_nonzero(periods.sum(fit.weights), axis=1)
        self.lags = default_lags(count)
        if lags is not None:
            self.lags[:] = min(lags, len(centres))
        b = ratio(self.lags + 1.0, count)[:, None]
        # This is Kiefer and Vogelsang's (2005) mean of the estimator at a fixed b, as a share of
        # the truth, for a sample mean.
        self._fixed_b_bias = 1 - b + b * b / 3
        self._design_bias, df = self._bias_and_df(fit)
        enough = (b < 1) & (self._design_bias > 0)
        self._df = np.minimum(np.minimum(ratio(1.5, b), df), count[:, None] - 1) * enough
        is_panel = fit.n_rows > count
        self._textbook_df = np.where(is_panel, count - 1, fit.n_rows - fit.n_parameters)[:, None]

    def __call__(self, residuals: Residuals) -> Spread:
        """Compute the Newey–West variance, and the one with its bias corrected, which is tested."""
        by_period, influence, shown = self._variance(residuals, self._inflation)
        *_, uninflated = self._variance(residuals, 1.0)
        # Of the two corrections for the estimator's bias, the more cautious counts.
        tested = np.maximum(shown / self._fixed_b_bias, ratio(uninflated, self._design_bias))
        tested /= self._share_captured(by_period)
        pooled, slope = self._pooled(residuals), residuals.slope
        return Spread(influence, shown, tested, pooled, slope, self._df, self._textbook_df)

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Compute the standard errors shown (outcomes × contrasts) for unclipped residuals."""
        by_period = self._periods.sum(Residuals(residuals).scores(self._loadings, self._inflation))
        return np.sqrt(sum_of_squares(self.moving_sums(by_period)))

    def studentizing(self, calibrated: bool) -> Studentizing:
        """Describe the scores whose squared moving sums add up to a bootstrap sample's variance.

        If `calibrated` they correct the estimator's bias for independent rows, and else they give
        the variance that is shown.
        """
        if not calibrated:
            return Studentizing(self._loadings, self._inflation * self._further_shrinkage)
        expected = np.minimum(self._fixed_b_bias, self._design_bias)
        return Studentizing(self._loadings, np.sqrt(ratio(1.0, expected))[..., None])

    def _variance(self, residuals: Residuals, factor: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """Give the scores' totals by period, their moving sums, and the Newey–West variance.

        Each residual is first multiplied by `factor`. The three arrays are outcomes × contrasts,
        and the first two have a last axis for the periods and for the windows.
        """
        by_row = residuals.scores(self._loadings, np.asarray(factor))
        by_period = self._periods.sum(by_row)
        sums = self.moving_sums(by_period)
        return by_period, sums, residuals.variance_of_sums(sums, by_row, self._loadings * factor)

    def _share_captured(self, scores: np.ndarray) -> np.ndarray:
        """Compute the share of the long-run variance that Bartlett's weights capture.

        `scores` is outcomes × contrasts × periods, and the result is outcomes × contrasts. If the
        scores follow a first-order autoregression (Andrews 1991), the share is 1 − 2ρ(1 − ρ^M)/(M(1
        − ρ²)), with M = L + 1.
        """
        adjacent = np.diff(self._periods.labels) == 1
        rho = ratio((scores[..., 1:] * scores[..., :-1]) @ adjacent, sum_of_squares(scores))
        rho, width = np.clip(rho, 0.0, _MOST_PERSISTENCE), self.lags[:, None] + 1
        return 1 - 2 * rho * (1 - rho**width) / (width * (1 - rho * rho))

    def moving_sums(self, by_period: np.ndarray) -> np.ndarray:
        """Sum over each window of L + 1 periods, and divide by √(L + 1).

        `by_period` is batch × anything × periods, and the result is batch × anything × windows.
        """
        running = np.zeros((*by_period.shape[:-1], by_period.shape[-1] + 1))
        np.cumsum(by_period, axis=-1, out=running[..., 1:])
        lags = self.lags[:, None, None]
        first = self._centres - lags // 2
        start, end = (np.searchsorted(self._periods.labels, at) for at in (first, first + lags + 1))
        sums = np.take_along_axis(running, end, -1) - np.take_along_axis(running, start, -1)
        return sums / np.sqrt(lags + 1)

    def _bias_and_df(self, fit: Projection) -> tuple[np.ndarray, np.ndarray]:
        """Compute the estimator's mean over the true variance, and its degrees of freedom.

        Both are batch × contrasts, and assume independent rows, as Bell and McCaffrey's CR2 does.
        For a mean they come to 1 − b + b²/3 and 1.5/b, with b = (L + 1)/T. A regressor that moves
        slowly, such as a before-and-after dummy, has less of both.
        """
        loadings = ratio(fit.loadings, fit.root_weight)
        variance = self._periods.sum(loadings * loadings)
        fitted = np.zeros(loadings.shape[:2])
        for contrast in range(loadings.shape[1]):
            by_period = fit.basis.scaled(loadings[:, contrast]).sums_by(self._periods)
            fitted[:, contrast] = sum_of_squares(self.moving_sums(by_period)).sum(axis=1)
        if fit.strata:
            levels = fit.root_weight * fit.strata.spread(ratio(1.0, np.sqrt(fit.stratum_weight)))
            fitted += self._within_strata(loadings * levels, fit.strata.codes)
        total = variance.sum(axis=2)
        return 1 - ratio(fitted, total), ratio(total * total, self._kernel_squares(variance))

    def _within_strata(self, values: np.ndarray, stratum: np.ndarray) -> np.ndarray:
        """Add up the squared moving sums of each stratum apart, over L + 1: batch × contrasts.

        `values` is batch × contrasts × rows, and `stratum` has each row's code. A sum changes only
        when a row enters or leaves the window, so only those times are visited.
        """
        time, total = self._periods.labels[self._periods.codes], np.empty(values.shape[:2])
        for lags in np.unique(self.lags):
            times, own = np.concatenate([time, time + lags + 1]), values[self.lags == lags]
            order = np.lexsort((times, np.tile(stratum, 2)))
            running = np.cumsum(np.concatenate([own, -own], axis=2)[..., order], axis=2)[..., :-1]
            durations = np.maximum(np.diff(times[order]), 0)
            total[self.lags == lags] = (running * running) @ durations / (lags + 1)
        return total

    def _kernel_squares(self, variance: np.ndarray) -> np.ndarray:
        """Compute Σ K(s − t)² v(s) v(t) over all pairs of periods, with Bartlett's kernel K.

        `variance` is v, batch × contrasts × periods, and the result is batch × contrasts. The
        lagged products of v come from its Fourier transform.
        """
        at = self._periods.labels - self._periods.labels[0]
        series = np.zeros((*variance.shape[:2], 2 * (at[-1] + 1)))
        series[..., at] = variance
        products = np.fft.irfft(np.abs(np.fft.rfft(series)) ** 2)[..., : at[-1] + 1]
        kernel = np.maximum(1 - np.arange(at[-1] + 1) / (self.lags[:, None, None] + 1), 0)
        return 2 * (products * kernel * kernel).sum(axis=2) - products[..., 0]
