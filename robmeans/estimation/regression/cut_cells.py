"""A regression's cells once each is winsorized at its own cuts, and what follows from those cuts.

What is winsorized is the outcome in `group_cuts.py`, and a first fit's residuals in `two_steps.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.model import Model
from robmeans.estimation.winsorizing import (
    CutCell,
    Sorted,
    among_ties,
    tail_extensions,
    unclipped_df,
)


class Extension(NamedTuple):
    """What the pseudo-values add to the clipped values. Arrays are outcomes × rows."""

    values: np.ndarray  # the sum over both tails of θ·(I − ε·counted)
    unclipped: np.ndarray  # the share of a degree of freedom that clipping leaves each row
    # Rows that tie at a cut share θ, which hides this much of their second and third moments.
    tie_variance: np.ndarray | float
    tie_cubes: np.ndarray | float


class CommonCuts(NamedTuple):
    """The widest of the cells' cuts, at which a rejection must also hold if one is among ties."""

    concerned: np.ndarray  # outcomes × contrasts: whether it must also be tested at these cuts
    cuts: np.ndarray  # (low, high) × outcomes × cells, on the scale of `CutCells.cuts`
    width: np.ndarray  # by outcome: the distance between them; zero if no contrast is concerned


@dataclass(frozen=True, eq=False)
class CutCells:
    """One block's winsorized cells.

    What is cut is (value − `centre`) / `scale`, where those are outcomes × cells and outcomes × 1.
    Arrays by row are outcomes × rows, and those by cell are outcomes × cells.
    """

    block: Block
    model: Model
    cells: list[CutCell]
    centre: np.ndarray
    scale: np.ndarray

    @cached_property
    def own(self) -> np.ndarray:
        """Mark by cell those that have cuts of their own."""
        return self.block.cell_ranks.own.T

    @cached_property
    def has_own_cuts(self) -> np.ndarray:
        """Mark by row those in the sample that have their cell's own cuts."""
        return rows_with_own_cuts(self.block, self.model)

    @cached_property
    def counted(self) -> np.ndarray:
        """Mark by row those in the denominator of a tail's clipped share."""
        return (
            self.has_own_cuts
            if self.block.counted is None
            else self.has_own_cuts & self.block.counted
        )

    @cached_property
    def cuts(self) -> np.ndarray:
        """Give the cuts as (low, high) × outcomes × cells. A flat cell is clipped to its median."""
        samples = [cell.cut for cell in self.cells]
        ends = [np.where(s.span > 0, [s.low.cut, s.high.cut], s.centre) for s in samples]
        return (np.where(self.own, np.stack(ends, axis=2), 0.0) - self.centre) / self.scale

    def by_row(self, by_cell: np.ndarray) -> np.ndarray:
        """Give each row its cell's entry, turning anything × cells into anything × rows."""
        return by_cell.take(self.model.subgroup.cells.codes, axis=-1)

    def clip(self, values: np.ndarray, cuts: np.ndarray, others: np.ndarray | float) -> np.ndarray:
        """Clip `values` at `cuts`, and take the `others` in rows without their cell's own."""
        clipped = np.clip(values, *self.by_row(cuts))
        return clipped if self.has_own_cuts.all() else np.where(self.has_own_cuts, clipped, others)

    def extension(self) -> Extension:
        """Compute θ·(I − ε·counted) in each tail, which stands for the uncertainty of its cut.

        I marks the clipped rows, and θ and their weighted share ε are each cell's own.
        """
        shape, own = self.has_own_cuts.shape, self.own
        weights, counted_weight = (
            np.broadcast_to(self.model.fit.weights, shape),
            self.model.fit.weights,
        )
        if self.block.counted is not None:
            counted_weight = counted_weight * self.block.counted
        values, variance, cubes = np.zeros((3, *shape))
        mean, unclipped = np.zeros(own.shape), np.ones(own.shape)
        for at, cell in enumerate(self.cells):
            span = np.where(own[:, at], cell.cut.span, 0.0) / self.scale[:, 0]
            for tail in tail_extensions(cell.values, cell.cut):
                outcome, place = np.divmod(tail.cells, len(cell.places))
                where, share = (outcome, cell.places[place]), tail.share
                theta = tail.extension * span[outcome]
                values[where] += theta * share
                variance[where] += theta**2 * share * (1 - share)
                cubes[where] += theta**3 * share * (1 - share) * (1 - 2 * share)
                mean[:, at] += np.bincount(outcome, weights[where] * theta * share, len(own))
            mean[:, at] = ratio(mean[:, at], counted_weight.take(cell.places, axis=1).sum(axis=1))
            n = cell.sample.n
            unclipped[:, at] = np.where(n > 1, ratio(unclipped_df(n, cell.k), n - 1), 1.0)
        values -= self.by_row(mean) * self.counted
        ties = (variance, cubes) if variance.any() else (0.0, 0.0)
        return Extension(values, self.by_row(unclipped), *ties)

    def common_cuts(self, outcome: Sorted, null: np.ndarray | float) -> CommonCuts | None:
        """Find the widest cuts, if the cells that a contrast compares are cut apart among ties.

        `GroupFit._at_common_cuts` gives the reason. Ties are looked for in `outcome`, which
        joins the cells' values of the outcome in the order of what is cut. The cuts are compared
        within each level of `cut_by`, once `null` (outcomes × cells) is taken off.
        """
        design, own, layout = self.block.design, self.own, self.model.subgroup.cells
        k = np.vstack([cell.k for cell in self.cells]).T
        sides = zip((outcome.at, outcome.from_top), k, strict=True)
        found = np.array([(among_ties(inward, x, outcome.n), inward(x)) for inward, x in sides])
        tied, at_cut = found.reshape(2, 2, len(self.cells), -1).transpose(1, 0, 3, 2)
        if not tied.any():
            return None
        concerned = np.zeros((len(own), len(design.contrasts)), dtype=bool)
        for contrast, cells in enumerate(design.compared @ layout.holds.T):
            lowest, highest = _extremes(at_cut - null, own & cells, layout.by_level)
            concerned[:, contrast] = (tied * (own & cells) * (lowest < highest)).any(axis=(0, 2))
        if not concerned.any():
            return None
        origin = (self.centre - null - self.centre[:, :1]) / self.scale
        lowest, highest = _extremes(self.cuts + origin, own, layout.by_level)
        cuts = np.where(own, np.array([lowest[0], highest[1]]) - origin, 0.0)
        width = (highest[1] - lowest[0]).max(axis=1)
        return CommonCuts(concerned, cuts, np.where(concerned.any(axis=1), width, 0))


def rows_with_own_cuts(block: Block, model: Model) -> np.ndarray:
    """Mark the outcomes × rows that are in the sample, and in a cell that has cuts of its own."""
    own, cell = block.cell_ranks.own.T, model.subgroup.cells.codes
    return block.in_sample if own.all() else block.in_sample & own.take(cell, axis=1)


def _extremes(values: np.ndarray, among: np.ndarray, by_level: list[np.ndarray]) -> np.ndarray:
    """Give each cell the least and the greatest of `values` in its level's cells marked in `among`.

    Cells run along the last axis, and the result is (least, greatest) × the shape of `values`.
    """
    found = np.array([np.where(among, values, np.inf), np.where(among, values, -np.inf)])
    for cells in by_level:
        found[0][..., cells] = found[0][..., cells].min(axis=-1, keepdims=True)
        found[1][..., cells] = found[1][..., cells].max(axis=-1, keepdims=True)
    return found
