"""The estimator for independent groups: the paper's, and our calibration of it."""

from robmeans.estimation.groups.contrasts import compare
from robmeans.estimation.groups.independent import estimate_groups

__all__ = ["compare", "estimate_groups"]
