"""An analysis rerun on shuffled labels, where every rejection is a false one."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from robmeans.api.pipeline import (
    DEFAULT_TUNING,
    MethodName,
    analyse,
    checked_options,
    rejections_of,
)
from robmeans.core import (
    Baseline,
    Formulas,
    Keyword,
    Options,
    Progress,
    Tuning,
    Winsorize,
    checks_keywords,
    given_keywords,
    incompatible,
    limits,
    require_count,
    run_tasks,
)
from robmeans.design import (
    Assignments,
    Columns,
    EquationPlan,
    Hypotheses,
    Reshuffling,
    columns_of,
    covariates_predict_group,
    hypotheses_from_plans,
    plans_of,
)
from robmeans.inference import DIAGNOSTICS, METHODS, obstacles, require_method
from robmeans.results import Call, PlaceboResult, warn_once

_RUNS_AT_ONCE = 20
_CONFOUNDED = (
    "Covariates predict the group and the shuffled labels do not, so these runs leave that part of "
    "the design untested. If treatment was assigned within strata, put them after '|'."
)


@checks_keywords()
def placebo(
    formula: Formulas,
    data: Any,
    *,
    runs: int = 1000,
    contamination: float | Mapping[Any, float] = 0.0,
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
) -> PlaceboResult:
    """Rerun an analysis on shuffled group labels, and count the runs with any rejection.

    Labels move as in ``method="permutation"``: by whole clusters, within strata and subgroups. One
    sample has its signs about the null flipped instead. Shuffling makes the groups alike, and
    flipping makes a sample symmetric, so a placebo says nothing of errors that come from unequal
    shapes, from one sample's skew, or from corruption that sits in one group.

    With ``test=``, the tested variables are shuffled together: of an interaction, a factor that is
    also tested alone, or else the first.

    Parameters
    ----------
    formula, data
        As for `stepdown`.
    runs : int
        The number of shuffles.
    contamination, alpha, method and the other keywords
        Those of `stepdown`. ``n_jobs`` spreads the runs over joblib workers.

    Returns
    -------
    PlaceboResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, if clusters are neither all in one group nor mostly mixed, or if the
        fixed effects leave the labels no room to move; and with ``time=``, instruments or a tested
        intercept.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> check = rm.placebo("outpdol + inpdol ~ plan", people, runs=100, rng=1)
    >>> check.error_rate
    0.03
    """
    checked = checked_options(given_keywords(locals(), "formula", "data", "runs"))
    require_count("runs", runs, least=1, most=limits.MOST_RUNS)
    columns = columns_of(data, checked)
    plans = plans_of(formula, columns, checked)
    hypotheses = hypotheses_from_plans(plans, columns)
    require_method(checked, hypotheses)
    quick = dataclasses.replace(checked, method="sidak", progress=False)
    findings = analyse(hypotheses, Call(formula, quick))._findings
    rows = findings.rows[["outcome", "contrast", "subgroup"]].copy()
    shuffle, remarks = _shuffler(plans, columns, hypotheses)
    # Cautions about the observed estimates say nothing of a placebo, but those on the design do.
    on_design = tuple(each for each in findings.diagnostics if each.key not in DIAGNOSTICS)
    about_design = dataclasses.replace(findings, diagnostics=on_design)
    warn_once([about_design], checked, *[_CONFOUNDED] * (_CONFOUNDED in remarks))
    batches = [range(runs)[i : i + _RUNS_AT_ONCE] for i in range(0, runs, _RUNS_AT_ONCE)]
    rejections, with_any = np.zeros(len(rows), dtype=np.int64), 0
    with Progress(checked.progress) as bar:
        bar.start("Placebo runs", runs)
        tasks = ((shuffle, checked, batch) for batch in batches)
        for rejected in run_tasks(_run_batch, tasks, checked.n_jobs):
            rejections += rejected.sum(axis=0)
            with_any += int(rejected.any(axis=1).sum())
            bar.advance(len(rejected))
    without = runs - with_any
    return PlaceboResult(
        runs=int(runs),
        runs_with_rejection=with_any,
        error_rate=with_any / runs,
        conf_low=float(special.betaincinv(with_any, without + 1, 0.025)) if with_any else 0.0,
        conf_high=float(special.betaincinv(with_any + 1, without, 0.975)) if without else 1.0,
        alpha=checked.alpha,
        seed=checked.seed,
        _rows=rows.assign(rejections=rejections, rejection_rate=rejections / runs),
        _shuffling=" ".join(remarks),
        _findings=findings,
        _can_permute=not METHODS[checked.method].shuffles
        and not obstacles("permutation", checked, hypotheses),
    )


Shuffle = Callable[[np.random.Generator], Hypotheses]


def _shuffler(
    plans: list[EquationPlan], columns: Columns, hypotheses: Hypotheses
) -> tuple[Shuffle, list[str]]:
    """It, and sentences on what it does."""
    design = hypotheses.designs[0]
    if design.period is not None:
        raise incompatible(
            "placebo",
            Keyword("time", ...),
            "shuffling would remove the dependence over time that is in question",
        )
    if len(plans) > 1 or design.tested is not None:
        general = Reshuffling(plans, columns, hypotheses)
        _require_room(general.can_move and not general.shuffling.gridlocked)
        return general.shuffled, [general.in_words]
    assignments = Assignments(design)
    _require_room(not (assignments.shuffling.gridlocked or assignments.count_if_at_most(1)))
    confounded = covariates_predict_group(design, assignments.shuffling)
    return partial(_relabelled, hypotheses, assignments), [
        assignments.in_words,
        *[_CONFOUNDED] * confounded,
    ]


def _require_room(can_move: bool) -> None:
    if not can_move:
        raise incompatible(
            "placebo",
            "these fixed effects or clusters",
            "labels are shuffled within their cells, where few or none can move. In a panel, test "
            "an interaction such as treated:post and cluster by unit, so that whole units trade "
            "treatments.",
        )


def _relabelled(
    hypotheses: Hypotheses, assignments: Assignments, rng: np.random.Generator
) -> Hypotheses:
    return hypotheses.with_designs([assignments.apply(assignments.draw(rng, 1)[0])])


def _run_batch(shuffle: Shuffle, options: Options, numbers: range) -> np.ndarray:
    """Runs × hypotheses. Each run has its own seed, so the workers' number changes nothing."""
    rejected = []
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(1, number)))
        shuffled = shuffle(rng)
        own = dataclasses.replace(options, seed=int(rng.integers(2**63)), progress=False, n_jobs=1)
        rejected.append(rejections_of(shuffled, own))
    return np.array(rejected)
