"""How strong the instruments are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.regression.least_squares import Projection, Residuals, Spread

# A robust variance below this share of the classical one, in any direction, is one that the
# residuals cannot show: as when the instruments are judges, and so are the clusters.
_SINGULAR = 0.05


class FirstStage(NamedTuple):
    """Arrays have an entry for each batch of outcomes."""

    f: np.ndarray
    is_classical: np.ndarray  # the robust covariance was singular, or nearly


def weakest_first_stage(
    fit: Projection, sandwich: Callable[[Residuals], Spread], endogenous: np.ndarray
) -> FirstStage:
    """Compute the robust Wald F of the excluded instruments, with the equation's own covariance.

    With several endogenous regressors it is the least of Sanderson and Windmeijer's (2016)
    conditional F. Where that covariance is singular, the classical F counts if it is smaller.
    `fit` has orthonormal directions of the instruments for its contrasts, and `endogenous` is
    batch × regressors × rows.
    """
    coefficients = endogenous @ fit.loadings.swapaxes(1, 2)
    # A row of this inverse takes from one regressor what the others' fitted values explain.
    apart = np.linalg.pinv(coefficients @ coefficients.swapaxes(1, 2)) @ endogenous
    restrictions = fit.identified.sum(axis=1) - endogenous.shape[1] + 1
    least = FirstStage(np.full(len(endogenous), np.inf), np.zeros(len(endogenous), dtype=bool))
    for values in apart.swapaxes(0, 1):
        residuals, estimates = fit.residuals(values), fit.estimates(values)
        spread = sandwich(Residuals(residuals))
        unit = ratio(spread.influence, np.sqrt(sum_of_squares(spread.influence))[..., None])
        correlation, t = unit @ unit.swapaxes(1, 2), ratio(estimates, spread.std_error)[..., None]
        inverse = np.linalg.pinv(correlation, 1e-10, hermitian=True)
        robust = ratio((t.swapaxes(1, 2) @ inverse @ t)[:, 0, 0], restrictions)
        # The directions are orthonormal, so their classical covariance is σ² times the identity.
        squares = (fit.weights * residuals * residuals).sum(axis=1)
        variance = ratio(squares, fit.n_rows - fit.n_parameters)
        classical = ratio(sum_of_squares(estimates), restrictions * variance)
        covariance = correlation * spread.std_error[:, None] * spread.std_error[..., None]
        seen = np.linalg.eigvalsh(covariance) > _SINGULAR * variance[:, None]
        is_singular = seen.sum(axis=1) < fit.identified.sum(axis=1)
        # With no robust variance at all, the robust F is zero and says nothing either.
        is_classical = is_singular & ((classical < robust) | ~seen.any(axis=1))
        f = np.where(is_classical, classical, robust)
        exact = sum_of_squares(residuals) <= 1e-20 * sum_of_squares(values)  # full compliance
        is_weaker = ~exact & (f < least.f)
        least.f[is_weaker], least.is_classical[is_weaker] = f[is_weaker], is_classical[is_weaker]
    return least
