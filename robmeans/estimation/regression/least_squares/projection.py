"""Weighted least squares on tested terms, controls and absorbed fixed effects.

Arrays are batches: their first axis has one entry for each outcome, or one for all where the
outcomes share their rows and regressors. Rows run along the last axis; an unused row has weight 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import COLLINEAR, Partition, independent_columns, ratio, sum_of_squares
from robmeans.estimation.regression.least_squares.effects import Effects

NOISE = 1e-11  # residuals that differ by less, on a scale of one, are equal
_ITERATED_NOISE = 1e-7  # the same, where fixed effects are absorbed by iteration


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The fixed effects that have no columns. One stratum stands for an intercept."""

    strata: Partition | None
    further: Sequence[Partition] = ()


class Projection:
    """`contrasts` has a row of any weights on the `tested` columns for each hypothesis.

    Without `contrasts`, the hypotheses are orthonormal directions that span the tested columns.
    With `instruments` it is two-stage least squares: they must include the exogenous of `tested`.
    """

    def __init__(
        self,
        sampling_weights: np.ndarray,
        leverage_weights: np.ndarray,
        tested: np.ndarray,
        controls: np.ndarray,
        absorbed: Absorbed,
        contrasts: np.ndarray | None,
        instruments: np.ndarray | None = None,
    ) -> None:
        self.sampling_weights, self.leverage_weights = sampling_weights, leverage_weights
        self.weights = weights = sampling_weights * leverage_weights
        self.root_weight = np.sqrt(weights)[:, None]
        self.strata = strata = absorbed.strata
        self.effects = Effects(strata, absorbed.further) if strata and absorbed.further else None
        self.stratum_weight = strata.sum(weights)[:, None] if strata else np.zeros((1, 1, 1))
        self.basis, self.dropped = self._control_basis(controls)
        actual, size = self._partial_out(tested)
        own = actual
        if instruments is not None:
            spanned, _ = self._partial_out(instruments)
            spanned = _whitening(spanned).matrix @ spanned
            own = (actual @ spanned.swapaxes(1, 2)) @ spanned  # the first stage's fitted values
        whitening, axes, scale = _whitening(own)
        own_basis = whitening @ own
        # An estimate is the sum over rows of loading × outcome.
        # By Frisch, Waugh and Lovell, only the tested columns' own variation enters.
        self.loadings, self.identified = own_basis * self.root_weight, scale > 0
        if contrasts is not None:
            on_basis, in_span = _on_basis(contrasts * ratio(1.0, size)[:, None], axes, scale)
            # A column of zeros, too, has no coefficient.
            absent = ((contrasts != 0) & (size == 0)[:, None]).any(axis=2)
            self.identified, self.loadings = in_span & ~absent, on_basis @ self.loadings
        basis = np.concatenate([self.basis, own_basis], axis=1)
        kept = basis.any(axis=(0, 2))
        # The regressors as they are, where `basis` has them as the instruments predict them.
        self.structural = None
        if instruments is not None:
            self.structural = np.concatenate([self.basis, whitening @ actual], axis=1)[:, kept]
        self.basis = basis[:, kept]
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
    def columns(self) -> np.ndarray:
        """Regressors that span the model within the effects, orthonormal under the weights."""
        return self.basis * ratio(1.0, self.root_weight)

    @cached_property
    def total_loading(self) -> np.ndarray:
        """Batch × contrasts: exactly zero, but for a mean or an intercept."""
        total = self.loadings.sum(axis=2)
        return np.where(np.abs(total) < 1e-8 * np.abs(self.loadings).sum(axis=2), 0.0, total)

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """Outcomes × contrasts."""
        return (self.loadings @ values[..., None])[..., 0]

    def residuals(self, values: np.ndarray, structural: bool = True) -> np.ndarray:
        """Outcomes × rows. Unless `structural`, endogenous regressors enter as fitted values."""
        batch = values[None] if len(self.basis) == 1 else values[:, None]
        within = self._within(batch)
        regressors = self.structural if structural and self.structural is not None else self.basis
        whitened = within - (within @ self.basis.swapaxes(1, 2)) @ regressors
        return (whitened * ratio(1.0, self.root_weight)).reshape(values.shape)

    def without_noise(self, residuals: np.ndarray) -> np.ndarray:
        """Zero the residuals of a perfect fit, which are rounding error on a scale of one."""
        return residuals * (np.abs(residuals).max(axis=1, keepdims=True) > self.noise)

    @property
    def noise(self) -> float:
        """The rounding error of residuals, which is larger where effects are iterated."""
        return _ITERATED_NOISE if self.effects else NOISE

    def loadings_given(self, others: np.ndarray, with_strata: bool) -> np.ndarray:
        """Span the loadings of all coefficients but those of `others`: batch × directions × rows.

        `others` is batch × columns × rows, times the root of the weights. The fixed effects are
        among them, unless `with_strata` says that the first one's coefficients are wanted.
        """
        basis = self.basis
        if with_strata and self.strata and len(self.strata.labels) > 1:
            levels = self.strata.codes == np.arange(len(self.strata.labels))[:, None]
            length = np.sqrt(self.stratum_weight).swapaxes(1, 2)
            basis = np.concatenate([basis, ratio(levels * self.root_weight, length)], axis=1)
        on_basis = ratio(others @ basis.swapaxes(1, 2), np.sqrt(sum_of_squares(others))[..., None])
        _, axes, scale = _whitening(on_basis.swapaxes(1, 2))
        free = (axes * (scale == 0)[:, None])[..., (scale == 0).any(axis=0)]
        return free.swapaxes(1, 2) @ basis * self.root_weight

    @cached_property
    def leverage(self) -> np.ndarray:
        leverage = np.einsum("bpn,bpn->bn", self.basis, self.basis)
        if self.strata:
            share = self.root_weight**2 * self.strata.spread(ratio(1.0, self.stratum_weight))
            leverage += share[:, 0]
        return leverage + (1 - leverage) * self.further_leverage(self.n_further)[:, None]

    def further_leverage(self, counted: np.ndarray) -> np.ndarray:
        """The share of the remaining degrees of freedom that the iterated effects take.

        Their leverage is out of reach row by row, so it is spread evenly, as HC1 spreads all.
        """
        count = counted.sum(axis=1)
        return ratio(count, self.n_rows - self.n_parameters + count)

    def further_shrinkage(self, counted: np.ndarray) -> np.ndarray:
        return np.sqrt(1 - self.further_leverage(counted))[:, None, None]

    def _partial_out(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the controls and effects leave of the columns, over their length; and that."""
        size = np.sqrt(sum_of_squares(columns * self.root_weight))
        # Twice, as the second pass removes what rounding left of nearly collinear controls.
        own = self._off_basis(self._off_basis(self._within(columns)))
        return own * ratio(1.0, size)[..., None], size

    def _within(self, columns: np.ndarray) -> np.ndarray:
        """Columns less their fixed effects, times the root of the weights."""
        if self.effects and columns.size:
            columns = columns * (self.root_weight > 0)
            columns = columns - self.effects.fitted(columns, self.root_weight**2)
        elif self.strata:
            means = ratio(self.strata.sum(columns * self.root_weight**2), self.stratum_weight)
            columns = columns - self.strata.spread(means)
        return columns * self.root_weight

    def _off_basis(self, columns: np.ndarray) -> np.ndarray:
        if not self.basis.shape[1]:
            return columns
        return columns - (columns @ self.basis.swapaxes(1, 2)) @ self.basis

    def _control_basis(self, controls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An orthonormal basis, with a zero row for each control that earlier ones span."""
        size = np.sqrt(sum_of_squares(controls * self.root_weight))
        within = self._within(controls) * ratio(1.0, size)[..., None]
        transform, dropped = independent_columns(within)
        return transform @ within, dropped


class _Whitening(NamedTuple):
    matrix: np.ndarray  # batch × columns × columns: diag(scale) times the transposed axes
    axes: np.ndarray  # batch × columns × columns: the Gram matrix's eigenvectors, as columns
    scale: np.ndarray  # batch × columns: 1/√eigenvalue, or zero in a collinear direction


def orthonormal_loadings(columns: np.ndarray, contrasts: np.ndarray) -> tuple[np.ndarray, ...]:
    """A basis of each batch's columns, and the contrasts' loadings; zeros if not identified."""
    whitening, axes, scale = _whitening(columns)
    on_basis, in_span = _on_basis(contrasts, axes, scale)
    basis = np.einsum("bij,bjn->bin", whitening, columns)
    return basis, np.einsum("bcj,bjn->bcn", on_basis * in_span[..., None], basis)


def _on_basis(contrasts: np.ndarray, axes: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
    """The contrasts as weights on the orthonormal columns, and whether those span them."""
    wanted = contrasts @ axes
    outside_span = sum_of_squares(wanted * (scale == 0)[:, None])
    return wanted * scale[:, None], outside_span <= 1e-10 * sum_of_squares(wanted)


def _whitening(columns: np.ndarray) -> _Whitening:
    """The matrix that makes them orthonormal or zero; and its two factors, axes and scales."""
    eigenvalues, axes = np.linalg.eigh(columns @ columns.swapaxes(1, 2))
    scale = ratio(1.0, np.sqrt(np.where(eigenvalues > COLLINEAR, eigenvalues, 0.0)))
    return _Whitening(axes.swapaxes(1, 2) * scale[..., None], axes, scale)
