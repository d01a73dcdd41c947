"""Calibrated normal scores under many assignments, each group winsorized afresh."""

import numpy as np

from robmeans.core import Progress, outcome_blocks, ratio
from robmeans.design import Assignments, Hypotheses
from robmeans.estimation.estimate import estimate
from robmeans.estimation.estimates import Request
from robmeans.estimation.groups import compare
from robmeans.estimation.resampled.pooled_order import PooledOrder
from robmeans.estimation.winsorizing import Calibrated, by_contrast


class ReassignedScores:
    """Independent samples are sorted once. A regression is fitted again for each assignment."""

    def __init__(
        self, hypotheses: Hypotheses, assignments: Assignments, family_size: int, pooled: bool
    ) -> None:
        self._hypotheses, self.assignments, design = hypotheses, assignments, assignments.design
        self._request = Request(rule=Calibrated(), pooled=pooled, family_size=family_size)
        subgroups = range(design.n_subgroups if design.plain else 0)
        self._orders = [PooledOrder(design, subgroup, family_size) for subgroup in subgroups]

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        """Hypotheses × assignments; zero where there is no variance or nothing to test."""
        design = self.assignments.design
        scores: np.ndarray = np.full((*design.shape, len(labels)), np.nan)
        with np.errstate(all="ignore"):
            for subgroup, order in enumerate(self._orders):
                members = order.members(labels)
                for block in outcome_blocks(len(design.outcomes), len(labels), 2**16):
                    scores[block, :, subgroup] = self._from_order(order, members, block)
        scores = scores.reshape(-1, len(labels))[self._hypotheses.position]
        for column in np.flatnonzero(np.isnan(scores).any(axis=0)):
            scores[:, column] = self._refitted(labels[column])
        return scores

    def _from_order(
        self, order: PooledOrder, members: tuple[np.ndarray, np.ndarray], block: slice
    ) -> np.ndarray:
        """Outcomes × contrasts × assignments; NaN where the shortcut cannot be trusted."""
        design, rule = self.assignments.design, self._request.rule
        moments, trusted = order.moments(members, block)
        found = compare(moments, design.contrasts, self._request.pooled, rule)
        varies = by_contrast(design, np.all, moments.n > 0) & (found.std_error > 0)
        scores = np.where(varies, found.scale.score(ratio(found.estimate, found.std_error)), 0.0)
        return np.where(trusted[:, None], scores, np.nan)

    def _refitted(self, labels: np.ndarray) -> np.ndarray:
        reassigned = self._hypotheses.with_designs([self.assignments.apply(labels)])
        found = estimate(reassigned, self._request, Progress(False))
        return np.where(found.varies, found.scale.score(found.studentize(found.estimate)), 0.0)
