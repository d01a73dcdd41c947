"""From estimates to decisions, p-values, intervals and diagnostics."""

from robmeans.inference.adjust import adjusted
from robmeans.inference.decide import Decisions, GlobalTest, decide
from robmeans.inference.diagnostics import DIAGNOSTICS, FEW_CLUSTERS, WEAK_F, uncut_codes
from robmeans.inference.infer import Inference, infer
from robmeans.inference.intervals import Intervals
from robmeans.inference.methods import (
    METHODS,
    critical_rank,
    obstacles,
    prepared,
    rank_or_none,
    request_for,
    require_method,
)
from robmeans.inference.worst_case import has_bound

__all__ = [
    "DIAGNOSTICS",
    "FEW_CLUSTERS",
    "METHODS",
    "WEAK_F",
    "Decisions",
    "GlobalTest",
    "Inference",
    "Intervals",
    "adjusted",
    "critical_rank",
    "decide",
    "has_bound",
    "infer",
    "obstacles",
    "prepared",
    "rank_or_none",
    "request_for",
    "require_method",
    "uncut_codes",
]
