"""Joint tests against statsmodels and clubSandwich, their invariances and their refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm

NUMBERS = ["statistic", "df_num", "df_den", "p_value"]
PLAIN = {"winsorize": 0, "method": "sidak"}
# F and its denominator's degrees of freedom, for all arms zero and for all equal. They are those of
# the HTZ test in clubSandwich 0.5.8, by joint_values.R.
FROZEN = {
    ("arm", None, "cl"): (0.344514794, 8.96248869, 0.440247326, 9.02500794),
    ("arm", None, None): (3.42676014, 187.697027, 3.78133763, 149.74559),
    ("arm", "w", "cl"): (0.385862509, 8.7932762, 0.526893854, 8.78645612),
    ("arm + x | block", None, "cl"): (0.243907755, 8.80550579, 0.310741308, 8.73073852),
    ("arm + x | block", "w", "cl"): (0.279288339, 8.62849394, 0.387929174, 8.5385785),
    ("arm + x | period", None, "cl"): (0.305374136, 8.96432111, 0.397626939, 9.03472862),
    ("arm + x | period", "w", "cl"): (0.344247502, 8.81490649, 0.478014205, 8.82041521),
}


def joint(formula, frame, test=(), **keywords):
    result = rm.stepdown(formula, frame, **{"method": "sidak", **keywords})
    return result.joint_test(**dict(test))[NUMBERS].to_numpy(float)


@pytest.mark.parametrize(("right", "weights", "cluster"), FROZEN)
def test_equals_clubsandwich(right, weights, cluster):
    i = np.arange(1, 301)
    cl, x = np.floor(24 * (i / 301) ** 1.6), np.sin(1.7 * i)
    y = np.sin(12.9 * i) + np.cos(3.1 * cl**2) + 0.5 * x + 0.4 * (cl % 2)
    frame = pd.DataFrame({"y": y, "cl": cl, "x": x, "arm": cl % 4, "block": cl // 8})
    frame = frame.assign(period=i % 4, w=1.5 + np.sin(0.9 * i), row=i)
    call = {"cluster": cluster or "row", "weights": weights, "vcov": "CR2", "calibrate": False}
    found = [joint(f"y ~ {right}", frame, {"equal": x}, **call, **PLAIN)[0] for x in (False, True)]
    assert_allclose(np.array(found)[:, [0, 2]].ravel(), FROZEN[right, weights, cluster], rtol=1e-6)


@given(st.integers(0, 2**31), st.booleans(), st.booleans(), st.booleans())
def test_uncalibrated_tests_equal_statsmodels(seed, clustered, weighted, equal):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(160, 3)), columns=["y", "z", "x"])
    frame = frame.assign(v=np.arange(160) // 5, w=rng.lognormal(0, 0.5 * weighted, 160))
    frame["arm"] = frame["v"] % 4
    frame.loc[::9, "z"] = np.nan
    call = {"cluster": "v", "vcov": "CR1"} if clustered else {"vcov": "HC1"}
    found = joint(
        "y + z ~ arm + x", frame, {"equal": equal}, weights="w", calibrate=False, **call, **PLAIN
    )
    weights = np.eye(5)[2:4] - np.eye(5)[1] if equal else np.eye(5)[1:4]
    for row, outcome in zip(found, "yz", strict=True):
        own = frame.dropna(subset=outcome)
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": own["v"]}}
        model = smf.wls(f"{outcome} ~ C(arm) + x", own, weights=own["w"])
        test = model.fit(use_t=True, **errors if clustered else {"cov_type": "HC1"}).f_test(weights)
        assert_allclose(row, [test.fvalue, test.df_num, test.df_denom, test.pvalue], rtol=1e-6)


def test_a_test_across_outcomes_is_a_wald_test_on_the_stacked_covariance(trial):
    call = {"cluster": "village", "calibrate": False, **PLAIN}
    found = joint("a + b + age ~ treat", trial, {"across_outcomes": True}, **call)[0]
    rows = trial.melt(["treat", "village"], ["a", "b", "age"])
    errors = {"groups": rows["village"], "use_correction": False}
    fit = smf.ols("value ~ 0 + variable + variable:treat", rows).fit("pinv", "cluster", errors)
    statistic = fit.f_test(np.eye(6)[3:]).fvalue / (40 / 39 * 239 / 238)
    assert_allclose(found, [statistic, 3, 39, stats.f.sf(statistic, 3, 39)], rtol=1e-4)


@pytest.mark.parametrize("design", [{}, {"cluster": "village"}, {"weights": "w"}])
def test_every_spelling_of_no_difference_between_arms_gives_one_statistic(trial, design):
    call = {"calibrate": False, "vcov": "CR2" if "cluster" in design else "HC2", **design, **PLAIN}
    formula, every = "a + b ~ arm + age", {"terms": ["control", "cash", "training"], "equal": True}
    usual = joint(formula, trial, **call)
    assert_allclose(joint(formula, trial, reference="training", **call), usual, rtol=1e-6)
    assert_allclose(joint(formula, trial, contrasts="pairwise", **call), usual, rtol=1e-6)
    assert_allclose(joint(formula, trial, every, **call), usual, rtol=1e-6)
    trial[["t1", "t2"]] = 1 * np.column_stack([trial["arm"] == x for x in ("cash", "training")])
    dummies = rm.stepdown("a + b ~ t1 + t2 + age", trial, test=["t1", "t2"], **call).joint_test()
    assert_allclose(dummies[NUMBERS], usual, rtol=1e-6)


def test_two_equal_arms_is_the_test_of_their_difference(trial):
    call = {"calibrate": False, "vcov": "HC1", **PLAIN}
    found = joint("a ~ arm", trial, {"terms": ["cash", "training"], "equal": True}, **call)[0]
    row = rm.stepdown("a ~ arm", trial, reference="cash", **call).tidy().iloc[-1]
    assert_allclose(found[[0, 3]], [row["statistic"] ** 2, row["p_value"]])


def test_one_restriction_has_the_p_value_of_its_estimate(trial):
    result = rm.stepdown("a + b ~ treat", trial, contamination=0.02, method="sidak")
    assert_allclose(result.joint_test()["p_value"], result.tidy()["p_value"])


def test_a_fitted_model_gets_the_test_of_the_same_regression(trial):
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": trial["village"]}}
    fit = smf.ols("a ~ C(arm) + age", trial).fit(**errors)
    theirs = rm.stepdown_models([fit], test="C(arm)", method="sidak").joint_test()
    ours = joint("a ~ arm + age", trial, cluster="village", reference="cash", **PLAIN)
    assert_allclose(theirs[NUMBERS], ours, rtol=1e-5)


def test_tests_do_not_depend_on_the_outcomes_units_and_survive_a_pickle(trial):
    result = rm.stepdown("a + b ~ arm", trial, contamination=0.02, by="treat", method="sidak")
    found = pickle.loads(pickle.dumps(result)).joint_test()
    assert list(found) == ["outcome", *NUMBERS, "subgroup"] and len(found) == 4
    scaled = trial.assign(a=trial["a"] * 1e120, b=trial["b"] * 1e-120)
    assert_allclose(joint("a + b ~ arm", scaled, contamination=0.02, by="treat"), found[NUMBERS])


def test_leads_are_the_periods_before_treatment():
    unit, year = np.indices((60, 7)).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "since": year - 4, "t": unit % 2})
    frame["y"] = np.random.default_rng(0).normal(size=len(frame)) + 3 * frame["t"] * (year >= 4)
    call = {"test": "t:C(since)", "reference": -1, "cluster": "unit", "calibrate": False, **PLAIN}
    result = rm.stepdown("y ~ t:C(since) | unit + since", frame, **call)
    b, cov = result.tidy()["estimate"].to_numpy()[:3], np.asarray(result.cov())[:3, :3]
    found = result.joint_test("leads").iloc[0]
    assert found["df_num"] == 3
    assert found["statistic"] == pytest.approx(b @ np.linalg.solve(cov, b) / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "test", "words"),
    [
        ({}, {"terms": "loan"}, "'loan', which is no group or tested term"),
        ({}, {"terms": "leads"}, "needs an event study"),
        ({}, {"terms": "cash", "equal": True}, "nothing to compare"),
        ({}, {"equal": True, "across_outcomes": True}, "different units"),
        ({"worst_case": True, "contamination": 0.01}, {}, "worst_case"),
    ],
)
def test_refusals(trial, call, test, words):
    with pytest.raises(rm.RobmeansError, match=words):
        joint("a + b ~ arm", trial, test, **call)


@pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")
def test_more_restrictions_than_the_clusters_can_bear_are_refused():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 15))).add_prefix("y")
    frame = frame.assign(v=np.arange(200) // 20, t=np.arange(200) // 100)
    with pytest.raises(rm.RobmeansError, match=r"fewer clusters than|too many"):
        joint("starts_with('y') ~ t", frame, {"across_outcomes": True}, cluster="v")
