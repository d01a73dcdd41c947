"""CR2 where no cluster is a large part of the sample, so that its block of the hat matrix is small.

That block is H = XX', for the cluster's rows X of the orthonormal regressors, and (I − H)^(−1/2) is
then a short polynomial in H. The clusters are taken a few at a time, so that their regressors are
never all written out. `cr2.py` has the general case and the notation.
"""

from collections.abc import Iterator

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.by_cluster import PaddedRows
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import gram

_TOLERANCE = 1e-10  # The polynomial's error is below this.
_LARGEST_NORM = 0.25  # A larger H would need too many terms.
# A cluster's matrix is as wide as its rows or the regressors, whichever are fewer.
_SMALL_WIDTH = 40  # Forming it always pays up to this width.
_WIDTH_PER_CONTRAST = 8  # A wider one needs a contrast for every so many of its rows.
_FEW_CONTRASTS = 2  # For so few, it is quicker to multiply by tabulated regressors than to form H.
_MOST_SUMS = 3 * 2**22  # Up to 100 MB of the clusters' X'ã are held at once.

Adjusted = tuple[np.ndarray, np.ndarray]  # These are CR2's loadings and its degrees of freedom.


def cr2_in_small_clusters(fit: Projection, clusters: Partition) -> Adjusted | None:
    """Compute CR2's loadings and degrees of freedom, or give None if this way does not serve.

    The fit must have no sampling weights. Its strata must lie within clusters, or be only one.
    """
    is_few = (
        fit.basis.tables and fit.loadings.shape[1] <= _FEW_CONTRASTS and not _has_intercept(fit)
    )
    if found := (is_few and _by_tables(fit, clusters)) or _by_matrices(fit, clusters):
        if (fit.leverage_weights != 1).any():  # They rescale a row, as inverse variances would.
            found[0][:] *= np.sqrt(fit.leverage_weights)[:, None]
        return found
    return None


def _by_tables(fit: Projection, clusters: Partition) -> Adjusted | None:
    """Apply the polynomial without forming H, by products with the tabulated regressors."""
    basis, (size, n_contrasts, _) = fit.basis, fit.loadings.shape
    # No eigenvalue of H is above its trace, which is the sum of the cluster's leverages.
    if (coefficients := _polynomial(clusters.sum(fit.column_leverage).max())) is None:
        return None
    assert basis.mix is not None
    # The strata's table adds nothing to X'v, since √w·v sums to zero in every stratum. In Xβ, all
    # that it does is to take off the strata's means.
    (patterns, table), (strata, _) = basis.tables.items()
    parts, root = np.dstack([table, basis.mix]), fit.root_weight[:, 0]
    pair = patterns.codes * len(clusters.labels) + clusters.codes
    adjusted, df = np.empty(fit.loadings.shape), np.empty((size, n_contrasts))

    def sums_of(vector: np.ndarray) -> np.ndarray:
        """Compute X'v for each cluster apart, as batch × regressors × clusters."""
        weighted, count = vector * root, table.shape[2] * len(clusters.labels)
        by_pair = np.array([np.bincount(pair, each, count) for each in weighted])
        of_dense = clusters.sum(basis.dense * weighted[:, None])
        return parts @ np.hstack([by_pair.reshape(size, table.shape[2], -1), of_dense])

    for at in range(n_contrasts):
        plain = fit.loadings[:, at] / np.sqrt(fit.leverage_weights)
        found = coefficients[0] * plain
        for coefficient in coefficients[1:]:  # This is Horner's scheme.
            by_pair, on_dense = np.split(parts.swapaxes(1, 2) @ sums_of(found), [table.shape[2]], 1)
            found = by_pair.reshape(size, -1).take(pair, axis=1)
            found += (clusters.spread(on_dense) * basis.dense).sum(axis=1)
            found -= strata.spread(ratio(strata.sum(found * fit.weights), fit.stratum_weight[:, 0]))
            found = found * root + coefficient * plain
        sums = sums_of(found).swapaxes(1, 2)[:, :, None]
        adjusted[:, at], df[:, [at]] = found, _df(clusters.sum(plain * plain)[..., None], sums)
    return adjusted, df


