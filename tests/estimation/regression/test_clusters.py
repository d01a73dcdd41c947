import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.estimation.regression.least_squares import cr2
from tests import literal_regression, stages

NOTHING_WINSORIZED = {"tuning": rm.Tuning(lambda2=1e-6), "method": "sidak"}
NUMBERS = ["estimate", "std_error", "p_value"]
# CR1 from pyfixest 0.60. Then CR2, its degrees of freedom and p from clubSandwich 0.5.8, by
# cr2_values.R; estimatr 1.0.0 gives the same p.
FROZEN = {
    ("g", None): (0.3401077647, 0.3594177257, 17.28168589, 0.7145918859),
    ("g", "w"): (0.3486156101, 0.3669743974, 17.16549363, 0.7825413525),
    ("g + x", None): (0.3441148254, 0.3633583779, 17.24700496, 0.7853648348),
    ("g + x", "w"): (0.3500208700, 0.3680147505, 17.1881676, 0.8403451466),
    ("g + x | pair", None): (0.3272827908, 0.4673807022, 8.967388548, 0.9084621326),
    ("g + x | pair", "w"): (0.3291824990, 0.4694618089, 8.90195048, 0.9197184643),
    ("g + x | period", None): (0.3459239094, 0.3635788064, 17.21914937, 0.7863428803),
    ("g + x | period", "w"): (0.3525552566, 0.3692290644, 17.11254435, 0.8436478025),
    ("inside + x | cl", None): (0.0400310883, 0.03981856741, 17.35322501, 0.0001910146382),
    ("inside + x | cl", "w"): (0.0479938848, 0.0477335237, 16.84313646, 0.0007034720288),
    ("inside | cl + period", None): (0.0389249268, 0.03857804267, 17.38065739, 0.00018392029),
    ("inside | cl + period", "w"): (0.0475955906, 0.04791593692, 16.70708957, 0.0009218394898),
}


def cr2_of(formula, frame, **keywords):
    """Standard errors and degrees of freedom, by hypothesis."""
    keywords = {"cluster": "cl", **NOTHING_WINSORIZED, **keywords}
    found = stages.estimator(formula, frame, **keywords).estimates
    return np.column_stack([found.std_error / found.scale.shrink, found.scale.df])


@pytest.mark.parametrize(("right", "weights"), FROZEN)
def test_equals_pyfixest_clubsandwich_and_estimatr(right, weights):
    i = np.arange(1, 301)
    cl, x, inside = np.floor(24 * (i / 301) ** 1.6), np.sin(1.7 * i), 1 * (np.sin(2.3 * i) > 0)
    y = np.sin(12.9 * i) + np.cos(3.1 * cl**2) + 0.5 * x + 0.4 * (cl % 2) + 0.2 * inside
    frame = pd.DataFrame({"y": y, "cl": cl, "x": x, "inside": inside, "period": i % 4})
    frame = frame.assign(pair=cl // 2, g=cl % 2, w=1.5 + np.sin(0.9 * i))
    row = rm.stepdown(f"y ~ {right}", frame, cluster="cl", weights=weights).tidy().iloc[0]
    found = [row["std_error"], *cr2_of(f"y ~ {right}", frame, weights=weights)[0], row["p_value"]]
    assert_allclose(found, FROZEN[right, weights], rtol=1e-7)


@given(st.integers(0, 2**31), st.sampled_from([3, 25]), st.sampled_from([2, 20]), st.booleans())
def test_cr2_equals_dense_matrices_when_strata_cross_clusters(seed, strata, clusters, weighted):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "x"])
    frame = frame.assign(g=rng.integers(0, 3, 150), s=np.arange(150) % strata)
    frame = frame.assign(cl=rng.integers(0, 2 + clusters, 150), w=rng.lognormal(0, weighted, 150))
    frame.loc[::11, "b"] = np.nan
    expected = []
    for outcome in "ab":
        rows = frame.dropna(subset=outcome)
        x = np.column_stack([rows["g"] == 1, rows["g"] == 2, rows["x"], pd.get_dummies(rows["s"])])
        x, y, w = x.astype(float), rows[outcome].to_numpy(), rows["w"].to_numpy()
        residuals = literal_regression.winsorized_regression(x, y, 1, w)[1]
        for contrast in np.eye(x.shape[1])[:2]:
            expected.append(
                literal_regression.cr2(x, residuals, contrast, w, rows["cl"].to_numpy())
            )
    assert_allclose(cr2_of("a + b ~ g + x | s", frame, weights="w"), expected, rtol=1e-6)


