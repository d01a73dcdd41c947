"""Effects in per cent and in standard deviations, and pointwise intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests.report.plots.test_plots import drawn
from tests.report.tables.test_layout import grid
from tests.report.test_through_the_api import assert_rounds

LIMITS = ["conf_low", "conf_high", "pointwise_low", "pointwise_high"]


@pytest.fixture
def spending(trial):
    return trial.assign(a=np.exp(trial["a"] / 3), b=1000 * np.exp(trial["b"] / 3))


def analysed(frame, formula="a + b ~ treat", **keywords):
    return rm.stepdown(formula, frame, **{"method": "sidak", "winsorize": 0} | keywords)


def test_per_cent_is_the_ratio_of_means_with_the_delta_methods_error(spending):
    found = analysed(spending).tidy(units="percent").iloc[1]
    means, errors = (spending.groupby("treat")["b"].agg(x) for x in ("mean", "sem"))
    ratio = means[1] / means[0]
    assert found["estimate"] == pytest.approx(100 * (ratio - 1))
    assert found["std_error"] == pytest.approx(100 * ratio * np.hypot(*errors / means), rel=0.01)


def test_limits_in_per_cent_solve_fiellers_equation(spending):
    result = analysed(spending, calibrate=False)
    own, found = result.tidy().iloc[0], result.tidy(units="percent").iloc[0]
    means, errors = (spending.groupby("treat")["a"].agg(x) for x in ("mean", "sem"))
    for name in LIMITS:
        ratio = 1 + found[name] / 100
        t = (means[1] - ratio * means[0]) / np.hypot(errors[1], ratio * errors[0])
        assert t == pytest.approx((own["estimate"] - own[name]) / own["std_error"], rel=0.01)


def test_clustered_per_cent_has_the_error_of_a_poisson_regression(spending):
    found = analysed(spending, cluster="village", weights="w").tidy(units="percent").iloc[0]
    model = smf.glm("a ~ treat", spending, family=sm.families.Poisson(), var_weights=spending["w"])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": spending["village"]})
    ratio = np.exp(fit.params["treat"])
    assert found["estimate"] == pytest.approx(100 * (ratio - 1))
    assert found["std_error"] == pytest.approx(100 * ratio * fit.bse["treat"], rel=0.03)


@pytest.mark.parametrize("units", ["percent", "sd"])
def test_groups_and_the_coefficient_give_one_answer(spending, units):
    groups = analysed(spending, winsorize=0.05).tidy(units=units)
    for keywords in ({"test": "treat"}, {"vcov": "HC2"}, {"weights": "one"}):
        other = analysed(spending.assign(one=2.0), winsorize=0.05, **keywords).tidy(units=units)
        assert_allclose(other["estimate"], groups["estimate"], rtol=1e-6)
        assert_allclose(other["std_error"], groups["std_error"], rtol=0.02)


def test_a_factor_is_the_same_per_cent_at_any_depth_and_in_any_stratum():
    control = np.random.default_rng(1).lognormal(size=200)
    frame = pd.DataFrame({"y": np.r_[control, 1.3 * control], "treat": np.repeat([0, 1], 200)})
    for share in (0, 0.01, 0.1):
        found = analysed(frame, "y ~ treat", winsorize=share).tidy(units="percent")
        assert found["estimate"].item() == pytest.approx(30)
    # The second stratum is five times as large, and has three treated rows for each control.
    large = pd.concat([frame, *[frame[200:]] * 2]).assign(y=lambda rows: 5 * rows["y"], site=1)
    strata = pd.concat([frame.assign(site=0), large], ignore_index=True)
    found = analysed(strata, "y ~ treat | site").tidy(units="percent")
    assert found["estimate"].item() == pytest.approx(30)


def test_standard_deviations_are_the_control_groups(spending):
    result = analysed(spending)
    spread = spending.loc[spending["treat"] == 0, ["a", "b"]].std().to_numpy()[:, None]
    names = ["estimate", "std_error", *LIMITS]
    assert_allclose(result.tidy(units="sd")[names], result.tidy()[names] / spread)


def test_units_change_no_decision(spending):
    result = analysed(spending, "a + b ~ arm + age", winsorize=0.02, alpha=0.6)
    own, percent = result.tidy(), result.tidy(units="percent")
    pd.testing.assert_frame_equal(own[["p_adjusted", "reject"]], percent[["p_adjusted", "reject"]])
    assert (np.sign(own[LIMITS]) == np.sign(percent[LIMITS])).all(axis=None)


def test_a_control_mean_that_could_be_zero_has_no_per_cent(trial):
    trial["a"] -= trial["a"][trial["treat"] == 0].mean() - 0.01
    result = analysed(trial.assign(b=trial["b"] + 10))
    assert result.tidy(units="percent")["estimate"].isna().tolist() == [True, False]
    assert "zero" in result.to_text(units="percent")


@pytest.mark.parametrize(("formula", "test"), [("a ~ 1", None), ("a ~ age", "age")])
def test_units_need_a_control_group(spending, formula, test):
    with pytest.raises(rm.RobmeansError, match="needs a control group"):
        analysed(spending, formula, test=test).tidy(units="percent")


def test_tables_and_plots_show_the_units(spending):
    result = analysed(spending)
    expected = result.tidy(units="percent")
    header, *rows = grid(result, units="percent", columns=["estimate"], intervals="pointwise")
    assert "%" in header[1]
    for row, own in zip(rows, expected.itertuples(), strict=True):
        assert_rounds(row[1], own.estimate)
        assert_rounds(row[2].split(", ")[1], own.pointwise_high)
    # Outcomes on different scales are drawn in units that they share.
    ax = result.plot()
    units = "percent" if "er cent" in ax.get_xlabel() else "sd"
    assert_allclose(
        sorted(np.ravel(drawn(ax, "estimate"))), sorted(result.tidy(units=units)["estimate"])
    )


def test_a_pointwise_interval_of_the_published_test_is_the_normal_one(spending):
    found = analysed(spending, calibrate=False, alpha=0.1).tidy()
    expected = stats.norm.interval(0.9, found["estimate"], found["std_error"])
    assert_allclose(found[["pointwise_low", "pointwise_high"]].T, expected)


@pytest.mark.parametrize("method", ["bootstrap", "sidak", "permutation"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("formula", [". ~ treat", ". ~ treat + x"])
def test_a_pointwise_interval_excludes_zero_when_the_p_value_rejects(method, alternative, formula):
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.lognormal(size=(80, 40))).add_prefix("y")
    frame = frame.assign(treat=1 * (frame.index < 25), x=rng.normal(size=80))
    keywords = {"method": method, "alternative": alternative, "alpha": 0.3, "rng": 1, "draws": 499}
    found = rm.stepdown(formula, frame, **keywords).tidy()
    excludes = (found["pointwise_low"] > 0) | (found["pointwise_high"] < 0)
    assert excludes.tolist() == (found["p_value"] <= 0.3).tolist() and excludes.any()
    assert (found["conf_low"] < found["pointwise_low"]).all()
