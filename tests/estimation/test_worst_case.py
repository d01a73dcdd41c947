import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm
from benchmarks.study import attacks
from tests import literal, literal_regression

DOUBLED = rm.Tuning(lambda1=2)


def bounds(*groups, eta):
    """The bound on each estimate: by how much worst_case widens the interval."""
    plain, worst = (
        rm.stepdown_arrays(*groups, contamination=eta, method="sidak", **options).tidy()
        for options in ({"tuning": DOUBLED}, {"worst_case": True})
    )
    assert_array_equal(plain["estimate"], worst["estimate"])
    return [
        (plain["estimate"] + worst[end] - plain[end]).to_numpy()
        for end in ("conf_low", "conf_high")
    ]


@given(st.integers(0, 2**31), st.floats(0.01, 0.15), st.booleans(), st.data())
def test_the_clean_estimate_lies_inside_the_bound(seed, eta, one_sample, data):
    rng = np.random.default_rng(seed)
    clean = [rng.lognormal(size=rng.integers(30, 120)) for _ in range(2 - one_sample)]
    corrupt = [np.sort(values) for values in clean]
    for values in corrupt:
        r = math.floor(eta * len(values))
        rows = data.draw(
            st.sampled_from([range(r), range(-r, 0), rng.choice(len(values), r, replace=False)])
        )
        replacement = st.floats(-1e12, 1e12) | st.sampled_from([1.0, -1e9, 1e9])
        values[list(rows)] = data.draw(replacement | st.lists(replacement, min_size=r, max_size=r))
    truth = rm.stepdown_arrays(*clean, contamination=eta, tuning=DOUBLED, method="sidak").tidy()
    low, high = bounds(*corrupt, eta=eta)
    assert low[0] - 1e-9 <= truth["estimate"][0] <= high[0] + 1e-9


def test_the_bound_is_the_shifted_sum():
    x, y = np.random.default_rng(1).lognormal(size=(2, 100))
    k = math.ceil(2 * 0.07 * 100 + 0.1 * math.log(100))
    expected = [literal.shifted_mean(x, k, r) - literal.shifted_mean(y, k, -r) for r in (-7, 7)]
    assert_allclose(np.ravel(bounds(x, y, eta=0.07)), expected)


def test_gross_outliers_fool_the_default_but_not_the_worst_case():
    x, y = np.random.default_rng(2).lognormal(size=(2, 2000, 20))
    x[:20] = 10_000
    default = rm.stepdown_arrays(x, y, contamination=0.01, rng=1)
    worst = rm.stepdown_arrays(x, y, contamination=0.01, worst_case=True, rng=1).tidy()
    assert default.tidy()["reject"].any() and not worst["reject"].any()
    assert_array_equal(default.breakdown()["fragile"], default.tidy()["reject"])
    assert_array_equal(worst["reject"], worst["statistic"].abs() > worst["critical_value"])
    assert rm.stepdown_arrays(x + 1, y, contamination=0.01, worst_case=True).tidy()["reject"].all()


@pytest.mark.parametrize("worst_case", [False, True])
def test_rows_to_overturn_by_direct_search(worst_case):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 300, 7))
    x += [0, 0.35, -0.5, 0.7, -0.9, 1.2, 9]
    options = {"contamination": 0.02, "tuning": DOUBLED, "method": "sidak"}
    result = rm.stepdown_arrays(x, y, worst_case=worst_case, **options)
    table, found = result.tidy(), result.breakdown()["rows_to_overturn"]
    k = math.ceil(2 * 0.02 * 300 + 0.1 * math.log(7 * 300))
    assert_array_equal(found.isna(), ~table["reject"])
    for j in np.flatnonzero(table["reject"]):
        sign = int(np.sign(table["estimate"][j]))
        nearest = [
            sign
            * (
                literal.shifted_mean(x[:, j], k, -sign * r)
                - literal.shifted_mean(y[:, j], k, sign * r)
            )
            for r in range(k)
        ]
        edge = table["critical_value"][j] * table["std_error"][j]
        edge -= (nearest[0] - nearest[6]) * worst_case
        assert found[j] == next((r for r in range(k) if nearest[r] <= edge), k)
    assert found.iloc[-1] == k and found.nunique() > 1


