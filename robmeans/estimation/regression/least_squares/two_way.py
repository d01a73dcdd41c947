"""Standard errors under two-way clusters (docs/regression.md, "Two-way clusters")."""

import numpy as np

from robmeans.core import Partition, count_true, ratio
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.clustered import (
    ClusterSandwich,
    Nested,
    cr1_factor,
)
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import (
    Cumulants,
    Residuals,
    Spread,
    Studentizing,
)
from robmeans.estimation.two_way import two_way_root, two_way_variance

# A balanced design has no skew but for rounding error, which stays below this and has either sign.
_NO_SKEW = 1e-8


class TwoWaySandwich:
    """The covariance V₁ + V₂ − V₁₂, with a calibrated test no bolder than either one-way test.

    `partitions` has the two clusterings and their intersection, and `nested` the fixed effects
    that lie within each. Influence values are by the units of the three, one after another.
    """

    def __init__(
        self,
        fit: Projection,
        compared: Factored,
        partitions: list[Partition],
        nested: list[Nested],
    ) -> None:
        self._partitions = partitions
        self._starts = np.cumsum([len(each.labels) for each in partitions[:2]])
        # As in pyfixest, all three terms take the factor of the fewer clusters G. In R, this is
        # G/(G − 1) times sandwich::vcovCL(type = "HC1", cadjust = FALSE, multi0 = FALSE).
        fewer = np.min([count_true(each.sum(fit.weights) > 0) for each in partitions], axis=0)
        factor = cr1_factor(fit, fewer, nested[0] | nested[1])
        self._parts = [
            ClusterSandwich(fit, compared, "CR1", clusters, own, factor)
            for clusters, own in zip(partitions, nested, strict=True)
        ]

    def __call__(self, residuals: Residuals) -> Spread:
        """Compute the variance, and take the more cautious of each fact of the one-way tests."""
        parts = one, other, _ = [part(residuals) for part in self._parts]
        shown, is_negative = two_way_variance(*(each.shown for each in parts))
        tested, _ = two_way_variance(*(each.tested for each in parts))
        pooled = np.maximum(one.pooled.variance, other.pooled.variance)
        # The guard against skew grows with the pooled variance, and with μ₃/μ₂.
        first, second = (ratio(each.pooled.third, each.pooled.variance) for each in (one, other))
        return Spread(
            influence=np.concatenate([each.influence for each in parts], axis=2),
            shown=shown,
            tested=np.max([tested, shown, one.tested, other.tested], axis=0),
            pooled=Cumulants(pooled, pooled * np.where(abs(first) > abs(second), first, second)),
            slope=residuals.slope,
            df=np.minimum(one.df, other.df),
            textbook_df=np.minimum(one.textbook_df, other.textbook_df),
            either_side=(first * second < 0)
            & (np.minimum(abs(one.kappa), abs(other.kappa)) > _NO_SKEW),
            is_negative=is_negative,
        )

    def std_error(self, residuals: np.ndarray) -> np.ndarray:
        """Compute the standard errors shown (outcomes × contrasts) for unclipped residuals."""
        variance, _ = two_way_variance(*(part.std_error(residuals) ** 2 for part in self._parts))
        return np.sqrt(variance)

    def root(self, influence: np.ndarray) -> np.ndarray:
        """Give a root (… × k × k) of the covariance of k estimates, from their … × k × units."""
        parts = np.split(influence, self._starts, axis=-1)
        return two_way_root(*(each @ each.swapaxes(-1, -2) for each in parts))

    def beside(self, scores: np.ndarray, influence: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the two rows of the root for a further estimate and one of ours, each outcomes × 2.

        `scores` is the former's, outcomes × rows, and `influence` the latter's, outcomes × units.
        """
        sums = [each.sum(scores) for each in self._partitions]
        root = self.root(np.stack([np.hstack(sums), influence], axis=1))
        return root[:, 0], root[:, 1]

    def studentizing(self, calibrated: bool) -> Studentizing:
        """Give nothing: the estimator refuses the bootstrap that would ask for these loadings."""
        raise NotImplementedError
