"""The winsorized power sums of groups drawn from a pool of rows, which is sorted once.

The pool is clipped at fixed boundaries near the groups' cuts, so that a group's sums are one matrix
product with its counts. Only the outermost rows are ranked, to move from there to its own cuts.

With N a group's count among the outermost rows up to some place in the pooled order, every sum
over its order statistics is a sum over the gaps between those rows, weighted by a function of N.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robmeans.core import accumulate, blocks_of, ratio
from robmeans.estimation.winsorizing import (
    Sorted,
    Winsorized,
    innermost_rank,
    is_flat,
    move_rows,
    typical_size,
    window_inside,
    winsorize,
)

WILD: dict[type, float] = {np.float64: 1e90, np.float32: 1e10}  # more would overflow when cubed
_SAFETY_SDS = 4.5  # how rarely a tail must be read again, further in
_OUTER_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class PooledTail:
    """Outcomes × places in the pooled order, from the outside in."""

    rows: np.ndarray  # −1 past the last observed value
    values: np.ndarray
    scaled: np.ndarray


class RankedTail:
    """`counts` is rows × draws. `n`, `k` and all results are outcomes × draws."""

    def __init__(self, tail: PooledTail, counts: np.ndarray, n: np.ndarray, k: np.ndarray) -> None:
        self._scaled, self._values, self._n, self.k = tail.scaled, tail.values, n, k
        # The narrowest integers that hold a count: these passes are most of the work.
        depth = tail.rows.shape[1]
        self._count = counts.take(tail.rows.T, axis=0).astype(_narrowest(depth), copy=False)
        accumulate(np.add, self._count)
        by_place = self._count.reshape(depth, -1)
        self._least, self._most = by_place.min(axis=1), by_place.max(axis=1)

    def reaches(self, rank: np.ndarray) -> bool:
        return bool((self._count[-1] >= rank).all())

    def cut(self) -> tuple[np.ndarray, np.ndarray]:
        """As it is, and scaled."""
        cells = self._cells(self.k)
        return self._values.take(cells), self._scaled.take(cells)

    def beyond_boundary(self, boundary: int) -> np.ndarray:
        """The power sums at the group's own cut, less those when it is clipped at that place.

        An outlier beyond the cut gets the weight zero, so it costs no digits.
        """
        steps = -np.diff(np.stack(powers(self._scaled), axis=1), axis=2)
        first, end = self._span(self.k)
        k, outer = self._narrow(self.k), self._count[first:boundary]
        sums = _weighted(steps[..., first:boundary], outer, outer >= k)
        if end > boundary:
            inner = self._count[boundary:end]
            sums -= _weighted(steps[..., boundary:end], inner, inner < k)
        return sums

    def extension(self) -> np.ndarray:
        window = window_inside(self._n, self.k, self._at, self._count_beyond)
        h = window.h * (self.k > 1)
        places = slice(self._span(self.k)[0], self._span(self.k + h)[1])
        count, gaps = self._count[places], np.diff(self._scaled, axis=1)[:, None, places]
        # A count below k wraps around, so one comparison finds those from k to k + h − 1.
        inside = count - self._narrow(self.k) < self._narrow(h)
        return window.extension(_weighted(gaps, count, inside)[0])

    def _at(self, rank: np.ndarray) -> np.ndarray:
        return self._values.take(self._cells(rank))

    def _count_beyond(self, rank: np.ndarray) -> np.ndarray:
        """The group's count just before the pooled rows that tie with its row of that rank."""
        place = np.arange(self._values.shape[1])
        starts = np.diff(self._values, axis=1, prepend=np.nan) != 0
        first = np.maximum.accumulate(place * starts, axis=1).take(self._cells(rank))
        before = np.take_along_axis(self._count, np.maximum(first - 1, 0)[None], axis=0)
        return before[0] * (first > 0).astype(np.intp)

    def _cells(self, rank: np.ndarray) -> np.ndarray:
        """Where the group's row of that rank lies in a flattened outcomes × places array."""
        first, end = self._span(rank)
        outside = (self._count[first:end] < self._narrow(rank)).view(np.uint8)
        before = np.add.reduce(outside, axis=0, dtype=self._count.dtype)
        return before + (first + np.arange(len(before))[:, None] * len(self._least))

    def _span(self, rank: np.ndarray) -> tuple[int, int]:
        """The first and the last place at which any draw has its row of that rank."""
        places = np.searchsorted(self._most, rank.min()), np.searchsorted(self._least, rank.max())
        return min(int(places[0]), len(self._least) - 1), min(int(places[1]), len(self._least) - 1)

    def _narrow(self, rank: np.ndarray) -> np.ndarray:
        """One number compares several times as fast as an array that is broadcast."""
        narrow = np.minimum(rank, np.iinfo(self._count.dtype).max).astype(self._count.dtype)
        return narrow.flat[0] if narrow.min() == narrow.max() else narrow


def powers(values: np.ndarray) -> list[np.ndarray]:
    squares = values * values
    return [values, squares, squares * values]


def _narrowest(depth: int) -> np.dtype:
    """A bootstrap can draw those rows more than once each, but not by ten standard deviations."""
    return np.min_scalar_type(int(depth + 10 * np.sqrt(depth)) + 20)


def _weighted(values: np.ndarray, count: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Σ value × count over the marked places: values × outcomes × draws."""
    weights = count * marks.view(np.uint8)
    sums = np.empty((values.shape[1], *count.shape[1:]), values.dtype)
    floats = np.empty(count.shape[::2], values.dtype)
    for at, own in enumerate(weights.swapaxes(0, 1)):  # one outcome's floats stay in the cache
        floats[:] = own
        np.matmul(values[at], floats, out=sums[:, at])
    return sums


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
            [typical_size(values[b] - self.centre[b, None]) for b in blocks_of(*values.shape)]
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
        for part in blocks_of(len(outcomes), depth * draws, _OUTER_VALUES):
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
