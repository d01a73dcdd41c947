"""Sums of powers of many outcomes' residuals under many assignments, as matrix products.

Let the rows of U be a draw's dummies, net of the controls and orthonormal, and l a contrast's
loadings. An outcome's residuals r on the controls then have the coordinates b = Ur, and leave the
residuals e = r − U'b. Sums of powers of e expand into products of a matrix that depends on the
draws alone with one that depends on the outcomes alone, so e need not be formed.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, sum_of_squares
from robmeans.estimation.resampled.rounding import has_cancelled

VALUES_AT_ONCE = 2**16  # draws × regressors × rows, so that a block stays in the cache


class Regressors(NamedTuple):
    """The groups under some assignments, net of the controls."""

    axes: np.ndarray  # U: draws × dummies × rows
    loadings: np.ndarray  # l, whose product with r is the estimate: draws × contrasts × rows
    squared: np.ndarray  # l²


class LoadingSums(NamedTuple):
    """Sums of the loadings l, which all outcomes share: draws × contrasts × 1, unless stated.

    For each of G clusters or rows, s is its sum of l², and m its weighted mean of l.
    """

    on_axes: np.ndarray  # Ul, whose product with b is the estimate: draws × contrasts × dummies
    total: np.ndarray  # Σs
    df: np.ndarray  # (Σs)²/Σs² − 1
    second: np.ndarray  # Σm²/G
    third: np.ndarray  # Σm³/G


class ResidualSums(NamedTuple):
    """What each draw's regression gives for each outcome. Sums run over the clusters, or rows."""

    coordinates: np.ndarray  # b: draws × dummies × outcomes
    variance: np.ndarray  # Σ(l'e)², the HC0 or CR0 variance: draws × contrasts × outcomes
    squares: np.ndarray  # ΣT², where T is a cluster's weighted total of e: draws × 1 × outcomes
    cubes: np.ndarray  # ΣT³. Like the squares, it is zero if no skew is wanted.


