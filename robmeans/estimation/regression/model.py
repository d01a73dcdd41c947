"""A regression's right side: what does not depend on the values of its outcome."""

from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.design import Design, varies_within
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.controls import regressors_of
from robmeans.estimation.regression.least_squares import ClusterSandwich, Projection, RowSandwich
from robmeans.estimation.winsorizing import Ranks, corrupt_in_regression

_DOMINANT = 0.5  # a cluster's share of a contrast's variance, if its rows moved as one


class Subgroup:
    """The rows of one subgroup's regressions, in the order of the strata and then of the arms."""

    def __init__(self, design: Design, ranks: Ranks, index: int) -> None:
        rows = np.flatnonzero(design.subgroup == index)
        stratum = design.fixed_effects[0] if design.fixed_effects else design.subgroup
        self.rows = rows = rows[np.lexsort((design.arm[rows], stratum[rows]))]
        self.arms = (design.arm[rows] == np.arange(design.n_arms)[:, None]).astype(float)
        # One stratum stands for the intercept, unless the tested columns or the arms hold it.
        absorbs = design.adjusted and not design.tests_intercept
        self.strata = Partition(stratum[rows]) if absorbs else None
        self.clusters = None if design.cluster is None else Partition(design.cluster[rows])
        n, usable = ranks.n[..., index], ranks.usable[..., index]
        alike = (n == self.arms.sum(axis=1)[:, None]) & (usable == usable[:, :1])
        self.shared = bool(alike.all()) and design.baseline is None
        self.nested = [
            design.cluster is not None and not varies_within(design.cluster[rows], of[rows]).any()
            for of in design.fixed_effects
        ]


class Model:
    """For a block's outcomes, or once for all outcomes if they share their rows."""

    def __init__(self, subgroup: Subgroup, block: Block) -> None:
        design, rows = block.design, block.rows
        self._subgroup, self._design = subgroup, design
        batch = slice(1 if subgroup.shared else None)
        self._in_sample = in_sample = block.in_sample[batch]
        self._weights = in_sample * (1.0 if design.weights is None else design.weights[rows])
        corrupt = corrupt_in_regression(design, block.cuts.ranks, block.outcomes, block.subgroup)
        self._regressors = regressors_of(block, in_sample, corrupt[batch])
        self.fit = self._projection(self._regressors.leverage_weights)

    @cached_property
    def raw_fit(self) -> Projection:
        """Least squares, with no row's weight lowered."""
        lowered = self.fit.leverage_weights < 1
        return self._projection(np.ones(lowered.shape)) if lowered.any() else self.fit

    @cached_property
    def sandwich(self) -> RowSandwich | ClusterSandwich:
        subgroup = self._subgroup
        compared = self._design.compared @ subgroup.arms
        if subgroup.clusters is None:
            return RowSandwich(self.fit, compared)
        return ClusterSandwich(self.fit, compared, subgroup.clusters, self._counted_parameters())

    @cached_property
    def fewest_clusters(self) -> np.ndarray | float:
        """In either of the groups compared: batch × contrasts."""
        subgroup = self._subgroup
        if subgroup.clusters is None:
            return np.inf
        by_arm = np.count_nonzero(
            subgroup.clusters.sum(subgroup.arms * self._in_sample[:, None]), 2
        )
        return np.where(self._design.compared, by_arm[:, None], np.inf).min(axis=2)

    @cached_property
    def dominant_cluster(self) -> np.ndarray | int:
        """The code of the cluster that an estimate mostly rests on, or −1: batch × contrasts."""
        clusters = self._subgroup.clusters
        if clusters is None:
            return -1
        variance = np.square(clusters.sum(np.abs(self.fit.loadings)))
        dominates = ratio(variance.max(axis=2), variance.sum(axis=2)) > _DOMINANT
        return np.where(dominates, clusters.labels[variance.argmax(axis=2)], -1)

    def _projection(self, leverage_weights: np.ndarray) -> Projection:
        design, subgroup, regressors = self._design, self._subgroup, self._regressors
        tested, columns, contrasts = subgroup.arms, regressors.values, design.contrasts
        if design.tested is not None:
            per_unit = ratio(1.0, regressors.reach)
            if design.tests_intercept:  # it is the value at zero, so nothing may be centred
                columns = columns + (regressors.centre * per_unit)[..., None]
                columns[:, 0] = per_unit[:, 0] = 1.0
            tested, columns = np.split(columns, [len(design.tested)], axis=1)
            # A constant column has no reach, and no coefficient: its weight must not vanish.
            contrasts = (
                contrasts * np.where(per_unit > 0, per_unit, 1.0)[:, None, : tested.shape[1]]
            )
        weights = self._weights, leverage_weights
        return Projection(*weights, tested, columns, subgroup.strata, contrasts)

    def _counted_parameters(self) -> np.ndarray:
        """As in reghdfe and fixest, fixed effects nested in clusters are not counted."""
        fit, nested = self.fit, self._subgroup.nested
        if not any(nested):
            return fit.n_parameters
        levels = [codes.max() + 1 for codes in self._design.fixed_effects[1:]]
        indicators = np.flatnonzero(np.repeat(nested[1:], np.array(levels, dtype=np.intp)))
        uncounted = nested[0] * (fit.n_strata - 1) + (~fit.dropped[:, indicators]).sum(axis=1)
        return fit.n_parameters - uncounted
