"""The default estimator: each cell is winsorized at its own cuts, and least squares is run once.

With controls, what is winsorized is the residuals of a robust first fit, whose fitted values are
then added back. Without, it is the outcome, and this is the paper's estimator. The standard errors
come from the pseudo-values. docs/regression.md, "Cuts by cell", has the formulas.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.block import Block, Clipping, SecondFit, Solution
from robmeans.estimation.regression.least_squares import MOST_UNSEEN, Residuals
from robmeans.estimation.regression.model import Model
from robmeans.estimation.regression.shared_cuts import LARGEST_VALUE, ScaledFit, mostly_clipped
from robmeans.estimation.winsorizing import (
    CutCell,
    Sorted,
    among_ties,
    tail_extensions,
    unclipped_df,
    winsorize_cells,
)

# Adding this and taking it away rounds a residual to a multiple of 2⁻⁴⁰, about 10⁻¹², so that
# residuals which differ only by rounding error tie.
_ROUNDING = 6000.0
# A cell whose fit has followed an outlier further out than this, in the fit's unit, has too few
# digits left in its other rows.
_FURTHEST_FIT = 1e6


@dataclass(frozen=True, eq=False)
class _InOrder(Sorted):
    """Values in the order of another variable's ranks, which are looked up only on demand.

    `by_row` is outcomes × rows, and `values` lists each outcome's row numbers in that order.
    """

    by_row: np.ndarray

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Give the entry of `by_row` in the row of that rank, counted from 1, for each outcome."""
        rows = super().at(rank)
        return self.by_row[np.arange(len(rows)).reshape(-1, *[1] * (rows.ndim - 1)), rows]


class _Cut(NamedTuple):
    """The cells once winsorized, and the scale on which their regression is run."""

    cells: list[CutCell]
    values: np.ndarray  # outcomes × rows: what was winsorized, less `centre` and over `scale`
    centre: np.ndarray  # outcomes × cells
    scale: np.ndarray  # outcomes × 1
    unit: np.ndarray  # by outcome: what one of `values` is in the outcome's own units
    level: np.ndarray  # outcomes × contrasts: what the centring took from the estimates
    self_fit: np.ndarray  # what each row adds to its own fitted value; a part of `values`


def _cut_outcome(block: Block, own: np.ndarray, cell: np.ndarray, arm: np.ndarray) -> _Cut:
    """Winsorize the outcome in each arm of a design that has no controls.

    Each arm is centred at its median, so that none loses digits. `own` (outcomes × cells) marks the
    cells that have their own cuts, `cell` has each row's cell, and `arm` has each cell's arm.
    """
    cells = block.winsorized_arms(block.values, block.ranks.k)
    median = _by_cell([each.cut.centre for each in cells], own)
    span = _by_cell([each.cut.span for each in cells], own)
    unit = np.where(span.any(axis=1), span.max(axis=1), 1.0)
    values = np.where(block.in_sample, (block.values - median.take(cell, 1)) / unit[:, None], 0.0)
    level = median @ block.design.contrasts[:, arm].T
    return _Cut(cells, values, median, unit[:, None], unit, level, np.zeros((1, 1)))


def _cut_residuals(block: Block, model: Model, first: ScaledFit, used: np.ndarray) -> _Cut:
    """Winsorize the first fit's residuals in each cell, in the outcomes × rows that are `used`.

    These are steps 1 and 2 of docs/regression.md, "Cuts by cell".
    """
    subgroup, self_fit = model.subgroup, first.fit.residuals.values * model.self_influence
    self_fit[~used] = 0.0
    values = first.fit.raw_residuals + self_fit
    values[first.flat] = np.clip(first.outcome[first.flat], -LARGEST_VALUE, LARGEST_VALUE)
    values[np.abs(values) < model.fit.noise] = 0.0
    values += _ROUNDING
    values -= _ROUNDING
    cells = winsorize_cells(
        values if used.all() else np.where(used, values, np.nan),
        subgroup.cell_places,
        subgroup.cell_ranks.k[:, block.outcomes],
        model.fit.weights,
        block.counted,
        model.cell_loadings,
    )
    centre = np.zeros((len(values), len(cells)))
    level = first.centre[:, None] * model.fit.total_loading
    return _Cut(cells, values, centre, np.ones((1, 1)), first.unit, level, self_fit)


