"""From designs to an `Estimator`, whose `Estimates` are all that inference needs."""

from robmeans.estimation.attrition import lee_bounds, missingness
from robmeans.estimation.covariances import Covariances
from robmeans.estimation.estimator import (
    Allowances,
    Denominators,
    Estimates,
    Estimator,
    Resampling,
    Status,
    Verdict,
)
from robmeans.estimation.factored import Factored
from robmeans.estimation.influence import SMALL_FAMILY, Influence, Piece
from robmeans.estimation.regression import (
    FEW_DF,
    LEAST_DF,
    Absorbed,
    CutValues,
    Projection,
    Residuals,
    RowInfluence,
    Spread,
    Tests,
    cut_values,
    nested_in,
    rows_compared,
    sandwich_of,
)
from robmeans.estimation.resampler import Resampler, Targets
from robmeans.estimation.scale import Scale, sidak_critical_value
from robmeans.estimation.two_way import two_way_root, two_way_variance
from robmeans.estimation.winsorized import WinsorizedEstimator, prepared
from robmeans.estimation.winsorizing import (
    Cuts,
    Ranks,
    Request,
    Rule,
    Sorted,
    Winsorized,
    is_flat,
    ranks_of,
    rows_in_share,
    winsorize,
)
