"""From arrays to an estimate and its influence values for each hypothesis."""

from robmeans.estimation.estimate import estimate
from robmeans.estimation.estimates import MOVED, Estimates, FitRecord, Request, Status
from robmeans.estimation.influence import SMALL_FAMILY, Influence
from robmeans.estimation.regression import residuals_of
from robmeans.estimation.resampled import ReassignedScores
from robmeans.estimation.winsorizing import (
    FEWEST_ROWS,
    Calibrated,
    Cuts,
    GroupStatistics,
    Published,
    Ranks,
    Sorted,
    Winsorized,
    bounds_at,
    by_contrast,
    is_flat,
    ranks_of,
    rows_in_share,
    rule_for,
    winsorize,
)

__all__ = [
    "FEWEST_ROWS",
    "MOVED",
    "SMALL_FAMILY",
    "Calibrated",
    "Cuts",
    "Estimates",
    "FitRecord",
    "GroupStatistics",
    "Influence",
    "Published",
    "Ranks",
    "ReassignedScores",
    "Request",
    "Sorted",
    "Status",
    "Winsorized",
    "bounds_at",
    "by_contrast",
    "estimate",
    "is_flat",
    "ranks_of",
    "residuals_of",
    "rows_in_share",
    "rule_for",
    "winsorize",
]
