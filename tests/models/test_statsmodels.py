"""Standard errors are statsmodels' own, and what cannot be reproduced is refused."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_cluster_2groups

import robmeans as rm
from tests.models.conftest import make_panel, run

POISSON, GAMMA = sm.families.Poisson(), sm.families.Gamma(sm.families.links.Log())
COUNTS = "I(c * c) ~ treat + x"
MODELS = {
    "OLS": lambda d: smf.ols("y ~ treat + x", d),
    "WLS": lambda d: smf.wls("y ~ treat + x", d, weights=d["w"]),
    "logit": lambda d: smf.logit("b ~ treat + x", d),
    "probit": lambda d: smf.probit("b ~ treat + x", d),
    "Poisson": lambda d: smf.poisson("c ~ treat + x", d, exposure=d["w"], offset=d["x"] / 5),
    "negative binomial": lambda d: smf.negativebinomial(COUNTS, d),
    "negative binomial, P": lambda d: sm.NegativeBinomialP.from_formula(COUNTS, d),
    "GLM (gamma)": lambda d: smf.glm("np.exp(y) ~ treat + x", d, family=GAMMA, var_weights=d["w"]),
    "GLM (Poisson)": lambda d: smf.glm("c ~ treat + x", d, family=POISSON, freq_weights=d["w"]),
    "GLM (binomial)": lambda d: smf.glm("c + w ~ treat + x", d, family=sm.families.Binomial()),
    "GLM (Gaussian)": lambda d: smf.glm("y ~ treat + x", d, offset=d["x"] ** 2),
}


def fitted(kind, data, **options):
    options = {key: value for key, value in options.items() if value is not None}
    return MODELS[kind](data).fit(disp=0, maxiter=200, **options)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("cluster", [None, "firm", ["firm", "year"]])
def test_robust_errors_are_kept_and_classical_ones_replaced(panel, kind, cluster):
    options = {"cov_type": "HC1"}
    if cluster:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": panel[cluster].to_numpy()}}
    robust = fitted(kind, panel, **options)
    for result in (run(robust), run(fitted(kind, panel), cluster=cluster)):
        row, (study,) = result.tidy().iloc[0], result._findings.studies
        assert_allclose(row["estimate"], robust.params["treat"])
        assert_allclose(row["std_error"], robust.bse["treat"], rtol=1e-6)
        assert row["n"] == (panel["w"].sum() if kind == "GLM (Poisson)" else 600)
        assert study.model == kind.removesuffix(", P")
        assert study.n_clusters == (None if not cluster else 40 if cluster == "firm" else 15)
        unclustered = "HC1" if kind in ("OLS", "WLS") else "HC0"
        assert study.standard_errors.vcov == ("CR1" if cluster else unclustered)


@pytest.mark.parametrize("kind", ["OLS", "WLS", "logit"])
@pytest.mark.parametrize("vcov", ["HC0", "HC2", "HC3", "cluster"])
def test_other_robust_errors_are_kept(panel, kind, vcov):
    settings = {"groups": panel["firm"], "use_correction": False} if vcov == "cluster" else None
    fit = fitted(kind, panel, cov_type=vcov, cov_kwds=settings)
    assert_allclose(run(fit).tidy()["std_error"], fit.bse["treat"])


def test_two_way_errors_equal_those_of_r_sandwich(panel):
    # For each fit of test_family.py: sqrt(diag(vcovCL(f, cluster = ~ firm + year, type = "HC1")))
    frozen = [0.09112169881, 0.060084241, 0.2136132085, 0.1341568707, 0.11880302803, 0.08727742354]
    fits = [fitted(kind, panel) for kind in ("OLS", "logit")]
    fits.append(smf.poisson("c ~ treat + x", panel).fit(disp=0))
    result = run(fits, test=["treat", "x"], cluster=["firm", "year"], calibrate=False).tidy()
    assert_allclose(result["std_error"], frozen, rtol=1e-6)
    assert (result["df"] == 14).all()


@seed(1)
@settings(max_examples=25, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from([None, "firm"]), st.integers(-8, 8))
def test_the_covariance_is_that_of_one_stacked_regression(number, cluster, power):
    """Whatever the samples, their order and the outcomes' units."""
    rng, panel = np.random.default_rng(number), make_panel()
    panel["y"] *= 10.0**power
    samples = [panel.dropna().sample(rng.integers(80, 400), random_state=rng) for _ in range(2)]
    fits = [smf.ols(f"{y} ~ treat + x", d).fit() for y, d in zip("yz", samples, strict=True)]
    (a, b), unit = (fit.model.exog for fit in fits), cluster or "person"
    design = np.block([[a, 0 * a], [0 * b, b]])
    outcome = np.concatenate([fits[0].model.endog / 10.0**power, fits[1].model.endog])
    groups = np.concatenate([each[unit] for each in samples])
    joint = cov_cluster(sm.OLS(outcome, design).fit(), groups)[np.ix_([1, 4], [1, 4])]
    ours = run(fits, id="person", cluster=cluster).cov().to_numpy()
    found, expected = (x[0, 1] / np.sqrt(x[0, 0] * x[1, 1]) for x in (ours, joint))
    assert_allclose(found, expected, atol=1e-6)


