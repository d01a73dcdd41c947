"""From arrays to an estimate and its influence values for each hypothesis."""

from robmeans.estimation.estimate import estimate
from robmeans.estimation.estimates import Estimates, FitRecord, Request, Status
from robmeans.estimation.influence import Influence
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
    corrupt_rows,
    ranks_of,
    rule_for,
    winsorize,
)

__all__ = [
    "FEWEST_ROWS",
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
    "corrupt_rows",
    "estimate",
    "ranks_of",
    "residuals_of",
    "rule_for",
    "winsorize",
]