@given(
    st.integers(0, 2**31),
    st.sampled_from([0.5, 0.2, 0.05]),
    st.sampled_from([None, 0.25]),
    st.sampled_from([attacks.most_influential, attacks.sink_controls, attacks.hide_confounder]),
    st.sampled_from([("g + x", {}), ("g", {"weights": "w"}), ("x", {"test": "Intercept"})]),
)
def test_a_regressions_clean_estimate_lies_inside_the_bound(seed, controls, share, attack, model):
    rng, n = np.random.default_rng(seed), 3000
    columns = {"g": 1 * (np.arange(n) >= controls * n), "x": rng.normal(size=n)}
    y, weights = rng.lognormal(size=(n, 1)), rng.uniform(1, 3, n)

    def run(worst_case):
        frame = pd.DataFrame({"y": y[:, 0], "w": weights, **columns})
        tuning = {"winsorize": share} if share else {"tuning": DOUBLED}
        options = {"contamination": 0.02, "method": "sidak", **tuning, **model[1]}
        return rm.stepdown(f"y ~ {model[0]}", frame, worst_case=worst_case, **options).tidy()

    clean = run(False)["estimate"].item()
    # Without controls the bound is on each group's share.
    attack(y, columns, 0.02 * (controls if "weights" in model[1] else 1))
    plain, worst = run(False).iloc[0], run(True).iloc[0]
    below, above = plain["conf_low"] - worst["conf_low"], worst["conf_high"] - plain["conf_high"]
    assert not (clean < plain["estimate"] - below or clean > plain["estimate"] + above)


def test_a_regressions_bound_by_hand(trial):
    options = {"contamination": 0.02, "winsorize": 0.1, "method": "sidak", "cuts": "residuals"}
    frame, ones = trial.assign(x=np.linspace(0, 1, 240)), np.ones(240)
    x = np.column_stack([frame["treat"], frame["x"], ones])
    residuals = literal_regression.winsorized_regression(x, frame["a"].to_numpy(), 25, ones)[1]
    ordered, loadings = np.sort(residuals), np.sort(np.abs(np.linalg.pinv(x)[0]))[::-1]
    inside = x[np.abs(literal_regression.clip_at(residuals, 25) - residuals) < 1e-9]
    slope = np.linalg.inv(x.T @ x)[0, 0] / np.linalg.inv(inside.T @ inside)[0, 0]

    def bound(r):
        lost = 2 * (loadings[:r] ** 2).sum() / (loadings**2).sum()
        return loadings[:r].sum() * (ordered[r - 25] - ordered[24 - r]) / (slope - lost)

    plain, worst = (
        rm.stepdown("a ~ treat + x", frame, worst_case=w, **options) for w in (False, True)
    )
    margin = plain.tidy()["conf_low"].item()
    assert margin - worst.tidy()["conf_low"].item() == pytest.approx(bound(4))
    row = plain.breakdown().iloc[0]
    assert row["rows_to_overturn"] == next(r for r in range(25) if bound(r) >= margin)
    assert row["rows_allowed"] == 4 and row["rows_allowed_reference"] is pd.NA


def test_equal_weights_give_the_unweighted_bound(trial):
    frame = trial.assign(w=2.5, yes=trial["a"] > 0)
    options = {"contamination": 0.02, "worst_case": True, "method": "sidak"}
    plain, weighted = (
        rm.stepdown("a + yes ~ treat", frame, weights=w, **options) for w in (None, "w")
    )
    assert_allclose(plain.tidy()["conf_low"], weighted.tidy()["conf_low"], rtol=1e-3)
    pd.testing.assert_frame_equal(plain.breakdown(), weighted.breakdown())


def test_counts_are_allowed_the_distance_between_the_common_cuts():
    x = np.repeat([0, 1, 2, 3], [300, 400, 140, 160])
    y = np.repeat([0, 1, 2, 3], [300, 400, 260, 40])
    low, high = bounds(x, y, eta=0.05)
    assert (high - low).item() / 2 >= 2 * 0.05 * 3 - 1e-12