def test_the_two_way_covariance_of_a_model_s_coefficients_is_its_own(panel):
    fit = fitted("OLS", panel)
    own = cov_cluster_2groups(fit, panel["firm"].to_numpy(), panel["year"].to_numpy())[0]
    ours = run(fit, test=["treat", "x"], cluster=["firm", "year"]).cov()
    assert_allclose(ours, own[1:, 1:], rtol=1e-5)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_frequency_weights_are_repeated_rows(panel, cluster):
    long = panel.loc[panel.index.repeat(panel["w"])].reset_index(drop=True)
    results = [
        run(
            [smf.glm(f"{y} ~ treat + x", d, family=POISSON, freq_weights=w).fit() for y in "bc"],
            cluster=cluster,
            calibrate=not cluster,
        )
        for d, w in ((panel, panel["w"]), (long, None))
    ]
    # With clusters, statsmodels' small-sample factor counts the rows and not their copies.
    assert_allclose(results[0].cov(), results[1].cov(), rtol=3e-3 if cluster else 1e-6)
    if not cluster:
        columns = ["n", "df", "p_value", "conf_low"]
        assert_allclose(results[0].tidy()[columns], results[1].tidy()[columns], rtol=1e-6)


def test_a_collinear_control_and_an_uncentred_trend_do_no_harm(panel):
    formula = "y ~ treat + x + I(2 * x) + I(year + 2000) + I((year + 2000) ** 2)"
    plain = smf.ols("y ~ treat + x + year + I(year**2)", panel).fit(cov_type="HC1")
    found, columns = run(smf.ols(formula, panel).fit(cov_type="HC1")), ["std_error", "p_value"]
    assert_allclose(found.tidy()[columns], run(plain).tidy()[columns], rtol=1e-3)


def without_data(fit):
    fit.remove_data()
    return fit


