"""The rows in the two tails of a regression's residuals, and how they are clipped.

A stratum of two rows, such as a matched pair, needs care. Nothing says which row is the outlier:
its effect can put either one beyond a cut, and the cuts, which count rows, would have a range of
solutions. So a pair's effect keeps its least-squares value, which makes an outlying pair count in
both tails, and its two residuals shrink together until both are within the cuts. The results
are Huber's clipped residuals at these cuts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, ratio


@dataclass(frozen=True, eq=False)
class Tails:
    """The rows with the lowest and the highest residuals of each outcome.

    `rows` and their residuals `values` are outcomes × entries, with `depth` entries for the low
    tail and then as many for the high one. Each tail lists the rows ranked beyond its cut, the row
    at the cut, whose rank is `k`, and then padding.
    """

    rows: np.ndarray
    values: np.ndarray
    k: np.ndarray  # outcomes × (low, high)
    depth: int

    @cached_property
    def side(self) -> np.ndarray:
        """Give each entry's tail: 0 for the low one, and 1 for the high one."""
        return np.arange(2 * self.depth) // self.depth

    @cached_property
    def at_cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the index pair (outcome, entry) of each outcome's low and high cut.

        Applied to an outcomes × entries array, such as `values`, it gives outcomes × (low, high).
        """
        return np.arange(len(self.k))[:, None], self.k - 1 + np.array([0, self.depth])

    @cached_property
    def cuts(self) -> np.ndarray:
        """Give the k-th residual from each end: outcomes × (low, high)."""
        return self.values[self.at_cuts]

    @cached_property
    def outside(self) -> np.ndarray:
        """Mark the outcomes × entries that are ranked beyond their cut. Some may tie with it."""
        return np.arange(2 * self.depth) % self.depth < self.k[:, self.side] - 1

    @cached_property
    def excess(self) -> np.ndarray:
        """Compute how far each entry lies beyond its cut, or zero: outcomes × entries."""
        return np.where(self.outside, np.abs(self.values - self.cuts[:, self.side]), 0.0)


class Clipped(NamedTuple):
    """The clipped residuals ψ, and how each entry of the tails was treated."""

    values: np.ndarray  # outcomes × rows: ψ
    held: np.ndarray  # outcomes × the entries of `Tails`: whether a cut fixes the entry's ψ
    paired: np.ndarray  # outcomes × those entries: whether the row is one of a pair


def tails_of(residuals: np.ndarray, excluded: np.ndarray | None, k: np.ndarray) -> Tails:
    """Find the k lowest and highest `residuals` (outcomes × rows), without a full sort.

    `k` is outcomes × (low, high). `excluded` is batch × rows, infinite for the rows that do not
    count and zero for the others; or None if all count.
    """
    depth, outcome = int(k.max()), np.arange(len(k))[:, None]
    sides = []
    for signed, own in ((residuals, k[:, 0]), (-residuals, k[:, 1])):
        inward = signed if excluded is None else signed + excluded
        outer = np.argpartition(inward, depth - 1, axis=1)[:, :depth]
        if own.min() < depth:
            outer = outer[outcome, np.argsort(inward[outcome, outer], axis=1)]
        sides.append(outer)
    rows = np.concatenate(sides, axis=1)
    return Tails(rows, residuals[outcome, rows], k, depth)


def partners(strata: Partition, weights: np.ndarray) -> np.ndarray | None:
    """Find the other row of each stratum that has two rows in the sample.

    The result is batch × rows, as `weights` is, with −1 for a row that is in no pair. It is None if
    there are no pairs.
    """
    in_sample = weights > 0
    is_pair = strata.sum(in_sample * 1) == 2
    if not is_pair.any():
        return None
    row = in_sample * np.arange(in_sample.shape[1])
    return np.where(in_sample & strata.spread(is_pair), strata.spread(strata.sum(row)) - row, -1)


def centre_pairs(values: np.ndarray, partner: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Subtract each pair's weighted mean from its `values` (outcomes × rows), leaving other rows.

    `partner` is batch × rows, and has the other row of a row's pair, or −1.
    """
    if partner is None:
        return values
    other, its_weight = (np.take_along_axis(each, partner, axis=1) for each in (values, weights))
    return np.where(partner < 0, values, (values - other) * ratio(its_weight, weights + its_weight))


def clip_residuals(
    residuals: np.ndarray, tails: Tails, partner: np.ndarray | None, weights: np.ndarray
) -> Clipped:
    """Clip `residuals` (outcomes × rows) at the cuts of their `tails`.

    The two residuals of a pair shrink by one factor until both are within the cuts, so that their
    weighted sum stays zero. `partner` has the other row of a row's pair, or −1.
    """
    clipped = np.clip(residuals, *tails.cuts.T[..., None])
    if partner is None:
        return Clipped(clipped, tails.outside, np.zeros(tails.rows.shape, dtype=bool))
    batch = np.arange(len(residuals)) * (len(partner) > 1)
    other = partner.take(tails.rows + batch[:, None] * partner.shape[1])
    paired, held = other >= 0, tails.outside.copy()
    outcome, entry = np.nonzero(paired & held)
    own, its = tails.rows[outcome, entry], other[outcome, entry]
    own_share, its_share = (
        ratio(np.abs(clipped[outcome, rows]), np.abs(residuals[outcome, rows]))
        for rows in (own, its)
    )
    # The row that must shrink most leads, and on a tie the high one.
    leads = np.where(tails.side[entry], own_share <= its_share, own_share < its_share)
    held[outcome, entry] = leads
    outcome, own, its = outcome[leads], own[leads], its[leads]
    balance = weights[batch[outcome], own] / weights[batch[outcome], its]
    clipped[outcome, its] = -clipped[outcome, own] * balance
    return Clipped(clipped, held, paired)
