"""The wild bootstrap, against a loop that refits every draw."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.estimation.regression import fits
from robmeans.estimation.resampled.wild_statistic import moving_sums
from tests.estimation.resampled.drawing import all_scores, bootstrap, westfall_young

TEXTBOOK = {"winsorize": 0, "calibrate": False, "draws": 39, "rng": 1}


def as_score(t, df):
    return np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), df))


def refitted(y, x, weights, multipliers, **covariance):
    """The t of the first column in the sample, and in each draw with its null imposed."""
    used = ~np.isnan(y)
    y, x, weights = y[used], x[used].astype(float), weights[used]
    if "groups" in covariance:
        covariance = {"cov_type": "cluster", "cov_kwds": {"groups": covariance["groups"][used]}}
    null = sm.WLS(y, x[:, 1:], weights).fit()
    samples = [y, *(null.fittedvalues + null.resid * each[used] for each in multipliers)]
    return np.array([sm.WLS(each, x, weights).fit(**covariance).tvalues[0] for each in samples])


@pytest.mark.parametrize("clusters", [None, 40, 8])
@pytest.mark.parametrize("effects", ["", " | site"])
def test_rows_and_clusters_equal_a_loop_over_statsmodels(trial, clusters, effects):
    trial.loc[::7, "b"] = np.nan
    trial["cl"] = np.arange(240) % (clusters or 240)
    formula, keywords = f"a + b + c ~ treat + age{effects}", {"weights": "w", **TEXTBOOK}
    keywords |= {"cluster": "cl"} if clusters else {}
    multipliers = bootstrap(formula, trial, **keywords)[1][:, trial["cl"]]
    assert len(np.unique(multipliers)) == (6 if clusters == 8 else 2)
    levels = pd.get_dummies(trial["site"]) if effects else np.ones(240)
    x = np.column_stack([trial["treat"], trial["age"], levels])
    kind = {"groups": trial["cl"].to_numpy()} if clusters else {"cov_type": "HC2"}
    t = [
        refitted(trial[y].to_numpy(), x, trial["w"].to_numpy(), multipliers, **kind) for y in "abc"
    ]
    table = rm.stepdown(formula, trial, method="romano-wolf", **keywords).tidy()
    scores = as_score(np.transpose(t), table["df"].to_numpy())
    found = all_scores(*bootstrap(formula, trial, **keywords), 3)
    assert_allclose(found.T, scores[1:], atol=1e-8)
    expected = westfall_young(np.abs(scores[0]), np.abs(scores[1:]), offset=1)
    assert_allclose(table[["p_value", "p_adjusted"]], expected)


def test_a_series_equals_a_loop_over_newey_west(trial):
    frame, keywords = trial.assign(t=np.arange(240)), {"time": "t", "lags": 5, "test": "age"}
    found, signs = bootstrap("a ~ age", frame, **keywords, **TEXTBOOK)
    rows = found._multipliers.of_rows(next(iter(found._fits))[1][0].block.design, np.arange(240))
    multipliers = signs[:, rows]
    assert (np.diff(multipliers)[:, np.diff(rows // 6) == 0] == 0).all()
    t = refitted(
        frame["a"].to_numpy(), np.column_stack([frame["age"], np.ones(240)]), np.ones(240),
        multipliers, cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": True},
    )  # fmt: skip
    assert_allclose(all_scores(found, signs, 1)[0], as_score(t[1:], 238), atol=1e-8)


def test_moving_sums_give_bartletts_weights():
    matrix = moving_sums(np.eye(30), 4)[5:25]
    lag = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    assert_allclose(matrix @ matrix.T, np.maximum(1 - lag / 5, 0), atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("a + b ~ treat + age | site", {}),
        ("a + b ~ arm", {"weights": "w", "contrasts": "pairwise", "null": 0}),
        ("a + b ~ treat + age", {"cluster": "village", "vcov": "CR2", "null": 0.3}),
        ("a + b ~ age | site | takeup ~ treat", {"winsorize": 0}),
    ],
)
def test_multipliers_of_one_give_back_the_statistic_that_is_shown(trial, formula, keywords):
    frame = trial.assign(takeup=trial["treat"] + 0.3 * trial["c"])
    keywords = {"contamination": 0.03, "draws": 20, **keywords}
    table = rm.stepdown(formula, frame, method="romano-wolf", **keywords).tidy()
    found, draws = bootstrap(formula, frame, **keywords)
    scores = all_scores(found, np.ones_like(draws[:1]), len(table))[:, 0]
    assert_allclose(scores, as_score(table["statistic"], table["df"]), rtol=1e-6)


def test_equations_share_their_rows_multipliers(trial):
    frame = trial.assign(twin=trial["b"])
    equations = ["b ~ treat", rm.Equation("twin ~ treat", where="age > 25")]
    scores = all_scores(*bootstrap(equations, frame, draws=500, rng=1), 2)
    assert np.corrcoef(scores)[0, 1] > 0.9


def test_large_effects_leave_the_intervals_simultaneous(trial):
    """With the nulls imposed, the effects would be all that the residuals hold."""
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(240, 20))).add_prefix("y")
    frame = trial.join(noise.add(100 * trial["treat"], axis=0))
    table, default = (
        rm.stepdown("starts_with('y') ~ treat", frame, cluster="village", method=m, rng=1).tidy()
        for m in ("romano-wolf", "bootstrap")
    )
    widths = [each["conf_high"] - each["conf_low"] for each in (table, default)]
    assert_allclose(*widths, rtol=0.06)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("a + b ~ treat + age", {"by": "site"}),
        ("a + gaps + counts ~ arm + age | site", {"cluster": "village", "weights": "w"}),
        ("a + counts ~ treat + age", {"cuts": "outcome"}),
        ("a + gaps ~ age | took ~ treat", {}),
        ("a + b ~ age", {"test": "age", "time": "month"}),
        (["a ~ treat", "gaps ~ treat + age"], {}),
    ],
)
def test_rebuilding_the_fits_changes_no_number(trial, monkeypatch, formula, keywords):
    frame = trial.assign(
        gaps=trial["b"].mask(trial.index % 7 == 0),
        counts=trial["c"].round().clip(0),
        took=trial["treat"] * (trial["w"] > 1),
        month=trial.index,
    )

    def run():
        options = {"contamination": 0.02, "draws": 99, "rng": 1, **keywords}
        return rm.stepdown(formula, frame, method="romano-wolf", **options).tidy()

    expected = run()
    assert expected["p_adjusted"].notna().all()
    monkeypatch.setattr(fits, "_MOST_KEPT", 0)
    pd.testing.assert_frame_equal(run(), expected)


@pytest.mark.parametrize(("size", "shared"), [(2, True), (4, False)])
def test_only_the_two_clusters_of_a_pair_share_a_multiplier(trial, size, shared):
    cluster = np.arange(240) // 6
    frame = trial.assign(cl=cluster, treat=cluster % 2, block=cluster // size)
    draws = bootstrap("a ~ treat | block", frame, cluster="cl", **TEXTBOOK)[1]
    assert (draws[:, ::2] == draws[:, 1::2]).all() == shared
    assert len(np.unique(draws, axis=1).T) == (20 if shared else 40)


@pytest.mark.parametrize("few", ["outcome", "subgroup"])
def test_the_fewest_clusters_decide_on_webbs_weights(few):
    rng, cluster = np.random.default_rng(1), np.arange(400) // 20
    frame = pd.DataFrame({"g": np.arange(400) % 2, "cl": cluster, "part": 1 * (cluster < 5)})
    frame["a"] = rng.normal(size=400)
    frame["b"] = (3 * frame["g"] + rng.normal(size=400)).where(frame["part"] == 1)
    call = {"cluster": "cl", "method": "romano-wolf", "draws": 1999, "rng": 1}
    alone = rm.stepdown("b ~ g", frame[:100], **call).tidy()["p_value"].item()
    if few == "outcome":
        together = rm.stepdown("a + b ~ g", frame, **call)
    else:
        together = rm.stepdown("b ~ g", frame.fillna({"b": frame["a"]}), by="part", **call)
    assert together.tidy()["p_value"][1] == pytest.approx(alone, abs=0.005) and alone < 0.02


def test_series_of_different_lengths_share_their_blocks():
    """Copies of one series are one test, so adjusting must cost far less than Bonferroni does."""
    series, t = np.random.default_rng(2).normal(0.16, 1, 400), np.arange(400)
    frame = pd.DataFrame({f"y{j}": np.where(t < 400 - 14 * j, series, np.nan) for j in range(8)})
    table = rm.stepdown(
        "starts_with('y') ~ 1", frame.assign(t=t), time="t", method="romano-wolf", draws=1999, rng=1
    ).tidy()
    best = table.loc[table["p_adjusted"].idxmin()]
    assert best["p_adjusted"] < 3.5 * best["p_value"] < 0.1
