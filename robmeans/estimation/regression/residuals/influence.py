"""How each row moves the regression with one pair of cuts (docs/regression.md, "Standard errors").

The fit solves X'Wψ = 0, and each cut moves with the residuals of the rows at it. So a row's
influence on the coefficients is

    φᵢ = H⁻¹ [wᵢxᵢψᵢ + Σ θ·m·(Iᵢ − Ī)],    H = X'WDX + Σ (X'WI)·x̄',

with sums over the two tails. I marks a tail's clipped rows and D the unclipped rows, m is the mean
of wx over the former, x̄ is the mean of x at the cut, and θ is the tail's extension. A row that
has lost weight to an extreme covariate counts that much less in I − Ī and in x̄.

X is taken to be orthonormal under W. Its *coefficients* are those of the fit's columns, and then
those of the absorbed strata.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.factored import Factored, OnRows, Terms, added
from robmeans.estimation.regression.least_squares import Projection, orthonormal
from robmeans.estimation.regression.residuals.newton import inverse_of_pairs
from robmeans.estimation.winsorizing import CutCell, MovingCuts, tied_if_close, winsorize_cells

# What a clipped row does to the effect of a level with fewer rows is mostly noise, which HC2 would
# count as variance. All such levels of a fixed effect or a discrete control therefore move as one.
_FEWEST_IN_LEVEL = 20
# A direction in which clipping leaves less than about this share of X'WX has no unclipped rows, as
# when both rows of a rare dummy are clipped. The fit is then not determined, and is held still.
_NOTHING_LEFT = 1e-5


class Coefficients:
    """The coefficients of a `fit`, and the subspace on which influence is projected.

    The subspace lacks the differences between small levels, of the absorbed strata and of the
    `factors`, which are the codes by row of the discrete controls that have columns.
    """

    def __init__(self, fit: Projection, factors: Sequence[np.ndarray]) -> None:
        self.fit, self._factors = fit, factors
        self.strata = fit.strata or Partition(np.zeros(fit.weights.shape[1], dtype=np.intp))
        self.per_length = ratio(1.0, np.sqrt(fit.stratum_weight))  # zero if nothing is absorbed

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Compute X'v for batch × anything × rows, as batch × anything × coefficients."""
        of_columns = self.fit.columns.moments(values)
        return np.concatenate([of_columns, self.strata.sum(values) * self.per_length], axis=2)

    def moments_on(self, vectors: OnRows) -> np.ndarray:
        """Compute the `moments` of vectors that are zero in most rows."""
        of_columns = vectors.values.swapaxes(1, 2) @ self.fit.columns.at(vectors.rows)
        return np.concatenate([of_columns, vectors.sums_by(self.strata) * self.per_length], axis=2)

    @cached_property
    def of_loadings(self) -> np.ndarray:
        """Give the `moments` of the fit's own `kept_loadings`, which express its contrasts."""
        return np.pad(self.fit.on_basis, ((0, 0), (0, 0), (0, len(self.strata.labels))))

    def by_row(self, coefficients: np.ndarray) -> Factored:
        """Give Xβ for batch × anything × coefficients, as batch × anything × rows."""
        slopes, levels = np.split(coefficients, [self.fit.columns.n_columns], axis=2)
        return self.fit.columns.combined(slopes).plus(self.strata, levels * self.per_length)

    def projected(self, vectors: np.ndarray) -> np.ndarray:
        """Take the differences between small levels out of batch × anything × coefficients."""
        vectors, others = self._with_strata_merged(vectors), self._small_differences
        return vectors if others is None else vectors - vectors @ others.swapaxes(1, 2) @ others

    @cached_property
    def leverage(self) -> np.ndarray:
        """Give each row's leverage within the subspace: batch × rows."""
        fit, (is_small, direction) = self.fit, self._small_strata
        of_strata = np.square(np.where(is_small, direction, 1.0) * self.per_length)[:, 0]
        leverage = fit.column_leverage + fit.weights * self.strata.spread(of_strata)
        if (others := self._small_differences) is not None:
            leverage -= fit.weights * np.square(self.by_row(others).values).sum(axis=1)
        return leverage

    def _with_strata_merged(self, vectors: np.ndarray) -> np.ndarray:
        """Project the small strata's entries of some vectors on their common direction."""
        is_small, direction = self._small_strata
        if not is_small.any():
            return vectors
        slopes, levels = np.split(vectors, [self.fit.columns.n_columns], axis=2)
        common = (levels * direction).sum(axis=2, keepdims=True) * direction
        return np.concatenate([slopes, np.where(is_small, common, levels)], axis=2)

    @cached_property
    def _small_strata(self) -> tuple[np.ndarray, np.ndarray]:
        """Mark the small strata, and give the unit vector that moves them all alike.

        Both are batch × 1 × strata.
        """
        is_small = self._small_levels(self.strata)[:, None]
        weight = self.fit.stratum_weight * is_small
        return is_small, np.sqrt(ratio(weight, weight.sum(axis=2, keepdims=True)))

    @cached_property
    def _small_differences(self) -> np.ndarray | None:
        """Span the differences between small levels of the factors, if any has several.

        The result is orthonormal or zero vectors, as batch × directions × coefficients.
        """
        weights, found = self.fit.weights, []
        for levels in map(Partition, self._factors):
            is_small = self._small_levels(levels)
            if len(listed := np.flatnonzero(is_small.any(axis=0))) > 1:
                in_small_levels = weights * levels.spread(is_small)
                members = (levels.codes == listed[:, None]) * in_small_levels[:, None]
                size, own = members.sum(axis=2, keepdims=True), self.moments(members)
                own -= ratio(size, size.sum(axis=1, keepdims=True)) * own.sum(axis=1, keepdims=True)
                found.append(ratio(own, np.sqrt(size)))
        return (
            orthonormal(self._with_strata_merged(np.concatenate(found, axis=1))) if found else None
        )

    def _small_levels(self, levels: Partition) -> np.ndarray:
        """Mark the batch × levels that have few rows in the sample."""
        return levels.sum(1.0 * (self.fit.weights > 0)) < _FEWEST_IN_LEVEL


