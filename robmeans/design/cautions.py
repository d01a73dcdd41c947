"""Signs that the model which is fitted is not the one that the user had in mind.

Each check gives a list of cautions, which is empty for ordinary data.
"""

import numpy as np

from robmeans.core import Caution, Concern, Options, backticked, listing, name_of, ratio
from robmeans.design.data import Coded, RowFilter
from robmeans.design.formulas import Factor, Term
from robmeans.design.outcomes import outcome_series
from robmeans.design.plans import EquationPlan
from robmeans.design.regressors import Variable, Variables, discrete_levels, factors_tested

# Each threshold trades cautions on ordinary data against mistakes that pass unseen.
_LARGE_LOSS = 0.2  # as a share of the rows that have an outcome
_LARGE_LOSS_OF_TESTED = 0.05  # Rows without a tested category may be the whole comparison group.
_FAR_FROM_ZERO = 2  # Zero lies outside most of the data if the mean is so many deviations away.
_MANY_ARMS = 8  # Fewer numbered groups than this are taken for the arms of an experiment.


def large_losses(
    plan: EquationPlan, variables: Variables, kept: RowFilter, outcomes: np.ndarray
) -> list[Caution]:
    """Give cautions if the rows left out hold a group, most periods or much of the sample.

    Rows to which the user gave no weight do not count. `outcomes` is outcomes × the rows kept.
    """
    n_rows = len(plan.columns)
    is_wanted = np.full(n_rows, True) if variables.weights is None else variables.weights != 0
    wanted = np.flatnonzero(is_wanted)
    if len(wanted) == len(kept.rows):
        return []
    factors = factors_tested(plan.formula, variables.regressors, plan.options)
    tested = [each for factor, each in variables.regressors.items() if factor in factors]
    found = []
    for labels in filter(None, (variables.group, variables.by)):
        found += _lost_levels(labels, wanted, kept.rows)
    for variable in tested:
        present = wanted[~variable.missing[wanted]]
        if coded := discrete_levels(variable, present):
            analysed = np.searchsorted(present, kept.rows)
            found += _lost_levels(coded, np.arange(len(present)), analysed)
    if time := variables.time:
        before, after = (len(np.setdiff1d(time.codes[each], -1)) for each in (wanted, kept.rows))
        if after < before / 2:
            found.append(Caution(Concern.LOST_PERIODS, details={"before": before, "after": after}))
    # A row with no outcome at all could not have been used, whatever else it lacks.
    has_outcome = np.zeros(n_rows, dtype=bool)
    for name, source in plan.outcomes.items():
        has_outcome |= outcome_series(name, source, plan.columns).notna().to_numpy()
        if has_outcome.all():
            break
    counts = {why: int((has_outcome & is_wanted)[rows].sum()) for why, rows in kept.dropped.items()}
    n_kept = int(np.count_nonzero(~np.isnan(outcomes).all(axis=0)))
    return found + _lost_rows(counts, n_kept, [each.name for each in tested if each.categorical])


def _lost_levels(coded: Coded, wanted: np.ndarray, rows: np.ndarray) -> list[Caution]:
    """Give a caution if some levels occur in the `wanted` rows but not in the `rows` analysed."""
    lost = np.setdiff1d(coded.codes[wanted], coded.codes[rows])
    names = [coded.names[code] for code in lost if code >= 0]
    details = {"variable": coded.variable, "levels": listing(names, 3)}
    return [Caution(Concern.LOST_GROUP, details=details)] if names else []


def _lost_rows(counts: dict[str, int], n_kept: int, tested: list[str]) -> list[Caution]:
    """Give a caution if a large share of the rows was left out, with the commonest reason.

    `counts` has the rows left out, by reason. A smaller share is enough if the rows lack one of the
    `tested` categorical variables.
    """
    total = n_kept + sum(counts.values())
    of_tested = sum(counts.get(f"missing {name}", 0) for name in tested)
    if total - n_kept <= _LARGE_LOSS * total and of_tested <= _LARGE_LOSS_OF_TESTED * total:
        return []
    commonest = max(counts, key=lambda reason: counts[reason])
    return [Caution(Concern.LOST_ROWS, details={"share": 1 - n_kept / total, "reason": commonest})]


def lost_values(left_out: dict[str, int], outcomes: np.ndarray) -> list[Caution]:
    """Give a caution if a large share of the outcomes' single values was set to missing.

    `left_out` counts those values by reason, and `outcomes` (outcomes × rows) has the rest.
    """
    lost = sum(left_out.values())
    share = lost / (lost + np.count_nonzero(~np.isnan(outcomes))) if lost else 0
    reasons = " or ".join(reason for reason, count in left_out.items() if count)
    details = {"share": share, "reasons": reasons}
    return [Caution(Concern.LOST_VALUES, details=details)] if share > _LARGE_LOSS else []


def uneven_periods(period: np.ndarray, n_times: int, time: str) -> list[Caution]:
    """Give a caution if most periods are empty, or if they often join distinct times.

    `period` is by row, and `n_times` counts the distinct values of the column named `time`.
    """
    used, span = len(np.unique(period)), int(np.ptp(period)) + 1
    details = {"used": used, "span": span, "n_times": n_times, "time": time}
    if used < span / 2:
        return [Caution(Concern.EMPTY_PERIODS, details=details)]
    return [Caution(Concern.MERGED_PERIODS, details=details)] if used < 0.9 * n_times else []


def effects_at_zero(
    weighted: list[set[Term]],
    terms: list[Term],
    variables: dict[Factor, Variable],
    rows: np.ndarray,
) -> list[Caution]:
    """Give a caution for each `x` that is far from zero, where `t` is tested beside `t:x`.

    Such a test is of the effect at x = 0. `weighted` has, for each contrast, the terms to which it
    gives a weight, and `terms` has all those of the model.
    """
    contrasts: dict[Factor, list[int]] = {}
    for at, own in enumerate(weighted):
        wider = [(set(a), set(b)) for a in terms if a not in own for b in own if set(b) < set(a)]
        # A contrast such as t + 40*t:x has chosen its own value of x.
        held_at_zero = {f for a, b in wider for f in a - b}.difference(*own)
        for factor in held_at_zero:
            contrasts.setdefault(factor, []).append(at)
    return [
        Caution(
            Concern.EFFECT_AT_ZERO,
            np.isin(np.arange(len(weighted)), contrasts[factor])[:, None],
            {
                "name": factor.text,
                "code": factor.text if factor.is_code else backticked(factor.text),
            },
        )
        for factor, variable in variables.items()
        if factor in contrasts and not variable.categorical and _is_far(variable.values[:, rows])
    ]


def measured_group(group: Coded, options: Options) -> list[Caution]:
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
    details = {"count": len(values), "name": group.variable, "code": backticked(group.variable)}
    return [Caution(Concern.MEASURED_GROUP, details=details)]


def _is_far(values: np.ndarray) -> bool:
    """Tell whether the values' mean is over `_FAR_FROM_ZERO` standard deviations from zero.

    A 0/1 dummy is never far, because its zeros are a subgroup, however small.
    """
    is_dummy = values.min() == 0 and len(np.unique(values)) <= 2
    values = ratio(values, np.abs(values).max())  # A wild value's square could overflow.
    return not is_dummy and bool(abs(values.mean()) > _FAR_FROM_ZERO * values.std())
