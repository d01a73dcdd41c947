"""A regression's right side: what does not depend on the values of its outcome."""

from functools import cached_property

import numpy as np

from robmeans.design.coding import varies_within
from robmeans.design.layout import Design
from robmeans.estimation.clustered import ClusterSandwich
from robmeans.estimation.controls import control_columns
from robmeans.estimation.fitted import Block
from robmeans.estimation.partition import Partition
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import Ranks, corrupt_in_regression
from robmeans.estimation.sandwich import RowSandwich

_DOMINANT = 0.5  # a cluster's share of a contrast's variance, if its rows moved as one


class Subgroup:
    """The rows of one subgroup's regressions, in the order of the strata and then of the arms."""

    def __init__(self, design: Design, ranks: Ranks, index: int) -> None:
        rows = np.flatnonzero(design.subgroup == index)
        stratum = design.fixed_effects[0] if design.fixed_effects else design.subgroup
        self.rows = rows = rows[np.lexsort((design.arm[rows], stratum[rows]))]
        self.arms = (design.arm[rows] == np.arange(design.n_arms)[:, None]).astype(float)
        # Without fixed effects the arms' indicators span the intercept.
        self.strata = Partition(stratum[rows]) if design.adjusted else None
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
        self._used = used = block.used[batch]
        self._weights = used * (1.0 if design.weights is None else design.weights[rows])
        corrupt = corrupt_in_regression(design, block.cells.ranks, block.outcomes, block.subgroup)
        self._controls, leverage = control_columns(
            design, block.outcomes, rows, used, corrupt[batch]
        )
        self.fit = self._projection(leverage)

    @cached_property
    def raw_fit(self) -> Projection:
        """Least squares, with no row's weight lowered."""
        lowered = self.fit.leverage_weights < 1
        return self._projection(np.ones(lowered.shape)) if lowered.any() else self.fit

    @cached_property
    def sandwich(self) -> RowSandwich | ClusterSandwich:
        subgroup = self._subgroup
        compared = np.abs(self._design.contrasts) @ subgroup.arms
        if subgroup.clusters is None:
            return RowSandwich(self.fit, compared)
        return ClusterSandwich(self.fit, compared, subgroup.clusters, self._counted_parameters())

    @cached_property
    def fewest_clusters(self) -> np.ndarray | float:
        """In either of the groups compared: batch × contrasts."""
        subgroup = self._subgroup
        if subgroup.clusters is None:
            return np.inf
        by_arm = np.count_nonzero(subgroup.clusters.sum(subgroup.arms * self._used[:, None]), 2)
        return np.where(self._design.contrasts != 0, by_arm[:, None], np.inf).min(axis=2)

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
        subgroup, contrasts = self._subgroup, self._design.contrasts
        columns = subgroup.arms, self._controls
        return Projection(self._weights, leverage_weights, *columns, subgroup.strata, contrasts)

    def _counted_parameters(self) -> np.ndarray:
        """As in reghdfe and fixest, fixed effects nested in clusters are not counted."""
        fit, nested = self.fit, self._subgroup.nested
        if not any(nested):
            return fit.n_parameters
        levels = [codes.max() + 1 for codes in self._design.fixed_effects[1:]]
        indicators = np.flatnonzero(np.repeat(nested[1:], np.array(levels, dtype=np.intp)))
        uncounted = nested[0] * (fit.n_strata - 1) + (~fit.dropped[:, indicators]).sum(axis=1)
        return fit.n_parameters - uncounted
