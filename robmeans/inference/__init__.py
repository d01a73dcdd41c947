"""From estimates to decisions, p-values, intervals and diagnostics."""

from robmeans.inference.adjust import adjusted
from robmeans.inference.decide import Decisions, GlobalTest, cautions_of, decide
from robmeans.inference.intervals import Intervals, intervals_of
from robmeans.inference.joint import JointTest, NoJointTest, Wald
from robmeans.inference.methods import (
    METHODS,
    critical_rank,
    rank_or_none,
    request_for,
    require_method,
)
from robmeans.inference.power import NINETY, Fitted, PowerModel
