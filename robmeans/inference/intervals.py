"""Critical values on each statistic's own scale, and the simultaneous intervals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robmeans.estimation import Estimates
from robmeans.inference.decide import Decisions
from robmeans.inference.stepdown import Sides


@dataclass(frozen=True, eq=False)
class Intervals:
    """The simultaneous intervals and critical values, with an entry for each hypothesis."""

    low: np.ndarray
    high: np.ndarray
    critical_value: np.ndarray  # what the statistic had to exceed, in the direction tested
    margin: np.ndarray  # by how much the estimate lies outside the acceptance region, signed


class _Limits(NamedTuple):
    """What one version of the estimates implies. Arrays have an entry for each hypothesis."""

    low: np.ndarray
    high: np.ndarray
    threshold: np.ndarray  # the signed t statistic that the deciding step needed


def intervals_of(decisions: Decisions, alternative: str) -> Intervals:
    """Compute the simultaneous intervals, and each hypothesis's critical value for its own t.

    An interval spans those of all versions of the estimate, and is widened by any allowance for
    corrupt rows (docs/methods.md, "P-values and intervals").
    """
    estimates, sides = _estimates_for_intervals(decisions), Sides(alternative)
    distance = estimates.estimate - estimates.null
    direction = np.where(distance < 0, -1, 1) if sides.both else np.full(len(distance), sides.sign)
    allowance = np.where(direction > 0, *decisions.allowances)
    with np.errstate(invalid="ignore"):
        limits = [_limits(each, decisions, sides, direction) for each in estimates.versions]
        # Each version's threshold becomes a distance that the reported estimate must pass.
        needed = [
            direction * (own.threshold * each.std_error + (estimates.estimate - each.estimate))
            for own, each in zip(limits, estimates.versions, strict=True)
        ]
        hardest = np.max(needed, axis=0)
        low = np.min([own.low for own in limits], axis=0) - decisions.allowances.below
        high = np.max([own.high for own in limits], axis=0) + decisions.allowances.above
        critical = estimates.studentize(hardest + allowance)
        # Without variance an interval would have no width, which would claim certainty.
        return Intervals(
            low=np.where(estimates.varies, low, np.nan),
            high=np.where(estimates.varies, high, np.nan),
            critical_value=np.where(estimates.varies, critical, direction * limits[0].threshold),
            margin=distance - direction * hardest,
        )


def _estimates_for_intervals(decisions: Decisions) -> Estimates:
    """Return the tested estimates, with the label-blind ones recentred for first-step rejections.

    Cuts that ignore the labels shrink a large effect, so they say nothing of its size. Where the
    first step rejected, that version therefore takes the reported estimate.
    """
    estimates, blind = decisions.estimates, decisions.estimates.label_blind
    if blind is None:
        return estimates
    fell_at_once = decisions.reject & (decisions.step == 0)
    estimate = np.where(fell_at_once, estimates.estimate, blind.estimate)
    return replace(estimates, label_blind=replace(blind, estimate=estimate))


def _limits(
    estimates: Estimates, decisions: Decisions, sides: Sides, direction: np.ndarray
) -> _Limits:
    """Compute the first step's intervals, and the t that each hypothesis's deciding step needed.

    An end is the estimate less its standard error × the t at the opposite critical score.
    `direction` is +1 or −1 for each hypothesis: the side of the null on which it is tested.
    """
    estimate, error, scale = estimates.estimate, estimates.std_error, estimates.scale
    by_step = np.array([step.critical_value for step in decisions.steps])
    least, greatest = (np.full(len(estimate), each) for each in decisions.interval_scores)
    unbounded = np.full(len(estimate), np.inf)
    upper = scale.statistic(greatest) if sides.both or sides.sign > 0 else unbounded
    lower = scale.statistic(least) if sides.both or sides.sign < 0 else -unbounded
    # With one step and symmetric scores, the ends of the interval already hold the threshold.
    if len(by_step) == 1 and decisions.interval_scores == (-by_step[0], by_step[0]):
        threshold = np.where(direction > 0, upper, lower)
    else:
        threshold = scale.statistic(direction * by_step[decisions.step])
    return _Limits(estimate - error * upper, estimate - error * lower, threshold)
