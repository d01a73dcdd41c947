"""The wild bootstrap of regressions: by row, by cluster, or by block of periods.

It resamples the fitted values plus the clipped residuals over their slope. Least squares on that
outcome gives the estimate that is shown, so a draw needs no refit and is linear in its multipliers.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from robmeans.core import Partition, Scheme, blocks_of, count_true
from robmeans.design import Design
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.regression import BlockFit, CachedFits, fits_of, window_centres
from robmeans.estimation.resampled.expansion import SCORES_AT_ONCE
from robmeans.estimation.resampled.wild_statistic import WildStatistic
from robmeans.estimation.resampler import Resampler, Targets, draws_at_once
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Ranks

_FEW_UNITS = 12  # With fewer, signs have at most 2¹¹ patterns: too few for small p-values.
# Webb's six equally likely multipliers, which have mean 0 and variance 1.
_WEBB = np.sqrt([0.5, 1.0, 1.5]) * np.array([[-1.0], [1.0]])


class WildBootstrap(Resampler):
    """The wild bootstrap-t, with each null imposed as in Cameron, Gelbach and Miller (2008)."""

    imposes_null = True

    def __init__(self, fits: Sequence[EquationFit], df: np.ndarray) -> None:
        """Prepare the draws. `df` lists the degrees of freedom of all equations' hypotheses."""
        designs = [fit.design for fit in fits]
        self._calibrated, self._df = fits[0].request.rule.calibrated, df
        self._varies = [fit.estimates.varies for fit in fits]
        self._distance = [fit.estimates.estimate - fit.estimates.null for fit in fits]
        lags = np.concatenate([fit.lags().reshape(-1) for fit in fits])
        varies = np.concatenate([each.reshape(-1) for each in self._varies])
        tested = [each.sum(axis=1) > 0 for each in self._varies]
        self._multipliers = Multipliers(designs, tested, int(lags[varies].min(initial=lags.max())))
        self.scheme = self._multipliers.scheme
        self.batch_size = draws_at_once(max(len(self._multipliers.units), 2 * len(df)))
        self._fits = CachedFits(partial(_all_fits, designs, [fit.ranks for fit in fits]), designs)
        # The draws last scored, and their t with no null imposed, which the same products gave.
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw the multipliers: draws × units, which are rows, clusters or periods."""
        return self._multipliers.draw(rng, size).T

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores, with nulls imposed."""
        imposed, unrestricted = self._t(draws)
        self._last = draws, unrestricted
        return self._as_scores(imposed, wanted)

    def about_the_estimates(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores, with no null imposed."""
        last, self._last = self._last, None
        # Another thread may have scored its own draws since.
        _, t = last if last and last[0] is draws else self._t(draws)
        return self._as_scores(t, wanted)

    def _as_scores(self, t: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted rows of `t` (hypotheses × draws) as normal scores."""
        for block in blocks_of(len(wanted.rows), t.shape[1], SCORES_AT_ONCE):
            rows = wanted.rows[block]
            yield Scale(self._df[rows, None]).score(t[rows])

    @np.errstate(all="ignore")
    def _t(self, draws: np.ndarray) -> np.ndarray:
        """Compute t as (null imposed, not imposed) × hypotheses × draws, from draws × units."""
        from scipy import sparse

        found = [np.zeros((2, *each.shape, len(draws))) for each in self._varies]
        multipliers = np.ascontiguousarray(draws.T)
        for equation, fit in self._fits:
            block, v = fit.block, multipliers
            units = self._multipliers.of_rows(block.design, block.rows)
            if fit.model.lags is None:  # A subgroup needs only its own units' multipliers.
                used, units = np.unique(units, return_inverse=True)
                v = v if len(used) == len(v) else v[used]
            rows = np.arange(len(units))
            to_units = sparse.csr_array((np.ones(len(rows)), (units, rows)), (len(v), len(rows)))
            studentizing = fit.model.sandwich.studentizing(self._calibrated)
            shifts = self._distance[equation][block.where] / fit.solution.unit[:, None]
            varies, t = self._varies[equation][block.where], found[equation][:, *block.where]
            for batch, contrast in np.ndindex(studentizing.shape[:2]):
                outcomes = np.flatnonzero(varies[:, contrast])
                if len(studentizing) > 1:
                    outcomes = outcomes[outcomes == batch]
                if len(outcomes):
                    statistic = WildStatistic(
                        fit, batch, contrast, studentizing[batch, contrast], to_units, units
                    )
                    t[:, outcomes, contrast] = statistic(
                        outcomes, shifts[outcomes, contrast], v, self._multipliers.are_signs
                    )
        return np.concatenate([each.reshape(2, -1, len(draws)) for each in found], axis=1)


def _all_fits(designs: list[Design], ranks: list[Ranks]) -> Iterator[tuple[int, BlockFit]]:
    """Yield each block of outcomes' fit, after the index of its equation."""
    for equation, each in enumerate(zip(designs, ranks, strict=True)):
        yield from zip(itertools.repeat(equation), fits_of(*each))


class Multipliers:
    """The random multipliers. All hypotheses share a unit's, which is what correlates them.

    For each equation, `tested` marks the outcomes × subgroups that have a test. `lags` is the least
    that any of them has, if the rows are ordered in time.
    """

    def __init__(self, designs: Sequence[Design], tested: Sequence[np.ndarray], lags: int) -> None:
        self._timed = designs[0].period is not None
        if self._timed:
            spans = [window_centres(d.period, d.lags) for d in designs if d.period is not None]
            self.units = np.arange(min(s[0] for s in spans) - 1, max(s[-1] for s in spans) + 2)
            # A block of L + 1 periods shares one. Multipliers that vary smoothly (Shao 2010) give
            # t too thin a tail, and longer blocks would leave a short series too few.
            self._source = np.arange(len(self.units)) // (lags + 1)
        else:
            self.units = np.unique(np.concatenate([design.unit for design in designs]))
            self._source = _shared_in_pairs(designs, self.units)
        self._n_free = int(self._source.max()) + 1
        self._six_point = not self._timed and any(map(self._has_few_units, designs, tested))
        # Only then does a draw's square drop out, which `WildStatistic` has a faster way for.
        self.are_signs = not (self._timed or self._six_point)
        kind = "blocks" if self._timed else "webb" if self._six_point else "rademacher"
        self.scheme = Scheme(kind, by_cluster=designs[0].cluster is not None)

    def of_rows(self, design: Design, rows: np.ndarray) -> np.ndarray:
        """Give for each of the design's `rows` the index of its unit among the multipliers."""
        own = design.unit if design.period is None else design.period
        return np.searchsorted(self.units, own[rows])

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw units × `size` multipliers: random signs, or Webb's six values if units are few."""
        shape = self._n_free, size
        if self._six_point:
            return rng.choice(_WEBB.reshape(-1), shape)[self._source]
        signs = 2 * rng.integers(2, size=shape, dtype=bool).view(np.int8) - 1
        return (signs if self._n_free == len(self.units) else signs[self._source]).astype(float)

    def _has_few_units(self, design: Design, tested: np.ndarray) -> bool:
        """Say whether any `tested` outcome × subgroup has under 12 independent multipliers."""
        for subgroup in np.flatnonzero(tested.any(axis=0)):
            rows, outcomes = np.flatnonzero(design.subgroup == subgroup), tested[:, subgroup]
            sources = Partition(self._source[self.of_rows(design, rows)])
            for block in blocks_of(len(outcomes), len(rows)):
                observed = sources.sum(1.0 - np.isnan(design.outcomes[block].take(rows, axis=1)))
                if (count_true(observed > 0) < _FEW_UNITS)[outcomes[block]].any():
                    return True
        return False


def _shared_in_pairs(designs: Sequence[Design], units: np.ndarray) -> np.ndarray:
    """Number the independent multipliers, and give each of `units` the number of its own.

    Two units alone in a stratum share one. They have opposite residuals, which separate signs would
    cancel in half of the draws, thinning the tails.
    """
    source = np.arange(len(units))
    for design in designs:
        for codes in design.fixed_effects:
            cells = codes.astype(np.int64) * len(units) + np.searchsorted(units, design.unit)
            stratum, unit = np.divmod(np.unique(cells), len(units))
            nested = np.bincount(unit)[unit] == 1
            is_pair = (np.bincount(stratum) == 2) & (np.bincount(stratum, nested) == 2)
            first, second = unit[is_pair[stratum]].reshape(-1, 2).T
            source[second] = source[first]
    return np.unique(source, return_inverse=True)[1]