class NullResiduals:
    """Gives the `ResidualSums` of `values` (r: outcomes × rows) by forming each draw's residuals.

    `level` has the roots of the rows' weights, and `skews` says whether ΣT² and ΣT³ are wanted.
    """

    def __init__(
        self, values: np.ndarray, level: np.ndarray, clusters: Partition | None, skews: bool
    ) -> None:
        self.values, self.level, self.clusters, self.skews = values, level, clusters, skews

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of rows, by cluster. Without clusters, each row is its own."""
        return self.clusters.sum(values) if self.clusters else values

    def sums(self, regressors: Regressors) -> ResidualSums:
        """Compute the sums of every outcome in every draw, for one outcome after another."""
        axes, loadings = regressors.axes, self._of_variance(regressors)
        b = _products(axes, self.values)
        found = [self._sums(axes, loadings, r, b[..., at]) for at, r in enumerate(self.values)]
        return ResidualSums(*(np.stack(each, axis=-1) for each in zip(*found, strict=True)))

    def of_pairs(
        self, regressors: Regressors, draw: np.ndarray, outcome: np.ndarray
    ) -> ResidualSums:
        """Compute the sums of each pair (`draw[i]`, `outcome[i]`), as pairs × anything × 1."""
        loadings, found = self._of_variance(regressors), []
        for block in blocks_of(
            len(draw), regressors.axes[0].size + loadings[0].size, VALUES_AT_ONCE
        ):
            axes, r = regressors.axes[draw[block]], self.values[outcome[block]]
            found.append(self._sums(axes, loadings[draw[block]], r, (axes @ r[..., None])[..., 0]))
        return ResidualSums(*(np.vstack(each)[..., None] for each in zip(*found, strict=True)))

    def _of_variance(self, regressors: Regressors) -> np.ndarray:
        """Give the loadings as the variance reads them: l with clusters, and l² without."""
        return regressors.loadings if self.clusters else regressors.squared

    def _sums(
        self, axes: np.ndarray, loadings: np.ndarray, r: np.ndarray, b: np.ndarray
    ) -> ResidualSums:
        """Compute the sums of e = r − U'b, with no axis for outcomes.

        U is `axes`, and `loadings` is from `_of_variance`. `r` broadcasts to draws × rows, and `b`
        is draws × dummies.
        """
        e = _times(axes.swapaxes(1, 2), -b[..., None])[..., 0]
        e += r
        squares, cubes = np.zeros((2, len(e)))
        if self.clusters:
            variance = sum_of_squares(self.clusters.sum(loadings * e[:, None]))
            if self.skews:
                totals = self.clusters.sum(e * self.level)
                squares, cubes = sum_of_squares(totals), np.einsum("bg,bg->b", totals**2, totals)
        else:
            power, weight = e * e, self.level * self.level
            variance = (loadings @ power[..., None])[..., 0]
            if self.skews:
                squares = power @ weight
                cubes = np.multiply(power, e, out=e) @ (weight * self.level)
        return ResidualSums(b, variance, squares[:, None], cubes[:, None])


class Expansion:
    """Gives the `ResidualSums` of the `null` residuals by matrix products, in that precision."""

    def __init__(self, null: NullResiduals, precision: type) -> None:
        self._null, self._precision = null, precision
        r: np.ndarray = null.values.astype(precision, copy=False)
        self._r, self._r_squared = r, r * r
        if null.clusters:
            self._first, self._second = _pairs_within(null.clusters)
            self._r_paired = 2 * r.take(self._first, axis=1) * r.take(self._second, axis=1)
        if null.skews:
            totals = null.by_cluster(null.values * null.level).astype(r.dtype, copy=False)
            self._totals, self._totals_squared = totals, totals * totals
            self._squares = self._totals_squared.sum(axis=1)
            self._cubes = (self._totals_squared * totals).sum(axis=1)

    def sums(self, regressors: Regressors) -> tuple[ResidualSums, np.ndarray]:
        """Compute the sums, and mark the draws × outcomes in which they have lost digits."""
        if not self._null.clusters:  # A cluster's sums can cancel, so they are taken in float64.
            regressors = Regressors(*(x.astype(self._precision, copy=False) for x in regressors))
        b = _products(regressors.axes, self._r)
        variance, cancelled = self._variance(regressors, b)
        if not self._null.skews:
            zeros = np.zeros((2, *b[:, :1].shape), b.dtype)
            return ResidualSums(b, variance, *zeros), cancelled
        squares, cubes, also_cancelled = self._moments(regressors.axes, b)
        return ResidualSums(b, variance, squares, cubes), cancelled | also_cancelled

    def _variance(self, regressors: Regressors, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Expand Σ(l'e)² = Σ(l'r)² − 2b'ΣK(l'r) + b'(ΣKK')b, where K = Ul within a cluster.

        This gives it as draws × contrasts × outcomes, and marks the draws × outcomes in which it
        has lost digits.
        """
        clusters, loadings, b = self._null.clusters, regressors.loadings[:, :, None], b[:, None]
        variance = _products(regressors.squared, self._r_squared)
        overlap = self._null.by_cluster(loadings * regressors.axes[:, None])
        gram = (overlap @ overlap.swapaxes(2, 3)).astype(self._precision)
        size = variance + _dot(np.einsum("bcaa->bca", gram)[..., None], b * b)
        if clusters:
            paired = loadings.take(self._first, axis=3) * loadings.take(self._second, axis=3)
            variance += _products(paired[:, :, 0], self._r_paired)
            overlap = clusters.spread(overlap)
        variance += _dot(b, _times(gram, b) - _products(overlap * loadings, self._r, 2))
        return variance, np.logical_or.reduce(has_cancelled(variance, size), axis=1)

    def _moments(self, axes: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
        """Expand ΣT² and ΣT³, where T = R − b'V, and R and V are a cluster's totals of r and U.

        This gives both as draws × 1 × outcomes, and marks the draws × outcomes that lost digits.
        """
        null = self._null
        own = null.by_cluster(axes * null.level.astype(axes.dtype))
        outer, across = own[:, :, None] * own[:, None], own.swapaxes(1, 2)
        gram, third = (x.astype(self._precision) for x in (own @ across, outer @ across[:, None]))
        if null.clusters or np.ptp(null.level):
            cross = _products(own, self._totals, 2)
        else:  # Equal weights save a product.
            cross = b * float(2 * null.level[0] ** 2)
        size = self._squares + _dot(np.einsum("baa->ba", gram)[..., None], b * b)
        squares = self._squares + _dot(b, _times(gram, b) - cross)
        # By Horner's rule: ΣR³ − b'(3ΣVR² − (3ΣVV'R − ΣVV'(V'b))b).
        inner = _products(outer, self._totals, 3) - _times(third, b[:, None])
        middle = _products(own, self._totals_squared, 3) - _dot(inner, b[:, None])
        cubes = self._cubes - _dot(b, middle)
        return squares[:, None], cubes[:, None], has_cancelled(squares, size)


def _pairs_within(clusters: Partition) -> np.ndarray:
    """List each pair of different rows in one cluster, once: (first, second) × pairs."""
    codes = clusters.codes
    order, pairs = np.argsort(codes, kind="stable"), [np.zeros((2, 0), dtype=np.intp)]
    for gap in range(1, np.bincount(codes).max()):
        apart = np.stack([order[:-gap], order[gap:]])
        pairs.append(apart[:, codes[apart[0]] == codes[apart[1]]])
    return np.hstack(pairs)


def _products(left: np.ndarray, right: np.ndarray, factor: int = 1) -> np.ndarray:
    """Give `factor` × left @ right', in one matrix product and in the precision of `right`.

    `left` is anything × rows, `right` is outcomes × rows, and the result is anything × outcomes.
    """
    flat = left.reshape(np.prod(left.shape[:-1]), -1).astype(right.dtype, copy=False)
    product = flat @ right.T
    if factor != 1:
        product *= factor
    return product.reshape(*left.shape[:-1], len(right))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Give `matrices @ vectors`, which for 1 × 1 matrices is faster element by element."""
    return matrices * vectors if matrices.shape[-1] == 1 else matrices @ vectors


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the product of two arrays of anything × dummies × outcomes over the dummies."""
    product = first * second
    return product[..., 0, :] if product.shape[-2] == 1 else product.sum(axis=-2)
