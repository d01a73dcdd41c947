"""What each method needs and allows. Nothing else knows a method by its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from robmeans.core import (
    Keyword,
    Message,
    Options,
    Progress,
    Words,
    incompatible,
    require_choice,
    require_memory,
)
from robmeans.design import Hypotheses
from robmeans.estimation import (
    Calibrated,
    Estimates,
    Published,
    Request,
    Rule,
    Textbook,
    bootstrap_of,
    for_bootstrap,
    for_shuffling,
    is_about_the_mean,
    resamples_rows,
    with_chosen_shares,
)
from robmeans.inference.family import Family
from robmeans.inference.methods.bootstrap import FreshDraws, SharedDraws
from robmeans.inference.methods.exact import Exact
from robmeans.inference.methods.gaussian import Gaussian
from robmeans.inference.methods.permutation import Permutation
from robmeans.inference.methods.romano_wolf import RomanoWolf
from robmeans.inference.methods.sidak import Sidak
from robmeans.inference.stepdown import Source


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a source of critical values may draw on."""

    family: Family
    hypotheses: Hypotheses
    estimates: Estimates
    options: Options
    progress: Progress

    @property
    def request(self) -> Request:
        return request_for(self.options, family_size=self.family.size)


@dataclass(frozen=True, kw_only=True)
class Method:
    title: str = ""  # in a table's note, if the test is not Kock and Preinerstorfer's
    rests_on: str  # in that note: what its critical values come from
    source: Callable[[Problem], Source]
    takes_draws: bool = True
    shuffles: bool = False  # so a placebo has nothing better to offer
    needs_influence: bool = False
    needs_common_cuts: bool = True  # a second estimate, where cuts lie among ties
    needs_raw: bool = False  # the estimate with nothing winsorized
    uncalibrated: type[Rule] = Published  # what calibrate=False makes of plain groups
    # The observed statistics, where they are not those of the normal approximation.
    restated: Callable[[Hypotheses, Estimates, Request], Estimates] | None = None
    # The diagnostics for which it is the remedy; each with the hypotheses that it mends.
    mends: Callable[[Hypotheses], Mapping[str, np.ndarray | bool]] = lambda hypotheses: {}
    refuses: Mapping[Words, Words] = field(default_factory=dict)  # each with its reason


def _bootstrap(problem: Problem) -> Source:
    _require_room_for_draws(problem)
    source = SharedDraws if problem.options.calibrate else FreshDraws
    gaussian, rng = _normals(problem)
    return source(problem.family, gaussian, problem.options.draws, rng, problem.progress)


def _exact(problem: Problem) -> Source:
    return Exact(problem.family, *_normals(problem), problem.progress)


def _permutation(problem: Problem) -> Source:
    _require_room_for_draws(problem)
    return Permutation(
        problem.family, problem.hypotheses, problem.request, problem.options, problem.progress
    )


def _romano_wolf(problem: Problem) -> Source:
    _require_room_for_draws(problem)
    resampler = bootstrap_of(problem.hypotheses, problem.estimates, problem.request)
    return RomanoWolf(problem.family, resampler, problem.options, problem.progress)


def _mended_by_resampling(hypotheses: Hypotheses) -> dict[str, np.ndarray | bool]:
    """Signs that are flipped at random cannot show a skew, but rows that are redrawn do."""
    if not resamples_rows(hypotheses):
        return {"few_clusters": True}
    about_the_mean = is_about_the_mean(hypotheses.designs[0])[hypotheses.outcome]
    return {"skew": True, "moved": about_the_mean}


