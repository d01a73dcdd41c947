"""The estimator for controls, clusters, weights and tested coefficients."""

from robmeans.estimation.regression.description import CutValues, cut_values
from robmeans.estimation.regression.estimator import estimate_regression
from robmeans.estimation.regression.fits import Fit, count_columns, fits_of
from robmeans.estimation.regression.least_squares import orthonormal_loadings, window_centres

__all__ = [
    "CutValues",
    "Fit",
    "count_columns",
    "cut_values",
    "estimate_regression",
    "fits_of",
    "orthonormal_loadings",
    "window_centres",
]
