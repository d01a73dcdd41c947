"""Standard errors of a regression's contrasts from independent rows (HC1, HC2 and HC3).

Arrays are outcomes × contrasts × rows; the first axis may be 1 where outcomes share a design.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, sum_of_squares
from robmeans.estimation.covariances import Covariances, affords_noise
from robmeans.estimation.factored import Factored, Terms, added
from robmeans.estimation.regression.least_squares.projection import Projection, sides_of
from robmeans.estimation.scale import guarded_df

# A row is fitted exactly if 1 − leverage is at most this, which allows for rounding error.
_FITTED_EXACTLY = 1e-9
_LONG_ROWS = 20_000  # Beyond so many, a few dot products beat one thin matrix product.
# At most this share of an estimate's variance may come from rows or clusters that are fitted
# exactly, whose residuals cannot show it. More would let standard errors be too small, and less
# would mark more estimates as untestable.
MOST_UNSEEN = 0.1
_FEWEST_SUMMED_APART = 4  # For fewer estimates, the terms of an influence are added row by row.


@dataclass(frozen=True, eq=False)
class RowInfluence:
    """Each row's influence on some estimates, where that is not just loading × residual.

    It is `factor` times the sum of the `terms`, and is outcomes × the fit's `loadings` × rows.
    """

    terms: Terms
    loadings: Factored  # the fit's `factored_loadings`
    factor: np.ndarray | None = None  # It broadcasts to outcomes × loadings × 1.

    @classmethod
    def of(cls, values: np.ndarray, fit: Projection) -> "RowInfluence":
        """Hold influence values that are already written out, on the estimates of this `fit`."""
        return cls([Factored(values)], fit.factored_loadings)

    @cached_property
    def values(self) -> np.ndarray:
        """Give the influence of every row."""
        return self._times_factor(added(self.terms))

    def sums_by(self, units: Partition) -> np.ndarray:
        """Sum the influence by unit. For many estimates that is quicker than listing each row's."""
        if self.loadings.n_columns < _FEWEST_SUMMED_APART:
            return units.sum(self.values)
        return self._times_factor(sum((term.sums_by(units) for term in self.terms), np.zeros(1)))

    def _times_factor(self, total: np.ndarray) -> np.ndarray:
        """Multiply a sum of the terms by `factor`, without a copy if that changes nothing."""
        return total if self.factor is None or (self.factor == 1).all() else total * self.factor


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals from which a sandwich computes its standard errors.

    Arrays are outcomes × rows and zero in unused rows, unless they say otherwise. A row's *score*
    is its influence times the `slope`, which is the share of the information that clipping leaves.
    Without `influence`, a score is the row's loading times its residual. With it, that product
    still gives the degrees of freedom, the skewness and the corrections for few clusters.
    """

    values: np.ndarray
    # Clipping leaves each row this share of a degree of freedom. If None, the slope serves.
    unclipped: np.ndarray | None = None
    # Rows that tie at a cut share the pseudo-values' extension, which hides this much of their
    # second and third moments.
    tie_variance: np.ndarray | float = 0.0
    tie_cubes: np.ndarray | float = 0.0
    slope: np.ndarray | float = 1.0  # by outcome and contrast
    influence: RowInfluence | None = None
    # This keeps the results of `scores_by`, which the tests and the covariances both ask for.
    _sums: dict[tuple[Partition, Factored], np.ndarray] = field(default_factory=dict, init=False)

    def scores(self, loadings: np.ndarray, inflation: np.ndarray | None = None) -> np.ndarray:
        """Compute the rows' scores, times any `inflation`: outcomes × contrasts × rows.

        `loadings` are the fit's own for all contrasts, or those adjusted for few clusters.
        """
        values = self.values[:, None]
        if self.influence is None:
            return (loadings if inflation is None else loadings * inflation) * values
        scores, own = self.influence.values * self._slope_of(slice(None)), self.influence.loadings
        if loadings is not own.values:
            scores += (loadings - own.values) * values
        return scores if inflation is None else np.multiply(scores, inflation, out=scores)

    def scores_by(self, units: Partition, loadings: Factored) -> np.ndarray:
        """Sum the `scores` by unit, and keep the result: outcomes × contrasts × units."""
        if (units, loadings) in self._sums:
            return self._sums[units, loadings]
        if self.influence is None:
            found = loadings.scaled(self.values).sums_by(units)
        elif loadings is (own := self.influence.loadings):
            found = self.influence.sums_by(units) * self._slope_of(slice(None))
        else:
            adjusted, plain = (x.scaled(self.values).sums_by(units) for x in (loadings, own))
            found = self.scores_by(units, own) + (adjusted - plain)
        self._sums[units, loadings] = found
        return found

    def _slope_of(self, contrasts: slice | list[int]) -> np.ndarray | float:
        """Give the slope of these contrasts, to broadcast to outcomes × those × rows."""
        return self.slope[:, contrasts, None] if isinstance(self.slope, np.ndarray) else self.slope

    def influence_on(self, fit: Projection, contrasts: slice | list[int]) -> np.ndarray:
        """Give each row's influence on these of the fit's contrasts: outcomes × those × rows."""
        if self.influence is not None:
            return fit.combined(self.influence.values, contrasts)
        slope = self._slope_of(contrasts)
        return fit.combined(fit.kept_loadings, contrasts) * self.values[:, None] / slope

    def plus(self, other: "Residuals", factor: np.ndarray, fit: Projection) -> "Residuals":
        """Give the residuals of this outcome plus `factor` (by outcome) times an `other` one.

        Both were fitted by `fit`. The slope and the degrees of freedom stay this outcome's.
        """
        factor, influence = factor[:, None], None
        if self.influence or other.influence:
            own, its = (each.influence_on(fit, slice(None)) for each in (self, other))
            influence = RowInfluence.of(own + factor[..., None] * its, fit)
        ties = {
            name: getattr(self, name) + factor**power * getattr(other, name)
            for name, power in (("tie_variance", 2), ("tie_cubes", 3))
            if np.ndim(getattr(other, name))
        }
        return replace(
            self, values=self.values + factor * other.values, influence=influence, **ties
        )

    def hidden_variance(self, loadings: np.ndarray) -> np.ndarray | float:
        """Compute Σ loading² × `tie_variance`, which ties at a cut hide: outcomes × contrasts."""
        if not np.ndim(self.tie_variance):
            return 0.0
        return ((loadings * loadings) @ np.expand_dims(self.tie_variance, 2))[..., 0]

    def hidden_covariance(self, loadings: np.ndarray) -> np.ndarray:
        """Compute the matrix whose diagonal is `hidden_variance`: outcomes × contrasts²."""
        if not np.ndim(self.tie_variance):
            return np.zeros((1, *[loadings.shape[1]] * 2))
        return gram(loadings * np.sqrt(np.expand_dims(self.tie_variance, 1)))

    def variance_of_sums(
        self, sums: np.ndarray, scores: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        """Compute Σ `sums`², plus the variance that ties hide: outcomes × contrasts.

        `sums` adds up the rows' `scores` by cluster or by window of time, along the last axis.
        `loadings` are those from which the scores were made.
        """
        variance = sum_of_squares(sums) + self.hidden_variance(loadings)
        # Rows that cancel within every cluster or period leave rounding noise, not variance.
        return np.where(variance < 1e-22 * sum_of_squares(scores), 0.0, variance)


class Studentizing(NamedTuple):
    """The arguments of `Residuals.scores` whose sums by unit give a bootstrap sample's variance."""

    loadings: np.ndarray  # batch × contrasts × rows
    inflation: np.ndarray  # It broadcasts to that shape.


