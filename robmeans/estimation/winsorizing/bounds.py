"""How far replacing a few rows could have moved a winsorized mean."""

import numpy as np

from robmeans.estimation.winsorizing.samples import Sorted


def bound_table(sample: Sorted, k: np.ndarray, width: int) -> np.ndarray:
    """How far below and above the observed mean the clean one can lie, for r = 0 … width − 1.

    With r rows replaced, the clean i-th order statistic lies between x(i − r) and x(i + r). From
    r = k on the cut itself may be corrupt, and nothing bounds the mean.
    """
    r, n, table = np.arange(width), sample.n[:, None], []
    tails = (sample.at, k[:, :1]), (sample.from_top, k[:, 1:])
    for (near, k_near), (far, k_far) in (tails, tails[::-1]):
        outward, inward = near(k_near - r), far(k_far + r)
        at_cuts = (k_near - 1) * np.abs(outward - outward[:, :1])
        at_cuts += (k_far - 1) * np.abs(inward - inward[:, :1])
        # Each place shifted, one value leaves the unclipped range at the far end and one enters.
        between = np.zeros_like(at_cuts)
        np.cumsum(np.abs(inward[:, :-1] - outward[:, 1:]), axis=1, out=between[:, 1:])
        table.append(np.where(r < k_near, (at_cuts + between) / n, np.inf))
    return np.array(table)


def bounds_at(table: np.ndarray, outcomes: np.ndarray, r: np.ndarray) -> np.ndarray:
    """From a table of anything × outcomes × rows replaced: those outcomes, each at its own r."""
    width = table.shape[2]
    return np.where(r < width, table[:, outcomes, np.minimum(r, width - 1)], np.inf)
