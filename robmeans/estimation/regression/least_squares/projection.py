"""Weighted least squares on tested terms, controls and one absorbed fixed effect.

Arrays are batches: their first axis has one entry for each outcome, or one for all where the
outcomes share their rows and regressors. Rows run along the last axis; an unused row has weight 0.
"""

from functools import cached_property

import numpy as np

from robmeans.core import Partition, ratio, sum_of_squares

# A column is collinear if less than this share of its sum of squares is its own.
_COLLINEAR = 1e-11


class Projection:
    """`contrasts` has a row of any weights on the `tested` columns for each hypothesis."""

    def __init__(
        self,
        sampling_weights: np.ndarray,
        leverage_weights: np.ndarray,
        tested: np.ndarray,
        controls: np.ndarray,
        strata: Partition | None,
        contrasts: np.ndarray,
    ) -> None:
        self.sampling_weights, self.leverage_weights = sampling_weights, leverage_weights
        self.weights = weights = sampling_weights * leverage_weights
        self.root_weight = np.sqrt(weights)[:, None]
        self.strata = strata
        self.stratum_weight = strata.sum(weights)[:, None] if strata else np.zeros((1, 1, 1))
        self.basis, self.dropped = self._control_basis(controls)
        size = np.sqrt(sum_of_squares(tested * self.root_weight))
        # Twice, as the second pass removes what rounding left of nearly collinear controls.
        own = self._off_basis(self._off_basis(self._within(tested))) * ratio(1.0, size)[..., None]
        strength, axes = np.linalg.eigh(own @ own.swapaxes(1, 2))
        scale = ratio(1.0, np.sqrt(np.where(strength > _COLLINEAR, strength, 0.0)))
        own_basis = (axes.swapaxes(1, 2) @ own) * scale[..., None]
        wanted = (contrasts * ratio(1.0, size)[:, None]) @ axes
        outside_span = sum_of_squares(wanted * (scale == 0)[:, None])
        # A column of zeros, too, has no coefficient.
        absent = ((contrasts != 0) & (size == 0)[:, None]).any(axis=2)
        self.identified = (outside_span <= 1e-10 * sum_of_squares(wanted)) & ~absent
        # An estimate is the sum over rows of loading × outcome.
        # By Frisch, Waugh and Lovell, only the tested columns' own variation enters.
        self.loadings = ((wanted * scale[:, None]) @ own_basis) * self.root_weight
        self.basis = np.concatenate([self.basis, own_basis], axis=1)
        self.basis = self.basis[:, self.basis.any(axis=(0, 2))]
        self.n_rows = np.count_nonzero(weights, axis=1)
        self.n_strata = np.count_nonzero(self.stratum_weight[:, 0], axis=1)
        self.n_parameters = (
            self.n_strata
            + np.count_nonzero(~self.dropped, axis=1)
            + np.count_nonzero(scale, axis=1)
        )

    @cached_property
    def columns(self) -> np.ndarray:
        """Regressors that span the model within strata, orthonormal under the weights."""
        return self.basis * ratio(1.0, self.root_weight)

    @cached_property
    def total_loading(self) -> np.ndarray:
        """Batch × contrasts: exactly zero, but for a mean or an intercept."""
        total = self.loadings.sum(axis=2)
        return np.where(np.abs(total) < 1e-8 * np.abs(self.loadings).sum(axis=2), 0.0, total)

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """Outcomes × contrasts."""
        return (self.loadings @ values[..., None])[..., 0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        batch = values[None] if len(self.basis) == 1 else values[:, None]
        whitened = self._off_basis(self._within(batch))
        return (whitened * ratio(1.0, self.root_weight)).reshape(values.shape)

    def leverage(self) -> np.ndarray:
        leverage = np.einsum("bpn,bpn->bn", self.basis, self.basis)
        if self.strata:
            share = self.root_weight**2 * self.strata.spread(ratio(1.0, self.stratum_weight))
            leverage += share[:, 0]
        return leverage

    def _within(self, columns: np.ndarray) -> np.ndarray:
        """Columns less their strata's means, times the root of the weights."""
        if self.strata:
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
        gram = within @ within.swapaxes(1, 2)
        root = np.zeros_like(gram)
        dropped = np.zeros(gram.shape[:2], dtype=bool)
        # Cholesky's method, skipping the columns that bring nothing new.
        for j in range(gram.shape[1]):
            column = gram[:, j:, j] - (root[:, j:, :j] @ root[:, j, :j, None])[..., 0]
            dropped[:, j] = ~(column[:, 0] > _COLLINEAR)
            pivot = np.sqrt(np.where(dropped[:, j], 0.0, column[:, 0]))
            root[:, j:, j] = ratio(column, pivot[:, None])
        inverse = np.linalg.inv(root + np.eye(gram.shape[1]) * dropped[:, None])
        return (inverse * ~dropped[..., None]) @ within, dropped
