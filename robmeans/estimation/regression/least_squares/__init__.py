"""Weighted least squares with absorbed effects, and its robust covariances."""

from robmeans.estimation.regression.least_squares.calibration import (
    FEW_DF,
    LEAST_DF,
    Tests,
    nested_in,
    rows_compared,
    sandwich_of,
)
from robmeans.estimation.regression.least_squares.clustered import ClusterSandwich, Nested
from robmeans.estimation.regression.least_squares.effects import Effects
from robmeans.estimation.regression.least_squares.patterns import Patterns, patterns_of
from robmeans.estimation.regression.least_squares.projection import (
    NO_LOADING,
    NOISE,
    Absorbed,
    Projection,
    orthonormal,
    orthonormal_loadings,
    sides_of,
)
from robmeans.estimation.regression.least_squares.sandwich import (
    MOST_UNSEEN,
    Residuals,
    RowInfluence,
    RowSandwich,
    Spread,
)
from robmeans.estimation.regression.least_squares.serial import SerialSandwich, window_centres
from robmeans.estimation.regression.least_squares.two_way import TwoWaySandwich
