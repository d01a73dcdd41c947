"""The stages, joined: design → estimation → inference → result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robmeans.core import Options, Progress, RobmeansError, read_options
from robmeans.design import Hypotheses
from robmeans.estimation import FEWEST_ROWS, Request, estimate, rule_for
from robmeans.inference import METHODS, decide, infer, require_method
from robmeans.results import StepdownResult, assemble


def checked_options(keywords: Mapping[str, Any]) -> Options:
    options = read_options(keywords)
    require_method(options)
    return options


def analyse(hypotheses: Hypotheses, options: Options) -> StepdownResult:
    with Progress(options.progress) as progress:
        estimates = estimate(hypotheses, request_for(options, describe=True), progress)
        if not estimates.family_size:
            raise RobmeansError(
                "Nothing can be tested: every comparison has a group with fewer than "
                f"{FEWEST_ROWS} "
                "values. Check the group column and the missing values."
            )
        inference = infer(hypotheses, estimates, options, progress)
    return assemble(hypotheses, options, estimates, inference)


def rejections_of(hypotheses: Hypotheses, options: Options) -> np.ndarray:
    """The decisions alone, without the work that only a table needs."""
    quiet = Progress(False)
    estimates = estimate(hypotheses, request_for(options, describe=False), quiet)
    if not estimates.family_size:
        return np.zeros(len(hypotheses), dtype=bool)
    return decide(hypotheses, estimates, options, quiet).reject


def request_for(options: Options, describe: bool) -> Request:
    method = METHODS[options.method]
    return Request(
        rule=rule_for(options.calibrate),
        pooled=options.pooled,
        influence=method.needs_influence,
        common_cuts=options.calibrate and method.needs_common_cuts,
        describe=describe or options.worst_case,
    )