def _by_matrices(fit: Projection, clusters: Partition) -> Adjusted | None:
    """Apply the polynomial to each cluster's own XX' or X'X, whichever is smaller."""
    rows = PaddedRows(clusters, np.zeros_like(clusters.codes))
    (size, n_contrasts, _), n_clusters = fit.loadings.shape, len(clusters.labels)
    n_columns = fit.basis.n_columns + _has_intercept(fit)
    if min(n_columns, rows.widths.max()) > max(_WIDTH_PER_CONTRAST * n_contrasts, _SMALL_WIDTH):
        return None
    adjusted, df = np.empty(fit.loadings.shape), np.empty((size, n_contrasts))
    # The loadings are a = Xc, for contrasts c of batch × 1 × contrasts × regressors.
    contrasts = np.pad(fit.on_basis, ((0, 0), (0, 0), (0, _has_intercept(fit))))[:, None]
    for block in blocks_of(n_contrasts, size * n_clusters * n_columns, _MOST_SUMS):
        count = block.stop - block.start
        sums = np.empty((size, n_clusters, count, n_columns))  # This is T, the clusters' X'ã.
        variances = np.empty((size, n_clusters, count))
        for some, places, is_real in _parts(rows, size * max(n_columns, count)):
            columns = _regressors(fit, places, is_real)
            if columns.shape[2] > n_columns:
                # The smaller matrix X'X serves, since f(XX')Xc is X·f(X'X)c for any polynomial f.
                products, own = gram(columns.swapaxes(2, 3)), contrasts[:, :, block]
                if (solved := _inverse_root_times(products, own)) is None:
                    return None
                variances[:, some] = (own @ products * own).sum(axis=3)
                found, sums[:, some] = solved @ columns.swapaxes(2, 3), solved @ products
            else:
                plain = fit.loadings[:, block].take(places, axis=2)
                plain *= is_real / np.sqrt(fit.leverage_weights[:, None, places])
                if (solved := _inverse_root_times(gram(columns), plain.swapaxes(1, 2))) is None:
                    return None
                variances[:, some], found = sum_of_squares(plain).swapaxes(1, 2), solved
                np.matmul(found, columns, out=sums[:, some])
            by_row = found.swapaxes(1, 2).reshape(size, count, places.size)
            adjusted[:, block, places[is_real]] = by_row.compress(is_real.ravel(), axis=2)
        df[:, block] = _df(variances, sums)
    return adjusted, df


def _df(variances: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Compute Satterthwaite's degrees of freedom tr(Ω)²/tr(Ω²), as batch × contrasts.

    Ω has the clusters' `variances` Σa² on its diagonal, and elsewhere the entries of −TT', where T
    is their `sums` X'ã. Both are batch × clusters × contrasts, and T has a last axis of regressors.
    """
    shared = [np.square(gram(x)).sum(axis=(1, 2)) for x in sums.transpose(2, 0, 3, 1)]
    off_diagonal = np.transpose(shared) - np.square(sum_of_squares(sums)).sum(axis=1)
    return ratio(variances.sum(axis=1) ** 2, np.square(variances).sum(axis=1) + off_diagonal)


def _has_intercept(fit: Projection) -> bool:
    """Tell whether the fit absorbs a single stratum, which needs a column here."""
    return fit.strata is not None and len(fit.strata.labels) == 1


def _regressors(fit: Projection, places: np.ndarray, is_real: np.ndarray) -> np.ndarray:
    """Look up X in the rows of clusters × size, as batch × clusters × size × regressors."""
    size, rows = len(fit.weights), places.ravel()
    if fit.basis.tables:  # Tables are quickest to read by row, and dense columns one at a time.
        columns = fit.basis.at(np.broadcast_to(rows, (size, len(rows))))
    else:
        columns = fit.basis.on_rows(rows).swapaxes(1, 2)
    if _has_intercept(fit):
        level = ratio(fit.root_weight.take(rows, axis=2), np.sqrt(fit.stratum_weight))
        columns = np.concatenate([columns, level.swapaxes(1, 2)], axis=2)
    columns[:, ~is_real.ravel()] = 0.0
    return columns.reshape(size, *places.shape, columns.shape[2])


def _parts(rows: PaddedRows, values_each: int) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield a few clusters of one padded size at a time, for so many values in each row.

    A part has their slice of `ranked`, their rows as clusters × size, and marks of the real ones.
    """
    start = 0
    orders, marks = (rows.matrices(each[None, None]) for each in (rows.order, rows.is_real))
    for order, is_real in zip(orders, marks, strict=True):
        _, count, _, width = order.shape
        for block in blocks_of(count, values_each * width):
            clusters = slice(start + block.start, start + block.stop)
            yield clusters, order[0, block, 0], is_real[0, block, 0]
        start += count


def _inverse_root_times(hats: np.ndarray, vectors: np.ndarray) -> np.ndarray | None:
    """Multiply … × vectors × rows by (I − H)^(−1/2), or give None if some H of `hats` is large."""
    # No eigenvalue is above the largest sum of a row's absolute entries.
    if (coefficients := _polynomial(np.einsum("...i->...", np.abs(hats)).max())) is None:
        return None
    vectors = np.ascontiguousarray(vectors)
    found = np.broadcast_to(coefficients[0] * vectors, (*hats.shape[:2], *vectors.shape[2:]))
    for coefficient in coefficients[1:]:  # This is Horner's scheme.
        found = found @ hats
        found += coefficient * vectors
    return found


def _polynomial(largest: float) -> np.ndarray | None:
    """Approximate (1 − x)^(−1/2) from 0 to `largest`, or give None if that is too large.

    The coefficients begin with the highest power's. The polynomial interpolates at Chebyshev's
    nodes, each of which shrinks the error by a factor of x/(4 − 4x) at least.
    """
    if not (largest := max(largest, _TOLERANCE)) <= _LARGEST_NORM:
        return None
    count = int(np.ceil(np.log(_TOLERANCE) / np.log(largest / (4 - 4 * largest))))
    nodes = (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    scaled = np.linalg.solve(np.vander(nodes), (1 - largest * nodes) ** -0.5)
    return scaled / largest ** np.arange(count)[::-1]
