"""The bootstrap of independent samples: each group's rows are drawn and winsorized afresh."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robmeans.core import blocks_of, ratio, require_memory
from robmeans.design import Design
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.groups import GroupFit, compare
from robmeans.estimation.resampled.pooled_order import PooledOrder
from robmeans.estimation.resampled.redrawn import Counts, RedrawnGroups
from robmeans.estimation.resampler import Resampler, Targets, in_blocks
from robmeans.estimation.winsorizing import by_contrast

_PICKS_AT_ONCE = 2**16  # rows picked at once, so that counting them stays in the cache
_BYTES_AT_ONCE = 2**25  # The trial draws are scored about so many bytes at a time.
_TRIAL_DRAWS = 200  # enough to tell a 95% quantile to within a tenth
# The 95% quantile of a hypothesis's draws is held to `_UNUSUAL` times the family's median one.
# Beyond `_GROSS` times the lower quartile, which skew alone seldom gives, it is held to that
# quartile. Neither is taken to be below the normal law's.
_UNUSUAL, _GROSS, _NORMAL_QUANTILE = 1.5, 4.5, 2.0


def is_about_the_mean(design: Design) -> np.ndarray:
    """Mark the outcomes whose bootstrap tests the mean, and not the winsorized mean.

    Those have no contamination bound and no `winsorize=`, so cuts only steady the estimate.
    """
    return np.isnan(design.shares[:, 0]) & (not design.contamination.any())


class ResampledRows(Resampler):
    """The bootstrap of plain groups (docs/resampling.md, "Romano–Wolf for plain groups").

    A draw counts how often each row was picked. Its score is t, with no skew taken out.
    """

    def __init__(self, fit: GroupFit) -> None:
        self._design = design = fit.design
        self._request, estimates = fit.request, fit.estimates
        require_memory(12 * design.outcomes.size, "Resampling the rows")
        self._size_batches(max(len(design.arm), int(np.prod(design.shape))), design.outcomes.size)
        self._rows = [
            [design.rows_of(subgroup, arm) for arm in range(design.n_arms)]
            for subgroup in range(design.n_subgroups)
        ]
        self._groups = [
            RedrawnGroups(fit, subgroup, [_pool_of(design, rows) for rows in by_arm])
            for subgroup, by_arm in enumerate(self._rows)
        ]
        # About the raw estimate, the draws repeat the bias of winsorizing, and so remove it.
        about_the_mean = is_about_the_mean(design)[:, None, None]
        self._truth = np.where(about_the_mean, fit.raw_estimate, estimates.estimate)
        self._std_error = estimates.std_error
        # A group with no variance has none in any draw, and the guard would then shrink them all.
        self._all_vary = by_contrast(design, np.all, fit.groups.root_squares > 0)
        varies = estimates.varies.reshape(-1)
        self._width = np.ones(len(varies))
        if fit.request.rule.calibrated and varies.sum() > 1:
            self._width = self._unusual_widths(varies)

    def observed(self, estimates: Estimates) -> Estimates:
        """Give the estimates the draws' scale: t with its guard and its width, and no more."""
        first, *second = (
            replace(each, scale=replace(each.scale.only_guarded(), width=self._width))
            for each in estimates.versions
        )
        return replace(first, at_common_cuts=second[0] if second else None)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Resample rows with replacement within each arm and subgroup: draws × rows of counts."""
        counts = np.empty((len(self._design.arm), size), dtype=np.uint8)
        for rows in (rows for by_arm in self._rows for rows in by_arm if len(rows)):
            own = np.empty((size, len(rows)), dtype=np.uint8)
            for block in blocks_of(size, len(rows), _PICKS_AT_ONCE):
                picks = rng.integers(len(rows), size=own[block].shape)
                picks += len(rows) * np.arange(len(picks))[:, None]
                own[block].reshape(-1)[:] = np.bincount(picks.reshape(-1), minlength=picks.size)
            counts[rows] = own.T
        return counts.T

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of t, each over its hypothesis's width."""
        return in_blocks(self._t(draws) / self._width[:, None], wanted)

    @np.errstate(all="ignore")
    def _t(self, draws: np.ndarray) -> np.ndarray:
        """Compute t = (resample's estimate − sample's) / resample's standard error, guarded.

        `draws` is draws × rows of counts, and the result is hypotheses × draws.
        """
        design, request = self._design, self._request
        scores, outcomes = np.empty((*design.shape, len(draws))), np.arange(len(design.outcomes))
        for subgroup, groups in enumerate(self._groups):
            counts = [Counts(draws.T[rows if len(rows) else [0]]) for rows in self._rows[subgroup]]
            for block in groups.blocks(len(outcomes), len(draws)):
                moments = groups.moments(counts, outcomes[block])
                found = compare(moments, design.contrasts, request.pooled, request.rule)
                where = block, slice(None), subgroup, None
                # An infinite t, from a resample without variance, would block every other outcome.
                error = np.where(found.std_error > 0, found.std_error, self._std_error[where])
                t = ratio(found.estimate - self._truth[where], error)
                t = found.scale.only_guarded(self._all_vary[where]).straightened(t)
                scores[where[:3]] = np.where(by_contrast(design, np.all, moments.n > 0), t, 0.0)
        return scores.reshape(-1, len(draws))

    def _unusual_widths(self, varies: np.ndarray) -> np.ndarray:
        """Give each hypothesis a divisor that keeps its draws from setting everyone's critical
        value, as one outlier's would. It is 1 for all but those whose draws are unusually wide.

        Dividing every hypothesis by its own quantile would not be valid under skew, where the
        outcomes that saw their tail protect those that missed it.
        """
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(2, 0)))
        sizes = (each.stop - each.start for each in blocks_of(_TRIAL_DRAWS, 1, self.batch_size))
        batches, trial = (self.draw(rng, n).T for n in sizes), []
        # A pass over the outcomes costs about as much as several draws, so batches are joined.
        # A draw takes one byte for each row's count, and eight for each hypothesis's t.
        joined = max(
            _BYTES_AT_ONCE // (self.batch_size * (len(self._design.arm) + 8 * len(varies))), 1
        )
        while counts := list(itertools.islice(batches, joined)):
            trial.append(np.abs(self._t(np.hstack(counts).T)))
        q = np.quantile(np.hstack(trial), 0.95, axis=1).astype(float)
        quartile, median = np.quantile(q[varies], [0.25, 0.5], method="lower").clip(
            _NORMAL_QUANTILE
        )
        return np.where(q > _GROSS * quartile, q / quartile, np.fmax(q / (_UNUSUAL * median), 1.0))


def _pool_of(design: Design, rows: np.ndarray) -> PooledOrder:
    """Sort those rows into a pool. With no rows, the pool holds one missing value."""
    if not len(rows):
        return PooledOrder(np.full((len(design.outcomes), 1), np.nan), np.arange(1))
    return PooledOrder(design.outcomes, rows)
