"""The stages, joined: design → estimation → inference → result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.core import (
    Keyword,
    Message,
    Options,
    Progress,
    RobmeansError,
    Study,
    Tuning,
    limits,
    listing,
    read_options,
)
from robmeans.design import Design
from robmeans.estimation import SMALL_FAMILY, Estimates, Status, WinsorizedEstimator
from robmeans.inference import METHODS, decide, request_for, require_method
from robmeans.report import explaining_errors, warn_once
from robmeans.results import Call, CutPoints, StepdownResult, result_of

MethodName = Literal["bootstrap", "sidak", "exact", "permutation", "romano-wolf"]
DEFAULT_TUNING = Tuning()


def checked_options(keywords: Mapping[str, Any]) -> Options:
    options = read_options(keywords)
    require_method(options)
    return options


def analyse(designs: list[Design], call: Call) -> StepdownResult:
    """Estimate and test these equations, with all that a table needs."""
    request = request_for(call.options, describe=True)
    if sum(math.prod(design.shape) for design in designs) <= SMALL_FAMILY:
        request = replace(request, influence=True, covariances=True)  # for cov() and joint_test()
    with Progress(call.options.progress) as progress, explaining_errors():
        estimator = WinsorizedEstimator(designs, request, progress)
        if not estimator.estimates.family_size:
            raise RobmeansError(
                "Nothing can be tested: every comparison has a group with fewer than "
                f"{limits.FEWEST_ROWS} values. Check the group column and the missing values."
            )
        for fit in estimator.fits:
            _require_identified(fit.design.study, fit.estimates)
        cuts = tuple(CutPoints.of(fit.cuts) for fit in estimator.fits)
        return result_of(estimator, call.options, progress, replace(call, cuts=cuts))


def run_call(call: Call, data: Any) -> StepdownResult:
    """Analyse the data as the call asks, and issue its one warning."""
    result = analyse(call.designs(data), call)
    warn_once([result._findings], *idle_options(call.options))
    return result


def idle_options(options: Options) -> list[Message]:
    """Give a warning's sentence for each option that was set and that the method does not use."""
    if options.draws == Options.draws or METHODS[options.method].takes_draws:
        return []
    method = Keyword("method", options.method)
    return [Message(Keyword("draws", ...), " is unused with ", method, ". Drop it.")]


def rejections_of(designs: list[Design], options: Options) -> np.ndarray:
    """Give the decisions alone, without the work that only a table needs."""
    estimator = WinsorizedEstimator(designs, request_for(options), quiet := Progress(False))
    if not estimator.estimates.family_size:
        return np.zeros(len(estimator.hypotheses), dtype=bool)
    return decide(estimator, options, quiet).reject


def _require_identified(study: Study, estimates: Estimates) -> None:
    """Refuse a tested coefficient that no outcome identifies. If some do, the rest are marked."""
    lost, too_few = map(estimates.has_status, (Status.NOT_IDENTIFIED, Status.TOO_FEW_ROWS))
    never = lost.any(axis=(0, 2)) & (lost | too_few).all(axis=(0, 2))
    if study.coefficients and never.any():
        cause = (
            ", or the instruments do not move it once it is winsorized" if study.instruments else ""
        )
        raise RobmeansError(
            f"{study.contrasts[never.argmax()].name!r} is not identified in {study.formula!r}: it "
            f"is constant, or the other terms and fixed effects determine it{cause}. Drop one of "
            f"those, or test something else. "
            f"The coefficients are {listing(study.coefficients, 40)}.",
            causes=study.cautions,
        )
