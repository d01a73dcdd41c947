"""One subgroup's independent samples in many draws, each winsorized afresh."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import blocks_of, ratio
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.resampled.pooled_order import Group, PooledOrder, Sums, loses_digits
from robmeans.estimation.winsorizing import Moments, central_sums, cut_ranks

_WELL_CONDITIONED = 1e-5
_PAIRS_AT_ONCE = 2**15  # of outcome and draw
_ROWS_AT_ONCE = 2**20


class Counts:
    """How often each row of a pool is in one group: rows × draws."""

    def __init__(self, counts: np.ndarray) -> None:
        self.padded = np.zeros((len(counts) + 1, counts.shape[1]), dtype=np.uint8)
        self.padded[:-1] = counts
        self._floats: dict[type, np.ndarray] = {}

    def floats(self, precision: type) -> np.ndarray:
        if precision not in self._floats:
            self._floats[precision] = self.padded[:-1].astype(precision)
        return self._floats[precision]


@dataclass(frozen=True, eq=False)
class Drawn:
    """Arms × outcomes × draws; or × 1, where no draw differs."""

    n: np.ndarray  # zero for an arm that cannot be used
    k: np.ndarray
    df: np.ndarray
    sums: list[Sums]


class RedrawnGroups:
    """`pools` has the rows that each arm is drawn from: one for all, or each arm's own."""

    def __init__(self, fit: EquationFit, subgroup: int, pools: list[PooledOrder]) -> None:
        self._design = design = fit.design
        self._pools, self._rule, self._family_size = pools, fit.request.rule, fit.ranks.family_size
        sizes = np.bincount(design.arm[design.subgroup == subgroup], minlength=design.n_arms)
        self._n_rows, self._fixed_ranks = int(sizes.sum()), None
        # Arms that share a pool divide it, so the largest has the sums that the others leave.
        self._largest = int(sizes.argmax()) if design.n_arms > len(set(pools)) else None
        if all(pool.complete for pool in pools):
            n = np.tile(sizes[:, None, None], (1, len(design.outcomes), 1))
            self._fixed_ranks = self._ranks_at(n, np.arange(len(design.outcomes)))

    def blocks(self, n_outcomes: int, n_draws: int) -> list[slice]:
        each = max(n_draws, self._n_rows * _PAIRS_AT_ONCE // _ROWS_AT_ONCE)
        return blocks_of(n_outcomes, each, _PAIRS_AT_ONCE)

    def drawn(self, counts: list[Counts], outcomes: np.ndarray, precision: type) -> Drawn:
        n, k, df = self._ranks(counts, outcomes)
        if self._largest is None:
            boundaries = [p.boundary(outcomes, n[a], k[a]) for a, p in enumerate(self._pools)]
        else:
            boundaries = [self._pools[0].boundary(outcomes, n, k)] * len(counts)
        sums = self._at_boundaries(counts, outcomes, boundaries, precision)
        for arm, pool in enumerate(self._pools if k.max() > 1 else ()):
            group = Group(counts[arm].padded, n[arm], k[arm], self._rule.calibrated)
            sums[arm] = pool.at_own_cuts(sums[arm], outcomes, boundaries[arm], group)
        return Drawn(n, k, df, sums)

    def moments(self, counts: list[Counts], outcomes: np.ndarray) -> Moments:
        drawn = self.drawn(counts, outcomes, np.float64)
        centre = np.array([pool.centre[outcomes, None] for pool in self._pools])
        found = np.empty((3, len(counts), *drawn.sums[0].first.shape))
        for arm, (pool, sums) in enumerate(zip(self._pools, drawn.sums, strict=True)):
            n, unit = np.maximum(drawn.n[arm], 1), pool.unit[outcomes, None]
            _, squares, cubes = central_sums(list(sums[2:]), n)
            size = sums.size * (drawn.n[arm] > 0)
            root = np.sqrt(squares) * (size > 0)
            found[:, arm] = sums.clipped / n * unit, root * unit, ratio(cubes, root * squares)
            row, draw = np.nonzero(loses_digits(size, squares, _WELL_CONDITIONED))
            k = drawn.k[arm, row, draw * (drawn.k.shape[2] > 1)]
            found[:, arm, row, draw] = self._afresh(arm, counts[arm], outcomes[row], draw, k)
        return Moments(drawn.n, drawn.df, centre, *found)

    def moments_of_pairs(
        self, counts: list[Counts], outcome: np.ndarray, draw: np.ndarray, n: np.ndarray
    ) -> Moments:
        """The slow way: arms × pairs × 1. `n` is arms × pairs."""
        n, k, df = self._ranks_at(n[..., None], outcome)
        found = [self._afresh(a, own, outcome, draw, k[a, :, 0]) for a, own in enumerate(counts)]
        centre = np.array([pool.centre[outcome, None] for pool in self._pools])
        return Moments(n, df, centre, *np.stack(found, axis=1)[..., None])

    def _afresh(
        self, arm: int, counts: Counts, outcome: np.ndarray, draw: np.ndarray, k: np.ndarray
    ) -> np.ndarray:
        """The last three of `Moments`, by pair."""
        pool, found = self._pools[arm], np.empty((3, len(draw)))
        for at in blocks_of(len(draw), len(counts.padded)):
            own = counts.padded[:-1, draw[at]].T
            cut = pool.afresh(outcome[at], own, k[at], self._rule.calibrated)
            found[0, at] = (cut.centre - pool.centre[outcome[at]]) + cut.offset * cut.span
            found[1:, at] = np.sqrt(cut.squares) * cut.span, ratio(cut.cubes, cut.squares**1.5)
        return found

    def _ranks(self, counts: list[Counts], outcomes: np.ndarray) -> list[np.ndarray]:
        if self._fixed_ranks is not None:
            return [each[:, outcomes] for each in self._fixed_ranks]
        n = [
            pool.observed(outcomes) @ own.floats(np.float64)
            for pool, own in zip(self._pools, counts, strict=True)
        ]
        return self._ranks_at(np.array(n, dtype=np.intp), outcomes)

    def _ranks_at(self, n: np.ndarray, outcomes: np.ndarray) -> list[np.ndarray]:
        ranks = cut_ranks(self._design, n, outcomes, self._family_size, self._rule)
        return [ranks.n * ranks.usable, ranks.k, ranks.df]

    def _at_boundaries(
        self, counts: list[Counts], outcomes: np.ndarray, boundaries: list[int], precision: type
    ) -> list[Sums]:
        found = {}
        for arm, pool in enumerate(self._pools):
            if self._largest is None or not arm:
                by_row = pool.powers_at(outcomes, boundaries[arm], precision)
            if arm != self._largest:
                found[arm] = (by_row @ counts[arm].floats(precision)).reshape(3, len(outcomes), -1)
        sums = {arm: Sums.of(own, own[1]) for arm, own in found.items()}
        if self._largest is not None:
            left = totals = by_row.sum(axis=1).reshape(3, -1, 1)
            for taken in found.values():
                left = left - taken
            sums[self._largest] = Sums.of(left, totals[1])
        return [sums[arm] for arm in range(len(counts))]
