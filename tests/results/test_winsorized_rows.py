"""The list of the values that winsorizing moved."""

import pytest
from numpy.testing import assert_allclose

import robmeans as rm


@pytest.fixture
def survey(trial):
    trial.loc[:9, "a"], trial.loc[10:14, "treat"] = None, None
    trial.loc[50, "b"] = 1e6
    return trial.set_axis([f"home {at}" for at in range(240)]).sample(frac=1, random_state=1)


def test_putting_the_moved_values_in_gives_the_winsorized_means(survey):
    result = rm.stepdown("a + b ~ treat", survey, winsorize=0.05, method="sidak")
    for label, row in result.winsorized_rows(survey).iterrows():
        survey.loc[label, row["outcome"]] = row["moved_to"]
    means = survey.groupby("treat")[["a", "b"]].mean().T
    assert_allclose(result.tidy()[["mean_reference", "mean"]], means)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("a + b ~ 1", {}),
        ("a + b ~ treat", {"by": "site", "missing": "row"}),
        ("a + b ~ treat", {"cluster": "village", "weights": "w", "where": "age > 20"}),
        ("a + b ~ treat + age | site", {}),
        ("a + b ~ treat + age", {"cuts": "outcome"}),
        (["a ~ treat", "b ~ arm + age"], {}),
    ],
)
def test_each_moved_value_is_listed_under_its_label(survey, formula, keywords):
    result = rm.stepdown(formula, survey, winsorize=0.05, method="sidak", **keywords)
    moved = result.winsorized_rows(survey)
    assert len(moved) == result.glance()["n_winsorized"].item()
    assert_allclose(moved["value"], [survey.loc[x] for x in moved["outcome"].items()])
    assert moved.query("outcome == 'b'").loc["home 50", "moved_to"] < 10


def test_other_data_are_refused(survey):
    result = rm.stepdown("b ~ treat", survey, method="sidak")
    with pytest.raises(rm.RobmeansError, match="data"):
        result.winsorized_rows(survey.assign(b=survey["b"] * 2))
