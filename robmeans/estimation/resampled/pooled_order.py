"""The winsorized power sums of groups drawn from a pool of rows, which is sorted once.

The pool is clipped at fixed boundaries near the groups' cuts, so that a group's sums are one matrix
product with its counts. Only the outermost rows are ranked, to move from there to its own cuts.

With N a group's count among the outermost rows up to some place in the pooled order, every sum
over its order statistics is a sum over the gaps between those rows, weighted by a function of N.
"""

import bisect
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

# Scaled values are capped here, as the cube of a much larger one would overflow.
LARGEST_SCALED: dict[type, float] = {np.float64: 1e90, np.float32: 1e10}
# A tail is read this many standard deviations deeper than a group needs on average, so that it
# seldom has to be read again.
_SAFETY_SDS = 4.5
_BOUNDARY_MARGIN = 1.25  # times a cut's expected depth, so that most cuts lie outside the boundary
_OUTER_VALUES = 2**20  # tail counts held at once; at a byte or two each, they stay in the cache


@dataclass(frozen=True, eq=False)
class PooledTail:
    """One tail of the sorted pool: outcomes × places, with the most extreme value first."""

    rows: np.ndarray  # the row at each place; −1 past the last observed value
    values: np.ndarray
    scaled: np.ndarray  # (value − the pool's centre) / the pool's unit


class Cut(NamedTuple):
    """A group's cut point in one tail: outcomes × draws."""

    value: np.ndarray
    scaled: np.ndarray  # (value − the pool's centre) / the pool's unit


class RankedTail:
    """One group's order statistics in one tail of the pool, in many draws.

    `counts` (rows × draws) says how often each row is in the group. Its size `n`, the rank `k` of
    its cut and all results are outcomes × draws. Ranks count from the outside, from 1.
    """

    def __init__(self, tail: PooledTail, counts: np.ndarray, n: np.ndarray, k: np.ndarray) -> None:
        self._scaled, self._values, self._n, self.k = tail.scaled, tail.values, n, k
        # The narrowest integers that hold a count: these passes are most of the work.
        depth = tail.rows.shape[1]
        self._count = counts.take(tail.rows.T, axis=0).astype(_count_dtype(depth), copy=False)
        accumulate(np.add, self._count)

    def reaches(self, rank: np.ndarray) -> bool:
        """Say whether the tail was read deep enough to hold `rank` of the group's rows in every
        draw."""
        return bool((self._count[-1] >= rank).all())

    def cut(self) -> Cut:
        """Give the group's cut point, which is its k-th most extreme value."""
        cells = self._flat_index(self.k)
        return Cut(self._values.take(cells), self._scaled.take(cells))

    def beyond_boundary(self, boundary: int) -> np.ndarray:
        """Give the change in Σx, Σx² and Σx³ when the group is clipped at its own cut, and not at
        the pool's place `boundary`: 3 × outcomes × draws.

        An outlier beyond the cut gets the weight zero, so it costs no digits.
        """
        steps = -np.diff(np.stack(_powers(self._scaled), axis=1), axis=2)
        span = self._span(self.k)
        k, outer = self._as_count(self.k), self._count[span.start : boundary]
        sums = _marked_sums(steps[..., span.start : boundary], outer, outer >= k)
        if span.stop > boundary:
            inner = self._count[boundary : span.stop]
            sums -= _marked_sums(steps[..., boundary : span.stop], inner, inner < k)
        return sums

    def extension(self) -> np.ndarray:
        """Estimate θ, how far beyond the cut the clipped rows' pseudo-values lie.

        It is outcomes × draws, in the pool's unit. `Window.extension` has the formula.
        """
        window = window_inside(self._n, self.k, self._at, self._count_beyond)
        h = window.h * (self.k > 1)
        places = slice(self._span(self.k).start, self._span(self.k + h).stop)
        count, gaps = self._count[places], np.diff(self._scaled, axis=1)[:, None, places]
        # A count below k wraps around, so one comparison finds those from k to k + h − 1.
        inside = count - self._as_count(self.k) < self._as_count(h)
        return window.extension(_marked_sums(gaps, count, inside)[0])

    def _at(self, rank: np.ndarray) -> np.ndarray:
        """Give the group's order statistic of that rank: outcomes × draws."""
        return self._values.take(self._flat_index(rank))

    def _count_beyond(self, rank: np.ndarray) -> np.ndarray:
        """Count the group's values that are strictly more extreme than its value of that rank."""
        place = np.arange(self._values.shape[1])
        starts = np.diff(self._values, axis=1, prepend=np.nan) != 0
        first = np.maximum.accumulate(place * starts, axis=1).take(self._flat_index(rank))
        before = np.take_along_axis(self._count, np.maximum(first - 1, 0)[None], axis=0)
        return np.where(first > 0, before[0].astype(np.intp), 0)

    def _flat_index(self, rank: np.ndarray) -> np.ndarray:
        """Locate the group's value of that rank in a flattened outcomes × places array."""
        span = self._span(rank)
        outside = (self._count[span] < self._as_count(rank)).view(np.uint8)
        before = np.add.reduce(outside, axis=0, dtype=self._count.dtype)
        return before + (span.start + np.arange(len(before))[:, None] * len(self._count))

    def _span(self, rank: np.ndarray) -> slice:
        """Give the places from the first up to the last at which any draw has its value of that
        rank."""
        count, last = self._count, len(self._count) - 1
        start = bisect.bisect_left(count, rank.min(), hi=last, key=np.ndarray.max)
        return slice(start, bisect.bisect_left(count, rank.max(), start, last, key=np.ndarray.min))

    def _as_count(self, rank: np.ndarray) -> np.ndarray:
        """Cast ranks to the counts' integer type, and to one number if they are all equal.

        One number compares faster than an array that is broadcast.
        """
        narrow = np.minimum(rank, np.iinfo(self._count.dtype).max).astype(self._count.dtype)
        return narrow.flat[0] if narrow.min() == narrow.max() else narrow


