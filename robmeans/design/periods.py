"""time=: dates or numbers become periods, counted so that a gap in time is a gap in the count."""

import datetime

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError
from robmeans.design.columns import holds_numbers

_MOST_EMPTY = 10  # periods in all, for each one that has rows
_ISO_DATE = r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?"


def periods_of(values: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Each row's period from 0, and a word for a period."""
    codes, distinct = pd.factorize(values, sort=True)
    if len(distinct) < 2:
        raise RobmeansError(
            Keyword("time", name), " has a single period. Name a column that orders the rows."
        )
    positions, unit = _positions(pd.Series(distinct), name)
    steps = (positions - positions.min()) // np.gcd.reduce(positions - positions.min())
    if steps.max() >= _MOST_EMPTY * len(steps):
        raise _unreadable(name, "is so unevenly spaced that most of its periods would be empty")
    every_unit = steps.max() == positions.max() - positions.min()
    return steps[codes], unit if every_unit else "period"


def _positions(distinct: pd.Series, name: str) -> tuple[np.ndarray, str]:
    """Of the distinct values, as integers."""
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        if distinct.cat.ordered and not pd.api.types.is_numeric_dtype(distinct.cat.categories):
            return distinct.cat.codes.to_numpy(np.int64), "period"
        distinct = distinct.astype(distinct.cat.categories.dtype)
    if isinstance(distinct.dtype, pd.PeriodDtype):
        return _of_dates(pd.DatetimeIndex(distinct.dt.start_time))
    if distinct.dtype.kind == "m":
        return distinct.to_numpy().view(np.int64), "period"
    if holds_numbers(distinct):
        return _of_numbers(distinct.to_numpy(dtype=float), name)
    texts = distinct.astype(str)
    try:
        if all(isinstance(each, datetime.date) for each in distinct):
            return _of_dates(pd.DatetimeIndex(distinct.tolist()))
        if texts.str.fullmatch(_ISO_DATE).all():
            return _of_dates(pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601")))
    except ValueError as error:
        raise _unreadable(name, "holds something that is no date") from error
    parts = texts.str.lower().str.extract(r"^(\d{4})-?([mq])(\d\d?)$")  # 2020m1 or 2020-Q1
    if parts[1].notna().all() and parts[1].nunique() == 1:
        per_year, unit = (12, "month") if parts[1][0] == "m" else (4, "quarter")
        return parts[0].astype(int).to_numpy() * per_year + parts[2].astype(int).to_numpy(), unit
    raise _unreadable(name, f"holds text such as {texts.iloc[0]!r}, whose order is not certain")


def _of_dates(dates: pd.DatetimeIndex) -> tuple[np.ndarray, str]:
    """Months or weeks if none holds two dates; weekdays if none is on a weekend."""
    local = dates.tz_localize(None).to_numpy()
    days = local.astype("datetime64[D]")
    months, weeks = local.astype("datetime64[M]").view(np.int64), (days.view(np.int64) + 3) // 7
    for count, unit in ((months, "month"), (weeks, "week")):
        if len(set(count)) == len(dates):
            return count, unit
    if len(set(days)) < len(dates):
        return (dates - dates.min()).to_numpy().view(np.int64), "period"
    if np.is_busday(days).all():
        return np.busday_count(days.min(), days), "weekday"
    return days.view(np.int64), "day"


def _of_numbers(values: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    if not np.isfinite(values).all():
        raise _unreadable(name, "holds an infinity")
    if (values != np.round(values)).any():  # such as 2020.25
        gaps = np.diff(np.sort(values))
        steps = gaps / gaps.min()
        if (np.abs(steps - np.round(steps)) > 0.15 * np.sqrt(steps)).any():
            raise _unreadable(name, "holds fractions that are not evenly spaced")
        return np.cumsum([0, *np.round(steps)]).astype(np.int64)[
            values.argsort().argsort()
        ], "period"
    whole = values.astype(np.int64)
    # From 202012 to 202101 is one month, and not 89.
    for base, per_year, unit in ((100, 12, "month"), (10, 4, "quarter")):
        year, within = np.divmod(whole, base)
        if _are_years(year) and ((within >= 1) & (within <= per_year)).all():
            return year * per_year + within, unit
    if _are_years(whole // 10_000):
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        if dates.notna().all():
            return _of_dates(dates)
    return whole, "period"


def _are_years(numbers: np.ndarray) -> bool:
    return bool(((numbers >= 1700) & (numbers <= 2200)).all())


def _unreadable(name: str, fault: str) -> RobmeansError:
    return RobmeansError(
        Keyword("time", name),
        f" {fault}. Give dates, as 2020-01-31 or in a date type, or number the periods 1, 2, 3, …",
    )
