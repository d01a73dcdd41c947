import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm

NOTHING_WINSORIZED = {"tuning": rm.Tuning(lambda2=1e-6), "method": "sidak"}
NUMBERS = ["estimate", "std_error", "p_value"]


def fitted(formula, frame, weights=None, cluster=None):
    model = smf.wls(formula, frame, weights=frame[weights] if weights else np.ones(len(frame)))
    if cluster:
        return model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(frame[cluster])[0]})
    return model.fit(cov_type="HC2")


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("arm", "arm"),
        ("arm + age + C(site)", "arm + age + C(site)"),
        ("arm + age*c + site:age", "arm + age*c + site:age"),
        ("arm + poly(age, 2) | site", "arm + age + I(age**2) + C(site)"),
        ("arm + age | site + treat", "arm + age + C(site) + C(treat)"),
        ("arm | site^treat", "arm + C(site):C(treat)"),
    ],
)
def test_unwinsorized_equals_statsmodels(trial, ours, theirs, weights, cluster):
    trial.loc[::7, "b"] = np.nan
    table = rm.stepdown(
        f"a + b ~ {ours}", trial, weights=weights, cluster=cluster, contrasts="pairwise",
        **NOTHING_WINSORIZED,
    ).tidy()  # fmt: skip
    contrasts = {
        "control - cash": "arm[T.control]",
        "training - cash": "arm[T.training]",
        "training - control": "arm[T.training] - arm[T.control]",
    }
    assert len(table) == 6
    for row in table.itertuples():
        fit = fitted(
            f"{row.outcome} ~ {theirs}", trial.dropna(subset=row.outcome), weights, cluster
        )
        test = fit.t_test(contrasts[row.contrast])
        expected = [test.effect.item(), test.sd.item(), test.effect.item()]
        assert_allclose([row.estimate, row.std_error, row.raw_estimate], expected, rtol=1e-8)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_one_sample_by_subgroup_equals_statsmodels(trial, cluster):
    options = {"weights": "w", "cluster": cluster, "by": "site", **NOTHING_WINSORIZED}
    for row in rm.stepdown("a ~ 1", trial, **options).tidy().itertuples():
        fit = fitted("a ~ 1", trial[trial["site"] == row.subgroup], "w", cluster)
        expected = [fit.params.item(), fit.params.item(), fit.bse.item()]
        assert_allclose([row.mean, row.estimate, row.std_error], expected)


def test_each_outcome_has_its_own_baseline(trial):
    trial = trial.assign(a_pre=trial["a"] + trial["age"] / 9, b_pre=trial["b"] - trial["w"])
    trial.loc[:9, "a_pre"] = np.nan
    result = rm.stepdown("a + b ~ treat + c", trial, baseline="{}_pre", **NOTHING_WINSORIZED)
    for row in result.tidy().itertuples():
        own = f"{row.outcome}_pre"
        fit = fitted(f"{row.outcome} ~ treat + c + {own}", trial.dropna(subset=own))
        assert_allclose([row.estimate, row.std_error], [fit.params["treat"], fit.bse["treat"]])
        assert row.n + row.n_reference == fit.nobs
    assert "10 outcome values are left out for a missing baseline" in " ".join(str(result).split())
    some = rm.stepdown("a + b ~ treat", trial, baseline={"b": "b_pre"}, **NOTHING_WINSORIZED)
    assert some.tidy()["estimate"][0] == pytest.approx(fitted("a ~ treat", trial).params["treat"])


@given(st.integers(0, 2**31), st.floats(0, 0.2), st.sampled_from(["1", "g"]))
def test_equal_weights_change_nothing(seed, eta, right):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.lognormal(size=(140, 2)).round(), columns=["a", "b"])
    frame = frame.assign(g=rng.choice(3, 140, p=[0.5, 0.3, 0.2]), w=2.5)
    frame.loc[rng.random(140) < 0.2, "b"] = np.nan
    plain, weighted = (
        rm.stepdown(f"a + b ~ {right}", frame, contamination=eta, weights=w, method="sidak").tidy()
        for w in (None, "w")
    )
    columns = [*NUMBERS, "mean", "raw_estimate", "n_winsorized", "conf_low"]
    assert_allclose(weighted[columns], plain[columns], 1e-7, 1e-10)


