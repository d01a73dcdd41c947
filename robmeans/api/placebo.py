"""An analysis rerun on shuffled labels, where every rejection is a false one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import special

from robmeans.api.pipeline import (
    DEFAULT_TUNING,
    MethodName,
    analyse,
    checked_options,
    idle_options,
    rejections_of,
)
from robmeans.core import (
    Baseline,
    Formulas,
    Options,
    Progress,
    Tuning,
    Winsorize,
    checks_keywords,
    given_keywords,
    limits,
    require_count,
    run_tasks,
)
from robmeans.design import Placebo, designs_of, plans_of
from robmeans.inference import METHODS
from robmeans.report import (
    ABOUT_THE_DESIGN,
    CONFOUNDED_PLACEBO,
    describe_scheme,
    explaining_errors,
    warn_once,
)
from robmeans.results import Call, PlaceboResult

_RUNS_AT_ONCE = 20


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
    cut_by: Hashable | Sequence[Hashable] | None = None,
) -> PlaceboResult:
    """Rerun an analysis on shuffled group labels, and count the runs with any rejection.

    Labels move as in ``method="permutation"``: by whole clusters, within strata and subgroups. One
    sample has its signs about the null flipped instead. Shuffling makes the groups alike, and
    flipping makes a sample symmetric, so a placebo says nothing of errors that come from unequal
    shapes, from one sample's skew, or from corruption that sits in one group.

    With ``test=``, the tested variables are shuffled together: of an interaction, a factor that is
    also tested alone, or else the first. With one instrument, that is shuffled.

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
        fixed effects leave the labels no room to move; and with ``time=``, several instruments or a
        tested intercept.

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
    with explaining_errors():
        designs = designs_of(plans := plans_of(formula, data, checked))
    quick = replace(checked, method="sidak", progress=False)
    findings = analyse(designs, Call(formula, quick))._findings
    rows = findings.rows[["outcome", "contrast", "subgroup"]].copy()
    shuffler = Placebo(plans, designs)
    remarks = [CONFOUNDED_PLACEBO] if shuffler.assignments.ignores_covariates() else []
    # Cautions about the observed estimates say nothing of a placebo, but those on the design do.
    on_design = tuple(each for each in findings.diagnostics if each.key in ABOUT_THE_DESIGN)
    warn_once([replace(findings, diagnostics=on_design)], *idle_options(checked), *remarks)
    batches = [range(runs)[i : i + _RUNS_AT_ONCE] for i in range(0, runs, _RUNS_AT_ONCE)]
    rejections, with_any = np.zeros(len(rows), dtype=np.int64), 0
    with Progress(checked.progress) as bar:
        bar.start("Placebo runs", runs)
        tasks = ((shuffler, checked, batch) for batch in batches)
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
        _shuffling=" ".join([describe_scheme(shuffler.scheme), *remarks]),
        _findings=findings,
        _can_permute=shuffler.moves_labels
        and not (
            METHODS[checked.method].shuffles or checked.worst_case or checked.tunes_covariance
        ),
    )


def _run_batch(shuffler: Placebo, options: Options, numbers: range) -> np.ndarray:
    """Runs × hypotheses. Each run has its own seed, so the workers' number changes nothing."""
    rejected = []
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(1, number)))
        shuffled = shuffler.designs(rng)
        own = replace(options, seed=int(rng.integers(2**63)), progress=False, n_jobs=1)
        rejected.append(rejections_of(shuffled, own))
    return np.array(rejected)
