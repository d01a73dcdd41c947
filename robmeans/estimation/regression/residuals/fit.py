"""Regression by winsorized residuals: Huber's estimator, with cuts at quantiles.

The fit solves X'Wψ = 0, where ψ is the residuals clipped at their own k-th value from each end.
With only an intercept that is the winsorized mean. Nothing here knows of groups: it serves any
linear combination of the coefficients of any design matrix.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.regression.least_squares import NOISE, Residuals, RowInfluence
from robmeans.estimation.regression.residuals.influence import Coefficients, FitInfluence
from robmeans.estimation.regression.residuals.newton import Jacobian, Regressors, newton_step
from robmeans.estimation.regression.residuals.reweighting import reweight, share_left_by_effects
from robmeans.estimation.regression.residuals.tails import (
    Tails,
    centre_pairs,
    clip_residuals,
    tails_of,
)

# The iteration gives up after so many rounds, which bounds the time that a cycling fit can take.
MOST_ROUNDS = 100
# The starting fit clips the outcome this far out, so that no outlier costs digits.
_FENCE = 1e4
# These tolerances are changes of an estimate in one round, in standard errors. The iteration aims
# for `_EXACT`, or for `_LANDED` after an undamped step. Newton's method usually ends on the exact
# solution within `_PATIENCE` rounds. A stratum with all its rows clipped can leave it several close
# solutions, so the tolerance then doubles each round, up to `_CLOSE`. A fit whose last change is
# below `_SETTLED` counts as converged.
_EXACT, _LANDED, _CLOSE, _SETTLED = 1e-9, 1e-5, 1e-3, 1e-2
_PATIENCE = 12
# A step of more than so many lengths of X'Wψ has met a group that is clipped whole, and is taken
# again with full damping.
_LONGEST_STEP = 30


@dataclass(frozen=True, eq=False)
class ResidualFit:
    """The solution of X'Wψ = 0 for several outcomes, in the unit in which they were given."""

    estimate: np.ndarray  # outcomes × contrasts
    raw_residuals: np.ndarray  # outcomes × rows, before clipping; zero in unused rows
    cuts: np.ndarray  # outcomes × (low, high)
    beyond: np.ndarray  # outcomes × rows: −1 below the low cut, 1 above the high one, else 0
    clipped: np.ndarray  # outcomes × rows: ψ
    slope: np.ndarray  # outcomes × contrasts: s
    left_by_effects: np.ndarray  # the factor of s that is due to iterated effects
    influence: FitInfluence
    settled: np.ndarray  # by outcome: whether the iteration converged

    def with_influence(self) -> Residuals:
        """Give the clipped residuals with each row's influence on the estimates, for a sandwich."""
        if not self.influence.is_cut:
            return Residuals(self.clipped, slope=self.slope)
        own, factor = self.influence.coefficients.fit.factored_loadings, 1 / self.left_by_effects
        influence = RowInfluence(self.influence.of_estimates(), own, factor[..., None])
        return Residuals(self.clipped, slope=self.slope, influence=influence)


def fit_by_residuals(coefficients: Coefficients, y: np.ndarray, k: np.ndarray) -> ResidualFit:
    """Solve X'Wψ = 0, where ψ is the residuals clipped at their k-th value from each end.

    `y` is outcomes × rows, in units in which all but its outliers lie within ±1, and `k` is
    outcomes × (low, high). See docs/regression.md: "One pair of cuts" for the estimator, and
    "Standard errors" for its influence values.
    """
    fit = coefficients.fit
    model, in_sample = Regressors.of(fit), fit.weights > 0
    # Starting from least squares, every round moves with any regressor that is added to y.
    y = centre_pairs(y, model.partner, model.weights)
    start = centre_pairs(np.clip(y, -_FENCE, _FENCE), model.partner, model.weights)
    fitted = start - fit.residuals(start)
    in_basis = fit.combined(fit.on_basis)
    directions = in_basis * ratio(1.0, np.sqrt(sum_of_squares(in_basis)))[..., None]
    directions = np.broadcast_to(directions, (len(y), *directions.shape[1:]))
    if fit.effects:
        change = reweight(model, fit.effects, directions, y, fitted, k, MOST_ROUNDS)
    else:
        change = _solve_by_newton(model, directions, y, fitted, k)
    raw = (y - fitted) * in_sample
    tails = tails_of(raw, model.excluded, k)
    low, high = tails.cuts.T[..., None]
    beyond = (raw > high + NOISE).view(np.int8) - (raw < low - NOISE).view(np.int8)
    beyond *= in_sample
    # A perfect fit leaves rounding noise, not variance.
    clipped = clip_residuals(raw, tails, model.partner, model.weights).values
    clipped *= in_sample & (high - low > fit.noise)
    # Only an intercept's loadings have a mean. The cuts move with it, so it is left out of s.
    if (total := fit.total_loading).any():
        mean = total[..., None] * ratio(fit.weights, fit.weights.sum(axis=1)[:, None])[:, None]
        in_basis = in_basis - fit.columns.moments(mean)
    unclipped = _unclipped_products(model, tails)
    left = share_left_by_effects(fit, fit.effects, beyond) if fit.effects else np.ones((1, 1))
    return ResidualFit(
        estimate=fit.estimates(fitted),
        raw_residuals=raw,
        cuts=tails.cuts,
        beyond=beyond,
        clipped=clipped,
        slope=_unclipped_share(unclipped, in_basis) * left,
        left_by_effects=left if fit.mix is None else left.mean(axis=1, keepdims=True),
        influence=FitInfluence(coefficients, raw, clipped, k, unclipped),
        settled=change < _SETTLED,
    )


