"""The cuts of cuts="outcome": each outcome's percentiles over all rows, as Stata's winsor2 has."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import blocks_of, count_true, ratio
from robmeans.design import Design, percentile_ranks
from robmeans.estimation.winsorizing.ranks import (
    counts_towards_shares,
    winsorizing_level,
)
from robmeans.estimation.winsorizing.samples import Sorted, bound_table


@dataclass(frozen=True, eq=False)
class Percentiles:
    """Each outcome's cuts over all rows of a level, and what corrupt rows can do at those cuts."""

    cuts: np.ndarray  # (low, high) × outcomes
    share: np.ndarray  # by outcome: the share of the values ranked beyond the low cut
    # This bounds how far r replaced rows can move the sum of the clipped values. Its shape is
    # (fall, rise) × outcomes × r, for r = 0, 1, ….
    moves: np.ndarray


def percentiles_of(design: Design, family_size: int) -> list[Percentiles]:
    """Find each outcome's cuts in each level of `cut_by`, or else in all rows as one level."""
    level = np.zeros_like(design.arm) if design.cut_by is None else design.cut_by.codes
    sides = [(design.outcomes, level)]
    if design.outcomes_left_out is not None and design.levels_left_out is not None:
        sides.append((design.outcomes_left_out, design.levels_left_out))
    return [
        _in_level(design, [(x, np.flatnonzero(codes == at)) for x, codes in sides], family_size)
        for at in range(level.max() + 1)
    ]


def _in_level(
    design: Design, parts: list[tuple[np.ndarray, np.ndarray]], family_size: int
) -> Percentiles:
    """Find the cuts at the shares that the user fixed, or else at the paper's level.

    Each of `parts` is an array of outcomes × rows, and those of its rows that are in the level.
    Rows that the regression leaves out count, and weights do not.
    """
    lambda1, lambda2 = design.lambdas.max(axis=0)[:2]
    eta, (n_outcomes, n_rows) = design.contamination[design.arm].mean(), design.outcomes.shape
    cuts, share, tables = np.empty((2, n_outcomes)), np.empty(n_outcomes), []
    blocks = blocks_of(n_outcomes, n_rows)
    for block in blocks:
        sample = Sorted.of(values := np.hstack([x[block].take(rows, axis=1) for x, rows in parts]))
        n = sample.n
        counted = count_true(counts_towards_shares(design, values))
        level = winsorizing_level(lambda1, lambda2, eta, family_size, n, ratio(counted, n))
        shares = np.where(np.isnan(design.shares[block].T), level, design.shares[block].T)
        shares = np.minimum(shares, 0.5) * (design.short_range[block] == 0)
        outer, k = percentile_ranks(shares, counted)
        for tail, inward in enumerate((sample.at, sample.from_top)):
            cuts[tail, block] = inward(outer[tail]) / 2 + inward(k[tail]) / 2
        share[block] = ratio(k[0] - 1.0, counted)
        tables.append(bound_table(sample, outer.T, outer.max()) * n[:, None])
    moves = np.full((2, n_outcomes, max(table.shape[2] for table in tables)), np.inf)
    for block, table in zip(blocks, tables, strict=True):
        moves[:, block, : table.shape[2]] = table
    return Percentiles(cuts, share, moves)