_BOOTSTRAP = Keyword("method", "bootstrap")
_USE_BOOTSTRAP = Message(" Use ", _BOOTSTRAP, ".")
_ONE_LEVEL: dict[Words, Words] = {
    "lambda1_cov or lambda2_cov": "it winsorizes mean and variance at one level"
}
METHODS = {
    "bootstrap": Method(rests_on="bootstrap draws", source=_bootstrap, needs_influence=True),
    "sidak": Method(
        rests_on="Šidák's bound", source=lambda problem: Sidak(problem.family), takes_draws=False
    ),
    "exact": Method(
        rests_on="numerical integration", source=_exact, takes_draws=False, needs_influence=True
    ),
    "permutation": Method(
        title="permutation step-down of Westfall and Young 1993",
        rests_on="permutations",
        source=_permutation,
        shuffles=True,
        needs_common_cuts=False,  # it is exact among ties
        uncalibrated=Textbook,
        restated=for_shuffling,
        mends=lambda hypotheses: dict.fromkeys(("jump", "few_clusters", "few_df"), True),
        refuses={
            **_ONE_LEVEL,
            Keyword("time", ...): Message(
                "shuffling would ignore the order of the rows.", _USE_BOOTSTRAP
            ),
            "instruments": Message("a shuffled instrument has no first stage.", _USE_BOOTSTRAP),
            Keyword("test", ...): Message(
                "it shuffles the labels of groups. Name the arms as one group, or use ",
                _BOOTSTRAP,
                ".",
            ),
            "several equations": Message("it shuffles the groups of one equation.", _USE_BOOTSTRAP),
            Keyword("worst_case", True): Message(
                "corrupt rows make the labels unexchangeable. Use ",
                _BOOTSTRAP,
                " for worst-case decisions.",
            ),
        },
    ),
    "romano-wolf": Method(
        title="step-down of Romano and Wolf 2005",
        rests_on="bootstrap samples",
        source=_romano_wolf,
        needs_raw=True,
        uncalibrated=Textbook,
        restated=for_bootstrap,
        mends=_mended_by_resampling,
        refuses=_ONE_LEVEL,
    ),
}


def request_for(
    options: Options, describe: bool = False, family_size: int | None = None
) -> Request:
    method = METHODS[options.method]
    return Request(
        rule=Calibrated() if options.calibrate else method.uncalibrated(),
        pooled=options.pooled,
        influence=method.needs_influence,
        common_cuts=options.calibrate and method.needs_common_cuts,
        describe=describe or options.worst_case or method.needs_raw,
        worst_case=options.worst_case,
        family_size=family_size,
    )


def prepared(hypotheses: Hypotheses, options: Options) -> Hypotheses:
    """Settle what the designs leave open: which groups are plain, and the shares to be chosen."""
    # HC2 is the standard error of plain groups, except in the published procedure.
    is_published = isinstance(request_for(options).rule, Published)
    designs = []
    for design in hypotheses.designs:
        is_default = design.vcov == "HC2" and not is_published
        is_equal = design.weights is not None and design.weights.min() == design.weights.max()
        simpler = replace(
            design,
            vcov=None if is_default else design.vcov,
            weights=None if is_equal else design.weights,
        )
        designs.append(simpler if simpler.plain else design)
    return with_chosen_shares(hypotheses.with_designs(designs), options)


def require_method(options: Options, hypotheses: Hypotheses | None = None) -> None:
    """Refuse an unknown method, or one that cannot serve these options or these equations."""
    require_choice("method", options.method, tuple(METHODS))
    for feature, reason in obstacles(options.method, options, hypotheses):
        raise incompatible(Keyword("method", options.method), feature, reason)


def obstacles(
    method: str, options: Options, hypotheses: Hypotheses | None
) -> list[tuple[Words, Words]]:
    """What the call has and the method refuses, each with the reason."""
    designs = hypotheses.designs if hypotheses else ()
    found: dict[Words, bool] = {
        Keyword("time", ...): any(each.period is not None for each in designs),
        "instruments": any(each.instruments is not None for each in designs),
        Keyword("test", ...): any(each.tested is not None for each in designs),
        "several equations": len(designs) > 1,
        "lambda1_cov or lambda2_cov": options.tunes_covariance,
        Keyword("worst_case", True): options.worst_case,
    }
    return [(feature, why) for feature, why in METHODS[method].refuses.items() if found[feature]]


def _normals(problem: Problem) -> tuple[Gaussian, np.random.Generator]:
    assert problem.estimates.influence is not None
    # A stream of its own: a user's simulated data often come from default_rng of the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(problem.options.seed, spawn_key=(0,)))
    return Gaussian(problem.estimates.influence, problem.family, problem.progress), rng


def _require_room_for_draws(problem: Problem) -> None:
    draws = int(problem.options.draws)
    records = draws * (2 + np.log(problem.family.size))
    require_memory(24 * records, Keyword("draws", draws, f"draws={draws:,}"), "Use fewer draws")
