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
    """Outcomes × entries, the low tail and then the high one.

    Each tail lists the rows ranked beyond its cut, the row at it, and padding up to `depth`.
    """

    rows: np.ndarray
    values: np.ndarray
    k: np.ndarray  # outcomes × (low, high)
    depth: int

    @cached_property
    def side(self) -> np.ndarray:
        """By entry: 0 in the low tail, 1 in the high one."""
        return np.arange(2 * self.depth) // self.depth

    @cached_property
    def at_cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the entries at the (low, high) cuts."""
        return np.arange(len(self.k))[:, None], self.k - 1 + np.array([0, self.depth])

    @cached_property
    def cuts(self) -> np.ndarray:
        return self.values[self.at_cuts]

    @cached_property
    def outside(self) -> np.ndarray:
        """The entries ranked beyond their cut. Some may tie with it."""
        return np.arange(2 * self.depth) % self.depth < self.k[:, self.side] - 1

    @cached_property
    def excess(self) -> np.ndarray:
        """How far each entry lies beyond its cut."""
        return np.where(self.outside, np.abs(self.values - self.cuts[:, self.side]), 0.0)


class Clipped(NamedTuple):
    values: np.ndarray  # outcomes × rows: ψ
    held: np.ndarray  # outcomes × the entries of `Tails`: whether a cut fixes the entry's ψ
    paired: np.ndarray  # outcomes × those entries: whether the row is one of a pair


def tails_of(residuals: np.ndarray, excluded: np.ndarray | None, k: np.ndarray) -> Tails:
    """`excluded` is infinite for the rows that do not count, and zero for the others."""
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
    """Batch × rows: the other row of a row's pair, or −1. None if there are no pairs."""
    in_sample = weights > 0
    is_pair = strata.sum(in_sample * 1) == 2
    if not is_pair.any():
        return None
    row = in_sample * np.arange(in_sample.shape[1])
    return np.where(in_sample & strata.spread(is_pair), strata.spread(strata.sum(row)) - row, -1)


def centre_pairs(values: np.ndarray, partner: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Each pair less its mean."""
    if partner is None:
        return values
    other, its_weight = (np.take_along_axis(each, partner, axis=1) for each in (values, weights))
    return np.where(partner < 0, values, (values - other) * ratio(its_weight, weights + its_weight))


def clip_residuals(
    residuals: np.ndarray, tails: Tails, partner: np.ndarray | None, weights: np.ndarray
) -> Clipped:
    """Those; and of the tails' entries, the ones that a cut holds and the ones in pairs."""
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
