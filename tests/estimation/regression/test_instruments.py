"""Two-stage least squares through winsorized reduced forms."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.estimation.regression.residuals import fit

seeds = st.integers(0, 2**31)


def sample(seed, n=400):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z2", "keen"])
    frame = frame.assign(z=rng.integers(0, 2, n), s=rng.integers(0, 3, n), w=rng.uniform(1, 3, n))
    frame["d"] = 2 * frame["z"] + frame["z2"] + frame["keen"]
    return frame.assign(y=frame["x"] + frame["s"] + np.exp(frame["keen"]) + rng.standard_t(3, n))


def offers(seed, n=1500, take_up=0.3):
    """A third are offered a treatment, and the keenest take it. It raises `b` and not `a`."""
    rng = np.random.default_rng(seed)
    keen, z = rng.normal(size=n), 1 * (rng.random(n) < 1 / 3)
    d = z * (keen > stats.norm.isf(take_up))
    a, b = np.exp(0.5 * keen + rng.normal(size=(2, n)))
    a[rng.random(n) < 0.1] = np.nan
    frame = pd.DataFrame({"a": a, "b": b + 2 * d, "z": z, "d": d, "refused": 1 - d})
    frame[["s", "cl"]] = rng.integers(0, [4, 50], (n, 2))
    return frame.assign(x=rng.lognormal(size=n), w=rng.uniform(1, 3, n), row=np.arange(n))


def tidy(formula, frame, **keywords):
    return rm.stepdown(formula, frame, **{"contamination": 0.03, "rng": 1, **keywords}).tidy()


@pytest.mark.parametrize("controls", ["1", "x | s"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cluster": "cl"},
        {"cluster": ["cl", "s"]},
        {"weights": "w", "by": "s"},
        {"time": "row"},
        {"cuts": "residuals"},
        {"cuts": "outcome"},
        {"winsorize": {"a": (0, 0.05), "b": 0}},
        {"method": "permutation", "draws": 199},
        {"method": "permutation", "draws": 199, "cluster": "cl", "winsorize": (0, 0.05)},
        {"method": "romano-wolf", "draws": 199, "cluster": "cl"},
    ],
)
def test_one_offer_gives_the_intention_to_treat_effect_over_the_first_stage(controls, keywords):
    frame = offers(0)
    frame = frame.assign(d_a=frame["d"].where(frame["a"].notna()), d_b=frame["d"])
    frame["x"] = frame["x"].clip(upper=5)  # No row then loses weight, whatever is winsorized.
    itt = tidy(f"a + b ~ z + {controls}", frame, **keywords)
    first = tidy(f"d_a + d_b ~ z + {controls}", frame, **keywords | {"winsorize": 0})
    for treatment, sign in (("d", 1), ("refused", -1)):
        found = tidy(f"a + b ~ {controls} | {treatment} ~ z", frame, **keywords)
        assert_allclose(found["estimate"], sign * itt["estimate"] / first["estimate"], rtol=1e-7)
        assert_allclose(found["p_value"], itt["p_value"], rtol=1e-6)
        assert_allclose(found["p_adjusted"], itt["p_adjusted"], atol=0.01)


def winsorized(frame, name, right, test):
    """Give the variable as its own reduced form winsorizes it."""
    result = rm.stepdown(f"{name} ~ {right}", frame, test=test, weights="w", winsorize=0.03)
    return result.winsorized_rows(frame)["moved_to"].combine_first(frame[name]).to_numpy()


@given(seeds, st.sampled_from([["z"], ["z", "third"]]))
def test_the_estimates_are_two_stage_least_squares_on_the_winsorized_variables(seed, instruments):
    frame = sample(seed).assign(third=lambda f: 1 * (f["z2"] > 0.4))
    right = " + ".join(instruments)
    y, d = (winsorized(frame, name, f"{right} + x + C(s)", instruments) for name in "yd")
    exogenous = np.column_stack([frame["x"], pd.get_dummies(frame["s"])]).astype(float)
    x, z = np.column_stack([d, exogenous]), np.column_stack([frame[instruments], exogenous])
    w = frame["w"].to_numpy()[:, None]
    predicted = w * (z @ np.linalg.solve(z.T @ (w * z), z.T @ (w * x)))
    found = tidy(f"y ~ x | s | d ~ {right}", frame, weights="w", winsorize=0.03, contamination=0)
    assert_allclose(found["estimate"], np.linalg.solve(predicted.T @ x, predicted.T @ y)[0], 1e-6)


@pytest.mark.parametrize(
    ("right", "term"),
    [
        ("1 | d ~ z", "d"),
        ("x | s | d ~ z + z2", "d"),
        ("x | d ~ z", "x"),
        ("1 | d + x ~ z + z2", "d"),
    ],
)
def test_the_standard_error_agrees_with_a_jackknife(right, term):
    """Each of 40 blocks is left out in turn, and a clustered standard error sums over the same."""
    frame = sample(5, 6400).assign(block=np.arange(6400) // 160)
    frame["x"] += 2 * frame["z2"]
    frame["y"] += 2 * frame["d"] + 2 * frame["z2"]
    call = {"test": term, "winsorize": 0.05, "contamination": 0, "method": "sidak"}
    parts = (frame[frame["block"] != at] for at in range(40))
    left_out = [tidy(f"y ~ {right}", part, **call)["estimate"][0] for part in parts]
    found = tidy(f"y ~ {right}", frame, cluster="block", **call)["std_error"][0]
    assert found == pytest.approx(np.std(left_out) * np.sqrt(39), rel=0.1)


@given(seeds, st.floats(-3, 3), st.sampled_from([None, "cl"]))
def test_the_test_and_the_interval_are_anderson_and_rubins(seed, null, cluster):
    """At each limit, y − limit × d has the t at which the null's own test would just reject."""
    frame = sample(seed).assign(cl=np.arange(400) % 40)
    call = {"winsorize": 0, "cluster": cluster, "method": "sidak"}
    row = tidy("y ~ x | d ~ z", frame, null=null, **call).iloc[0]

    def reduced(effect):
        return tidy("y ~ z + x", frame.assign(y=frame["y"] - effect * frame["d"]), **call).iloc[0]

    assert row["p_value"] == pytest.approx(reduced(null)["p_value"], rel=1e-6)
    at_null = reduced(null)
    for end in ("conf_low", "conf_high"):
        needed = (at_null["estimate"] - at_null[end]) / at_null["std_error"]
        assert reduced(row[end])["statistic"] == pytest.approx(needed, rel=1e-6)


