"""The t statistics of many outcomes under many assignments, as matrix products.

Let the rows of U be a draw's dummies, net of the controls and orthonormal, and l a contrast's
loadings. An outcome's residuals r on the controls then have the estimate l'r, the coordinates
b = Ur and the new residuals e = r − U'b. Sums of powers of e expand into products of a matrix that
depends on the draws alone with one that depends on the outcomes alone, so e is never formed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, sum_of_squares
from robmeans.estimation.regression import orthonormal_loadings
from robmeans.estimation.resampled.expansion import has_cancelled

_VALUES_AT_ONCE = 2**16  # draws × regressors × rows, so that a block stays in the cache
_MOST_VALUES = 2**20  # in any one array of a block that is enlarged for its products, or 8 MB
# Rough costs for each row and draw, in multiply-adds of a matrix product. They choose the faster of
# two ways to the same numbers.
_COST_OF_A_FACTOR = 30  # writing one of the expansion's left factors
_COST_OF_RESIDUALS = 100  # forming one outcome's residuals, and summing their powers
_PERFECT_FIT = 1e-24  # Residuals under 1e-12 of the outcome are rounding error, and no variance.


@dataclass(frozen=True, eq=False)
class NullFit:
    """The regression without the groups, of some outcomes that share their rows in one subgroup.

    Arrays of values are multiplied by the root of the weights.
    """

    outcomes: slice
    subgroup: int
    n_rows: int
    n_parameters: int  # of the controls and fixed effects
    unit: np.ndarray  # by row: whose label it takes
    level: np.ndarray  # a column of ones
    basis: np.ndarray  # the controls within the strata, orthonormal: columns × rows
    residuals: np.ndarray  # outcomes × rows
    strata: Partition | None
    clusters: Partition | None

    def by_cluster(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of rows, by cluster. Without clusters, each row is its own."""
        return self.clusters.sum(values) if self.clusters else values


class Statistics(NamedTuple):
    """A t statistic under each assignment, and the fields of the `Scale` that scores it."""

    t: np.ndarray  # with the HC0 or CR0 standard error
    df: np.ndarray
    kappa: np.ndarray
    pooled_ratio: np.ndarray
    shrink: np.ndarray  # turns t into that of HC1 or CR1


class ResidualSums(NamedTuple):
    """Sums over the clusters, or the rows, of a draw's residuals e. Their last axis is outcomes."""

    variance: np.ndarray  # Σ(l'e)², the HC0 or CR0 variance: draws × contrasts × outcomes
    squares: np.ndarray  # ΣT², where T is a cluster's weighted total of e: draws × outcomes
    cubes: np.ndarray  # ΣT³. Like the squares, it is zero if no skew is wanted.


