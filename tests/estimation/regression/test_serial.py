"""time= and lags=."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import robmeans as rm
from robmeans.estimation.scale import Scale

OLS = {"winsorize": 0, "method": "sidak"}


def series(n=120, seed=0):
    shocks = np.random.default_rng(seed).standard_t(5, (n, 3))
    values = signal.lfilter([1], [1, -0.4], shocks, axis=0)
    return pd.DataFrame(values, columns=["a", "b", "x"]).assign(t=np.arange(n))


def kernel(time, lags):
    return np.maximum(1 - np.abs(np.subtract.outer(time, time)) / (lags + 1), 0)


def caught(scores, lags):
    """Of an autoregression's long-run variance, by summing its autocorrelations."""
    rho = np.clip((scores * scores.rename(lambda t: t + 1)).sum() / (scores @ scores), 0, 0.97)
    distance = np.abs(np.arange(-2000, 2001))
    return np.maximum(1 - distance / (lags + 1), 0) @ rho**distance / (rho**distance).sum()


@given(st.integers(0, 2**31), st.integers(0, 12), st.sampled_from([1, 4]))
def test_equals_the_dense_formulas_with_gaps_and_units(seed, lags, units):
    frame = series(160, seed).assign(u=lambda f: f["t"] % units, t=lambda f: f["t"] // units)
    frame = frame.sample(130, random_state=seed).query("not 10 < t < 14")
    result = rm.stepdown("a + b ~ x | u", frame, test="x", time="t", lags=lags, **OLS)
    x = np.column_stack([frame["x"], pd.get_dummies(frame["u"])]).astype(float)
    a, maker = np.linalg.pinv(x)[0], np.eye(len(x)) - x @ np.linalg.pinv(x)
    form = np.outer(a, a) * kernel(frame["t"].to_numpy(), lags)
    residuals = maker @ frame[["a", "b"]].to_numpy()
    cov = residuals.T @ form @ residuals * len(x) / (len(x) - x.shape[1])
    assert_allclose(result.cov(), cov, rtol=1e-5, atol=1e-6 * cov.max())
    count = frame["t"].nunique()
    by_period = (pd.Series(a**2).groupby(frame["t"].to_numpy())).sum()
    squares = by_period @ kernel(by_period.index.to_numpy(), lags) ** 2 @ by_period
    b = (lags + 1) / count
    assert_allclose(result.tidy()["df"], min(1.5 / b, count - 1, (a @ a) ** 2 / squares))
    raw = np.diag(residuals.T @ form @ residuals)
    tested = np.maximum(np.diag(cov) / (1 - b + b * b / 3), raw * (a @ a) / np.trace(form @ maker))
    tested /= [
        caught(pd.Series(a * e).groupby(frame["t"].to_numpy()).sum(), lags) for e in residuals.T
    ]
    t, df = np.abs(result.tidy()["estimate"]) / np.sqrt(tested), result.tidy()["df"]
    plain = 2 * stats.t.sf(t, df)
    # The guard for skew can only raise a p-value. Without it, the formulas agree exactly.
    assert (result.tidy()["p_value"] >= plain * (1 - 1e-9)).all()
    with mock.patch.object(Scale, "straightened", lambda self, t: t):
        unguarded = rm.stepdown("a + b ~ x | u", frame, test="x", time="t", lags=lags, **OLS)
    assert_allclose(unguarded.tidy()["p_value"], plain, rtol=1e-6)


def test_the_guard_for_skew_seldom_changes_a_p_value(numbers):
    def p_values():
        frames = (series(160, seed) for seed in range(20))
        return np.array([numbers("a + b ~ x", f, test="x", time="t", **OLS)[:, 2] for f in frames])

    guarded = p_values()
    with mock.patch.object(Scale, "straightened", lambda self, t: t):
        assert np.isclose(guarded, p_values(), rtol=1e-9).mean() >= 0.9


def test_a_mean_has_the_fixed_b_correction_and_the_default_lags():
    half = series(200)["a"]
    frame = pd.DataFrame({"y": 0.2 + pd.concat([half, -half]).to_numpy(), "t": np.arange(400)})
    result = rm.stepdown("y ~ 1", frame, time="t", **OLS)
    row, b = result.tidy().iloc[0], 27 / 400
    assert "with 26 lags, over 400 periods" in " ".join(result.to_text().split())
    assert_allclose(
        row["p_value"],
        2
        * stats.t.sf(
            row["statistic"] * np.sqrt((1 - b + b * b / 3) * caught(frame["y"] - 0.2, 26)), 1.5 / b
        ),
    )


def test_a_short_series_has_its_own_lags(numbers):
    frame = series().assign(b=lambda f: f["b"].where(f["t"] > 80))
    together = numbers("a + b ~ x", frame, test="Intercept", time="t", winsorize=0.05)
    assert_allclose(
        together[1], numbers("b ~ x", frame.dropna(), test="Intercept", time="t", winsorize=0.05)[0]
    )
    note = rm.stepdown("a + b ~ 1", frame, time="t", lags=50).tidy()["note"]
    assert "more periods than lags" in note[1] and "lags" not in note[0]


MONTHS = pd.period_range("1998-11", periods=120, freq="M")
QUARTERS, WEEKDAYS = (
    pd.period_range("1980Q2", periods=120, freq="Q"),
    pd.bdate_range("2020-01-01", periods=120),
)
CALENDARS = {
    "periods": MONTHS,
    "month ends": MONTHS.end_time,
    "text": MONTHS.strftime("%Y-%m"),
    "Stata's text": [f"{m.year}m{m.month}" for m in MONTHS],
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyymmdd": MONTHS.end_time.strftime("%Y%m%d").astype(int),
    "fractions": np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3),
    "quarters": QUARTERS.start_time,
    "yyyyq": QUARTERS.year * 10 + QUARTERS.quarter,
    "every fifth year": 1400 + 5 * np.arange(120),
    "weekdays": WEEKDAYS.date,
    "weeks": pd.date_range("2020-01-03", periods=120, freq="7D", tz="Europe/Paris"),
    "hours": pd.date_range(
        "2020-03-27", periods=120, freq=pd.Timedelta(hours=1), tz="Europe/Paris"
    ),
    "ordered labels": pd.Categorical.from_codes(
        range(120), [f"wave {i}" for i in range(120)], ordered=True
    ),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_calendar_counts_the_same_periods(numbers, calendar):
    frame = (
        series().assign(date=CALENDARS[calendar]).drop(range(50, 56)).sample(frac=1, random_state=1)
    )
    assert_allclose(numbers("a ~ 1", frame, time="date"), numbers("a ~ 1", frame, time="t"))


def test_periods_are_those_of_the_sample(numbers):
    frame = series(600)
    thinned = frame[::5].assign(t=np.arange(120))
    assert_allclose(
        numbers("a ~ 1", frame, time="t", where="t % 5 == 0"), numbers("a ~ 1", thinned, time="t")
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"time": "t", "method": "permutation"}, "cannot be combined with time="),
     ({"time": "t", "cluster": "name"}, "time= cannot be combined with cluster="),
     ({"lags": 2}, "lags= needs time="), ({"time": "t", "lags": -1}, "at least 0"),
     ({"time": "name"}, "order is not certain"), ({"time": "x"}, "not evenly spaced|unevenly"),
     ({"time": "far"}, "unevenly spaced"), ({"time": "t", "vcov": "CR1"}, "needs cluster=")],
)  # fmt: skip
def test_what_would_ignore_or_misread_time_is_refused(keywords, message):
    frame = series().assign(name=MONTHS.strftime("%b %y"), far=np.arange(120) ** 2)
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown("a ~ 1", frame, **keywords)