@pytest.mark.parametrize("cuts", ["group", "residuals", "outcome"])
def test_an_irrelevant_instrument_gives_an_unbounded_interval(cuts):
    frame = sample(6).assign(d=lambda f: f["keen"])
    with pytest.warns(rm.RobmeansWarning, match="a weak instrument.*but not the p-value"):
        row = tidy("y ~ x | d ~ z", frame, cuts=cuts).iloc[0]
    assert (row["conf_low"], row["conf_high"]) == (-np.inf, np.inf)
    assert row["p_value"] == pytest.approx(tidy("y ~ z + x", frame, cuts=cuts)["p_value"][0])
    for keywords in ({"alternative": "greater"}, {"calibrate": False}):
        with pytest.warns(rm.RobmeansWarning, match="p-value and interval can mislead"):
            tidy("y ~ x | d ~ z", frame, cuts=cuts, **keywords)


def test_the_covariance_is_that_of_the_estimates_and_not_of_the_tests():
    frame = sample(7).assign(a=lambda f: f["x"] + 9 * f["d"], b=lambda f: f["z2"] + 9 * f["d"])
    call = {"winsorize": 0, "vcov": "HC1"}
    ordinary = rm.stepdown("a + b ~ 1 | d ~ z", frame, calibrate=False, **call).cov()
    assert_allclose(rm.stepdown("a + b ~ 1 | d ~ z", frame, **call).cov(), ordinary, atol=1e-7)
    assert abs(ordinary.iloc[0, 1]) < 0.2 * ordinary.iloc[0, 0]


@given(seeds)
def test_outliers_can_move_out_in_the_outcome_and_in_the_endogenous_variable(seed):
    frame, tables = sample(seed), []
    for size in (500, 1e9):
        frame.loc[:1, "y"], frame.loc[2:3, "d"] = size, -size
        tables.append(tidy("y ~ x | d ~ z", frame, method="sidak")[["estimate", "std_error"]])
    assert_allclose(*tables, rtol=1e-5, atol=1e-6)