class Cumulants(NamedTuple):
    """The second and third cumulants of a sum over rows, each outcomes × contrasts."""

    variance: np.ndarray
    third: np.ndarray


class Spread(NamedTuple):
    """The sampling variation of some estimates, as any of the sandwiches reports it.

    Arrays are outcomes × contrasts, or broadcast to that, and are in the residuals' unit. The
    formulas are in docs/regression.md, "Standard errors".
    """

    # This is outcomes × the fit's `kept_loadings` × rows, clusters or windows of time; in any unit.
    influence: np.ndarray
    shown: np.ndarray  # the scores' variance, by the estimator that was asked for
    tested: np.ndarray  # the scores' variance, as the calibrated test takes it
    pooled: Cumulants  # of the sum of the scores, if the units compared were alike
    slope: np.ndarray | float  # the divisor that turns scores into influence values
    df: np.ndarray  # of the calibrated test; zero if the variance cannot be estimated
    textbook_df: np.ndarray  # of the uncalibrated test
    either_side: np.ndarray | bool = False  # Two-way clusters disagree on the sign of the skew.
    is_negative: np.ndarray | bool = False  # Their variance was, and a one-way one is shown.

    def with_contrast(self, at: int, other: "Spread") -> "Spread":
        """Give this spread, with the contrast in position `at` taken from the `other` one."""
        is_taken = np.arange(self.shown.shape[1]) == at
        fields = {
            name: np.where(is_taken, getattr(other, name), getattr(self, name))
            for name in self._fields
            if name not in ("influence", "pooled")
        }
        influence = np.where(is_taken[:, None], other.influence, self.influence)
        pooled = (np.where(is_taken, *pair) for pair in zip(other.pooled, self.pooled, strict=True))
        return Spread(influence=influence, pooled=Cumulants(*pooled), **fields)

    @property
    def std_error(self) -> np.ndarray:
        """Compute the standard error that a table shows, √shown / slope."""
        return np.sqrt(self.shown) / self.slope

    @property
    def kappa(self) -> np.ndarray:
        """Compute κ, the estimate's skewness, from the pooled cumulants."""
        return ratio(self.pooled.third, self.pooled.variance**1.5)

    @property
    def pooled_ratio(self) -> np.ndarray:
        """Compute the standard error under equal variances, over the one that is tested."""
        return np.sqrt(ratio(self.pooled.variance, self.tested))

    @property
    def shrink(self) -> np.ndarray:
        """Compute the standard error shown, over the one that is tested; 1 if either is zero."""
        return np.where(self.shown * self.tested > 0, np.sqrt(ratio(self.shown, self.tested)), 1.0)


