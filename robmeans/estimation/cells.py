"""A record of each outcome in each group: its cuts, its mean and the shape of its tails."""

from collections.abc import Callable

import numpy as np

from robmeans.estimation.compare import Moments
from robmeans.estimation.pseudo import ratio, sum_of_squares
from robmeans.estimation.ranks import Ranks
from robmeans.estimation.shifts import shift_table
from robmeans.estimation.winsorize import Sorted, Winsorized, is_flat

Where = tuple[int, slice, int]  # an arm, a block of outcomes and a subgroup


class Cells:
    """Arrays of arms × outcomes × subgroups, filled in as the groups are winsorized."""

    def __init__(self, ranks: Ranks, n_rows: int) -> None:
        self.ranks = ranks
        shape = ranks.n.shape
        self.centre, self.offset, self.raw_offset = np.zeros((3, *shape))
        self.length, self.lean = np.zeros((2, *shape))
        self.low, self.high = np.zeros((2, *shape))
        self.among_ties = np.zeros((2, *shape), dtype=bool)  # the low cut, and the high one
        self.distance = np.zeros(shape)  # of the clipped values from the median, on average
        self.asymmetry = np.zeros(shape)  # winsorized mean − median, over that distance
        self.jump = np.zeros(shape)  # what a cut could move the mean by crossing a nearby gap
        self.n_changed = np.zeros(shape, dtype=np.intp)
        self.flattened = np.zeros(shape, dtype=bool)
        self.row_changed = np.zeros(n_rows, dtype=bool)
        # For each arm and subgroup: (fall, rise) × outcomes × rows replaced.
        self.shifts: dict[tuple[int, int], np.ndarray] = {}

    @property
    def moments(self) -> Moments:
        ranks = self.ranks
        kept = [np.where(ranks.usable, x, 0) for x in (self.offset, self.length, self.lean)]
        return Moments(ranks.n * ranks.usable, ranks.k, self.centre, *kept)

    @property
    def mean(self) -> np.ndarray:
        return np.where(self.ranks.usable, self.centre + self.offset, np.nan)

    def record(
        self, where: Where, sample: Sorted, for_mean: Winsorized, for_spread: Winsorized
    ) -> None:
        self.low[where], self.high[where] = for_mean.low.cut, for_mean.high.cut
        self.among_ties[0][where] = _piles_up(sample.at, for_mean.low.moved + 1)
        self.among_ties[1][where] = _piles_up(sample.from_top, for_mean.high.moved + 1)
        self.centre[where] = for_mean.centre
        self.offset[where] = for_mean.offset * for_mean.span
        self.length[where] = np.sqrt(for_spread.squares) * for_spread.span
        self.lean[where] = ratio(for_spread.cubes, for_spread.squares**1.5)

    def describe(
        self, where: Where, rows: np.ndarray, values: np.ndarray, sample: Sorted, cut: Winsorized
    ) -> None:
        """Note what the table and the diagnostics need. This uses up `sample`."""
        low, high, n = cut.low.cut, cut.high.cut, sample.n
        changed = (values < low[:, None]) | (values > high[:, None])
        self.n_changed[where] = _count_true(changed)
        self.row_changed[rows[changed.any(axis=0)]] = True
        one = np.ones_like(n)
        self.flattened[where] = np.isinf(cut.unit) & ~is_flat(sample.at(one), sample.from_top(one))
        self.jump[where] = np.maximum(
            _jump(sample, cut.low.moved + 1, False), _jump(sample, cut.high.moved + 1, True)
        )
        median = (sample.at((n + 1) // 2) + sample.at(n // 2 + 1)) / 2 - cut.centre
        centred = np.subtract(sample.values, cut.centre[:, None], out=sample.values)
        if n.min() < centred.shape[1]:
            np.copyto(centred, 0.0, where=np.isnan(centred))
        self.raw_offset[where] = centred.sum(axis=1) / n
        np.clip(centred, (low - cut.centre)[:, None], (high - cut.centre)[:, None], out=centred)
        self.distance[where] = np.abs(centred, out=centred).sum(axis=1) / n
        self.asymmetry[where] = ratio(cut.offset * cut.span - median, self.distance[where])

    def describe_residuals(
        self,
        where: Where,
        rows: np.ndarray,
        values: np.ndarray,
        changed: np.ndarray,
        unit: np.ndarray,
    ) -> None:
        """The same for an arm's clipped residuals, which are in `unit`."""
        self.n_changed[where] = _count_true(changed)
        self.row_changed[rows[changed.any(axis=0)]] = True
        sample = Sorted(np.sort(values, axis=1), self.ranks.n[where])
        n, median = sample.n, sample.at(sample.n // 2 + 1)
        distance = np.abs(values - median[:, None])
        if n.min() < values.shape[1]:
            values, distance = (np.where(np.isnan(x), 0.0, x) for x in (values, distance))
        squares = sum_of_squares(values)
        self.length[where] = np.sqrt(squares) * unit
        self.lean[where] = ratio(np.einsum("ij,ij,ij->i", values, values, values), squares**1.5)
        distance = distance.sum(axis=1) / n
        self.distance[where] = distance * unit
        self.asymmetry[where] = ratio(values.sum(axis=1) / n - median, distance)

    def record_shifts(self, where: Where, sample: Sorted) -> None:
        arm, block, subgroup = where
        k = self.ranks.k[arm, :, subgroup]
        if (arm, subgroup) not in self.shifts:
            self.shifts[arm, subgroup] = np.empty((2, len(k), k.max()))
        table = self.shifts[arm, subgroup]
        table[:, block] = shift_table(sample, k[block], table.shape[2])


def _count_true(marks: np.ndarray) -> np.ndarray:
    # NumPy counts a whole array ten times as fast as it counts along an axis.
    if marks.shape[1] > 2000:
        return np.array([np.count_nonzero(row) for row in marks])
    return marks.sum(axis=1)


def _jump(sample: Sorted, k: np.ndarray, from_top: bool) -> np.ndarray:
    """The largest gap within sampling error of a cut that lies among ties, times its weight."""
    if k.max() == 1:
        return np.zeros(len(k))
    reach = np.ceil(2 * np.sqrt(k)).astype(np.intp)[:, None]
    steps = np.arange(-reach.max(), reach.max() + 1)
    ranks = k[:, None] + np.clip(steps, -np.minimum(reach, k[:, None] // 2), reach)
    at = sample.from_top if from_top else sample.at
    gap = np.abs(np.diff(at(ranks), axis=1)).max(axis=1)
    return np.where(_piles_up(at, k, reach[:, 0]), gap * (k - 1) / sample.n, 0.0)


def _piles_up(
    inward: Callable[[np.ndarray], np.ndarray], k: np.ndarray, beyond: np.ndarray | int = 0
) -> np.ndarray:
    """Whether the values tie, from `beyond` ranks inside a cut, for as far as its rank varies."""
    run = np.maximum(np.ceil(np.sqrt(k)).astype(np.intp), 4)
    return (k > 1) & (inward(k + beyond) == inward(k + beyond + run))