def test_a_rare_amount_keeps_its_first_stage_under_a_deep_cut():
    frame = offers(1, 6000, take_up=0.04)
    frame["amount"] = frame["d"] * np.linspace(900, 1100, 6000)
    by_amount, by_dummy = (
        tidy(f"b ~ 1 | {name} ~ z", frame, contamination=0.05)["estimate"][0]
        for name in ("amount", "d")
    )
    assert 1000 * by_amount == pytest.approx(by_dummy, rel=0.02)


@pytest.mark.parametrize("spelling", ["d:x", "ready"])
def test_a_treatment_times_a_covariate_has_no_tails_of_its_own(spelling):
    """A 0/1 outcome is never cut, so which tails are asked for can matter only through `d`."""
    frame = offers(2).assign(ready=lambda f: f["d"] * f["x"], y=lambda f: 1 * (f["b"] > 2))
    formula = f"y ~ x | d + {spelling} ~ z + z:x"
    table = tidy(formula, frame, winsorize=0.05, contamination=0)
    other = tidy(formula, frame, winsorize=(0, 0.05), contamination=0)
    assert_allclose(table["estimate"], other["estimate"], rtol=1e-8)


@pytest.mark.parametrize("instrument", ["z", "z2"])
def test_a_permutation_test_shuffles_the_instrument_under_any_null(instrument):
    frame = sample(8, 600).assign(y=lambda f: f["y"] + 3 * f["d"])
    formula, call = f"y ~ x | s | d ~ {instrument}", {"method": "permutation", "draws": 1999}
    for null, alternative in ((3, "two-sided"), (2.8, "greater"), (3.1, "less")):
        test = {"null": null, "alternative": alternative}
        shuffled, normal = (tidy(formula, frame, **x, **test)["p_value"][0] for x in (call, {}))
        # The estimate's own test must also support a rejection, so the p-value can only rise.
        assert normal - 0.04 < shuffled < normal + 0.2
    assert tidy(formula, frame, **call)["p_value"][0] == 1 / 2000


def test_a_placebo_shuffles_the_instrument():
    frame, call = offers(3, take_up=0.02), {"runs": 60, "alpha": 0.3, "rng": 1, "method": "sidak"}
    found = rm.placebo("a + b ~ x | d ~ z", frame, **call)
    reduced = rm.placebo("a + b ~ x + z", frame, test="z", **call)
    assert found.runs_with_rejection == reduced.runs_with_rejection > 0


@pytest.mark.parametrize("right", ["x | s | d ~ z", "z + x | s"])
@pytest.mark.parametrize("cuts", ["group", "residuals"])
def test_a_fit_that_has_not_converged_rejects_nothing(monkeypatch, right, cuts):
    assert tidy(f"b ~ {right}", offers(4), cuts=cuts)["reject"].all()
    monkeypatch.setattr(fit, "MOST_ROUNDS", 1)
    with pytest.warns(rm.RobmeansWarning, match="untestable: the regression did not converge"):
        row = tidy(f"b ~ {right}", offers(4), cuts=cuts).iloc[0]
    assert not row["reject"] and np.isnan(row["p_value"]) and np.isfinite(row["raw_estimate"])


def test_a_corrupt_endogenous_value_is_winsorized_in_its_first_stage():
    frame = sample(0, 2000).assign(y=lambda f: f["y"] + f["d"])
    clean = rm.stepdown("y ~ x | d ~ z", frame, contamination=0.01).tidy().iloc[0]
    frame.loc[0, "d"] = 999
    row = rm.stepdown("y ~ x | d ~ z", frame, contamination=0.01).tidy().iloc[0]
    assert abs(row["estimate"] - clean["estimate"]) < 0.3 * clean["std_error"]
    assert row["std_error"] == pytest.approx(clean["std_error"], rel=0.05)


def test_full_compliance_is_the_reduced_form(numbers):
    frame = sample(1).assign(d=lambda f: f["z"])
    assert_allclose(
        numbers("y ~ x | d ~ z", frame, contamination=0.02),
        numbers("y ~ z + x", frame, contamination=0.02),
    )
    assert rm.stepdown("y ~ x | d ~ z", frame).glance()["first_stage_f"].item() == np.inf


