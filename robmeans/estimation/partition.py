"""Sums over strata or clusters, without indicator columns."""

import numpy as np


class Partition:
    """Rows in groups. Rows run along the last axis of whatever is summed."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels, self.codes = np.unique(labels, return_inverse=True)
        self._order = np.argsort(self.codes, kind="stable")
        self._starts = np.searchsorted(self.codes[self._order], np.arange(len(self.labels)))

    def sum(self, values: np.ndarray) -> np.ndarray:
        if len(self.labels) == 1:
            return values.sum(axis=-1, keepdims=True)
        return np.add.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1)

    def spread(self, by_group: np.ndarray) -> np.ndarray:
        """Each row's group's value, or an array that broadcasts to that."""
        return by_group if len(self.labels) == 1 else by_group.take(self.codes, axis=-1)