def test_arms_sampled_at_different_rates_are_cut_at_the_same_quantile():
    population = stats.lognorm(1.5).ppf((np.arange(6000) + 0.5) / 6000)
    rich = population > np.quantile(population, 0.8)
    control = pd.DataFrame({"y": population, "g": 0, "w": 1.0})
    oversampled = control.loc[control.index.repeat(1 + 3 * rich)]
    oversampled = oversampled.assign(g=1, w=np.where(rich, 0.25, 1)[oversampled.index])
    row = rm.stepdown("y ~ g", pd.concat([control, oversampled]), weights="w", contamination=0.03)
    row = row.tidy().iloc[0]
    assert abs(row["estimate"]) < 0.1 * row["std_error"]


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("wild", [1e6, -1e12, 1e300])
def test_a_wild_covariate_value_does_not_undo_the_robustness(trial, wild, cluster):
    trial["a"] += trial["age"] / 2
    options = {"contamination": 0.01, "cluster": cluster}
    clean = rm.stepdown("a ~ treat + age", trial[1:], **options).tidy().iloc[0]
    trial.loc[0, "age"] = wild
    result = rm.stepdown("a ~ treat + age", trial, **options)
    row = result.tidy().iloc[0]
    assert row["estimate"] == pytest.approx(clean["estimate"], abs=0.1 * clean["std_error"])
    assert row["std_error"] == pytest.approx(clean["std_error"], rel=0.05)
    assert np.log(row["p_value"]) == pytest.approx(np.log(clean["p_value"]), rel=0.1)
    assert "One row with an extreme value of" in " ".join(str(result).split())


def test_a_rare_indicator_is_not_winsorized_away(trial):
    trial["rare"] = (trial.index < 3).astype(float)
    numeric, coded = (
        rm.stepdown(f"a ~ treat + {term}", trial, contamination=0.05).tidy()[NUMBERS]
        for term in ("rare", "C(rare)")
    )
    assert_allclose(numeric, coded)
    assert not np.allclose(
        numeric, rm.stepdown("a ~ treat", trial, contamination=0.05).tidy()[NUMBERS]
    )


def test_collinear_terms_and_lost_rows_are_reported(trial):
    trial = trial.assign(both=trial["age"] + trial["w"], control=1 - trial["treat"])
    trial["of_site"] = trial.groupby("site")["age"].transform("mean")
    trial.loc[:4, "age"] = np.nan
    formula = "a ~ treat + age + w + both + control + of_site | site"
    result = rm.stepdown(formula, trial, contamination=0.02)
    expected = rm.stepdown("a ~ treat + age + w | site", trial[5:], contamination=0.02)
    assert_allclose(result.tidy()[NUMBERS], expected.tidy()[NUMBERS])
    assert "both, control and of_site are left out as collinear" in " ".join(str(result).split())
    assert result.glance()["n_left_out"].item() == 5


@pytest.mark.parametrize("right", ["treat | village", "treat + C(village)"])
def test_a_group_that_the_controls_determine_is_untestable(trial, right):
    row = rm.stepdown(f"a ~ {right}", trial).tidy().iloc[0]
    assert "determine the group" in row["note"]
    assert np.isnan(row["estimate"]) and not row["reject"]


def test_a_perfect_fit_is_not_taken_for_evidence(trial):
    trial["y"] = 0.1 * trial["age"] + 3
    row = rm.stepdown("y ~ treat + age", trial, **NOTHING_WINSORIZED).tidy().iloc[0]
    assert (row["std_error"], row["reject"]) == (0, False)