def _by_cell(by_outcome: list[np.ndarray], own: np.ndarray) -> np.ndarray:
    """Stack a vector by outcome for each cell as outcomes × cells, with zeros outside `own`."""
    return np.where(own, np.array(by_outcome).T, 0.0)


class CellFit:
    """One block's regressions with cuts by cell (docs/regression.md, "Cuts by cell").

    `first` is the robust fit with one pair of cuts, which a design without controls lacks. Arrays
    by row are outcomes × rows and zero in unused rows, and those by cell are outcomes × cells.
    """

    def __init__(self, block: Block, model: Model, first: ScaledFit | None) -> None:
        self._block, self._fit, self._first = block, model.fit, first
        cells, ranks = model.subgroup.cells, model.subgroup.cell_ranks
        self._cell, self._arm = cells.codes, cells.arm
        self._own = own = ranks.own[:, block.outcomes].T
        self._least_k = ranks.k[:, block.outcomes].max(axis=2)
        # These rows have their cell's own cuts. Any others in the sample keep the first fit's.
        self._used = block.in_sample if own.all() else block.in_sample & self._by_row(own)
        if first is None:
            self._cut = cut = _cut_outcome(block, own, cells.codes, cells.arm)
        else:
            self._cut = cut = _cut_residuals(block, model, first, self._used)
        self.cells, samples = cut.cells, [cell.cut for cell in cut.cells]
        # A cell that is flat but for rounding is clipped to its median.
        ends = [np.where(s.span > 0, [s.low.cut, s.high.cut], s.centre) for s in samples]
        self._cuts = (np.where(own, np.stack(ends, axis=2), 0.0) - cut.centre) / cut.scale
        self._span = _by_cell([each.span for each in samples], own) / cut.scale

    def solve(self, with_second: bool) -> Solution:
        """Run least squares on the winsorized outcome, and give its estimates and residuals.

        `with_second` adds a second fit at common cuts, if some cell's cut lies among ties.
        """
        clipped = self._clipped(self._cuts)
        solution = Solution(
            estimate=self._estimate(clipped),
            residuals=self._pseudo_residuals(clipped),
            unit=self._cut.unit,
            outcome=self._first.outcome if self._first else self._cut.values,
            centre=self._first.centre[:, None]
            if self._first
            else self._cut.centre.take(self._cell, 1),
            clipped=None if self._first else clipped,
            level=self._cut.level,
            cells=self.cells,
            second=self._at_widest_cuts() if with_second else None,
        )
        return self._with_clipping(solution, self._first, clipped) if self._first else solution

    def _by_row(self, by_cell: np.ndarray) -> np.ndarray:
        """Give each row its cell's entry, turning anything × cells into anything × rows."""
        return by_cell.take(self._cell, axis=-1)

    def _clipped(self, cuts: np.ndarray) -> np.ndarray:
        """Clip the values at `cuts`, which is (low, high) × outcomes × cells, as outcomes × rows.

        A cell without cuts of its own keeps the first fit's clipped residuals.
        """
        clipped = np.clip(self._cut.values, *self._by_row(cuts))
        if self._used.all():
            return clipped
        return np.where(self._used, clipped, self._first.fit.residuals.values if self._first else 0)

    def _estimate(self, clipped: np.ndarray) -> np.ndarray:
        """Estimate the contrasts from the first fit's fitted values plus `clipped`.

        `clipped` is outcomes × rows. The result is outcomes × contrasts, in the outcomes' own
        units.
        """
        first, clipped = self._first.fit if self._first else None, clipped - self._cut.self_fit
        if first is None or first.iv_loadings is None:
            step = self._fit.estimates(clipped)
        else:
            step = (first.iv_loadings @ clipped[..., None])[..., 0]
        estimate = step + (first.estimate if first else 0.0)
        return self._cut.level + self._cut.unit[:, None] * estimate

    def _residuals(self, values: np.ndarray) -> Residuals:
        """Regress `values` (outcomes × rows) on the model, and give the residuals for a sandwich.

        Rows that keep the first fit's cuts are first divided by their cell's unclipped share. With
        instruments, the scores are those of the loadings in which clipped rows leave the first
        stage.
        """
        if self._first is None:
            return Residuals(self._fit.residuals(values))
        values = values - self._cut.self_fit
        if not self._used.all():
            values = values / self._slope_of_shared
        residuals = self._fit.without_noise(self._fit.residuals(values, structural=False))
        loadings = self._first.fit.iv_loadings
        if loadings is None:
            return Residuals(residuals)
        # An extreme endogenous value can shrink the fit's loadings by orders of magnitude.
        slope = ratio(*(np.linalg.norm(each, axis=2) for each in (self._fit.loadings, loadings)))
        slope = np.where(slope > 0, slope, 1.0)
        added = (loadings * slope[..., None] - self._fit.loadings) * residuals[:, None]
        return Residuals(residuals, np.ones(values.shape), slope=slope, added_scores=added)

    @cached_property
    def _slope_of_shared(self) -> np.ndarray:
        """Give each row its cell's unclipped share if that keeps the first fit's cuts, else 1.

        The result is outcomes × rows.
        """
        assert self._first is not None
        inside = self._block.in_sample & (self._first.fit.beyond == 0)
        counts = (
            np.array([marks[:, cell.places].sum(axis=1) for cell in self.cells]).T
            for marks in (inside, self._block.in_sample)
        )
        share = ratio(*counts)
        return self._by_row(np.where(self._own | (share == 0), 1.0, share))

    def _pseudo_residuals(self, clipped: np.ndarray) -> Residuals:
        """Give the residuals of the pseudo-values, clipped + θ·(I − ε·counted) in each tail.

        I marks the clipped rows, and θ and their share ε are each cell's own.
        """
        block, n_outcomes = self._block, len(clipped)
        pseudo, weights = clipped.copy(), np.broadcast_to(self._fit.weights, clipped.shape)
        variance, cubes = np.zeros((2, *clipped.shape))
        mean, unclipped = np.zeros(self._own.shape), np.ones(self._own.shape)
        counted = self._used if block.counted is None else self._used & block.counted
        counted_weight = self._fit.weights * (1.0 if block.counted is None else block.counted)
        for at, cell in enumerate(self.cells):
            for tail in tail_extensions(cell.values, cell.cut):
                outcome, place = np.divmod(tail.cells, len(cell.places))
                where, share = (outcome, cell.places[place]), tail.share
                extension = tail.extension * self._span[outcome, at]
                pseudo[where] += extension * share
                variance[where] += extension**2 * share * (1 - share)
                cubes[where] += extension**3 * share * (1 - share) * (1 - 2 * share)
                mean[:, at] += np.bincount(outcome, weights[where] * extension * share, n_outcomes)
            mean[:, at] = ratio(mean[:, at], counted_weight.take(cell.places, axis=1).sum(axis=1))
            n = cell.sample.n
            unclipped[:, at] = np.where(n > 1, ratio(unclipped_df(n, cell.k), n - 1), 1.0)
        pseudo -= self._by_row(mean) * counted
        by_row = self._by_row(unclipped)
        if self._first and not self._used.all():
            by_row *= self._slope_of_shared
        residuals = replace(self._residuals(pseudo), unclipped=by_row)
        if not variance.any():
            return residuals
        return replace(residuals, tie_variance=variance, tie_cubes=cubes)

    def _at_widest_cuts(self) -> SecondFit | None:
        """Fit again with every cell clipped at the widest cuts, if a cut lies among ties.

        `GroupFit._at_common_cuts` gives the reason. Controls blur the ties among the residuals, so
        they are looked for among the outcome's own values in the rows at the cuts.
        """
        design = self._block.design
        # Without controls, cuts are compared where the null puts the arms.
        null = design.null[self._block.outcomes, None] * (self._arm > 0) * (self._first is None)
        tied, at_cut = np.zeros((2, 2, *self._own.shape))
        for at, (cell, outcome) in enumerate(zip(self.cells, self._outcome_by_rank, strict=True)):
            for tail, inward in enumerate((outcome.at, outcome.from_top)):
                tied[tail, :, at] = among_ties(inward, cell.k[:, tail], outcome.n)
                at_cut[tail, :, at] = inward(cell.k[:, tail]) - null[:, at]
        if not tied.any():
            return None
        concerned = np.zeros(self._cut.level.shape, dtype=bool)
        for contrast, cells in enumerate(design.compared[:, self._arm]):
            lowest, highest = _extremes(at_cut, self._own & cells)
            is_tied = (tied * (self._own & cells)).any(axis=2)
            concerned[:, contrast] = (is_tied & (lowest < highest)).any(axis=0)
        if not concerned.any():
            return None
        origin = (self._cut.centre - null - self._cut.centre[:, :1]) / self._cut.scale
        lowest, highest = _extremes(self._cuts + origin, self._own)
        cuts = np.where(self._own, np.array([lowest[0], highest[1]])[..., None] - origin, 0.0)
        clipped = self._clipped(cuts)
        width = np.where(concerned.any(axis=1), (highest[1] - lowest[0]) * self._cut.unit, 0.0)
        return SecondFit(concerned, self._estimate(clipped), self._residuals(clipped), width)

    @cached_property
    def _outcome_by_rank(self) -> list[Sorted]:
        """List each cell's values of the outcome, in the order of what is winsorized.

        With controls that is the order of the residuals, so the values need not rise.
        """
        return [
            cell.sample
            if self._first is None or cell.order is None
            else _InOrder(cell.order, cell.sample.n, self._block.values)
            for cell in self.cells
        ]

    def _with_clipping(self, solution: Solution, first: ScaledFit, clipped: np.ndarray) -> Solution:
        """Add what was done to the residuals, and mark the estimates that it leaves unsound."""
        shared, cuts, values = self._block.in_sample & ~self._used, self._cuts, self._cut.values
        beyond = (values > clipped).view(np.int8) - (values < clipped).view(np.int8)
        beyond *= self._used
        unsound: np.ndarray | bool = False
        if not self._own.all():
            beyond += first.fit.beyond * shared
            cuts = np.where(self._own, cuts, first.fit.cuts.T[..., None])
            unsound = mostly_clipped(self._fit, beyond * shared)
        followed = (np.abs(self._cuts).min(axis=0) > _FURTHEST_FIT).any(axis=1)[:, None]
        if followed.any():
            unsound = unsound | (followed & mostly_clipped(self._fit, first.fit.beyond))
        flat, flattened = np.stack([self._is_flat(at) for at in range(len(self.cells))], axis=2)
        constant: np.ndarray | bool = False
        if flattened.any():
            constant = flattened.any(axis=1)[:, None] & ~self._rests_on(~flat)
        # The shares cannot be balanced if that would take more than half of a cell.
        deepest = np.array([cell.k.max(axis=1) for cell in self.cells])
        half = np.array([cell.sample.n // 2 for cell in self.cells])
        is_half_cut = self._own & (deepest >= np.maximum(half, self._least_k + 1)).T
        if is_half_cut.any():
            unsound = unsound | self._rests_on(is_half_cut)
        return replace(
            solution,
            clipping=Clipping(self._cut.values, clipped, beyond, cuts, self._cell, flattened),
            constant=constant,
            mostly_clipped=unsound,
            unsettled=~first.fit.settled[:, None],
        )

    def _rests_on(self, cells: np.ndarray) -> np.ndarray:
        """Mark the outcomes × contrasts that have over a tenth of Σ |loading| in some cells.

        `cells` marks those, as outcomes × cells.
        """
        excess = self._by_row(cells - MOST_UNSEEN)[..., None]
        return self._fit.by_contrast(lambda a: np.abs(a) @ excess)[..., 0] > 0

    def _is_flat(self, at: int) -> np.ndarray:
        """Tell whether the outcome is one number in all rows between the cuts of cell `at`.

        The result is 2 × outcomes. Its first row says that, and its second whether the outcome also
        has other values beyond the cuts, so that winsorizing made it flat.
        """
        outcome, k = self._outcome_by_rank[at], self.cells[at].k
        middle = outcome.at(outcome.n // 2 + 1)
        flat = (outcome.at(k[:, 0]) == middle) & (outcome.from_top(k[:, 1]) == middle)
        if not flat.any():
            return np.array([flat, flat])
        rank = np.arange(1, outcome.values.shape[1] + 1)
        differs = (outcome.at(rank[None]) != middle[:, None]) & (rank <= outcome.n[:, None])
        between = (rank >= k[:, :1]) & (rank <= (outcome.n + 1 - k[:, 1])[:, None])
        flat &= self._own[:, at] & ~(differs & between).any(axis=1)
        return np.array([flat, flat & differs.any(axis=1)])


def _extremes(values: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the least and the greatest along the last axis, of the entries marked in `among`."""
    least = np.where(among, values, np.inf).min(axis=-1)
    return least, np.where(among, values, -np.inf).max(axis=-1)
