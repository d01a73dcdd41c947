"""Regression by winsorized residuals."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.least_squares.projection import Absorbed, Projection
from robmeans.estimation.regression.least_squares.sandwich import RowSandwich
from robmeans.estimation.regression.residuals.fit import Coefficients, fit_by_residuals
from tests import literal, literal_regression

seeds = st.integers(0, 2**31)
kinds = st.sampled_from(["group", "residuals"])
NUMBERS = ["estimate", "std_error", "p_value"]
DESIGNS = [
    ("g + x", {}),
    ("g + x | s", {"weights": "w"}),
    ("g + x + C(s)", {"cluster": "cl"}),
    ("g | s + period", {"cluster": "cl", "weights": "w"}),
    ("g", {"baseline": {"y": "x"}}),
    ("g + x", {"by": "period"}),
    ("g + x | pair", {}),
]


def sample(seed, n=300):
    """Three unequal arms that a skewed covariate and the strata both predict."""
    rng = np.random.default_rng(seed)
    x, s, row = rng.lognormal(size=n), rng.integers(0, 4, n), np.arange(n)
    g = np.digitize(np.log(x) + s + 2 * rng.normal(size=n), [2, 3.5])
    frame = pd.DataFrame({"y": x + s + rng.standard_t(3, n), "g": g, "x": x, "s": s})
    return frame.assign(w=rng.uniform(1, 3, n), cl=row % 30, period=row // 7 % 2, pair=row // 2)


def run(frame, design, contamination=0.04, cuts="residuals"):
    right, options = design
    return rm.stepdown(
        f"y ~ {right}", frame, contamination=contamination, method="sidak", cuts=cuts, **options
    ).tidy()


@given(seeds, st.floats(0, 0.08), st.booleans(), st.sampled_from(["| s", "+ C(s)"]))
def test_equals_the_literal_iteration(seed, eta, weighted, strata):
    frame = sample(seed)
    frame["z"] = (frame["y"] ** 2).mask(frame.index % 9 == 0)
    table = rm.stepdown(
        f"y + z ~ g + x {strata}", frame, contamination=eta, weights="w" if weighted else None,
        method="sidak", cuts="residuals",
    ).tidy()  # fmt: skip
    for row in table.itertuples():
        rows, level = frame.dropna(subset=row.outcome), int(row.contrast[0])
        x = np.column_stack([rows["g"] == 1, rows["g"] == 2, rows["x"], pd.get_dummies(rows["s"])])
        n = len(rows)
        k = math.ceil(literal.epsilons(n, 4, eta)[0] * n)
        expected = literal_regression.coefficient_test(
            x.astype(float),
            rows[row.outcome].to_numpy(),
            np.eye(7)[level - 1],
            k,
            rows["w"].to_numpy() if weighted else np.ones(n),
            literal_regression.leverage_weights([rows["x"].to_numpy()], int(eta * n + 1e-9)),
            rows["g"].isin([0, level]).to_numpy(),
        )
        assert_allclose([row.estimate, row.std_error, row.p_value], expected, rtol=1e-6)


def test_bounds_by_group_are_averaged_over_the_rows():
    frame = sample(1)
    bounds = {0: 0.0, 1: 0.1, 2: 0.05}
    average = frame["g"].map(bounds).mean()
    assert_allclose(
        run(frame, DESIGNS[0], bounds)[NUMBERS], run(frame, DESIGNS[0], average)[NUMBERS]
    )


@given(seeds, st.sampled_from(DESIGNS), st.floats(-300, 300), kinds)
def test_adding_a_control_to_the_outcome_changes_no_test(seed, design, multiple, cuts):
    frame, right = sample(seed), design[0]
    added = frame["x"] * ("x" in right or "baseline" in design[1])
    for effect in ("s", "period", "pair"):
        if effect in right:
            added += np.sin(frame[effect] + 1.0)
    found = run(frame.assign(y=frame["y"] + multiple * added), design, cuts=cuts)
    assert_allclose(found[NUMBERS], run(frame, design, cuts=cuts)[NUMBERS], 1e-6, 1e-8)


@given(seeds, st.sampled_from(DESIGNS), st.floats(-300, 300), kinds)
def test_adding_an_effect_moves_that_estimate_alone(seed, design, effect, cuts):
    frame = sample(seed)
    before = run(frame, design, cuts=cuts)
    after = run(frame.assign(y=frame["y"] + effect * (frame["g"] == 2)), design, cuts=cuts)
    moved = before["contrast"] == "2 - 0"
    assert_allclose(after["estimate"], before["estimate"] + effect * moved, 1e-6, 1e-7)
    assert_allclose(after["std_error"], before["std_error"], 1e-6)
    assert_allclose(after["p_value"][~moved], before["p_value"][~moved], 1e-6)


@given(seeds, st.sampled_from(DESIGNS), st.floats(1, 1e290), kinds)
def test_moving_the_outliers_further_out_changes_nothing(seed, design, factor, cuts):
    frame = sample(seed)
    outliers = np.zeros(len(frame))
    outliers[[3, 50, 100, 201]] = 200, -300, 500, 150
    near, far = (
        run(frame.assign(y=frame["y"] + outliers * f), design, cuts=cuts) for f in (1, factor)
    )
    assert_allclose(far[NUMBERS], near[NUMBERS], 1e-6, 1e-8)


def test_matched_pairs_clip_the_pairs_differences():
    """Residuals are ± half a difference, so a pair is clipped whole and counts in both tails."""
    rng = np.random.default_rng(4)
    y = rng.lognormal(size=(500, 2)) + 9 * rng.normal(size=(500, 1))
    frame = pd.DataFrame({"y": y.ravel(), "g": np.arange(1000) % 2, "pair": np.arange(1000) // 2})
    row = run(frame, ("g | pair", {}), 0.02).iloc[0]
    residuals = y[:, 1] - y[:, 0] - row["estimate"]
    cut = np.sort(np.abs(residuals))[-21]
    assert residuals.clip(-cut, cut).mean() == pytest.approx(0, abs=1e-9)
    assert row["std_error"] == pytest.approx(
        residuals.clip(-cut, cut).std(ddof=1) / 500**0.5 / 0.96
    )
    assert row["n_winsorized"] == 40


def any_coefficient(x, y, contrasts, k):
    ones = np.ones((1, len(y)))
    fit = Projection(ones, ones, x.T[None], np.zeros((1, 0, len(y))), Absorbed(None), contrasts)
    found = fit_by_residuals(Coefficients(fit, []), y[None], np.array([[k, k]]))
    spread = RowSandwich(fit, Factored(np.ones((1, len(contrasts), len(y)))), "HC2")(
        found.with_influence()
    )
    return found.estimate[0], spread.std_error[0]


@given(seeds, st.integers(1, 15))
def test_with_only_an_intercept_it_is_the_winsorized_mean(seed, k):
    y = np.random.default_rng(seed).lognormal(size=120)
    estimate, error = any_coefficient(np.ones((120, 1)), y, np.eye(1), k)
    assert estimate[0] == pytest.approx(literal_regression.clip_at(y, k).mean())
    assert error[0] == pytest.approx(literal.pseudo_values(y, k).std(ddof=1) / 120**0.5)


def interacted(rng, n):
    x, t = 1 + rng.normal(size=n), rng.random(n) < 0.3
    return np.column_stack([np.ones(n), x, t, x * t]), x + rng.lognormal(size=n)


CONTRASTS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, -1, 0.5, 0.5], [1, 1, 0, 0]])


def test_any_combination_of_any_coefficients():
    x, y = interacted(np.random.default_rng(5), 400)
    expected = literal_regression.winsorized_regression(x, y, 12, np.ones(400))[0]
    assert_allclose(any_coefficient(x, y, CONTRASTS, 12)[0], CONTRASTS @ expected)
    plain = sm.OLS(y, x).fit(cov_type="HC2").t_test(CONTRASTS)
    assert_allclose(any_coefficient(x, y, CONTRASTS, 1), [plain.effect, plain.sd])


def test_standard_errors_match_the_spread_of_the_estimates():
    rng = np.random.default_rng(6)
    fits = np.array([any_coefficient(*interacted(rng, 600), CONTRASTS, 30) for _ in range(500)])
    assert_allclose(np.sqrt((fits[:, 1] ** 2).mean(axis=0)), fits[:, 0].std(axis=0), rtol=0.1)


def test_a_small_arm_with_a_huge_effect_is_fitted():
    rng = np.random.default_rng(7)
    frame = pd.DataFrame({"g": np.arange(3000) < 20, "x": rng.normal(size=3000)})
    frame["y"] = frame["x"] + rng.normal(size=3000) + 1e6 * frame["g"]
    row = run(frame, ("g + x", {}), 0.05).iloc[0]
    assert row["estimate"] == pytest.approx(1e6, abs=1) and row["note"] == ""


def test_a_small_arm_that_follows_its_outlier_is_untestable():
    """Its other rows, all below the low cut, pull less than the one outlier at the high cut."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"g": np.arange(3000) < 10, "x": rng.normal(size=3000)})
    frame["y"] = rng.lognormal(size=3000) * (rng.random(3000) < 0.1)
    frame.loc[0, "y"] = 1e5
    row = run(frame, ("g + x", {}), 0.01).iloc[0]
    assert "over half of a group's residuals" in row["note"] and not row["reject"]


