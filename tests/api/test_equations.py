"""One family from several equations, and every new design in every output."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import robmeans as rm

FIXED = {"winsorize": 0.02, "rng": 1}


@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("treat", {}),
        ("arm", {"by": "treat"}),
        ("treat + age", {"cluster": "village"}),
        ("1", {"time": "village"}),
    ],
)
def test_a_list_of_like_equations_is_one_formula(trial, right, keywords):
    trial["b"] += trial["a"]
    one = rm.stepdown(f"a + b ~ {right}", trial, **keywords, **FIXED)
    split = rm.stepdown([f"a ~ {right}", f"b ~ {right}"], trial, **keywords, **FIXED)
    assert_allclose(split.cov(), one.cov(), atol=1e-7)
    assert_allclose(split.tidy()["p_adjusted"], one.tidy()["p_adjusted"], atol=2e-4)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_equations_are_correlated_through_the_units_that_they_share(trial, cluster):
    trial["b"] += 2 * trial["a"]
    equations = [
        rm.Equation("a ~ treat + c", where="age > 35"),
        rm.Equation("b ~ treat", where="age < 50", weights="w"),
    ]
    result = rm.stepdown(
        equations, trial, cluster=cluster, vcov=None if cluster else "HC1", winsorize=0
    )
    scores = []
    for y, terms, where, w in (
        ("a", ["treat", "c"], "age > 35", "one"),
        ("b", ["treat"], "age < 50", "w"),
    ):
        rows = trial.assign(one=1.0).query(where)
        root = np.sqrt(rows[w].to_numpy())
        x, outcome = rows[[*terms, "one"]].to_numpy() * root[:, None], rows[y] * root
        own = np.linalg.pinv(x)[0] * (outcome - x @ np.linalg.pinv(x) @ outcome)
        scores.append(own.groupby(rows[cluster]).sum() if cluster else own)
    a, b = pd.concat(scores, axis=1).fillna(0).to_numpy().T
    cov = result.cov().to_numpy()
    assert cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]) == pytest.approx(
        a @ b / np.sqrt(a @ a * (b @ b)), abs=1e-6
    )
    assert result.glance()[["n", "n_left_out", "n_hypotheses"]].to_numpy().tolist() == [[240, 0, 2]]


def test_an_equations_keywords_override_the_calls(trial, numbers):
    equations = ["a ~ treat", rm.Equation("b ~ treat + age", weights=None, test="age", winsorize=0)]
    found = numbers(equations, trial, weights="w", null={"a": 1, "b": 2}, winsorize={"a": 0.1})
    assert_allclose(found[0], numbers("a ~ treat", trial, weights="w", null=1, winsorize=0.1)[0])
    assert_allclose(found[1], numbers("b ~ treat + age", trial, test="age", null=2, winsorize=0)[0])


def test_the_level_of_winsorizing_counts_the_whole_family(trial, numbers):
    tuning = rm.Tuning(lambda2=3)
    split = numbers(["a ~ treat", "b + c ~ treat"], trial, tuning=tuning)
    assert_allclose(split, numbers("a + b + c ~ treat", trial, tuning=tuning))


@pytest.mark.parametrize(
    ("equations", "keywords", "message"),
    [
        ([], {}, "empty"),
        (["a ~ treat", "bb ~ treat"], {}, "In equation 2: The data have no column 'bb'"),
        (["a ~ treat", rm.Equation("b ~ treat", cluster="site")], {}, "differ in cluster="),
        (["a ~ treat", "b ~ treat"], {"null": {"c": 1}}, "'c', which is not an outcome"),
        (
            ["a ~ treat", rm.Equation("b ~ treat", null={"a": 1})],
            {},
            "'a', which is not an outcome",
        ),
        (["a ~ treat", "b ~ treat"], {"method": "permutation"}, "with several equations"),
        (["a ~ treat", "b ~ treat"], {"pooled": True}, "with several equations"),
    ],
)
def test_unsound_families_are_refused(trial, equations, keywords, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown(equations, trial, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": 0.1}, "whole family"),
        ({"wher": "x"}, "Did you mean 'where'"),
        ({"vcov": "HC9"}, "one of"),
    ],
)
def test_an_equation_checks_its_keywords(keywords, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.Equation("a ~ treat", **keywords)


DESIGNS = {
    "interaction": (
        "a + b ~ treat*arm + age",
        {"test": ["treat", "treat:arm", "age = 0.01"], "by": "site"},
    ),
    "instrument": ("a + b ~ age | site | takeup ~ treat", {}),
    "time": ("a + b ~ c", {"test": "Intercept", "time": "village"}),
    "shares": (
        "a + b ~ treat",
        {"winsorize": {"a": (0, 0.05)}, "vcov": "HC3", "where": "age > 30"},
    ),
    "mixed": (
        ["b + a ~ arm", rm.Equation("c ~ 1 | takeup ~ treat", by="site"), "c ~ 1", "b ~ treat"],
        {"cluster": "village"},
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_each_works_in_tables_plots_and_sensitivity(trial, design):
    (formula, keywords), frame = (
        DESIGNS[design],
        trial.assign(takeup=trial["treat"] * (trial["w"] > 1)),
    )
    result = pickle.loads(
        pickle.dumps(rm.stepdown(formula, frame, contamination=0.02, rng=1, **keywords))
    )
    grid = rm.sensitivity(formula, frame, contamination=[0, 0.02], rng=1, **keywords)
    assert grid.results[1].tidy().equals(result.tidy())
    for subject in (result, grid):
        for text in (
            subject.to_text(digits=5),
            subject.to_markdown(digits=5),
            subject.to_latex(digits=5),
            subject.to_html(digits=5),
        ):
            assert all(f"{abs(value):.5f}"[-5:] in text for value in result.tidy()["estimate"])
        drawn = [
            line for line in subject.plot(Figure().subplots()).lines if line.get_gid() == "estimate"
        ]
        assert len(drawn) == len(subject.tidy())
    assert result.plot_steps(Figure().subplots()).lines
    subgroup = "p" if "by" in keywords else None
    assert result.plot_distribution("a", frame, subgroup=subgroup, ax=Figure().subplots()).patches
    assert result.__maketables_coef_table__.index.is_unique
    assert_allclose(np.sqrt(np.diag(result.cov())), result.tidy()["std_error"])


def test_an_outcome_in_two_equations_is_told_apart(trial):
    result = rm.stepdown(["a ~ treat", "a ~ treat + age"], trial)
    assert result.cov().index.tolist() == [
        "a (1)",
        "a (2)",
    ] and "Eq. 2: Estimates are regression" in " ".join(result.to_text().split())
    with pytest.raises(rm.RobmeansError, match="equation 1 and 2"):
        result.plot_distribution("a", trial)
    assert (
        "residual"
        in result.plot_distribution("a", trial, equation=2, ax=Figure().subplots()).get_xlabel()
    )


@pytest.mark.parametrize(
    ("formula", "keywords", "words"),
    [
        (
            "a ~ treat*age | site",
            {"test": ["treat", "age:treat = 5"]},
            "'treat' are shuffled over rows within 4 strata",
        ),
        (
            "a ~ treat:post | village + post",
            {"test": "treat:post", "cluster": "village"},
            "whole clusters",
        ),
        (["a ~ treat", rm.Equation("a ~ treat + c", where="age > 30")], {}, "within 2 strata"),
    ],
)
def test_a_placebo_removes_a_real_effect(trial, formula, keywords, words):
    frame = trial.assign(
        post=1 * (trial.index >= 120), a=lambda f: f["a"] + 3 * f["treat"] * f["post"]
    )
    assert rm.stepdown(formula, frame, **keywords).tidy()["reject"].any()
    result = rm.placebo(formula, frame, runs=60, alpha=0.3, method="sidak", rng=1, **keywords)
    assert 0.08 < result.error_rate < 0.45 and words in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("formula", "keywords", "feature"),
    [
        ("a ~ 1 | b ~ treat + age", {}, "several instruments"),
        ("a ~ 1 | b ~ treat", {"calibrate": False}, "instruments and calibrate=False"),
        ("a ~ treat", {"time": "village"}, "time="),
        ("a ~ b", {"test": "Intercept"}, "a test of an intercept"),
        (["a ~ treat", "b ~ 1"], {}, "a test of"),
    ],
)
def test_a_placebo_without_meaning_is_refused(trial, formula, keywords, feature):
    with pytest.raises(rm.RobmeansError, match=f"placebo cannot be combined with {feature}"):
        rm.placebo(formula, trial, **keywords)


def test_a_large_covariance_is_refused_with_its_size_until_the_data_are_given():
    x = np.random.default_rng(0).normal(size=(30, 1200))
    result = rm.stepdown_arrays(x, winsorize=0, method="sidak")
    with pytest.raises(rm.RobmeansError, match="1,200 estimates takes 12 MB"):
        result.cov()
    with pytest.raises(rm.RobmeansError, match="not the data"):
        result.cov(2 * x)
    assert_allclose(result.cov(x), np.cov(x.T) / 30, atol=1e-7)
