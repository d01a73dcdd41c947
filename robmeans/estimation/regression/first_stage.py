"""How strong the instruments are."""

from collections.abc import Callable

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.regression.least_squares import Projection, Residuals, Spread


def weakest_first_stage(
    fit: Projection, sandwich: Callable[[Residuals], Spread], endogenous: np.ndarray
) -> np.ndarray:
    """The robust Wald F of the excluded instruments, with the equation's own covariance.

    With several endogenous regressors it is the least of Sanderson and Windmeijer's (2016)
    conditional F. `fit` has orthonormal directions of the instruments for its contrasts.
    """
    coefficients = endogenous @ fit.loadings.swapaxes(1, 2)
    # A row of this inverse takes from one regressor what the others' fitted values explain.
    apart = np.linalg.pinv(coefficients @ coefficients.swapaxes(1, 2)) @ endogenous
    restrictions = fit.identified.sum(axis=1) - endogenous.shape[1] + 1
    least = np.full(len(endogenous), np.inf)
    for values in apart.swapaxes(0, 1):
        residuals = fit.residuals(values)
        spread = sandwich(Residuals(residuals))
        unit = ratio(spread.influence, np.sqrt(sum_of_squares(spread.influence))[..., None])
        t = ratio(fit.estimates(values), spread.std_error)[..., None]
        inverse = np.linalg.pinv(unit @ unit.swapaxes(1, 2), 1e-10, hermitian=True)
        f = ratio((t.swapaxes(1, 2) @ inverse @ t)[:, 0, 0], restrictions)
        exact = sum_of_squares(residuals) <= 1e-20 * sum_of_squares(values)  # full compliance
        least = np.minimum(least, np.where(exact, np.inf, f))
    return least
