"""time=: dates or numbers become periods, counted so that a gap in time is a gap in the count.

A column can often be read on several clocks: dates as months, weeks or days, and 200112 as a
number or as December 2001. On each clock a period is as long as the usual gap between the times.
The clock that puts the most times exactly one period apart is chosen.
"""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, Words
from robmeans.design.data.columns import holds_numbers

# These limits trade the reading of untidy times against mistaking a column that is no time.
# docs/coefficients.md, "Time", states the rules.
_MOST_EMPTY = 10  # A column is refused if it spans so many periods for each distinct time.
_MOST_MERGED = 0.02  # A clock is too coarse if it cannot tell a larger share of the times apart.
# Times are evenly spaced if at most this share of them are more than this part of a period off.
_MOST_STRAYS, _TOLERANCE = 0.15, 0.3
_FEWEST_WEEKS = 10  # In a shorter series, a day of the week can be absent by chance.
_ISO_DATE = r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?"
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 30.44, "quarter": 91.31, "year": 365.25}
_PER_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 52}
_UNIT_OF_LETTER = {"h": "half-year", "q": "quarter", "m": "month", "w": "week"}


class Clock(NamedTuple):
    """One reading of the distinct times: an integer for each, and the word for one tick."""

    ticks: np.ndarray
    unit: str = "period"
    days: float = 0.0  # the length of a tick, for dates


class Periods(NamedTuple):
    """The period of each of some times, and the word for one period, such as "month"."""

    period: np.ndarray  # counted from 0, with the empty periods too
    unit: str


def periods_of(values: pd.Series, subject: Words) -> Periods:
    """Number each row's period from 0, on the clock that spaces the times most evenly.

    `values` are the times, none of them missing, and `subject` names their column in errors.
    """
    codes, distinct = pd.factorize(values, sort=True)
    clocks = list(_clocks(pd.Series(distinct), subject)) if len(distinct) > 1 else []
    if not clocks or not np.ptp(clocks[-1].ticks):
        raise RobmeansError(subject, " has a single period. Name a column that orders the rows.")
    fewest_ticks = (1 - _MOST_MERGED) * len(np.unique(clocks[-1].ticks))
    n_rows = np.bincount(codes)
    fine_enough = [clock for clock in clocks if len(set(clock.ticks)) >= fewest_ticks]
    readings = [_periods_on(clock, n_rows) for clock in fine_enough]
    period, unit = min(readings, key=lambda each: np.sum(np.diff(np.sort(each.period)) != 1))
    if period.max() >= _MOST_EMPTY * len(period):
        raise _unreadable(subject, "is so unevenly spaced that most of its periods would be empty")
    return Periods(period[codes], unit)


def _periods_on(clock: Clock, n_rows: np.ndarray) -> Periods:
    """Number the period of each distinct time on one clock. `n_rows` counts each time's rows."""
    ticks, tick_of = np.unique(clock.ticks - clock.ticks.min(), return_inverse=True)
    step = _usual_gap(ticks, np.bincount(tick_of, n_rows))
    period = _rounded_to_steps(ticks, step)
    if period is None:  # No gap is usual, so the step is the longest that divides them all.
        step = np.gcd.reduce(ticks)
        period = ticks // step
    named = (unit for unit, days in _DAYS_IN.items() if abs(step * clock.days / days - 1) < 0.01)
    return Periods(period[tick_of], clock.unit if step == 1 else next(named, "period"))


def _usual_gap(ticks: np.ndarray, n_rows: np.ndarray) -> float:
    """Find the shortest gap between the sorted `ticks` that is common, in ticks.

    Longer gaps may be that, with periods missing. `n_rows` counts each tick's rows: in a panel, a
    time with far fewer rows than the typical row's time has no say.
    """
    is_busy = n_rows >= np.median(np.repeat(n_rows, n_rows.astype(np.intp))) / 2
    gaps = np.diff(ticks[is_busy] if is_busy.sum() > 2 else ticks)
    step = float(np.quantile(gaps, 0.1, method="lower"))
    for _ in range(2):  # Average the gaps of about one step, such as months of 28 to 31 days.
        step = float(gaps[np.abs(gaps / step - 1) < 0.5].mean())
    return step


def _rounded_to_steps(ticks: np.ndarray, step: float) -> np.ndarray | None:
    """Number the period of each sorted tick, or give None if too many are far from a whole `step`.

    The time since the last period began is rounded, so that errors do not add up.
    """
    periods, start, strays = [0], 0, 0
    for tick in ticks[1:].tolist():
        elapsed = (tick - start) / step
        whole = int(elapsed + 0.5)
        strays += abs(elapsed - whole) > _TOLERANCE
        periods.append(periods[-1] + whole)
        start = tick if whole else start
    return np.array(periods) if strays <= _MOST_STRAYS * len(ticks) else None