def gram(vectors: np.ndarray) -> np.ndarray:
    """Give the products of batch × vectors × units with each other: batch × vectors × vectors."""
    return vectors @ vectors.swapaxes(-2, -1)


def _power_sums(loadings: np.ndarray) -> np.ndarray:
    """Sum the squares and the cubes of batch × contrasts × units, as batch × contrasts × 2."""
    squares = loadings * loadings
    return np.stack([squares.sum(axis=2), np.einsum("bcn,bcn->bc", squares, loadings)], axis=2)


class PooledMoments:
    """The variance and third cumulant of Σ loading × value, if the units compared were alike."""

    def __init__(self, sums: np.ndarray, n: np.ndarray, df: np.ndarray) -> None:
        """Prepare for loadings with these `_power_sums`.

        `n` counts the units compared, and `df` their degrees of freedom: batch × contrasts.
        """
        self._second = ratio(sums[..., 0], df)
        self._third = ratio(sums[..., 1] * np.sqrt(n), df**1.5)

    def __call__(self, squares: np.ndarray, cubes: np.ndarray) -> Cumulants:
        """Compute μ₂·Σa² and μ₃·Σa³ for the loadings a, from the values' sums of squares and cubes.

        The sums are outcomes × contrasts. μ₂ is squares / df, and μ₃ is cubes × √n / df^(3/2).
        """
        return Cumulants(self._second * squares, self._third * cubes)


class PooledRows:
    """The cumulants of Σ loading × residual, if rows were independent and of one distribution.

    `loadings` yields batch × some contrasts × rows, or is None for the fit's own. `compared` marks
    the rows pooled for each of the fit's `kept_loadings`, and a combination pools those of all its
    parts. `kept` is each row's degrees of freedom, such as 1 − leverage.
    """

    def __init__(
        self,
        fit: Projection,
        loadings: Iterable[np.ndarray] | None,
        compared: Factored,
        kept: np.ndarray | float,
    ) -> None:
        # A row that lost weight to a wild covariate may have a residual as wild.
        self._root_weight, self._compared = np.sqrt(fit.leverage_weights), compared
        self._mix, in_sample, factor = fit.mix, fit.weights > 0, 1 / self._root_weight[:, None]
        if loadings is None:
            sums = fit.by_contrast(lambda a: _power_sums(a * factor))
        else:
            sums = np.hstack([_power_sums(a * factor) for a in loadings])
        n = self._sum(1.0 * (in_sample & (kept > _FITTED_EXACTLY)))
        self._moments = PooledMoments(sums, n, self._sum(in_sample * kept))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """Sum outcomes × rows over the rows that each contrast pools: outcomes × contrasts."""
        sums = self._compared.moments(values[:, None])[:, 0]
        return sums if self._mix is None else sums @ (self._mix != 0).T

    def __call__(self, residuals: Residuals) -> Cumulants:
        """Estimate the sum's variance and third cumulant from the pooled residuals."""
        values = residuals.values * self._root_weight
        squares = values * values + residuals.tie_variance
        cubes = values * (squares + 2 * residuals.tie_variance) + residuals.tie_cubes
        return self._moments(self._sum(squares), self._sum(cubes))


