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
            assert (table["note"] == "").all()


def test_a_cut_among_ties_is_a_caution_only_without_the_calibration(rand_two_plans):
    formula, options = "outpdol + totadm ~ plan", {"contamination": 0.01, "draws": 500}
    with pytest.warns(rm.RobmeansWarning, match="'totadm': .*tied values.*calibrate=True"):
        rm.stepdown(formula, rand_two_plans, calibrate=False, **options)
    assert not rm.stepdown(formula, rand_two_plans, **options).tidy()["note"].any()


def test_winsorizing_is_a_caution_only_where_it_moves_an_estimate_away_from_its_null():
    rng = np.random.default_rng(2)
    skewed = rng.lognormal(size=2000)
    x = np.column_stack([skewed - np.exp(0.5), skewed, rng.standard_t(2, 2000)])
    assert notes(x, contamination=0.02).str.contains("the mean").tolist() == [True, False, False]


def test_too_few_rows_for_the_skew():
    x, y = np.random.default_rng(3).lognormal(size=(2, 200, 100)) - np.exp(0.5)
    assert notes(x[:30]).str.contains("skew").mean() > 0.8
    assert notes(3 * x, y).str.contains("skew").mean() > 0.8
    assert not notes(x, y).str.contains("skew").any()


def test_a_fragile_rejection_is_a_caution_only_with_outliers_in_sight():
    x, y = np.random.default_rng(4).normal(size=(2, 2000, 2))
    x += [0.12, 1]
    clean = rm.stepdown_arrays(x, y, contamination=0.01, method="sidak")
    assert clean.breakdown()["fragile"].tolist() == [True, False]
    assert not clean.tidy()["note"].any()
    x[:20] = 1e4
    with pytest.warns(rm.RobmeansWarning, match=r"^'Profit': extreme .*worst_case=True") as caught:
        notes(x, y, contamination=0.01, labels={0: "Profit"})
    assert caught[0].filename == __file__
    assert not notes(x, y, contamination=0.01, worst_case=True).any()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("outpdol + drugdol + suppdol + mentdol + inpdol + mdvis + totadm ~ plan", {}),
        ("outpdol + drugdol + mentdol + inpdol + mdvis + totadm ~ plan", {"contamination": 0.01}),
        ("outpdol + drugdol + inpdol + mdvis ~ plan + xage | site", {"contamination": 0.01}),
        ("outpdol + drugdol + inpdol ~ plan", {"contamination": 0.01, "by": "female"}),
        ("outpdol + drugdol + inpdol ~ 1", {"contamination": 0.01}),
        ("outpdol + inpdol + totadm ~ female", {"contamination": 0.01}),
    ],
)
def test_ordinary_calls_on_the_example_data_are_quiet(formula, options):
    result = rm.stepdown(formula, rm.datasets.load_rand_hie(), rng=1, **options)
    assert not result.tidy()["note"].any()


@pytest.mark.parametrize("method", ["sidak", "exact"])
def test_draws_that_a_method_does_not_use_are_named(trial, method):
    with pytest.warns(rm.RobmeansWarning, match=f"draws= is unused with method='{method}'"):
        rm.stepdown("a ~ treat", trial, method=method, draws=500)


@pytest.mark.parametrize("test", [None, "g"])
@pytest.mark.parametrize(("spread", "flagged"), [(1, False), (3, True)])
@pytest.mark.parametrize("cuts", ["group", "residuals"])
def test_a_coefficient_that_the_cuts_bias_is_marked(spread, flagged, test, cuts):
    g = np.arange(4000) % 2
    y = (np.random.default_rng(0).lognormal(size=4000) - np.exp(0.5)) * np.where(g, spread, 1)
    result = rm.stepdown(
        "y ~ g + x",
        pd.DataFrame({"y": y, "g": g, "x": np.sin(np.arange(4000))}),
        test=test,
        contamination=0.05 if cuts == "group" else 0.02,
        cuts=cuts,
    )
    row = result.tidy().iloc[0]
    assert row["reject"] == ("does not test the mean" in row["note"]) == flagged


@pytest.mark.parametrize(
    ("gross", "zeros", "flagged"), [(30, 0, True), (0, 0, False), (0, 0.9, False)]
)
def test_gross_values_that_gather_beyond_a_groups_own_cuts_are_named(gross, zeros, flagged):
    """Thirty rows are within 1% of the sample, but are 15% of the small arm."""
    rng = np.random.default_rng(1)
    y = rng.lognormal(0, 1.5, 4000) * (rng.random(4000) > zeros)
    y[:gross] = 1e4 * rng.uniform(1, 2, gross)
    frame = pd.DataFrame({"y": y, "g": 1 * (np.arange(4000) < 200), "x": rng.normal(size=4000)})
    default, worst = (
        rm.stepdown("y ~ g + x", frame, contamination=0.01, worst_case=w).tidy().iloc[0]
        for w in (False, True)
    )
    assert ("gather in one group" in default["note"]) == default["reject"] == flagged
    assert not worst["reject"]


@pytest.mark.parametrize(("events", "warns"), [(0, True), (6, False)])
def test_an_interaction_whose_small_cell_has_almost_no_events_is_flagged(events, warns):
    row = np.arange(4000)
    frame = pd.DataFrame({"t": 1 * (row < 200), "f": row % 2, "y": 1.0 * (row % 50 < 4)})
    frame.loc[row < 200, "y"] = 1.0 * np.where(row % 2, row < 2 * events, row < 80)[:200]
    with warnings.catch_warnings(action="ignore"):
        found = rm.stepdown("y ~ t * f", frame, test="t:f", method="sidak").tidy().iloc[0]
    assert found["reject"] and ("almost never other than zero" in found["note"]) == warns
