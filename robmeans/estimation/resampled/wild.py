"""The wild bootstrap of regressions: by row, by cluster, or by block of periods.

It resamples the fitted values plus the clipped residuals over their slope. Least squares on that
outcome gives the estimate that is shown, so a draw needs no refit and is linear in its multipliers.
"""

import itertools
import threading
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from robmeans.core import Partition, Scheme, blocks_of, count_true
from robmeans.design import Design
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.regression import (
    BlockFit,
    CachedFits,
    RegressionFit,
    fits_of,
    window_centres,
)
from robmeans.estimation.resampled.rounding import (
    LEAST_ROUGH_DF,
    SCORES_AT_ONCE,
    in_doubt,
    near_extremes,
    rough_normal_score,
)
from robmeans.estimation.resampled.shared_models import in_order, places_in, sharing_a_model
from robmeans.estimation.resampled.wild_statistic import Outcomes, Units, WildStatistic
from robmeans.estimation.resampler import Resampler, Targets, in_blocks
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
        self._anderson_rubin = fits[0].request.anderson_rubin
        self._varies = [fit.estimates.varies for fit in fits]
        self._distance = [fit.estimates.estimate - fit.estimates.null for fit in fits]
        lags = np.concatenate([fit.lags().reshape(-1) for fit in fits])
        varies = np.concatenate([each.reshape(-1) for each in self._varies])
        tested = [each.sum(axis=1) > 0 for each in self._varies]
        self._multipliers = Multipliers(designs, tested, int(lags[varies].min(initial=lags.max())))
        self.scheme = self._multipliers.scheme
        values = sum(each.outcomes.size for each in designs)
        self._size_batches(max(len(self._multipliers.units), 2 * len(df)), values)
        made = [fit.block_fits if isinstance(fit, RegressionFit) else [] for fit in fits]
        ranks = [fit.ranks for fit in fits]
        self._fits = CachedFits(partial(_all_fits, designs, ranks, made), designs)
        self._first = np.cumsum([0, *(each.size for each in self._varies)])  # by equation
        # The scores with no null imposed, kept from each thread's last call of `scores`.
        self._kept: dict[int, tuple[np.ndarray, Targets, np.ndarray]] = {}

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw the multipliers: draws × units, which are rows, clusters or periods."""
        return self._multipliers.draw(rng, size).T

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores, with nulls imposed."""
        imposed, unrestricted = self._scores(draws, wanted)
        self._kept[threading.get_ident()] = draws, wanted, unrestricted
        return in_blocks(imposed, wanted)

    def about_the_estimates(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores, with no null imposed.

        Intervals read only each draw's largest and smallest score, so the others may be rough.
        """
        its_draws, its_targets, scores = self._kept.pop(threading.get_ident(), (None, None, None))
        if scores is None or its_draws is not draws or its_targets is not wanted:
            scores = self._scores(draws, wanted)[1]
        return in_blocks(scores, wanted)

    @np.errstate(all="ignore")
    def _scores(self, draws: np.ndarray, wanted: Targets) -> np.ndarray:
        """Compute normal scores as (null imposed, not imposed) × hypotheses × draws.

        `draws` is draws × units. A hypothesis that is not wanted, or has no variance, scores zero.
        """
        scores = np.zeros((2, len(self._df), len(draws)))
        is_t = np.zeros(len(self._df), dtype=bool)  # These become scores last, many at once.
        multipliers, place = np.ascontiguousarray(draws.T), places_in(wanted, len(self._df))
        for equation, run in self._fits:
            block, v = run[0].block, multipliers
            of_row = self._multipliers.of_rows(block.design, block.rows)
            if run[0].model.lags is None:  # A subgroup needs only its own units' multipliers.
                used, of_row = np.unique(of_row, return_inverse=True)
                v = v if len(used) == len(v) else v[used]
            units = Units(of_row, len(v))
            for statistic, outcomes, rows in self._contrasts(equation, run, units, place):
                own = Targets(rows, wanted.observed[place[rows]], wanted.evidence)
                found = self._screened(statistic, outcomes, own, v, units)
                if found is None:
                    found = statistic.exact(outcomes, v, self._multipliers.are_signs)
                    is_t[rows] = True
                scores[:, rows] = found
        for part in blocks_of(len(is_t), 2 * len(draws), SCORES_AT_ONCE):
            rows = part.start + np.flatnonzero(is_t[part])
            scores[:, rows] = Scale(self._df[rows, None]).score(scores[:, rows])
        return scores

    def _contrasts(
        self, equation: int, run: list[BlockFit], units: Units, place: np.ndarray
    ) -> Iterator[tuple[WildStatistic, Outcomes, np.ndarray]]:
        """Yield each contrast's statistic, the outcomes that share it, and their hypotheses.

        These are in the order of `place`, which ranks the wanted hypotheses and is −1 for others.
        """
        varies, first = self._varies[equation], run[0].block
        where = (
            slice(first.outcomes.start, run[-1].block.outcomes.stop),
            slice(None),
            first.subgroup,
        )
        hypotheses = self._first[equation] + np.arange(varies.size).reshape(varies.shape)[where]
        shifts = (
            self._distance[equation][where] / np.hstack([x.solution.unit for x in run])[:, None]
        )
        loadings, inflation = np.broadcast_arrays(
            *run[0].model.sandwich.studentizing(self._calibrated)
        )
        for contrast, rows in enumerate(hypotheses.T):
            outcomes = _outcomes_of(run, contrast, shifts[:, contrast], self._anderson_rubin)
            tested = in_order(np.where(varies[where][:, contrast], place[rows], -1))
            for batch, own in enumerate(
                zip(loadings[:, contrast], inflation[:, contrast], strict=True)
            ):
                # With several batches, each outcome has a design of its own.
                if len(at := tested if len(loadings) == 1 else tested[tested == batch]):
                    yield (
                        WildStatistic(run[0], batch, contrast, *own, units),
                        outcomes.at(at),
                        rows[at],
                    )

    def _screened(
        self,
        statistic: WildStatistic,
        outcomes: Outcomes,
        wanted: Targets,
        v: np.ndarray,
        units: Units,
    ) -> np.ndarray | None:
        """Give the wanted scores, shaped as in `_scores`: in float32, but exact where in doubt.

        It is None if computing them all in float64 is faster.
        """
        df, size, n_draws = self._df[wanted.rows, None], len(wanted.rows), v.shape[1]
        is_possible = (
            self._multipliers.are_signs and LEAST_ROUGH_DF <= df.min() <= df.max() < np.inf
        )
        # A running maximum rises about 1 + log d times, and an interval reads two more scores.
        if not (is_possible and statistic.pays_to_screen((3 + np.log(size)) / size)):
            return None
        rough, least_df = np.empty((2, size, n_draws), np.float32), float(df.min())
        statistic.expand(outcomes, v.astype(np.float32), rough)
        for block in blocks_of(size, 2 * n_draws, 2 * SCORES_AT_ONCE):
            rough[:, block] = rough_normal_score(rough[:, block], df[block].astype(np.float32))
        running = np.full(n_draws, -np.inf, dtype=np.float32)
        imposed = in_doubt(wanted.evidence(rough[0]), wanted.observed, running, least_df)
        cells = imposed, near_extremes(rough[1], least_df)
        # The float32 products are now spent, so only the float64 ones, at twice their cost, count.
        if not statistic.pays_to_screen(sum(map(len, cells)) / rough[0].size / 2):
            return None
        scores, signs = rough.astype(float), np.ascontiguousarray(v.astype(np.int8)[units.of_row].T)
        for version, own in enumerate(cells):
            at, draw = np.divmod(own, n_draws)
            t = statistic.of_pairs(outcomes, signs, at, draw, imposed=version == 0)
            scores[version, at, draw] = Scale(df[at, 0]).score(t)
        return scores


def _outcomes_of(
    run: list[BlockFit], contrast: int, shifts: np.ndarray, anderson_rubin: bool
) -> Outcomes:
    """Gather the residuals of a run of fits for one contrast. `shifts` has one for each outcome.

    With `anderson_rubin`, a ratio has the residuals of the reduced form that tests its null.
    """
    residuals, added = [], []
    for fit in run:
        found, model = fit.solution.residuals, fit.model.fit
        found = fit.solution.at_null.get(contrast, found) if anderson_rubin else found
        slope = found.slope[:, contrast, None] if isinstance(found.slope, np.ndarray) else 1.0
        residuals.append(found.values / slope)
        rest = None
        if found.influence is not None:
            rest = found.influence_on(model, [contrast])[:, 0]
            rest = rest - model.loadings[:, contrast] * residuals[-1]
        added.append(rest)
    width = 1 if all(each is None for each in added) else residuals[0].shape[1]
    filled = [
        np.zeros((len(r), width)) if a is None else a for r, a in zip(residuals, added, strict=True)
    ]
    return Outcomes(np.vstack(residuals), np.vstack(filled), shifts[:, None])


def _all_fits(
    designs: list[Design], ranks: list[Ranks], made: list[list[BlockFit]]
) -> Iterator[tuple[int, list[BlockFit]]]:
    """Yield each run of fits that share a model, after the index of its equation.

    An equation is fitted again unless `made` has its fits.
    """
    for equation, design in enumerate(designs):
        fits = iter(made[equation] or fits_of(design, ranks[equation]))
        yield from zip(itertools.repeat(equation), sharing_a_model(fits))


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