def test_failing_to_settle_is_reported(monkeypatch):
    monkeypatch.setattr("robmeans.estimation.regression.residuals.fit.MOST_ROUNDS", 1)
    with pytest.warns(rm.RobmeansWarning, match="did not converge"):
        run(sample(1), DESIGNS[0])


def test_a_rare_interaction_is_not_clipped_away():
    rng = np.random.default_rng(9)
    frame = pd.DataFrame({"t": np.arange(600) % 2, "x": 1.0 * (np.arange(600) < 8)})
    frame["xt"] = frame["t"] * (frame["x"] - frame["x"].mean())
    frame["y"] = 0.4 * frame["t"] + rng.normal(size=600)
    row = run(frame, ("t + x + xt", {}), 0.01).iloc[0]
    assert row["estimate"] == pytest.approx(row["raw_estimate"], abs=0.02)
    assert row["std_error"] == pytest.approx(0.08, abs=0.01)


@pytest.mark.parametrize("contamination", [0, 0.01])
def test_covariates_that_together_determine_the_group_are_untestable(trial, contamination):
    trial = trial.assign(y=trial["a"], x=trial["b"], x2=trial["b"] + 5 * trial["treat"])
    assert "determine the group" in run(trial, ("treat + x + x2", {}), contamination)["note"][0]


def test_a_covariate_that_is_left_out_changes_nothing(trial):
    trial = trial.assign(y=trial["a"], control=1 - trial["treat"])
    assert_allclose(
        run(trial, ("treat + control", {}))[NUMBERS], run(trial, ("treat", {}))[NUMBERS]
    )


def test_the_table_describes_the_residuals_and_each_groups_own_mean():
    frame = sample(2).query("g < 2")
    result = rm.stepdown("y ~ g + x", frame, contamination=0.05, cuts="residuals")
    row, level = result.tidy().iloc[0], literal.epsilons(len(frame), 1, 0.05)[0]
    means = [literal.clip(frame.loc[frame["g"] == g, "y"], level).mean() for g in (1, 0)]
    assert_allclose(row[["mean", "mean_reference"]].tolist(), means)
    moved = 2 * (math.ceil(level * len(frame)) - 1)
    assert row["n_winsorized"] == moved
    assert f"Residuals are winsorized at {50 * moved / len(frame):.2g}% per" in " ".join(
        str(result).split()
    )
    assert row["raw_estimate"] == pytest.approx(
        sm.OLS(frame["y"], sm.add_constant(frame[["g", "x"]])).fit().params["g"]
    )