@given(st.integers(0, 2**31), st.booleans())
def test_cr2_equals_dense_matrices_in_an_unbalanced_event_study(seed, weighted):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(np.indices((24, 6)).reshape(2, -1).T, columns=["cl", "period"])
    frame = frame.assign(t=frame["cl"] % 3 == 0, y=rng.normal(size=144))
    frame = frame.assign(w=rng.lognormal(0, weighted, 144))
    frame = frame[(frame["cl"] < 9) | (frame["period"] < 2) | (rng.random(144) < 0.6)]
    periods, w = pd.get_dummies(frame["period"]).to_numpy(float)[:, 1:], frame["w"].to_numpy()
    x = np.hstack([periods * frame[["t"]].to_numpy(), periods, pd.get_dummies(frame["cl"])])
    residuals = literal_regression.winsorized_regression(x, frame["y"].to_numpy(), 1, w)[1]
    expected = [
        literal_regression.cr2(x, residuals, contrast, w, frame["cl"].to_numpy())
        for contrast in np.eye(x.shape[1])[:5]
    ]
    term, frame = "t:C(period)", frame.astype({"t": int})
    found = cr2_of(f"y ~ {term} | cl + period", frame, test=term, reference=0, weights="w")
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(("n_treated", "by_polynomial"), [(30, True), (16, True), (3, False)])
def test_cr2_by_a_polynomial_equals_dense_matrices(n_treated, by_polynomial, monkeypatch):
    found, original = [], cr2.cr2_in_small_clusters
    monkeypatch.setattr(
        cr2, "cr2_in_small_clusters", lambda *x: found.append(original(*x)) or found[-1]
    )
    rng = np.random.default_rng(n_treated)
    frame = pd.DataFrame(np.indices((70, 5)).reshape(2, -1).T, columns=["cl", "period"])
    frame = frame.assign(t=1 * (frame["cl"] < n_treated), x=rng.uniform(size=350))
    frame[["a", "b"]] = rng.normal(size=(350, 2))
    frame = frame[(frame["cl"] < 9) | (frame["period"] < 2) | (rng.random(350) < 0.8)]
    frame.loc[(frame["period"] > 2) & (frame["cl"] % 9 == 8), "b"] = np.nan
    expected = []
    for outcome in "ab":
        rows = frame.dropna(subset=outcome)
        periods, w = pd.get_dummies(rows["period"]).to_numpy(float)[:, 1:], np.ones(len(rows))
        controls = periods, rows[["x"]], pd.get_dummies(rows["cl"])
        x = np.hstack([periods * rows[["t"]].to_numpy(), *controls])
        residuals = literal_regression.winsorized_regression(x, rows[outcome].to_numpy(), 1, w)[1]
        for contrast in np.eye(x.shape[1])[:4]:
            expected.append(
                literal_regression.cr2(x, residuals, contrast, w, rows["cl"].to_numpy())
            )
    formula = "a + b ~ t:C(period) + x | cl + period"
    assert_allclose(cr2_of(formula, frame, test="t:C(period)", reference=0), expected, rtol=1e-8)
    assert {each is not None for each in found} == {by_polynomial}


@given(st.integers(0, 2**31), st.sampled_from(["g", "g + x"]))
def test_cr2_equals_dense_matrices_with_fewer_regressors_than_rows_in_a_cluster(seed, right):
    rng = np.random.default_rng(seed)
    cl = np.repeat(np.arange(45), rng.integers(1, 10, 45))
    frame = pd.DataFrame(rng.uniform(size=(len(cl), 3)), columns=["a", "b", "x"])
    frame = frame.assign(cl=cl, g=cl % 3)
    frame.loc[::11, "b"] = np.nan
    expected = []
    for outcome in "ab":
        rows = frame.dropna(subset=outcome)
        w, y = np.ones(len(rows)), rows[outcome].to_numpy()
        x = np.column_stack([rows["g"] == 1, rows["g"] == 2, w, *[rows["x"]] * ("x" in right)])
        residuals = literal_regression.winsorized_regression(x, y, 1, w)[1]
        for contrast in np.eye(x.shape[1])[:2]:
            expected.append(
                literal_regression.cr2(x, residuals, contrast, w, rows["cl"].to_numpy())
            )
    assert_allclose(cr2_of(f"a + b ~ {right}", frame), expected, rtol=1e-8)


