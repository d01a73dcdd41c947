"""One round of the regression by winsorized residuals: a damped Newton step.

While the same rows are clipped and the same two sit at the cuts, the equations X'Wψ = 0 are linear,
so an undamped step solves them exactly. Refitting the clipped outcome again and again reaches the
same point, but moves a small group by only one cut's length a round.

A clipped row does not respond to the fit, so it leaves the Jacobian X'WX. Only the tails' rows are
touched, and the absorbed strata are eliminated by their Schur complement, without a column each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares import Projection
from robmeans.estimation.regression.residuals.tails import Clipped, Tails, partners

# A clipped row keeps this much of its weight, so that the Jacobian can be inverted even if all the
# rows of a stratum are clipped.
_LEAST_SLOPE = 1e-10
# Newton's step for such a stratum would be nearly infinite, so it is always damped by this much.
# More damping is safer, and converges more slowly.
_LEAST_DAMPING_IF_ALL_CLIPPED = 0.01


class ByRegressor(NamedTuple):
    """A number for each column and for each absorbed stratum, such as X'Wψ or coefficients."""

    columns: np.ndarray  # outcomes × columns
    strata: np.ndarray  # outcomes × strata


@dataclass(frozen=True, eq=False)
class Regressors:
    """What the iteration needs of a `Projection`, for the outcomes that have not yet converged."""

    weights: np.ndarray  # batch × rows
    columns: Factored  # batch × columns × rows
    strata: Partition
    stratum_weight: np.ndarray  # batch × strata; infinite where nothing is absorbed
    excluded: np.ndarray | None  # batch × rows: infinite in unused rows, else 0; None if all used
    partner: np.ndarray | None  # batch × rows: the other row of a pair, or −1; None if no pairs

    @classmethod
    def of(cls, fit: Projection) -> "Regressors":
        """Gather a projection's regressors, and find its unused rows and its pairs."""
        weights = fit.weights
        strata = fit.strata or Partition(np.zeros(weights.shape[1], dtype=np.intp))
        absorbed = fit.stratum_weight[:, 0] if fit.strata else np.full((len(weights), 1), np.inf)
        excluded = None if weights.all() else np.where(weights > 0, 0.0, np.inf)
        return cls(weights, fit.columns, strata, absorbed, excluded, partners(strata, weights))

    @cached_property
    def unweighted(self) -> bool:
        """Tell whether every row has the weight 1."""
        return bool((self.weights == 1).all())

    @cached_property
    def total_weight(self) -> np.ndarray:
        """Sum the rows' weights, for each batch."""
        return self.weights.sum(axis=1)

    @cached_property
    def n_rows(self) -> np.ndarray:
        """Count the rows in the sample, for each batch."""
        return np.count_nonzero(self.weights, axis=1)

    def of_outcomes(self, kept: np.ndarray) -> "Regressors":
        """Select the regressors of the outcomes that the mask `kept` marks."""
        if len(self.weights) == 1 or kept.all():
            return self
        excluded, partner = (None if x is None else x[kept] for x in (self.excluded, self.partner))
        arrays = self.weights[kept], self.columns.of_batch(kept)
        return Regressors(*arrays, self.strata, self.stratum_weight[kept], excluded, partner)

    def moments(self, values: np.ndarray) -> ByRegressor:
        """Compute X'Wv for `values` v of outcomes × rows."""
        weighted = values if self.unweighted else values * self.weights
        return ByRegressor(self.columns.moments(weighted[:, None])[:, 0], self.strata.sum(weighted))

    def root_mean_square(self, values: np.ndarray) -> np.ndarray:
        """Compute √(Σ w·value² / n) by outcome, for `values` of outcomes × rows.

        For residuals, that is the classical standard error of an orthonormal column's coefficient.
        """
        weighted = values if self.unweighted else values * self.weights
        return np.sqrt(ratio(np.einsum("ij,ij->i", weighted, values), self.n_rows))

    def fitted(self, slopes: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Compute Xβ as outcomes × rows, from the columns' `slopes` and the strata's `levels`."""
        by_row = self.columns.combined(slopes[:, None]).plus(self.strata, levels[:, None])
        return by_row.written_out()[:, 0]


class Jacobian:
    """The matrix X'WDX, where D is diagonal and is 1 except in the listed `rows`.

    `rows` is outcomes × entries, and other arrays are outcomes × entries × anything. Call
    `set_slopes` to give D before using `schur` or `solve`.
    """

    def __init__(self, model: Regressors, rows: np.ndarray) -> None:
        self.outcome = np.arange(len(rows))[:, None]
        batch = self.outcome if len(model.weights) > 1 else np.zeros_like(self.outcome)
        self.stratum = model.strata.codes[rows]
        self.weights = model.weights.take(rows + batch * model.weights.shape[1])
        self.columns = model.columns.at(rows)
        n_strata = len(model.strata.labels)
        self.stratum_weight = model.stratum_weight.take(self.stratum + batch * n_strata)
        # One listed row of each stratum stands for all, and `_leader` has its place for each of
        # them.
        self._leader = None
        if n_strata > 1:
            key = (self.outcome * n_strata + self.stratum).ravel()
            place = np.empty(len(rows) * n_strata, dtype=np.intp)
            place[key] = np.arange(len(key))
            self._leader = place[key]

    def in_stratum(self, values: np.ndarray) -> np.ndarray:
        """Give each listed row the sum of `values` over the listed rows of its stratum.

        `values` is outcomes × entries × anything, and the result broadcasts to that shape.
        """
        if self._leader is None:
            return values.sum(axis=1, keepdims=True)
        parts = values.reshape(len(self._leader), -1).T
        totals = np.empty(parts.shape)
        for part, total in zip(parts, totals, strict=True):
            np.bincount(self._leader, part).take(self._leader, out=total, mode="clip")
        return totals.T.reshape(values.shape)

    def least_in_stratum(self, values: np.ndarray) -> np.ndarray:
        """Give each listed row the least of `values` (outcomes × entries) in its stratum."""
        if self._leader is None:
            return values.min(axis=1, keepdims=True)
        least = np.full(values.size, np.inf)
        np.minimum.at(least, self._leader, values.ravel())
        return least[self._leader].reshape(values.shape)

    def set_slopes(self, slopes: np.ndarray) -> None:
        """Set D to `slopes` (outcomes × entries) in the listed rows, and eliminate the strata.

        This sets `lost`, the weight w(1 − D) that each listed row loses, and `schur`, the Schur
        complement of the strata's block, which is outcomes × columns × columns.
        """
        self.lost = self.weights * (1 - np.maximum(slopes, _LEAST_SLOPE))
        self._per_weight = ratio(1.0, self.stratum_weight - self.in_stratum(self.lost))[..., None]
        lost_columns = (self.lost[..., None] * self.columns).swapaxes(1, 2)
        if self._leader is None:
            self._coupling = (self.lost[:, None] @ self.columns) * self._per_weight[:, :1]
        else:
            in_stratum = self.in_stratum(self.lost[..., None] * self.columns)
            self._coupling = in_stratum * self._per_weight
        identity = np.eye(self.columns.shape[2])
        self.schur = identity - lost_columns @ (self.columns + self._coupling)

    def solve(self, of_columns: np.ndarray, of_strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve X'WDX β = b for several right sides b, which run along the last axis.

        `of_columns` is outcomes × columns × sides. `of_strata` is outcomes × entries × sides, with
        the value for each listed row's stratum. Return β's two parts in the same order and shapes.
        """
        alone = of_strata * self._per_weight
        through_strata = self.columns.swapaxes(1, 2) @ (self.lost[..., None] * alone)
        slopes = np.linalg.solve(self.schur, of_columns + through_strata)
        return slopes, alone + self._coupling @ slopes


def newton_step(
    model: Regressors, tails: Tails, clipped: Clipped, moments: ByRegressor, damping: np.ndarray
) -> ByRegressor:
    """Compute one damped Newton step towards X'Wψ = 0, as the change in the coefficients.

    `moments` is the present X'Wψ, and `damping` is by outcome. An entry that a cut holds gets the
    slope damping × ψ/residual: that is reweighted least squares at 1, and Newton's method at 0. The
    step allows for the cuts moving with the fit.
    """
    jacobian, held = Jacobian(model, tails.rows), clipped.held
    where = jacobian.outcome, jacobian.stratum
    clipped_weight = jacobian.in_stratum(jacobian.weights * held)
    all_clipped = clipped_weight > (1 - 1e-9) * jacobian.stratum_weight
    centre = ratio(moments.strata.sum(axis=1), model.total_weight)[:, None]
    length = np.abs(tails.cuts - centre)[:, tails.side]
    damping = np.maximum(damping[:, None], _LEAST_DAMPING_IF_ALL_CLIPPED * all_clipped)
    jacobian.set_slopes(np.where(held, damping * ratio(length, length + tails.excess), 1.0))
    # There are three right sides: the equations' own, and what a move of either cut adds to them.
    by_tail = np.stack([jacobian.lost * (tails.side == side) for side in (0, 1)], axis=2)
    in_columns = jacobian.columns.swapaxes(1, 2) @ by_tail
    in_stratum = np.broadcast_to(jacobian.in_stratum(by_tail), by_tail.shape)
    slopes, levels = jacobian.solve(
        np.concatenate([moments.columns[..., None], in_columns], axis=2),
        np.concatenate([moments.strata[where][..., None], in_stratum], axis=2),
    )
    levels[clipped.paired] = 0.0
    # Each cut moves with the residual of the row at it (Woodbury's identity).
    at_cuts = jacobian.columns[tails.at_cuts] @ slopes + levels[tails.at_cuts]
    cut_moves = inverse_of_pairs(np.eye(2) + at_cuts[..., 1:]) @ at_cuts[..., :1]
    slopes, levels = ((x[..., :1] - x[..., 1:] @ cut_moves)[..., 0] for x in (slopes, levels))
    by_stratum = ratio(moments.strata, model.stratum_weight)
    if all_clipped.any():
        # Such a stratum is linear only until its first row comes back inside the cuts.
        past = np.abs(by_stratum[where]) + np.abs(cut_moves).max(axis=1)
        excess = np.where(all_clipped & held, tails.excess + past, np.inf)
        down, up = (
            jacobian.least_in_stratum(np.where(tails.side == side, excess, np.inf))
            for side in (0, 1)
        )
        levels = np.clip(levels, -down, up)
    by_stratum[where] = levels
    return ByRegressor(slopes, by_stratum)


def inverse_of_pairs(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of 2 × 2 matrices, giving zeros for any that is singular.

    In Woodbury's identity, those zeros leave the cuts where they are.
    """
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    determinant = a * d - b * c
    regular = np.abs(determinant) > 1e-10 * (np.abs(a * d) + np.abs(b * c))
    inverse = np.array([[d, -b], [-c, a]]) / np.where(regular, determinant, np.inf)
    return inverse.transpose(2, 0, 1)
