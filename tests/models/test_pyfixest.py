"""Standard errors are pyfixest's own, and its reset index never passes for a match."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import robmeans as rm
from tests.models.conftest import run
from tests.report.tables.test_exhibits import row_named
from tests.report.tables.test_layout import grid
from tests.report.test_through_the_api import assert_rounds

pf = pytest.importorskip("pyfixest")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::UserWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
    ),
]

MODELS = [
    ("OLS", "feols", "z ~ treat + x", {}),
    ("OLS", "feols", "z ~ treat + x | firm + year", {}),
    ("OLS", "feols", "z ~ treat | firm^arm", {"ssc": pf.ssc(k_adj=False, G_df="conventional")}),
    ("WLS", "feols", "z ~ treat + x | firm", {"weights": "w"}),
    ("WLS", "feols", "z ~ treat + x", {"weights": "w", "weights_type": "fweights"}),
    ("two-stage least squares", "feols", "z ~ x | year | treat ~ d + w", {"weights": "w"}),
    ("Poisson", "fepois", "c ~ treat + x | firm", {"weights": "w", "offset": "y"}),
    ("logit", "feglm", "b ~ treat + x | year", {"family": "logit"}),
    ("probit", "feglm", "b ~ treat + x", {"family": "probit"}),
    ("GLM (Gaussian)", "feglm", "y ~ treat + x", {"family": "gaussian"}),
]


@pytest.mark.parametrize(("kind", "function", "formula", "options"), MODELS)
@pytest.mark.parametrize("cluster", [None, ["firm"], ["firm", "year"]])
def test_robust_errors_are_kept_and_classical_ones_replaced(
    panel, kind, function, formula, options, cluster
):
    robust, classical = (
        getattr(pf, function)(formula, panel, vcov=vcov, **options)
        for vcov in ({"CRV1": "+".join(cluster)} if cluster else "hetero", "iid")
    )
    before, columns = classical.tidy(), list(classical._data)
    for result in (run(robust), run(classical, cluster=cluster)):
        row, (study,) = result.tidy().iloc[0], result._findings.studies
        assert_allclose(row["estimate"], robust.coef()["treat"])
        assert_allclose(row["std_error"], robust.se()["treat"], rtol=1e-6)
        assert (study.model, row["n"]) == (kind, robust._N)
        assert study.cluster == (" and ".join(cluster) if cluster else None)
    assert classical.tidy().equals(before) and list(classical._data) == columns
    if kind in ("OLS", "WLS"):
        plain = run(robust, calibrate=False).tidy()
        assert_allclose(plain["p_value"], robust.pvalue()["treat"], rtol=1e-5)


@pytest.mark.parametrize("vcov", ["HC2", "HC3"])
@pytest.mark.parametrize("kind", ["aweights", "fweights"])
def test_hc2_and_hc3_are_kept(panel, vcov, kind):
    fit = pf.feols("y ~ treat + x", panel, vcov=vcov, weights="w", weights_type=kind)
    assert_allclose(run(fit).tidy()["std_error"], fit.se()["treat"])


def test_the_two_libraries_give_the_same_family(panel):
    panel = panel.sample(frac=1, random_state=1)
    first = smf.ols("y ~ treat + x", panel).fit()
    ours = run([first, pf.feols("z ~ treat + x", panel)])
    theirs = run([first, smf.ols("z ~ treat + x", panel).fit()])
    assert_allclose(ours.cov(), theirs.cov(), rtol=1e-6)
    assert_allclose(ours.tidy()["p_value"], theirs.tidy()["p_value"])


@pytest.mark.filterwarnings("error::robmeans.RobmeansWarning")
def test_a_boolean_is_one_term_in_both_libraries(panel):
    panel["treat"] = panel["treat"] > 0
    assert len(run([smf.ols("y ~ treat", panel).fit(), pf.feols("z ~ treat", panel)]).tidy()) == 2


def test_subsets_and_splits_need_an_identifier(panel):
    halves = [pf.feols("y ~ treat", panel[panel["firm"] % 2 == half]) for half in (0, 1)]
    for fits in (halves, pf.feols("y ~ treat", panel, fsplit="arm")):
        for data in (None, panel):
            with pytest.raises(rm.RobmeansError, match="name it in id="):
                run(fits, data=data)
    assert run(halves, id="person").cov().iloc[0, 1] == 0
    result = run(pf.feols("y ~ treat", panel, fsplit="arm"), id="person")
    assert result.tidy()["outcome"].tolist() == [f"y, arm = {x}" for x in ("all", "a", "b", "c")]
    assert (result.cov().iloc[0] > 0).all() and result.cov().iloc[1, 2] == 0


def test_singletons_and_separated_rows_are_left_out_of_the_match(panel):
    panel.loc[panel["firm"] == 3, "c"] = 0
    panel.loc[20, "firm"] = 99
    kept = panel[~panel["firm"].isin([3, 99])]
    other = pf.feols("z ~ treat", panel)
    found = run([pf.fepois("c ~ treat | firm", panel), other], data=panel)
    expected = run([pf.fepois("c ~ treat | firm", kept), other], id="person")
    assert found.tidy()["n"].tolist() == [584, 514]
    assert_allclose(found.cov(), expected.cov(), rtol=1e-5)


@pytest.mark.parametrize(
    ("outcome", "fit"), [("c", pf.fepois), ("b", partial(pf.feglm, family="logit"))]
)
def test_the_control_mean_leaves_out_separated_rows(panel, outcome, fit):
    panel.loc[panel["firm"] == 3, outcome] = 0
    panel.loc[[5, 300], outcome] = np.nan
    shuffled = panel.sample(frac=1, random_state=0)
    found = run([fit(f"{outcome} ~ treat | firm", shuffled)])
    # A firm is separated if its outcome is always zero or, in the logit, always one.
    means = panel.groupby("firm")[outcome].transform("mean")
    used = panel[(means > 0) & ((means < 1) | (outcome == "c"))]
    shown = row_named(grid(found, style="regression"), "Control mean")[1]
    assert_rounds(shown, used.loc[used["treat"] == 0, outcome].mean())


def test_a_multiple_estimation_is_named_by_its_outcomes(panel):
    fits = pf.feols("y + z ~ treat | year", panel)
    assert run(fits).tidy()["outcome"].tolist() == ["y", "z"]
    assert run({"A": fits}).tidy()["outcome"].tolist() == ["A: y", "A: z"]
    assert "Fixed effects are by year" in " ".join(run(fits).to_text().split())


def test_levels_made_by_i_are_read(panel):
    fit = pf.feols("y ~ i(arm, ref='a') + i(w, x)", panel, vcov="hetero")
    found = run(fit, test=["arm", "w:x", "arm::b - arm::c"]).tidy()
    assert_allclose(found["std_error"][:5], fit.se().iloc[1:])
    assert_allclose(found["estimate"][5], fit.coef()["arm::b"] - fit.coef()["arm::c"])


def test_weak_instruments_are_judged_under_the_family_s_clusters(panel):
    with pytest.warns(rm.RobmeansWarning, match="a weak instrument"):
        result = run(pf.feols("y ~ x | treat ~ w", panel), cluster="firm")
    first = pf.feols("treat ~ x + w", panel, vcov={"CRV1": "firm"})
    assert_allclose(result.glance()["first_stage_f"], first.tstat()["w"] ** 2)


def with_other_scores(fit):
    fit._scores = 2 * fit._scores
    return fit


def two_stage(data):
    data = data.assign(treat=1 * ((data["year"] > 7) & (data["firm"] > 20)))
    return pf.did2s(data, "y", "~ 0 | firm + year", "~ treat", "treat", "firm")


REFUSED = [
    (lambda d: pf.feols("y ~ treat", d, lean=True), "without lean=True"),
    (lambda d: pf.feols("y ~ treat", d, store_data=False), "or store_data=False"),
    (lambda d: pf.feols("y ~ treat", d, vcov={"CRV3": "firm"}), "covariance 'CRV3'"),
    (
        lambda d: pf.feols("y ~ treat", d, vcov="NW", vcov_kwargs={"time_id": "person", "lag": 2}),
        "covariance 'NW'",
    ),
    (lambda d: pf.quantreg("y ~ treat", d), "has no scores"),
    (two_stage, "has no scores that"),
    (lambda d: pf.feols("y ~ 1 | firm", d), "no coefficients beside"),
    (lambda d: pf.fepois("c ~ treat", d, iwls_maxiter=2), "did not converge"),
    (lambda d: pf.fepois("e ~ treat", d.assign(e=d["c"] * d["treat"])), "with no events"),
    (lambda d: pf.feglm("e ~ treat", d.assign(e=d["b"] * d["treat"]), "logit"), "no events"),
    (lambda d: pf.feols("y ~ e + treat", d.assign(e=d["treat"])), "dropped 'treat' as collinear"),
    (lambda d: pf.feols("y ~ treat + C(firm)", d.assign(treat=d["firm"] % 2)), "not identify"),
    (lambda d: pf.fepois("c ~ treat + C(firm)", d.assign(treat=d["firm"] % 2)), "does not ident"),
    (lambda d: pf.feols("y ~ treat + e | firm", d.assign(e=d["treat"] + d["firm"])), "s not ident"),
    (lambda d: pf.feols("y ~ treat", d, weights="u", weights_type="fweights"), "sampling weights"),
    (lambda d: pf.lpdid(d.assign(g=d["firm"] % 3 * 5), "y", "firm", "year", "g"), "estimates()"),
    (lambda d: with_other_scores(pf.feols("y ~ treat", d, vcov="hetero")), "do not reproduce"),
]


@pytest.mark.parametrize(("fit", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_unusable_fits_are_refused(panel, fit, words):
    with pytest.raises(rm.RobmeansError, match=words):
        run(fit(panel.assign(u=panel["w"] + 0.5)))


def test_one_treated_firm_in_a_difference_in_differences_is_untestable(panel):
    panel["treat"] = 1 * ((panel["firm"] == 0) & (panel["year"] > 7))
    row = run(pf.feols("y ~ treat | firm + year", panel), cluster="firm").tidy().iloc[0]
    assert np.isnan(row["p_value"]) and "too few clusters" in row["note"]


def test_leads_and_lags_with_no_untreated_unit_are_not_identified(panel):
    panel["since"] = panel["year"] - 3 - panel["firm"] % 4
    with pytest.raises(rm.RobmeansError, match="does not identify"):
        run(pf.feols("y ~ i(since, ref=-1) | firm + year", panel), test="since::1")


def test_a_dropped_control_does_no_harm(panel):
    formulas = "y ~ treat + x + I(2 * x) + I(firm / 7) | firm + year", "y ~ treat + x | firm + year"
    found, expected = (run(pf.feols(each, panel)).tidy()["p_value"] for each in formulas)
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        ("feols", "y.diff() ~ treat + I(firm / 7)"),
        ("feols", "y ~ treat + C(arm)"),
        ("fepois", "c ~ treat + C(arm)"),
    ],
)
def test_nor_does_one_beside_a_lag_or_a_level_that_only_dropped_rows_had(panel, function, formula):
    panel.loc[20, ["firm", "arm", "c"]] = 99, "z", 0
    fit = getattr(pf, function)(f"{formula} | firm", panel, vcov="hetero")
    assert fit._collin_vars
    assert_allclose(run(fit).tidy()["std_error"], fit.se()["treat"])


def test_the_calibration_counts_absorbed_effects_whatever_the_fit_shows(panel):
    panel["pair"], panel["treat"] = panel.index // 2, panel.index % 2
    fit = pf.feols("y ~ treat | pair", panel, vcov="hetero", ssc=pf.ssc(k_fixef="none"))
    own = rm.stepdown("y ~ treat | pair", panel, winsorize=0, method="sidak").tidy()
    assert_allclose(run(fit).tidy()[["p_value", "conf_low"]], own[["p_value", "conf_low"]], 1e-6)


def test_diagnostics_and_clusters_from_another_frame_do_no_harm(panel):
    fit = pf.feols("y ~ x | treat ~ d", panel, vcov="iid")
    before = run(fit).tidy()
    fit.IV_Diag()
    assert_allclose(run(fit).tidy()["p_value"], before["p_value"])
    other = panel.assign(region=panel["firm"] // 2)
    fit = pf.feols("y ~ treat", panel).vcov({"CRV1": "region"}, data=other)
    assert_allclose(run(fit, data=other).tidy()["std_error"], fit.se()["treat"])
    with pytest.raises(rm.RobmeansError, match=r"no column 'region'.* as data="):
        run(fit)


def test_two_fixed_effects_are_read_under_any_hash_seed():
    """pyfixest orders them by a set, and its count of parameters then depends on that order."""
    script = """
import pyfixest as pf
from tests.models.conftest import make_panel, run
fit = pf.feols("y ~ treat | firm+year", make_panel(), vcov={"CRV1": "firm"})
row = run(fit).tidy().iloc[0]
print(row["std_error"] / fit.se()["treat"], row["p_value"])
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": str(seed)},
            stdout=subprocess.PIPE,
        )
        for seed in range(4)
    ]
    found = np.array([each.communicate()[0].split() for each in runs], dtype=float)
    assert_allclose(found, [[1, found[0, 1]]] * 4, rtol=1e-6)
