"""The stages, joined: design → estimation → inference → result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.core import Options, Progress, RobmeansError, Tuning, listing, read_options
from robmeans.design import Hypotheses
from robmeans.estimation import (
    FEWEST_ROWS,
    SMALL_FAMILY,
    Estimates,
    Status,
    estimate,
)
from robmeans.inference import METHODS, decide, infer, prepared, request_for, require_method
from robmeans.results import Call, StepdownResult, assemble

MethodName = Literal["bootstrap", "sidak", "exact", "permutation", "romano-wolf"]
DEFAULT_TUNING = Tuning()


def checked_options(keywords: Mapping[str, Any]) -> Options:
    options = read_options(keywords)
    require_method(options)
    return options


def analyse(hypotheses: Hypotheses, call: Call) -> StepdownResult:
    options = call.options
    require_method(options, hypotheses)
    hypotheses, request = (
        prepared(hypotheses, options),
        request_for(options, describe=True),
    )
    if len(hypotheses) <= SMALL_FAMILY:  # for cov()
        request = replace(request, influence=True)
    with Progress(options.progress) as progress:
        estimates = estimate(hypotheses, request, progress)
        if not estimates.family_size:
            raise RobmeansError(
                "Nothing can be tested: every comparison has a group with fewer than "
                f"{FEWEST_ROWS} "
                "values. Check the group column and the missing values."
            )
        _require_identified(hypotheses, estimates)
        estimates = _restated(hypotheses, estimates, options)
        inference = infer(hypotheses, estimates, options, progress)
    return assemble(hypotheses, call, estimates, inference)


def rejections_of(hypotheses: Hypotheses, options: Options) -> np.ndarray:
    """The decisions alone, without the work that only a table needs."""
    hypotheses, quiet = prepared(hypotheses, options), Progress(False)
    estimates = estimate(hypotheses, request_for(options), quiet)
    if not estimates.family_size:
        return np.zeros(len(hypotheses), dtype=bool)
    return decide(hypotheses, _restated(hypotheses, estimates, options), options, quiet).reject


def _restated(hypotheses: Hypotheses, estimates: Estimates, options: Options) -> Estimates:
    restated = METHODS[options.method].restated
    request = request_for(options, family_size=estimates.family_size)
    return restated(hypotheses, estimates, request) if restated else estimates


def _require_identified(hypotheses: Hypotheses, estimates: Estimates) -> None:
    """A coefficient that only some outcomes identify is marked untestable for the others."""
    grids = hypotheses.scatter(estimates.status)
    for design, names, status in zip(
        hypotheses.designs, hypotheses.descriptions, grids, strict=True
    ):
        lost = status == Status.NOT_IDENTIFIED
        never = lost.any(axis=(0, 2)) & (lost | (status == Status.TOO_FEW_ROWS)).all(axis=(0, 2))
        for at in np.flatnonzero(never & (design.tested is not None))[:1]:
            cause = ", or the instruments do not move it" * bool(names.instruments)
            raise RobmeansError(
                f"{names.contrasts[at].name!r} is not identified in {names.formula!r}: it is "
                f"constant, or the other terms and fixed effects determine it{cause}. Drop one of "
                "those, or test something else. "
                f"The coefficients are {listing(names.coefficients, 40)}.",
                *(f" Note that {each.text}." for each in names.surprises),
            )