def test_thousands_of_pairs_give_the_paired_t_test():
    rng = np.random.default_rng(2)
    y = rng.normal(size=(5000, 2)) + 5 * rng.normal(size=(5000, 1))
    frame = pd.DataFrame(
        {"y": y.ravel(), "g": np.arange(10_000) % 2, "pair": np.arange(10_000) // 2}
    )
    row = rm.stepdown("y ~ g | pair", frame, **NOTHING_WINSORIZED).tidy().iloc[0]
    expected = stats.ttest_rel(y[:, 1], y[:, 0])
    assert_allclose([row["statistic"], row["p_value"]], [expected.statistic, expected.pvalue], 1e-4)


@pytest.mark.parametrize("right", ["t*center(rare)", "t + rare + product", "t*center(sparse)"])
def test_a_rare_regressor_that_is_centred_and_interacted_is_not_extreme(right):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"t": np.arange(600) % 2, "rare": 0.0, "y": rng.normal(size=600)})
    frame.loc[[0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12], "rare"] = 1.0
    frame["product"] = frame["t"] * (frame["rare"] - frame["rare"].mean())
    frame["sparse"] = frame["rare"] * rng.uniform(1, 2, 600)
    result = rm.stepdown(f"y ~ {right}", frame, test="t", contamination=0.01)
    whole = rm.stepdown(f"y ~ {right}", frame, test="t", winsorize=0).tidy().iloc[0]
    assert result.tidy()["df"].item() == pytest.approx(whole["df"], rel=0.05)
    assert "lower the weight" not in " ".join(str(result).split())


def test_a_code_among_the_values_of_a_scale_is_still_extreme(trial):
    trial["scale"] = np.where(trial.index == 0, 999, trial.index % 5 + 1)
    result = rm.stepdown("a ~ treat + scale", trial, contamination=0.01)
    assert "One row with an extreme value of" in " ".join(str(result).split())


def test_the_degrees_of_freedom_count_the_rows_that_weights_had_cut():
    """The arm weighted by its outcome makes the other lose far more than the 1% that was asked."""
    y = np.sort(np.random.default_rng(6).lognormal(size=(2, 500)))
    frame = pd.DataFrame({"y": y.ravel(), "g": np.arange(1000) // 500, "w": np.r_[[1] * 500, y[1]]})
    moved = int(500 * y[1, -5:].sum() / y[1].sum())
    result = rm.stepdown("y ~ g", frame, weights="w", winsorize=(0, 0.01))
    assert result.tidy()["n_winsorized"].item() == 5 + moved
    assert f"is winsorized at up to {moved / 5:.2g}%" in " ".join(str(result).split())
    a = y[1] / y[1].sum()
    f = np.array([499 - moved, (a @ a) * (a**2 @ (1 - a)) / (a**4).sum() * 494 / 499])
    sizes = np.array([1 / 500, a @ a])
    assert result.tidy()["df"].item() <= sizes.sum() ** 2 / (sizes**2 / f).sum() + 1e-6


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"contrasts": "pairwise"}])
def test_long_rows_are_summed_as_short_ones_are(monkeypatch, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(400, 5)), columns=["a", "b", "c", "x", "w"])
    frame["arm"] = rng.choice(list("pqrst" if "contrasts" in options else "ppq"), 400)
    frame.loc[::9, ["b", "c"]] = np.nan

    def run():
        return rm.stepdown("a + b + c ~ arm + x", frame, method="sidak", **options).tidy()

    short = run()
    monkeypatch.setattr("robmeans.estimation.regression.least_squares.sandwich._LONG_ROWS", 0)
    monkeypatch.setattr(
        "robmeans.estimation.regression.least_squares.projection._LOADINGS_AT_ONCE", 1
    )
    pd.testing.assert_frame_equal(run(), short, rtol=1e-10)
