"""The winsorized power sums of groups drawn from a pool of rows, which is sorted once.

The pool is clipped at fixed boundaries near the groups' cuts, so that a group's sums are one matrix
product with its counts. Only the outermost rows are ranked, to move from there to its own cuts.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import outcome_blocks, ratio
from robmeans.estimation.resampled.pooled_tails import PooledTail, RankedTail, powers
from robmeans.estimation.winsorizing import (
    Sorted,
    Winsorized,
    innermost_rank,
    is_flat,
    move_rows,
    typical_size,
    winsorize,
)

WILD: dict[type, float] = {np.float64: 1e90, np.float32: 1e10}  # more would overflow when cubed
_SAFETY_SDS = 4.5  # how rarely a tail must be read again, further in
_OUTER_VALUES = 2**20


class Sums(NamedTuple):
    """Outcomes × draws, about the pool's centre and in its unit."""

    clipped: np.ndarray  # the sum of the winsorized values
    size: np.ndarray  # of the squares that went into the sums; zero if the group is flat
    first: np.ndarray  # the pseudo-values' power sums
    second: np.ndarray
    third: np.ndarray

    @classmethod
    def of(cls, power_sums: np.ndarray, size: np.ndarray) -> "Sums":
        first, second, third = power_sums
        return cls(first, size, first, second, third)


class Group(NamedTuple):
    counts: np.ndarray  # rows × draws, with a last row of zeros
    n: np.ndarray  # outcomes × draws, or × 1
    k: np.ndarray  # the same, for the low and the high tail
    extended: bool  # to pseudo-values


