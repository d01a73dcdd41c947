"""The family's adjusted p-values, its calibration and its options."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests.models.conftest import run

# From multcomp 1.4-22 and sandwich 3.0-2, with d the panel. mmm() takes its correlation from the
# scores and its standard errors from vcov(), so the robust ones are put in their place.
#   tight <- glm.control(1e-14)
#   fits <- mmm(y = lm(y ~ treat + x, d), z = lm(z ~ treat + x, d, na.action = na.exclude),
#               b = glm(b ~ treat + x, binomial, d, control = tight),
#               c = glm(c ~ treat + x, poisson, d, control = tight))
#   g <- glht(fits, mlf("treat = 0"))
#   se <- sapply(fits, function(f) sqrt(sandwich(update(f, na.action = na.omit))[2, 2]))
#   g <- glht(parm(coef(g), cov2cor(vcov(g)) * outer(se, se)), diag(4), rhs = 0.1)
#   fine <- GenzBretz(maxpts = 1e6, abseps = 1e-5)
#   summary(g, test = adjusted("single-step", algorithm = fine))
#   summary(g, test = adjusted("free", algorithm = fine))
#   attr(confint(g, calpha = adjusted_calpha(algorithm = fine))$confint, "calpha")
ERRORS = np.array([0.05661053855, 0.079270217, 0.16884705934, 0.0866508417])
CORRELATIONS = [0.6951966571, 0.7444033852, 0.8154823661, 0.5041713249, 0.5601473599, 0.5779374505]
SINGLE_STEP = [0.04048147, 0.18860473, 0.31067265, 0.17076425]
STEP_DOWN = [0.04048131, 0.15579821, 0.15579821, 0.15579821]
CRITICAL_VALUE = 2.38707


@pytest.fixture
def fits(panel):
    models = zip("yzbc", (smf.ols, smf.ols, smf.logit, smf.poisson), strict=True)
    return [model(f"{y} ~ treat + x", panel).fit(cov_type="HC0", disp=0) for y, model in models]


def test_the_family_is_that_of_multcomp(fits):
    result = run(fits, null=0.1, calibrate=False, method="exact", rng=1)
    table, correlation = result.tidy(), result.cov().to_numpy() / np.outer(ERRORS, ERRORS)
    assert_allclose(table["std_error"], ERRORS, rtol=1e-6)
    assert_allclose(correlation[np.triu_indices(4, 1)], CORRELATIONS, atol=1e-6)
    # multcomp takes OLS statistics as normal, and we as Student's.
    assert_allclose(table["p_adjusted"], STEP_DOWN, atol=0.002)
    assert_allclose(result.steps["critical_value"][0], CRITICAL_VALUE, atol=0.01)


def test_intervals_invert_the_single_step_test_of_multcomp(fits):
    for at, p in enumerate(SINGLE_STEP):
        table = run(fits, alpha=p, calibrate=False, method="exact", rng=1).tidy()
        assert_allclose(table["conf_low"][at], 0.1, atol=0.015 * ERRORS[at])


def test_terms_and_combinations_read_as_in_stepdown(panel):
    formula = "y ~ C(arm) * treat + np.log(w) + x"
    test = ["C(arm)", "treat:C(arm)", "C(arm)[b] - C(arm)[T.c]", "x = 1", "(x + np.log( w ))/2"]
    ours = run(smf.ols(formula, panel).fit(), test=test, calibrate=False).tidy()
    own = rm.stepdown(formula, panel, test=test, winsorize=0, vcov="HC1", calibrate=False).tidy()
    columns = ["estimate", "std_error", "statistic", "p_value"]
    assert_allclose(ours[columns], own[columns], rtol=1e-6)
    assert ours["contrast"].tolist() == own["contrast"].tolist()


def test_levels_with_brackets_and_colons_are_read(panel):
    panel["band"], panel["at"] = pd.cut(panel["year"], [-1, 4, 9, 14]), "9:" + panel["arm"]
    fit = smf.ols("y ~ band + C(at, Treatment('9:b'))", panel).fit()
    found = run(fit, test=["band", "C(at, Treatment('9:b'))"]).tidy()
    assert_allclose(found["estimate"], fit.params.iloc[1:])


def test_each_model_can_have_its_own_test_and_null(fits):
    models = {"Wage": fits[0], "Enrolled": fits[2]}
    found = run(models, test={"Enrolled": ["x = 1", "treat"], "Wage": "x"}, null={"Enrolled": 2})
    table = found.tidy()
    assert table["outcome"].tolist() == ["Wage", "Enrolled", "Enrolled"]
    assert_allclose(table["statistic"], (table["estimate"] - [0, 3, 2]) / table["std_error"])


def test_a_level_that_one_model_lacks_is_reported(panel):
    fits = [smf.ols("y ~ arm", d).fit() for d in (panel, panel[panel["arm"] != "a"])]
    with pytest.warns(rm.RobmeansWarning, match=r"'y \(2\)' has no coefficient 'arm\[T.b\]'"):
        run(fits, test="arm")


def test_for_two_equal_groups_of_clusters_the_test_is_students(panel):
    panel["treat"] = 1 * (panel["firm"] < 20)
    ours = run(smf.ols("y ~ treat", panel).fit(), cluster="firm").tidy()
    means = panel.groupby("firm")[["y", "treat"]].mean()
    expected = stats.ttest_ind(*(x for _, x in means.groupby("treat")["y"]))
    assert_allclose(ours["p_value"], expected.pvalue)
    assert_allclose(ours["df"], expected.df)


def test_few_treated_clusters_cost_degrees_of_freedom(panel):
    def result(treated, **options):
        fit = smf.ols("y ~ treat + x", panel.assign(treat=1 * (panel["firm"] < treated))).fit()
        return run(fit, cluster="firm", **options).tidy().iloc[0]

    assert 3 < result(4)["df"] < 4.5 and result(4, calibrate=False)["df"] == 39
    assert "fewer than 15 clusters" in result(4, calibrate=False)["note"]
    assert "very few rows, clusters" in result(2)["note"]
    assert "untestable" in result(1)["note"] and not result(1)["reject"]


def test_a_small_group_without_events_is_not_declared_different(panel):
    panel["treat"] = 1 * (panel.index < 30)
    panel["event"] = (panel.index % 30 == 0) * (1 - panel["treat"])
    fit = smf.ols("event ~ treat", panel).fit()
    assert run(fit, calibrate=False).tidy()["p_value"][0] < 1e-4
    assert run(fit).tidy()["p_value"][0] > 0.05


@pytest.mark.parametrize("number", range(8))
def test_the_calibrated_two_way_test_is_the_least_bold(panel, number):
    rng = np.random.default_rng(number)
    panel = panel.sample(300, random_state=number).assign(y=rng.lognormal(size=300))
    fit = smf.ols("y ~ I(1 * (x > 0.8)) + treat + d", panel).fit()

    def p(cluster, **options):
        test = ["I(1 * (x > 0.8))", "treat", "d"]
        return run(fit, test=test, cluster=cluster, **options).tidy()["p_value"]

    others = [p("firm"), p("year"), p(["firm", "year"], calibrate=False)]
    assert (p(["firm", "year"]) >= np.max(others, axis=0) - 1e-12).all()


def test_a_negative_two_way_variance_gives_way_to_the_larger_one_way(panel):
    panel["y"] = (-1.0) ** (panel["firm"] + panel["year"]) + panel["x"] / 9
    fits = [smf.ols(f"{y} ~ 1", panel).fit() for y in "yzb"]
    with pytest.warns(rm.RobmeansWarning, match="'y': the two-way variance is not positive"):
        result = run(fits, test="Intercept", cluster=["firm", "year"], method="bootstrap")
    one_way = [run(fits[0], test="Intercept", cluster=x).cov() for x in ("firm", "year")]
    assert_allclose(result.cov().iloc[0, 0], np.max(one_way))
    assert np.linalg.eigvalsh(result.cov()).min() > -1e-12


def test_an_outcome_of_zeros_has_no_variance(panel, fits):
    table = run([fits[0], smf.ols("I(0 * y) ~ treat", panel).fit()], method="bootstrap").tidy()
    assert table["reject"].tolist() == [True, False] and "no variance" in table["note"][1]


def test_the_result_is_the_usual_one(fits):
    options = {"method": "bootstrap", "cluster": "firm", "rng": 5, "labels": {"b": "Enrolled"}}
    result = pickle.loads(pickle.dumps(run(fits, alternative="greater", **options)))
    assert result.tidy().equals(run(fits, alternative="greater", **options).tidy())
    assert result.tidy()["n"].tolist() == [600, 514, 600, 600]
    assert np.isinf(result.tidy()["conf_high"]).all() and result.adjust().notna().all().all()
    for style in ("standard", "journal"):
        assert "Enrolled" in result.to_latex(style=style, intervals=True, adjust="bh")
    assert result.rank_table() and result.glance()["n_clusters"][0] == 40
    with pytest.warns(rm.RobmeansWarning, match="draws= is unused"):
        run(fits, draws=99)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test": None}, "Name the coefficients to test"),
        ({"test": 1}, "test must name a coefficient"),
        ({"test": "d"}, "In the model 'y', test='d' names something that is no coefficient"),
        ({"test": {"y": "x"}}, "test= must name each model once"),
        ({"null": {"q": 1}}, "null names 'q'"),
        ({"method": "permutation"}, "method='permutation' cannot be combined with estimates"),
        ({"method": "romano-wolf"}, "method='romano-wolf' cannot be combined with estimates"),
        ({"seed": 1}, "Did you mean 'rng'"),
    ],
)
def test_faulty_options_are_refused(fits, options, words):
    with pytest.raises(rm.RobmeansError, match=words):
        run(fits, **options)


@pytest.mark.parametrize("function", [rm.stepdown_models, rm.stepdown_estimates])
def test_each_keyword_of_stepdown_is_shared_or_refused_by_name(function):
    own = inspect.signature(function).parameters
    for name, keyword in inspect.signature(rm.stepdown).parameters.items():
        if keyword.kind is keyword.KEYWORD_ONLY and name in own:
            assert own[name].default == keyword.default
        elif keyword.kind is keyword.KEYWORD_ONLY:
            with pytest.raises(rm.RobmeansError, match=f"^{name}= "):
                function([], **{name: "set"})


def test_ordered_periods_keep_their_order(panel):
    periods = ["2 weeks", "6 weeks", "3 months", "1 year"]
    panel["when"] = pd.Categorical.from_codes(panel["year"] % 4, periods, ordered=True)
    figure = run(smf.ols("y ~ C(when)", panel).fit(), test="C(when)").plot_event_study()
    assert [each.get_text() for each in figure.axes[0].get_xticklabels()] == periods
    panel["when"] = pd.cut(panel["year"], [-1, 4, 9, 14])
    figure = run(smf.ols("y ~ C(when)", panel).fit(), test="C(when)").plot_event_study()
    assert len(figure.axes[0].get_xticklabels()) == 2
