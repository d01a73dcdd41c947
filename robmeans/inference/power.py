"""The power of the step-down at any sample size, from the estimates' spread in baseline data.

At r times the data's size, an estimate's variance σ² is divided by r, and f degrees of freedom
become (f + 2)r − 2. A simulated trial has t = (δ + σZ)/(σS), where δ is the estimate's shift. S² is
a scaled χ² times exp(κZ − κ²/2) for a skewness κ, and heavy tails lower its degrees of freedom. The
critical value for k hypotheses is that of the k with the weakest effects.

The detectable effect takes δ as proportional to the effect, and σ as linear in it. With ψ the
influence values of m units, scaled to length 1, log σ² has a variance of about Σψ⁴ − 1/m.

Arrays have an entry for each hypothesis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from robmeans.core import Options, ratio, sum_of_squares
from robmeans.estimation import Estimator, Scale
from robmeans.inference.methods import METHODS, critical_rank
from robmeans.inference.stepdown import Sides

_TRIALS = 4000  # So many simulated trials give a power to within about 0.005.
_NULL_DRAWS = 10_000
_SIZES = 2 ** np.arange(-10, 17, 0.4)  # These multiples of the data's size are searched.
_FEWEST_DF = 1.0
# A sample's kurtosis misses the noise in its cuts, and the tail that it has not drawn. In skewed
# data the variance is about this many times as uncertain as its excess kurtosis says.
_UNSEEN_TAIL = 3
NINETY = 1.645  # A normal variable lies within so many standard deviations with chance 0.9.


class Fitted(NamedTuple):
    """What a plan needs of one analysis, or the average of that over several assignments."""

    estimate: np.ndarray
    variance: np.ndarray  # the one that is tested
    varies: np.ndarray
    df: np.ndarray
    kappa: np.ndarray  # This and the next are as in `Scale`.
    pooled_ratio: np.ndarray
    allowance: np.ndarray  # (below, above) × hypotheses, if decisions allow for the worst case
    # The rest come from influence values of length 1: Σψ³, Σψ⁴ less 1/units, and Σψψ'.
    skew: np.ndarray
    excess: np.ndarray
    correlation: np.ndarray

    @classmethod
    def of(cls, estimator: Estimator, worst_case: bool) -> "Fitted":
        """Summarize one analysis. Its influence values count as zeros if it has none."""
        found, size = estimator.estimates, len(estimator.hypotheses)
        own, zeros = found.scale, np.zeros(size)
        influence = (
            found.influence.rows(np.arange(size)) if found.influence else np.zeros((size, 1))
        )
        squares, of_scale = influence * influence, (own.df, own.kappa, own.pooled_ratio)
        df, kappa, pooled_ratio = (np.where(found.varies, x, 0.0) for x in of_scale)
        bounds = estimator.allowances() if worst_case else (0.0, 0.0)
        return cls(
            np.where(found.varies, found.estimate, 0.0),
            np.where(found.varies, found.std_error / own.shrink, 0.0) ** 2,
            1.0 * found.varies,
            df,
            kappa,
            pooled_ratio,
            np.where(found.varies, [zeros + each for each in bounds], 0.0),
            np.einsum("hn,hn->h", squares, influence),
            sum_of_squares(squares) - ratio(1.0, 1.0 * np.count_nonzero(influence, axis=1)),
            influence @ influence.T,
        )

    @classmethod
    def average(cls, fits: Sequence["Fitted"]) -> "Fitted":
        """Average over the assignments in which each hypothesis can be tested."""
        total = cls(*(np.sum(each, axis=0, dtype=float) for each in zip(*fits, strict=True)))
        means = cls(*(ratio(each, total.varies) for each in total))
        return means._replace(varies=total.varies / len(fits), correlation=total.correlation)


class Powers(NamedTuple):
    """The chances of a rejection at one sample size."""

    adjusted: np.ndarray
    any_effect: float  # Both count only the hypotheses that have an effect.
    all_effects: float


@dataclass(frozen=True, eq=False)
class PowerModel:
    """The statistics of a planned trial. A `size` is a multiple of the baseline data's.

    `null` and `planned` are the fits with no effects and with the `effect` that is planned. A
    hypothesis that has none takes its detectable effect from the fit `probed`, with its `probe`.
    """

    null: Fitted
    planned: Fitted
    probed: Fitted
    effect: np.ndarray
    probe: np.ndarray
    options: Options
    transformed: bool  # The test corrects t for skew, as it does without clusters.

    @property
    def is_testable(self) -> np.ndarray:
        """Mark the hypotheses that could be tested in most assignments."""
        return self.planned.varies > 0.5

    @property
    def pilot_error(self) -> np.ndarray:
        """Give the error in the logarithm of each standard error that the data's size leaves."""
        if_normal = 2 / self._df(1.0)
        return (
            np.sqrt(if_normal + _UNSEEN_TAIL * np.maximum(self.planned.excess - if_normal, 0)) / 2
        )

    def std_error(self, size: float) -> np.ndarray:
        """Give the standard errors under the planned effects."""
        return np.where(self.is_testable, np.sqrt(self.planned.variance / size), np.nan)

    def powers(self, size: float, doubt: float = 0.0) -> Powers:
        """Run the step-down in each trial, with standard errors `doubt` pilot errors larger."""
        passed = self._passed(size, self._critical_values, doubt)
        # With i hypotheses rejected, the next must pass the critical value for d − i of them.
        count, strongest_first = passed.shape[1], -np.sort(-passed, axis=1)
        n_rejected = (strongest_first >= count - np.arange(count)).cumprod(axis=1).sum(axis=1)
        rejected = passed >= np.maximum(count - n_rejected, 1)[:, None]
        found = rejected[:, self.effect != 0]
        if not found.size:
            return Powers(rejected.mean(axis=0), np.nan, np.nan)
        return Powers(rejected.mean(axis=0), found.any(axis=1).mean(), found.all(axis=1).mean())

    def unadjusted(self, size: float) -> np.ndarray:
        """Give each hypothesis's power if it were tested alone."""
        return self._passed(size, np.array([self._sides.bound(self.options.alpha, 1)])).mean(axis=0)

    def detectable(self, size: float, power: float) -> np.ndarray:
        """Find the effects that have this `power` at the first step; infinite if none has.

        The estimate's mean is taken to be proportional to the effect, and its standard error to be
        linear in it. The effect has the sign of the planned one, or of a one-sided alternative.
        """
        has_effect, null = self.effect != 0, self.null
        fit = Fitted(
            *(np.where(has_effect, *x) for x in zip(self.planned, self.probed, strict=True))
        )
        shift = fit.estimate - null.estimate
        side = np.sign(shift) if self._sides.both else np.full(len(shift), self._sides.sign)
        normal, spread = self._noise(size, self.planned._replace(skew=fit.skew))
        low, high = self._limits(size, self._critical_values[-1:])[..., 0]
        needed = np.quantile(np.where(side > 0, high, -low) * spread - side * normal, power, axis=0)
        before, after = (
            needed * np.sqrt(x.variance / size) + np.where(side > 0, *x.allowance)
            for x in (null, fit)
        )
        gain = np.abs(shift) - (after - before)
        multiple = np.where(gain > 0, ratio(before, gain), np.inf)
        effect = np.where(has_effect, self.effect, self.probe) * np.where(side * shift < 0, -1, 1)
        return np.where(self.is_testable & (effect != 0), multiple * effect, np.nan)

    def sizes_for(self, power: float) -> np.ndarray:
        """Find the least size with this `power`: by hypothesis, then for any effect and for all.

        It is infinite if no size is enough, and missing where there is no effect or no test.
        """
        scores = special.ndtri(self._curves.clip(1e-4, 1 - 1e-4))
        wanted, found = special.ndtri(power), np.full(scores.shape[1], np.inf)
        for at in np.flatnonzero(scores[-1] >= wanted).tolist():
            last = np.flatnonzero(scores[:, at] < wanted).max(initial=0)
            pair = slice(last, last + 2)  # A power's normal score is nearly linear in √size.
            found[at] = np.interp(wanted, scores[pair, at], np.sqrt(_SIZES[pair])) ** 2
        has_effect = self.effect != 0
        known = has_effect & self.is_testable
        return np.where(
            [*known, known.any(), known.any() & (known == has_effect).all()], found, np.nan
        )

    @cached_property
    def _curves(self) -> np.ndarray:
        """Give the `powers` at all of `_SIZES`, as sizes × (hypotheses, any, all)."""
        return np.array([np.hstack(self.powers(size)) for size in _SIZES])

    @property
    def _sides(self) -> Sides:
        return Sides(self.options.alternative)

    def _passed(self, size: float, critical: np.ndarray, doubt: float = 0.0) -> np.ndarray:
        """Count the rising `critical` scores that each statistic passes: trials × hypotheses."""
        planned, (normal, spread) = self.planned, self._noise(size, self.planned)
        error = np.sqrt(planned.variance / size) * np.exp(doubt * self.pilot_error)
        estimates = (planned.estimate - self.null.estimate) * (self.effect != 0) + error * normal
        estimates -= np.clip(estimates, -planned.allowance[1], planned.allowance[0])
        t, (low, high) = ratio(estimates, error * spread).T, self._limits(size, critical)
        passed = np.zeros(t.shape, dtype=np.int16)
        for at in np.flatnonzero(self.is_testable).tolist():
            for sign, limits in ((1, high[at]), (-1, -low[at])):
                if self._sides.both or sign == self._sides.sign:
                    passed[at] += limits.searchsorted(sign * t[at]).astype(np.int16)
        return passed.T

    def _df(self, size: float) -> np.ndarray:
        return np.maximum((self.planned.df + 2) * size - 2, _FEWEST_DF)

    def _limits(self, size: float, scores: np.ndarray) -> np.ndarray:
        """Give the t that reaches each normal score: (below, above) × hypotheses × scores."""
        planned, shape = self.planned, (len(self.effect), len(scores))
        scale = Scale(np.broadcast_to(self._df(size)[:, None], shape), transformed=self.transformed)
        kappa = np.clip(planned.kappa / np.sqrt(size), -1, 1)[:, None]
        scale = replace(scale, kappa=kappa, pooled_ratio=planned.pooled_ratio[:, None])
        return np.array([scale.statistic(np.broadcast_to(x, shape)) for x in (-scores, scores)])

    def _noise(self, size: float, fit: Fitted) -> tuple[np.ndarray, np.ndarray]:
        """Draw each estimate's error, and its estimated standard error, over the true one.

        Under skew the two move together. What is left of the variance's noise is χ², by Wilson and
        Hilferty's cube. Both arrays are trials × hypotheses.
        """
        normal, other = self._draws
        skew = np.clip(fit.skew / np.sqrt(size), -1, 1)
        noise = np.maximum(2 / self._df(size), fit.excess / size - skew**2).clip(max=2) / 9
        variance = np.maximum(1 - noise + np.sqrt(noise) * other, 0.01) ** 3
        return normal, np.sqrt(variance * np.exp(skew * normal - skew**2 / 2))

    @cached_property
    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw correlated normals and independent ones, each column at evenly spaced quantiles."""
        rng, grid = self._rng(0), special.ndtri((np.arange(_TRIALS) + 0.5) / _TRIALS)
        correlated = self._correlated(rng, _TRIALS)
        ranks = correlated.argsort(axis=0).argsort(axis=0)
        # Multiples of the golden ratio spread the second variable evenly along the first.
        other = (ranks * (np.sqrt(5) - 1) / 2 + rng.random(len(self.effect))) % 1
        return grid[ranks], special.ndtri(other.clip(1e-9, 1 - 1e-9))

    @cached_property
    def _critical_values(self) -> np.ndarray:
        """Give the critical score when 1, 2, … hypotheses are left, taken to be the weakest."""
        options, count = self.options, len(self.effect)
        bounds = np.array([self._sides.bound(options.alpha, k + 1) for k in range(count)])
        method, level = METHODS[options.method], 1 - options.alpha
        if not method.needs_influence:
            return bounds
        if method.takes_draws:
            level = critical_rank(options.draws, options.alpha, count) / options.draws
        shift = (self.planned.estimate - self.null.estimate) * (self.effect != 0)
        order = np.argsort(np.abs(ratio(shift, np.sqrt(self.planned.variance))), kind="stable")
        evidence = self._sides.evidence(self._correlated(self._rng(1), _NULL_DRAWS)[:, order])
        found = np.quantile(np.maximum.accumulate(evidence, axis=1), level, axis=0)
        found[0] = self._sides.bound(max(1 - level, 1 / options.draws), 1)
        found = np.maximum.accumulate(found)
        return np.minimum(found, bounds) if options.calibrate else found

    def _correlated(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw `count` normal vectors with the correlation of the estimates."""
        length = np.sqrt(np.diag(total := self.planned.correlation))
        correlation = ratio(total, np.outer(length, length)) + np.diag(length == 0)
        # A little is added to the diagonal, as pairwise contrasts make the matrix singular.
        root = np.linalg.cholesky(correlation + 1e-6 * len(length) * np.eye(len(length)))
        return rng.standard_normal((count, len(length))) @ root.T

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.options.seed, spawn_key=(5, number))
        )
