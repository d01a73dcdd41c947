"""Matrix products within each cluster, for all the clusters in a few calls."""

from functools import cached_property

import numpy as np

from robmeans.core import Partition, stable_order

_SIZES_PER_DOUBLING = 2  # More classes of cluster size would need less padding, and more calls.


class PaddedRows:
    """The rows sorted by cluster and stratum, with clusters of like size padded to one size.

    One call can then multiply a matrix for each of those clusters. `order` lists the rows, where
    padding repeats a cluster's last row and `is_real` is false. `ranked` lists the clusters in
    that order, and `widths` are their sizes after padding.
    """

    def __init__(self, clusters: Partition, stratum: np.ndarray) -> None:
        sizes = np.bincount(clusters.codes)
        kinds = Partition(np.ceil(_SIZES_PER_DOUBLING * np.log2(sizes)).astype(np.intp))
        ranked, starts = np.argsort(kinds.codes, kind="stable"), np.cumsum(sizes) - sizes
        counts, widths = np.bincount(kinds.codes), np.zeros(len(kinds.labels), np.intp)
        np.maximum.at(widths, kinds.codes, sizes)
        self._ends, self.widths = np.cumsum(counts * widths)[:-1], widths
        self._sizes = padded = widths.repeat(counts)
        within = np.arange(padded.sum()) - (np.cumsum(padded) - padded).repeat(padded)
        last = (sizes[ranked] - 1).repeat(padded)
        rows = stable_order(clusters.codes * (stratum.max() + 1) + stratum)
        self.order = rows[starts[ranked].repeat(padded) + np.minimum(within, last)]
        self.is_real = within <= last
        self.ranked, self.cluster_ends = ranked, np.cumsum(counts)[:-1]

    @cached_property
    def clusters(self) -> Partition:
        """Group the padded rows by cluster."""
        return Partition(np.arange(len(self._sizes)).repeat(self._sizes))

    @cached_property
    def places(self) -> np.ndarray:
        """Give each row's place in `order`."""
        places = np.empty(np.count_nonzero(self.is_real), dtype=np.intp)
        places[self.order[self.is_real]] = np.flatnonzero(self.is_real)
        return places

    def take(self, values: np.ndarray) -> np.ndarray:
        """Put anything × rows in this order, with zeros as padding."""
        ordered = values.take(self.order, axis=-1)
        ordered[..., np.flatnonzero(~self.is_real)] = 0.0
        return ordered

    def matrices(self, values: np.ndarray) -> list[np.ndarray]:
        """View batch × vectors × rows, for each size, as batch × clusters × vectors × its rows."""
        parts = zip(np.split(values, self._ends, axis=2), self.widths, strict=True)
        return [x.reshape(*x.shape[:2], x.shape[2] // m, m).swapaxes(1, 2) for x, m in parts]


class ByCluster:
    """Each cluster's products with its own `rows` of the `columns` X, batch × columns × rows.

    If the batch has one entry, it serves any number of vectors.
    """

    def __init__(self, columns: np.ndarray, rows: PaddedRows) -> None:
        self._rows, self._blocks, self._shape = rows, rows.matrices(columns), columns.shape
        self._products: dict[int, np.ndarray] = {}

    def sums(self, vectors: np.ndarray) -> np.ndarray:
        """Compute X'v for vectors × rows, as vectors × columns × clusters."""
        found = np.empty((len(vectors), len(self._rows.clusters.labels), self._shape[1]))
        parts = self._blocks, self._by_row(vectors), self._by_cluster(found)
        for block, own, out in zip(*parts, strict=True):
            np.matmul(own, block.swapaxes(2, 3), out=out)
        return found.swapaxes(1, 2)

    def combined(self, sums: np.ndarray) -> np.ndarray:
        """Compute Xβ for each cluster's own β, vectors × columns × clusters, as vectors × rows."""
        found = np.empty((len(sums), self._shape[2]))
        parts = self._blocks, self._by_cluster(sums.swapaxes(1, 2)), self._by_row(found)
        for block, own, out in zip(*parts, strict=True):
            np.matmul(own, block, out=out)
        return found

    def projected(self, vectors: np.ndarray) -> np.ndarray:
        """Compute XX'v for vectors × rows. It keeps XX' for clusters in which that is quicker."""
        found, (size, n_columns, _) = np.empty(vectors.shape), self._shape
        # XX' pays if it is smaller than two copies of X, and if there is a vector for every
        # eight of its rows to share the cost of forming it.
        most_rows = min(2 * n_columns, 8 * len(vectors) // size)
        parts = self._blocks, self._by_row(vectors), self._by_row(found)
        for at, (block, own, out) in enumerate(zip(*parts, strict=True)):
            if at not in self._products and block.shape[3] <= most_rows:
                self._products[at] = block.swapaxes(2, 3) @ block
            if at in self._products:
                np.matmul(own, self._products[at], out=out)
            else:
                np.matmul(own @ block.swapaxes(2, 3), block, out=out)
        return found

    def _by_row(self, vectors: np.ndarray) -> list[np.ndarray]:
        """View vectors × rows as `PaddedRows.matrices` does."""
        return self._rows.matrices(vectors.reshape(self._shape[0], -1, vectors.shape[1]))

    def _by_cluster(self, sums: np.ndarray) -> list[np.ndarray]:
        """View vectors × clusters × columns, by size, as batch × clusters × vectors × columns."""
        batches = sums.reshape(self._shape[0], len(sums) // self._shape[0], *sums.shape[1:])
        return np.split(batches.swapaxes(1, 2), self._rows.cluster_ends, axis=1)
