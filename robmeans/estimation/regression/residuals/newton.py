"""One round of the regression by winsorized residuals: a damped Newton step.

While the same rows are clipped and the same two sit at the cuts, the equations X'Wψ = 0 are linear,
so an undamped step solves them exactly. Refitting the clipped outcome again and again reaches the
same point, but moves a small group by only one cut's length a round.
"""

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.residuals.jacobian import Jacobian, Regressors
from robmeans.estimation.regression.residuals.tails import Tails

_LEAST_DAMPING_IF_ALL_CLIPPED = 0.01


def newton_step(
    model: Regressors,
    tails: Tails,
    held: np.ndarray,
    paired: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray],
    damping: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The change in the columns' coefficients and in the strata's, given X'Wψ.

    An entry that a cut has `held` gets the slope damping × ψ/residual: that is reweighted least
    squares at 1, and Newton's method at 0.
    """
    of_columns, of_strata = moments
    jacobian = Jacobian(model, tails.rows)
    where = jacobian.outcome, jacobian.stratum
    clipped_weight = jacobian.in_stratum(jacobian.weights * held)
    all_clipped = clipped_weight > (1 - 1e-9) * jacobian.stratum_weight
    centre = ratio(of_strata.sum(axis=1), model.totals[0])[:, None]
    length = np.abs(tails.cuts - centre)[:, tails.side]
    damping = np.maximum(damping[:, None], _LEAST_DAMPING_IF_ALL_CLIPPED * all_clipped)
    jacobian.set_slopes(np.where(held, damping * ratio(length, length + tails.excess), 1.0))
    # Three right sides: the equations' own, and what a move of either cut adds to them.
    by_tail = np.stack([jacobian.lost * (tails.side == side) for side in (0, 1)], axis=2)
    in_stratum = np.broadcast_to(jacobian.in_stratum(by_tail), by_tail.shape)
    slopes, levels = jacobian.solve(
        np.concatenate([of_columns[..., None], jacobian.columns.swapaxes(1, 2) @ by_tail], axis=2),
        np.concatenate([of_strata[where][..., None], in_stratum], axis=2),
    )
    levels[paired] = 0.0
    # Each cut moves with the residual of the row at it (Woodbury's identity).
    at_cuts = jacobian.structural[tails.at_cuts] @ slopes + levels[tails.at_cuts]
    cut_moves = _inverse(np.eye(2) + at_cuts[..., 1:]) @ at_cuts[..., :1]
    slopes, levels = ((x[..., :1] - x[..., 1:] @ cut_moves)[..., 0] for x in (slopes, levels))
    by_stratum = ratio(of_strata, model.stratum_weight)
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
    return slopes, by_stratum


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of 2 × 2 matrices. A singular one gives zeros, and the cuts then stay for this round."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    determinant = a * d - b * c
    regular = np.abs(determinant) > 1e-10 * (np.abs(a * d) + np.abs(b * c))
    return (np.array([[d, -b], [-c, a]]) / np.where(regular, determinant, np.inf)).transpose(
        2, 0, 1
    )
