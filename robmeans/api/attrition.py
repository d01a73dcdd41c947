"""Attrition: whether outcomes are missing more often in one group, and what that could do."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from robmeans.api.pipeline import DEFAULT_TUNING, MethodName, analyse, checked_options, idle_options
from robmeans.core import (
    Caution,
    Concern,
    Progress,
    Tuning,
    Winsorize,
    checks_keywords,
    given_keywords,
    incompatible,
    not_two_way,
)
from robmeans.design import Design, plans_of, stratified_designs
from robmeans.estimation import WinsorizedEstimator, lee_bounds, missingness
from robmeans.inference import request_for
from robmeans.report import explaining_errors, warn_once
from robmeans.results import AttritionResult, Call, attrition_result, result_of

_UNSOUND = "has no sound form in Lee's bounds, which trim one whole group. Leave it out."
_REFUSED = dict.fromkeys(
    ("test", "baseline", "time", "lags", "cuts", "pooled", "worst_case", "missing_covariates"),
    _UNSOUND,
) | dict.fromkeys(
    ("missing", "null", "alternative", "cut_by"), "cannot apply to attrition. Leave it out."
)


@checks_keywords(_REFUSED)
def attrition(
    formula: str,
    data: Any,
    *,
    contamination: float | Mapping[Any, float] = 0.0,
    alpha: float = 0.05,
    method: MethodName = "bootstrap",
    calibrate: bool = True,
    draws: int = 10_000,
    rng: int | np.random.Generator | None = None,
    reference: Hashable | None = None,
    tuning: Tuning | Mapping[Any, Tuning] = DEFAULT_TUNING,
    long: tuple[Hashable, Hashable, Hashable] | None = None,
    labels: Mapping[Any, Any] | None = None,
    by: Hashable | None = None,
    contrasts: Literal["reference", "pairwise"] | None = None,
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    progress: bool | None = None,
    n_jobs: int | None = None,
    where: str | None = None,
    winsorize: Winsorize = None,
    vcov: Literal["HC1", "HC2", "HC3", "CR1", "CR2", "CR3"] | None = None,
    share_of: Literal["rows", "nonzero"] = "rows",
) -> AttritionResult:
    """Test whether outcomes are missing more often in one group, and bound the effects if they are.

    The differences in the shares missing are tested as one family. Lee's bounds trim the better
    observed group by its excess share, from the top and then from the bottom, and winsorize what is
    left. They assume that treatment was random, and that it moves attrition in one direction only.

    Parameters
    ----------
    formula : str
        ``"a + b ~ treat"``, or ``"a + b ~ treat | stratum"``. The shares missing are then
        compared within strata, and for the bounds every group is weighted to the same mix of them.
    data : pandas, polars or Arrow frame
        It needs a row for everyone who was assigned, with a missing value where none was recorded.
    contamination, alpha, method and the other keywords
        Those of `stepdown`. ``method`` and ``draws`` are for the tests of the shares, and the
        options that winsorize are for the effects.

    Returns
    -------
    AttritionResult

    Raises
    ------
    RobmeansError
        If `stepdown` would; and for one sample, covariates, instruments, or several fixed
        effects or equations, for which the bounds are not sound.

    References
    ----------
    Lee, D. S. (2009). "Training, wages, and sample selection: estimating sharp bounds on treatment
    effects." Review of Economic Studies 76, 1071–1102.

    Imbens, G. W. and C. F. Manski (2004). "Confidence intervals for partially identified
    parameters." Econometrica 72, 1845–1857.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> lost = (people["plan"] == "95%") & (people.index % 10 == 0)
    >>> result = rm.attrition("outpdol ~ plan", people.assign(outpdol=people["outpdol"][~lost]))
    >>> result.tidy()[["effect", "lee_low", "lee_high"]].round(1)
       effect  lee_low  lee_high
    0   -23.9    -29.9      -3.7
    """
    if not isinstance(formula, str):
        raise incompatible("attrition", "several equations", "it takes one formula, as text.")
    call = Call(formula, checked_options(given_keywords(locals(), "formula", "data")))
    with explaining_errors():
        options, (plan,) = call.options, plans_of(formula, data, call.options)
        within, design = stratified_designs(plan)
    _refuse_unsound(design)
    if {"zero weight", f"missing {design.study.weights}"} & design.study.left_out.keys():
        design = design.noting(cautions=(*design.study.cautions, Caution(Concern.WEIGHTLESS_ROWS)))
    missing = analyse([missingness(within, np.arange(len(design.outcomes)))], call)
    quick, quiet = replace(options, method="sidak"), Progress(False)
    estimator = WinsorizedEstimator([design], request_for(quick, describe=True), quiet)
    bounds = lee_bounds(estimator.fits[0], options.alpha, options.seed)
    effects = result_of(estimator, quick, quiet)
    rates = replace(missing._findings, joint_tests=missing._joint_for_table)
    result = attrition_result(rates, effects._findings, bounds._asdict())
    warn_once([result._findings], *idle_options(options))
    return result


def _refuse_unsound(design: Design) -> None:
    """Refuse all but one comparison of groups."""
    study = design.study
    if study.instruments:
        reason = "the bounds are on the effect of an offer. Name the instrument as the group."
        raise incompatible("attrition", "instruments", reason)
    if study.two_way:
        raise not_two_way("attrition", "its bootstrap needs independent clusters")
    if not study.group:
        raise incompatible("attrition", "one sample", "it compares groups. Write 'y ~ treat'.")
