"""Each group's winsorized moments under many assignments, from one sort of the pooled rows.

Rows in the middle of the pooled order lie inside every group's cuts, so their power sums are one
matrix product with the labels. Only the outermost rows are ranked within their groups.
"""

import numpy as np

from robmeans.core import outcome_blocks, require_memory
from robmeans.design import Design
from robmeans.estimation.resampled.pooled_tails import WILD, PooledTail, arm_moments, powers
from robmeans.estimation.winsorizing import (
    Calibrated,
    Moments,
    Ranks,
    Sorted,
    cut_ranks,
    innermost_rank,
)

_SAFETY_SDS = 5  # how rarely the pooled tails may hold too few of a group
_OUTER_VALUES = 2**20


class PooledOrder:
    """One subgroup. One sample pools each row with its negative, and a flip picks one."""

    def __init__(self, design: Design, subgroup: int, family_size: int) -> None:
        self._design, self._family_size = design, family_size
        self._rows = np.flatnonzero(design.subgroup == subgroup)
        require_memory(24 * len(self._rows) * len(design.outcomes), "The permutation test")
        values, arm = design.outcomes.take(self._rows, axis=1), design.arm[self._rows]
        if design.n_arms == 1:
            values, arm = np.hstack([values, -values]), np.concatenate([arm, arm + 1])
        self._order = np.argsort(values, axis=1).astype(np.int32)
        values.sort(axis=1)
        self._sorted = Sorted(values, np.count_nonzero(~np.isnan(values), axis=1))
        self._arm_sizes = np.bincount(arm, minlength=design.n_arms)[: design.n_arms]
        self._centre = self._sorted.at(self._sorted.n // 2 + 1) * (design.n_arms > 1)
        self._unit = np.array(
            [_typical_size(v - c) for v, c in zip(values, self._centre, strict=True)]
        )

    def members(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows × assignments of labels, with a last row in no group; and indicators for sums."""
        own = labels.T[self._rows]
        parts = [own, 1 - own] if self._design.n_arms == 1 else [own]
        by_row = np.concatenate([*parts, np.full_like(own[:1], -1)])
        by_row = np.ascontiguousarray(by_row)
        arms = np.arange(max(self._design.n_arms - 1, 1), dtype=np.int8)[:, None, None]
        return by_row, (by_row[:-1] == arms).astype(float)

    def moments(
        self, members: tuple[np.ndarray, np.ndarray], block: slice
    ) -> tuple[Moments, np.ndarray]:
        """Arms × outcomes × assignments, and for which of the latter two the result is sound."""
        labels, indicators = members
        ranks = self._ranks(indicators, block)
        depth = self._depth(ranks, block)
        shape = (self._design.n_arms, block.stop - block.start, labels.shape[1])
        sums = self._middle_sums(indicators, block, depth) if depth else None
        offset, root_squares, mean_skewness = np.empty((3, *shape))
        trusted = np.ones(shape[1:], dtype=bool)
        depth_read = depth or labels.shape[0] - 1
        for part in outcome_blocks(shape[1], depth_read * shape[2], _OUTER_VALUES):
            outcomes = np.arange(block.start, block.stop)[part]
            tails = [self._tail(labels, outcomes, depth_read, top) for top in (False, True)]
            for arm in range(shape[0]):
                at, middle = (arm, part), None if sums is None else sums[:, arm, part]
                offset[at], root_squares[at], mean_skewness[at], sound = arm_moments(
                    tails, arm, ranks.n[at], ranks.k[at], middle
                )
                trusted[part] &= sound | ~ranks.usable[at]
        kept = [np.where(ranks.usable, x, 0.0) for x in (offset, root_squares, mean_skewness)]
        return Moments(ranks.n * ranks.usable, ranks.df, np.zeros((shape[0], 1, 1)), *kept), trusted

    def _ranks(self, indicators: np.ndarray, block: slice) -> Ranks:
        observed = ~np.isnan(self._sorted.values[block])
        if observed.all():
            n = np.tile(self._arm_sizes[:, None, None], (1, len(observed), 1))
        else:
            n = self._sums_by_arm(self._unsorted(observed, block), indicators).astype(np.intp)
        return cut_ranks(self._design, n, block, self._family_size, Calibrated())

    def _depth(self, ranks: Ranks, block: slice) -> int:
        """How many rows of each pooled tail hold all cuts and windows; zero if it takes all."""
        k = np.maximum(ranks.k[..., 0], ranks.k[..., 1])
        needed = innermost_rank(ranks.n, k)
        share = np.maximum(ranks.n, 1) / np.maximum(self._sorted.n[block, None], 1)
        half = _SAFETY_SDS * np.sqrt(np.maximum(1 - share, 0)) / 2
        depth = int(np.max((half + np.sqrt(half * half + needed)) ** 2 / share * ranks.usable)) + 1
        return depth if 2 * depth <= self._sorted.n[block].min() else 0

    def _middle_sums(self, indicators: np.ndarray, block: slice, depth: int) -> np.ndarray:
        position = np.arange(self._order.shape[1])
        middle = (position >= depth) & (position < self._sorted.n[block, None] - depth)
        scaled = np.where(middle, self._scaled(self._sorted.values[block], block), 0.0)
        by_row = self._unsorted(scaled, block)
        sums = self._sums_by_arm(np.concatenate(powers(by_row)), indicators)
        return sums.reshape(len(sums), 3, len(by_row), -1).swapaxes(0, 1)

    def _sums_by_arm(self, values: np.ndarray, indicators: np.ndarray) -> np.ndarray:
        """The last of several arms has what the others leave."""
        sums = values @ indicators
        if self._design.n_arms == 1:
            return sums
        return np.concatenate([sums, [values.sum(axis=1, keepdims=True) - sums.sum(axis=0)]])

    def _tail(
        self, labels: np.ndarray, outcomes: np.ndarray, depth_read: int, top: bool
    ) -> PooledTail:
        inward, n = np.arange(depth_read), self._sorted.n[outcomes, None]
        position = np.maximum(n - 1 - inward if top else np.minimum(inward, n - 1), 0)
        rows = np.where(inward < n, self._order[outcomes[:, None], position], -1)
        values = np.nan_to_num(self._sorted.values[outcomes[:, None], position])
        return PooledTail(labels[rows], values, np.nan_to_num(self._scaled(values, outcomes)))

    def _scaled(self, values: np.ndarray, outcomes: np.ndarray | slice) -> np.ndarray:
        scaled = (values - self._centre[outcomes, None]) / self._unit[outcomes, None]
        return np.clip(scaled, -WILD, WILD)

    def _unsorted(self, values: np.ndarray, block: slice) -> np.ndarray:
        by_row = np.empty(values.shape)
        np.put_along_axis(by_row, self._order[block], values, axis=1)
        return by_row


def _typical_size(centred: np.ndarray) -> float:
    sizes = np.abs(centred)
    sizes = sizes[sizes > 0]
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 1.0
