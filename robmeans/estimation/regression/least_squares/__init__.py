"""Weighted least squares with absorbed effects, and its robust covariances."""

from robmeans.estimation.regression.least_squares.clustered import ClusterSandwich
from robmeans.estimation.regression.least_squares.projection import Projection
from robmeans.estimation.regression.least_squares.sandwich import Residuals, RowSandwich

__all__ = ["ClusterSandwich", "Projection", "Residuals", "RowSandwich"]
