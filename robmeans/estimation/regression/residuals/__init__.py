"""Regression by winsorized residuals, for any design matrix."""

from robmeans.estimation.regression.residuals.fit import ResidualFit, fit_by_residuals
from robmeans.estimation.regression.residuals.influence import Coefficients