def _powers(values: np.ndarray) -> list[np.ndarray]:
    """List x, x² and x³, element by element."""
    squares = values * values
    return [values, squares, squares * values]


def _count_dtype(depth: int) -> np.dtype:
    """Choose the smallest unsigned integer type that holds a group's count among `depth` rows.

    A bootstrap can draw those rows more than once each, but not by ten standard deviations.
    """
    return np.min_scalar_type(int(depth + 10 * np.sqrt(depth)) + 20)


def _marked_sums(values: np.ndarray, count: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Compute Σ value × count over the marked places: powers × outcomes × draws.

    `values` is outcomes × powers × places. `count` and `marks` are places × outcomes × draws.
    """
    weights = count * marks.view(np.uint8)
    sums = np.empty((values.shape[1], *count.shape[1:]), values.dtype)
    floats = np.empty(count.shape[::2], values.dtype)
    for at, own in enumerate(weights.swapaxes(0, 1)):  # one outcome's floats stay in the cache
        floats[:] = own
        np.matmul(values[at], floats, out=sums[:, at])
    return sums


class Sums(NamedTuple):
    """One group's power sums: outcomes × draws, about the pool's centre and in its unit."""

    clipped: np.ndarray  # the sum of the winsorized values
    size: np.ndarray  # the largest sum of squares along the way, which sets the rounding; 0 if flat
    first: np.ndarray  # Σx over the pseudo-values
    second: np.ndarray  # Σx²
    third: np.ndarray  # Σx³

    @property
    def power_sums(self) -> list[np.ndarray]:
        """List Σx, Σx² and Σx³ of the pseudo-values."""
        return [self.first, self.second, self.third]

    @classmethod
    def of(cls, power_sums: np.ndarray, size: np.ndarray) -> "Sums":
        """Name Σx, Σx² and Σx³ (3 × outcomes × draws) of clipped values that have no extension."""
        first, second, third = power_sums
        return cls(first, size, first, second, third)


class Group(NamedTuple):
    """The rows of a pool that one group holds in each draw, and the ranks at which it is cut."""

    counts: np.ndarray  # rows × draws, with a last row of zeros
    n: np.ndarray  # its observed values: outcomes × draws, or × 1 if no draw differs
    k: np.ndarray  # the ranks of its cuts: the shape of `n` × (low, high)
    extended: bool  # whether moments are of pseudo-values, and not of the clipped values


class PooledOrder:
    """The rows from which groups are drawn, sorted once for each outcome.

    Its methods take `outcomes` as indices. Sums are of (value − `centre`) / `unit`, where these are
    each outcome's median and its typical distance from that.
    """

    def __init__(self, source: np.ndarray, rows: np.ndarray, about_zero: bool = False) -> None:
        """Sort these `rows` of `source`, which is outcomes × all rows.

        With `about_zero` the centre is 0, and the rows are followed by their negatives.
        """
        self._source, self._rows = source, np.tile(rows, 1 + about_zero)
        self._signs = np.repeat([1.0, -1.0], len(rows)) if about_zero else None
        values = source.take(self._rows, axis=1)
        if self._signs is not None:
            values *= self._signs
        self._order = np.argsort(values, axis=1).astype(np.int32)
        values.sort(axis=1)
        self._sorted = Sorted(values, np.count_nonzero(~np.isnan(values), axis=1))
        self.complete = bool((self._sorted.n == values.shape[1]).all())
        median = np.nan_to_num(self._sorted.at(self._sorted.n // 2 + 1))
        self.centre = np.zeros_like(median) if about_zero else median
        self.unit = np.concatenate(
            [typical_size(values[b] - self.centre[b, None]) for b in blocks_of(*values.shape)]
        )

    def observed(self, outcomes: np.ndarray, rows: slice) -> np.ndarray:
        """Give 1.0 where a value is observed and 0.0 where it is missing: outcomes × `rows`."""
        return 1.0 - np.isnan(self._values(outcomes, rows))

    def boundary(self, outcomes: np.ndarray, n: np.ndarray, k: np.ndarray) -> int:
        """Choose how many pooled rows to clip at each end, a few more than lie beyond the cuts.

        `n` has the groups' sizes and `k` their cuts' ranks, as in `Group`. It is 0 if none is cut.
        """
        pool = self._sorted.n[outcomes, None]
        expected = ratio(pool * (np.maximum(k[..., 0], k[..., 1]) - 1), n).max()
        return min(
            int(np.ceil(_BOUNDARY_MARGIN * expected)),
            (int(pool[pool > 2].min(initial=2**62)) - 1) // 2,
        )

    def powers_at(
        self, outcomes: np.ndarray, boundary: int, precision: type, rows: slice
    ) -> np.ndarray:
        """Give x, x² and x³ of the scaled values, with `boundary` rows clipped at each end.

        The result is (3 · outcomes) × these `rows` of the pool, and zero for missing values.
        """
        last = np.maximum(self._sorted.n[outcomes] - 1, 0)
        places = np.minimum(boundary, last), np.maximum(last - boundary, 0)
        cuts = (self._sorted.values[outcomes, place][:, None] for place in places)
        clipped = np.clip(self._values(outcomes, rows), *cuts)
        found = np.empty((3, *clipped.shape), precision)
        found[0] = self._scaled(clipped, outcomes, precision)
        for power in (1, 2):
            np.multiply(found[power - 1], found[0], out=found[power])
        return found.reshape(-1, clipped.shape[1])

    def at_own_cuts(
        self, at_boundary: Sums, outcomes: np.ndarray, boundary: int, group: Group
    ) -> Sums:
        """Turn a group's sums with the pool clipped at `boundary` into its sums at its own cuts."""
        depth, draws = max(self._depth(outcomes, group), boundary) + 1, group.counts.shape[1]
        precision = at_boundary.first.dtype.type
        found = Sums(*np.empty((len(at_boundary), len(outcomes), draws), precision))
        for part in blocks_of(len(outcomes), depth * draws, _OUTER_VALUES):
            own = group._replace(n=group.n[part], k=group.k[part])
            low, high = tails = [
                self._tail(outcomes[part], own, side, depth, precision) for side in (0, 1)
            ]
            change = low.beyond_boundary(boundary) + high.beyond_boundary(boundary)
            sums = [
                each[part] + by for each, by in zip(at_boundary.power_sums, change, strict=True)
            ]
            found.clipped[part], low_cut, high_cut = sums[0], low.cut(), high.cut()
            for tail, cut in zip(tails, (low_cut.scaled, high_cut.scaled), strict=True):
                if group.extended and tail.k.max() > 1:
                    sums = move_rows(sums, (tail.k - 1).astype(precision), cut, tail.extension())
            varies = ~is_flat(low_cut.value, high_cut.value)
            found.first[part], found.second[part], found.third[part] = sums
            found.size[part] = np.maximum(at_boundary.size[part], found.second[part]) * varies
        return found

    def afresh(
        self, outcomes: np.ndarray, counts: np.ndarray, k: np.ndarray, extended: bool
    ) -> Winsorized:
        """Winsorize one draw of each of `outcomes` directly, which is slow but loses no digits.

        `counts` is outcomes × rows, and the ranks `k` are outcomes × (low, high).
        """
        values = self._sorted.values[outcomes]
        counts = np.take_along_axis(counts, self._order[outcomes], axis=1) * ~np.isnan(values)
        n = counts.sum(axis=1, dtype=np.intp)
        drawn = np.full((len(n), n.max()), np.nan)
        drawn[np.arange(n.max()) < n[:, None]] = values.repeat(counts.reshape(-1))
        return winsorize(Sorted(drawn, n), k, extended)

    def _depth(self, outcomes: np.ndarray, group: Group) -> int:
        """Count the pool's outermost rows that nearly always hold all the ranks the group needs.

        If it holds a share s of the pool and needs r ranks, this solves sm − z√(sm(1 − s)) = r for
        m, with z = `_SAFETY_SDS`. For s near 1, as in a bootstrap, the variance is Poisson's.
        """
        share = np.maximum(group.n, 1) / np.maximum(self._sorted.n[outcomes, None], 1)
        half = _SAFETY_SDS * np.sqrt(np.where(share < 0.9, 1 - share, 1.0)) / 2
        depth = (half + np.sqrt(half * half + _last_rank(group))) ** 2 / share
        return min(int(np.max(depth * (group.n > 0))), self._order.shape[1])

    def _tail(
        self, outcomes: np.ndarray, group: Group, side: int, depth: int, precision: type
    ) -> RankedTail:
        """Rank the group's rows in the low (`side` 0) or the high (1) tail of the pool.

        It reads `depth` pooled rows, and doubles that until every draw has the ranks it needs.
        """
        inward = np.arange(min(depth, self._order.shape[1]))
        pool = self._sorted.n[outcomes, None]
        place = np.maximum(pool - 1 - inward if side else np.minimum(inward, pool - 1), 0)
        rows = np.where(inward < pool, self._order[outcomes[:, None], place], -1)
        values = self._sorted.values[outcomes[:, None], place]
        tail = PooledTail(rows, values, self._scaled(values, outcomes, precision))
        ranked = RankedTail(tail, group.counts, group.n, group.k[..., side])
        if ranked.reaches(_last_rank(group)):
            return ranked
        return self._tail(outcomes, group, side, 2 * depth, precision)

    def _scaled(self, values: np.ndarray, outcomes: np.ndarray, precision: type) -> np.ndarray:
        """Give (value − centre) / unit for outcomes × places: capped, and zero where missing."""
        scaled = (values - self.centre[outcomes, None]) / self.unit[outcomes, None]
        scaled = np.clip(scaled, -LARGEST_SCALED[precision], LARGEST_SCALED[precision]).astype(
            precision, copy=False
        )
        return scaled if self.complete else np.where(np.isnan(scaled), 0.0, scaled)

    def _values(self, outcomes: np.ndarray, rows: slice) -> np.ndarray:
        """Give the unsorted values of these outcomes, in these rows of the pool."""
        own = self._rows[rows]
        values = self._source[outcomes, own.min() : own.max() + 1].take(own - own.min(), axis=1)
        return values if self._signs is None else values * self._signs[rows]


def loses_digits(size: np.ndarray, squares: np.ndarray, least_share: float) -> np.ndarray:
    """Mark the central sums of `squares` that rounding or overflow may have spoiled.

    They are under `least_share` of the uncentred sum `size`, or that holds a capped value.
    """
    return (squares < least_share * size) | (size >= LARGEST_SCALED[np.float64] ** 2 / 2)


def _last_rank(group: Group) -> np.ndarray:
    """Give the innermost rank that the group's cuts and their θ read: outcomes × draws."""
    k = np.maximum(group.k[..., 0], group.k[..., 1])
    return np.minimum(innermost_rank(group.n, k) if group.extended else k, group.n)
