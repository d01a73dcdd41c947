"""The way into the estimation stage."""

import dataclasses
import functools

import numpy as np

from robmeans._errors import RobmeansError
from robmeans._progress import Progress
from robmeans.design.layout import Design
from robmeans.estimation.common_cuts import at_common_cuts
from robmeans.estimation.estimates import Estimates, Status
from robmeans.estimation.ranks import ranks_of
from robmeans.estimation.regression import estimate_regression
from robmeans.estimation.request import Request
from robmeans.estimation.samples import estimate_samples


def estimate(design: Design, request: Request, progress: Progress) -> Estimates:
    progress.start("Winsorizing", design.outcomes.size)
    estimator = estimate_samples if design.plain else estimate_regression
    # Empty groups give NaN along the way; the check below catches any that reaches a result.
    with np.errstate(all="ignore"):
        ranks = ranks_of(design, request.rule, request.family_size)
        estimates = estimator(design, ranks, request, progress)
        if request.common_cuts and not design.adjusted:
            bare = Request(rule=request.rule, pooled=request.pooled)
            fit = functools.partial(estimator, request=bare, progress=Progress(False))
            second = at_common_cuts(design, estimates, fit)
            estimates = dataclasses.replace(estimates, at_common_cuts=second)
    finite = np.isfinite(estimates.estimate) & np.isfinite(estimates.std_error)
    broken = np.flatnonzero(~finite & (estimates.status == Status.TESTED))
    if len(broken):
        outcome = np.unravel_index(broken[0], design.shape)[0]
        raise RobmeansError(
            f"Outcome number {outcome + 1} has values too large for floating-point sums. Rescale "
            "it, or set codes for missing values to NaN."
        )
    return estimates
