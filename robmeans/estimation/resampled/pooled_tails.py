"""What winsorizing does to one tail of a group, in many draws at once.

With N a group's count among the outermost rows up to some place in the pooled order, every sum
over its order statistics is a sum over the gaps between those rows, weighted by a function of N.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.core import accumulate
from robmeans.estimation.winsorizing import window_inside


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
