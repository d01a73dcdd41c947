"""One analysis over a grid of contamination bounds."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from robmeans.api.pipeline import analyse, checked_options
from robmeans.core import (
    Formulas,
    Progress,
    RobmeansError,
    copied,
    equations_of,
    incompatible,
    require_contamination,
    run_tasks,
)
from robmeans.design import Hypotheses, hypotheses_from_frame
from robmeans.results import Call, SensitivityResult, StepdownResult, warn_once


def sensitivity(
    formula: Formulas,
    data: Any,
    *,
    contamination: Iterable[float] = (0.0, 0.005, 0.01, 0.02, 0.05),
    **options: Any,
) -> SensitivityResult:
    """Run `stepdown` at each of several contamination bounds.

    The error rate is held at each bound, not across them: report the grid, and do not pick from it
    the bound that gives the answer you like.

    Parameters
    ----------
    formula, data
        As for `stepdown`.
    contamination : list of float
        The bounds.
    **options
        Those of `stepdown`. ``n_jobs`` spreads the bounds over joblib workers.

    Returns
    -------
    SensitivityResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, or if `contamination` is not a list of bounds.
    """
    bounds, checked = _grid(contamination), checked_options(options)
    if any("contamination" in own for _, own in equations_of(formula)):
        raise incompatible(
            "sensitivity", "an equation's own contamination", "the grid sets it for all"
        )
    hypotheses = hypotheses_from_frame(formula, data, checked)
    results = []
    with Progress(checked.progress) as progress:
        progress.start("Bounds", len(bounds))
        tasks = ((hypotheses, Call(copied(formula), checked), bound) for bound in bounds)
        for result in run_tasks(_at_bound, tasks, checked.n_jobs):
            results.append(result)
            progress.advance()
    warn_once([result._findings for result in results], stacklevel=2)
    return SensitivityResult(bounds, tuple(results))


def _grid(contamination: Any) -> tuple[float, ...]:
    is_list = isinstance(contamination, Iterable) and not isinstance(contamination, str | Mapping)
    bounds = list(contamination) if is_list else []
    if not bounds:
        raise RobmeansError(
            f"contamination must be a list of bounds, such as [0, 0.01]; got {contamination!r}."
        )
    for bound in bounds:
        require_contamination(bound)
    return tuple(sorted(set(map(float, bounds))))


def _at_bound(hypotheses: Hypotheses, call: Call, bound: float) -> StepdownResult:
    designs = (
        dataclasses.replace(design, contamination=np.full(design.n_arms, bound))
        for design in hypotheses.designs
    )
    own = dataclasses.replace(call.options, contamination=bound, progress=False, n_jobs=1)
    return analyse(hypotheses.with_designs(designs), Call(call.formulas, own))
