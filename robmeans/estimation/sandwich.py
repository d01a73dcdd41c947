"""Standard errors of a regression's contrasts, by rows (HC2) or by clusters (CR1).

Arrays are outcomes × contrasts × rows; the first axis may be 1 where outcomes share a design.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.compare import satterthwaite
from robmeans.estimation.partition import Partition
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio, sum_of_squares
from robmeans.estimation.responses import Responses


@dataclass(frozen=True, eq=False)
class Spread:
    influence: np.ndarray  # by row or by cluster
    variance: np.ndarray
    df: np.ndarray
    kappa: np.ndarray
    shrink: np.ndarray | float = 1.0
    fewest_clusters: np.ndarray | float = np.inf


class RowSandwich:
    """HC2, which is Welch's variance when nothing is adjusted for."""

    def __init__(self, fit: Projection, arms: np.ndarray, contrasts: np.ndarray) -> None:
        self._arms, self._compared = arms.T, np.abs(contrasts).T
        kept = np.maximum(1 - fit.leverage(), 0.0)[:, None]
        self._scaled = fit.loadings * ratio(1.0, np.sqrt(np.where(kept > 1e-9, kept, 0.0)))
        size = fit.loadings * fit.loadings
        # Unequal loadings and leverage both cost degrees of freedom; equal ones leave n − 1.
        self._arm_df = ratio((size @ arms.T) * ((size * kept) @ arms.T), (size * size) @ arms.T)
        self._imbalance = ratio((size * fit.loadings).sum(axis=2), size.sum(axis=2) ** 1.5)

    def __call__(self, residuals: np.ndarray, y: Responses, unclipped: np.ndarray) -> Spread:
        """`unclipped` is (n − 2k + 1)/(n − 1), by outcome and arm."""
        squares = residuals * residuals + y.tie_variance
        by_arm = (self._scaled * self._scaled * squares[:, None]) @ self._arms
        variance = by_arm.sum(axis=2)
        shares = ratio(by_arm, variance[..., None])
        arm_df = self._arm_df * unclipped[:, None]
        cubes = residuals * (squares + 2 * y.tie_variance) + y.tie_cubes
        n, second, third = (x @ self._arms @ self._compared for x in (y.used, squares, cubes))
        return Spread(
            influence=self._scaled * residuals[:, None],
            variance=variance,
            df=satterthwaite(np.moveaxis(shares, 2, 0), np.moveaxis(arm_df, 2, 0)),
            kappa=ratio(np.sqrt(n) * third, second**1.5) * self._imbalance,
        )


class ClusterSandwich:
    """CR1, with degrees of freedom and bias worked out from the clusters' sizes and leverage."""

    def __init__(
        self, fit: Projection, arms: np.ndarray, contrasts: np.ndarray, clusters: Partition
    ) -> None:
        self._clusters, self._loadings, self._compared = clusters, fit.loadings, contrasts != 0
        rows_by_arm = clusters.sum(arms * (fit.root_weight > 0))
        self._rows = np.abs(contrasts) @ rows_by_arm
        count = np.count_nonzero(rows_by_arm.sum(axis=1), axis=1)
        by_arm = np.count_nonzero(rows_by_arm, axis=2)[:, None]
        self._fewest = np.where(self._compared, by_arm, np.inf).min(axis=2)
        self._factor = ratio(
            count * (fit.n_rows - 1), (count - 1) * (fit.n_rows - fit.n_parameters)
        )
        self._factor = self._factor[:, None]
        # A cluster's variance if its rows were independent, and if they moved as one.
        self._reach = clusters.sum(np.abs(fit.loadings))
        self._apart, self._together = clusters.sum(fit.loadings**2), self._reach**2
        self._leverage = _cluster_leverage(fit, clusters)
        self._imbalance = ratio(
            (clusters.sum(fit.loadings) ** 3).sum(axis=2), self._together.sum(axis=2) ** 1.5
        )

    def __call__(self, residuals: np.ndarray, y: Responses, unclipped: np.ndarray) -> Spread:
        by_row = self._loadings * residuals[:, None]
        influence = self._clusters.sum(by_row)
        ties = ((self._loadings * self._loadings) @ y.tie_variance[..., None])[..., 0]
        variance = (influence * influence).sum(axis=2) + ties
        # Rows that cancel within every cluster leave rounding noise, not variance.
        if_independent = sum_of_squares(by_row)
        variance[variance < 1e-22 * if_independent] = 0.0
        share = self._shares(ratio(variance, if_independent))
        retained = np.maximum(1 - (share * self._leverage).sum(axis=2), 0.0)
        df = ratio(retained, (share * share).sum(axis=2))
        means = ratio(self._clusters.sum(np.abs(self._loadings) * residuals[:, None]), self._reach)
        weighted = self._rows * means * means
        skew = ratio(
            np.sqrt(self._rows.sum(axis=2)) * (weighted * means).sum(axis=2),
            weighted.sum(axis=2) ** 1.5,
        )
        return Spread(
            influence=influence,
            variance=variance * self._factor,
            df=df * np.where(self._compared, unclipped[:, None], 1.0).min(axis=2),
            kappa=skew * self._imbalance,
            shrink=np.sqrt(np.minimum(self._factor * retained, 1.0)),
            fewest_clusters=self._fewest,
        )

    def _shares(self, design_effect: np.ndarray) -> np.ndarray:
        """Each cluster's share of the variance, at the correlation the design effect implies."""
        most = ratio(self._together.sum(axis=2), self._apart.sum(axis=2))
        rho = np.clip(ratio(design_effect - 1, most - 1), 0, 1)[..., None]
        expected = (1 - rho) * self._apart + rho * self._together
        return ratio(expected, expected.sum(axis=2, keepdims=True))


def _cluster_leverage(fit: Projection, clusters: Partition) -> np.ndarray:
    """The share of each cluster's contribution to a contrast that fitting takes out of it."""
    whitened = fit.loadings * ratio(1.0, fit.root_weight)
    fitted = np.stack(
        [
            np.square(clusters.sum(fit.basis * whitened[:, [c]])).sum(axis=1)
            for c in range(whitened.shape[1])
        ],
        axis=1,
    )
    if fit.strata:
        crossed = Partition(clusters.codes * len(fit.strata.labels) + fit.strata.codes)
        cluster, stratum = np.divmod(crossed.labels, len(fit.strata.labels))
        absorbed = ratio(crossed.sum(fit.loadings) ** 2, fit.stratum_weight[..., stratum])
        fitted += Partition(cluster).sum(absorbed)
    return ratio(fitted, clusters.sum(whitened * whitened))