def test_instruments_are_refused(trial):
    formula = "a ~ age | site | w ~ treat"
    with pytest.raises(
        rm.RobmeansError, match=r"breakdown\(\) cannot be combined with instruments"
    ):
        rm.stepdown(formula, trial).breakdown()
    with pytest.raises(
        rm.RobmeansError, match="worst_case=True cannot be combined with instruments"
    ):
        rm.stepdown(formula, trial, worst_case=True)


def test_a_control_that_is_noise_leaves_the_breakdown_as_it_was(trial):
    plain, adjusted = (
        rm.stepdown(f"a ~ {right}", trial, contamination=0.02, winsorize=0.15).breakdown().iloc[0]
        for right in ("treat", "treat + age")
    )
    assert abs(adjusted["rows_to_overturn"] - plain["rows_to_overturn"]) <= 1
    assert adjusted["rows_allowed"] == adjusted["rows_allowed_reference"] == plain["rows_allowed"]


@pytest.mark.parametrize("cuts", ["group", "outcome"])
@pytest.mark.parametrize("gathered", [False, True])
@pytest.mark.parametrize("value", [-1e6, 0.0, 1e6])
def test_a_regressions_allowance_covers_an_attack(cuts, gathered, value):
    """`gathered` puts the whole regression's share of corrupt rows into its small arm."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"g": 1 * (np.arange(2000) < 300), "x": rng.normal(size=2000)})
    frame = frame.assign(y=frame["x"] + rng.lognormal(size=2000), s=np.arange(2000) % 5)
    call = {"contamination": 0.01, "winsorize": 0.05, "method": "sidak", "cuts": cuts}
    clean = rm.stepdown("y ~ g + x | s", frame, **call).tidy()["estimate"].item()
    ranked = frame[:300].sort_values("y", ascending=value > 0)
    frame.loc[ranked.index[: 20 if gathered else 3], "y"] = value
    plain, worst = (
        rm.stepdown("y ~ g + x | s", frame, worst_case=w, **call).tidy().iloc[0]
        for w in (False, True)
    )
    below, above = plain["conf_low"] - worst["conf_low"], worst["conf_high"] - plain["conf_high"]
    assert plain["estimate"] - below <= clean <= plain["estimate"] + above


@pytest.mark.parametrize("cuts", [{}, {"winsorize": "auto"}])
def test_one_test_holds_its_level_if_the_attack_follows_the_estimate(cuts):
    """Counting one tail alone errs in 9% of these 1,500 tests, whose standard error is 0.006."""
    treated, p = np.arange(20_000) < 10_000, []
    for seed in range(3):
        y = np.random.default_rng(seed).normal(size=(20_000, 500))
        y *= np.sign(y[treated].mean(axis=0) - y[~treated].mean(axis=0))
        attacks.pull_apart(y, {"g": treated}, 0.01)
        result = rm.stepdown_arrays(
            y[treated], y[~treated], contamination=0.01, worst_case=True, method="sidak", **cuts
        )
        p.append(result.tidy()["p_value"])
    assert np.mean(np.array(p) <= 0.05) < 0.065


def test_breakdown_is_fragile_just_where_the_worst_cases_first_step_does_not_reject():
    x, y = np.random.default_rng(1).normal(size=(2, 400, 8))
    x += np.array([0, 0.1, -0.2, 0.22, 0.25, -0.28, 0.3, 0.5])
    call = {"contamination": 0.01, "winsorize": 0.1, "method": "sidak"}
    for shift in np.linspace(0, 0.06, 7):
        worst, default = (
            rm.stepdown_arrays(x + shift, y, worst_case=w, **call) for w in (True, False)
        )
        first, table = default.tidy()["step"].fillna(0) == 1, default.breakdown()
        assert_array_equal(table["fragile"][first], (worst.tidy()["step"].fillna(0) != 1)[first])
        assert_array_equal(table["fragile"][first], (table["rows_to_overturn"] <= 4)[first])
