"""Public functions name their keywords, and answer an unknown one with a hint."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from robmeans.core.errors import Keyword, RobmeansError, suggestion
from robmeans.core.options import Options

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Function = Callable[Parameters, Result]

# The keywords of other programs, each with ours.
_MEANT = {
    "seed": "rng",
    "caption": "title",
    "subset": "where",
    **dict.fromkeys(("reps", "bootstraps"), "draws"),
    **dict.fromkeys(("pw", "aw", "pweight", "aweight"), "weights"),
}
# Those for which a function that takes a formula has no single keyword.
_ADVICE = {
    **dict.fromkeys(
        ("controls", "covariates"),
        "Covariates follow the group, as in 'y ~ treat + age + C(site)'.",
    ),
    **dict.fromkeys(
        ("absorb", "fe", "fixef"), "Fixed effects follow a bar, as in 'y ~ treat | firm + year'."
    ),
    **dict.fromkeys(
        ("vce", "robust"),
        "For vce(robust) pass vcov='HC1', and for vce(cluster village) pass cluster='village'.",
    ),
}


def checks_keywords(
    elsewhere: Mapping[str, str] | None = None,
    strict: bool = False,
) -> Callable[[Function[Parameters, Result]], Function[Parameters, Result]]:
    """`elsewhere` has the keywords of a sister function, each with why it cannot be used here.
    Unless `strict` they may be at their default, so that one dict can serve both."""
    reasons = elsewhere or {}

    def decorate(function: Function[Parameters, Result]) -> Function[Parameters, Result]:
        known = [name for name in inspect.signature(function).parameters if name != "self"]

        @functools.wraps(function)
        def checked(*args: Parameters.args, **keywords: Parameters.kwargs) -> Result:
            for name in [name for name in keywords if name not in known]:
                if name not in reasons:
                    hint = suggestion(_MEANT[name] if _MEANT.get(name) in known else name, known)
                    hint = _ADVICE.get(name, hint) if "formula" in known else hint
                    raise RobmeansError(f"There is no option {name!r} here. {hint}")
                if strict or not _is_default(keywords.pop(name), getattr(Options, name, None)):
                    raise RobmeansError(Keyword(name, ...), f" {reasons[name]}")
            return function(*args, **keywords)

        return checked

    return decorate


def _is_default(value: Any, default: Any) -> bool:
    """Tell whether an option has its default, however a number or a truth value is typed."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(default) is float and type(value) is int:
        value = float(value)
    return repr(value) == repr(default)


def given_keywords(arguments: Mapping[str, Any], *but: str) -> dict[str, Any]:
    """A function's ``locals()`` on entry, as the keywords to pass on."""
    return {name: value for name, value in arguments.items() if name not in ("self", *but)}
