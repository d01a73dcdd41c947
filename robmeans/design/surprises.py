"""Signs that the model which is fitted is not the one that the user had in mind.

Each check gives a list of `Surprise`s, which is empty for ordinary data. They are kept in the
equation's Description, and become cautions of the result like any other.
"""

import numpy as np

from robmeans.core import Keyword, Message, Options, listing, name_of
from robmeans.design.coding import Coded
from robmeans.design.covariates import Variable
from robmeans.design.design import Surprise
from robmeans.design.formula import Factor, Term

_LARGE_LOSS = 0.2  # of the rows that have an outcome
_LARGE_LOSS_OF_TESTED = 0.05  # Rows without a tested category may be the whole comparison group.
_FAR_FROM_ZERO = 2  # standard deviations
_MANY_ARMS = 8
_CHECK_SAMPLE = "Check that the rows that remain are the sample you mean."


def lost_levels(variables: list[Coded], wanted: np.ndarray, rows: np.ndarray) -> list[Surprise]:
    """Name the levels that occur in the `wanted` rows, and in none of the `rows` analysed."""
    found = []
    for coded in variables:
        lost = np.setdiff1d(coded.codes[wanted], coded.codes[rows])
        if names := [coded.names[code] for code in lost if code >= 0]:
            text = f"every row in which {coded.variable} is {listing(names, 3)} is left out"
            remedy = "See the table's note for the cause, and fill in or drop what those rows lack."
            found.append(Surprise("lost_group", text, remedy))
    return found


def lost_periods(time: Coded, wanted: np.ndarray, rows: np.ndarray) -> list[Surprise]:
    before, after = (len(np.setdiff1d(time.codes[each], -1)) for each in (wanted, rows))
    text = f"only {after:,} of {before:,} periods have rows that can be used"
    return [Surprise("lost_periods", text, _CHECK_SAMPLE)] if after < before / 2 else []


def lost_rows(
    dropped: dict[str, np.ndarray], n_kept: int, tested: list[str], has_outcome: np.ndarray
) -> list[Surprise]:
    """Report a large loss of rows. `dropped` has them by reason, and `tested` names variables."""
    counts = {reason: int(has_outcome[rows].sum()) for reason, rows in dropped.items()}
    total = n_kept + sum(counts.values())
    of_tested = sum(counts.get(f"missing {name}", 0) for name in tested)
    if total - n_kept <= _LARGE_LOSS * total and of_tested <= _LARGE_LOSS_OF_TESTED * total:
        return []
    commonest = max(counts, key=lambda reason: counts[reason])
    text = f"{1 - n_kept / total:.0%} of the rows are left out (most often: {commonest})"
    return [Surprise("lost_rows", text, _CHECK_SAMPLE)]


def lost_values(left_out: dict[str, int], outcomes: np.ndarray) -> list[Surprise]:
    """Report a large loss of single outcomes' values, which `left_out` counts by reason."""
    lost = sum(left_out.values())
    share = lost and lost / (lost + np.count_nonzero(~np.isnan(outcomes)))
    reasons = " or ".join(reason for reason, count in left_out.items() if count)
    text = f"{share:.0%} of the outcomes' values are left out for {reasons}"
    return [Surprise("lost_rows", text, _CHECK_SAMPLE)] if share > _LARGE_LOSS else []


def uneven_periods(period: np.ndarray, n_times: int, time: str) -> list[Surprise]:
    """Report periods that are mostly empty, or that often join several of the distinct times."""
    used, span = len(np.unique(period)), int(np.ptp(period)) + 1
    if used < span / 2:
        text = (
            f"only {used:,} of the {span:,} periods have data, so the lags may reach too few rows"
        )
    elif used < 0.9 * n_times:
        text = f"the {n_times:,} values of {time} are taken as {used:,} periods"
    else:
        return []
    remedy = "If that is not what you mean, number the periods 1, 2, 3, … and name that column in "
    return [Surprise("uneven_periods", text, Message(remedy, Keyword("time", ...), "."))]


def effects_at_zero(
    weighted: list[set[Term]],
    terms: list[Term],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
) -> list[Surprise]:
    """Find the tests of `t` beside `t:x`, which are about x = 0, where x lies far from zero.

    `weighted` has, for each contrast, the terms to which it gives a weight.
    """
    contrasts: dict[Factor, list[int]] = {}
    for at, own in enumerate(weighted):
        wider = [(set(a), set(b)) for a in terms if a not in own for b in own if set(b) < set(a)]
        # A contrast such as t + 40*t:x has chosen its own value of x.
        held_at_zero = {f for a, b in wider for f in a - b}.difference(*own)
        for factor in held_at_zero:
            contrasts.setdefault(factor, []).append(at)
    return [
        Surprise(
            "effect_at_zero",
            f"this is the effect where {factor.text} is 0, which is far from its usual values",
            f"For the effect at its mean, write center({_quoted(factor)}) in the formula.",
            tuple(contrasts[factor]),
        )
        for factor, variable in variables.items()
        if factor in contrasts and not variable.categorical and _is_far(variable.values[:, rows])
    ]


def measured_group(group: Coded, options: Options) -> list[Surprise]:
    """Report a group of bare numbers that looks like a measurement, such as an age.

    Arms are numbered from 0 or 1, or by doses with room between them, and none is tiny.
    """
    is_labelled = group.names != tuple(map(name_of, group.values))
    is_meant = is_labelled or options.reference is not None or options.contrasts is not None
    if is_meant or len(group.names) < _MANY_ARMS:
        return []
    values, sizes = np.sort(np.array(group.values, dtype=float)), np.bincount(group.codes)
    is_count = values[0] > 1 and np.median(np.diff(values)) == 1
    if not is_count and sizes.min() >= np.median(sizes) / 4:
        return []
    text = f"each of the {len(values)} values of {group.variable} is treated as a group"
    remedy = Message(
        "The first term after '~' is the group, so put the treatment first, or name the term in ",
        Keyword("test", ...),
        f". If these are the groups, write C({_quoted(Factor(group.variable))}).",
    )
    return [Surprise("measured_group", text, remedy)]


def _is_far(values: np.ndarray) -> bool:
    """Whether zero is far from these values. For a 0/1 dummy it is a subgroup, however small."""
    is_dummy = values.min() == 0 and len(np.unique(values)) <= 2
    return not is_dummy and bool(abs(values.mean()) > _FAR_FROM_ZERO * values.std())


def _quoted(factor: Factor) -> str:
    return factor.text if factor.is_code or factor.text.isidentifier() else f"`{factor.text}`"
