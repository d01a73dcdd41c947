"""A record of each outcome in each group: its cuts, its mean and the shape of its tails."""

from dataclasses import dataclass, replace

import numpy as np

from robmeans.core import count_true, ratio, sum_of_squares
from robmeans.estimation.winsorizing.extension import ByRank
from robmeans.estimation.winsorizing.ranks import Ranks
from robmeans.estimation.winsorizing.samples import Sorted, Winsorized, is_flat

Where = tuple[int, slice, int]  # an arm, a block of outcomes and a subgroup
NORMAL_ASYMMETRY = 0.95  # the standard deviation of √n × `asymmetry` in normal data


class Cuts:
    """A record of the cuts and of the values they changed, as arms × outcomes × subgroups."""

    def __init__(self, ranks: Ranks) -> None:
        self.ranks = ranks
        self.low, self.high = np.zeros((2, *ranks.n.shape))  # the values at which they are cut
        self.n_changed, self.n_zeros = np.zeros((2, *ranks.n.shape), dtype=np.intp)
        # This marks the outcomes that varied in a group, and are constant once winsorized.
        self.flattened = np.zeros(ranks.n.shape, dtype=bool)

    def count(self, where: Where, values: np.ndarray, changed: np.ndarray) -> None:
        """Record how many of one group's `values`, outcomes × rows, were `changed` and are zero."""
        self.n_changed[where], self.n_zeros[where] = count_true(changed), count_true(values == 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of each arm's winsorized mean, as arms × outcomes × subgroups or draws.

    An arm that cannot be used has n = 0 and no spread.
    """

    n: np.ndarray
    df: np.ndarray
    # The mean is centre + offset. They are kept apart so that differences keep their digits.
    centre: np.ndarray
    offset: np.ndarray
    root_squares: np.ndarray  # the root of the pseudo-values' sum of squares
    mean_skewness: np.ndarray  # the skewness of their mean, γ/√n


class GroupStatistics:
    """Each group's statistics, as arms × outcomes × subgroups, filled in as it is winsorized."""

    def __init__(self, cuts: Cuts) -> None:
        self.cuts, self.ranks = cuts, cuts.ranks
        shape = cuts.ranks.n.shape
        # `centre`, `offset`, `root_squares` and `mean_skewness` are as in `Moments`.
        self.centre, self.offset = np.zeros((2, *shape))
        self.raw_offset, self.raw_root_squares = np.zeros((2, *shape))  # with nothing winsorized
        self.root_squares, self.mean_skewness = np.zeros((2, *shape))
        self.sd = np.zeros(shape)  # of the winsorized values
        self.among_ties = np.zeros((2, *shape), dtype=bool)  # the low cut, and the high one
        self.distance = np.zeros(shape)  # the clipped values' mean distance from the median
        self.off_median = np.ones(shape)  # the share of the values that do not tie with the median
        self.asymmetry = np.zeros(shape)  # winsorized mean − median, over that distance
        # This holds the sum and the norm of what is cut off, as `_excess` gives them.
        self.excess = np.zeros((2, *shape))
        self.jump = np.zeros(shape)  # what a cut could move the mean by crossing a nearby gap

    @property
    def moments(self) -> Moments:
        """Give the moments of the winsorized groups, with zeros for those that cannot be used."""
        ranks = self.ranks
        kept = [
            np.where(ranks.usable, x, 0)
            for x in (self.offset, self.root_squares, self.mean_skewness)
        ]
        return Moments(ranks.n * ranks.usable, ranks.df, self.centre, *kept)

    @property
    def raw_moments(self) -> Moments:
        """Give the moments with nothing winsorized, fit only for an estimate and standard error."""
        kept = [np.where(self.ranks.usable, x, 0) for x in (self.raw_offset, self.raw_root_squares)]
        return replace(self.moments, offset=kept[0], root_squares=kept[1])

    @property
    def mean(self) -> np.ndarray:
        """Give the winsorized means, as arms × outcomes × subgroups; NaN for an unusable group."""
        return np.where(self.ranks.usable, self.centre + self.offset, np.nan)

    def record(
        self, where: Where, sample: Sorted, for_mean: Winsorized, for_spread: Winsorized
    ) -> None:
        """Record one group's cuts and mean from `for_mean`, and its variance from `for_spread`.

        The two differ only in the published procedure, whose covariance has a level of its own.
        """
        self.cuts.low[where], self.cuts.high[where] = for_mean.low.cut, for_mean.high.cut
        self.among_ties[0][where] = among_ties(sample.at, for_mean.low.moved + 1, sample.n)
        self.among_ties[1][where] = among_ties(sample.from_top, for_mean.high.moved + 1, sample.n)
        self.centre[where] = for_mean.centre
        self.offset[where] = for_mean.offset * for_mean.span
        self.sd[where] = np.sqrt(ratio(for_mean.clipped_squares, sample.n - 1)) * for_mean.span
        self.root_squares[where] = np.sqrt(for_spread.squares) * for_spread.span
        self.mean_skewness[where] = ratio(for_spread.cubes, for_spread.squares**1.5)

    def record_weighted(
        self, where: Where, values: np.ndarray, weights: np.ndarray, cut: Winsorized
    ) -> None:
        """Replace the recorded mean and standard deviation by the weighted ones."""
        clipped, seen = np.nan_to_num(cut.clip(values)), ~np.isnan(values)
        n, mean = self.ranks.n[where], ratio(clipped @ weights, seen @ weights)
        variance = ratio((seen * np.square(clipped - mean[:, None])) @ weights, seen @ weights)
        self.offset[where] = cut.span * mean
        self.sd[where] = cut.span * np.sqrt(ratio(variance * n, n - 1))

    def describe(self, where: Where, values: np.ndarray, sample: Sorted, cut: Winsorized) -> None:
        """Record one group's raw moments and the shape of its tails, for the table and cautions.

        `values` is outcomes × rows. The sorted values in `sample` are overwritten.
        """
        low, high, n = cut.low.cut, cut.high.cut, sample.n
        self.cuts.count(where, values, (values < low[:, None]) | (values > high[:, None]))
        one = np.ones_like(n)
        varied = ~is_flat(sample.at(one), sample.from_top(one))
        self.cuts.flattened[where] = np.isinf(cut.unit) & varied
        self.jump[where] = np.maximum(
            _jump(sample.at, cut.low.moved + 1, n), _jump(sample.from_top, cut.high.moved + 1, n)
        )
        self.excess[(slice(None), *where)] = _excess(sample, cut)
        median = (sample.at((n + 1) // 2) + sample.at(n // 2 + 1)) / 2 - cut.centre
        furthest = np.maximum(sample.from_top(one) - cut.centre, cut.centre - sample.at(one))
        if ((sample.at(n // 2) == cut.centre) | (sample.at(n // 2 + 2) == cut.centre)).any():
            self.off_median[where] = 1 - (count_true(values == cut.centre[:, None]) - 1) / n
        centred = np.subtract(sample.values, cut.centre[:, None], out=sample.values)
        if n.min() < centred.shape[1]:
            np.copyto(centred, 0.0, where=np.isnan(centred))
        self.raw_offset[where] = mean = centred.sum(axis=1) / n
        # An outlier's square could overflow, so the squares are in units of the furthest value.
        per_unit = ratio(1.0, furthest)
        squares = sum_of_squares(centred * per_unit[:, None]) - n * np.square(mean * per_unit)
        self.raw_root_squares[where] = np.sqrt(np.maximum(squares, 0.0)) * furthest
        np.clip(centred, (low - cut.centre)[:, None], (high - cut.centre)[:, None], out=centred)
        self.distance[where] = np.abs(centred, out=centred).sum(axis=1) / n
        self.asymmetry[where] = ratio(cut.offset * cut.span - median, self.distance[where])

    def describe_residuals(self, where: Where, values: np.ndarray, unit: np.ndarray) -> None:
        """Record the spread, skewness and asymmetry of one arm's clipped residuals.

        `values` is outcomes × rows, in multiples of each outcome's `unit`.
        """
        sample = Sorted(np.sort(values, axis=1), self.ranks.n[where])
        n, median = sample.n, sample.at(sample.n // 2 + 1)
        distance = np.abs(values - median[:, None])
        if n.min() < values.shape[1]:
            values, distance = (np.where(np.isnan(x), 0.0, x) for x in (values, distance))
        squares = sum_of_squares(values)
        self.root_squares[where] = np.sqrt(squares) * unit
        self.mean_skewness[where] = ratio(
            np.einsum("ij,ij,ij->i", values, values, values), squares**1.5
        )
        distance = distance.sum(axis=1) / n
        self.distance[where] = distance * unit
        self.asymmetry[where] = ratio(values.sum(axis=1) / n - median, distance)


def _excess(sample: Sorted, cut: Winsorized) -> np.ndarray:
    """Compute the sum and the Euclidean norm of what is cut off the values: 2 × outcomes.

    Each amount is signed, in units of the distance between the cuts, and at most 1 in size, so that
    no single outlier decides a caution.
    """
    beyond = []
    for tail, inward in ((cut.low, sample.at), (cut.high, sample.from_top)):
        ranks = np.minimum(np.arange(1, tail.moved.max() + 1), tail.moved[:, None] + 1)
        beyond.append((inward(ranks) - tail.cut[:, None]) / cut.unit[:, None])
    excess = np.clip(np.hstack(beyond), -1.0, 1.0)
    return np.array([excess.sum(axis=1), np.sqrt(sum_of_squares(excess))])


def _jump(inward: ByRank, k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Compute for each outcome how far the mean would move if a cut among ties crossed a gap.

    That is (k − 1)/n times the largest gap within 2√k ranks of the cut, about two standard errors
    of its rank. It is zero unless the values there tie. `inward` gives x(rank) in the cut's tail.
    """
    if k.max() == 1:
        return np.zeros(len(k))
    reach = np.ceil(2 * np.sqrt(k)).astype(np.intp)[:, None]
    steps = np.arange(-reach.max(), reach.max() + 1)
    ranks = k[:, None] + np.clip(steps, -np.minimum(reach, k[:, None] // 2), reach)
    gap = np.abs(np.diff(inward(ranks), axis=1)).max(axis=1)
    return np.where(_piles_up(inward, k, reach[:, 0]), gap * (k - 1) / n, 0.0)


def among_ties(inward: ByRank, k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Mark the cuts that lie on ties, or within k ranks of a mass that reaches to the median.

    `inward` gives x(rank), counted from the end of the cut's tail. Such cuts call for a second test
    at common cuts (docs/methods.md, "The calibration").
    """
    near_mass = (k > 1) & (2 * k < n // 2) & (inward(2 * k) == inward(n // 2))
    return near_mass | _piles_up(inward, k)


def _piles_up(inward: ByRank, k: np.ndarray, beyond: np.ndarray | int = 0) -> np.ndarray:
    """Mark the cuts at which x(k + beyond) ties with the next max(4, ⌈√k⌉) values further in.

    √k is about the sampling error of a cut's rank. A tail with k = 1 is not cut, and not marked.
    """
    run = np.maximum(np.ceil(np.sqrt(k)).astype(np.intp), 4)
    return (k > 1) & (inward(k + beyond) == inward(k + beyond + run))
