"""The cuts of cuts="outcome": each outcome's percentiles over all rows, as Stata's winsor2 has."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import blocks_of, count_true, ratio
from robmeans.design import Design
from robmeans.estimation.winsorizing.ranks import (
    counts_towards_shares,
    rows_in_share,
    winsorizing_level,
)
from robmeans.estimation.winsorizing.samples import Sorted, bound_table


@dataclass(frozen=True, eq=False)
class Percentiles:
    """Each outcome's cuts over all rows together, and what corrupt rows can do at those cuts."""

    cuts: np.ndarray  # (low, high) × outcomes
    share: np.ndarray  # by outcome: the share of the values ranked beyond the low cut
    # This bounds how far r replaced rows can move the sum of the clipped values. Its shape is
    # (fall, rise) × outcomes × r, for r = 0, 1, ….
    moves: np.ndarray


def percentiles_of(design: Design, family_size: int) -> Percentiles:
    """Find each outcome's cuts, at the shares that the user fixed or else at the paper's level.

    With P = share × n, Stata's percentile is x(⌊P⌋ + 1), or if P is whole, the mean of x(P) and x(P
    + 1). Rows that the regression leaves out count, and weights do not.
    """
    lambda1, lambda2 = design.lambdas.max(axis=0)[:2]
    eta, (n_outcomes, n_rows) = design.contamination[design.arm].mean(), design.outcomes.shape
    cuts, share, tables = np.empty((2, n_outcomes)), np.empty(n_outcomes), []
    blocks = blocks_of(n_outcomes, n_rows)
    for block in blocks:
        parts = (x[block] for x in (design.outcomes, design.outcomes_left_out) if x is not None)
        sample = Sorted.of(values := np.hstack(list(parts)))
        n = sample.n
        counted = count_true(counts_towards_shares(design, values))
        level = winsorizing_level(lambda1, lambda2, eta, family_size, n, ratio(counted, n))
        shares = np.where(np.isnan(design.shares[block].T), level, design.shares[block].T)
        shares = np.minimum(shares, 0.5) * (design.two_valued_gap[block] == 0)
        k = rows_in_share(shares, counted) + 1
        # Where share × n is whole, the cut is the mean of two neighbours, and `outer` is k − 1.
        outer = np.maximum(k - (shares * counted < k - 1 + 1e-9), 1)
        for tail, inward in enumerate((sample.at, sample.from_top)):
            cuts[tail, block] = inward(outer[tail]) / 2 + inward(k[tail]) / 2
        share[block] = ratio(k[0] - 1.0, counted)
        tables.append(bound_table(sample, outer.T, outer.max()) * n[:, None])
    moves = np.full((2, n_outcomes, max(table.shape[2] for table in tables)), np.inf)
    for block, table in zip(blocks, tables, strict=True):
        moves[:, block, : table.shape[2]] = table
    return Percentiles(cuts, share, moves)
