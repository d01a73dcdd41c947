import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm


def outcomes(formula, frame, **options):
    return rm.stepdown(formula, frame, method="sidak", **options).tidy()["outcome"].tolist()


@pytest.fixture
def survey(trial):
    names = [
        "x1",
        "x9",
        "x_y",
        "net income",
        "net_income",
        "a.b",
        "class",
        "größe",
        "1",
        2020,
        "log",
    ]
    values = np.random.default_rng(1).uniform(1, 2, (len(trial), len(names))) + np.arange(
        len(names)
    )
    return pd.DataFrame(values, columns=names).assign(g=trial["treat"], site=trial["site"])


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("x9 + x1 + x9", ["x9", "x1"]),
        ("starts_with('x') - x9", ["x1", "x_y"]),
        ("ends_with('y', 'ss') + matches(r\"^x\\d$\")", ["x_y", "class", "x1", "x9"]),
        ("starts_with('g', 'x') - (x1 + x9 - x9)", ["x_y", "größe", "x9"]),
        ("`net income` + a.b + class", ["net income", "a.b", "class"]),
        ("größe + `1` + 2020", ["größe", "1", "2020"]),
        ("log(x1) + . - site - matches('[a-z]..')", ["log(x1)", "x9", "1", "2020"]),
    ],
)  # fmt: skip
def test_selectors_and_odd_names(survey, left, expected):
    assert outcomes(f"{left} ~ g", survey) == expected


def test_the_dot_leaves_out_what_the_call_uses(trial):
    options = {"weights": "w", "cluster": "village", "baseline": {"a": "c"}}
    assert outcomes(". ~ treat + log(age)", trial, **options) == ["a", "b"]


def test_transforms(survey):
    formula = (
        "log1p(x1) + I(`net income` - net_income) + np.sqrt(a.b) + log(log) + I(`class` * `2020`)"
        " + I(Q('1') > 9.5) + {x1 / x9} + I(site == 'p') + I(x1.clip(upper=1.5)) ~ 1"
    )
    s = survey
    expected = [
        np.log1p(s["x1"]), s["net income"] - s["net_income"], np.sqrt(s["a.b"]), np.log(s["log"]),
        s["class"] * s[2020], s["1"] > 9.5, s["x1"] / s["x9"], s["site"] == "p",
        s["x1"].clip(upper=1.5),
    ]  # fmt: skip
    table = rm.stepdown(formula, survey, method="sidak").tidy()
    assert_allclose(table["raw_estimate"], [values.mean() for values in expected])


def test_a_transform_of_a_missing_value_is_missing_unless_it_says_otherwise(trial):
    trial.loc[:9, "a"] = np.nan
    table = rm.stepdown("I(a > 0) + center(a) + I(a.fillna(0)) + I(a.isna()) ~ 1", trial).tidy()
    assert table["n"].tolist() == [230, 230, 240, 240]
    assert rm.stepdown("b ~ I(a > 0)", trial).glance()["n_left_out"].item() == 10


def test_brackets_and_signs_inside_quotes(trial):
    trial = trial.assign(
        **{"[0, 5) ~|": trial["w"], "band": trial["treat"].map({0: "(a", 1: "b]"})}
    )
    formula = "starts_with('[0') + log(`[0, 5) ~|`) ~ I(band == 'b]')"
    assert outcomes(formula, trial) == ["[0, 5) ~|", "log(`[0, 5) ~|`)"]
    found = rm.stepdown("a ~ I(band == 'b]') + I(2 * `[0, 5) ~|`)", trial).tidy()
    assert_allclose(found["estimate"], rm.stepdown("a ~ treat + w", trial).tidy()["estimate"])


def test_twenty_thousand_outcomes():
    names = [f"y{i}" for i in range(20_000)]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 20_000)), columns=names)
    assert outcomes(" + ".join(names) + " ~ 1", frame) == names
    assert outcomes("starts_with('y') ~ 1", frame) == names


def test_the_callers_variables_are_never_read(trial):
    agee = trial["age"]
    for formula in ("agee ~ treat", "log(agee) ~ treat", "a ~ treat + agee", "a ~ agee"):
        with pytest.raises(rm.RobmeansError, match=r"no column 'agee'. Did you mean 'age'"):
            rm.stepdown(formula, trial[agee > 0])


def test_column_names_are_never_evaluated(trial):
    assert outcomes(". ~ 1", trial[["a"]].rename(columns={"a": "I(1/0)"})) == ["I(1/0)"]


def test_two_columns_with_one_name(trial):
    doubled = pd.concat([trial, trial["a"]], axis=1)
    assert outcomes("b ~ treat", doubled) == ["b"]
    for formula in ("a ~ treat", ". ~ treat", "b ~ treat + a"):
        with pytest.raises(rm.RobmeansError, match="two columns named 'a'"):
            outcomes(formula, doubled)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a - b ~ 1", r"removed nothing.*I\(a - b\)"),
        ("a - a ~ 1", "removes every outcome"),
        ("a + b", "needs one '~'"),
        ("~ treat", "left of the '~' is incomplete"),
        ("a ~", "Nothing follows"),
        ("a / b ~ 1", r"inside I\(\)"),
        ("a b ~ 1", "backticks"),
        ("`a ~ 1", "Cannot read"),
        ("log(a ~ 1", "Cannot read|needs one"),
        ("a ~ treat +", "Cannot read"),
        ("a ~ .", "Cannot read"),
        ("a ~ 0 + treat", "intercept"),
        ("a ~ treat + age + age^2", r"I\(age\*\*2\)"),
        ("a ~ treat + age - w", "no arithmetic"),
        ("a ~ treat:site", "interaction"),
        ("a ~ treat * age", "involves the group"),
        ("a ~ treat | treat", "involves the group"),
        ("a ~ age", "looks like a measurement"),
        ("a ~ I(treat > 5)", "only one group.*'~ 1'"),
        ("a ~ 1 | site", "cannot be combined with fixed effects"),
        ("a + age ~ treat + age", "one role"),
        ("starts_with('z') ~ 1", "selects no column"),
        ("starts_with(a) ~ 1", "quoted text"),
        ("matches('[') ~ 1", "no regular expression"),
        ("lgo(a) ~ 1", "no function 'lgo'"),
        ("log(a) ~ 1", "undefined in row"),
        ("log(treat) ~ 1", "-inf in row 0"),
        ("log(site) ~ 1", "Cannot evaluate"),
        ("I(a.mean()) ~ 1", "one value for each row"),
        ("I(1) ~ 1", "uses no column"),
        ("poly(a, 2) ~ 1", "several columns"),
        (None, "must be a formula"),
    ],
)
def test_errors_name_the_cause(trial, formula, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown(formula, trial)