class FitInfluence:
    """The influence of each row on linear functions of one block's fitted values.

    `raw` and `clipped` are the residuals before and after clipping, outcomes × rows, and `k` has
    the cuts' ranks, outcomes × (low, high). `unclipped` is X'WDX with the strata eliminated,
    outcomes × columns × columns. The methods take loadings as batch × contrasts × rows, and give
    outcomes × contrasts × rows, or the terms of that. Nothing is computed until it is used.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        raw: np.ndarray,
        clipped: np.ndarray,
        k: np.ndarray,
        unclipped: np.ndarray,
    ) -> None:
        self.coefficients, self._fit = coefficients, coefficients.fit
        self._raw, self._clipped, self._k, self._unclipped = raw, clipped, k, unclipped
        self._used = np.broadcast_to(self._fit.weights > 0, raw.shape)
        self.is_cut = bool(k.max() > 1)  # If no outcome is clipped, the fit is least squares.

    def of_estimates(self) -> Terms:
        """Give the influence on the estimates that have the fit's own `kept_loadings`."""
        # With the exact inverse, an estimate that rests on clipped rows alone has a huge error.
        inverse, projected = np.linalg.inv(self._unclipped), self.coefficients.projected
        contrasts = self.coefficients.of_loadings
        main = projected(contrasts)
        # A contrast can itself be about one small level, as an intercept is. That part must stay.
        solved = projected(self._solve(main, inverse)) + self._solve(contrasts - main, inverse)
        return self._influence(solved)

    def of_fitted(self, *loadings: OnRows) -> Terms:
        """Give the influence on Σ loading × fitted value, for the sum of these `loadings`."""
        return self._influence(self._solved_moments(*loadings))

    def of_winsorized(self, loadings: np.ndarray) -> np.ndarray:
        """Give the influence on Σ loading × (fitted + clipped residual), through the fit and cuts.

        It leaves out what a row adds as a term of that sum.
        """
        own = Factored(loadings)
        return added([*self.of_fitted(self.cuts.through_fit(own)), *self.cuts.through_counts(own)])

    @cached_property
    def cuts(self) -> MovingCuts:
        """List the rows beyond and at the two cuts."""
        rows = Partition(np.zeros(self._raw.shape[1], dtype=np.intp))
        return MovingCuts([self.ranked], rows, self._fit.leverage_weights, self._used)

    @cached_property
    def ranked(self) -> CutCell:
        """Give the residuals in order, as one cell."""
        values = tied_if_close(np.where(self._used, self._raw, np.nan), self._fit.noise)
        return winsorize_cells(values, [np.arange(values.shape[1])], self._k[None], None, None)[0]

    def _influence(self, solved: np.ndarray) -> Terms:
        """Compute c'φ as ã·ψ + Σ θ·mean(ã)·(I − Ī) with ã = WXH⁻ᵀc, from `solved` = (X'WDX)⁻¹c.

        The cuts' part of H has rank two, and is added by Woodbury's identity.
        """
        clipped, at_cuts, feedback = self._tails
        solved -= solved @ clipped.swapaxes(1, 2) @ feedback @ at_cuts
        effective = self.coefficients.by_row(solved).scaled(self._fit.weights).simplified()
        return [effective.scaled(self._clipped), *self.cuts.through_counts(effective)]

    @cached_property
    def _tails(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give X'WI and (X'WDX)⁻¹x̄, and the 2 × 2 inverse that Woodbury's identity makes of them.

        The first two are outcomes × (low, high) × coefficients.
        """
        is_clipped, near = self.cuts.by_tail()
        clipped = self.coefficients.moments_on(is_clipped.scaled(self._fit.weights))
        at_cuts = self._solved_moments(near)
        return clipped, at_cuts, inverse_of_pairs(np.eye(2) + at_cuts @ clipped.swapaxes(1, 2))

    def _solved_moments(self, *parts: OnRows) -> np.ndarray:
        """Compute (X'WDX)⁻¹X'v for the sum v of the `parts`, without small levels' differences."""
        moments = sum(map(self.coefficients.moments_on, parts), np.zeros(1))
        projected = self.coefficients.projected
        return projected(self._solve(projected(moments), self._inverse))

    def _solve(self, moments: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """Multiply … × coefficients by (X'WDX)⁻¹, given that `inverse` without the strata."""
        per_share, lost = self._clipped_by_stratum
        of_columns, of_strata = np.split(moments, [lost.shape[1]], axis=2)
        slopes = (of_columns + (of_strata * per_share) @ lost.swapaxes(1, 2)) @ inverse
        return np.concatenate([slopes, (of_strata + slopes @ lost) * per_share], axis=2)

    @cached_property
    def _clipped_by_stratum(self) -> tuple[np.ndarray, np.ndarray]:
        """Give one over each stratum's unclipped share, and what clipping takes from X'WX there.

        They are outcomes × 1 × strata and outcomes × columns × strata.
        """
        rows, weights = clipped = self.cuts.clipped_rows().scaled(self._fit.weights)
        strata, per_length = self.coefficients.strata, self.coefficients.per_length
        terms = np.dstack([weights, self._fit.columns.at(rows) * weights])
        lost = clipped._replace(values=terms).sums_by(strata) * per_length
        left = 1 - lost[:, :1] * per_length
        return ratio(1.0, left * (left > _NOTHING_LEFT)), lost[:, 1:]

    @cached_property
    def _inverse(self) -> np.ndarray:
        """Invert X'WDX with the strata eliminated, leaving out the directions with nothing left."""
        ridged = np.linalg.inv(self._unclipped + _NOTHING_LEFT * np.eye(self._unclipped.shape[1]))
        inverse = ridged @ self._unclipped @ ridged
        return 2 * inverse - inverse @ self._unclipped @ inverse  # This takes out the ridge's bias.
