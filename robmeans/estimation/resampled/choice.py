"""Which resampler serves a design, and the observed statistics that its draws are set against."""

from dataclasses import replace

import numpy as np

from robmeans.design import Assignments, Hypotheses
from robmeans.estimation.estimates import Estimates, Request
from robmeans.estimation.resampled.relabelled import RelabelledGroups
from robmeans.estimation.resampled.resampler import Resampler
from robmeans.estimation.resampled.rows import ResampledRows
from robmeans.estimation.resampled.shuffled import ShuffledRegression
from robmeans.estimation.resampled.wild import WildBootstrap


def shuffles_of(hypotheses: Hypotheses, assignments: Assignments, request: Request) -> Resampler:
    kind = RelabelledGroups if assignments.design.plain else ShuffledRegression
    return kind(hypotheses, assignments, request)


def for_shuffling(hypotheses: Hypotheses, estimates: Estimates, request: Request) -> Estimates:
    (design,) = hypotheses.designs
    if design.plain:
        return estimates
    return ShuffledRegression(hypotheses, Assignments(design), request).observed(estimates)


def resamples_rows(hypotheses: Hypotheses) -> bool:
    return len(hypotheses.designs) == 1 and hypotheses.designs[0].plain


def bootstrap_of(hypotheses: Hypotheses, estimates: Estimates, request: Request) -> Resampler:
    kind = ResampledRows if resamples_rows(hypotheses) else WildBootstrap
    return kind(hypotheses, estimates, request)


def for_bootstrap(hypotheses: Hypotheses, estimates: Estimates, request: Request) -> Estimates:
    """Resampled rows show the skew and the tails of t themselves, so only a guard is kept."""
    if not resamples_rows(hypotheses):
        return estimates
    width: np.ndarray | float = 1.0
    if request.rule.calibrated and estimates.varies.sum() > 1:
        width = ResampledRows(hypotheses, estimates, request).unusual_widths(estimates.varies)
    first, *second = (
        replace(each, scale=replace(each.scale.only_guarded(), width=width))
        for each in estimates.readings
    )
    return replace(first, at_common_cuts=second[0] if second else None)
