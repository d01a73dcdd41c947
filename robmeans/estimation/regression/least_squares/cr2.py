"""Bell and McCaffrey's CR2 adjustment, and its Satterthwaite degrees of freedom.

The formulas are Pustejovsky and Tipton's (2018), with independent rows of equal variance as the
working model and with weights taken as sampling weights: clubSandwich's defaults for `lm`.
`cr2_loadings` departs from them where weights would leave the variance biased.

With X orthonormal under the weights W, the hat matrix is H = XX'W. X has dense columns, and one
column for each absorbed stratum, which is only ever summed over the cells of cluster × stratum.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, sum_of_squares
from robmeans.design import varies_within
from robmeans.estimation.regression.least_squares.by_cluster import ByCluster, PaddedRows
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import MOST_UNSEEN, gram
from robmeans.estimation.regression.least_squares.small_clusters import cr2_in_small_clusters

# Each step of Lanczos' method adds accuracy, and costs one product and one stored vector.
_MOST_STEPS = 150
# Estimating a block's error is costly, so it waits until the lengths of the block's new directions
# multiply to less than this.
_DUE = 1e-11
_TOLERANCE = 1e-9  # A block is finished when its error is below this share of its vector's length.
_ACCEPTED = 1e-6  # After the last step, a larger error makes the result unusable.
_BREAKDOWN = 1e-8  # A new direction that is shorter than this is rounding error.
# Smaller eigenvalues count as zero and are left out, as in a pseudo-inverse.
_SINGULAR = 1e-10
_MOST_BIAS = 0.02  # A bias of this share of the variance raises an error rate of 5% to 5.2%.
_ALL_SEEN = 1 - 1e-8  # Less than this is missing from the expected variance by rounding error.
# A variance that is borrowed for one cluster counts as having so many degrees of freedom. That
# allows for its errors being of another size than the others', and for heavy tails.
BORROWED_DF = 3
_VALUES_AT_ONCE = 2**21  # Contrasts are worked through in parts of about so many values.


class CR2(NamedTuple):
    """The adjusted loadings of the CR2 variance, and its Satterthwaite degrees of freedom."""

    loadings: np.ndarray  # batch × contrasts × rows
    df: np.ndarray  # batch × contrasts; zero if the variance cannot be estimated
    # If it was asked for and is not zero, this is the part of the fit's loadings that is fitted
    # exactly within its cluster.
    unseen: np.ndarray | None = None


class _Sums(NamedTuple):
    """A vector with an entry for each column of X, such as X'v, for each cluster apart."""

    dense: np.ndarray  # batch × dense columns × clusters
    cells: np.ndarray  # batch × cells, for the strata's columns


def cr2_loadings(fit: Projection, clusters: Partition, borrows: bool = False) -> CR2:
    """Compute the loadings ã for which Σ over clusters of (Σ ã·residual)² is the CR2 variance.

    In each cluster ã = B^(−1/2) a, where a is the fit's loadings and B is the cluster's block of (I
    − H)(I − H)' (Pustejovsky and Tipton 2018). The degrees of freedom come with them. If
    the caller `borrows` the variance that no residual shows, they allow for that part too.

    If weights vary within a fixed effect that lies in one cluster, that variance is too small,
    however many the clusters are. So wherever it is too small and weights vary within clusters,
    they are taken as inverse variances in finding ã, which is then scaled to be unbiased for the
    part of the variance that residuals can show (docs/regression.md, "Clusters").
    """
    strata = fit.strata if fit.strata and len(fit.strata.labels) > 1 else None
    crosses = strata and varies_within(clusters.codes, strata.codes).any()
    is_simple = not (crosses or _are_uneven(fit.sampling_weights))
    if is_simple and (small := cr2_in_small_clusters(fit, clusters)):
        return CR2(*small)
    adjusted, df = np.empty_like(fit.loadings), np.empty(fit.loadings.shape[:2])
    unseen = np.zeros(adjusted.shape) if borrows else None
    for hat, where in _hats(fit, clusters, fit.sampling_weights):
        # Leverage weights rescale a row, as inverse variances would.
        rescale, back = np.sqrt(fit.leverage_weights[where[0]]), hat.rows.places
        plain = hat.rows.take(fit.loadings[where] / rescale)
        loadings, whole = hat.power(-0.5, plain), sum_of_squares(plain)
        expected, own_df = hat.satterthwaite(loadings)
        is_biased = (expected < (1 - _MOST_BIAS) * whole) & hat.varies_within_clusters
        needs_seen = is_biased.any() or (borrows and (expected < _ALL_SEEN * whole).any())
        seen = hat.power_by_precision(0.0, plain) if needs_seen else plain
        if is_biased.any():
            loadings[is_biased] = hat.power_by_precision(-0.5, plain)[is_biased]
            found, own_df = hat.satterthwaite(loadings)
            expected[is_biased] = sum_of_squares(seen)[is_biased]
            loadings[is_biased] *= np.sqrt(ratio(expected, found))[is_biased, None]
        np.multiply(loadings.take(back, axis=1), rescale, out=adjusted[where])
        # A lone treated cluster, for one, is fitted exactly, and its variance never shows.
        df[where] = own_df * (expected >= (1 - MOST_UNSEEN) * whole)
        if unseen is not None and (expected < _ALL_SEEN * whole).any():
            rest = plain - seen
            parts = hat.clusters.sum(rest * rest)
            rest *= hat.clusters.spread(parts > (1 - _ALL_SEEN) * whole[:, None])
            unseen[where] = rest.take(back, axis=1) * rescale
            noise = ratio(expected**2, own_df) + sum_of_squares(parts) / BORROWED_DF
            df[where] = ratio((expected + parts.sum(axis=1)) ** 2, noise)
    return CR2(adjusted, df, unseen if unseen is not None and unseen.any() else None)


