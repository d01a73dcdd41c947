"""Strata of two rows, such as matched pairs or the units of a two-period panel.

Nothing says which row of a pair is the outlier: its effect can put either one beyond a cut, and
the cuts, which count rows, would have a range of solutions. So a pair's effect stays at least
squares, which makes it count in both tails, and its two residuals shrink together until both are
within the cuts. Those are Huber's clipped residuals at these cuts.
"""

import numpy as np

from robmeans.estimation.partition import Partition
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.tails import Tails


def partners(strata: Partition, weights: np.ndarray) -> np.ndarray | None:
    """Batch × rows: the other row of a row's pair, or −1. None if there are no pairs."""
    used = weights > 0
    is_pair = strata.sum(used * 1) == 2
    if not is_pair.any():
        return None
    row = used * np.arange(used.shape[1])
    return np.where(used & strata.spread(is_pair), strata.spread(strata.sum(row)) - row, -1)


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
    outcome = np.broadcast_to(np.arange(len(residuals))[:, None], tails.rows.shape)
    batch = outcome * (len(partner) > 1)
    other = partner[batch, tails.rows]
    own_share, its_share = (
        ratio(np.abs(clipped[outcome, rows]), np.abs(residuals[outcome, rows]))
        for rows in (tails.rows, other)
    )
    leads = np.where(tails.side, own_share <= its_share, own_share < its_share) & tails.outside
    leads &= other >= 0
    outcome, batch, row, led = (each[leads] for each in (outcome, batch, tails.rows, other))
    clipped[outcome, led] = -clipped[outcome, row] * weights[batch, row] / weights[batch, led]
    return clipped, leads | (tails.outside & (other < 0)), other >= 0