class PooledUnits:
    """The cumulants of Σ loading × residual, if rows move together within units that are alike.

    The units are clusters or periods. A unit's mean loading acts on its total residual, and the
    rest of the loadings act on its rows as if those were independent. `loadings` is batch ×
    contrasts × rows, and `compared` (1 × contrasts × rows) marks the rows that are pooled.
    """

    def __init__(
        self, fit: Projection, loadings: np.ndarray, compared: Factored, units: Partition
    ) -> None:
        self._units = units
        counts = fit.leverage_weights * (fit.weights > 0)
        self._counts = compared if (counts == 1).all() else compared.scaled(counts)
        sizes = self._counts.sums_by(units)
        mean, n = ratio(units.sum(loadings), sizes), np.count_nonzero(sizes, axis=2)
        self._between = PooledMoments(_power_sums(mean), n, n)
        rest = (
            loadings[:, x] - units.spread(mean[:, x]) * self._counts.of_columns(x).values
            for x in blocks_of(loadings.shape[1], counts.size)
        )
        self._within = PooledRows(fit, rest, compared, kept=1.0)

    def __call__(self, residuals: Residuals) -> Cumulants:
        """Estimate the sum's variance and third cumulant, as the parts between and within units."""
        totals = self._counts.scaled(residuals.values).sums_by(self._units)
        between = self._between(sum_of_squares(totals), (totals * totals * totals).sum(axis=2))
        return Cumulants(*np.add(between, self._within(residuals)))


def inflation_of(fit: Projection, vcov: str, kept: np.ndarray) -> np.ndarray:
    """Compute MacKinnon and White's (1985) factor on each residual: batch × 1 × rows or 1.

    `kept` is 1 − h for the leverage h, batch × rows. The factor is √(n / (n − p)) for HC1, 1/√(1 −
    h) for HC2 and 1/(1 − h) for HC3. The last two are zero in a row that is fitted exactly.
    """
    if vcov == "HC1":
        return np.sqrt(ratio(fit.n_rows, fit.n_rows - fit.n_parameters))[:, None, None]
    kept = np.where(kept > _FITTED_EXACTLY, kept, 0.0)[:, None]
    return ratio(1.0, np.sqrt(kept) if vcov == "HC2" else kept)


