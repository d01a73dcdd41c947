"""Standard errors of a regression's contrasts from independent rows (HC2).

Arrays are outcomes × contrasts × rows; the first axis may be 1 where outcomes share a design.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.scale import guarded_df


@dataclass(frozen=True, eq=False)
class Residuals:
    """Outcomes × rows, zero in unused rows. A row's influence is loading × residual / slope."""

    values: np.ndarray
    unclipped: np.ndarray | None = None  # the share of a degree of freedom left; else the slope
    # What sharing an extension among tied rows hides of their second and third moments.
    tie_variance: np.ndarray | float = 0.0
    tie_cubes: np.ndarray | float = 0.0
    slope: np.ndarray | float = 1.0  # by outcome and contrast
    through_cuts: np.ndarray | None = None  # outcomes × contrasts × rows: added to the product


@dataclass(frozen=True, eq=False)
class Spread:
    influence: np.ndarray  # by row or by cluster, in any unit
    std_error: np.ndarray
    df: np.ndarray
    kappa: np.ndarray
    pooled_ratio: np.ndarray
    shrink: np.ndarray | float = 1.0  # `std_error`, over the one that is tested


class PooledMoments:
    """The variance and third cumulant of Σ loading × value, if the units compared were alike."""

    def __init__(self, loadings: np.ndarray, n: np.ndarray, spare: np.ndarray) -> None:
        """`n` counts those units, and `spare` their degrees of freedom: batch × contrasts."""
        squares = loadings * loadings
        self._second = ratio(squares.sum(axis=2), spare)
        self._third = ratio(np.einsum("bcn,bcn->bc", squares, loadings) * np.sqrt(n), spare**1.5)

    def __call__(self, squares: np.ndarray, cubes: np.ndarray) -> np.ndarray:
        """μ₂·Σa² and μ₃·Σa³, from the values' sums of squares and of cubes."""
        return np.array([self._second * squares, self._third * cubes])


class PooledRows:
    """`PooledMoments` of independent rows. `compared` is contrasts × rows."""

    def __init__(
        self, fit: Projection, loadings: np.ndarray, compared: np.ndarray, kept: np.ndarray | float
    ) -> None:
        # A row that lost weight to a wild covariate may have a residual as wild.
        self._root_weight, self._compared = np.sqrt(fit.leverage_weights), compared.T
        in_sample = fit.weights > 0
        counts = in_sample @ self._compared, (in_sample * kept) @ self._compared
        self._moments = PooledMoments(loadings / self._root_weight[:, None], *counts)

    def __call__(self, residuals: Residuals) -> np.ndarray:
        values = residuals.values * self._root_weight
        squares = values * values + residuals.tie_variance
        cubes = values * (squares + 2 * residuals.tie_variance) + residuals.tie_cubes
        return self._moments(squares @ self._compared, cubes @ self._compared)


class RowSandwich:
    """HC2, which is Welch's variance when nothing is adjusted for.

    Rows with a positive loading and rows with a negative one play the parts of Welch's two groups.
    """

    def __init__(self, fit: Projection, compared: np.ndarray) -> None:
        kept = np.maximum(1 - fit.leverage(), 0.0)
        self._pooled = PooledRows(fit, fit.loadings, compared, kept)
        self._inflation = ratio(1.0, np.sqrt(np.where(kept > 1e-9, kept, 0.0)))[:, None]
        self._scaled = fit.loadings * self._inflation  # MacKinnon and White's a/√(1 − h)
        self._sides = np.array([fit.loadings > 0, fit.loadings < 0], dtype=float)
        self._squares = fit.loadings * fit.loadings / fit.leverage_weights[:, None]
        self._size = self._by_side(self._squares)
        # Unequal loadings and leverage both cost degrees of freedom; equal ones leave n − 1.
        self._df = ratio(
            self._size * self._by_side(self._squares * kept[:, None]),
            self._by_side(self._squares * self._squares),
        )

    def __call__(self, residuals: Residuals) -> Spread:
        influence = self._scaled * residuals.values[:, None]
        if residuals.through_cuts is not None:
            influence += residuals.through_cuts * self._inflation
        squares = influence * influence
        if np.ndim(residuals.tie_variance):
            squares += self._scaled * self._scaled * np.expand_dims(residuals.tie_variance, 1)
        variance = squares.sum(axis=2)
        unclipped = residuals.slope
        if residuals.unclipped is not None:
            left = self._by_side(self._squares * residuals.unclipped[:, None])
            unclipped = ratio(left, self._size)
        shares = ratio(self._by_side(squares), variance)
        pooled, third = self._pooled(residuals)
        return Spread(
            influence=influence,
            std_error=np.sqrt(variance) / residuals.slope,
            df=guarded_df(shares, self._size, self._df * unclipped),
            kappa=ratio(third, pooled**1.5),
            pooled_ratio=np.sqrt(ratio(pooled, variance)),
        )

    def _by_side(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("s...n,...n->s...", self._sides, values)
