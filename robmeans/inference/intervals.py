"""Critical values on each statistic's own scale, and the simultaneous intervals."""

from dataclasses import dataclass

import numpy as np

from robmeans.estimation.estimates import Estimates
from robmeans.inference.decide import Decisions
from robmeans.inference.family import Sides


@dataclass(frozen=True, eq=False)
class Intervals:
    low: np.ndarray
    high: np.ndarray
    critical_value: np.ndarray  # what the statistic had to exceed, in the direction tested
    margin: np.ndarray  # by how much the estimate lies outside the acceptance region, signed


def intervals_of(estimates: Estimates, decisions: Decisions, sides: Sides) -> Intervals:
    estimate, error, scale = estimates.estimate, estimates.std_error, estimates.scale
    distance = estimate - estimates.null
    by_step = np.array([step.critical_value for step in decisions.steps])
    first = np.full(len(estimate), by_step[0])
    unbounded = np.full(len(estimate), np.inf)
    upper = scale.statistic(first) if sides.both or sides.sign > 0 else unbounded
    lower = scale.statistic(-first) if sides.both or sides.sign < 0 else -unbounded
    direction = np.where(distance < 0, -1, 1) if sides.both else np.full(len(estimate), sides.sign)
    if len(by_step) == 1:
        threshold = np.where(direction > 0, upper, lower)
    else:
        threshold = scale.statistic(direction * by_step[decisions.step])
    allowance = np.where(direction > 0, decisions.below, decisions.above)
    with np.errstate(invalid="ignore"):
        # Without variance an interval would have no width, which would claim certainty.
        return Intervals(
            low=np.where(estimates.varies, estimate - error * upper - decisions.below, np.nan),
            high=np.where(estimates.varies, estimate - error * lower + decisions.above, np.nan),
            critical_value=direction * threshold + estimates.studentize(allowance),
            margin=distance - error * threshold,
        )
