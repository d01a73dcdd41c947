"""The variance that a cohort of one cluster adds, which its own residuals cannot show.

Such a cohort is fitted exactly. Its errors are taken to covary over the periods as those of the
other units do, as in Conley and Taber (2011).
"""

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.design import Cohorts, compact, crossed
from robmeans.estimation.regression.least_squares.projection import Projection


def borrowed_covariance(
    fit: Projection,
    unseen: np.ndarray,
    residuals: np.ndarray,
    cohorts: Cohorts,
    cluster: np.ndarray,
) -> np.ndarray:
    """Estimate the covariance of Σ `unseen` loading × error: outcomes × contrasts × contrasts.

    The errors that move together are a unit's, or those of all of a cohort's units in one cluster.
    For each outcome, whichever gives the larger variances is taken.
    """
    together = crossed([cluster, cohorts.cohort], len(cluster))
    first, second = (
        _covariance_by(compact(groups), fit.weights, unseen, residuals, cohorts)
        for groups in (cohorts.unit, together)
    )
    is_larger = np.einsum("oss->o", first) >= np.einsum("oss->o", second)
    return np.where(is_larger[:, None, None], first, second)


def _covariance_by(
    group: np.ndarray, weights: np.ndarray, unseen: np.ndarray, values: np.ndarray, panel: Cohorts
) -> np.ndarray:
    """Compute Σ u'Cu over the groups of rows, where u has a group's loadings by period.

    C is −γ/2, where γ(s, t) is the mean square of the change from period s to t in the groups' mean
    residuals. Unlike a covariance, γ does not depend on the units' fixed effects.
    """
    n_groups, n_periods = group.max() + 1, panel.period.max() + 1
    cells = Partition(group * n_periods + panel.period)

    def summed(by_row: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Sum anything × rows into anything × the `chosen` groups × periods."""
        own, period = np.divmod(cells.labels, n_periods)
        table, is_kept = (
            np.zeros((*by_row.shape[:-1], len(chosen), n_periods)),
            np.isin(own, chosen),
        )
        place = chosen.searchsorted(own[is_kept]), period[is_kept]
        table[..., *place] = cells.sum(by_row)[..., is_kept]
        return table

    total, cohort = summed(weights, every := np.arange(n_groups)), np.empty(n_groups, np.intp)
    mean, present = ratio(summed(values * weights, every), total), 1.0 * (total > 0)
    # A residual in a cohort of m groups has the share 1 − 1/m of its error's variance.
    cohort[group] = panel.cohort
    members = Partition(cohort)
    kept = 1 - ratio(1.0, members.spread(members.sum(present.swapaxes(1, 2))))
    pairs = (kept * present.swapaxes(1, 2)) @ present
    squares = (mean * mean).swapaxes(1, 2) @ present - mean.swapaxes(1, 2) @ mean
    squares, pairs = squares + squares.swapaxes(1, 2), (pairs + pairs.swapaxes(1, 2)) / 2
    average = ratio(*(x.sum(axis=(1, 2), keepdims=True) for x in (squares, pairs)))
    variogram = np.where(pairs > 0, ratio(squares, pairs), average)
    centring = np.eye(n_periods) - 1 / n_periods
    variances, axes = np.linalg.eigh(np.nan_to_num(centring @ variogram @ centring / -2))
    loadings = summed(unseen, np.unique(group[unseen.any(axis=(0, 1))]))
    # Each of the root's columns is one independent part of one group's errors.
    root = loadings @ (axes * np.sqrt(np.maximum(variances, 0))[:, None])[:, None]
    root = root.reshape(*root.shape[:2], -1)
    return root @ root.swapaxes(1, 2)
