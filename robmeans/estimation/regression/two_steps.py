"""The default estimator with controls, step by step (docs/regression.md, "Cuts by cell").

A first fit solves X'Wψ = 0, where ψ is its residuals r clipped at one pair of cuts. From there:

1. The values to rank are v = r + ψ·h/(1 − h), where h is the leverage that the controls add.
2. Each cell clips v at its own cuts. They solve A(I − Ī) = 0, where I marks a tail's clipped rows
   and A has the loadings that compare cells, so that being clipped is unrelated to the cell.
3. The estimate is least squares, Σ a·z, on the outcome less what was cut off: z = y − (v − clip v).
4. A row's influence is a·(the residual of z), plus what it does through the cuts and the first fit.

Arrays by row are outcomes × rows, zero outside the sample, and in the unit of the first fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.factored import Factored, Terms, added
from robmeans.estimation.regression.block import LARGEST_VALUE, Block, Clipping, SecondFit, Solution
from robmeans.estimation.regression.cut_cells import CutCells, Extension, rows_with_own_cuts
from robmeans.estimation.regression.least_squares import MOST_UNSEEN, Residuals, RowInfluence
from robmeans.estimation.regression.model import MOST_LEVERAGE, Model
from robmeans.estimation.regression.shared_cuts import ScaledFit, mostly_clipped
from robmeans.estimation.winsorizing import (
    Joined,
    MovingCuts,
    Sorted,
    tied_if_close,
    winsorize_cells,
)

# A cell whose fit has followed an outlier further out than this, in the fit's unit, has too few
# digits left in its other rows.
_FURTHEST_FIT = 1e6


class TwoStepFit:
    """One block's regressions with cuts by cell, on the residuals of the robust `first` fit.

    A cell that is too small for cuts of its own keeps those of the first fit.
    """

    def __init__(self, block: Block, model: Model, first: ScaledFit) -> None:
        self._block, self._model, self._fit, self._first = block, model, model.fit, first
        self._has_own_cuts = rows_with_own_cuts(block, model)
        self._shared = block.in_sample & ~self._has_own_cuts
        self._self_fit = first.fit.clipped * model.self_influence * self._has_own_cuts
        self._ranked = self._values_to_rank()
        self._cut = self._cut_cells()
        self._level = first.centre[:, None] * model.fit.total_loading

    def solve(self, with_second: bool, with_influence: bool) -> Solution:
        """Take the remaining steps, and give the estimates with all that their tests need.

        `with_second` adds a second fit at common cuts, if some cell's cut lies among ties. Without
        `with_influence`, the solution gives no right standard errors.
        """
        first, clipped = self._first, self._clipped(self._cut.cuts)
        clipping, constant, unsound = self._inspect(clipped)
        return Solution(
            estimate=self._estimate(clipped),
            residuals=self._with_influence(clipped) if with_influence else self._residuals(clipped),
            unit=first.unit,
            outcome=first.outcome,
            centre=first.centre[:, None],
            level=self._level,
            extension=self._extension.values,
            through_fit=lambda weights: added(self._through_first_fit(*[Factored(weights)] * 2)),
            clipping=clipping,
            cells=self._cut.cells,
            constant=constant,
            mostly_clipped=unsound,
            unsettled=~first.fit.settled[:, None],
            second=self._at_common_cuts() if with_second else None,
        )

    def _values_to_rank(self) -> np.ndarray:
        """Step 1: add to each residual what the row adds to its own fitted value, ψ·h/(1 − h)."""
        first = self._first
        values = first.fit.raw_residuals + self._self_fit
        values[first.flat] = np.clip(first.outcome[first.flat], -LARGEST_VALUE, LARGEST_VALUE)
        return tied_if_close(values, self._fit.noise)

    def _cut_cells(self) -> CutCells:
        """Step 2: find each cell's cuts, at which being clipped is unrelated to the cell."""
        block, model, subgroup = self._block, self._model, self._model.subgroup
        own = self._has_own_cuts
        cells = winsorize_cells(
            self._ranked if own.all() else np.where(own, self._ranked, np.nan),
            subgroup.cell_places,
            block.cell_ranks.k,
            model.fit.weights,
            block.counted,
            model.cell_contrasts.balance(block.counted),
            by_level=subgroup.cells.by_level,
        )
        return CutCells(block, model, cells, np.zeros((len(own), len(cells))), np.ones((1, 1)))

    def _clipped(self, cuts: np.ndarray) -> np.ndarray:
        """Clip the ranked values at `cuts`, which is (low, high) × outcomes × cells."""
        return self._cut.clip(self._ranked, cuts, self._first.fit.clipped)

    def _estimate(self, clipped: np.ndarray) -> np.ndarray:
        """Step 3: compute Σ a·z as outcomes × contrasts, in the outcomes' own units."""
        first, step = self._first.fit, self._fit.estimates(clipped - self._self_fit)
        return self._level + self._first.unit[:, None] * (first.estimate + step)

    def _with_influence(self, clipped: np.ndarray) -> Residuals:
        """Step 4: give the residuals of the pseudo-values, and each row's influence.

        The pseudo-values are z + E. Here E = Σ θ·(I − ε) over the tails stands for the cuts, with θ
        a tail's extension (docs/methods.md, "The calibration") and ε its clipped share. For a
        contrast of the cells, whose loadings are among A, a row's influence is

            a·(the residual of z + E) + M·φ,    M = Σ aⱼ(xⱼ − x̄) over the clipped rows,

        where φ is its influence on the first fit, and x̄ is the mean of x at the row's cut. Any
        other part of a contrast, such as a slope, depends on a cut only through its mean loading
        in that tail.
        """
        fit, contrasts, extension = self._fit, self._model.cell_contrasts, self._extension
        residuals = self._residuals(clipped + extension.values)
        residuals = replace(
            residuals,
            unclipped=extension.unclipped * self._share_unclipped,
            tie_variance=extension.tie_variance,
            tie_cubes=extension.tie_cubes,
        )
        has_shared = self._shared.any()
        if not (has_shared or any(cell.k.max() > 1 for cell in self._cut.cells)):
            return residuals
        loadings, balanced = fit.factored_loadings, contrasts.part_of_estimates
        terms: Terms = [loadings.scaled(residuals.values)]
        if balanced is not loadings or has_shared:
            of_z = fit.residuals(clipped - self._self_fit)
            of_cuts = contrasts.fit_without_products.residuals(extension.values)
            terms = [loadings.scaled(of_z), balanced.scaled(of_cuts)]
        if balanced is not loadings:
            rest = Factored(loadings.values - balanced.values)
            terms = [*terms, *self._moving_cuts.through_counts(rest)]
        terms = [*terms, *self._through_first_fit(loadings, balanced)]
        # A perfect fit leaves rounding noise, not variance.
        varies = np.any(residuals.values, axis=1)[:, None, None]
        return replace(residuals, influence=RowInfluence(terms, loadings, varies))

    def _through_first_fit(self, loadings: Factored, balanced: Factored) -> Terms:
        """Compute M·φ for Σ `loadings` × z, of which `balanced` is the part that compares cells.

        The terms add up to outcomes × contrasts × rows. Rows that keep the first fit's cuts depend
        on those too. A row's influence on its own fitted value is left out, as step 1 removed it.
        """
        first, model = self._first.fit, self._model
        on_fitted = [
            self._moving_cuts.through_fit(loadings, (balanced, model.cell_contrasts.lengths))
        ]
        leverage = np.clip(model.coefficients.leverage - model.cell_leverage, 0.0, MOST_LEVERAGE)
        # The row's own part is taken off, and centred so that the influence still sums to zero.
        own = on_fitted[0].scaled(-first.clipped * (leverage / (1 - leverage)))
        weights = self._fit.weights
        mean = ratio(own.values.sum(axis=1), weights.sum(axis=1, keepdims=True))
        terms: Terms = [Factored(weights[:, None], -mean[..., None]), own]
        if self._shared.any():
            shared = loadings.scaled(1.0 * self._shared)
            on_fitted.append(first.influence.cuts.through_fit(shared))
            terms = [*terms, *first.influence.cuts.through_counts(shared)]
        return [*first.influence.of_fitted(*on_fitted), *terms]

    @cached_property
    def _extension(self) -> Extension:
        """Give E, which the pseudo-values add to z."""
        return self._cut.extension()

    @cached_property
    def _moving_cuts(self) -> MovingCuts:
        """List the rows beyond and at each cell's own cuts."""
        cells = self._model.subgroup.cells.partition
        return MovingCuts(self._cut.cells, cells, self._fit.weights, self._cut.counted)

    def _residuals(self, values: np.ndarray) -> Residuals:
        """Regress `values` on the model, and give the residuals for a sandwich."""
        values = (values - self._self_fit) / self._share_unclipped
        return Residuals(self._fit.without_noise(self._fit.residuals(values)))

    @cached_property
    def _share_unclipped(self) -> np.ndarray | float:
        """Give the unclipped share of each row's cell, or 1 if the cell has its own cuts."""
        if not self._shared.any():
            return 1.0
        cells, inside = self._model.subgroup.cells.partition, self._first.fit.beyond == 0
        share = ratio(cells.sum(1.0 * (self._shared & inside)), cells.sum(1.0 * self._shared))
        return self._cut.by_row(np.where(share > 0, share, 1.0))

    def _at_common_cuts(self) -> SecondFit | None:
        """Fit again with every cell clipped at the widest cuts, if a cut lies among ties."""
        if (common := self._cut.common_cuts(self._outcome_by_rank, 0.0)) is None:
            return None
        clipped, width = self._clipped(common.cuts), common.width * self._first.unit
        return SecondFit(common.concerned, self._estimate(clipped), self._residuals(clipped), width)

    @cached_property
    def _outcome_by_rank(self) -> Sorted:
        """Join the cells' values of the outcome, each in the order of its ranked residuals.

        Controls blur the ties among residuals, so ties and flat cells are looked for in these.
        """
        cells = self._cut.cells
        rows = Joined.of_cells([Sorted(x.order, x.sample.n) for x in cells if x.order is not None])
        return _InOrder(rows.values, rows.n, rows.starts, self._block.values)

    def _inspect(self, clipped: np.ndarray) -> tuple[Clipping, np.ndarray, np.ndarray]:
        """Record what was clipped, and mark the outcomes × contrasts that are constant or unsound.

        A contrast is constant if winsorizing left its cells no variation, and unsound if too much
        of one of them is clipped.
        """
        cut, first, cells = self._cut, self._first.fit, self._cut.cells
        beyond = (self._ranked > clipped).view(np.int8) - (self._ranked < clipped).view(np.int8)
        beyond *= self._has_own_cuts
        constant, unsound = np.zeros((2, *self._level.shape), dtype=bool)
        if self._shared.any():
            beyond += first.beyond * self._shared
            unsound |= mostly_clipped(self._fit, beyond * self._shared)
        if (followed := (np.abs(cut.cuts).min(axis=0) > _FURTHEST_FIT).any(axis=1)).any():
            unsound |= followed[:, None] & mostly_clipped(self._fit, first.beyond)
        flat, flattened = self._flat_cells()
        if flattened.any():
            constant = flattened.any(axis=1)[:, None] & ~self._rests_on(~flat)
        # The shares cannot be balanced if that would take more than half of a cell.
        least = self._block.cell_ranks.k.max(axis=2)
        deepest = np.array([cell.k.max(axis=1) for cell in cells])
        half = np.array([cell.sample.n // 2 for cell in cells])
        if (is_half_cut := cut.own & (deepest >= np.maximum(half, least + 1)).T).any():
            unsound |= self._rests_on(is_half_cut)
        cuts = np.where(cut.own, cut.cuts, first.cuts.T[..., None])
        cell = self._model.subgroup.cells.codes
        return Clipping(self._ranked, clipped, beyond, cuts, cell, flattened), constant, unsound

    def _rests_on(self, cells: np.ndarray) -> np.ndarray:
        """Mark the outcomes × contrasts that have over a tenth of Σ |loading| in some cells.

        `cells` marks those, as outcomes × cells.
        """
        excess = self._cut.by_row(cells - MOST_UNSEEN)[..., None]
        return self._fit.by_contrast(lambda a: np.abs(a) @ excess)[..., 0] > 0

    def _flat_cells(self) -> np.ndarray:
        """Mark the outcomes × cells where the outcome is one number in all rows between the cuts.

        That is the first of two such arrays. The second marks those that also have other values
        beyond the cuts, so that winsorizing made them flat.
        """
        outcome, cells, values = self._outcome_by_rank, self._cut.cells, self._block.values
        k, middle = np.vstack([cell.k for cell in cells]), outcome.at(outcome.n // 2 + 1)
        may_be_flat = (outcome.at(k[:, 0]) == middle) & (outcome.from_top(k[:, 1]) == middle)
        middle, may_be_flat = (x.reshape(len(cells), -1) for x in (middle, may_be_flat))
        found = np.zeros((2, *self._cut.own.shape), dtype=bool)
        for at in np.flatnonzero(may_be_flat.any(axis=1)).tolist():
            order, k, n = cells[at].order, cells[at].k, cells[at].sample.n[:, None]
            assert order is not None
            rank = np.arange(1, order.shape[1] + 1)
            differs = (np.take_along_axis(values, order, 1) != middle[at, :, None]) & (rank <= n)
            between = (rank >= k[:, :1]) & (rank <= n + 1 - k[:, 1:])
            flat = may_be_flat[at] & self._cut.own[:, at] & ~(differs & between).any(axis=1)
            found[:, :, at] = flat, flat & differs.any(axis=1)
        return found


@dataclass(frozen=True, eq=False)
class _InOrder(Joined):
    """Cells' values in the order of another variable's ranks, which are looked up only on demand.

    `by_row` is outcomes × rows, and `values` lists the row numbers in that order.
    """

    by_row: np.ndarray

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Give the entry of `by_row` in the row of that rank, for each cell's outcomes."""
        return self.by_row[np.arange(len(rank)) % len(self.by_row), super().at(rank)]
