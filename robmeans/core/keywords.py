"""Public functions name their keywords, and answer an unknown one with a hint."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from robmeans.core.errors import RobmeansError, suggestion
from robmeans.core.messages import Keyword
from robmeans.core.options import Options

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Function = Callable[Parameters, Result]

_MEANT = {"seed": "rng", "caption": "title"}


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
                    raise RobmeansError(f"There is no option {name!r} here. {hint}")
                if strict or repr(keywords.pop(name)) != repr(getattr(Options, name, None)):
                    raise RobmeansError(Keyword(name, ...), f" {reasons[name]}")
            return function(*args, **keywords)

        return checked

    return decorate


def given_keywords(arguments: Mapping[str, Any], *but: str) -> dict[str, Any]:
    """A function's ``locals()`` on entry, as the keywords to pass on."""
    return {name: value for name, value in arguments.items() if name not in ("self", *but)}
