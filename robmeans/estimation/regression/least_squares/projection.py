"""Weighted least squares on tested terms, controls and absorbed fixed effects.

Arrays are batches: their first axis has one entry for each outcome, or one for all where the
outcomes share their rows and regressors. Rows run along the last axis; an unused row has weight 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import (
    COLLINEAR,
    Partition,
    blocks_of,
    independent_columns,
    ratio,
    sum_of_squares,
)
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.effects import Effects
from robmeans.estimation.regression.least_squares.tabulated import coordinates_of

# Residuals on a scale of one count as equal if they differ by less than this. It must be above the
# rounding error of a fit, and below any real difference.
NOISE = 1e-11
# A loading below this share of the largest is rounding error, as in a stratum with no treated row.
NO_LOADING = 1e-10
# Fixed effects that are absorbed by iteration are solved less exactly, and leave more noise.
_ITERATED_NOISE = 1e-7
# Combined loadings are built 512 kB at a time, so that they and their squares stay in the cache.
_LOADINGS_AT_ONCE = 2**16
# A quadratic form that is this share of its terms still has about eleven good digits.
_MOST_CANCELLED = 1e-4
_ALL = slice(None)

Rows = np.ndarray | None  # the places of some rows, or None for all


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The fixed effects that have no columns in the model matrix.

    `strata` is swept out exactly, and `further` is absorbed by iteration. A single stratum stands
    for an intercept, and None for a model that absorbs nothing.
    """

    strata: Partition | None
    further: Sequence[Partition] = ()


