"""cuts="outcome" gives what Stata's winsor2 and regress give."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import robmeans as rm

AS_STATA = {"cuts": "outcome", "calibrate": False, "method": "sidak"}


def winsor2(values, low, high):
    """Stata's percentiles average two values where the share is a whole number of rows."""
    ends = np.nanpercentile(values, [100 * low, 100 - 100 * high], method="averaged_inverted_cdf")
    return values.clip(*ends)


@pytest.mark.parametrize("shares", [(0.01, 0.01), (0.05, 0.05), (0, 0.025), (0.125, 0.03)])
@pytest.mark.parametrize("right", ["1", "treat", "treat + age + C(site)"])
def test_equals_winsor2_then_regress(trial, right, shares):
    trial.loc[:19, "age"], trial.loc[30, "age"], trial.loc[::9, "b"] = np.nan, 900, np.nan
    table = rm.stepdown(
        f"a + b ~ {right}", trial, winsorize=shares, contamination=0.01, vcov="HC1", **AS_STATA
    ).tidy()
    for row in table.itertuples():
        data = trial.assign(y=winsor2(trial[row.outcome], *shares))
        fit, term = smf.ols(f"y ~ {right}", data).fit(cov_type="HC1", use_t=True), int(right != "1")
        term = "treat" if term else "Intercept"
        expected = fit.params[term], fit.bse[term], fit.pvalues[term]
        assert_allclose([row.estimate, row.std_error, row.p_value], expected, rtol=1e-8)


def test_subgroups_share_the_cuts_and_a_condition_comes_first(trial):
    found = rm.stepdown(
        "a ~ treat", trial, by="site", where="age > 30", winsorize=0.05, weights="w", **AS_STATA
    ).tidy()
    kept = trial[trial["age"] > 30].assign(y=lambda f: winsor2(f["a"], 0.05, 0.05))
    for row in found.itertuples():
        own = kept[kept["site"] == row.subgroup]
        assert row.estimate == pytest.approx(
            smf.wls("y ~ treat", own, weights=own["w"]).fit().params["treat"]
        )
        assert row.mean - row.mean_reference == pytest.approx(row.estimate)
    assert found["n_winsorized"].sum() == (kept["y"] != kept["a"]).sum()


def test_the_contamination_bound_sets_the_share_if_none_is_given(trial):
    row = rm.stepdown("a ~ treat", trial, contamination=0.05, cuts="outcome").tidy().iloc[0]
    assert row["n_winsorized"] == 2 * (np.ceil(1.01 * 0.05 * 240 + 0.1 * np.log(240)) - 1)


@pytest.mark.parametrize("keyword", [{"cuts": "outcome"}, {"share_of": "nonzero"}])
def test_a_pooled_variance_is_refused_by_name(trial, keyword):
    with pytest.raises(
        rm.RobmeansError, match=f"pooled=True cannot be combined with {next(iter(keyword))}"
    ):
        rm.stepdown("a ~ treat", trial, pooled=True, **keyword)


def test_an_unknown_kind_of_cuts_is_refused(trial):
    with pytest.raises(rm.RobmeansError, match="'residuals'"):
        rm.stepdown("a ~ treat", trial, cuts="residual")
