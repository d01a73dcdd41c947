"""Strata of two rows, such as matched pairs or the units of a two-period panel.

Nothing says which row of a pair is the outlier: its effect can put either one beyond a cut, and
the cuts, which count rows, would have a range of solutions. So a pair's effect stays at least
squares, which makes it count in both tails, and its two residuals shrink together until both are
within the cuts. Those are Huber's clipped residuals at these cuts.
"""

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.regression.residuals.tails import Tails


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those; and of the tails' entries, the ones that a cut holds and the ones in pairs."""
    clipped = np.clip(residuals, *tails.cuts.T[..., None])
    if partner is None:
        return clipped, tails.outside, np.zeros(tails.rows.shape, dtype=bool)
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
    return clipped, held, paired
