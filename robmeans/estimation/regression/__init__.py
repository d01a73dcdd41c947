"""The estimator for controls, clusters, weights and tested coefficients."""

from robmeans.estimation.regression.description import CutValues, cut_values
from robmeans.estimation.regression.fits import BlockFit, CachedFits, can_keep_fits, fits_of
from robmeans.estimation.regression.least_squares import (
    FEW_DF,
    LEAST_DF,
    Absorbed,
    Projection,
    Residuals,
    RowInfluence,
    Spread,
    Tests,
    nested_in,
    orthonormal_loadings,
    rows_compared,
    sandwich_of,
    window_centres,
)
from robmeans.estimation.regression.regression_fit import RegressionFit
