"""The groups to compare, and the options that are given for each of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robmeans.core import (
    MEAN,
    Contrast,
    Keyword,
    Message,
    Options,
    RobmeansError,
    Tuning,
    Words,
    fixed_shares,
    incompatible,
    is_automatic,
    lambdas,
    limits,
    listing,
)
from robmeans.design.coding import Coded
from robmeans.design.outcomes import by_outcome
from robmeans.design.references import reference_group


def arranged_groups(group: Coded, options: Options) -> Coded:
    """The groups with the reference first."""
    if len(group.names) < 2:
        raise RobmeansError(
            f"{group.variable!r} has only one group, {group.names[0]!r}, in the rows analysed, so "
            "there is nothing to compare. For a one-sample test write '~ 1'."
        )
    require_discrete(
        group,
        "The first term on the right is the group",
        "Covariates come after the group. To test a slope, pass ",
        Keyword("test", group.variable),
        ".",
    )
    if options.reference is None:
        return group
    return group.with_first(reference_group(group, options.reference))


def require_discrete(coded: Coded, role: str, *cure: Words) -> None:
    levels = len(coded.names)
    fractional = any(isinstance(value, float) and not value.is_integer() for value in coded.values)
    if levels > limits.MOST_LEVELS or (
        levels > 10 and (fractional or np.median(np.bincount(coded.codes)) < 4)
    ):
        raise RobmeansError(
            role,
            f", but {coded.variable!r} has {levels:,} values and looks like a measurement or "
            f"an identifier. Name a column of at most {limits.MOST_LEVELS} labels, or cut this "
            "one into bins.",
            " " * bool(cure),
            *cure,
        )


def settings(options: Options, group: Coded | None, outcomes: list[str]) -> dict[str, Any]:
    """The fields of a Design that come from the options."""
    null = for_outcomes(options.null, outcomes, "null", float, 0.0)
    shares = for_outcomes(options.winsorize, outcomes, "winsorize", fixed_shares, None)
    automatic = for_outcomes(options.winsorize, outcomes, "winsorize", is_automatic, None)
    contamination = np.array(_by_level(options.contamination, group, "contamination"), float)
    if options.worst_case and (shares < contamination.max()).any():
        raise incompatible(
            Keyword("worst_case", True),
            Message("a ", Keyword("winsorize"), " below the contamination bound"),
            "a corrupt row that is not cut can move an estimate without limit. Cut more from each "
            "tail.",
        )
    tunings: list[Tuning] = _by_level(options.tuning, group, "tuning")
    return {
        "n_arms": len(tunings),
        "contrasts": _contrasts(len(tunings), options.contrasts == "pairwise"),
        "null": null,
        "shares": shares,
        "automatic": automatic,
        "cuts": options.cuts,
        "share_of": options.share_of,
        "vcov": options.vcov,
        "lags": options.lags,
        "contamination": contamination,
        "lambdas": np.array([lambdas(tuning, options.worst_case) for tuning in tunings], float),
    }


def named_contrasts(contrasts: np.ndarray, group: Coded | None) -> tuple[Contrast, ...]:
    if group is None:
        return (MEAN,)
    pairs = [(group.names[row.argmax()], group.names[row.argmin()]) for row in contrasts]
    return tuple(Contrast(" - ".join(pair), group.variable, *pair) for pair in pairs)


def _contrasts(n_arms: int, pairwise: bool) -> np.ndarray:
    """Each level less its reference; in one sample, its mean."""
    arms = np.eye(n_arms)
    if n_arms == 1:
        return arms
    references = range(n_arms if pairwise else 1)
    return np.array([arms[a] - arms[r] for r in references for a in range(r + 1, n_arms)])


def for_outcomes(
    value: Any, outcomes: list[str], option: str, convert: Callable[[Any], Any], otherwise: Any
) -> np.ndarray:
    given = by_outcome(value, outcomes, option) if isinstance(value, Mapping) else None
    found = np.repeat([convert(value if given is None else otherwise)], len(outcomes), axis=0)
    for slot, own in (given or {}).items():
        found[slot] = convert(own)
    return found


def _by_level(value: Any, group: Coded | None, option: str) -> list[Any]:
    if group is None or not isinstance(value, Mapping):
        return [value] * (len(group.names) if group else 1)
    given = {group.find(key, option): item for key, item in value.items()}
    absent = [name for level, name in enumerate(group.names) if level not in given]
    if absent or len(given) < len(value):
        raise RobmeansError(
            Keyword(option),
            f" must name each level of {group.variable!r} once",
            f", and {listing(absent)} is not there" if absent else "",
            ". Give a value for each, or a single one for all.",
        )
    return [given[level] for level in range(len(group.names))]
