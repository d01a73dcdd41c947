"""One analysis over a grid of contamination bounds."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import DEFAULT_TUNING, MethodName, analyse, checked_options, idle_options
from robmeans.core import (
    Baseline,
    Formulas,
    Progress,
    RobmeansError,
    Tuning,
    Winsorize,
    checks_keywords,
    copied,
    equations_of,
    given_keywords,
    incompatible,
    require_contamination,
    run_tasks,
)
from robmeans.design import Design
from robmeans.report import warn_once
from robmeans.results import Call, SensitivityResult, StepdownResult


@checks_keywords()
def sensitivity(
    formula: Formulas,
    data: Any,
    *,
    contamination: Iterable[float] = (0.0, 0.005, 0.01, 0.02, 0.05),
    alpha: float = 0.05,
    method: MethodName = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    null: float | Mapping[Any, float] = 0.0,
    reference: Hashable | Sequence[Hashable] | Mapping[Any, Any] | None = None,
    pooled: bool = False,
    tuning: Tuning | Mapping[Any, Tuning] = DEFAULT_TUNING,
    missing: Literal["outcome", "row", "raise"] = "outcome",
    long: tuple[Hashable, Hashable, Hashable] | None = None,
    labels: Mapping[Any, Any] | None = None,
    by: Hashable | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    baseline: Baseline = None,
    worst_case: bool = False,
    progress: bool | None = None,
    n_jobs: int | None = None,
    test: str | Sequence[str] | None = None,
    where: str | None = None,
    winsorize: Winsorize = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    time: Hashable | None = None,
    lags: int | None = None,
    missing_covariates: Literal["drop", "indicator"] = "drop",
    cuts: Literal["group", "residuals", "outcome"] = "group",
    share_of: Literal["rows", "nonzero"] = "rows",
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
    alpha, method and the other keywords
        Those of `stepdown`. ``n_jobs`` spreads the bounds over joblib workers.

    Returns
    -------
    SensitivityResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, or if `contamination` is not a list of bounds.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> grid = rm.sensitivity("outpdol ~ plan", people, contamination=[0, 0.01, 0.05], rng=1)
    >>> grid.tidy()[["contamination", "estimate", "reject"]].round(2)
       contamination  estimate  reject
    0           0.00    -24.22    True
    1           0.01    -25.76    True
    2           0.05    -24.63    True
    """
    checked = checked_options(given_keywords(locals(), "formula", "data", "contamination"))
    bounds = _grid(contamination)
    if any("contamination" in own for _, own in equations_of(formula)):
        raise incompatible(
            "sensitivity", "an equation's own contamination", "the grid sets it for all"
        )
    # What the largest bound cannot be combined with is refused here, as `stepdown` refuses it.
    strictest = replace(checked, contamination=bounds[-1])
    designs = Call(formula, strictest).designs(data)
    results = []
    with Progress(checked.progress) as bar:
        bar.start("Bounds", len(bounds))
        tasks = ((designs, Call(copied(formula), checked), bound) for bound in bounds)
        for result in run_tasks(_at_bound, tasks, checked.n_jobs):
            results.append(result)
            bar.advance()
    warn_once([result._findings for result in results], *idle_options(checked))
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


def _at_bound(designs: list[Design], call: Call, bound: float) -> StepdownResult:
    bounded = [replace(each, contamination=np.full(each.n_arms, bound)) for each in designs]
    options = replace(call.options, contamination=bound, progress=False, n_jobs=1)
    return analyse(bounded, Call(call.formulas, options))
