"""The power of a planned trial, from baseline or pilot data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import DEFAULT_TUNING, analyse, checked_options, idle_options
from robmeans.core import (
    Baseline,
    Keyword,
    Options,
    Progress,
    RobmeansError,
    Tuning,
    as_tuple,
    checks_keywords,
    given_keywords,
    incompatible,
    is_finite,
    listing,
    require_choice,
    require_count,
)
from robmeans.design import PlannedTrial, Protocol
from robmeans.estimation import SMALL_FAMILY, WinsorizedEstimator
from robmeans.inference import METHODS, NINETY, Fitted, PowerModel, critical_rank, request_for
from robmeans.report import ABOUT_THE_DESIGN, Findings, Plan, explaining_errors, warn_once
from robmeans.results import Call, PowerResult

# Treatment is assigned so often that about this many rows are analysed in all, within two limits.
_ROWS_IN_ALL, _FEWEST_ASSIGNMENTS, _MOST_ASSIGNMENTS = 50_000, 12, 60
_NOISY_PILOT = 0.18  # With this error in a log standard error, a sample size can be off by 80%.
_REFUSED = {
    "test": "cannot be planned for, as only arms are assigned. Put the treatment first in the "
    "formula, with one level for each arm.",
    "null": "cannot be planned for. Subtract it from the effect.",
    "long": "cannot be planned for. Give the data with a column for each outcome.",
    "n_jobs": "is of no use in a plan, which takes seconds. Leave it out.",
} | dict.fromkeys(("time", "lags"), "cannot be planned for, as it needs a model of time.")


@checks_keywords(_REFUSED)
def power(
    formula: str,
    data: Any,
    *,
    effect: float | Mapping[Any, Any] = 0.0,
    units: Literal["percent", "sd"] | None = None,
    n: int | Sequence[int] | None = None,
    arms: Mapping[Any, float] | None = None,
    compliance: float = 1.0,
    attrition: float = 0.0,
    power: float = 0.8,
    contamination: Any = 0.0,
    winsorize: Any = None,
    alpha: float = 0.05,
    method: Literal["bootstrap", "sidak", "exact"] = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    reference: Hashable | None = None,
    pooled: bool = False,
    tuning: Tuning | Mapping[Any, Tuning] = DEFAULT_TUNING,
    missing: Literal["outcome", "row", "raise"] = "outcome",
    labels: Mapping[Any, Any] | None = None,
    by: Hashable | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    baseline: Baseline = None,
    worst_case: bool = False,
    progress: bool | None = None,
    where: str | None = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    missing_covariates: Literal["drop", "indicator"] = "drop",
    cuts: Literal["group", "residuals", "outcome"] = "group",
    share_of: Literal["rows", "nonzero"] = "rows",
    cut_by: Hashable | Sequence[Hashable] | None = None,
) -> PowerResult:
    """Plan a trial: its power, detectable effects and sample size, for the analysis to be run.

    Treatment is assigned at random in the data, by ``cluster`` and within the strata after ``|``.
    The analysis is run with and without the effects, and its precision is scaled to each size.

    Parameters
    ----------
    formula : str
        As for `stepdown`, with the treatment first on the right.
    data : pandas, polars or Arrow frame
        Baseline or pilot data. They need no treatment column. If they have one, it gives the
        default `arms` and is then replaced, so any effect that it had counts as noise.
    effect : float, {outcome: float} or {outcome: {arm: float}}
        The effect on those who take up the treatment; zero for outcomes and arms not named. An
        outcome of two values keeps those, and only its mean changes.
    units : {"percent", "sd"}, optional
        Effects multiply the outcome, or add so many of its standard deviations, with nothing
        winsorized. By default they are added in its own units.
    n : int or list of int, optional
        The planned sizes, in clusters if there are any and else in rows. By default, the data's.
    arms : {arm: share}, optional
        The control group comes first. By default there are two arms of equal size.
    compliance : float
        The share of the treated rows that take up the treatment. No control does.
    attrition : float
        The share of the rows that is lost at random, beyond any that the data already lack.
    power : float
        The power wanted, for the detectable effects and the sample sizes.
    contamination, winsorize
        As for `stepdown`. A list for one of them sets its values side by side, so write the shares
        of the two tails as a tuple.
    alpha, method and the other keywords
        Those of `stepdown`.

    Returns
    -------
    PowerResult

    Raises
    ------
    RobmeansError
        If `stepdown` would; and for one sample, ``test=``, instruments, time, two-way clusters,
        several equations, resampling methods or over 1,000 hypotheses.

    Warns
    -----
    RobmeansWarning
        If the data are too few to pin a standard error down.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan == 'free'")
    >>> options = {"units": "percent", "contamination": 0.01, "rng": 1}
    >>> plan = rm.power("outpdol + mdvis ~ treat", people, effect=20, n=3000, **options)
    >>> plan.tidy()[["outcome", "power"]].round(1)
       outcome  power
    0  outpdol    0.9
    1    mdvis    1.0
    """
    own = "effect", "units", "arms", "compliance", "attrition"
    keywords = given_keywords(locals(), "formula", "data", "n", "power", "own")
    protocol = Protocol(**{name: keywords.pop(name) for name in own})
    _check(protocol, power)
    varied = [x for x in ("contamination", "winsorize") if isinstance(keywords[x], list)]
    if len(varied) > 1 or (varied and not keywords[varied[0]]):
        raise RobmeansError("Give a list of values for either contamination or winsorize.")
    changes = [{name: value} for name in varied for value in keywords[name]] or [{}]
    keywords["rng"] = checked_options(keywords | changes[0]).seed
    every = [checked_options(keywords | change) for change in changes]
    if METHODS[method].resampling:
        reason = "its draws are too slow to repeat. Plan for the default, whose power is similar."
        raise incompatible("power", Keyword("method", method), reason)
    with explaining_errors():
        trials = [PlannedTrial(formula, data, options, protocol) for options in every]
    sizes = (trials[0].n_units,) if n is None else as_tuple(np.ravel(n).tolist())
    for size in sizes or [None]:
        require_count("n", size, least=2 * trials[0].design.n_arms)
    with Progress(every[0].progress) as bar:
        models = [_model(trial, options, bar) for trial, options in zip(trials, every, strict=True)]
    runs = [_findings(formula, *each) for each in zip(trials, models, strict=True)]
    warn_once(runs, *idle_options(every[0]), *_doubts(trials[0], models, runs[0]))
    plan = Plan(
        run=runs[0],
        options=every[0],
        effect=models[0].effect,
        units=units,
        varied=varied[0] if varied else None,
        values=keywords[varied[0]] if varied else [],
        sizes=tuple(dict.fromkeys(sizes)),
        power=power,
        compliance=compliance,
        attrition=attrition,
        doubt=float(np.expm1(NINETY * max(model.pilot_error.max() for model in models))),
        shares=tuple(trials[0].shares.tolist()),
        n_units=trials[0].n_units,
        n_strata=trials[0].scheme.n_strata,
        replaces_column=trials[0].replaces_column,
    )
    return PowerResult(plan, models)


def _check(protocol: Protocol, power: Any) -> None:
    """Refuse units that are unknown, and shares outside their ranges."""
    if protocol.units is not None:
        require_choice("units", protocol.units, ("percent", "sd"))
    for name, value, words, is_inside in (
        ("compliance", protocol.compliance, "above 0 and at most 1", lambda x: 0 < x <= 1),
        ("attrition", protocol.attrition, "from 0 and below 1", lambda x: 0 <= x < 1),
        ("power", power, "from 0.5 to 0.99", lambda x: 0.5 <= x <= 0.99),
    ):
        if not (is_finite(value) and is_inside(value)):
            raise RobmeansError(Keyword(name), f" must be a share {words}; got {value!r}.")


def _model(trial: PlannedTrial, options: Options, bar: Progress) -> PowerModel:
    """Analyse many assignments with no effects, with the planned ones, and if need be a probe."""
    design = trial.design
    if np.prod(design.shape) > SMALL_FAMILY:
        raise RobmeansError(f"A plan takes up to {SMALL_FAMILY:,} hypotheses. Choose fewer.")
    if METHODS[options.method].takes_draws:  # Too few are refused here as they would be later.
        critical_rank(options.draws, options.alpha, int(np.prod(design.shape)))
    with np.errstate(all="ignore"):
        probes = trial.probes(-1 if options.alternative == "less" else 1)
    effect, probe = (
        np.repeat(x @ design.contrasts.T, design.n_subgroups) for x in (trial.effects, probes)
    )
    request = replace(request_for(options), common_cuts=False, influence=True)
    rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(4,)))
    count = int(np.clip(_ROWS_IN_ALL / len(design.arm), _FEWEST_ASSIGNMENTS, _MOST_ASSIGNMENTS))
    scenarios = [0 * probes, trial.effects, *[probes] * (not effect.all())]
    fits: list[list[Fitted]] = [[] for _ in scenarios]
    bar.start("Assignments", count)
    for assigned in trial.assigned(rng, count):
        for effects, own in zip(scenarios, fits, strict=True):
            asked = replace(request, influence=effects is not scenarios[0])
            found = WinsorizedEstimator(
                [trial.treated(assigned, effects, rng)], asked, Progress(False)
            )
            own.append(Fitted.of(found, options.worst_case))
        bar.advance(1)
    null, planned, *probed = map(Fitted.average, fits)
    if options.worst_case and design.contamination.any() and not planned.allowance.any():
        reason = "the bound admits no corrupt row in so few. Give more data, or a higher bound."
        raise incompatible(Keyword("worst_case", True), "these data", reason)
    return PowerModel(
        null, planned, (*probed, planned)[0], effect, probe, options, design.cluster is None
    )


def _findings(formula: str, trial: PlannedTrial, model: PowerModel) -> Findings:
    """Analyse one assignment for its names and facts, and keep the cautions that a plan shares."""
    design = next(trial.assigned(np.random.default_rng(0), 1))
    quick = replace(model.options, method="sidak", progress=False)
    findings = analyse(
        [replace(design, outcomes=trial.design.outcomes)], Call(formula, quick)
    )._findings
    kept = tuple(
        each
        for each in findings.diagnostics
        if each.key in ABOUT_THE_DESIGN or not model.is_testable[list(each.rows)].all()
    )
    return replace(findings, diagnostics=kept)


def _doubts(trial: PlannedTrial, models: list[PowerModel], findings: Findings) -> list[str]:
    """Word a warning if the data say too little about some standard error."""
    is_noisy = np.any([(x.pilot_error > _NOISY_PILOT) | ~x.is_testable for x in models], axis=0)
    names = listing(list(dict.fromkeys(findings.rows["outcome"][is_noisy])), 3)
    what = "clusters" if trial.scheme.by_cluster else "rows"
    return [
        f"{names}: {trial.n_units:,} {what} say little about the standard error, so the plan is "
        "rough. Go by power_low, or use more data."
    ] * bool(is_noisy.any())
