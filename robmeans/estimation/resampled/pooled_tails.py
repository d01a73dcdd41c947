"""One group's winsorized moments under many assignments, from the outermost pooled rows."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import accumulate, ratio
from robmeans.estimation.winsorizing import (
    central_sums,
    innermost_rank,
    is_flat,
    move_rows,
    window_inside,
)

# Larger values would overflow when cubed, and an infinity spoils even sums that leave it out.
WILD = 1e90
_WELL_CONDITIONED = 1e-5  # the least share of a sum of squares that centring may leave


@dataclass(frozen=True, eq=False)
class PooledTail:
    """One tail of the pooled order, from the outside in."""

    labels: np.ndarray  # outcomes × rows × assignments
    values: np.ndarray  # outcomes × rows
    scaled: np.ndarray


def arm_moments(
    tail_rows: list[PooledTail], arm: int, n: np.ndarray, k: np.ndarray, middle: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """The last three of `Moments`, and where they are sound: outcomes × assignments.

    `middle` holds the power sums of the rows between the tails. Without it, each tail runs through
    all the rows.
    """
    tails = low, high = [
        _RankedTail(rows, arm, n, np.ascontiguousarray(k[..., side]))
        for side, rows in enumerate(tail_rows)
    ]
    if middle is None:
        inside = low.power_sums(up_to=n - high.k + 1)
    else:
        inside = middle + low.power_sums() + high.power_sums()
    sums = [
        total + (low.k - 1) * at_low + (high.k - 1) * at_high
        for total, at_low, at_high in zip(inside, powers(low.cut), powers(high.cut), strict=True)
    ]
    offset = sums[0] / n
    for tail in (tail for tail in tails if tail.k.max() > 1):
        sums = move_rows(sums, tail.k - 1, tail.cut, tail.extension())
    _, squares, cubes = central_sums(sums, n)
    flat = is_flat(low.unscaled_cut, high.unscaled_cut)
    sound = low.sound & high.sound & (flat | (squares > _WELL_CONDITIONED * sums[1]))
    root_squares = np.where(flat, 0.0, np.sqrt(squares))
    return offset, root_squares, ratio(cubes, root_squares * squares), sound


def powers(values: np.ndarray) -> list[np.ndarray]:
    squares = values * values
    return [values, squares, squares * values]


class _RankedTail:
    """A group's rows in one tail, counted from the outside."""

    def __init__(self, rows: PooledTail, arm: int, n: np.ndarray, k: np.ndarray) -> None:
        self._scaled, self._values, self._n, self.k = rows.scaled, rows.values, n, k
        member = rows.labels == arm
        # The narrowest integers that hold a rank: these passes are most of the work.
        self._rank = member.astype(np.min_scalar_type(member.shape[1] + 1))
        accumulate(np.add, self._rank.swapaxes(0, 1))
        self._unclipped = member & (self._rank >= self._narrow(k))
        at_cut = self._cells(k)
        self.cut, self.unscaled_cut = rows.scaled.take(at_cut), rows.values.take(at_cut)
        self.sound = (self._rank[:, -1] >= innermost_rank(n, k)) & (np.abs(self.cut) < WILD)

    def power_sums(self, up_to: np.ndarray | None = None) -> np.ndarray:
        """Of the rows from the cut inward, with the three powers on the first axis."""
        marks = self._unclipped
        if up_to is not None:
            marks = marks & (self._rank <= self._narrow(up_to))
        return _sums_where(marks, powers(self._scaled))

    def extension(self) -> np.ndarray:
        window = window_inside(self._n, self.k, self._at, self._count_beyond)
        h = window.h * (self.k > 1)
        inside = self._unclipped & (self._rank < self._narrow(self.k + h))
        inner = _sums_where(inside, [self._scaled])[0] - h * self.cut
        return window.extension(self._scaled.take(self._cells(self.k + h)) - self.cut, inner)

    def _at(self, rank: np.ndarray) -> np.ndarray:
        return self._values.take(self._cells(rank))

    def _count_beyond(self, rank: np.ndarray) -> np.ndarray:
        """The group's rank just before the pooled rows that tie with its row of that rank."""
        position = np.arange(self._values.shape[1])
        starts = np.diff(self._values, axis=1, prepend=np.nan) != 0
        first = np.maximum.accumulate(position * starts, axis=1).take(self._cells(rank))
        before = np.take_along_axis(self._rank, np.maximum(first - 1, 0)[:, None], axis=1)
        return before[:, 0] * (first > 0).astype(np.intp)

    def _cells(self, rank: np.ndarray) -> np.ndarray:
        """Where the group's row of that rank lies in a flattened outcomes × rows array."""
        outside = (self._rank[:, :-1] < self._narrow(rank)).view(np.uint8)
        before = np.add.reduce(outside, axis=1, dtype=self._rank.dtype)
        return before + np.arange(len(before))[:, None] * self._rank.shape[1]

    def _narrow(self, rank: np.ndarray) -> np.ndarray:
        return np.minimum(rank, self._rank.shape[1] + 1).astype(self._rank.dtype)[:, None]


def _sums_where(marks: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
    """Values × outcomes × assignments. One outcome at a time, its floats stay in the cache."""
    sums = np.empty((len(marks), len(values), marks.shape[2]))
    floats = np.empty(marks.shape[1:])
    for marked, own, out in zip(marks.view(np.uint8), np.stack(values, axis=1), sums, strict=True):
        floats[:] = marked
        np.matmul(own, floats, out=out)
    return sums.swapaxes(0, 1)