class RowSandwich:
    """The heteroskedasticity-robust covariance of independent rows: HC1, HC2 or HC3.

    HC2 is Welch's variance when nothing is adjusted for. If HC1 is asked for, it is shown, and the
    calibrated test uses HC2. Rows with a positive loading and rows with a negative one play the
    parts of Welch's two groups. `compared` marks the groups compared, as for `PooledRows`.
    """

    def __init__(self, fit: Projection, compared: Factored, vcov: str) -> None:
        kept = np.maximum(1 - fit.leverage, 0.0)
        self._pooled = PooledRows(fit, None, compared, kept)
        self._fit, self._residual_df = fit, (fit.n_rows - fit.n_parameters)[:, None]
        self._further_shrinkage = fit.further_shrinkage(fit.n_further)
        self._tested_inflation = self._shown_inflation = inflation_of(fit, vcov, kept)
        if vcov == "HC1":
            self._tested_inflation = inflation_of(fit, "HC2", kept)
        self._per_weight = per_weight = 1 / fit.leverage_weights
        self._total, net, unseen = self._by_side(
            per_weight, per_weight * kept, per_weight * (kept <= _FITTED_EXACTLY)
        )
        (fourth,) = self._by_side(per_weight * per_weight, fourth=True)
        # Unequal loadings and leverage both cost degrees of freedom; equal ones leave n − 1.
        self._df = ratio(self._total * net, fourth)
        self._estimable = unseen.sum(axis=0) <= MOST_UNSEEN * self._total.sum(axis=0)

    def __call__(self, residuals: Residuals) -> Spread:
        """Compute the variance Σ (inflated score)², its degrees of freedom and the skewness.

        The formulas are in docs/regression.md, "Standard errors".
        """
        fit, inflations = self._fit, [self._tested_inflation]
        if self._shown_inflation is not self._tested_inflation:
            inflations.append(self._shown_inflation)
        squares = residuals.values**2 + residuals.tie_variance
        left = self._per_weight * (1.0 if residuals.unclipped is None else residuals.unclipped)
        left, *sums = self._by_side(left, *(squares * x[:, 0] ** 2 for x in inflations))
        unclipped = residuals.slope if residuals.unclipped is None else ratio(left, self._total)
        variances = [each.sum(axis=0) for each in sums]
        df = guarded_df(ratio(sums[0], variances[0]), self._total, self._df * unclipped)
        df *= self._estimable
        if residuals.influence is None:
            influence = residuals.scores(fit.kept_loadings, self._shown_inflation)
        else:
            for at, inflation in enumerate(inflations):
                influence = residuals.influence.values * inflation
                variances[at] = fit.squared_lengths(influence) * np.square(residuals.slope)
                if np.ndim(hidden := residuals.tie_variance):
                    variances[at] += self._by_side(hidden * inflation[:, 0] ** 2)[0].sum(axis=0)
        variance, shown = variances[0], variances[-1]
        pooled = self._pooled(residuals)
        return Spread(influence, shown, variance, pooled, residuals.slope, df, self._residual_df)

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Compute the standard errors shown (outcomes × contrasts) for unclipped residuals."""
        inflated = residuals[:, None] * self._shown_inflation
        return np.sqrt(self._fit.squared_lengths(self._fit.kept_loadings * inflated))

    def covariances(self, residuals: Residuals, calibrated: bool) -> Covariances:
        """Describe the covariance that is tested if `calibrated`, and else the one shown."""
        fit, inflation = self._fit, self._tested_inflation if calibrated else self._shown_inflation
        loadings, slope = fit.kept_loadings * inflation, np.ones((1, 1))
        if residuals.influence is None:
            scores = loadings * residuals.values[:, None]
        else:
            scores, slope = residuals.influence.values * inflation, slope * residuals.slope
        root = np.sqrt(self._per_weight)[:, None]
        found, hidden, expected = (
            each if fit.mix is None else fit.mix @ each @ fit.mix.T
            for each in (
                gram(scores),
                residuals.hidden_covariance(loadings),
                gram(fit.kept_loadings * root),
            )
        )
        noise = None
        if calibrated and affords_noise(found.shape[1], root.shape[2]):
            plain = fit.combined(fit.kept_loadings * root)
            by_leverage = inflation_of(fit, "HC2", 1 - fit.leverage)
            noise = np.einsum("bsn,btn->bnst", plain, plain * by_leverage)
        return Covariances.of(found + hidden / (slope[:, None] * slope[..., None]), expected, noise)

    def cautious_error(self, residuals: np.ndarray) -> np.ndarray:
        """Give `std_error`, raised to that under equal variances unless it is zero."""
        shown, pooled = self.std_error(residuals), self._pooled(Residuals(residuals)).variance
        return np.maximum(shown, np.sqrt(pooled)) * (shown > 0)

    def studentizing(self, calibrated: bool) -> Studentizing:
        """Describe the scores of the variance that is tested if `calibrated`, and else shown.

        Iterated effects are not refitted in a draw, so the correction for them is taken back.
        """
        inflation = self._tested_inflation if calibrated else self._shown_inflation
        return Studentizing(self._fit.loadings, inflation * self._further_shrinkage)

    def _by_side(self, *values: np.ndarray, fourth: bool = False) -> np.ndarray:
        """Sum a²·value, or a⁴·value, over the rows of positive loading a and of negative loading.

        Each of `values` is outcomes × rows, and the result is those × 2 × outcomes × contrasts.
        """
        columns = np.stack(np.broadcast_arrays(*values), axis=1)

        def summed(loadings: np.ndarray) -> np.ndarray:
            """Give the sums for some contrasts, as outcomes × contrasts × 2 × values."""
            sides = sides_of(loadings)
            for _ in range(1 + fourth):
                sides *= sides
            if sides.shape[1] == 1 and sides.shape[3] > _LONG_ROWS:
                return (sides[..., None, None, :] @ columns[:, None, None, ..., None])[..., 0, 0]
            sums = sides.reshape(len(sides), -1, sides.shape[3]) @ columns.swapaxes(1, 2)
            return sums.reshape(len(sums), -1, 2, len(values))

        return self._fit.by_contrast(summed).transpose(3, 2, 0, 1)
