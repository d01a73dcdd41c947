"""One analysis over a grid of contamination bounds, or of shares winsorized."""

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
    fixed_shares,
    given_keywords,
    incompatible,
    is_automatic,
    is_finite,
    require_contamination,
    run_tasks,
)
from robmeans.report import as_list, warn_once
from robmeans.results import Call, SensitivityResult

_BOUNDS = (0.0, 0.005, 0.01, 0.02, 0.05)


@checks_keywords()
def sensitivity(
    formula: Formulas,
    data: Any,
    *,
    contamination: float | Iterable[float] = _BOUNDS,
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
    cluster: Hashable | Sequence[Hashable] | None = None,
    weights: Hashable | None = None,
    baseline: Baseline = None,
    worst_case: bool = False,
    progress: bool | None = None,
    n_jobs: int | None = None,
    test: str | Sequence[str] | None = None,
    where: str | None = None,
    winsorize: Winsorize | list[Any] = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    time: Hashable | None = None,
    lags: int | None = None,
    missing_covariates: Literal["drop", "indicator"] = "drop",
    cuts: Literal["group", "residuals", "outcome"] = "group",
    share_of: Literal["rows", "nonzero"] = "rows",
    cut_by: Hashable | Sequence[Hashable] | None = None,
) -> SensitivityResult:
    """Run `stepdown` at each of several contamination bounds, or of several shares winsorized.

    The error rate is held at each bound, not across them: report the grid, and do not pick from it
    the bound that gives the answer you like.

    Parameters
    ----------
    formula, data
        As for `stepdown`.
    contamination : list of float
        The bounds. With a list for `winsorize` it is one bound, by default 0.
    winsorize : list, optional
        The shares, such as ``[0, 0.01, 0.05]``; each may be a pair or ``"auto"``. Two bare numbers
        are one pair (low, high), as in `stepdown`: for two runs write ``[(0, 0), (0.01, 0.01)]``.
    alpha, method and the other keywords
        Those of `stepdown`. ``n_jobs`` spreads the bounds over joblib workers.

    Returns
    -------
    SensitivityResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, or unless exactly one of the two is a list to run over.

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
    keywords = given_keywords(locals(), "formula", "data")
    shares = _share_grid(winsorize)
    varied = "winsorize" if shares else "contamination"
    if shares:
        bounds = [0.0] if contamination is _BOUNDS else as_list(contamination)
        if len(bounds) != 1 or isinstance(contamination, Mapping):
            raise incompatible(
                "A list for winsorize", "several contamination bounds", "only one of them can vary"
            )
        changes = [{"winsorize": each, "contamination": bounds[0]} for each in shares]
    else:
        changes = [{"contamination": each} for each in _bound_grid(contamination)]
    last = checked_options(keywords | changes[-1])
    if any(varied in own for _, own in equations_of(formula)):
        raise incompatible("sensitivity", f"an equation's own {varied}", "the grid sets it for all")
    calls = [Call(copied(formula), replace(last, **x, progress=False, n_jobs=1)) for x in changes]
    results = []
    with Progress(last.progress) as bar:
        bar.start("Runs", len(calls))
        # Reading for each run also refuses what that run's cuts cannot be combined with.
        tasks = ((call.designs(data), call) for call in calls)
        for result in run_tasks(analyse, tasks, last.n_jobs):
            results.append(result)
            bar.advance()
    also: list[str] = [*idle_options(last)]
    if isinstance(winsorize, list) and not shares:
        low, high = winsorize
        also.append(
            f"winsorize={winsorize!r} is read as one pair, for the bottom and the top tail. To say "
            f"so, write a tuple. For two runs, write {[(low, low), (high, high)]!r}."
        )
    warn_once([result._findings for result in results], *also)
    return SensitivityResult(
        tuple(float(x["contamination"]) for x in changes), tuple(results), shares
    )


def _share_grid(winsorize: Any) -> tuple[Any, ...]:
    """Give the shares to run over, or nothing if `winsorize` is one value of that option."""
    if not isinstance(winsorize, list | tuple | np.ndarray):
        return ()
    if len(winsorize) == 2 and all(map(is_finite, winsorize)):
        return ()
    pairs = [(each, fixed_shares(each)) for each in winsorize]
    if not pairs or any(each is None for each, _ in pairs):
        raise RobmeansError(
            f"winsorize must list shares, such as [0, 0.01, 0.05]; got {winsorize!r}."
        )
    grid = (
        x if is_automatic(x) else low if low == high else (low, high) for x, (low, high) in pairs
    )
    return tuple(dict.fromkeys(grid))


def _bound_grid(contamination: Any) -> tuple[float, ...]:
    is_list = isinstance(contamination, Iterable) and not isinstance(contamination, str | Mapping)
    bounds = list(contamination) if is_list else []
    if not bounds:
        raise RobmeansError(
            f"contamination must be a list of bounds, such as [0, 0.01]; got {contamination!r}."
        )
    for bound in bounds:
        require_contamination(bound)
    return tuple(sorted(set(map(float, bounds))))
