"""The loadings that compare a regression's cells, on which the cells' cuts are balanced."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robmeans.core import Partition, sum_of_squares
from robmeans.design import Cells, varies_within
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.controls import Standardized
from robmeans.estimation.regression.least_squares import Absorbed, Projection
from robmeans.estimation.winsorizing import Balance

# A column is constant within cells if less than this share of its sum of squares lies within them.
# The share allows for rounding error.
_CONSTANT = 1e-11


class CellContrasts:
    """How the regression `fit` compares its `cells` (docs/regression.md, "Cuts by cell", step 2).

    `regressors` are its columns but for the `arms`, which are arms × rows. `factors` has the codes
    by row of the discrete controls. Nothing is computed until it is used.
    """

    def __init__(
        self,
        fit: Projection,
        cells: Cells,
        regressors: Standardized,
        arms: np.ndarray,
        absorbed: Absorbed,
        factors: Sequence[np.ndarray],
    ) -> None:
        self._fit, self._cells, self._regressors, self._arms = fit, cells, regressors, arms
        self._absorbed, self._factors = absorbed, factors

    @cached_property
    def fit_without_products(self) -> Projection:
        """Give the least squares in which the cells' products with covariates are left out.

        In `t*age`, the coefficient of `t` compares the cells at age 0. In this model it compares
        them on average, wherever age has its zero. It is the whole model if there are no such
        products.
        """
        fit, columns = self._fit, self._columns
        if columns is self._regressors.columns:
            return fit
        weights = fit.sampling_weights, fit.leverage_weights
        return Projection(*weights, columns.values[:, :1] * 0, columns, self._absorbed, None)

    @cached_property
    def loadings(self) -> Factored:
        """Span the loadings A of the coefficients that compare cells: batch × directions × rows.

        Those are the coefficients in `fit_without_products` of the regressors that are constant
        within every cell. Fixed effects count as such if cells are nested in them. Those that are
        constant within the cells' levels do not, as each level is balanced apart. Divided by the
        root of the weights, the directions are orthonormal.
        """
        fit, cells, columns = self.fit_without_products, self._cells.partition, self._columns
        cells_by_level = Partition(self._cells.level)
        levels = Partition(self._cells.level[cells.codes])
        is_constant, of_cells = _constant_within(cells, columns, fit.weights)
        is_of_levels, _ = _constant_within(
            cells_by_level, Factored(of_cells), cells.sum(fit.weights)
        )
        varies = ~is_constant | is_of_levels
        others = columns.of_columns(varies.any(axis=0)).values * varies[:, varies.any(axis=0), None]
        others = np.concatenate([others * fit.root_weight, fit.root_weight], axis=1)
        if self._cells.holds.sum(axis=1).max() > 1:  # Arms that share their cuts vary within cells.
            others = np.concatenate([others, self._arms * fit.root_weight], axis=1)
        # A control's omitted level varies within cells as the others do, though it has no column.
        factors = [
            np.where(np.isin(x, x[varies_within(x, cells.codes)[cells.codes]]), x, -1)
            for x in self._factors
            if x.max() > 1
        ]
        factors = [x for x in factors if x.max() >= 0]
        strata = fit.strata.codes if fit.strata else 0 * cells.codes
        in_cells, in_levels = (varies_within(strata, x.codes).any() for x in (cells, levels))
        return fit.loadings_given(others, factors, bool(in_levels and not in_cells)).simplified()

    @cached_property
    def lengths(self) -> np.ndarray:
        """Give the length of each row's column of `loadings`: batch × rows."""
        return np.sqrt(self.loadings.squares_by_row())

    def balance(self, counted: np.ndarray | None) -> Balance:
        """Give the equations of the cuts. `counted` marks the rows that count towards a share."""
        totals = on_counted = self._totals
        if counted is not None:
            on_counted = self.loadings.scaled(1.0 * counted).sums_by(self._cells.partition)
        return Balance(self.loadings, totals, on_counted)

    @cached_property
    def _totals(self) -> np.ndarray:
        """Sum the `loadings` by cell: batch × directions × cells."""
        return self.loadings.sums_by(self._cells.partition)

    @cached_property
    def part_of_estimates(self) -> Factored:
        """Give the part of the fit's `kept_loadings` that compares cells: batch × those × rows.

        It is their projection on `loadings`, or they themselves if that is all of them.
        """
        fit, own = self._fit, self._fit.factored_loadings
        if self.loadings is fit.basis:  # Every coefficient then compares cells.
            return own
        whitened = fit.unweighted(own).values
        parts = fit.unweighted(self.loadings).moments(whitened)
        is_whole = sum_of_squares(parts) >= (1 - _CONSTANT) * sum_of_squares(whitened)
        if is_whole.all() and self.fit_without_products is fit:
            return own
        return self.loadings.combined(parts).simplified()

    @cached_property
    def _columns(self) -> Factored:
        """Give the regressors of `fit_without_products`: batch × columns × rows."""
        columns = self._regressors.without_products()
        if columns is None:
            return self._regressors.columns
        arms = np.broadcast_to(self._arms, (len(columns), *self._arms.shape))
        return Factored(np.concatenate([arms, columns], axis=1))


def _constant_within(
    groups: Partition, columns: Factored, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the batch × columns that are constant within the `groups`, in the rows with weight.

    The second result has the columns' values in one such row of each group.
    """
    chosen, (batch, row) = np.zeros((len(weights), len(groups.labels)), np.intp), weights.nonzero()
    chosen[batch, groups.codes[row]] = row
    values = np.take_along_axis(columns.dense, chosen[:, None], axis=2)
    within = groups.spread(values) - columns.dense
    within *= within
    whole = np.square(values) @ groups.sum(weights)[..., None]
    is_constant = (within @ weights[..., None] <= _CONSTANT * whole)[..., 0]
    if columns.mix is None:
        return is_constant, values
    # For the dummies, one row stands for all those that share a pattern and a group.
    ((patterns, table),) = columns.tables.items()
    pairs = Partition(groups.codes * len(patterns.labels) + patterns.codes)
    group, pattern = np.divmod(pairs.labels, len(patterns.labels))
    found = _constant_within(Partition(group), Factored(table[..., pattern]), pairs.sum(weights))
    return found[0] & (~is_constant @ columns.mix[0].T == 0), found[1] + columns.mix @ values
