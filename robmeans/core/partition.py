"""Sums over strata or clusters, without indicator columns."""

import numpy as np


class Partition:
    """Rows in groups. Rows run along the last axis of whatever is summed."""

    def __init__(self, labels: np.ndarray) -> None:
        in_order = bool((labels[1:] >= labels[:-1]).all())
        self._order = None if in_order else np.argsort(labels, kind="stable")
        ordered = labels if in_order else labels[self._order]
        is_first = np.concatenate([[True], ordered[1:] != ordered[:-1]])
        self._starts = np.flatnonzero(is_first)
        self._sizes = np.diff(self._starts, append=len(labels))
        self._common_size = int(self._sizes[0]) * (self._sizes.min() == self._sizes.max())
        self.labels = ordered[self._starts]
        self.codes = np.empty(len(labels), dtype=np.intp)
        self.codes[slice(None) if in_order else self._order] = np.cumsum(is_first) - 1

    def sum(self, values: np.ndarray) -> np.ndarray:
        if len(self.labels) == 1:
            return values.sum(axis=-1, keepdims=True)
        ordered = values if self._order is None else values.take(self._order, axis=-1)
        if self._common_size and values.dtype == float:  # several times as fast in small groups
            totals = ordered.reshape(-1, self._common_size) @ np.ones(self._common_size)
            return totals.reshape(*values.shape[:-1], len(self.labels))
        return np.add.reduceat(ordered, self._starts, axis=-1)

    def spread(self, by_group: np.ndarray) -> np.ndarray:
        """Each row's group's value, or an array that broadcasts to that."""
        if len(self.labels) == 1:
            return by_group
        if self._order is None:
            return by_group.repeat(self._common_size or self._sizes, axis=-1)
        return by_group.take(self.codes, axis=-1)