REFUSED = [
    (lambda d: fitted("OLS", d, cov_type="HAC", cov_kwds={"maxlags": 2}), "covariance 'HAC'"),
    (lambda d: smf.quantreg("y ~ treat", d).fit(), "QuantReg, which has no scores"),
    (lambda d: smf.rlm("y ~ treat", d).fit(), "RLM, which has no scores"),
    (lambda d: smf.gee("y ~ treat", "firm", d).fit(), "GEE, which has no scores"),
    (lambda d: MODELS["OLS"](d).fit_regularized(alpha=0.1), "penalized OLS"),
    (lambda d: MODELS["OLS"](d).fit_regularized(alpha=0.1, refit=True), "a penalized OLS"),
    (lambda d: MODELS["GLM (Gaussian)"](d).fit_regularized(alpha=0.1, refit=True), "penalized GLM"),
    (lambda d: MODELS["GLM (Poisson)"](d.assign(w=d["w"] + 0.5)).fit(), "are sampling weights"),
    # This logit diverges. It is stopped early, before rounding can make its Hessian singular.
    (lambda d: smf.logit("I(b * treat) ~ treat", d).fit(maxiter=10), "in a group with no events"),
    (lambda d: sm.OLS(d[["y", "x"]], d["treat"]).fit(), "several columns as its outcome"),
    (lambda d: smf.logit("b ~ treat + I(1 - treat)", d).fit(method="bfgs"), "not identify"),
    (lambda d: MODELS["logit"](d).fit_regularized(alpha=1, disp=0), "penalized Logit"),
    (lambda d: MODELS["GLM (Gaussian)"](d).fit_constrained("x = 0"), "under constraints"),
    (lambda d: MODELS["logit"](d).fit(maxiter=1, disp=0), "did not converge"),
    (lambda d: MODELS["GLM (Poisson)"](d).fit(maxiter=1), "did not converge"),
    (lambda d: MODELS["GLM (Poisson)"](d.assign(w=d["w"] - 1)).fit(), "no finite Hessian"),
    (lambda d: without_data(fitted("OLS", d)), "lost its data"),
    (lambda d: without_data(fitted("logit", d)), "lost its data"),
    (lambda d: MODELS["OLS"](d), "is a OLS, and no fit"),
    (lambda d: "y ~ treat", "is a str, and no fit"),
    (lambda d: [], "There are no models"),
    (lambda d: smf.ols("y ~ treat + I(1 - treat)", d).fit(), "does not identify"),
    (lambda d: smf.ols("y ~ treat", d.groupby("treat").head(1)).fit(), "no more rows than"),
    (lambda d: smf.ols("I(5 + x / 3) ~ treat + x", d).fit(), "fits its outcome exactly"),
    (lambda d: smf.glm("I(c * treat) ~ treat", d, family=POISSON).fit(), "with no events"),
    (
        lambda d: fitted("logit", d, cov_type="HC0", cov_kwds={"scaling_factor": 2}),
        "scores do not reproduce",
    ),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("fit", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_unusable_fits_are_refused(panel, fit, words):
    with pytest.raises(rm.RobmeansError, match=words):
        run(fit(panel))


@pytest.mark.filterwarnings("ignore:unknown kwargs")
@pytest.mark.parametrize("keyword", ["freq_weights", "var_weights", "weights"])
@pytest.mark.parametrize("model", [smf.logit, smf.poisson])
def test_weights_that_statsmodels_ignores_count_for_nothing(panel, model, keyword):
    plain = run(model("b ~ treat", panel).fit(disp=0)).tidy()
    with pytest.warns(rm.RobmeansWarning, match=f"statsmodels ignores {keyword}="):
        found = run(model("b ~ treat", panel, **{keyword: panel["w"]}).fit(disp=0)).tidy()
    assert_allclose(found[["n", "std_error", "p_value"]], plain[["n", "std_error", "p_value"]])


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_rows_of_no_weight_are_not_counted(panel, cluster):
    weights = panel["w"] * (panel["firm"] < 10)
    found, expected = (
        run(smf.wls("y ~ treat", d, weights=weights[d.index]).fit(), cluster=cluster)
        for d in (panel, panel[weights > 0])
    )
    assert found.glance()["n"][0] == found.tidy()["n"][0] == 150
    assert not cluster or found.glance()["n_clusters"][0] == 10
    assert_allclose(found.tidy()["p_value"], expected.tidy()["p_value"])


@pytest.mark.parametrize(
    "formula", ["y.diff() ~ treat + x.diff()", "np.exp(y) ~ treat + x.shift(1)"]
)
@pytest.mark.parametrize("index", [lambda d: d.index, lambda d: d["firm"].to_numpy()])
def test_lags_and_differences_find_their_clusters(panel, formula, index):
    groups = {"groups": panel["firm"].to_numpy()[1:]}
    expected = smf.ols(formula, panel).fit(cov_type="cluster", cov_kwds=groups)
    found = run(smf.ols(formula, panel.set_axis(index(panel))).fit(), cluster="firm")
    assert_allclose(found.tidy()["std_error"], expected.bse["treat"])


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_very_many_copies_are_thinned_to_the_same_test(panel, monkeypatch, cluster):
    fit = smf.glm("b ~ treat + x", panel, family=POISSON, freq_weights=40 * panel["w"]).fit()
    null = {"null": fit.params["treat"] - 2 * run(fit, cluster=cluster).tidy()["std_error"][0]}
    whole = run(fit, cluster=cluster, **null).tidy()
    monkeypatch.setattr("robmeans.models.regression._MOST_COPIES", 3000)
    assert_allclose(run(fit, cluster=cluster, **null).tidy()["p_value"], whole["p_value"], 0.02)
