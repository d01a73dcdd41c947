import warnings

import numpy as np
import pandas as pd
import pytest

import robmeans as rm


def notes(*samples, **options):
    return rm.stepdown_arrays(*samples, method="sidak", **options).tidy()["note"]


@pytest.mark.parametrize("contamination", [0, 0.01, 0.05])
@pytest.mark.parametrize("sizes", [(300,), (40, 40), (100, 400)])
def test_quiet_on_normal_data(sizes, contamination):
    rng = np.random.default_rng(1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(20):
            samples = [
                rng.normal(size=(n, 10)) * spread for n, spread in zip(sizes, (2, 1), strict=False)
            ]
            table = rm.stepdown_arrays(*samples, contamination=contamination, method="sidak").tidy()
            assert (table["note"][~table["reject"]] == "").all()


def test_a_cut_near_a_jump_points_to_permutation_and_is_silent_under_it(rand_two_plans):
    formula, options = "outpdol + totadm ~ plan", {"contamination": 0.01, "draws": 500}
    with pytest.warns(rm.RobmeansWarning, match="'totadm': a cut sits near a jump.*permutation"):
        rm.stepdown(formula, rand_two_plans, **options)
    table = rm.stepdown(formula, rand_two_plans, method="permutation", **options).tidy()
    assert not table["note"].str.contains("jump").any()


def test_one_skewed_sample_is_about_the_winsorized_mean():
    rng = np.random.default_rng(2)
    x = np.column_stack([rng.lognormal(size=2000), rng.normal(size=2000)])
    assert notes(x, contamination=0.02).str.contains("not of the mean").tolist() == [True, False]


def test_too_few_rows_for_the_skew():
    x, y = np.random.default_rng(3).lognormal(size=(2, 200, 100)) - np.exp(0.5)
    assert notes(x[:30]).str.contains("skew").mean() > 0.8
    assert notes(3 * x, y).str.contains("skew").mean() > 0.8
    assert not notes(x, y).str.contains("skew").any()


def test_a_fragile_rejection_warns_only_with_outliers_in_sight():
    x, y = np.random.default_rng(4).normal(size=(2, 2000, 2))
    x += [0.12, 1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert notes(x, y, contamination=0.01).str.contains("overturn").tolist() == [True, False]
    x[:20] = 1e4
    with pytest.warns(rm.RobmeansWarning, match="'0': the stated contamination.*worst_case=True"):
        notes(x, y, contamination=0.01)
    assert not notes(x, y, contamination=0.01, worst_case=True).any()


@pytest.mark.parametrize("test", [None, "g"])
@pytest.mark.parametrize(("spread", "flagged"), [(1, False), (3, True)])
def test_a_coefficient_that_the_cuts_bias_is_marked(spread, flagged, test):
    g = np.arange(4000) % 2
    y = (np.random.default_rng(0).lognormal(size=4000) - np.exp(0.5)) * np.where(g, spread, 1)
    result = rm.stepdown(
        "y ~ g + x",
        pd.DataFrame({"y": y, "g": g, "x": np.sin(np.arange(4000))}),
        test=test,
        contamination=0.02,
    )
    row = result.tidy().iloc[0]
    assert row["reject"] == ("moved the estimate" in row["note"]) == flagged
