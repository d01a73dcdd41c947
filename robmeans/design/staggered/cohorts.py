"""When each unit is first treated, read from a cohort column as people code it."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    EVENT_TIME,
    Keyword,
    RobmeansError,
    Staggering,
    as_tuple,
    listing,
    name_of,
)
from robmeans.design.data import (
    Coded,
    RowFilter,
    code_levels,
    compact,
    periods_of,
    varies_within,
)
from robmeans.design.formulas import column_name, evaluate_column, term_name
from robmeans.design.outcomes import outcome_matrix
from robmeans.design.plans import EquationPlan
from robmeans.design.regressors import Variables, categories_of

NEVER = 2**40  # This stands for the period in which the comparison units are first treated.
_SLACK = 0.1  # Periods differ in length by up to this share, as months do.


@dataclass(frozen=True, eq=False)
class Adoption:
    """The timing of treatment. Arrays have an entry for each row that `where` keeps."""

    period: np.ndarray  # counted from 0, with any empty periods
    start: np.ndarray  # the first period of treatment, or NEVER
    unit: np.ndarray
    is_reference: np.ndarray  # The row's cohort is measured from its period.
    references: tuple[int, ...]  # the event times that are left out
    facts: Staggering

    def blank_uncompared(self, outcomes: np.ndarray, rows: np.ndarray, by: Coded | None) -> int:
        """Set to NaN the values that no difference in differences can use, and count them.

        Their period has no comparison unit, or their cohort no reference period, in their own
        outcome and subgroup. `outcomes` is outcomes × these `rows`, and is changed in place.
        """
        subgroup, is_comparison = by.codes[rows] if by else 0, self.start[rows] == NEVER
        period, cohort = (
            compact(subgroup * len(rows) + np.unique(x[rows], return_inverse=True)[1])
            for x in (self.period, self.start)
        )
        before = np.count_nonzero(np.isnan(outcomes))
        for values in outcomes:
            for codes, needed in (
                (period, is_comparison),
                (cohort, is_comparison | self.is_reference[rows]),
            ):
                values[np.bincount(codes, needed & ~np.isnan(values))[codes] == 0] = np.nan
        return int(np.count_nonzero(np.isnan(outcomes)) - before)


def read_adoption(plan: EquationPlan, variables: Variables, kept: RowFilter) -> Adoption:
    """Read the cohorts and periods, and drop from `kept` the rows that have no comparison."""
    term, columns = plan.formula.staggered, plan.columns
    assert term is not None
    given = [evaluate_column(factor, columns) for factor in (term.cohort, term.period)]
    cohort, time = (
        code_levels(values, column_name(factor, columns), columns)
        for values, factor in zip(given, (term.cohort, term.period), strict=True)
    )
    kept.drop_missing(time.codes < 0, time.variable)
    rows, period = kept.rows, np.zeros(len(columns), dtype=np.intp)
    subject = f"The period {time.variable!r} of sunab()"
    period[rows], time_unit = periods_of(given[1].take(rows), subject)
    # The data begin and end where the outcomes do.
    has_outcome = ~np.isnan(outcome_matrix(plan.outcomes, columns, rows)).all(axis=0)
    observed = rows[has_outcome] if has_outcome.any() else rows
    levels, one_row = np.unique(time.codes[observed], return_index=True)
    calendar = {time.values[x]: at for x, at in zip(levels, period[observed[one_row]], strict=True)}
    starts, is_between = _first_periods(cohort, time.variable, calendar, cohort.codes[rows])
    start = np.append(starts, NEVER)[cohort.codes]
    unit_name, unit = _units(variables, rows, period, start, cohort, plan.keep_empty_cells)

    def codes_of(chosen: np.ndarray) -> tuple[str, ...]:
        """Name the values that the cohort column has in these rows."""
        return tuple(cohort.names[x] if x >= 0 else "" for x in np.unique(cohort.codes[chosen]))

    is_always = start[rows] <= period[observed].min()
    if (is_always | (start[rows] == NEVER)).all():
        raise RobmeansError(
            f"No unit is first treated after the first period of the data and by their last. "
            f"{cohort.variable!r} must hold that period as {time.variable!r} spells it, but has "
            f"{listing([x or 'missing' for x in codes_of(rows)])}."
        )
    kept.drop(is_always, "treated from the start")
    last = start[kept.rows].max()
    comparison = kept.rows[start[kept.rows] == last]
    if len(comparison) == len(kept.rows):
        raise RobmeansError(
            f"All units have one {cohort.variable!r}, so none is left to compare them with. Add "
            "units that are treated later or never."
        )
    kept.drop(period[kept.rows] >= last, "no unit is still untreated")
    start = np.where(start == last, NEVER, start)
    is_reference, references = _references(plan, period, start, period[observed], kept.rows)
    treated = kept.rows[start[kept.rows] != NEVER]
    _, sizes = np.unique(start[treated[np.unique(unit[treated], True)[1]]], return_counts=True)
    facts = Staggering(
        cohort=cohort.variable,
        period=time.variable,
        unit=unit_name,
        time_unit=time_unit,
        step=_step(calendar) if time_unit == "period" else 1.0,
        is_average=term.att,
        cohort_sizes=tuple(sizes.tolist()),
        n_comparison=len(np.unique(unit[comparison])),
        comparison_codes=codes_of(comparison),
        is_last_cohort=bool(last != NEVER),
        n_always=len(np.unique(unit[rows[is_always]])),
        starts_between=is_between,
        has_chosen_reference=plan.options.reference is not None,
    )
    return Adoption(period, start, unit, is_reference, references, facts)


def _first_periods(
    cohort: Coded, time: str, calendar: dict[Any, int], used: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Give each level's first period of treatment, and whether any starts between two periods.

    `calendar` numbers the periods that have data, and `used` has the rows' codes in `cohort`.
    """
    starts, is_between = np.full(len(cohort.names), NEVER), False
    (kind, *_), times = zip(*map(_on_axis, calendar), strict=True)
    order = np.argsort(numbers := np.array(list(calendar.values())), kind="stable")
    axis, numbers = np.array(times)[order], numbers[order]
    has_never = (used < 0).any() or np.inf in cohort.values
    for level in np.unique(used[used >= 0]).tolist():
        value = cohort.values[level]
        own_kind, at = _on_axis(value)
        is_zero = own_kind == "number" and at == 0
        if is_zero and kind == "number" and axis[0] <= 0 and not has_never:
            raise RobmeansError(
                f"{cohort.variable!r} is 0 for some units, which could mean never treated or "
                f"first treated in period 0. If they are never treated, set it to missing. If not, "
                f"add a constant to it and to {time!r}."
            )
        if at == np.inf or (is_zero and not (kind == "number" and axis[0] <= 0)):
            continue
        if value in calendar:
            starts[level] = calendar[value]
        elif own_kind != kind or kind == "text":
            raise RobmeansError(
                f"{cohort.variable!r} holds {name_of(value)!r}, which cannot be placed among the "
                f"periods of {time!r}, such as {name_of(next(iter(calendar)))!r}. Give both as "
                "numbers or both as dates, and leave the never treated missing."
            )
        elif (following := axis.searchsorted(at)) == 0:
            starts[level] = -1
        elif following < len(axis):
            # Treatment may have begun in a period that has no data.
            steps = max(numbers[following] - numbers[following - 1], 1)
            early = (axis[following] - at) / (axis[following] - axis[following - 1]) * steps
            starts[level] = numbers[following] - min(int(early + _SLACK), steps - 1)
            is_between |= bool(at < axis[following])
    return starts, is_between


