"""Errors in a regressor whose slope is tested."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests import literal_regression


def firms(seed, n=2000):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_t(3, (n, 3)), columns=["x", "size", "y"])
    return frame.assign(y=frame["y"] + frame["x"], t=np.arange(n) % 2, few=np.arange(n) % 5)


def first_row(formula, frame, **keywords):
    return rm.stepdown(formula, frame, method="sidak", **keywords).tidy().iloc[0]


@given(st.integers(0, 2**31), st.sampled_from([(0.03, 0.0), (0.01, 0.03), (0.03, 0.01)]))
def test_a_slope_equals_the_literal_version(seed, shares):
    frame, (share, bound) = firms(seed, 300), shares
    columns = [frame[name].to_numpy() for name in ("x", "size")]
    leverage = literal_regression.leverage_weights(columns, 9, slope=True)
    x, k = np.column_stack([*columns, np.ones(300)]), round(300 * share) + 1
    more = partial(literal_regression.through_reaches, columns, 9)
    expected = literal_regression.coefficient_test(
        x, frame["y"].to_numpy(), np.eye(3)[0], k, np.ones(300), leverage, np.ones(300, bool), more
    )
    row = first_row("y ~ x + size", frame, test="x", winsorize=share, contamination=bound)
    assert_allclose(row[["estimate", "std_error"]].tolist(), expected[:2], rtol=1e-5)


@pytest.mark.parametrize("keywords", [{"winsorize": 0.01}, {"contamination": 0.01}])
@pytest.mark.parametrize("factor", [100, 1e9, 1e200])
def test_errors_in_the_regressor_leave_the_slope(keywords, factor):
    frame = firms(1)
    frame.loc[:9, "x"] *= factor
    row = first_row("y ~ x", frame, test="x", **keywords)
    assert row["estimate"] == pytest.approx(1, abs=0.06)
    assert row["raw_estimate"] < 0.2


@pytest.mark.parametrize(
    ("right", "test", "is_slope"),
    [
        ("t*x", "t:x", True),
        ("t*x", "x + t:x", True),
        ("t*x", "t", False),
        ("t*x", "t + 2*t:x", False),
        ("x", "Intercept", False),
        ("t + x", None, False),
        ("few + x", "few", False),
        ("I(few + 5*(x > 0)) + x", "I(few + 5*(x > 0))", True),
    ],
)
def test_only_a_slope_lowers_weights_under_a_fixed_share(right, test, is_slope):
    text = str(rm.stepdown(f"y ~ {right}", firms(2), test=test, winsorize=0.01))
    assert ("less weight" in " ".join(text.split())) == is_slope


@pytest.mark.parametrize(("right", "test"), [("x + size", "x"), ("t + x", "t"), ("t + x", None)])
def test_winsorizing_nothing_is_least_squares_whatever_the_bound(right, test):
    frame = firms(3).assign(other=lambda f: f["y"])
    frame.loc[0, "x"] = 1e4
    keywords = {"test": test, "contamination": 0.01}
    table = rm.stepdown(f"y + other ~ {right}", frame, winsorize={"y": 0}, **keywords).tidy()
    fit = smf.ols(f"y ~ {right}", frame).fit(cov_type="HC2")
    expected = [fit.params.iloc[1], fit.bse.iloc[1]]
    assert_allclose(table.loc[0, ["estimate", "std_error"]].tolist(), expected, rtol=1e-6)
    assert_allclose(table["raw_estimate"], expected[0], rtol=1e-6)
    guarded = first_row(f"other ~ {right}", frame, **keywords)
    assert table.loc[1, "estimate"] == pytest.approx(guarded["estimate"], rel=1e-3)


@pytest.mark.parametrize(
    ("value", "words"), [(1e4, "rests mostly on one row"), (1e12, "untestable: the estimate rests")]
)
def test_one_wild_row_that_is_not_guarded_against_is_named(value, words):
    frame = firms(4)
    frame.loc[0, "x"] = value
    with pytest.warns(rm.RobmeansWarning, match=f"{words}.* extreme regressor"):
        row = first_row("y ~ x", frame, test="x")
    assert not row["reject"]
    assert row["raw_estimate"] == pytest.approx(np.polyfit(frame["x"], frame["y"], 1)[0], rel=1e-6)


@pytest.mark.parametrize(("right", "test"), [("t", None), ("t + x", None), ("x", "x")])
def test_least_squares_is_given_where_everything_would_be_winsorized(right, test):
    frame = firms(5, 60)
    with pytest.warns(rm.RobmeansWarning, match="half of each tail"):
        row = first_row(f"y ~ {right}", frame, test=test, contamination=0.49)
    fit = smf.ols(f"y ~ {right}", frame).fit(cov_type="HC2")
    assert np.isnan(row["estimate"])
    expected = [fit.params.iloc[1], fit.bse.iloc[1]]
    assert_allclose(row[["raw_estimate", "raw_std_error"]].tolist(), expected)


def test_the_standard_error_allows_for_the_weights_where_the_relation_is_curved():
    rng, rows = np.random.default_rng(0), []
    for x in rng.lognormal(size=(150, 600)):
        frame = pd.DataFrame({"x": x, "y": np.log(x) + rng.normal(0, 0.5, 600)})
        rows.append(first_row("y ~ x", frame, test="x", winsorize=0.05))
    table = pd.DataFrame(rows)
    assert table["std_error"].mean() == pytest.approx(table["estimate"].std(), rel=0.2)


def test_the_note_names_the_weights_where_they_alone_moved_a_slope():
    frame = firms(6).assign(y=lambda f: 1 * (f["y"] > 0))
    text = " ".join(str(rm.stepdown("y ~ x", frame, test="x", winsorize=0.02)).split())
    assert "the lower weights moved the estimate" in text
