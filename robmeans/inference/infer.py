"""The way into the inference stage: decisions, and all that follows from them."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import Options, Progress
from robmeans.design import Hypotheses
from robmeans.estimation import Estimates
from robmeans.inference.decide import Decisions, decide
from robmeans.inference.diagnostics import DIAGNOSTICS, diagnose
from robmeans.inference.family import Sides
from robmeans.inference.intervals import Intervals, intervals_of
from robmeans.inference.methods import METHODS
from robmeans.inference.worst_case import fragile, has_bound, rows_to_overturn


@dataclass(frozen=True, eq=False)
class Inference:
    decisions: Decisions
    intervals: Intervals
    diagnostics: dict[str, np.ndarray]  # for each, the hypotheses that it concerns
    fragile: np.ndarray  # the rejections that the stated contamination could have made
    rows_to_overturn: np.ndarray | None  # None unless every equation has a worst-case bound


def infer(
    hypotheses: Hypotheses, estimates: Estimates, options: Options, progress: Progress
) -> Inference:
    decisions = decide(hypotheses, estimates, options, progress)
    intervals = intervals_of(estimates, decisions, Sides(options.alternative))
    in_doubt = np.zeros_like(decisions.reject)
    if decisions.reject.any() and not options.worst_case:
        in_doubt = fragile(hypotheses, estimates, decisions.reject, intervals.margin)
    flags = diagnose(hypotheses, estimates, decisions, in_doubt, options)
    for key, mended in METHODS[options.method].mends(hypotheses).items():
        flags[key] = flags[key] & np.logical_not(mended)
    flags = {key: flags[key] for key in DIAGNOSTICS if flags[key].any()}
    rows = None
    if all(map(has_bound, hypotheses.designs)):
        rows = rows_to_overturn(hypotheses, estimates, decisions.reject, intervals.margin)
    return Inference(decisions, intervals, flags, in_doubt, rows)
