"""The estimator for controls, clusters, weights and tested coefficients."""

from robmeans.estimation.regression.estimator import estimate_regression, residuals_of

__all__ = ["estimate_regression", "residuals_of"]
