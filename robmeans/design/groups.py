"""The groups to compare, and the options that are given for each of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robmeans.core import (
    MEAN,
    Contrast,
    Keyword,
    Message,
    Options,
    RobmeansError,
    Study,
    Tuning,
    Words,
    fixed_shares,
    incompatible,
    is_automatic,
    lambdas,
    limits,
    listing,
)
from robmeans.design.data import Coded
from robmeans.design.design import Design
from robmeans.design.outcomes import by_outcome, short_range
from robmeans.design.regressors import reference_group


def arranged_groups(group: Coded, options: Options) -> Coded:
    """Put the reference group first, after checking that there are groups to compare."""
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
    return group.with_first([reference_group(group, options.reference)])


def require_discrete(coded: Coded, role: str, *cure: Words) -> None:
    """Refuse a variable whose levels look like a measurement or an identifier.

    That is more than `limits.MOST_LEVELS` levels, or more than ten that include fractions or have a
    median of under four rows. The error begins with `role` and ends with `cure`.
    """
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
            " " if cure else "",
            *cure,
        )


def design_of_groups(
    names: list[str], outcomes: np.ndarray, group: Coded | None, options: Options
) -> Design:
    """Build the design that compares these groups' means, or without groups tests one sample's.

    `outcomes` is outcomes × rows. Controls, subgroups and clusters are for the caller to add.
    """
    null = for_outcomes(options.null, names, "null", float, 0.0)
    shares = for_outcomes(options.winsorize, names, "winsorize", fixed_shares, None)
    automatic = for_outcomes(options.winsorize, names, "winsorize", is_automatic, None)
    contamination = np.array(_by_level(options.contamination, group, "contamination"), float)
    if options.worst_case and (shares < contamination.max()).any():
        raise incompatible(
            Keyword("worst_case", True),
            Message("a ", Keyword("winsorize"), " below the contamination bound"),
            "a corrupt row that is not cut can move an estimate without limit. Cut more from each "
            "tail.",
        )
    tunings: list[Tuning] = _by_level(options.tuning, group, "tuning")
    contrasts = _contrasts(len(tunings), options.contrasts == "pairwise")
    rows = np.arange(outcomes.shape[1])
    study = Study(outcomes=names, contrasts=(MEAN,), n_rows=len(rows), labels=options.labels or {})
    if group:
        pairs = [(group.names[row.argmax()], group.names[row.argmin()]) for row in contrasts]
        named = tuple(Contrast(" - ".join(pair), group.variable, *pair) for pair in pairs)
        study = replace(study, contrasts=named, group=group.variable, levels=group.names)
    return Design(
        study=study,
        outcomes=outcomes,
        short_range=short_range(outcomes, options.cuts),
        arm=group.codes if group else np.zeros_like(rows),
        n_arms=len(tunings),
        contrasts=contrasts,
        subgroup=np.zeros_like(rows),
        null=null,
        shares=shares,
        automatic=automatic,
        cuts=options.cuts,
        share_of=options.share_of,
        contamination=contamination,
        lambdas=np.array([lambdas(tuning, options.worst_case) for tuning in tunings], float),
        vcov=options.vcov,
        lags=options.lags,
        row=rows,
        unit=rows,
    )


def _contrasts(n_arms: int, pairwise: bool) -> np.ndarray:
    """Build the weights, contrasts × arms, of each arm minus the reference, which is arm 0.

    With `pairwise`, each arm is compared with every earlier one. One sample has the weight 1.
    """
    arms = np.eye(n_arms)
    if n_arms == 1:
        return arms
    references = range(n_arms if pairwise else 1)
    return np.array([arms[a] - arms[r] for r in references for a in range(r + 1, n_arms)])


def for_outcomes(
    value: Any, outcomes: list[str], option: str, convert: Callable[[Any], Any], otherwise: Any
) -> np.ndarray:
    """Expand an option to an array whose first axis is the outcomes, applying `convert` to each.

    `value` is one for all or a dict by outcome, in which case those not named get `otherwise`.
    `option` is the option's name, for errors.
    """
    if not isinstance(value, Mapping):
        return np.repeat([convert(value)], len(outcomes), axis=0)
    found = np.repeat([convert(otherwise)], len(outcomes), axis=0)
    for slot, own in by_outcome(value, outcomes, option).items():
        found[slot] = convert(own)
    return found


def _by_level(value: Any, group: Coded | None, option: str) -> list[Any]:
    """Expand an option, given once or as a dict by level, to a list with a value for each group."""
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
