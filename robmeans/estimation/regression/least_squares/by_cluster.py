"""Matrix products within each cluster, for all the clusters in a few calls."""

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, stable_order
from robmeans.estimation.factored import Factored

_SIZES_PER_DOUBLING = 2  # More classes of cluster size would need less padding, and more calls.
SINGULAR = 1e-10  # Smaller eigenvalues count as zero and are left out, as in a pseudo-inverse.
# A power of I − H is a polynomial in H, to within the tolerance. Beyond the given size of H, that
# would need too many terms, and the power is taken from the eigenvalues.
_TOLERANCE, _LARGEST_NORM = 1e-10, 0.25


class PaddedRows:
    """The rows sorted by cluster and stratum, with clusters of like size padded to one size.

    One call can then multiply a matrix for each of those clusters. `order` lists the rows, where
    padding repeats a cluster's last row and `is_real` is false. `places` undoes that order, and
    `ranked` lists the clusters in it.
    """

    def __init__(self, clusters: Partition, stratum: np.ndarray) -> None:
        sizes = np.bincount(clusters.codes)
        kinds = Partition(np.ceil(_SIZES_PER_DOUBLING * np.log2(sizes)).astype(np.intp))
        ranked, starts = np.argsort(kinds.codes, kind="stable"), np.cumsum(sizes) - sizes
        counts, widths = np.bincount(kinds.codes), np.zeros(len(kinds.labels), np.intp)
        np.maximum.at(widths, kinds.codes, sizes)
        self._ends, self._widths = np.cumsum(counts * widths)[:-1], widths
        padded = widths.repeat(counts)
        self.clusters = Partition(np.arange(len(sizes)).repeat(padded))
        within = np.arange(padded.sum()) - (np.cumsum(padded) - padded).repeat(padded)
        last = (sizes[ranked] - 1).repeat(padded)
        rows = stable_order(clusters.codes * (stratum.max() + 1) + stratum)
        self.order = rows[starts[ranked].repeat(padded) + np.minimum(within, last)]
        self.is_real, self.places = within <= last, np.empty_like(rows)
        self.places[self.order[self.is_real]] = np.flatnonzero(self.is_real)
        self.ranked, self.cluster_ends = ranked, np.cumsum(counts)[:-1]

    def take(self, values: np.ndarray) -> np.ndarray:
        """Put anything × rows in this order, with zeros as padding."""
        ordered = values.take(self.order, axis=-1)
        ordered[..., np.flatnonzero(~self.is_real)] = 0.0
        return ordered

    def matrices(self, values: np.ndarray) -> list[np.ndarray]:
        """View batch × vectors × rows, for each size, as batch × clusters × vectors × its rows."""
        parts = zip(np.split(values, self._ends, axis=2), self._widths, strict=True)
        return [x.reshape(*x.shape[:2], x.shape[2] // m, m).swapaxes(1, 2) for x, m in parts]


class ByCluster:
    """Each cluster's products with its own `rows` of the `columns` X, batch × columns × rows.

    If the batch has one entry, it serves any number of vectors.
    """

    def __init__(self, columns: Factored, rows: PaddedRows) -> None:
        if columns.tables:
            order = np.broadcast_to(rows.order, (columns.size, len(rows.order)))
            padded = np.empty((*order.shape, columns.n_columns))
            for block in blocks_of(len(rows.order), padded[:, 0].size):
                padded[:, block] = columns.at(order[:, block])
            padded[:, ~rows.is_real] = 0.0
            self.columns = padded.swapaxes(1, 2)
        else:
            self.columns = rows.take(columns.written_out())
        self._rows, self._blocks, self._shape = (
            rows,
            rows.matrices(self.columns),
            self.columns.shape,
        )
        self._powers: dict[float, list[np.ndarray]] = {}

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
        """Compute XX'v for vectors × rows."""
        return self.combined(self.sums(vectors))

    def affords_matrices(self, n_vectors: int) -> bool:
        """Tell whether it pays to form each cluster's XX' for `power`, and so many vectors."""
        # XX' pays if it is smaller than two copies of X, and if there is a vector for every
        # eight of its rows to share the cost of forming it.
        size, n_columns, _ = self._shape
        most_rows = min(2 * n_columns, 8 * n_vectors // size)
        return bool(self._powers) or self._blocks[-1].shape[3] <= most_rows

    def power(self, power: float, vectors: np.ndarray) -> np.ndarray:
        """Multiply vectors × rows by that power of each cluster's I − XX', which it keeps."""
        if power not in self._powers:
            self._powers[power] = [_powers_of(block, power) for block in self._blocks]
        found = np.empty(vectors.shape)
        parts = self._powers[power], self._by_row(vectors), self._by_row(found)
        for matrices, own, out in zip(*parts, strict=True):
            np.matmul(own, matrices, out=out)
        return found

    def _by_row(self, vectors: np.ndarray) -> list[np.ndarray]:
        """View vectors × rows as `PaddedRows.matrices` does."""
        return self._rows.matrices(vectors.reshape(self._shape[0], -1, vectors.shape[1]))

    def _by_cluster(self, sums: np.ndarray) -> list[np.ndarray]:
        """View vectors × clusters × columns, by size, as batch × clusters × vectors × columns."""
        batches = sums.reshape(self._shape[0], len(sums) // self._shape[0], *sums.shape[1:])
        return np.split(batches.swapaxes(1, 2), self._rows.cluster_ends, axis=1)


def _powers_of(columns: np.ndarray, power: float) -> np.ndarray:
    """Compute (I − H)^`power` for H = XX', where X is batch × clusters × columns × rows."""
    size, count, _, width = columns.shape
    found = np.empty((size, count, width, width))
    for block in blocks_of(count, 4 * size * width * width):
        hats = columns[:, block].swapaxes(2, 3) @ columns[:, block]
        norms = (np.abs(hats) @ np.ones(width)).max(axis=2)  # No eigenvalue is larger.
        is_large = ~(norms <= _LARGEST_NORM)
        *lower, highest = _polynomial(power, norms.max(where=~is_large, initial=_TOLERANCE))
        total = hats * highest
        for at, coefficient in enumerate(reversed(lower)):  # This is Horner's scheme.
            total = total @ hats if at else total
            np.einsum("bgii->bgi", total)[:] += coefficient
        if is_large.any():
            values, axes = np.linalg.eigh(np.eye(width) - np.nan_to_num(hats[is_large]))
            roots = ratio(1.0 * (values > SINGULAR), np.abs(values) ** -power)
            total[is_large] = axes * roots[:, None] @ axes.swapaxes(1, 2)
        found[:, block] = total
    return found


def _polynomial(power: float, largest: float) -> np.ndarray:
    """Approximate (1 − x)^`power` from 0 to `largest`, and give the coefficients of 1, x, x², …

    It interpolates at Chebyshev's nodes, each of which shrinks the error by x/(4 − 4x) at least.
    """
    count = max(2, int(np.ceil(np.log(_TOLERANCE) / np.log(largest / (4 - 4 * largest)))))
    nodes = (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    scaled = np.linalg.solve(np.vander(nodes, increasing=True), (1 - largest * nodes) ** power)
    return scaled / largest ** np.arange(count)