def _clocks(distinct: pd.Series, subject: Words) -> Iterator[Clock]:
    """Yield the ways to read the distinct times. The finest is last, and ties go to the first."""
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        if distinct.cat.ordered and not pd.api.types.is_numeric_dtype(distinct.cat.categories):
            return iter([Clock(distinct.cat.codes.to_numpy(np.int64))])
        distinct = distinct.astype(distinct.cat.categories.dtype)
    if isinstance(distinct.dtype, pd.PeriodDtype):
        return _date_clocks(pd.DatetimeIndex(distinct.dt.start_time))
    if distinct.dtype.kind == "m":
        return iter([Clock(distinct.to_numpy().view(np.int64))])
    if holds_numbers(distinct):
        return _number_clocks(distinct.to_numpy(dtype=float), subject)
    texts = distinct.astype(str)
    try:
        if all(isinstance(each, datetime.date) for each in distinct):
            return _date_clocks(pd.DatetimeIndex(distinct.tolist()))
        if texts.str.fullmatch(_ISO_DATE).all():
            return _date_clocks(pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601")))
    except ValueError as error:
        raise _unreadable(subject, "holds something that is no date") from error
    parts = texts.str.lower().str.extract(r"^(\d{4})-?([hqmw])(\d\d?)$")  # 2020m1 or 2020-Q1
    if parts[1].notna().all() and parts[1].nunique() == 1:
        year, within = (parts[at].astype(int).to_numpy() for at in (0, 2))
        return iter([_year_clock(year, within, _UNIT_OF_LETTER[parts[1][0]])])
    raise _unreadable(subject, f"holds text such as {texts.iloc[0]!r}, whose order is not certain")


def _date_clocks(dates: pd.DatetimeIndex) -> Iterator[Clock]:
    """Yield the ways to count distinct dates: by month, week, weekday, day and time elapsed."""
    local = dates.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    gaps = np.diff(np.sort(days.view(np.int64)))
    if gaps.min() > 1 and not (gaps % gaps.min()).any():  # Every 30 days is not every month.
        yield Clock(days.view(np.int64), "day", 1.0)
        return
    yield Clock(local.astype("datetime64[M]").view(np.int64), "month", _DAYS_IN["month"])
    weeks, weekday = np.divmod(days.view(np.int64) + 3, 7)  # Day 0 was a Thursday.
    yield Clock(weeks, "week", 7.0)
    # Days of the week on which the series is all but never observed, such as weekends, are no gap.
    count = np.bincount(weekday, minlength=7)
    is_open = count > count.max() / 10
    if count[is_open].mean() < _FEWEST_WEEKS:
        is_open = (np.arange(7) < 5) | count[5:].any()
    if 1 < is_open.sum() < 7:
        yield Clock(np.busday_count(days.min(), days, weekmask=is_open.tolist()), "weekday")
    yield Clock(days.view(np.int64), "day", 1.0)
    elapsed = (dates - dates.min()).to_numpy()
    tick = np.ones(1, dtype=elapsed.dtype)[0] / np.timedelta64(1, "D")
    yield Clock(elapsed.view(np.int64), days=float(tick))


def _number_clocks(values: np.ndarray, subject: Words) -> Iterator[Clock]:
    """Yield the ways to count distinct numbers: as codes such as 202001 or 20200131, or as is."""
    if not np.isfinite(values).all():
        raise _unreadable(subject, "holds an infinity")
    is_whole = (values == np.round(values)).all()
    # From 202012 to 202101 is one month, and not 89. So it is from 2020.12 to 2021.01.
    for base, units in ((10, ("half-year", "quarter")), (100, ("month", "week"))):
        code = values if is_whole else values * base
        year, within = np.divmod(np.round(code), base)
        if _are_years(year) and np.abs(code - np.round(code)).max() < 0.05:
            for unit in units:
                spare = 1 if unit == "week" else 0  # A year may have a week 0 or a week 53.
                if within.min() >= 1 - spare and within.max() <= _PER_YEAR[unit] + spare:
                    yield _year_clock(year.astype(np.int64), within.astype(np.int64), unit)
                    break
    for base, layout in ((10_000, "%Y%m%d"), (1_000, "%Y%j")):
        if is_whole and _are_years(values // base):
            texts = values.astype(np.int64).astype(str)
            if (dates := pd.to_datetime(texts, format=layout, errors="coerce")).notna().all():
                yield from _date_clocks(dates)
                return
    # Fractions, such as 2020.25, keep twelve digits.
    scale = 1.0 if is_whole else 10 ** (12 - np.ceil(np.log10(np.abs(values).max())))
    yield Clock(np.round(values * scale).astype(np.int64))


def _year_clock(year: np.ndarray, within: np.ndarray, unit: str) -> Clock:
    """Count the parts of years consecutively, given each time's `year` and its number `within` it.

    `unit` is a key of `_PER_YEAR`. A year has a week 0 or a week 53 only if the data show one.
    """
    year = year - year.min()
    first, last = np.ones(year.max() + 1, np.int64), np.full(year.max() + 1, _PER_YEAR[unit])
    np.minimum.at(first, year, within)
    np.maximum.at(last, year, within)
    return Clock(np.cumsum(last - first + 1)[year] - (last[year] - within), unit)


def _are_years(numbers: np.ndarray) -> bool:
    """Tell whether all the numbers could be calendar years, from 1700 to 2200."""
    return bool(((numbers >= 1700) & (numbers <= 2200)).all())


def _unreadable(subject: Words, fault: str) -> RobmeansError:
    """Build the error for a time column that cannot be read, with `fault` as its predicate."""
    return RobmeansError(
        subject,
        f" {fault}. Give dates, as 2020-01-31 or in a date type, or number the periods 1, 2, 3, …",
    )
