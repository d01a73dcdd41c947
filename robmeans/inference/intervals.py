"""Critical values on each statistic's own scale, and the simultaneous intervals."""

from dataclasses import dataclass, replace

import numpy as np

from robmeans.estimation import Estimates
from robmeans.inference.decide import Decisions
from robmeans.inference.stepdown import Sides


@dataclass(frozen=True, eq=False)
class Intervals:
    low: np.ndarray
    high: np.ndarray
    critical_value: np.ndarray  # what the statistic had to exceed, in the direction tested
    margin: np.ndarray  # by how much the estimate lies outside the acceptance region, signed


def intervals_of(decisions: Decisions, alternative: str) -> Intervals:
    estimates, sides = _blind_only_if_kept(decisions.estimates, decisions), Sides(alternative)
    distance = estimates.estimate - estimates.null
    direction = np.where(distance < 0, -1, 1) if sides.both else np.full(len(distance), sides.sign)
    allowance = np.where(direction > 0, *decisions.allowances)
    with np.errstate(invalid="ignore"):
        lows, highs, thresholds = zip(
            *(_limits(each, decisions, sides, direction) for each in estimates.versions),
            strict=True,
        )
        # Each reading's threshold, as a value that the reported statistic must pass.
        needed = [
            direction * (threshold * each.std_error + (estimates.estimate - each.estimate))
            for threshold, each in zip(thresholds, estimates.versions, strict=True)
        ]
        hardest = np.max(needed, axis=0)
        # Without variance an interval would have no width, which would claim certainty.
        return Intervals(
            low=np.where(
                estimates.varies, np.min(lows, axis=0) - decisions.allowances.below, np.nan
            ),
            high=np.where(
                estimates.varies, np.max(highs, axis=0) + decisions.allowances.above, np.nan
            ),
            critical_value=np.where(
                estimates.varies,
                estimates.studentize(hardest + allowance),
                direction * thresholds[0],
            ),
            margin=distance - direction * hardest,
        )


def _blind_only_if_kept(estimates: Estimates, decisions: Decisions) -> Estimates:
    """Cuts that ignore the labels shrink a large effect, so they say nothing of its size."""
    blind = estimates.label_blind
    if blind is None:
        return estimates
    fell_at_once = decisions.reject & (decisions.step == 0)
    estimate = np.where(fell_at_once, estimates.estimate, blind.estimate)
    return replace(estimates, label_blind=replace(blind, estimate=estimate))


def _limits(
    estimates: Estimates, decisions: Decisions, sides: Sides, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The interval, from the first step; and the signed statistic that the deciding step needed."""
    estimate, error, scale = estimates.estimate, estimates.std_error, estimates.scale
    by_step = np.array([step.critical_value for step in decisions.steps])
    least, greatest = (np.full(len(estimate), each) for each in decisions.interval_scores)
    unbounded = np.full(len(estimate), np.inf)
    upper = scale.statistic(greatest) if sides.both or sides.sign > 0 else unbounded
    lower = scale.statistic(least) if sides.both or sides.sign < 0 else -unbounded
    if len(by_step) == 1 and decisions.interval_scores == (-by_step[0], by_step[0]):
        threshold = np.where(direction > 0, upper, lower)
    else:
        threshold = scale.statistic(direction * by_step[decisions.step])
    return estimate - error * upper, estimate - error * lower, threshold