class Projection:
    """Weighted least squares for one right side, ready to be applied to any outcome.

    A row's weight w is its sampling weight times its leverage weight, and both are batch × rows.
    `tested`, `controls` and `instruments` are batch × columns × rows, and the first two may both
    have their dummies in a table. With `instruments` the fit is two-stage least squares, and they
    must include the exogenous columns of `tested`.

    `contrasts` is hypotheses × tested columns, and gives the linear combinations to estimate. If it
    is None, the hypotheses are orthonormal directions that span the tested columns.

    The main attributes are `loadings`, the a in estimate = Σ aᵢyᵢ (batch × contrasts × rows);
    `identified` (batch × contrasts); `dropped`, which marks collinear controls (batch × controls);
    and `basis`, an orthonormal basis of √w times the regressors net of the fixed effects (batch ×
    columns × rows).

    With `combine`, only the tested columns' own loadings are kept, and `mix` is the `contrasts`
    that combine them. `by_contrast` then works through the loadings without building them all.
    Otherwise `mix` is None. `kept_loadings` is batch × (tested columns or contrasts) × rows. It is
    `factored_loadings` written out, and equals √w × `on_basis` @ `basis`.
    """

    def __init__(
        self,
        sampling_weights: np.ndarray,
        leverage_weights: np.ndarray,
        tested: np.ndarray | Factored,
        controls: np.ndarray | Factored,
        absorbed: Absorbed,
        contrasts: np.ndarray | None,
        instruments: np.ndarray | None = None,
        combine: bool = False,
    ) -> None:
        self.sampling_weights, self.leverage_weights = sampling_weights, leverage_weights
        self.weights = weights = sampling_weights * leverage_weights
        self.root_weight = np.sqrt(weights)[:, None]
        self.strata = strata = absorbed.strata
        self.effects = Effects(strata, absorbed.further) if strata and absorbed.further else None
        self.stratum_weight = strata.sum(weights)[:, None] if strata else np.zeros((1, 1, 1))
        self._is_weighted = bool((weights != 1).any())
        table_axes, ((size, own), (_, within)) = self._net_of_effects(tested, controls)
        transform, self.dropped = independent_columns(within)
        transform = transform[:, ~self.dropped.all(axis=0)]
        # The basis is filled in place, first for the controls and then for the tested columns.
        start = transform.shape[1]
        basis = np.empty((len(weights), start + own.shape[1], own.shape[2]))
        of_controls = np.matmul(transform, within, out=basis[:, :start])
        own = actual = _partial_out(own, of_controls)
        if instruments is not None:
            _, ((_, spanned),) = self._net_of_effects(instruments)
            spanned = orthonormal(_partial_out(spanned, of_controls))
            own = (actual @ spanned.swapaxes(1, 2)) @ spanned  # These are the first stage's fits.
        whitening, axes, scale = _whitening(own)
        kept = scale.any(axis=0)
        whitening, end = whitening[:, kept], start + np.count_nonzero(kept)
        own_basis = np.matmul(whitening, own, out=basis[:, start:end])
        self.mix = contrasts if combine else None
        on_basis, self.identified = np.eye(own.shape[1]), scale > 0
        if contrasts is not None:
            on_basis, in_span = _on_basis(contrasts * ratio(1.0, size)[:, None], axes, scale)
            # A column of zeros, too, has no coefficient.
            absent = ((contrasts != 0) & (size == 0)[:, None]).any(axis=2)
            if combine:
                on_basis = ratio(1.0, size)[..., None] * axes * scale[:, None]
            self.identified = in_span & ~absent
        # With instruments, `basis` holds the first stage's fitted values, and `_structural` holds
        # the observed regressors in the same coordinates.
        self._structural = None
        if instruments is not None:
            self._structural = Factored(np.concatenate([of_controls, whitening @ actual], axis=1))
            self._solver = ratio(1.0, size)[..., None] * whitening.swapaxes(1, 2) @ own_basis
        # An estimate is the sum over rows of loading × outcome.
        # By Frisch, Waugh and Lovell, only the tested columns' own variation enters.
        self.on_basis = np.zeros((len(weights), on_basis.shape[-2], end))
        self.on_basis[..., start:] = on_basis = on_basis[..., kept]
        on_rows = table_axes.combined if table_axes else Factored
        self.basis = on_rows(basis[:, :end])
        self.factored_loadings = self.weighted(on_rows(on_basis @ own_basis)).simplified()
        self.kept_loadings = self.factored_loadings.values
        self.n_rows = np.count_nonzero(weights, axis=1)
        self.n_strata = np.count_nonzero(self.stratum_weight[:, 0], axis=1)
        self.n_further = self.effects.ranks(weights) if self.effects else np.zeros((1, 0), np.intp)
        self.n_parameters = (
            self.n_strata
            + self.n_further.sum(axis=1)
            + np.count_nonzero(~self.dropped, axis=1)
            + np.count_nonzero(scale, axis=1)
        )

    @cached_property
    def loadings(self) -> np.ndarray:
        """Give the a in estimate = Σ aᵢyᵢ for all contrasts at once: batch × contrasts × rows."""
        return self.combined(self.kept_loadings)

    def combined(
        self, linear: np.ndarray, contrasts: slice | list[int] = _ALL, rows: Rows = None
    ) -> np.ndarray:
        """Turn what is `linear` in `kept_loadings` into these `contrasts`, in all or these `rows`.

        `linear` is outcomes × kept × rows, and the result is outcomes × contrasts × rows.
        """
        linear = linear[:, contrasts] if self.mix is None else linear
        linear = linear if rows is None else linear.take(rows, axis=2)
        if self.mix is None:
            return linear
        weights = self.mix[contrasts]
        # One difference, as of two long rows, takes a third of the time of a product.
        if len(weights) == 1 and sorted(weights[weights != 0].tolist()) == [-1, 1]:
            return linear[:, weights.argmax(), None] - linear[:, weights.argmin(), None]
        used = np.flatnonzero(weights.any(axis=0))
        return weights[:, used] @ linear[:, used]

    def squared_lengths(self, linear: np.ndarray) -> np.ndarray:
        """Sum the squares of `combined`(`linear`) over its last axis: outcomes × contrasts.

        A combination's is c'Gc for the Gram matrix G, unless its terms cancel too far for that.
        """
        if self.mix is None:
            return sum_of_squares(linear)
        gram = linear @ linear.swapaxes(1, 2)
        squares = (self.mix @ gram * self.mix).sum(axis=2)
        terms = np.diagonal(gram, axis1=1, axis2=2) @ np.square(self.mix).T
        for at in np.flatnonzero((squares < _MOST_CANCELLED * terms).any(axis=0)).tolist():
            squares[:, [at]] = sum_of_squares(self.combined(linear, [at]))
        return squares

    @cached_property
    def loading_squares(self) -> np.ndarray:
        """Give Σa² for each contrast's loadings a: batch × contrasts."""
        return self.squared_lengths(self.kept_loadings)

    @cached_property
    def sums_by_side(self) -> np.ndarray:
        """Give Σ|a| and Σa² for the positive and the negative a: 2 × batch × contrasts × 2."""

        def summed(loadings: np.ndarray) -> np.ndarray:
            sides = sides_of(loadings)
            return np.stack([sides.sum(axis=3), sum_of_squares(sides)], axis=3)

        return self.by_contrast(summed).transpose(3, 0, 1, 2)

    def by_contrast(
        self, reduce: Callable[[np.ndarray], np.ndarray], rows: Rows = None
    ) -> np.ndarray:
        """Give `reduce`(loadings) for all rows or for these, a few contrasts at a time.

        `reduce` takes batch × contrasts × rows, and gives anything × contrasts × any further axes.
        """
        kept = self.kept_loadings if rows is None else self.factored_loadings.on_rows(rows)
        if self.mix is None:
            return reduce(kept)
        blocks = blocks_of(len(self.mix), kept[:, 0].size, _LOADINGS_AT_ONCE)
        return np.concatenate([reduce(self.combined(kept, block)) for block in blocks], axis=1)

    @cached_property
    def columns(self) -> Factored:
        """Give the regressors X net of the effects, with X'WX = I: batch × columns × rows.

        Their entries in unused rows are finite, and mean nothing.
        """
        if self.basis.tables:
            return replace(self.basis, scale=None)
        return self.unweighted(self.basis).simplified()

    def weighted(self, columns: Factored) -> Factored:
        """Multiply batch × columns × rows by √w."""
        return columns.scaled(self.root_weight[:, 0]) if self._is_weighted else columns

    def unweighted(self, columns: Factored) -> Factored:
        """Divide batch × columns × rows by √w, with zeros in the unused rows."""
        return columns.scaled(self._per_root_weight) if self._is_weighted else columns

    @cached_property
    def _per_root_weight(self) -> np.ndarray:
        """Give 1/√w as batch × rows, with zeros in the unused rows."""
        return ratio(1.0, self.root_weight[:, 0])

    @cached_property
    def total_loading(self) -> np.ndarray:
        """Sum each contrast's loadings over the rows: batch × contrasts.

        The sum is what adding 1 to the outcome adds to the estimate. Rounding error is removed, so
        that it is exactly zero except for a mean or an intercept.
        """
        if self.strata:
            return np.zeros(self.identified.shape)
        total = self.by_contrast(lambda a: a.sum(axis=2))
        size = self.by_contrast(lambda a: np.abs(a).sum(axis=2))
        return np.where(np.abs(total) < 1e-8 * size, 0.0, total)

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """Compute Σ aᵢyᵢ for `values` y of outcomes × rows, as outcomes × contrasts."""
        return self.combined(self.factored_loadings.moments(values[:, None]).swapaxes(1, 2))[..., 0]

    def instrumented_coefficients(self, values: np.ndarray) -> np.ndarray:
        """Give the tested columns' coefficients in two-stage least squares: outcomes × columns."""
        return (self._solver @ (values * self.root_weight[:, 0])[..., None])[..., 0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Compute the residuals y − Xβ of `values`.

        Both are outcomes × rows, and a residual is zero in an unused row.
        """
        within, regressors = self._within(values[:, None]), self._structural or self.basis
        within -= regressors.combined(self.basis.moments(within)).written_out()
        return self.unweighted(Factored(within)).values[:, 0]

    def without_noise(self, residuals: np.ndarray) -> np.ndarray:
        """Set to zero the residuals (outcomes × rows) of any outcome that is fitted perfectly.

        A fit is perfect if no residual exceeds `noise`, so the outcomes must be on a scale of one.
        """
        return residuals * (np.abs(residuals).max(axis=1, keepdims=True) > self.noise)

    @property
    def noise(self) -> float:
        """Give the size below which a residual on a scale of one is rounding error."""
        return _ITERATED_NOISE if self.effects else NOISE

    def loadings_given(
        self, others: np.ndarray, factors: Sequence[np.ndarray], with_strata: bool
    ) -> Factored:
        """Span the loadings of all coefficients except those of the regressors `others`.

        The result is batch × directions × rows. `others` is batch × columns × rows, times the root
        of the weights. The levels of the `factors`, which are codes by row with −1 for none, count
        among the others. So do the fixed effects, unless `with_strata` says that the first one's
        coefficients are wanted.
        """
        basis = self.basis
        if with_strata and self.strata and len(self.strata.labels) > 1:
            levels = self.strata.codes == np.arange(len(self.strata.labels))[:, None]
            length = np.sqrt(self.stratum_weight).swapaxes(1, 2)
            basis = Factored(np.hstack([basis.values, ratio(levels * self.root_weight, length)]))
        on_basis = ratio(basis.moments(others), np.sqrt(sum_of_squares(others))[..., None])
        on_basis = on_basis.swapaxes(1, 2)
        for each in map(Partition, factors):
            length = np.sqrt(each.sum(self.weights) * (each.labels >= 0))[:, None]
            on_basis = np.dstack([on_basis, ratio(self.weighted(basis).sums_by(each), length)])
        _, axes, scale = _whitening(on_basis)
        free = (axes * (scale == 0)[:, None])[..., (scale == 0).any(axis=0)]
        return self.weighted(basis.combined(free.swapaxes(1, 2)) if scale.any() else basis)

    @cached_property
    def column_leverage(self) -> np.ndarray:
        """Compute the part of `leverage` that is due to the columns: batch × rows."""
        return self.basis.squares_by_row()

    @cached_property
    def leverage(self) -> np.ndarray:
        """Compute the diagonal of the hat matrix, fixed effects included: batch × rows."""
        leverage = self.column_leverage
        if self.strata:
            share = self.root_weight**2 * self.strata.spread(ratio(1.0, self.stratum_weight))
            leverage = leverage + share[:, 0]
        return leverage + (1 - leverage) * self.further_leverage(self.n_further)[:, None]

    def further_leverage(self, counted: np.ndarray) -> np.ndarray:
        """Compute the leverage that iterated effects add, as a share of 1 − h, for each batch.

        Their leverage cannot be had row by row, so it is spread evenly, as HC1 spreads all.
        `counted` is their numbers of parameters, batch × further effects. With q the sum of those,
        the share is q / (n − p + q) for a model of p parameters in all.
        """
        count = counted.sum(axis=1)
        return ratio(count, self.n_rows - self.n_parameters + count)

    def further_shrinkage(self, counted: np.ndarray) -> np.ndarray:
        """Compute √(1 − `further_leverage`), by which iterated effects shrink the residuals.

        `counted` is their numbers of parameters, batch × further effects. The result is batch × 1 ×
        1, and is 1 without such effects.
        """
        return np.sqrt(1 - self.further_leverage(counted))[:, None, None]

    def _net_of_effects(
        self, *sets: np.ndarray | Factored
    ) -> tuple[Factored | None, list[tuple[np.ndarray, np.ndarray]]]:
        """Take the fixed effects out of some sets of columns, each batch × columns × rows.

        For each set, give the columns' weighted lengths (batch × columns), and √w times their
        residuals over those lengths. If the sets are tabulated, the residuals are coordinates on
        orthonormal axes, which are returned first. Otherwise they are by row, and None comes first.
        """
        stored = [x if isinstance(x, Factored) else Factored(x) for x in sets]
        sizes, table_axes = [np.sqrt(x.squares_by_column(self.weights)) for x in stored], None
        if (
            self.strata
            and stored[0].tables
            and (found := coordinates_of(stored, self.strata, self.weights))
        ):
            table_axes, within = self.weighted(found.axes), found.of_columns
        else:
            within = [self._within(x.values) for x in stored]
        for own, size in zip(within, sizes, strict=True):
            own *= ratio(1.0, size)[..., None]
        return table_axes, list(zip(sizes, within, strict=True))

    def _within(self, columns: np.ndarray) -> np.ndarray:
        """Give a copy of batch × columns × rows, less the fixed effects and multiplied by √w."""
        if not self.strata:
            return columns * self.root_weight
        weights = self.weights[:, None]
        if self.effects and columns.size:
            columns = columns * (weights > 0)
            return (columns - self.effects.fitted(columns, weights)) * self.root_weight
        totals = self.strata.sum(columns * weights if self._is_weighted else columns)
        within = self.strata.spread(-ratio(totals, self.stratum_weight)) + columns
        if self._is_weighted:
            within *= self.root_weight
        return within


def sides_of(loadings: np.ndarray) -> np.ndarray:
    """Split batch × contrasts × rows by sign, into sizes of batch × contrasts × 2 × rows."""
    sides = np.empty((*loadings.shape[:2], 2, loadings.shape[2]))
    # An array of zeros is faster to compare with than a number.
    np.maximum(loadings, np.zeros(loadings.shape[2]), out=sides[:, :, 0])
    np.subtract(sides[:, :, 0], loadings, out=sides[:, :, 1])
    return sides


def _partial_out(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Regress an orthonormal `basis` out of `columns`, in place. Both are batch × some × rows."""
    # The second pass removes what rounding left of nearly collinear controls.
    for _ in range(2 if basis.shape[1] else 0):
        columns -= (columns @ basis.swapaxes(1, 2)) @ basis
    return columns


class _Whitening(NamedTuple):
    """A matrix that makes some columns orthonormal, and its two factors."""

    matrix: np.ndarray  # batch × columns × columns: diag(scale) times the transposed axes
    axes: np.ndarray  # batch × columns × columns: the Gram matrix's eigenvectors, as columns
    scale: np.ndarray  # batch × columns: 1/√eigenvalue, or zero in a collinear direction


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Span batch × columns × rows, of about unit length, by orthonormal vectors and zeros."""
    return _whitening(columns).matrix @ columns


def orthonormal_loadings(columns: np.ndarray, contrasts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give an orthonormal basis of `columns`, and the least-squares loadings of `contrasts`.

    `columns` and the basis are batch × columns × rows, and `contrasts` is contrasts × columns. The
    loadings c'(X'X)⁻X' are batch × contrasts × rows, and zero if a contrast is not identified.
    """
    whitening, axes, scale = _whitening(columns)
    on_basis, in_span = _on_basis(contrasts, axes, scale)
    basis = np.einsum("bij,bjn->bin", whitening, columns)
    return basis, np.einsum("bcj,bjn->bcn", on_basis * in_span[..., None], basis)


def _on_basis(contrasts: np.ndarray, axes: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
    """Express contrasts of some columns as contrasts of their orthonormal basis.

    `axes` and `scale` come from the columns' `_whitening`. Return the new contrasts, batch ×
    contrasts × columns; and whether each is identified, batch × contrasts.
    """
    wanted = contrasts @ axes
    outside_span = sum_of_squares(wanted * (scale == 0)[:, None])
    return wanted * scale[:, None], outside_span <= 1e-10 * sum_of_squares(wanted)


def _whitening(columns: np.ndarray) -> _Whitening:
    """Find the matrix M for which M @ `columns` is orthonormal, or zero where they are collinear.

    `columns` is batch × columns × rows. M comes from the eigenvectors of their Gram matrix.
    """
    eigenvalues, axes = np.linalg.eigh(columns @ columns.swapaxes(1, 2))
    scale = ratio(1.0, np.sqrt(np.where(eigenvalues > COLLINEAR, eigenvalues, 0.0)))
    return _Whitening(axes.swapaxes(1, 2) * scale[..., None], axes, scale)