class PooledOrder:
    def __init__(self, values: np.ndarray, about_zero: bool = False) -> None:
        """`values` is outcomes × rows, and is used up."""
        self._order = np.argsort(values, axis=1).astype(np.int32)
        values.sort(axis=1)
        self._sorted = Sorted(values, np.count_nonzero(~np.isnan(values), axis=1))
        self.complete = bool((self._sorted.n == values.shape[1]).all())
        self.centre = np.nan_to_num(self._sorted.at(self._sorted.n // 2 + 1)) * (not about_zero)
        self.unit = np.concatenate(
            [typical_size(values[b] - self.centre[b, None]) for b in outcome_blocks(*values.shape)]
        )

    def observed(self, outcomes: np.ndarray) -> np.ndarray:
        return self._by_row(1.0 - np.isnan(self._sorted.values[outcomes]), outcomes)

    def boundary(self, outcomes: np.ndarray, n: np.ndarray, k: np.ndarray) -> int:
        """A place a little inside the cuts, counted from either end; zero if nothing is cut."""
        pool = self._sorted.n[outcomes, None]
        expected = ratio(pool * (np.maximum(k[..., 0], k[..., 1]) - 1), n).max()
        return min(int(np.ceil(1.25 * expected)), (int(pool[pool > 2].min(initial=2**62)) - 1) // 2)

    def powers_at(self, outcomes: np.ndarray, boundary: int, precision: type) -> np.ndarray:
        """(Powers × outcomes) × rows, of the values clipped at the boundary; zero if missing."""
        sample = Sorted(self._sorted.values[outcomes], self._sorted.n[outcomes])
        rank = np.full(len(outcomes), boundary + 1)
        clipped = np.clip(sample.values, sample.at(rank)[:, None], sample.from_top(rank)[:, None])
        by_row = self._by_row(self._scaled(clipped, outcomes, precision), outcomes)
        return np.concatenate(powers(by_row))

    def at_own_cuts(
        self, at_boundary: Sums, outcomes: np.ndarray, boundary: int, group: Group
    ) -> Sums:
        depth, draws = max(self._depth(outcomes, group), boundary) + 1, group.counts.shape[1]
        precision = at_boundary.first.dtype.type
        found = np.empty((len(at_boundary), len(outcomes), draws), precision)
        for part in outcome_blocks(len(outcomes), depth * draws, _OUTER_VALUES):
            own = group._replace(n=group.n[part], k=group.k[part])
            low, high = tails = [
                self._tail(outcomes[part], own, top, depth, precision) for top in (0, 1)
            ]
            change = low.beyond_boundary(boundary) + high.beyond_boundary(boundary)
            sums = [each[part] + by for each, by in zip(at_boundary[2:], change, strict=True)]
            found[0, part], cuts = sums[0], (low.cut(), high.cut())
            for tail, (_, cut) in zip(tails, cuts, strict=True):
                if group.extended and tail.k.max() > 1:
                    sums = move_rows(sums, (tail.k - 1).astype(precision), cut, tail.extension())
            varies = ~is_flat(cuts[0][0], cuts[1][0])
            np.multiply(np.maximum(at_boundary.size[part], sums[1]), varies, out=found[1, part])
            found[2, part], found[3, part], found[4, part] = sums
        return Sums(*found)

    def afresh(
        self, outcomes: np.ndarray, counts: np.ndarray, k: np.ndarray, extended: bool
    ) -> Winsorized:
        """The slow way, for one draw of each of those outcomes: `counts` is outcomes × rows."""
        values = self._sorted.values[outcomes]
        counts = np.take_along_axis(counts, self._order[outcomes], axis=1) * ~np.isnan(values)
        n = counts.sum(axis=1, dtype=np.intp)
        drawn = np.full((len(n), n.max()), np.nan)
        drawn[np.arange(n.max()) < n[:, None]] = values.repeat(counts.reshape(-1))
        return winsorize(Sorted(drawn, n), k, extended)

    def _depth(self, outcomes: np.ndarray, group: Group) -> int:
        """How many of the pool's outermost rows nearly always hold all that the group needs."""
        share = np.maximum(group.n, 1) / np.maximum(self._sorted.n[outcomes, None], 1)
        half = _SAFETY_SDS * np.sqrt(np.where(share < 0.9, 1 - share, 1.0)) / 2
        depth = (half + np.sqrt(half * half + _last_rank(group))) ** 2 / share
        return min(int(np.max(depth * (group.n > 0))), self._order.shape[1])

    def _tail(
        self, outcomes: np.ndarray, group: Group, top: int, depth: int, precision: type
    ) -> RankedTail:
        inward = np.arange(min(depth, self._order.shape[1]))
        pool = self._sorted.n[outcomes, None]
        place = np.maximum(pool - 1 - inward if top else np.minimum(inward, pool - 1), 0)
        rows = np.where(inward < pool, self._order[outcomes[:, None], place], -1)
        values = self._sorted.values[outcomes[:, None], place]
        tail = PooledTail(rows, values, self._scaled(values, outcomes, precision))
        ranked = RankedTail(tail, group.counts, group.n, group.k[..., top])
        if ranked.reaches(_last_rank(group)):
            return ranked
        return self._tail(outcomes, group, top, 2 * depth, precision)

    def _scaled(self, values: np.ndarray, outcomes: np.ndarray, precision: type) -> np.ndarray:
        scaled = (values - self.centre[outcomes, None]) / self.unit[outcomes, None]
        scaled = np.clip(scaled, -WILD[precision], WILD[precision]).astype(precision, copy=False)
        return scaled if self.complete else np.where(np.isnan(scaled), 0.0, scaled)

    def _by_row(self, values: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        by_row = np.empty_like(values)
        np.put_along_axis(by_row, self._order[outcomes], values, axis=1)
        return by_row


def loses_digits(size: np.ndarray, squares: np.ndarray, least_share: float) -> np.ndarray:
    """Where centring has left too small a share of the squares, or a value was wild."""
    return (squares < least_share * size) | (size >= WILD[np.float64] ** 2 / 2)


def _last_rank(group: Group) -> np.ndarray:
    k = np.maximum(group.k[..., 0], group.k[..., 1])
    return np.minimum(innermost_rank(group.n, k) if group.extended else k, group.n)