def cr2_noise(fit: Projection, clusters: Partition, loadings: np.ndarray) -> np.ndarray:
    """Compute the covariances of the clusters' Σ ã·residual, for `loadings` ã like the fit's.

    They are batch × clusters × clusters × contrasts × contrasts, for independent rows of one
    variance: D + TV' + VT', as in `_Hat.satterthwaite`.
    """
    hat = _Hat(fit, _padded(fit, clusters), fit.sampling_weights)
    loadings = hat.rows.take(loadings).swapaxes(0, 1)
    shared = hat.scale_of_v * hat.products(*zip(*map(hat.factors, loadings), strict=True))
    pairs, own = shared + shared.transpose(0, 2, 1, 4, 3), np.arange(len(clusters.labels))
    squares = np.array([hat.clusters.sum(loadings * each) for each in loadings])
    pairs[:, own, own] += squares.transpose(2, 3, 0, 1)
    back = np.argsort(hat.rows.ranked)
    return pairs[:, back[:, None], back]


def cr3_loadings(fit: Projection, clusters: Partition) -> np.ndarray:
    """Compute the loadings of CR3, which leaves out each cluster in turn.

    They are batch × contrasts × rows. In each cluster they are √w (I − H)⁻¹ (a/√w), where a is the
    fit's loadings and H is the cluster's block of the hat matrix of √w X.
    """
    adjusted = np.empty_like(fit.loadings)
    for hat, where in _hats(fit, clusters, 1.0 * (fit.weights > 0)):
        root = fit.root_weight[where[0], 0]
        whitened = hat.rows.take(ratio(fit.loadings[where], root))
        solved = hat.power(-1.0, whitened)
        adjusted[where] = solved.take(hat.rows.places, axis=1) * root
    return adjusted


def _hats(
    fit: Projection, clusters: Partition, weights: np.ndarray
) -> Iterator[tuple["_Hat", tuple[slice, int] | tuple[int, slice]]]:
    """Yield a hat matrix with each part of the loadings that it is to serve at once.

    A part is one contrast in the whole batch or, if they are more, some contrasts of one entry.
    """
    (size, n_contrasts, n_rows), rows = fit.loadings.shape, _padded(fit, clusters)
    if n_contrasts <= size:
        hat = _Hat(fit, rows, weights)
        yield from ((hat, (slice(None), at)) for at in range(n_contrasts))
        return
    values = max(n_rows, fit.basis.n_columns * len(rows.ranked))
    for at in range(size):
        hat = _Hat(fit, rows, weights, slice(at, at + 1))
        yield from ((hat, (at, block)) for block in blocks_of(n_contrasts, values, _VALUES_AT_ONCE))


def _padded(fit: Projection, clusters: Partition) -> PaddedRows:
    """Sort the rows by cluster, and by the fit's strata within those."""
    return PaddedRows(clusters, fit.strata.codes if fit.strata else np.zeros_like(clusters.codes))


def _are_uneven(weights: np.ndarray) -> bool:
    """Tell whether some row that is used has a weight other than 1."""
    return bool(((weights > 0) & (weights != 1)).any())