class ShuffledStatistic:
    """Regresses a null fit's residuals on shuffled labels, to test `contrasts` (contrasts × arms).

    `skews` says whether the statistic is to be corrected for skew.
    """

    def __init__(self, fit: NullFit, contrasts: np.ndarray, skews: bool) -> None:
        self._fit, self._contrasts, self._skews = fit, contrasts, skews
        self._n_dummies = max(contrasts.shape[1] - 1, 1)
        self._cluster_weight = fit.by_cluster(fit.level * fit.level)
        self._outcome_squares = sum_of_squares(fit.residuals)
        sizes = np.bincount(fit.clusters.codes) if fit.clusters else np.ones(1)
        self._pairs_per_row = int(np.ceil(sizes @ (sizes - 1) / (2 * sizes.sum())))
        n_outcomes, dummies = len(fit.residuals), self._n_dummies
        factors = len(contrasts) * (1 + dummies + self._pairs_per_row)
        if skews:
            factors += dummies * (2 + dummies)
        self._expands = (
            factors * (_COST_OF_A_FACTOR + n_outcomes) < _COST_OF_RESIDUALS * n_outcomes
            and self._pairs_per_row * fit.residuals.size <= 4 * _MOST_VALUES
        )
        self._n_factors = factors

    def blocks(self, n_draws: int) -> list[slice]:
        """Divide the draws into runs to compute at once."""
        n_outcomes, n_rows = self._fit.residuals.shape
        widest = max(self._n_dummies, len(self._contrasts))
        size = _VALUES_AT_ONCE // (n_rows * widest)
        if self._expands:  # A product is slow if it reads many outcomes for only a few draws.
            size = max(size, n_outcomes // 2)
            widest = self._n_factors
        size = min(size, _MOST_VALUES // (widest * max(n_rows, n_outcomes)))
        return blocks_of(n_draws, 1, size)

    def __call__(self, labels: np.ndarray) -> Statistics:
        """Compute the statistics under `labels` (draws × units).

        Each field broadcasts to draws × contrasts × outcomes. The degrees of freedom are
        (Σs)²/Σs² − 1, where s is a cluster's sum of squared loadings.
        """
        fit, n_clusters = self._fit, len(self._cluster_weight)
        axes, loadings = self._regressors(labels.take(fit.unit, axis=1))
        coordinates, squared = _products(axes, fit.residuals), loadings * loadings
        shares = fit.by_cluster(squared)
        total = shares.sum(axis=2)[..., None]
        df = ratio(total * total, sum_of_squares(shares)[..., None]) - 1
        sums_of = self._expanded if self._expands else self._one_by_one
        sums = sums_of(axes, loadings, squared, coordinates)
        variance = sums.variance
        variance[variance < total * (_PERFECT_FIT / n_clusters * self._outcome_squares)] = 0.0
        t = ratio(loadings @ axes.swapaxes(1, 2) @ coordinates, np.sqrt(variance))
        kappa = pooled_ratio = np.zeros(1)
        if self._skews:
            # The estimate is about Σ mean loading × total residual, over the clusters.
            mean = fit.by_cluster(loadings * fit.level) / self._cluster_weight
            pooled = sums.squares[:, None] * (sum_of_squares(mean) / n_clusters)[..., None]
            third = np.einsum("bcg,bcg->bc", mean * mean, mean)[..., None] / n_clusters
            kappa = ratio(sums.cubes[:, None] * third, pooled * np.sqrt(pooled))
            pooled_ratio = np.sqrt(ratio(pooled, variance))
        shrink = np.sqrt([_inverse_hc1_factor(fit, self._n_dummies)])
        return Statistics(t, df, kappa, pooled_ratio, shrink)

    def _regressors(self, labels: np.ndarray) -> tuple[np.ndarray, ...]:
        """Residualize the arms' dummies on the controls, under `labels` (draws × rows).

        This gives an orthonormal basis U of them (draws × dummies × rows), and the loadings l
        (draws × contrasts × rows) whose product with an outcome is a contrast's estimate.
        """
        fit = self._fit
        level = fit.level / np.linalg.norm(fit.level)
        if not fit.strata:  # one sample: to flip a row's outcome is to flip its regressor
            return ((1 - 2 * labels[:, None]) * level,) * 2
        arms = np.arange(1, self._n_dummies + 1, dtype=labels.dtype)
        columns = (labels[:, None] == arms[:, None]) * level
        means = fit.strata.sum(columns * level) / fit.strata.sum(level * level)
        columns -= fit.strata.spread(means) * level
        if len(fit.basis):
            flat = columns.reshape(-1, len(level))
            flat -= np.dot(flat @ fit.basis.T, fit.basis)
        return orthonormal_loadings(columns, self._contrasts[:, 1:])

    def _one_by_one(
        self, axes: np.ndarray, loadings: np.ndarray, squared: np.ndarray, coordinates: np.ndarray
    ) -> ResidualSums:
        """Compute the sums from the residuals themselves, for one outcome after another."""
        found = [
            self._of_residuals(_less_fit(values, axes, coordinates[..., at]), loadings, squared)
            for at, values in enumerate(self._fit.residuals)
        ]
        return ResidualSums(*(np.stack(each, axis=-1) for each in zip(*found, strict=True)))

    def _of_residuals(
        self, residuals: np.ndarray, loadings: np.ndarray, squared: np.ndarray
    ) -> ResidualSums:
        """Compute the sums of `residuals` (draws × rows), with no axis for outcomes.

        `loadings` and their squares are draws × contrasts × rows.
        """
        fit = self._fit
        if fit.clusters:
            variance = sum_of_squares(fit.clusters.sum(loadings * residuals[:, None]))
        else:
            variance = np.einsum("bcn,bn->bc", squared, residuals * residuals)
        if not self._skews:
            return ResidualSums(variance, *np.zeros((2, len(residuals))))
        totals = fit.by_cluster(residuals * fit.level)
        cubes = np.einsum("bg,bg->b", totals * totals, totals)
        return ResidualSums(variance, sum_of_squares(totals), cubes)

    def _expanded(
        self, axes: np.ndarray, loadings: np.ndarray, squared: np.ndarray, coordinates: np.ndarray
    ) -> ResidualSums:
        """Compute the sums by their expansions, and from the residuals where those lose digits."""
        variance, in_doubt = self._variance(axes, loadings, squared, coordinates)
        sums = ResidualSums(variance, *np.zeros((2, *in_doubt.shape)))
        if self._skews:
            sums.squares[:], sums.cubes[:], cancelled = self._totals(axes, coordinates)
            in_doubt |= cancelled
        draws, outcomes = np.nonzero(in_doubt)
        for block in blocks_of(len(draws), max(axes[0].size, loadings[0].size), _VALUES_AT_ONCE):
            draw, outcome = draws[block], outcomes[block]
            values, own = self._fit.residuals[outcome], coordinates[draw, :, outcome]
            residuals = _less_fit(values, axes[draw], own)
            exact = self._of_residuals(residuals, loadings[draw], squared[draw])
            for whole, part in zip(sums, exact, strict=True):
                whole[draw, ..., outcome] = part
        return sums

    def _variance(
        self, axes: np.ndarray, loadings: np.ndarray, squared: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Expand Σ(l'e)² = Σ(l'r)² − 2b'ΣK(l'r) + b'(ΣKK')b, where K = Ul within a cluster.

        This gives it as draws × contrasts × outcomes, and marks the draws × outcomes in which it
        has lost digits. The other arrays are as in `_regressors`, and b is `coordinates`.
        """
        fit, b = self._fit, coordinates[:, None]
        variance = _products(squared, self._squared_residuals)
        overlap = fit.by_cluster(loadings[:, :, None] * axes[:, None])
        gram = overlap @ overlap.swapaxes(2, 3)
        size = variance + np.einsum("bcaa->bca", gram) @ (coordinates * coordinates)
        if fit.clusters:
            first, second = self._pairs
            pairs = loadings.take(first, axis=2) * loadings.take(second, axis=2)
            variance += _products(pairs, self._paired_residuals)
            overlap = fit.clusters.spread(overlap)
        cross = _products(overlap * loadings[:, :, None], fit.residuals)
        variance += (b * (_times(gram, b) - 2 * cross)).sum(axis=2)
        return variance, has_cancelled(variance, size).any(axis=1)

    def _totals(self, axes: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Expand ΣT² and ΣT³, where T = R − b'V, and R and V are a cluster's totals of r and U.

        This gives the two sums, and marks where they have lost digits: each draws × outcomes.
        U is `axes` (draws × dummies × rows), and `b` is draws × dummies × outcomes.
        """
        fit, (totals, squared_totals, squares, cubes) = self._fit, self._null_totals
        own = fit.by_cluster(axes * fit.level)
        outer, gram = own[:, :, None] * own[:, None], own @ own.swapaxes(1, 2)
        if fit.clusters or np.ptp(fit.level):
            cross = _products(own, totals)
        else:  # Equal weights save a product.
            cross = b * self._cluster_weight[0]
        size = squares + np.einsum("baa,bao->bo", gram, b * b)
        squares = squares + (b * (_times(gram, b) - 2 * cross)).sum(axis=1)
        # By Horner's rule: ΣR³ − b'(3ΣVR² − (3ΣVV'R − ΣVV'(V'b))b).
        inner = 3 * _products(outer, totals)
        inner -= _times(outer @ own[:, None].swapaxes(2, 3), b[:, None])
        middle = 3 * _products(own, squared_totals) - (inner * b[:, None]).sum(axis=2)
        return squares, cubes - (b * middle).sum(axis=1), has_cancelled(squares, size)

    @cached_property
    def _squared_residuals(self) -> np.ndarray:
        """Give r² as outcomes × rows."""
        return np.square(self._fit.residuals)

    @cached_property
    def _pairs(self) -> np.ndarray:
        """List each pair of different rows in one cluster, once: (first, second) × pairs."""
        assert self._fit.clusters is not None
        codes = self._fit.clusters.codes
        order, pairs = np.argsort(codes, kind="stable"), [np.zeros((2, 0), dtype=np.intp)]
        for gap in range(1, np.bincount(codes).max()):
            apart = np.stack([order[:-gap], order[gap:]])
            pairs.append(apart[:, codes[apart[0]] == codes[apart[1]]])
        return np.hstack(pairs)

    @cached_property
    def _paired_residuals(self) -> np.ndarray:
        """Give 2·rᵢ·rⱼ for each pair of different rows in one cluster: outcomes × pairs."""
        first, second = self._pairs
        return 2 * self._fit.residuals[:, first] * self._fit.residuals[:, second]

    @cached_property
    def _null_totals(self) -> tuple[np.ndarray, ...]:
        """Give the clusters' totals R of r and R² (outcomes × clusters), then ΣR² and ΣR³."""
        totals = self._fit.by_cluster(self._fit.residuals * self._fit.level)
        squared = totals * totals
        return totals, squared, squared.sum(axis=1), np.einsum("og,og->o", squared, totals)


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply anything × rows by outcomes × rows in one matrix product: anything × outcomes."""
    flat = left.reshape(np.prod(left.shape[:-1]), -1)
    return (flat @ right.T).reshape(*left.shape[:-1], len(right))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Give `matrices @ vectors`, which for 1 × 1 matrices is faster element by element."""
    return matrices * vectors if matrices.shape[-1] == 1 else matrices @ vectors


def _less_fit(values: np.ndarray, axes: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Give the residuals r − U'b as draws × rows.

    r is `values`, U is `axes` (draws × dummies × rows) and b is `coordinates` (draws × dummies).
    """
    return values - np.einsum("ba,ban->bn", coordinates, axes)


def _inverse_hc1_factor(fit: NullFit, n_tested: int) -> float:
    """Give (n − K)/n for HC1, or (n − K)/(n − 1) · (G − 1)/G for CR1 with G clusters.

    K counts the fit's parameters and the `n_tested` columns of the groups.
    """
    spare = max(fit.n_rows - fit.n_parameters - n_tested, 1)
    if fit.clusters is None:
        return spare / fit.n_rows
    return spare / max(fit.n_rows - 1, 1) * (1 - 1 / len(fit.clusters.labels))
