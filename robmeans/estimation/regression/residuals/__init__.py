"""Regression by winsorized residuals, for any design matrix."""

from robmeans.estimation.regression.residuals.fit import NOISE, ResidualFit, fit_by_residuals

__all__ = ["NOISE", "ResidualFit", "fit_by_residuals"]