def few_weighted_clusters(seed, n=300):
    """Give three clusters that strata cross, with the literal CR2's standard error and df."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"cl": rng.integers(3, size=n), "s": np.arange(n) % 40})
    frame = frame.assign(t=rng.integers(2, size=n), y=rng.normal(size=n), w=rng.lognormal(0, 1, n))
    x = np.column_stack(
        [frame["t"], pd.get_dummies(frame["s"]), frame["cl"] == 1, frame["cl"] == 2]
    )
    x, w = x.astype(float), frame["w"].to_numpy()
    residuals = literal_regression.winsorized_regression(x, frame["y"].to_numpy(), 1, w)[1]
    return frame, literal_regression.cr2(
        x, residuals, np.eye(x.shape[1])[0], w, frame["cl"].to_numpy()
    )


@pytest.mark.parametrize("seed", range(6))
def test_cr2_equals_dense_matrices_in_three_weighted_clusters(seed):
    frame, expected = few_weighted_clusters(seed)
    assert_allclose(cr2_of("y ~ t | s + cl", frame, weights="w")[0], expected, rtol=1e-6)


def test_an_iteration_that_does_not_converge_gives_no_test(monkeypatch):
    monkeypatch.setattr(cr2, "_MOST_STEPS", 2)
    frame, _ = few_weighted_clusters(0)
    with pytest.warns(rm.RobmeansWarning):
        table = rm.stepdown("y ~ t | s + cl", frame, cluster="cl", weights="w").tidy()
    assert table["note"][0].startswith("untestable: too few clusters")


@pytest.mark.parametrize("sigma", [0.6, 1.0])
def test_cr2_meets_cr1_among_many_units_whose_weights_change(sigma):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.indices((2000, 4)).reshape(2, -1).T, columns=["cl", "period"])
    frame["t"] = 1 * ((frame["cl"] % 3 == 0) & (frame["period"] > 1))
    frame["w"] = rng.lognormal(0, sigma, len(frame))
    frame["y"] = rng.normal(size=len(frame)) * np.sqrt(frame["w"])
    call = {"cluster": "cl", "weights": "w", "winsorize": 0}
    cr1, cr2 = (
        rm.stepdown("y ~ t | cl + period", frame, vcov=vcov, **call).tidy()["std_error"].item()
        for vcov in ("CR1", "CR2")
    )
    assert_allclose(cr2, cr1, rtol=0.01)


def test_a_small_part_that_no_residual_shows_is_not_made_up_for():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.indices((30, 6)).reshape(2, -1).T, columns=["cl", "period"])
    post, w = frame["period"] > 2, rng.lognormal(size=180)
    frame = frame.assign(t=1 * (post & (frame["cl"] > 15)), lone=1 * (post & (frame["cl"] == 0)))
    frame = frame.assign(w=w, y=rng.normal(size=180))
    dummies = [pd.get_dummies(frame[name]) for name in ("cl", "period")]
    x = np.hstack([frame[["t", "lone"]], dummies[0], dummies[1].iloc[:, 1:]]).astype(float)
    residuals = literal_regression.winsorized_regression(x, frame["y"].to_numpy(), 1, w)[1]
    contrast = np.pad([1, 0.08], (0, x.shape[1] - 2))
    expected = literal_regression.cr2(x, residuals, contrast, w, frame["cl"].to_numpy())
    found = cr2_of("y ~ t + lone | cl + period", frame, test="t + 0.08*lone", weights="w")
    assert_allclose(found[0], expected, rtol=1e-6)


def test_one_treated_cluster_is_untestable_with_weights_that_vary_within_it():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.indices((30, 6)).reshape(2, -1).T, columns=["cl", "period"])
    frame["t"] = 1 * ((frame["cl"] == 0) & (frame["period"] > 2))
    frame["w"], frame["y"] = rng.lognormal(size=180), rng.normal(size=180)
    result = rm.stepdown("y ~ t | cl + period", frame, test="t", cluster="cl", weights="w")
    assert result.tidy()["p_value"].isna().all()


def two_periods():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"unit": np.arange(400) // 2, "period": np.arange(400) % 2})
    frame["t"] = frame["period"] * (frame["unit"] % 2)
    return frame.assign(y=rng.normal(size=200).repeat(2) + rng.normal(size=400) + 0.3 * frame["t"])


def test_effects_nested_in_clusters_are_not_counted():
    frame = two_periods()
    changes = frame.groupby("unit")[["y", "t"]].diff().dropna().astype({"t": int})
    panel = rm.stepdown("y ~ t | unit + period", frame, cluster="unit", **NOTHING_WINSORIZED)
    expected = rm.stepdown("y ~ t", changes, **NOTHING_WINSORIZED)
    assert_allclose(panel.tidy()[NUMBERS], expected.tidy()[NUMBERS], rtol=1e-4)


def test_a_nested_effect_need_not_be_the_absorbed_one(trial):
    """K is the slope and the 60 crossing levels. As indicators, the villages would add 30."""
    trial = trial.assign(g=np.arange(240) % 7 < 3, many=np.arange(240) // 4)
    counted, uncounted = (
        rm.stepdown(formula, trial, cluster="village", **NOTHING_WINSORIZED).tidy().iloc[0]
        for formula in ("a ~ g + C(village) | many", "a ~ g | many + village")
    )
    assert uncounted["std_error"] == pytest.approx(counted["std_error"] * np.sqrt(149 / 179))
    assert uncounted["p_value"] == pytest.approx(counted["p_value"])


@pytest.mark.parametrize("contamination", [0, 0.03])
def test_singletons_are_left_out_and_counted(trial, contamination):
    trial = trial[:200].assign(s=np.arange(200) // 10)
    alone = trial.sample(300, replace=True, random_state=1).assign(s=100 + np.arange(300))
    both = pd.concat([trial, alone.assign(village=alone["s"])], ignore_index=True)
    expected, found = (
        rm.stepdown("a ~ treat | s", frame, cluster="village", contamination=contamination)
        for frame in (trial, both)
    )
    assert_allclose(found.tidy()[NUMBERS], expected.tidy()[NUMBERS])
    assert found.glance().loc[0, ["n", "n_left_out", "n_clusters"]].tolist() == [200, 300, 40]
    assert "Singleton observations are dropped (300)" in " ".join(str(found).split())


def test_a_missing_value_can_leave_a_singleton():
    frame = two_periods()
    gaps = frame.assign(y=frame["y"].mask((frame["unit"] < 30) & (frame["period"] == 0)))
    expected, found = (
        rm.stepdown("y ~ t | unit + period", each, cluster="unit", contamination=0.02)
        for each in (frame[60:], gaps)
    )
    assert_allclose(found.tidy()[[*NUMBERS, "n"]], expected.tidy()[[*NUMBERS, "n"]])
    assert "Singleton observations are dropped (30)" in " ".join(str(found).split())
    assert found.glance()["n_missing"].item() == 30 and gaps["y"].count() == 370


def test_a_level_for_every_row_is_untestable(trial):
    row = rm.stepdown("a ~ treat | id", trial.assign(id=trial.index)).tidy().iloc[0]
    assert "determine the group" in row["note"]


def test_unequal_skewed_clusters_are_not_too_cautious():
    """Permuting the clusters gives 0.015."""
    cl = np.repeat(np.arange(42), [250, 200, *[30] * 40])
    frame = pd.DataFrame({"cl": cl, "g": cl >= 21, "y": (cl >= 37) * (np.arange(len(cl)) % 2)})
    row = rm.stepdown("y ~ g", frame, cluster="cl").tidy().iloc[0]
    assert row["statistic"] == pytest.approx(2.5, abs=0.05) and 0.015 < row["p_value"] < 0.06


def test_a_dominant_cluster_is_named():
    rng = np.random.default_rng(3)
    cl = np.repeat(np.arange(40), [2000, *[10] * 39])
    y = rng.normal(size=40)[cl] + 2 * rng.normal(size=len(cl))
    frame = pd.DataFrame({"y": y, "g": cl % 2, "town": [f"town {each}" for each in cl]})
    with pytest.warns(rm.RobmeansWarning, match=r"rests mostly on one cluster \(town 'town 0'\)"):
        rm.stepdown("y ~ g", frame, cluster="town")
    assert "rests mostly" not in str(rm.stepdown("y ~ g", frame[1990:], cluster="town"))


@pytest.mark.parametrize("paired", [False, True])
def test_equal_clusters_give_the_t_test_on_their_means(paired):
    """With pair effects CR1 is half the true variance, and the p-value must make up for it."""
    rng = np.random.default_rng(8)
    means = rng.normal(size=(6, 2)) + np.array([0, 1])
    frame = pd.DataFrame({"cl": np.repeat(np.arange(12), 9)})
    frame = frame.assign(y=means.ravel()[frame["cl"]], g=frame["cl"] % 2, pair=frame["cl"] // 2)
    formula = "y ~ g | pair" if paired else "y ~ g"
    result = rm.stepdown(formula, frame, cluster="cl", **NOTHING_WINSORIZED)
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(means[:, 1], means[:, 0])
    assert result.tidy()["p_value"].item() == pytest.approx(expected.pvalue)
    assert not result.tidy()["note"].item()


def test_one_treated_cluster_is_untestable(trial):
    trial["g"] = trial["village"] == 0
    row = rm.stepdown("a ~ g", trial, cluster="village").tidy().iloc[0]
    assert "too few clusters" in row["note"] and np.isnan(row["p_adjusted"])