class _Hat:
    """Products with each cluster's block of the hat matrix H = XX'W, which is never formed.

    A *cell* is the rows of one cluster in one stratum. The methods take vectors of batch × rows,
    in the order of `rows`. `weights` (batch × rows) is W, the sampling
    weights. Any other part of the fit's weights only rescales its row, as an inverse variance
    would. `batch` selects some of the fit's entries, and one alone serves any number of vectors.
    """

    def __init__(
        self, fit: Projection, rows: PaddedRows, weights: np.ndarray, batch: slice = slice(None)
    ) -> None:
        self._fit, self.rows, self.clusters, self._batch = fit, rows, rows.clusters, batch
        stratum = fit.strata.codes[rows.order] if fit.strata else np.zeros_like(rows.order)
        n_strata = stratum.max() + 1
        self._cells = Partition(self.clusters.codes * n_strata + stratum)
        self._cell_cluster, self._cell_stratum = map(
            Partition, np.divmod(self._cells.labels, n_strata)
        )
        self._weights = weights = rows.take(weights[batch])
        columns = rows.take(fit.basis.of_batch(batch).written_out())
        if is_weighted := _are_uneven(weights):
            columns *= ratio(1.0, np.sqrt(weights))[:, None]
        self._dense = ByCluster(columns, rows)
        # A row has one entry among the strata's columns of X, in that of its own stratum.
        totals = fit.stratum_weight[batch if fit.strata else slice(None), 0].take(stratum, axis=1)
        share = ratio(rows.take(fit.weights[batch]), weights * totals)
        self._stratum_entry = np.sqrt(share) * (weights > 0)
        # K = X'W²X has three blocks: dense × dense, dense × strata, and the strata's diagonal. The
        # last two are stored by cell. Without weights K is the identity, and None stands for it.
        self._gram: tuple[np.ndarray, ...] | None = None
        if is_weighted:
            own, level = columns * weights[:, None], self._stratum_entry * weights
            self._gram = (
                gram(own),
                self._over_stratum(self._cells.sum(own * level[:, None])),
                self._over_stratum(self._cells.sum(level * level)),
            )
        # Without weights, strata that lie within clusters change nothing, as the loadings are
        # orthogonal to them (Pustejovsky and Tipton 2018).
        is_nested = self._gram is None and len(self._cells.labels) == n_strata
        self._has_strata = bool(fit.strata) and not is_nested

    def power(self, power: float, vector: np.ndarray) -> np.ndarray:
        """Multiply `vector` by that power of each cluster's block of (I − H)(I − H)'."""
        return power_times(self.residual_covariance_times, power, vector, self.clusters)

    def power_by_precision(self, power: float, vector: np.ndarray) -> np.ndarray:
        """Compute √w (I − H)^`power` (`vector`/√w), with each cluster's block of √w X's hat matrix.

        Without weights, the result equals that of `_Hat.power`.
        """
        if self._gram is None:
            return self.power(power, vector)
        root = np.sqrt(self._weights)
        return root * self._symmetric.power(power, ratio(vector, root))

    @cached_property
    def _symmetric(self) -> "_Hat":
        """Give the hat matrix in which all weights only rescale their rows."""
        return _Hat(self._fit, self.rows, 1.0 * (self._fit.weights > 0), self._batch)

    @cached_property
    def varies_within_clusters(self) -> np.ndarray | bool:
        """Mark the batches whose sampling weights differ between some rows of one cluster."""
        if self._gram is None:
            return False
        weights, is_used = self._weights, 1.0 * (self._weights > 0)
        mean = self.clusters.spread(ratio(self.clusters.sum(weights), self.clusters.sum(is_used)))
        return (is_used * np.abs(weights - mean) > 1e-6 * mean).any(axis=1)

    def residual_covariance_times(self, vector: np.ndarray) -> np.ndarray:
        """Multiply `vector` (batch × rows) by each cluster's block of (I − H)(I − H)'.

        That matrix is the residuals' covariance, and equals I − XX'W − WXX' + XKX' with K = X'W²X.
        """
        if self._gram is None:
            fitted = self._dense.projected(vector)
            if self._has_strata:
                fitted += self._stratum_entry * self._cells.spread(self._cell_sums(vector))
            return np.subtract(vector, fitted, out=fitted)
        plain = self._sums(vector)
        weighted, product = self._sums(vector * self._weights), self._gram_times(plain)
        own = self._combined(_Sums(product.dense - weighted.dense, product.cells - weighted.cells))
        return vector + own - self._weights * self._combined(plain)

    def satterthwaite(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute the variance estimator's mean tr(Ω), and its degrees of freedom tr(Ω)²/tr(Ω²).

        Both are by batch. Ω is the covariance of the clusters' Σ ã·residual, for `loadings` ã of
        batch × rows. It equals D + TV' + VT', where D is diagonal with the clusters' Σã², and T and
        V are the `factors`.
        """
        own = self.clusters.sum(loadings * loadings)
        (t, v), factor = self.factors(loadings), self.scale_of_v
        shared = np.einsum("bpg,bpg->bg", t.dense, v.dense)
        shared = 2 * factor * (shared + self._cell_cluster.sum(t.cells * v.cells))
        # tr((TV' + VT')²)/2 = ⟨T'T, V'V⟩ + ⟨T'V, V'T⟩, block by block.
        tt = vv = tv = gram(t.dense)
        if v is not t:
            vv, tv = gram(v.dense), t.dense @ v.dense.swapaxes(1, 2)
        square = np.einsum("bpq,bpq->b", tt, vv) + np.einsum("bpq,bqp->b", tv, tv)
        if self._has_strata:
            square += self._blocks_of_strata(t, v)
        total = (own * (own + 2 * shared)).sum(axis=1) + 2 * factor**2 * square
        trace = (own + shared).sum(axis=1)
        return trace, ratio(trace**2, total)

    def factors(self, loadings: np.ndarray) -> tuple[_Sums, _Sums]:
        """Give T, which has each cluster's X'ã as a row, and V, which has its KX'ã/2 − X'Wã.

        The part of K that joins dense columns to strata is put whole into V's dense columns, which
        leaves TV' + VT' the same. V is divided by `scale_of_v`.
        """
        t, t_cells = sums = self._sums(loadings)
        if self._gram is None:
            return sums, sums
        dense, mixed, diagonal = self._gram
        u, u_cells = self._sums(loadings * self._weights)
        v = dense @ t / 2 + self._cell_cluster.sum(mixed * t_cells[:, None]) - u
        return sums, _Sums(v, diagonal * t_cells / 2 - u_cells)

    @property
    def scale_of_v(self) -> float:
        """Give −1/2 without weights, where V is −T/2 and so T can stand for it, and else 1."""
        return -0.5 if self._gram is None else 1.0

    def products(self, t: Sequence[_Sums], v: Sequence[_Sums]) -> np.ndarray:
        """Compute TV' for each two contrasts: batch × clusters × clusters × contrasts²."""
        from scipy import sparse

        k, count = len(t), len(self.clusters.labels)
        place = (np.arange(k)[:, None] * count + self._cell_cluster.codes).ravel()
        where = place, np.tile(self._cell_stratum.codes, k)
        found = np.dstack([x.dense for x in t]).swapaxes(1, 2) @ np.dstack([x.dense for x in v])
        for own, *cells in zip(
            found, *(np.hstack([x.cells for x in y]) for y in (t, v)), strict=True
        ):
            left, right = (sparse.csr_array((each, where)) for each in cells)
            own += (left @ right.T).toarray()
        return found.reshape(-1, k, count, k, count).transpose(0, 2, 4, 1, 3)

    def _blocks_of_strata(self, t_sums: _Sums, v_sums: _Sums) -> np.ndarray:
        """Compute, for each batch, the part of ⟨T'T, V'V⟩ + ⟨T'V, V'T⟩ that involves the strata.

        ⟨A, B⟩ is the sum of the products of two matrices' entries. The strata's columns of T and V
        are sparse, and are multiplied in whichever order keeps them so.
        """
        from scipy import sparse

        sides, size = (self._cell_cluster, self._cell_stratum), len(t_sums.cells)
        batch = np.arange(size)[:, None]
        where = tuple((batch * len(side.labels) + side.codes).ravel() for side in sides)
        t, v = (sparse.csr_array((each.cells.ravel(), where)) for each in (t_sums, v_sums))
        distinct = [t_sums] if v_sums is t_sums else [t_sums, v_sums]
        dense = [x.dense.swapaxes(1, 2).reshape(t.shape[0], x.dense.shape[1]) for x in distinct]
        on_t, on_v = ([each.T @ x for x in dense] for each in (t, v))
        mixed = on_t[0] * on_v[-1] + on_t[-1] * on_v[0]
        by_cluster, by_stratum = (np.square(np.bincount(side.codes)).sum() for side in sides)
        if by_cluster <= by_stratum:
            tv = t.T @ v
            terms = (t.T @ t) * (v.T @ v) + tv * tv.T
        else:
            tv = t @ v.T
            terms = tv * (tv + tv.T)
        parts = 2 * mixed.sum(axis=1), np.asarray(terms.sum(axis=1))
        return np.sum([each.reshape(size, -1).sum(axis=1) for each in parts], axis=0)

    def _sums(self, vector: np.ndarray) -> _Sums:
        """Compute X'v for each cluster apart, for a `vector` v of batch × rows."""
        return _Sums(self._dense.sums(vector), self._cell_sums(vector))

    def _cell_sums(self, vector: np.ndarray) -> np.ndarray:
        """Compute the part of X'v for the strata's columns, as batch × cells."""
        if not self._has_strata:
            return np.zeros((len(vector), len(self._cells.labels)))
        return self._cells.sum(self._stratum_entry * vector)

    def _combined(self, sums: _Sums) -> np.ndarray:
        """Multiply each cluster's rows of X by its own coefficients `sums`: batch × rows."""
        return self._dense.combined(sums.dense) + self._stratum_entry * self._cells.spread(
            sums.cells
        )

    def _gram_times(self, sums: _Sums) -> _Sums:
        """Multiply each cluster's `sums` by K = X'W²X."""
        assert self._gram is not None
        dense, mixed, diagonal = self._gram
        return _Sums(
            dense @ sums.dense + self._cell_cluster.sum(mixed * sums.cells[:, None]),
            (mixed * self._cell_cluster.spread(sums.dense)).sum(axis=1) + diagonal * sums.cells,
        )

    def _over_stratum(self, by_cell: np.ndarray) -> np.ndarray:
        """Replace each cell's entry, along the last axis, by the sum over its stratum's cells."""
        return self._cell_stratum.spread(self._cell_stratum.sum(by_cell))


def power_times(
    matrix_times: Callable[[np.ndarray], np.ndarray],
    power: float,
    vector: np.ndarray,
    blocks: Partition,
) -> np.ndarray:
    """Compute B^power·vector by Lanczos' method, for a symmetric block-diagonal matrix B.

    `vector` and the result are batch × rows, `blocks` divides the rows, and `matrix_times`
    multiplies by B. `power` must not be positive, and 0 projects on the range of B. Each block of B
    is the identity but for a few directions, so a few products are enough, and no block is formed.

    A vector that does not converge gives zeros, as it can with very unequal weights in very few
    clusters. `cr2_loadings` then finds that variance too small, and corrects it or makes no test.
    """
    length = np.sqrt(blocks.sum(vector * vector))
    basis = [vector * blocks.spread(ratio(1.0, length))]
    diagonal, off_diagonal, remainder = [], list[np.ndarray](), np.ones_like(length)
    mix, is_open = [], length > 0  # The result is the sum over steps of mix × basis.
    while True:
        image = matrix_times(basis[-1])
        diagonal.append(blocks.sum(image * basis[-1]))
        image -= blocks.spread(diagonal[-1]) * basis[-1]
        if off_diagonal:
            image -= blocks.spread(off_diagonal[-1]) * basis[-2]
        size = np.sqrt(blocks.sum(image * image))
        remainder *= size
        mix.append(np.zeros_like(length))
        is_last, has_broken = len(basis) == _MOST_STEPS, ~(size >= _BREAKDOWN)
        if (is_due := is_open & (is_last | has_broken | (remainder < _DUE))).any():
            main, off = ([each[is_due] for each in own] for own in (diagonal, off_diagonal))
            found = _first_column_of_power(main, off, power)
            for total, own in zip(mix, found.T, strict=True):
                total[is_due] = own * length[is_due]
            # A small `remainder` is not enough if B has small eigenvalues, as in few clusters.
            error = np.abs(size[is_due] * found[:, -1]) * ~has_broken[is_due]
            is_open[is_due] = error > (_ACCEPTED if is_last else _TOLERANCE)
        if is_last or not is_open.any():
            terms = (blocks.spread(x) * own for x, own in zip(mix, basis, strict=True))
            return sum(terms, np.zeros(1)) * ~is_open.any(axis=1, keepdims=True)
        off_diagonal.append(size * is_open)
        basis.append(image * blocks.spread(ratio(1.0, off_diagonal[-1])))


def _first_column_of_power(
    diagonal: list[np.ndarray], off_diagonal: list[np.ndarray], power: float
) -> np.ndarray:
    """Compute T^`power`·e₁ for some symmetric tridiagonal matrices T, as matrices × their size."""
    steps = np.arange(len(diagonal))
    matrices = np.zeros((len(diagonal[0]), len(steps), len(steps)))
    matrices[:, steps, steps] = np.stack(diagonal, axis=1)
    if off_diagonal:
        matrices[:, steps[1:], steps[:-1]] = np.stack(off_diagonal, axis=1)
    values, axes = np.linalg.eigh(np.nan_to_num(matrices))
    roots = ratio(axes[:, 0] * (values > _SINGULAR), np.abs(values) ** -power)
    return (axes @ roots[..., None])[..., 0]