def test_weak_instruments_bring_a_warning_even_if_each_first_stage_looks_strong():
    frame = sample(2).assign(twin=lambda f: f["d"] + np.sin(f.index))
    assert rm.stepdown("y ~ 1 | twin ~ z + z2", frame).glance()["first_stage_f"].item() > 100
    with pytest.warns(rm.RobmeansWarning, match="weak instruments"):
        result = rm.stepdown("y ~ 1 | d + twin ~ z + z2", frame)
    assert "first-stage F = " in " ".join(result.to_text().split())


@pytest.mark.parametrize("clusters", [30, 60])
@pytest.mark.parametrize("controls", ["1", "x"])
def test_judges_who_are_the_clusters_get_the_classical_f(clusters, controls):
    frame = sample(3, 1500).assign(judge=np.arange(1500) % 30, cl=np.arange(1500) % clusters)
    with pytest.warns(rm.RobmeansWarning, match="weak instruments"):
        result = rm.stepdown(f"y ~ {controls} | d ~ C(judge)", frame, cluster="cl")
    assert "F is the classical one" in " ".join(str(result).split())
    full, without = (smf.ols(f"d ~ {controls}{z}", frame).fit() for z in (" + C(judge)", ""))
    assert result.glance()["first_stage_f"].item() == pytest.approx(full.compare_f_test(without)[0])


def test_judges_who_matter_are_strong_instruments_still():
    frame = sample(4, 1500).assign(judge=np.arange(1500) % 30)
    frame["d"] += frame["judge"] / 3
    result = rm.stepdown("y ~ 1 | d ~ C(judge)", frame, cluster="judge")
    assert result.glance()["first_stage_f"].item() > 100


def test_a_rare_amount_may_be_counted_down_from_any_number():
    frame = offers(1, 6000, take_up=0.04)
    frame["amount"] = frame["d"] * np.linspace(900, 1100, 6000)
    up, down = (
        tidy(f"b ~ 1 | {name} ~ z", frame, contamination=0.05)["estimate"][0]
        for name in ("amount", "I(7 - amount)")
    )
    assert down == pytest.approx(-up)


def test_a_caution_tells_where_winsorizing_takes_away_the_first_stage():
    frame = sample(1, 3000)
    frame["d"] = frame["keen"] + 30 * frame["z"] * (frame["z2"] > 1.8)
    with pytest.warns(rm.RobmeansWarning, match="takes away much of its first stage"):
        result = rm.stepdown("y ~ 1 | d ~ z", frame, winsorize=0.05)
    assert "first stage's residuals" in " ".join(str(result).split())


def test_an_instrument_that_repeats_another_changes_nothing():
    frame, numbers = offers(3), ["estimate", "std_error", "p_value", "conf_low"]
    once, twice = (tidy(f"b ~ x | d ~ {z}", frame)[numbers] for z in ("z", "z + I(2*z)"))
    assert_allclose(twice, once, rtol=1e-6)


@pytest.mark.parametrize("other", ["x", "d = 1"])
def test_the_ratio_keeps_its_own_test_beside_another_hypothesis(other):
    frame, numbers = offers(4), ["estimate", "std_error", "p_value", "pointwise_low"]
    alone = tidy("a + b ~ x | d ~ z", frame, test="d", winsorize=0, contamination=0)
    beside = tidy("a + b ~ x | d ~ z", frame, test=[other, "d"], winsorize=0, contamination=0)
    assert_allclose(beside.loc[beside["contrast"] == "d", numbers], alone[numbers], rtol=1e-6)


def test_many_judges_are_cut_no_deeper_than_the_bound_asks():
    frame = sample(0, n=3000).assign(judge=np.arange(3000) % 10)
    frame["d"] = 1 * (frame["keen"] + frame["judge"] / 5 > 1)
    result = rm.stepdown("y ~ 1 | d ~ C(judge)", frame, contamination=0.05, rng=1)
    shares = re.search(r"winsorized at ([\d.]+)%", " ".join(result.to_text().split()))
    assert 5 <= float(shares[1]) < 6
