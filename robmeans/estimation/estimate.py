"""The way into the estimation stage: each equation is fitted, and the list takes its rows."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robmeans.core import Progress, RobmeansError
from robmeans.design import Design, Hypotheses
from robmeans.estimation.estimates import Estimates, Request, Status
from robmeans.estimation.groups import estimate_groups
from robmeans.estimation.influence import listed_influence
from robmeans.estimation.regression import estimate_regression
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import (
    Ranks,
    family_size_of,
    observed_counts,
    ranks_of,
)

Estimator = Callable[[Design, Ranks, Request, Progress], Estimates]


def estimate(hypotheses: Hypotheses, request: Request, progress: Progress) -> Estimates:
    designs = hypotheses.designs
    progress.start("Winsorizing", sum(design.outcomes.size for design in designs))
    counts, size = list(map(observed_counts, designs)), request.family_size
    size = family_size_of(hypotheses, counts) if size is None else size
    # Empty groups give NaN along the way; the check below catches any that reaches a result.
    with np.errstate(all="ignore"):
        ranks = [ranks_of(d, request.rule, size, n) for d, n in zip(designs, counts, strict=True)]
        parts = [
            _estimator_of(design)(design, own, request, progress)
            for design, own in zip(designs, ranks, strict=True)
        ]
    estimates = _listed(hypotheses, parts)
    finite = np.isfinite(estimates.estimate) & np.isfinite(estimates.std_error)
    for row in np.flatnonzero(~finite & (estimates.status == Status.TESTED))[:1]:
        name = hypotheses.descriptions[hypotheses.equation[row]].outcomes[hypotheses.outcome[row]]
        raise RobmeansError(
            f"Outcome {name!r} has values too large for floating-point sums. Rescale it, or set "
            "codes for missing values to NaN."
        )
    return estimates


def _estimator_of(design: Design) -> Estimator:
    return estimate_groups if design.plain else estimate_regression


def _listed(hypotheses: Hypotheses, parts: Sequence[Estimates]) -> Estimates:
    """The equations' estimates, in the order of the list."""

    def gathered(sources: Sequence[object], *names: str) -> dict[str, Any]:
        return {name: hypotheses.gather([getattr(s, name) for s in sources]) for name in names}

    def tests(readings: Sequence[Estimates]) -> dict[str, Any]:
        scale = gathered([each.scale for each in readings], *vars(readings[0].scale))
        return {**gathered(readings, "estimate", "std_error"), "scale": Scale(**scale)}

    influences = [part.influence for part in parts if part.influence]
    first = Estimates(
        **tests(parts),
        **gathered(parts, "null", "status", "raw_estimate", "raw_std_error"),
        influence=listed_influence(hypotheses, influences) if influences else None,
        records=tuple(record for part in parts for record in part.records),
    )
    if not any(part.at_common_cuts for part in parts):
        return first
    second = dataclasses.replace(first, **tests([part.readings[-1] for part in parts]))
    return dataclasses.replace(first, at_common_cuts=second)
