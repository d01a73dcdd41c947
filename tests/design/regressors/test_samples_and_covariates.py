"""where=, missing covariates, selectors among covariates, and baselines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robmeans as rm


@pytest.mark.parametrize(
    "where",
    [
        "age >= 40",
        "30 < age <= 50 and site != 'p'",
        "age > 45 | site == 'q' & b > 0",
        "not site in ['p', 'q']",
        "~(`b` > 0)",
        "arm not in ('cash',)",
    ],
)
def test_where_is_a_filter_and_the_note_counts_the_rest(trial, numbers, where):
    kept = trial.query(where)
    assert_allclose(numbers("a ~ treat", trial, where=where), numbers("a ~ treat", kept))
    result = rm.stepdown("a ~ treat", trial, where=where)
    assert result.glance()["n_left_out"].item() == len(trial) - len(kept)
    assert f"{len(trial) - len(kept)} rows left out" in " ".join(result.to_text().split())


def test_a_missing_value_leaves_a_row_out_only_if_it_matters(trial):
    trial.loc[:9, "b"], trial.loc[:4, "age"], trial.loc[5:9, "age"] = np.nan, 99, 1
    for where, unknown in (("b > 0 or age > 90", 5), ("not b > 0", 10), ("b != 0 and age > 2", 5)):
        text = " ".join(rm.stepdown("a ~ treat", trial, where=where).to_text().split())
        assert f" {unknown} rows left out (missing" in text


def test_rows_outside_the_sample_cannot_stop_it(trial, numbers):
    found = numbers("log(a) ~ treat + center(age)", trial, where="a > 0 and b > 0", weights="b")
    assert_allclose(
        found, numbers("log(a) ~ treat + age", trial.query("a > 0 and b > 0"), weights="b")
    )


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("age", "true or false"),
        ("site != 'P'", "Did you mean 'p'"),
        ("treat == 'cash'", "holds numbers"),
        ("age = 3", "Cannot read"),
        ("agee > 3", "Did you mean 'age'"),
        ("age > 900", "No row is left"),
    ],
)
def test_a_bad_condition_is_refused(trial, where, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown("a ~ treat", trial, where=where)


def test_indicators_equal_dummies_made_by_hand(trial, numbers):
    gaps = trial.assign(
        age=trial["age"].mask(trial.index % 7 == 0),
        site=trial["site"].mask(trial.index % 5 == 0),
        a0=trial["c"].mask(trial.index % 9 == 0),
    )
    by_hand = gaps.assign(m1=gaps["age"].isna(), m2=gaps["a0"].isna()).fillna(
        {"age": -5, "a0": 3, "site": "?"}
    )
    found = numbers("a ~ treat + site*age", gaps, baseline="{}0", missing_covariates="indicator")
    assert_allclose(found, numbers("a ~ treat + site*age + site*m1 + a0 + m2", by_hand))
    result = rm.stepdown("a ~ treat + age", gaps, baseline="{}0", missing_covariates="indicator")
    assert "baselines (27), age (35)" in " ".join(result.to_text().split())


@pytest.mark.parametrize(
    ("formula", "test"), [("a ~ age", "age"), ("a ~ treat*age", "treat"), ("a ~ 1 | b ~ age", None)]
)
def test_what_is_tested_is_never_filled_in(trial, formula, test):
    trial.loc[:9, "age"] = np.nan
    result = rm.stepdown(formula, trial, test=test, missing_covariates="indicator")
    assert result.tidy()["n"].item() == 230


def test_selectors_among_covariates(trial, numbers):
    wide = trial[["a", "b", "treat"]].assign(
        x1=trial["age"], x2=trial["site"], x3=trial["c"], xw=trial["w"]
    )
    expected = numbers("a + b ~ treat + x1 + x2 + x3", wide, weights="xw")
    assert_allclose(numbers(". ~ treat + starts_with('x')", wide, weights="xw"), expected)
    both = numbers("x3 ~ treat*matches('x[13]')", wide, test=["starts_with('x')", "treat:x1"])
    assert_allclose(both, numbers("x3 ~ treat*x1", wide, test=["x1", "treat:x1"]))


@pytest.mark.parametrize(
    "baseline",
    [
        {"{}1": ["{}0", "{}_mid"]},
        {"a1": ["a0", "a_mid"], "b1": ("b0", "b_mid")},
        {"{}1": "{}0", "a1": "a_mid", "b{}": "b_mid"},
    ],
)
def test_several_baselines_and_pairing(trial, numbers, baseline):
    wide = trial[["treat"]].assign(
        a1=trial["a"],
        b1=trial["b"],
        a0=trial["c"],
        a_mid=trial["age"],
        b0=trial["w"],
        b_mid=trial["village"].mask(trial.index < 9),
    )
    expected = [numbers(f"{y}1 ~ treat + {y}0 + {y}_mid", wide, winsorize=0.02)[0] for y in "ab"]
    assert_allclose(numbers(". ~ treat", wide, baseline=baseline, winsorize=0.02), expected)


def test_a_list_of_patterns_and_a_pattern_that_fits_nothing(trial, numbers):
    wide = trial.assign(a_0=trial["b"], a_1=trial["c"])
    assert_allclose(
        numbers("a ~ treat", wide, baseline=["{}_0", "{}_1"]), numbers("a ~ treat + b + c", wide)
    )
    with pytest.raises(rm.RobmeansError, match=r"'\{\}2', which is not an outcome"):
        rm.stepdown("a ~ treat", wide, baseline={"{}2": "{}0"})
