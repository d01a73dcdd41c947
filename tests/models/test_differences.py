"""Differences between models are the interactions of their stacked regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests.models.conftest import make_panel, run


def stacked(samples):
    return pd.concat([x.assign(later=at) for at, x in enumerate(samples)], ignore_index=True)


@given(st.integers(0, 10**6), st.sampled_from(["ols", "logit", "poisson"]), st.booleans())
def test_a_difference_is_the_stacked_interaction(seed, kind, clustered):
    """The samples overlap, so the stacked regression is clustered by person at least."""
    rng, unit = np.random.default_rng(seed), "firm" if clustered else "person"
    panel = make_panel()
    samples = [panel.sample(rng.integers(200, 500), random_state=rng) for _ in range(2)]

    def fit(right, data, unit):
        settings = {"groups": data[unit], "use_correction": False} if unit else None
        model = getattr(smf, kind)(f"b ~ {right}", data)
        return model.fit(cov_type="cluster" if unit else "HC0", cov_kwds=settings, disp=0)

    fits = [fit("treat + x", each, unit if clustered else None) for each in samples]
    found = run(fits, test=["treat", "x"], contrasts="reference", id="person")
    both, names = fit("later * (treat + x)", stacked(samples), unit), ["later:treat", "later:x"]
    assert_allclose(found.tidy()["estimate"], both.params[names], atol=1e-7)
    assert_allclose(found.cov(), both.cov_params().loc[names, names], rtol=1e-4, atol=1e-8)
    assert found.glance()["n"][0] == stacked(samples)["person"].nunique()


@pytest.mark.parametrize(
    ("split", "cluster", "stacked_cluster"),
    [("arm == 'a'", None, None), ("arm == 'a'", "firm", "firm"), (None, None, "person")],
)
def test_its_calibrated_test_is_that_of_the_stacked_regression(
    panel, split, cluster, stacked_cluster
):
    panel["y"] = np.exp(panel["y"])
    samples = (
        [panel.query(split), panel.query(f"not {split}")] if split else [panel, panel.dropna()]
    )
    fits = [smf.ols("y ~ treat + x", each).fit() for each in samples]
    found = run(fits, contrasts="pairwise", data=panel, cluster=cluster).tidy()
    call = {"test": "later:treat", "winsorize": 0, "method": "sidak", "cluster": stacked_cluster}
    expected = rm.stepdown("y ~ later * (treat + x)", stacked(samples), **call).tidy()
    numbers = ["estimate", "df", "p_value", "conf_low"]
    assert_allclose(found[numbers], expected[numbers], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_each_model_keeps_its_own_fixed_effects(panel):
    pf = pytest.importorskip("pyfixest")
    samples = [panel.query("firm < 15"), panel.query("firm >= 15")]
    fits = [pf.feols("y ~ treat | firm + year", each, vcov={"CRV1": "firm"}) for each in samples]
    found = run(fits, contrasts="pairwise")
    call = {"test": "later:treat", "winsorize": 0, "method": "sidak", "cluster": "firm"}
    formula = "y ~ treat + later:treat | firm + later:year"
    expected = rm.stepdown(formula, stacked(samples), **call).tidy()
    assert_allclose(found.tidy()["p_value"], expected["p_value"], rtol=1e-5)
    assert found.glance()[["n", "n_clusters"]].iloc[0].tolist() == [600, 40]


@pytest.fixture
def by_arm(panel):
    return {arm: smf.ols("y ~ treat + x", rows).fit() for arm, rows in panel.groupby("arm")}


def test_the_pairs_are_named_later_minus_earlier_and_form_one_family(panel, by_arm):
    result = run(by_arm, contrasts="pairwise", data=panel, null={"c - b": 1}, labels={"a": "Few"})
    table, effect = result.tidy(), {arm: fit.params["treat"] for arm, fit in by_arm.items()}
    assert table["outcome"].tolist() == ["b - a", "c - a", "c - b"]
    assert_allclose(table["estimate"], [effect[x] - effect[y] for x, y in ("ba", "ca", "cb")])
    assert_allclose(table["statistic"], (table["estimate"] - [0, 0, 1]) / table["std_error"])
    assert_allclose(result.cov() @ [1, -1, 1], 0, atol=1e-7)
    assert "b - Few" in result.to_text()
    assert "differences between OLS coefficients" in " ".join(result.to_text().split())
    assert len(run(by_arm, contrasts="reference", data=panel).tidy()) == 2


def test_coefficients_are_paired_by_name_or_in_the_order_given(panel):
    fits = {"y": smf.ols("y ~ treat + x", panel).fit(), "z": smf.ols("z ~ d", panel).fit()}
    found = run(fits, test={"y": "treat", "z": "d"}, contrasts="pairwise").tidy()
    assert_allclose(found["estimate"], fits["z"].params["d"] - fits["y"].params["treat"])
    assert found["contrast"].item() == "d - treat"
    turned = panel.assign(arm=pd.Categorical(panel["arm"], list("acb")), y=2 * panel["y"])
    fits = [smf.ols("y ~ arm", each).fit() for each in (panel, turned)]
    for test in ("arm", {"y (1)": "arm", "y (2)": "arm"}):
        found = run(fits, test=test, contrasts="pairwise", id="person").tidy()
        assert_allclose(found["estimate"], fits[0].params.iloc[:0:-1])


def test_two_spellings_of_one_model_do_not_differ(panel):
    fits = [smf.ols(f"y ~ treat + {x}", panel).fit() for x in ("x", "I(3 * x + 1)")]
    with pytest.warns(rm.RobmeansWarning, match="no variance"):
        assert run(fits, contrasts="pairwise").tidy()["p_value"][0] == 1


def test_what_cannot_be_subtracted_is_refused(panel, by_arm):
    with pytest.raises(rm.RobmeansError, match="there is only one"):
        run(by_arm["a"], contrasts="pairwise")
    fits = [smf.ols("y ~ arm", each).fit() for each in (panel, panel.query("arm != 'a'"))]
    with pytest.raises(rm.RobmeansError, match="same levels and reference"):
        run(fits, test="arm", contrasts="pairwise")
    with pytest.raises(rm.RobmeansError, match="value in null="):
        run(by_arm, test="treat = 1", contrasts="pairwise", data=panel)