def _on_axis(value: Any) -> tuple[str, float]:
    """Tell whether a time is a "number", a "date" or "text", and give its place among its kind."""
    if isinstance(value, pd.Period):
        value = value.start_time
    is_date = isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?", value)
    try:
        if is_date or isinstance(value, datetime.date):
            return "date", pd.Timestamp(value).tz_localize(None).timestamp()
        return "number", float(value)
    except (TypeError, ValueError):
        return "text", np.nan


def _step(calendar: dict[Any, int]) -> float:
    """Give the length of a period in its column's own unit, or 1 if that holds no numbers."""
    kinds, times = zip(*map(_on_axis, calendar), strict=True)
    return float(np.ptp(times) / np.ptp([*calendar.values()])) if kinds[0] == "number" else 1.0


def _units(
    variables: Variables,
    rows: np.ndarray,
    period: np.ndarray,
    start: np.ndarray,
    cohort: Coded,
    is_placebo: bool,
) -> tuple[str, np.ndarray]:
    """Find the units: the finest fixed effect in which the cohort is constant. Give their codes.

    A placebo shuffles the cohorts of the rows analysed only, so its units need not be constant.
    """
    effects = dict(variables.fixed_effects)
    for term in variables.formula.covariates:
        every = np.arange(len(period))
        effects |= {term_name(term): x for x in categories_of([term], variables.regressors, every)}
    lasting = {x: codes for x, codes in effects.items() if _varies(period, codes, rows).any()}
    if not lasting or len(lasting) == len(effects):
        raise RobmeansError(
            "sunab() needs fixed effects for the units and for the periods, as in "
            "'y ~ sunab(first_treated, year) | firm + year'."
        )
    by_size = sorted(lasting, key=lambda name: -lasting[name].max())
    for name in by_size:
        if is_placebo or not _varies(start, lasting[name], rows).any():
            return name, lasting[name]
    codes = lasting[by_size[0]]
    own = np.unique(cohort.codes[rows][codes[rows] == _varies(start, codes, rows).argmax()])
    raise RobmeansError(
        f"{cohort.variable!r} changes within {by_size[0]!r}: one unit has "
        f"{listing([cohort.names[x] if x >= 0 else 'missing' for x in own])}. Give every row of a "
        "unit the period in which that unit is first treated."
    )


def _varies(values: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Tell for each of the `groups` whether the `values` differ among its `rows`."""
    return varies_within(values[rows], groups[rows])


def _references(
    plan: EquationPlan, period: np.ndarray, start: np.ndarray, known: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Mark the rows from which their cohort is measured, and list the event times left out.

    By default that is the last period with data before treatment. `known` lists those periods.
    """
    reference, since, is_treated = plan.options.reference, period - start, start != NEVER
    if reference is None:
        known = np.unique(known)
        is_reference = is_treated & (period == known[known.searchsorted(start) - 1])
        return is_reference, tuple(np.unique(since[rows][is_reference[rows]])[-1:].tolist())
    if isinstance(reference, Mapping) and list(reference) == [EVENT_TIME]:
        reference = reference[EVENT_TIME]
    leads = {str(x): x for x in np.unique(since[rows][is_treated[rows]]).tolist() if x < 0}
    if not set(chosen := list(map(name_of, as_tuple(reference)))) <= leads.keys():
        raise RobmeansError(
            Keyword("reference", ...),
            f" must name event times before treatment, which here run from {min(leads.values())} "
            f"to {max(leads.values())}; got {reference!r}.",
        )
    references = tuple(sorted({leads[name] for name in chosen}))
    return np.isin(since, references), references
