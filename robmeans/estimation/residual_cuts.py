"""Regression by winsorized residuals: Huber's estimator, with cuts at quantiles.

The fit solves X'Wψ = 0, where ψ is the residuals clipped at their own k-th value from each end.
With only an intercept that is the winsorized mean. Nothing here knows of groups: it serves any
linear combination of the coefficients of any design matrix.
"""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.jacobian import Jacobian, Regressors
from robmeans.estimation.newton import newton_step
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import pseudo_values, ratio, sum_of_squares
from robmeans.estimation.sandwich import Residuals
from robmeans.estimation.tails import Tails, tails_of
from robmeans.estimation.winsorize import Sorted, winsorize

MOST_ROUNDS = 100
NOISE = 1e-11  # residuals that differ by less are equal
_FENCE = 1e4  # the first fit clips the outcome this far out, so that no outlier costs digits
# Changes of an estimate, in standard errors. Newton's method usually ends on the exact solution
# within `_PATIENCE` rounds. Strata of two or three rows can leave it a range of solutions.
_EXACT, _CLOSE, _SETTLED = 1e-9, 1e-3, 1e-2
_PATIENCE = 12


@dataclass(frozen=True, eq=False)
class ResidualFit:
    """Outcomes run down the first axis."""

    estimate: np.ndarray  # by contrast
    raw_residuals: np.ndarray  # zero in unused rows
    cuts: np.ndarray  # (low, high)
    beyond: np.ndarray  # by row: −1 below the low cut, 1 above the high one, else 0
    residuals: Residuals  # clipped
    settled: np.ndarray


def fit_by_residuals(fit: Projection, y: np.ndarray, k: np.ndarray) -> ResidualFit:
    """`y` is outcomes × rows, in units in which all but its outliers lie within ±1."""
    model, used = Regressors.of(fit), fit.weights > 0
    # Starting from least squares, every round moves with any regressor that is added to y.
    start = np.clip(y, -_FENCE, _FENCE)
    fitted = start - fit.residuals(start)
    in_basis = fit.loadings @ fit.columns.swapaxes(1, 2)
    settled = _iterate(model, in_basis, y, fitted, k)
    raw = (y - fitted) * used
    tails = tails_of(raw, model.unused, k)
    low, high = tails.cuts.T[..., None]
    beyond = (raw > high + NOISE).view(np.int8) - (raw < low - NOISE).view(np.int8)
    beyond *= used
    # A perfect fit leaves rounding noise, not variance.
    clipped = np.clip(raw, low, high) * (used & (high - low > NOISE))
    # The loadings' mean feels the cuts as a winsorized mean does. Only an intercept has one.
    total = fit.loadings.sum(axis=2)
    total[np.abs(total) < 1e-8 * np.abs(fit.loadings).sum(axis=2)] = 0.0
    through_cuts = None
    if total.any():
        mean = total[..., None] * ratio(fit.weights, fit.weights.sum(axis=1)[:, None])[:, None]
        in_basis = in_basis - mean @ fit.columns.swapaxes(1, 2)
    slope = _unclipped_share(model, tails, in_basis)
    if total.any():
        pseudo = _pseudo_values(raw, used, k, fit.weights)
        through_cuts = mean * (slope[..., None] * pseudo[:, None] - clipped[:, None])
    residuals = Residuals(clipped, beyond == 0, slope=slope, through_cuts=through_cuts)
    return ResidualFit(fit.estimates(fitted), raw, tails.cuts, beyond, residuals, settled)


def _iterate(
    model: Regressors, in_basis: np.ndarray, y: np.ndarray, fitted: np.ndarray, k: np.ndarray
) -> np.ndarray:
    """Move `fitted` to the solution, and say for which outcomes the estimates settled."""
    moving, model = np.flatnonzero(k > 1), model.of_outcomes(k > 1)
    directions = in_basis * ratio(1.0, np.sqrt(sum_of_squares(in_basis)))[..., None]
    directions = np.broadcast_to(directions, (len(y), *directions.shape[1:]))
    damping, least_damping, last = np.ones(len(y)), np.zeros(len(y)), np.zeros(len(y))
    change = np.zeros(len(y))
    for number in range(MOST_ROUNDS):
        if not len(moving):
            break
        residuals = y[moving] - fitted[moving]
        tails = tails_of(residuals, model.unused, k[moving])
        clipped = np.clip(residuals, *tails.cuts.T[..., None], out=residuals)
        moments = model.moments(clipped)
        # The length of X'Wψ. The damping falls with it, and comes back if a step made it grow.
        error = np.sqrt(
            sum_of_squares(moments[0]) + ratio(moments[1] ** 2, model.stratum_weight).sum(axis=1)
        )
        worse = moving[error >= last[moving]]
        damping[moving] *= ratio(error, last[moving])
        damping[worse] = 1.0
        if number > _PATIENCE // 2:  # a cycle needs shorter steps for good
            least_damping[worse] = np.clip(4 * least_damping[worse], 0.05, 1.0)
        last[moving] = error
        step = newton_step(model, tails, moments, np.maximum(damping, least_damping)[moving])
        fitted[moving] += model.fitted(*step)
        spread = np.maximum(model.spread(clipped), 1e-5 * NOISE / _EXACT)
        change[moving] = np.abs(directions[moving] @ step[0][..., None]).max(axis=(1, 2)) / spread
        tolerance = min(_EXACT * 4.0 ** max(number - _PATIENCE, 0), _CLOSE)
        goes_on = (change[moving] > tolerance) | (error > 100 * tolerance * spread)
        moving, model = moving[goes_on], model.of_outcomes(goes_on)
    return change < _SETTLED


def _unclipped_share(model: Regressors, tails: Tails, in_basis: np.ndarray) -> np.ndarray:
    """s = c'(X'WX)⁻¹c / c'(X'WDX)⁻¹c, where D drops the clipped rows.

    In a large sample it is the share of the squared loadings on unclipped rows. In a small
    stratum a clipped row takes more with it: all that its pair had to say, for one.
    """
    jacobian = Jacobian(model, tails.rows)
    jacobian.set_slopes(1.0 * (tails.excess <= NOISE))
    wanted = np.broadcast_to(in_basis, (len(tails.k), *in_basis.shape[1:]))
    solved = np.linalg.solve(jacobian.schur, wanted.swapaxes(1, 2)).swapaxes(1, 2)
    variance = (wanted * solved).sum(axis=2)
    return np.where(variance > 1e-20, ratio(sum_of_squares(wanted), variance), 1.0)


def _pseudo_values(
    raw: np.ndarray, used: np.ndarray, k: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Centred, and zero in unused rows."""
    values = np.where(used, raw, np.nan)
    sample = Sorted(np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1))
    cut = winsorize(sample, k, k, pushed=True)
    pseudo = np.nan_to_num(pseudo_values(values, cut)) * cut.span[:, None]
    return (pseudo - ratio((pseudo * weights).sum(axis=1), weights.sum(axis=1))[:, None]) * used
