"""Critical values on each statistic's own scale, and the simultaneous and pointwise intervals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robmeans.core import fieller_limit
from robmeans.estimation import Allowances, Estimates
from robmeans.inference.decide import Decisions
from robmeans.inference.stepdown import Sides


@dataclass(frozen=True, eq=False)
class Intervals:
    """The intervals and critical values, with an entry for each hypothesis."""

    low: np.ndarray  # This and the next are simultaneous.
    high: np.ndarray
    pointwise_low: np.ndarray
    pointwise_high: np.ndarray
    critical_value: np.ndarray  # what the statistic had to exceed, in the direction tested
    margin: np.ndarray  # by how much the estimate lies outside the acceptance region, signed


class _Limits(NamedTuple):
    """The ends of an interval for each hypothesis; NaN where its estimate has no variance."""

    low: np.ndarray
    high: np.ndarray


@np.errstate(invalid="ignore")
def intervals_of(decisions: Decisions, alternative: str) -> Intervals:
    """Compute both kinds of interval, and each hypothesis's critical value for its own t.

    docs/methods.md, "P-values and intervals", has the rules.
    """
    sides, alone = Sides(alternative), decisions.pointwise_scores
    estimates = _recentred(decisions.estimates, decisions.reject & (decisions.step == 0))
    distance = estimates.estimate - estimates.null
    direction = np.where(distance < 0, -1, 1) if sides.both else np.full(len(distance), sides.sign)
    score = direction * np.array([step.critical_value for step in decisions.steps])[decisions.step]
    thresholds = [each.scale.statistic(score) for each in estimates.versions]
    # Each version's threshold becomes a distance that the reported estimate must pass.
    needed = [
        direction * (threshold * each.std_error + (estimates.estimate - each.estimate))
        for threshold, each in zip(thresholds, estimates.versions, strict=True)
    ]
    hardest = np.max(needed, axis=0)
    critical = estimates.studentize(hardest + np.where(direction > 0, *decisions.allowances))
    least, greatest = (np.full(len(distance), each) for each in decisions.interval_scores)
    singly = _recentred(decisions.estimates, decisions.evidence > alone)
    low, high = _limits(estimates, least, greatest, sides, decisions.allowances)
    pointwise = _limits(singly, -alone, alone, sides, decisions.allowances)
    # A bootstrap's equal tails can fall short of the symmetric pointwise interval on one side.
    return Intervals(
        np.minimum(low, pointwise.low),
        np.maximum(high, pointwise.high),
        *pointwise,
        critical_value=np.where(estimates.varies, critical, direction * thresholds[0]),
        margin=distance - direction * hardest,
    )


def _recentred(estimates: Estimates, excludes_null: np.ndarray) -> Estimates:
    """Give the label-blind version the reported estimate, where an interval `excludes_null`.

    Cuts that ignore the labels shrink a large effect, so they say nothing of its size.
    """
    if (blind := estimates.label_blind) is None:
        return estimates
    estimate = np.where(excludes_null, estimates.estimate, blind.estimate)
    return replace(estimates, label_blind=replace(blind, estimate=estimate))


def _limits(
    estimates: Estimates,
    least: np.ndarray,
    greatest: np.ndarray,
    sides: Sides,
    allowances: Allowances,
) -> _Limits:
    """Find the values against which the estimates score between `least` and `greatest`.

    An end is the estimate less its standard error × the t at the opposite score. An interval spans
    those of all versions of the estimate, and is widened by the allowances for corrupt rows.
    """
    low, high = np.full(len(least), -np.inf), np.full(len(least), np.inf)
    versions = estimates.versions
    if sides.both or sides.sign > 0:
        low = np.min([x.estimate - x.std_error * x.scale.statistic(greatest) for x in versions], 0)
    if sides.both or sides.sign < 0:
        high = np.max([x.estimate - x.std_error * x.scale.statistic(least) for x in versions], 0)
    # Without variance an interval would have no width, which would claim certainty.
    ends = low - allowances.below, high + allowances.above
    return _Limits(*(np.where(estimates.varies, _of_ratios(estimates, x), np.nan) for x in ends))


def _of_ratios(estimates: Estimates, limit: np.ndarray) -> np.ndarray:
    """Turn a `limit` that takes each ratio's denominator as known into one that allows for it.

    If the denominator could be zero, the values that a test accepts reach to infinity. They can
    leave a gap, but an interval must span them all.
    """
    if (own := estimates.denominators) is None:
        return limit
    t, distance = (
        estimates.studentize(estimates.estimate - limit),
        estimates.estimate - estimates.null,
    )
    found = fieller_limit(distance, t, estimates.std_error, own.relative_error, own.correlation)
    found = np.where(np.abs(t) * own.relative_error < 1, estimates.null + found, -np.inf * t)
    return np.where(own.relative_error > 0, found, limit)
