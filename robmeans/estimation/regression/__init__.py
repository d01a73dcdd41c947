"""The estimator for controls, clusters, weights and tested coefficients."""

from robmeans.estimation.regression.estimator import estimate_regression, residuals_of
from robmeans.estimation.regression.fits import Fit, count_columns, fits_of
from robmeans.estimation.regression.least_squares import orthonormal_loadings, window_centres

__all__ = [
    "Fit",
    "count_columns",
    "estimate_regression",
    "fits_of",
    "orthonormal_loadings",
    "residuals_of",
    "window_centres",
]
