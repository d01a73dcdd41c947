"""The regression by winsorized residuals where fixed effects are absorbed by iteration.

Newton's step needs their Jacobian, which is out of reach. Iteratively reweighted least squares
(Holland and Welsch 1977) solves the same equations in a few more rounds.
"""

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.least_squares import Effects, Projection
from robmeans.estimation.regression.residuals.newton import Regressors
from robmeans.estimation.regression.residuals.tails import clip_residuals, tails_of

# The iteration stops when no estimate changes by more standard errors than this in a round. A
# smaller number is more exact, and takes more rounds.
_SETTLED = 1e-5
# A round need not solve for the effects exactly, as the next goes on from it.
_EFFECTS_TOLERANCE = 0.1
# Huber's weights are divided by, and so must stay above zero.
_LEAST_WEIGHT = 1e-12


def reweight(
    model: Regressors,
    effects: Effects,
    directions: np.ndarray,
    y: np.ndarray,
    fitted: np.ndarray,
    k: np.ndarray,
    rounds: int,
) -> np.ndarray:
    """Solve X'Wψ = 0 by iteratively reweighted least squares, updating `fitted` in place.

    Return each outcome's last change of an estimate, in standard errors. `y` and `fitted` are
    outcomes × rows, and `k` has the cuts' ranks, outcomes × (low, high). `directions` has the
    contrasts as unit vectors, outcomes × contrasts × columns.
    """
    has_cuts = k.max(axis=1) > 1
    moving, model = np.flatnonzero(has_cuts), model.of_outcomes(has_cuts)
    # The changes of the last two rounds are kept, and both must be small.
    change = np.tile(np.where(has_cuts, np.inf, 0.0), (2, 1))
    for number in range(rounds if len(moving) else 0):
        residuals = y[moving] - fitted[moving]
        tails = tails_of(residuals, model.excluded, k[moving])
        clipped = clip_residuals(residuals, tails, model.partner, model.weights).values
        centre = ratio((clipped * model.weights).sum(axis=1), model.total_weight)[:, None]
        inside = np.abs(clipped - centre)
        # Huber's weight is ψ(r)/r, taken about the residuals' centre.
        huber = ratio(inside, inside + np.abs(residuals - clipped))
        huber = np.maximum(np.where(clipped == residuals, 1.0, huber), _LEAST_WEIGHT)
        weights = model.weights * huber
        levels = effects.fitted(clipped / huber, weights, _EFFECTS_TOLERANCE)
        left, right = model.columns.values, model.columns.values.swapaxes(1, 2)
        moments = left @ (clipped * model.weights - levels * weights)[..., None]
        slopes = np.linalg.solve((left * weights[:, None]) @ right, moments)
        fitted[moving] += levels + (right @ slopes)[..., 0]
        spread = np.maximum(model.root_mean_square(clipped), 1e-7)
        change[number % 2, moving] = np.abs(directions[moving] @ slopes).max(axis=(1, 2)) / spread
        goes_on = change[:, moving].max(axis=0) > _SETTLED
        moving, model = moving[goes_on], model.of_outcomes(goes_on)
        if not len(moving):
            break
    return change.max(axis=0)


def share_left_by_effects(fit: Projection, effects: Effects, beyond: np.ndarray) -> np.ndarray:
    """Compute the factor by which iterated effects lower the slope s: outcomes × contrasts.

    It is the share of the tested regressor's sum of squares, within strata and on unclipped rows,
    that is left once the iterated effects too are fitted on those rows alone. `beyond` is outcomes
    × rows, and is zero where a row is not clipped.
    """
    weights = (fit.weights * (beyond == 0))[:, None]
    strata = effects.strata

    def share(loadings: np.ndarray) -> np.ndarray:
        """Give the factor for some contrasts, from their loadings."""
        columns = ratio(loadings, fit.weights[:, None]) * (weights > 0)
        within = columns - strata.spread(ratio(strata.sum(columns * weights), strata.sum(weights)))
        left = columns - effects.fitted(columns, weights, 1e-4)
        before, after = ((x * x * weights).sum(axis=2) for x in (within, left))
        return np.where(after > 0, ratio(after, before), 1.0)

    return fit.by_contrast(share)
