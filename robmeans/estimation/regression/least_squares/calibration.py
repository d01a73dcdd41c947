"""The one way from a regression's loadings, residuals and units to its calibrated t-tests.

`sandwich_of` turns residuals into a `Spread`, and `Tests` turns spreads into a `Scale`. Both our
own regressions and models that were fitted elsewhere are tested so.
"""

from collections.abc import Sequence

import numpy as np

from robmeans.core import Partition
from robmeans.design import Cohorts, varies_within
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.clustered import ClusterSandwich, Nested
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import RowSandwich, Spread
from robmeans.estimation.regression.least_squares.two_way import TwoWaySandwich
from robmeans.estimation.scale import Scale

FEW_DF = 3  # A variance estimated on fewer is often off by a factor of ten.
LEAST_DF = 0.5  # With no more than this, there is no test.


class Tests:
    """Estimates with all that their t-tests need. The arrays have the `shape` that is given."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.estimate, self.std_error, self.df, self.textbook_df = np.zeros((4, *shape))
        self.kappa, self.pooled_ratio, self.shrink = np.zeros((3, *shape))
        self.either_side, self.is_negative, self.is_mean = np.zeros((3, *shape), dtype=bool)

    def record(
        self,
        where: tuple[slice | int | np.ndarray, ...],
        fit: Projection,
        estimate: np.ndarray,
        std_error: np.ndarray,
        spread: Spread,
        by_row: bool,
    ) -> None:
        """Fill in some entries, from arrays of outcomes × contrasts.

        `by_row` says that the rows are independent, and not clustered or ordered in time.
        """
        # Without variance the degrees of freedom are moot, unless the fit has used them all up.
        spare = (fit.n_rows > fit.n_parameters)[:, None]
        self.df[where] = np.where(std_error > 0, spread.df, spare & ((spread.df != 0) | by_row))
        self.estimate[where], self.std_error[where] = estimate, std_error
        self.textbook_df[where], self.is_mean[where] = spread.textbook_df, fit.total_loading != 0
        self.kappa[where], self.pooled_ratio[where] = spread.kappa, spread.pooled_ratio
        self.shrink[where] = spread.shrink
        self.either_side[where], self.is_negative[where] = spread.either_side, spread.is_negative

    def scale(self, tested: np.ndarray, transformed: np.ndarray | bool) -> Scale:
        """Give the calibrated scale. The masks mark what is tested, and where t is transformed."""
        return Scale(
            df=np.fmax(self.df, LEAST_DF),
            kappa=np.where(np.isfinite(self.kappa), self.kappa, 0.0),  # Cubes can overflow.
            pooled_ratio=self.pooled_ratio,
            one_sample=self.is_mean,
            shrink=np.where(tested, self.shrink, 1.0),
            transformed=transformed,
            either_side=self.either_side,
        )


def sandwich_of(
    fit: Projection,
    compared: Factored,
    vcov: str,
    partitions: list[Partition],
    nested: list[Nested],
    cohorts: Cohorts | None = None,
) -> RowSandwich | ClusterSandwich | TwoWaySandwich:
    """Choose the covariance estimator for no clusters, for one partition, or for two-way's three.

    `compared` is 1 × contrasts × rows, and marks the rows that each contrast compares.
    """
    if len(partitions) > 1:
        return TwoWaySandwich(fit, compared, partitions, nested)
    if partitions:
        return ClusterSandwich(fit, compared, vcov, partitions[0], nested[0], cohorts=cohorts)
    return RowSandwich(fit, compared, vcov)


def rows_compared(tested: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Mark the rows that each contrast of the `tested` columns compares, as 1: contrasts × rows.

    Those are all rows, unless the columns are dummies of which no row has two. Then they are arms,
    and a contrast compares only its own, as it does when one column holds the groups.
    """
    if not ((tested == 0) | (tested == 1)).all() or tested.sum(axis=0).max() > 1:
        return np.ones((len(contrasts), tested.shape[1]))
    has_reference = ~np.isclose(contrasts.sum(axis=1, keepdims=True), 0)
    # A row in no arm belongs to the reference, which comes last.
    arm = np.dot(np.arange(1.0, len(tested) + 1), tested).astype(np.intp) - 1
    return np.hstack([contrasts != 0, has_reference]).astype(float).take(arm, axis=1)


def nested_in(clusters: Partition, effects: Sequence[np.ndarray], n_iterated: int) -> Nested:
    """Find the fixed `effects` whose every level lies in one cluster. Each has a code by row."""
    nested = np.array([not varies_within(clusters.codes, x).any() for x in effects], dtype=bool)
    first, further, small = np.split(nested, [1, 1 + n_iterated])
    levels = np.array([codes.max() + 1 for codes in effects[1 + n_iterated :]], dtype=np.intp)
    return Nested(bool(first.any()), further, np.repeat(small, levels))
