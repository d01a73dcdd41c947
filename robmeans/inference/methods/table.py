"""What each method needs and allows. Nothing else compares a method's name."""

from collections.abc import Callable
from dataclasses import dataclass

from robmeans.core import Keyword, Options, incompatible, require_choice
from robmeans.estimation import Estimator, Request, Resampling, Rule
from robmeans.inference.methods.bootstrap import FreshDraws, SharedDraws, Sidak
from robmeans.inference.methods.exact import Exact
from robmeans.inference.methods.resampling import Permutation, RomanoWolf
from robmeans.inference.stepdown import Problem, Sides, Source


@dataclass(frozen=True, kw_only=True)
class Method:
    """What one value of the option `method` needs and allows."""

    source: Callable[[Problem], Source]  # This builds the source of critical values.
    # This asks the estimator for its draws. Without it, the method uses the normal approximation.
    resampling: Callable[[Estimator], Resampling] | None = None
    takes_draws: bool = True  # The option `draws` applies.
    needs_influence: bool = False  # It uses the correlation of the statistics.
    shuffles: bool = False  # It is exact among ties, and a placebo has nothing better to offer.


def _bootstrap(problem: Problem) -> Source:
    """Build the calibrated bootstrap, or the published one if `calibrate` is off."""
    return SharedDraws(problem) if problem.options.calibrate else FreshDraws(problem)


METHODS = {
    "bootstrap": Method(source=_bootstrap, needs_influence=True),
    "sidak": Method(source=Sidak, takes_draws=False),
    "exact": Method(source=Exact, takes_draws=False, needs_influence=True),
    "permutation": Method(source=Permutation, resampling=lambda x: x.permutations(), shuffles=True),
    "romano-wolf": Method(source=RomanoWolf, resampling=lambda x: x.bootstrap()),
}


def request_for(options: Options, describe: bool = False) -> Request:
    """Say what the winsorized estimator must compute. `describe` adds what a table needs."""
    method = METHODS[options.method]
    uncalibrated = Rule.TEXTBOOK if method.resampling else Rule.PUBLISHED
    needs_raw = method.resampling is not None and not method.shuffles  # Its draws centre on that.
    return Request(
        rule=Rule.CALIBRATED if options.calibrate else uncalibrated,
        alpha=options.alpha,
        two_sided=Sides(options.alternative).both,
        pooled=options.pooled,
        influence=method.needs_influence,
        common_cuts=options.calibrate and not method.shuffles,
        describe=describe or options.worst_case or needs_raw,
        uncorrected=method.shuffles,
        keeps_fits=needs_raw,
        worst_case=options.worst_case,
        anderson_rubin=options.calibrate or method.shuffles,
    )


def require_method(options: Options) -> None:
    """Refuse an unknown method, or one that cannot serve these options."""
    require_choice("method", options.method, tuple(METHODS))
    method, name = METHODS[options.method], Keyword("method", options.method)
    if method.resampling and options.tunes_covariance:
        raise incompatible(
            name, "lambda1_cov or lambda2_cov", "it winsorizes mean and variance at one level"
        )
    if method.shuffles and options.worst_case:
        raise incompatible(
            name,
            Keyword("worst_case", True),
            "corrupt rows make the labels unexchangeable. Use ",
            Keyword("method", "bootstrap"),
            " for worst-case decisions.",
        )
