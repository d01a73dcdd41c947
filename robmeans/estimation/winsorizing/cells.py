"""Winsorizing each cell of a design at its own cuts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robmeans.core import blocks_of, count_true
from robmeans.design import Cells, Design
from robmeans.estimation.winsorizing.balancing import (
    Balance,
    RankedRows,
    balanced_ranks,
    local_extensions,
)
from robmeans.estimation.winsorizing.ranks import (
    CHANCE_MARGIN,
    Ranks,
    Rule,
    counts_towards_shares,
    cut_ranks,
)
from robmeans.estimation.winsorizing.samples import (
    Joined,
    Sorted,
    Winsorized,
    extensions_of,
    winsorize,
)

# A cell is small if it would lose fewer rows than this in each tail. One outlier too many then
# gets through. A few such cells take that risk as the paper's groups do, but among many it is
# nearly certain to befall one.
_FEWEST_CUT, _MOST_SMALL_CELLS = 3, 8
# All cells are cut at the level of the smallest, which a cell of fewer rows would raise too far.
_FEWEST_IN_CELL = 20


@dataclass(frozen=True, eq=False)
class CellRanks:
    """Which cells have cuts of their own, and at which ranks. Arrays are cells × outcomes."""

    counted: np.ndarray  # the rows, or the non-zero values
    k: np.ndarray  # the least ranks of the cuts, with a last axis for the low and the high tail
    own: np.ndarray  # whether the cell has cuts of its own
    shared: np.ndarray  # whether it has rows, and keeps the cuts of all residuals instead

    def of(self, outcomes: slice) -> "CellRanks":
        """Select some of the outcomes."""
        return CellRanks(*(each[:, outcomes] for each in vars(self).values()))


def cell_ranks(
    design: Design, ranks: Ranks, cells: Cells, rows: np.ndarray, subgroup: int
) -> CellRanks:
    """Decide which cells of one subgroup have their own cuts, and at which ranks at least."""
    usable = cells.holds @ ranks.usable[..., subgroup]
    counted, k = ranks.counted[cells.arm, :, subgroup], ranks.k[cells.arm, :, subgroup]
    if not cells.traits:
        own = usable & design.cuts_arms_apart
        return CellRanks(counted * usable, k, own, usable & ~own)
    n, counted = np.empty((2, *usable.shape, 1), np.intp)
    for block in blocks_of(len(design.outcomes), len(rows)):
        values = design.outcomes[block].take(rows, axis=1)
        values[~ranks.usable[design.arm[rows], block, subgroup].T] = np.nan
        n[:, block, 0] = cells.partition.sum(1.0 - np.isnan(values)).T
        counted[:, block, 0] = cells.partition.sum(1.0 * counts_towards_shares(design, values)).T
    if design.cut_by is not None:  # No cell may fall back on cuts that other levels have set.
        k = np.empty(k.shape, np.intp)
        for own in cells.by_level:
            sizes = n[own], slice(None), ranks.family_size, Rule.CALIBRATED, counted[own]
            k[own] = cut_ranks(design, *sizes, cells.arm[own]).k[:, :, 0]
        return CellRanks(counted[..., 0], k, n[..., 0] > 0, np.zeros(usable.shape, dtype=bool))
    alone = cut_ranks(design, n, slice(None), ranks.family_size, Rule.TEXTBOOK, counted, cells.arm)
    small = (n > 0) & (alone.k.max(axis=3) <= _FEWEST_CUT)
    is_rare = (n < _FEWEST_IN_CELL) & (np.count_nonzero(n, axis=0) > 2)
    own = alone.usable & ~(small & (is_rare | (small.sum(axis=0) > _MOST_SMALL_CELLS)))
    own &= own.sum(axis=0) > 1
    sizes = n * own, slice(None), ranks.family_size, Rule.CALIBRATED, counted * own
    margin = CHANCE_MARGIN * (own.sum(axis=0) > _MOST_SMALL_CELLS)
    # Judges' cells mix takers and others in unlike shares, so deeper cuts would bias the estimate.
    margin *= design.instruments is None or len(design.instruments) == 1
    together = cut_ranks(design, *sizes, cells.arm, margin)
    own = together.usable[..., 0]
    return CellRanks(counted[..., 0], together.k[:, :, 0], own, (n[..., 0] > 0) & ~own)


@dataclass(frozen=True, eq=False)
class CutCell:
    """One winsorized cell, for several outcomes, which run down the first axis."""

    places: np.ndarray  # the positions of its rows, among those of all cells
    values: np.ndarray  # before winsorizing; NaN where unused
    sample: Sorted
    order: np.ndarray | None  # the places in the order of `sample`, if weights or loadings count
    cut: Winsorized

    @cached_property
    def k(self) -> np.ndarray:
        """Give the ranks of the cuts, as outcomes × (low, high)."""
        return np.stack([self.cut.low.moved, self.cut.high.moved], axis=1) + 1


def winsorize_cells(
    values: np.ndarray,
    places: list[np.ndarray],
    least: np.ndarray,
    weights: np.ndarray | None,
    counted: np.ndarray | None,
    balance: Balance | None = None,
    extended: bool = True,
    by_level: list[np.ndarray] | None = None,
) -> list[CutCell]:
    """Winsorize each cell of `values`, which is outcomes × rows with NaN where unused.

    `places` has each cell's rows, and `least` its ranks: cells × outcomes × (low, high). With
    weights, the ranks are raised as in `balanced_ranks`. They are balanced among the cells
    of each list in `by_level`, or among all. `extended` is as in `winsorize`.
    """
    parts, k = [values.take(own, axis=1) for own in places], least.T.copy()
    n = np.array([count_true(~np.isnan(part)) for part in parts])
    ordered, orders = [np.sort(part, axis=1) for part in parts], None
    extensions: np.ndarray = np.full(k.shape, np.nan)
    if balance and not balance.loadings.n_columns:
        balance = None
    if weights is not None:
        orders = [own.take(np.argsort(x, axis=1)) for own, x in zip(places, parts, strict=True)]
        for level in (x for x in by_level or [np.arange(len(places))] if least[x].max() > 1):
            ranked = RankedRows(
                [ordered[at] for at in level], [orders[at] for at in level], n[level].T
            )
            k[..., level] = found = balanced_ranks(
                ranked, least[level].T, weights, counted, balance.among(level) if balance else None
            )
            # Only cells that are unlike mixtures of strata need such different shares.
            is_uneven = is_much_deeper(found - 1, least[level].T - 1).any(axis=2, keepdims=True)
            if balance and is_uneven.any():
                local = local_extensions(ranked, found, balance.loadings)
                extensions[..., level] = np.where(is_uneven, local, np.nan)
    cells, samples = [], list(map(Sorted, ordered, n))
    # Cells of like size are joined, as each is read as far in as the deepest cut among them.
    kinds = np.log2([1 + len(own) for own in places]) // 2
    for like in (np.flatnonzero(kinds == kind) for kind in set(kinds.tolist()) if extended):
        ranks, known = (x[..., like].swapaxes(1, 2).reshape(2, -1) for x in (k, extensions))
        if ranks.max() > 1:
            found = extensions_of(Joined.of_cells([samples[at] for at in like]), ranks, known)
            extensions[..., like] = found.reshape(2, len(like), -1).swapaxes(1, 2)
    for at, (own, sample) in enumerate(zip(places, samples, strict=True)):
        cut = winsorize(sample, k[..., at].T, extended, extensions[..., at])
        cells.append(CutCell(own, parts[at], sample, orders[at] if orders else None, cut))
    return cells


def is_much_deeper(moved: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Mark the tails that lose over 1.5 times the `least` rows they must, and two rows more.

    The margin keeps chance alone from marking a tail (docs/regression.md, "Cuts by cell").
    """
    return moved > 1.5 * least + 2
