"""The Jacobian of a regression's estimating equations when residuals are clipped.

A clipped row does not respond to the fit, so it leaves X'WX. Only the tails' rows are touched,
and the absorbed strata are eliminated by their Schur complement, without a column each.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.partition import Partition
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio

# A clipped row keeps this much of its weight, as a stratum's rows may all be clipped.
_LEAST_SLOPE = 1e-10


@dataclass(frozen=True, eq=False)
class Regressors:
    """What the iteration needs of a Projection, for the outcomes that are still moving."""

    weights: np.ndarray  # batch × rows
    columns: np.ndarray  # batch × columns × rows
    strata: Partition
    stratum_weight: np.ndarray  # batch × strata; infinite where nothing is absorbed
    unused: np.ndarray | None  # as `tails_of` takes it

    @classmethod
    def of(cls, fit: Projection) -> "Regressors":
        weights = fit.weights
        strata = fit.strata or Partition(np.zeros(weights.shape[1], dtype=np.intp))
        absorbed = fit.stratum_weight[:, 0] if fit.strata else np.full((len(weights), 1), np.inf)
        unused = None if weights.all() else np.where(weights > 0, 0.0, np.inf)
        return cls(weights, fit.columns, strata, absorbed, unused)

    def of_outcomes(self, kept: np.ndarray) -> "Regressors":
        if len(self.weights) == 1 or kept.all():
            return self
        unused = None if self.unused is None else self.unused[kept]
        arrays = self.weights[kept], self.columns[kept]
        return Regressors(*arrays, self.strata, self.stratum_weight[kept], unused)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X'W·values: outcomes × columns, and outcomes × strata."""
        weighted = values * self.weights
        if len(self.columns) == 1:
            return weighted @ self.columns[0].T, self.strata.sum(weighted)
        return (self.columns @ weighted[..., None])[..., 0], self.strata.sum(weighted)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each outcome's weighted root mean square: a standard error in the columns' units."""
        squares = np.einsum("...i,...i,...i->...", values, values, self.weights)
        return np.sqrt(ratio(squares, np.count_nonzero(self.weights, axis=1)))

    def fitted(self, slopes: np.ndarray, levels: np.ndarray) -> np.ndarray:
        if len(self.columns) == 1:
            return slopes @ self.columns[0] + self.strata.spread(levels)
        return (slopes[:, None] @ self.columns)[:, 0] + self.strata.spread(levels)


class Jacobian:
    """X'WDX, where D is 1 but for the listed rows. Arrays are outcomes × those rows × anything."""

    def __init__(self, model: Regressors, rows: np.ndarray) -> None:
        self.outcome = np.arange(len(rows))[:, None]
        batch = self.outcome if len(model.weights) > 1 else np.zeros_like(self.outcome)
        self.stratum = model.strata.codes[rows]
        self.weights = model.weights[batch, rows]
        self.columns = model.columns.swapaxes(1, 2)[batch, rows]
        self.stratum_weight = model.stratum_weight[batch, self.stratum]
        self._alike = Partition((self.outcome * len(model.strata.labels) + self.stratum).ravel())

    def in_stratum(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """For each row, the sum (or the like) over the listed rows of its stratum."""
        totals = self._alike.reduce(operation, values.reshape(self.weights.size, -1).T)
        return totals.T[self._alike.codes].reshape(values.shape)

    def set_slopes(self, slopes: np.ndarray) -> None:
        """D for the listed rows."""
        self.lost = self.weights * (1 - np.maximum(slopes, _LEAST_SLOPE))
        self._lost_columns = self.lost[..., None] * self.columns
        self._per_weight = ratio(1.0, self.stratum_weight - self.in_stratum(self.lost))[..., None]
        self._coupling = self.in_stratum(self._lost_columns) * self._per_weight
        lost_products = self._lost_columns.swapaxes(1, 2) @ (self.columns + self._coupling)
        self.schur = np.eye(self.columns.shape[2]) - lost_products

    def solve(self, of_columns: np.ndarray, of_strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the columns, and of each row's stratum, for several right sides."""
        alone = of_strata * self._per_weight
        slopes = np.linalg.solve(self.schur, of_columns + self._lost_columns.swapaxes(1, 2) @ alone)
        return slopes, alone + self._coupling @ slopes