def _solve_by_newton(
    model: Regressors, directions: np.ndarray, y: np.ndarray, fitted: np.ndarray, k: np.ndarray
) -> np.ndarray:
    """Solve X'Wψ = 0 by damped Newton steps, updating `fitted` in place.

    Return each outcome's last change of an estimate, in standard errors. `y` and `fitted` are
    outcomes × rows, and `k` has the cuts' ranks, outcomes × (low, high). `directions` has the
    contrasts as unit vectors, outcomes × contrasts × columns.
    """
    has_cuts = k.max(axis=1) > 1
    moving, model = np.flatnonzero(has_cuts), model.of_outcomes(has_cuts)
    damping, least_damping, last, change = np.zeros((4, len(y)))
    for number in range(MOST_ROUNDS if len(moving) else 0):
        rows: np.ndarray | slice = moving if len(moving) < len(y) else slice(None)
        residuals = y[rows] - fitted[rows]
        tails = tails_of(residuals, model.excluded, k[rows])
        clipped = clip_residuals(residuals, tails, model.partner, model.weights)
        moments = model.moments(clipped.values)
        spread = np.maximum(model.root_mean_square(clipped.values), 1e-5 * NOISE / _EXACT)
        # The error is the length of X'Wψ. The damping falls with it, and comes back in full if a
        # step made it grow.
        by_stratum = ratio(moments.strata * moments.strata, model.stratum_weight).sum(axis=1)
        error = np.sqrt(sum_of_squares(moments.columns) + by_stratum)
        worse = moving[error >= last[rows]]
        damping[rows] *= np.square(ratio(error, last[rows]))
        damping[worse], last[rows] = 1.0, error
        least_damping *= 0.7
        # An error that still grows this late suggests a cycle, which needs shorter steps for a
        # while.
        if number > _PATIENCE // 2:
            least_damping[worse] = np.clip(8 * least_damping[worse], 0.05, 1.0)
        own_damping = np.maximum(damping, least_damping)[rows]
        step = newton_step(model, tails, clipped, moments, own_damping)
        overshoots = sum_of_squares(step.columns) > np.square(_LONGEST_STEP * error)
        if (overshoots & (own_damping < 1)).any():
            own_damping[overshoots] = 1.0
            step = newton_step(model, tails, clipped, moments, own_damping)
        fitted[rows] += model.fitted(*step)
        moves = directions[rows] @ step.columns[..., None]
        change[rows] = np.abs(moves).max(axis=(1, 2)) / spread
        enough = min(_EXACT * 2.0 ** max(number - _PATIENCE, 0), _CLOSE)
        # So near the solution, an undamped step has landed on it.
        tolerance = np.where(own_damping < _CLOSE**2, max(enough, _LANDED), enough)
        goes_on = (change[rows] > tolerance) | (error > 100 * tolerance * spread)
        moving, model = moving[goes_on], model.of_outcomes(goes_on)
        if not len(moving):
            break
    return change


def _unclipped_products(model: Regressors, tails: Tails) -> np.ndarray:
    """Compute X'WDX with the strata eliminated: outcomes × columns × columns."""
    jacobian = Jacobian(model, tails.rows)
    jacobian.set_slopes(1.0 * (tails.excess <= NOISE))
    return jacobian.schur


def _unclipped_share(unclipped: np.ndarray, in_basis: np.ndarray) -> np.ndarray:
    """Compute the slope s = c'(X'WX)⁻¹c / c'(X'WDX)⁻¹c, where D drops the clipped rows.

    `unclipped` is X'WDX, and `in_basis` is the contrasts c on the orthonormal columns, batch ×
    contrasts × columns. The result is outcomes × contrasts.

    In a large sample s is the share of the squared loadings on unclipped rows. In a small stratum a
    clipped row takes more with it: in a pair, the information of both rows.
    """
    wanted = np.broadcast_to(in_basis, (len(unclipped), *in_basis.shape[1:]))
    solved = np.linalg.solve(unclipped.swapaxes(1, 2), wanted.swapaxes(1, 2)).swapaxes(1, 2)
    variance = (wanted * solved).sum(axis=2)
    return np.where(variance > 1e-20, ratio(sum_of_squares(wanted), variance), 1.0)
