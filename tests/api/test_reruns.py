"""placebo and sensitivity."""

import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import robmeans as rm

SPENDING = "outpdol + drugdol + suppdol + mentdol + inpdol + mdvis + notmdvis + totadm ~ plan"


def test_placebo_tells_a_valid_test_from_an_invalid_one(rand_two_plans):
    options = {"runs": 200, "contamination": 0.01, "method": "sidak", "rng": 1}
    calibrated = rm.placebo(SPENDING, rand_two_plans, **options)
    published = rm.placebo(SPENDING, rand_two_plans, calibrate=False, **options)
    assert calibrated.conf_low < 0.05 < 0.15 < published.conf_low
    assert "is above the level" in " ".join(str(published).split())
    interval = stats.binomtest(published.runs_with_rejection, 200).proportion_ci()
    assert (published.conf_low, published.conf_high) == pytest.approx(interval)
    counts = published.tidy()["rejections"]
    assert counts.max() <= published.runs_with_rejection <= counts.sum()
    assert pickle.loads(pickle.dumps(published))._repr_html_() == published._repr_html_()


@pytest.mark.parametrize(
    ("right", "options"),
    [("treat", {"null": 1}), ("1", {"null": 0.5}), ("treat + age", {"cluster": "village"})],
)
def test_placebo_follows_the_design(trial, right, options):
    """Shuffling rows for clusters, or keeping the null, would move the rate far from alpha."""
    trial["a"] += 3 * np.random.default_rng(1).normal(size=40)[trial["village"]]
    result = rm.placebo(
        f"a ~ {right}", trial, runs=150, alpha=0.3, method="sidak", rng=1, **options
    )
    assert result.conf_low < 0.3 < result.conf_high


def test_sensitivity_is_stepdown_at_each_bound(trial):
    found = rm.sensitivity("a + b ~ arm + age", trial, contamination=[0.05, 0], weights="w")
    table = found.tidy()
    assert found.contamination == (0, 0.05)
    for bound, rows in table.groupby("contamination"):
        alone = rm.stepdown(
            "a + b ~ arm + age", trial, contamination=bound, weights="w", rng=found.seed
        )
        assert_frame_equal(rows.iloc[:, 1:].reset_index(drop=True), alone.tidy())
    assert r"\caption{Bounds}" in found.to_latex(caption="Bounds", stars=False)
    assert "0.05" in str(found) and "<table" in found._repr_html_()


def test_sensitivity_warns_once(rand_two_plans):
    with pytest.warns(rm.RobmeansWarning, match="constant in a group") as caught:
        rm.sensitivity(SPENDING, rand_two_plans, contamination=[0.04, 0.05], method="sidak")
    assert len(caught) == 1


@pytest.mark.parametrize("grid", [0.01, [], [0.6], {"a": 0.1}])
def test_sensitivity_needs_a_list_of_bounds(trial, grid):
    with pytest.raises(rm.RobmeansError, match="contamination"):
        rm.sensitivity("a ~ treat", trial, contamination=grid)


def test_sensitivity_refuses_a_worst_case_that_cuts_less_than_its_largest_bound(trial):
    with pytest.raises(rm.RobmeansError, match="winsorize below the contamination bound"):
        rm.sensitivity("a ~ treat", trial, contamination=[0, 0.05], winsorize=0.02, worst_case=True)


def test_a_placebo_warns_of_rows_that_its_design_lost(trial):
    trial.loc[trial["arm"] == "cash", "age"] = np.nan
    with pytest.warns(rm.RobmeansWarning, match="every row in which arm is 'cash' is left out"):
        rm.placebo("a ~ arm + age", trial, runs=2, rng=1)
