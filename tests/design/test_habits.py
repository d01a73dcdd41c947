"""Habits from Stata and fixest get their translation, and following it fits the model meant."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import robmeans as rm

PLAIN = {"winsorize": 0, "calibrate": False, "method": "sidak"}


@pytest.fixture
def panel(trial):
    rng = np.random.default_rng(2)
    return trial.assign(
        site=rng.integers(1, 5, 240), female=rng.integers(0, 2, 240), year=np.arange(240) // 40
    )


def refusal(formula, frame, **options):
    with pytest.raises(rm.RobmeansError) as caught:
        rm.stepdown(formula, frame, **options)
    return str(caught.value)


def estimates(formula, frame, **options):
    return rm.stepdown(formula, frame, **PLAIN, **options).tidy()["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("habit", "meant"),
    [
        ("i.site", "C(site)"),
        ("i(site)", "C(site)"),
        ("factor(site)", "C(site)"),
        ("ib2.site", "C(site)"),
        ("2.site", "I(site == 2)"),
        ("c.age", "age"),
        ("c.age##i.female", "age + female + age:female"),
        ("site##female", "C(site) * female"),
        ("i.site#i.female", "C(site) * female"),
        ("c.age#i.site", "age:C(site)"),
        ("c.age#c.age", "I(age**2)"),
        ("c.age##c.age", "age + I(age**2)"),
        ("c.age##c.age##i.female", "(age + I(age**2)) * female"),
        ("1.female#c.age", "female:age"),
    ],
)
def test_the_advised_term_fits_the_model_that_was_meant(panel, habit, meant):
    message = refusal(f"a ~ treat + {habit}", panel)
    assert "Did you mean" not in message and "backticks" not in message
    advised = re.search(r"write (.*?)(, or|, and|\.$)", message)[1]
    expected = smf.ols(f"a ~ treat + {meant}", panel).fit().params["treat"]
    assert_allclose(estimates(f"a ~ treat + {advised}", panel), expected)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("a ~ treat + i.site", ["C(site)", "| site"]),
        ("a ~ treat | i.site", ["| site"]),
        ("a ~ treat if female==1", ["where='female==1'"]),
        ("a ~ treat if age > 30 | female ~= 1", ["where='age > 30 | female != 1'"]),
        ("a ~ treat if !missing(age)", ["age.notna()"]),
        ("a ~ treat [pw=w]", ["weights='w'"]),
        ("a ~ treat[aweight = w]", ["weights='w'"]),
        ("a ~ treat [fw=site]", ["df.index.repeat(df['site'])"]),
        ("a ~ treat, cluster(village)", ["cluster='village'"]),
        ("a ~ treat + age, vce(cluster village)", ["cluster='village'"]),
        ("a ~ treat, robust", ["vcov='HC1'"]),
        ("a ~ treat, vce(hc3)", ["vcov='HC3'"]),
        ("a ~ treat, absorb(site#year village)", ["| site^year + village"]),
        ("a ~ age (treat = female)", ["| treat ~ female"]),
        ("a ~ age + (treat b = female c)", ["| treat + b ~ female + c"]),
        ("ln(w) ~ treat", ["write log"]),
        ("a ~ treat + ln(w)", ["write log"]),
        ("a ~ treat + log(L.w)", ["w_shifted"]),
        ("D.a ~ treat", ["I(a - a_shifted)"]),
        ("a ~ treat | site[year]", ["C(site):year", "| site"]),
        ("a ~ treat | village + site[age]", ["C(site):age"]),
        (
            "reg a treat i.site if age > 30 [pw=w], cl(village)",
            ["one '~'", "C(site)", "where='age > 30'", "weights='w'", "cluster='village'"],
        ),
    ],
)
def test_each_message_gives_our_spelling(panel, formula, advice):
    message = refusal(formula, panel)
    assert [part for part in advice if part not in message] == []


def test_varying_slopes(panel):
    expected = smf.ols("a ~ treat + C(site) * year", panel).fit().params["treat"]
    assert_allclose(estimates("a ~ treat + C(site):year | site", panel), expected)


@pytest.mark.parametrize(("habit", "lag"), [("L.b", 1), ("L2.b", 2), ("F.b", -1), ("l(b, 2)", 2)])
def test_the_advised_lag_respects_units_and_gaps(panel, habit, lag):
    frame = panel.rename(columns={"village": "unit", "year": "period"}).sample(200, random_state=1)
    scope = {"df": frame}
    exec(re.search(r"df = .*\)", refusal(f"a ~ treat + {habit}", frame))[0], scope)
    value = frame.set_index(["unit", "period"])["b"].to_dict()
    expected = [value.get((row.unit, row.period - lag), np.nan) for row in frame.itertuples()]
    assert_allclose(scope["df"]["b_shifted"], expected)


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ("!missing(age)", "age.notna()"),
        ("age < .", "age.notna()"),
        ("inlist(site, 1, 2)", "site.isin([1, 2])"),
    ],
)
def test_habits_in_a_condition(panel, condition, advice):
    assert advice in refusal("a ~ treat", panel, where=condition)
    rows = panel[panel.eval(advice, engine="python")]
    assert_allclose(estimates("a ~ treat", panel, where=advice), estimates("a ~ treat", rows))


def test_a_column_may_be_named_like_a_habit(panel):
    renamed = panel.assign(**{"i.site": panel["age"], "L.w": panel["w"]})
    found = estimates("a ~ treat + i.site + log(L.w)", renamed)
    assert_allclose(found, estimates("a ~ treat + age + log(w)", panel))
    assert "Did you mean 'i.site'" in refusal("a ~ treat + i.sit", renamed)


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("controls", "'y ~ treat + age"),
        ("absorb", "| firm"),
        ("vce", "vcov='HC1'"),
        ("vce", "cluster="),
        ("reps", "'draws'"),
        ("pw", "'weights'"),
    ],
)
def test_keywords_of_other_programs(panel, keyword, advice):
    assert advice in refusal("a ~ treat", panel, **{keyword: "age"})


@pytest.mark.parametrize("kind", [list, tuple, pd.Index, np.array])
def test_a_list_of_columns_as_the_formula(panel, kind):
    assert "'a + `net income` ~ treat'" in refusal(kind(["a", "net income"]), panel)


def test_a_yes_or_no_outcome_from_stata(panel, tmp_path):
    panel["job"] = (2.0 - (panel["a"] > 0)).mask(panel.index < 7)
    panel.to_stata(tmp_path / "f.dta", value_labels={"job": {1: "Yes", 2: "No"}})
    frame = pd.read_stata(tmp_path / "f.dta")
    expected = (2 - panel["job"]).groupby(panel["treat"]).mean().diff()[1]
    found = rm.stepdown("job ~ treat", frame, method="sidak").tidy().set_index("outcome")
    assert_allclose(found.loc["job[Yes]", "estimate"], expected)


def test_value_labels_stand_for_their_codes(panel, tmp_path):
    labels = {1: "Control", 2: "Cash", 3: "Other", 4: "Other"}
    panel.to_stata(tmp_path / "f.dta", value_labels={"site": labels})
    frame = rm.read_table(tmp_path / "f.dta")
    for condition, codes in {
        "site == 'Control'": [1],
        "'Control' != site": [2, 3, 4],
        "site in ['Control', 'Cash', 3]": [1, 2, 3],
    }.items():
        rows = frame["site"].isin(codes)
        expected = frame[rows].groupby("treat")["a"].mean().diff()[1]
        assert_allclose(estimates("a ~ treat", frame, where=condition), expected)
        index = rm.summary_index(frame, ["a"], reference=condition)
        assert_allclose(index, (frame["a"] - frame["a"][rows].mean()) / frame["a"][rows].std())
    assert_allclose(estimates("I(site == 'Cash') ~ 1", frame), np.mean(frame["site"] == 2))
    assert "Did you mean 'Control'" in refusal("a ~ treat", frame, where="site == 'Contrl'")
    assert "Did you mean 'Control'" in refusal("I(site == 'Contrl') ~ 1", frame)
    assert "Use the code" in refusal("a ~ treat", frame, where="site == 'Other'")
    assert "holds text" in refusal("I(arm == 1) ~ 1", frame)


@pytest.mark.parametrize(
    "name", ["yield", "class", "lambda", "None", "µg", "ﬁrm", "m²", "größe", "收入", "mother's age"]
)
def test_any_name_in_backticks_inside_a_function(panel, name):
    expected = smf.ols("a ~ treat + np.log(w)", panel).fit().params
    frame = panel.rename(columns={"w": name})
    term = f"log(`{name}`)"
    assert_allclose(estimates(f"a ~ treat + {term}", frame), expected["treat"])
    shown = f"log({name})" if name in ("größe", "收入") else term
    assert_allclose(estimates(f"a ~ treat + {term}", frame, test=shown), expected["np.log(w)"])
    frame = panel.rename(columns={"site": name})
    for right in ("treat + C({})", "treat | C({})", "C({})"):
        found = estimates("a ~ " + right.format(f"`{name}`"), frame)
        assert_allclose(found, estimates("a ~ " + right.format("site"), panel))


def test_a_micro_sign_without_backticks(panel):
    found = estimates("log(µg) ~ treat + sqrt(µg)", panel.rename(columns={"w": "µg"}), where="µg>1")
    assert_allclose(found, estimates("log(w) ~ treat + sqrt(w)", panel, where="w > 1"))
