"""time=: every way to write a calendar gives the standard errors of its periods 1, 2, 3, …"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import robmeans as rm
from robmeans.design.data.periods import periods_of

N = 260
STEPS = np.arange(N)
OLS = {"winsorize": 0, "calibrate": False, "method": "sidak"}
MONTHS = pd.period_range("1970-01", periods=N, freq="M")
QUARTERS = pd.period_range("1950Q2", periods=N, freq="Q")
SUNDAYS = pd.date_range("2015-01-04", periods=N, freq="7D")
WEEKS = SUNDAYS.isocalendar().astype(int)
DAYS = pd.date_range("2019-10-01", periods=N)
SIX_HOURS = pd.date_range("2020-03-01", periods=N, freq=pd.Timedelta(hours=6))


def days(count):
    return pd.to_timedelta(count, unit="D")


def in_utc(local):
    return local.tz_localize("Europe/London").tz_convert("UTC")


CALENDARS = {
    "a late Sunday": SUNDAYS + days(1 * (STEPS == 100)),
    "weeks, give or take a day": SUNDAYS + days(np.random.default_rng(0).integers(-1, 2, N)),
    "month starts in UTC": in_utc(MONTHS.start_time),
    "quarter starts in UTC": in_utc(QUARTERS.start_time),
    "midnights in UTC": in_utc(DAYS),
    "six-hourly in local time": SIX_HOURS.tz_localize("Europe/London"),
    "six-hourly, with the zone dropped": in_utc(SIX_HOURS).tz_localize(None),
    "any day of the month": MONTHS.start_time + days(np.random.default_rng(0).integers(0, 28, N)),
    "every 10 days": pd.date_range("2001-01-01", periods=N, freq="10D"),
    "every 30 days": pd.date_range("2001-01-01", periods=N, freq="30D"),
    "twice a month": pd.date_range("2001-01-01", periods=N, freq="SMS"),
    "business days": pd.bdate_range("2020-01-01", periods=N),
    "Sunday to Thursday": pd.bdate_range("2020-01-01", periods=N, freq="C", weekmask="1111001"),
    "yyyyww": (WEEKS["year"] * 100 + WEEKS["week"]).to_numpy(),
    "2015-W01": SUNDAYS.strftime("%G-W%V"),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "1970.01": MONTHS.year + MONTHS.month / 100,
    "1970.01 in single precision": np.float32(MONTHS.year + MONTHS.month / 100),
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "2001.4": QUARTERS.year + QUARTERS.quarter / 10,
    "2001.25": 1950 + STEPS / 4,
    "2001.5": 1850 + STEPS / 2,
    "yyyyh": (1850 + STEPS // 2) * 10 + STEPS % 2 + 1,
    "yyyymmdd": (SUNDAYS + days(1 * (STEPS == 100))).strftime("%Y%m%d").astype(int),
    "yyyyddd": DAYS.strftime("%Y%j").astype(int),
    "steps of 5, and one late": 5 * STEPS + (STEPS == 100),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_calendar_gives_statsmodels_hac(calendar):
    y = signal.lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=N))
    frame = pd.DataFrame({"y": y, "date": CALENDARS[calendar]}).sample(frac=1, random_state=1)
    for lags in (1, 20):
        row = rm.stepdown("y ~ 1", frame, time="date", lags=lags, **OLS).tidy().iloc[0]
        hac = {"maxlags": lags, "use_correction": True}
        assert_allclose(
            row["std_error"], sm.OLS(y, np.ones(N)).fit(cov_type="HAC", cov_kwds=hac).bse[0]
        )
        assert row["note"] == ""


@pytest.mark.parametrize("calendar", CALENDARS)
def test_real_gaps_stay_gaps(calendar):
    kept = np.delete(STEPS, [7, 20, 21, *range(120, 150), 200])
    assert_array_equal(periods_of(pd.Series(CALENDARS[calendar]).take(kept), "t")[0], kept)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
@pytest.mark.parametrize(
    "times", [STEPS, DAYS, SUNDAYS, CALENDARS["every 30 days"], MONTHS, 1950 + STEPS / 4]
)
def test_gaps_stay_even_if_they_are_the_rule(times, share):
    kept = np.flatnonzero(np.random.default_rng(2).random(N) < share)
    assert_array_equal(periods_of(pd.Series(times).take(kept), "t")[0], kept - kept[0])


def test_a_short_series_keeps_the_days_that_it_lacks():
    kept = [0, 1, 3, 4, 5, 6, 7, 8, 10, 11]
    assert_array_equal(periods_of(pd.Series(DAYS[kept]), "t")[0], kept)


def test_a_late_row_of_a_panel_joins_its_period():
    rng = np.random.default_rng(3)
    week = np.repeat(STEPS, 8)
    y = rng.normal(size=N)[week] + rng.normal(size=len(week))
    frame = pd.DataFrame({"y": y, "date": SUNDAYS[week] + days(1 * (rng.random(len(y)) < 0.01))})
    result = rm.stepdown("y ~ 1", frame, time="date", lags=4, **OLS)
    hac = {"time": week, "maxlags": 4, "use_correction": "hac"}
    expected = sm.OLS(y, np.ones(len(y))).fit(cov_type="hac-groupsum", cov_kwds=hac)
    assert_allclose(result.tidy()["std_error"], expected.bse)
    assert "over 260 weeks;" in " ".join(result.to_text().split()).replace(".", ";")


def test_a_crowded_month_does_not_make_a_panel_yearly():
    month = np.repeat(STEPS, np.where(MONTHS.month == 12, 60, 2))
    for times in (MONTHS.end_time, STEPS):
        assert_array_equal(periods_of(pd.Series(times[month]), "t")[0], month)
