"""CR2 among many small clusters, where each one's block H of the hat matrix is near zero.

(I − H)^(−1/2) is then a short polynomial in H. The clusters are taken a few at a time, so that
their regressors are never all written out. `cr2.py` has the general case and the notation.
"""

from collections.abc import Iterator

import numpy as np

from robmeans.core import blocks_of, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.by_cluster import PaddedRows
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import gram

_TOLERANCE = 1e-10  # The polynomial's error is below this.
_LARGEST_NORM = 0.25  # A larger H would need too many terms.
# Forming H pays if a cluster has at most the first number of rows for each regressor. They must
# also be at most the second number for each contrast, or the third in all.
_ROWS_PER_COLUMN, _ROWS_PER_CONTRAST, _FEW_ROWS = 2, 8, 40
_MOST_SUMS = 3 * 2**22  # Up to 100 MB of the clusters' X'ã are held at once.


def cr2_in_small_clusters(
    fit: Projection, rows: PaddedRows
) -> tuple[np.ndarray, np.ndarray] | None:
    """Compute CR2's loadings and degrees of freedom, or give None if this way does not serve.

    The fit must have no sampling weights, and any strata must lie within clusters.
    """
    (size, n_contrasts, _), n_columns = fit.loadings.shape, fit.basis.n_columns
    most_rows = min(_ROWS_PER_COLUMN * n_columns, max(_ROWS_PER_CONTRAST * n_contrasts, _FEW_ROWS))
    if rows.widths.max() > most_rows:
        return None
    adjusted, df = np.empty(fit.loadings.shape), np.empty((size, n_contrasts))
    n_clusters, rescale = len(rows.ranked), np.sqrt(fit.leverage_weights)
    for block in blocks_of(n_contrasts, size * n_clusters * n_columns, _MOST_SUMS):
        count = block.stop - block.start
        sums = np.empty((size, n_clusters, count, n_columns))  # This is T, the clusters' X'ã.
        variances = np.empty((size, count, n_clusters))
        for clusters, places, is_real in _parts(rows, size * max(n_columns, count)):
            listed, shape = np.broadcast_to(places, (size, len(places))), (size, *is_real.shape, -1)
            columns, root = fit.basis.at(listed).reshape(shape), rescale[:, None, places]
            columns[:, ~is_real] = 0.0
            plain = fit.loadings[:, block].take(places, axis=2) * (is_real.ravel() / root)
            plain = plain.reshape(size, count, *is_real.shape)
            variances[..., clusters] = sum_of_squares(plain)
            found = _inverse_root_times(columns @ columns.swapaxes(2, 3), plain.swapaxes(1, 2))
            if found is None:
                return None
            np.matmul(found, columns, out=sums[:, clusters])
            by_row = found.swapaxes(1, 2).reshape(size, count, -1) * root
            adjusted[:, block, places[is_real.ravel()]] = by_row[..., is_real.ravel()]
        # The degrees of freedom are tr(Ω)²/tr(Ω²). Ω has the clusters' Σa² on its diagonal, and the
        # entries of −TT' elsewhere.
        shared = [np.square(gram(x)).sum(axis=(1, 2)) for x in sums.transpose(2, 0, 3, 1)]
        diagonal = np.square(sum_of_squares(sums)).sum(axis=1)
        noise = sum_of_squares(variances) + np.transpose(shared) - diagonal
        df[:, block] = ratio(variances.sum(axis=2) ** 2, noise)
    return adjusted, df


def _parts(rows: PaddedRows, values_each: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield a few clusters of one padded size at a time, for so many values in each row.

    Each part has their slice of `ranked`, their rows, and clusters × size marks of the real ones.
    """
    start = 0
    orders, marks = (rows.matrices(each[None, None]) for each in (rows.order, rows.is_real))
    for order, is_real in zip(orders, marks, strict=True):
        _, count, _, width = order.shape
        for block in blocks_of(count, values_each * width):
            clusters = slice(start + block.start, start + block.stop)
            yield clusters, order[0, block].ravel(), is_real[0, block, 0]
        start += count


def _inverse_root_times(hats: np.ndarray, vectors: np.ndarray) -> np.ndarray | None:
    """Multiply … × vectors × rows by (I − H)^(−1/2), or give None if some H of `hats` is large.

    The polynomial interpolates at Chebyshev's nodes between 0 and x, a bound on the eigenvalues.
    Each node shrinks the error by a factor of x/(4 − 4x) at least.
    """
    row_sums = np.abs(hats).reshape(-1, hats.shape[-1]) @ np.ones(hats.shape[-1])
    largest = row_sums.max(initial=_TOLERANCE)
    if not largest <= _LARGEST_NORM:
        return None
    count = int(np.ceil(np.log(_TOLERANCE) / np.log(largest / (4 - 4 * largest))))
    nodes = (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    coefficients = np.linalg.solve(np.vander(nodes), (1 - largest * nodes) ** -0.5)
    highest, *lower = coefficients / largest ** np.arange(count)[::-1]
    vectors = np.ascontiguousarray(vectors)
    found = highest * vectors
    for coefficient in lower:  # This is Horner's scheme.
        found = found @ hats
        found += coefficient * vectors
    return found
