"""test=: how coefficients are named, found and combined."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm

OLS = {"winsorize": 0, "method": "sidak"}


def estimates(formula, frame, test, **keywords):
    table = rm.stepdown(formula, frame, test=test, **OLS, **keywords).tidy()
    return dict(zip(table["contrast"], table["estimate"], strict=True))


@pytest.mark.parametrize(
    ("right", "term", "count"),
    [("arm + age", "arm", 2), ("arm*treat", "arm:treat", 2), ("arm*site", "arm:site", 6),
     ("site + site:age", "site:age", 4), ("age*C(treat)", "age:C(treat)", 1)],
)  # fmt: skip
def test_a_term_stands_for_its_levels_under_the_usual_names(trial, right, term, count):
    found, expected = estimates(f"a ~ {right}", trial, term), smf.ols(f"a ~ {right}", trial).fit()
    assert len(found) == count
    assert_allclose(list(found.values()), expected.params[list(found)])


def test_a_coefficient_can_be_spelt_in_several_ways(trial):
    trial = trial.rename(columns={"age": "age (years)"}).assign(code=trial["treat"] + 5)
    trial.attrs["value_labels"] = {"code": {5: "no", 6: "(0, 5]"}}
    formula = "a ~ C(code)*I(b**2) + `age (years)`"
    same = ["C(code)[T.(0, 5]]:I(b ** 2)", "I(b**2) : C(code)[6]", "1*C(code):I( b ** 2 )"]
    found = list(estimates(formula, trial, same).values())
    assert_allclose(found, [found[0]] * 3)
    found = estimates(formula, trial, ["age (years)", "2 * `age (years)`, 1e-1*`age (years)`"])
    assert_allclose(np.array(list(found.values())) / found["age (years)"], [1, 2, 0.1])


combinations = st.recursive(
    st.sampled_from(["treat", "age", "treat:age"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-"), inner),
        st.builds("{}*({})".format, st.sampled_from([2, 0.5, "1e2"]), inner),
        st.builds("({})/{}".format, inner, st.sampled_from([3, 0.25])),
        st.builds("(-({}))".format, inner),
    ),
    max_leaves=5,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(combinations)
def test_a_combination_is_what_python_makes_of_it(trial, text):
    b = estimates("a ~ treat*age", trial, "treat, age, treat:age")
    expected = eval(text.replace("treat:age", "both"), {**b, "both": b["treat:age"]})
    if abs(expected) < 1e-12:
        with pytest.raises(rm.RobmeansError, match="weight of zero"):
            estimates("a ~ treat*age", trial, text)
    else:
        assert_allclose(estimates("a ~ treat*age", trial, text)[text], expected)


def test_a_constant_is_the_null(trial, numbers):
    stated = numbers("a ~ treat + age", trial, test="treat = -0.5", null=2)
    assert_allclose(stated, numbers("a ~ treat + age", trial, test="treat", null=1.5))


def test_a_dummy_is_tested_as_its_group_would_be(trial, numbers):
    for keywords in ({}, {"cluster": "village", "weights": "w"}):
        keywords["contamination"] = 0.03
        by_group = numbers("a + b ~ treat + age | site", trial, **keywords)
        assert_allclose(
            numbers("a + b ~ age + treat | site", trial, test="treat", **keywords), by_group
        )


def test_an_intercept_alone_is_the_one_sample_test(trial, numbers):
    as_mean = numbers("a + b ~ 1", trial, contamination=0.03)
    assert_allclose(
        numbers("a + b ~ 1", trial, test="Intercept", contamination=0.03)[:, :2], as_mean[:, :2]
    )


def test_reference_is_the_level_left_out_and_an_event_study_leaves_one_out(trial):
    assert list(estimates("a ~ arm", trial, "arm", reference="control")) == [
        "arm[T.cash]",
        "arm[T.training]",
    ]
    panel = trial.assign(year=trial.index // 40 - 3)
    found = estimates("a ~ treat:C(year) | village + year", panel, "treat:C(year)", reference=-1)
    gaps = panel.groupby(["year", "treat"])["a"].mean().unstack().diff(axis=1)[1]
    assert_allclose(list(found.values()), (gaps - gaps[-1]).drop(-1))


def test_a_difference_can_be_identified_where_its_terms_are_not(trial):
    dummies = trial.assign(t1=1 * (trial["arm"] == "cash"), t2=1 * (trial["arm"] != "cash"))
    means = trial.groupby(dummies["t1"])["a"].mean()
    assert_allclose(estimates("a ~ t1 + t2", dummies, "t1 - t2")["t1 - t2"], means[1] - means[0])


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        (
            "a ~ treat + arm",
            {"test": "tret"},
            r"no coefficient. The coefficients are 'Intercept', 'treat', 'arm\[T.control\]'",
        ),
        ("a ~ treat + age", {"test": "treat:age"}, "no coefficient"),
        ("a ~ arm", {"test": "arm[T.cash]"}, "no coefficient"),
        ("a ~ arm + age", {"test": "arm - age"}, "several levels"),
        ("a ~ treat*age", {"test": "treat*age"}, "no linear combination"),
        ("a ~ treat + age + b", {"test": "treat = age = b"}, "no linear combination"),
        ("a ~ treat", {"test": "treat - 1"}, "constant stands alone"),
        ("a ~ treat", {"test": "treat/0"}, "no linear combination"),
        ("a ~ treat | village", {"test": "treat"}, "not identified.*coefficients are 'treat'"),
        ("a ~ treat + I(1 - treat)", {"test": "treat"}, "not identified"),
        ("a ~ treat + age", {"test": "treat", "where": "treat == 1"}, "not identified"),
        ("a ~ age | site", {"test": "Intercept"}, "cannot be combined with fixed effects"),
        ("a ~ treat", {"test": []}, "must name a coefficient"),
        ("a ~ treat", {"test": "treat", "contrasts": "pairwise"}, "needs groups"),
        ("a ~ treat", {"test": "treat", "reference": 1}, "categorical term"),
        ("a ~ treat", {"test": "treat", "method": "permutation"}, "cannot be combined with test="),
        ("a ~ treat:age", {}, "pass test='treat:age'"),
        ("a ~ treat*age", {}, "as in test='treat:age'"),
        ("a ~ age", {}, "pass test='age'"),
        ("a ~ 1 | b + c ~ treat", {}, "at least one instrument for each"),
        ("a ~ treat | b ~ treat", {}, "Give it one role"),
        ("a ~ 1 | village | b ~ treat", {}, "instruments do not move it"),
        ("a ~ 1 | b ~ 1", {}, "Name an endogenous term and an instrument"),
        ("a ~ 1 | b ~ treat + age", {"method": "permutation"}, "with several instruments"),
        ("a ~ age | b ~ treat", {"method": "permutation", "test": "age"}, "a tested control"),
        ("a ~ age | b ~ treat:age", {"method": "permutation"}, "is in an interaction"),
    ],
)
def test_what_cannot_be_tested_is_refused(trial, formula, keywords, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown(formula, trial, **keywords)


@pytest.mark.parametrize(
    "keywords", [{}, {"cluster": "village"}, {"calibrate": False, "vcov": "HC1"}]
)
def test_one_treated_row_or_cluster_is_untestable(trial, keywords):
    alone = trial["village"] == 0 if "cluster" in keywords else trial.index == 0
    row = rm.stepdown("a ~ t + age", trial.assign(t=1 * alone), test="t", **keywords).tidy().iloc[0]
    assert np.isnan(row["p_value"]) and "too few clusters or rows" in row["note"]


def test_a_table_labels_a_coefficient_by_its_parts_and_gives_it_its_own_decimals(trial):
    labels = {"treat": "Treated", "arm": {"control": "None"}, "age": "Age"}
    tests = ["arm[control]:treat", "age", "treat - age"]
    result = rm.stepdown("a ~ arm*treat + age", trial, test=tests, labels=labels)
    text = result.to_markdown(labels={"treat - age": "Net"})
    assert all(name in text for name in ("arm: None × Treated", "Age", "Net"))
    interaction, slope = result.tidy()["std_error"][:2]
    assert f"({interaction:.3f})" in text and f"({slope:.5f})" in text


def test_a_transform_is_found_as_it_was_typed(trial):
    found = estimates("a ~ I(age/1e3) + maximum(b, .50)", trial, "I(age/1e3), 2*maximum(b, .50)")
    fit = smf.ols("a ~ age + np.maximum(b, 0.5)", trial).fit()
    assert_allclose(list(found.values()), fit.params.iloc[1:] * [1000, 2])


def test_a_selector_leaves_the_instruments_alone_but_not_what_they_are_crossed_with(trial):
    frame = trial.rename(columns={"age": "x1", "treat": "x2"})
    first_stage = "| b + b:x1 ~ x2 + x2:x1"
    chosen = estimates(f"a ~ starts_with('x') {first_stage}", frame, None)
    assert chosen == estimates(f"a ~ x1 {first_stage}", frame, None)
