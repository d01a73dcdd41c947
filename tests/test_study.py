"""A seeded slice of the simulation study. It fails if the calibration is taken out."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import robmeans as rm
from benchmarks.screen.rates import numbered
from benchmarks.study import habits
from benchmarks.study.cells import CELLS, SECTIONS, TRIALS
from benchmarks.study.data import as_frame
from benchmarks.study.run import run_cell, seeded
from benchmarks.study.trials import run_trial

pytestmark = pytest.mark.slow

SAMPLES = 150
# A valid test exceeds this in one slice of a thousand.
CEILING = stats.binom.ppf(0.999, SAMPLES, 0.05) / SAMPLES


def cell(key):
    return next(each for each in CELLS if each.key.startswith(key))


@pytest.mark.parametrize(
    "key",
    ["RAND, 500 / 2000, d=10, η=0.01", "t(3), 200 / 200", "lognormal, 100 / 400", "97% zeros"],
)
def test_the_default_holds_its_level_where_the_published_test_does_not(key):
    found = run_cell(cell(key), SAMPLES, ["default", "published"])
    assert found["default", "error"] <= CEILING < 0.2 < found["published", "error"]


@pytest.mark.parametrize(
    "key", ["40 clusters in pairs", "weights, 600", "100 strata and a covariate"]
)
def test_designs_hold_their_level_and_have_power(key):
    found = run_cell(cell(key), SAMPLES, ["default"])
    assert found["default", "error"] <= CEILING < 0.2 < found["default", "power"]


@pytest.mark.parametrize(
    "key", ["two strata, 25% and 75% treated, 4000, d=10, η=0.05", "a confounder, 4000"]
)
def test_controls_that_predict_the_group_bring_no_false_effect(key):
    """Cutting each arm at its own quantiles errs in nine samples of ten here."""
    found = run_cell(cell(key), 40, ["default"])
    assert found["default", "error"] <= 0.2 < 0.5 < found["default", "power"]


@pytest.mark.parametrize("key", ["normal, rare outliers", "90% zeros, 30", "binary, 10%, 30"])
def test_a_small_group_beside_a_large_one_holds_its_level(key):
    assert run_cell(cell(key), SAMPLES, ["default"])["default", "error"] <= CEILING


@pytest.mark.parametrize("number", [*range(40), *range(300, 312)])
def test_the_screens_designs_can_be_tested_and_have_true_nulls(number):
    """The mean of 40 uniform p-values is 0.5, with a standard error under 0.05."""
    design, p_values = numbered(number), []
    for sample in range(max(4, math.ceil(40 / design.d))):
        formula, frame, options = design.sample(np.random.default_rng(sample))
        table = rm.stepdown(formula, frame, method="sidak", **options).tidy()
        assert len(table) == design.d * design.tests
        p_values += table["p_value"].dropna().tolist()
    assert len(p_values) >= 20
    assert np.mean(p_values) > 0.3


def test_every_cell_has_its_own_key_and_a_section_that_runs():
    every = [*CELLS, *TRIALS]
    assert len({each.key for each in every}) == len(every)
    assert {each.section for each in every} == set(SECTIONS)


@pytest.mark.parametrize("key", ["percent: 80 clusters of 20, 5", "lee: the lowest 23%"])
def test_intervals_in_per_cent_and_around_lees_bounds_cover(key):
    """The 240 intervals give a share near 0.95 a standard error of 0.014."""
    found = run_trial(next(each for each in TRIALS if each.key.startswith(key)), 60)
    assert 0.9 < found.get("coverage", found.get("pointwise coverage")) < 0.995


@pytest.mark.parametrize("key", ["two periods, lognormal", "two periods, negative binomial"])
def test_parallel_trends_in_levels_bias_only_the_cuts_of_residuals(key):
    """The mean of 200 independent t statistics has a standard error of 0.07."""
    found = run_cell(cell(f"{key}, 4000, d=10, η=0.05"), 20, ["default", "residuals"])
    assert abs(found["default", "mean t"]) < 0.3
    assert found["residuals", "mean t"] < -0.6


@pytest.mark.parametrize(
    "name", ["`t:x` in `t*x`, age, η = 0.01", "`t` in `t*center(x)`, σ = 1.5, η = 0.05"]
)
def test_interactions_with_a_number_hold_their_level(name):
    """The 200 intervals give a share near 0.05 a standard error of 0.016."""
    found = run_trial(next(each for each in TRIALS if each.name == name), 100)
    assert max(found["default error"], found["R–W error"]) < 0.12


def test_an_event_studys_pre_periods_are_its_true_nulls():
    events = cell("an event study")
    frame = as_frame(*events.sample(seeded(events, 0)))
    table = rm.stepdown(events.formula, frame, method="sidak", **events.options).tidy()
    periods = table["contrast"].str.extract(r"(\d+)", expand=False).astype(int)
    assert events.has_effect(len(table)).tolist() == (periods >= 10).tolist()


def test_small_cells_keep_their_power_beside_gross_errors():
    found = run_cell(cell("an event study"), 20, ["default", "residuals"])
    assert found["default", "power"] > found["residuals", "power"] - 0.2 > 0.2


def test_shares_of_the_non_zero_values_hold_the_level_where_shares_of_rows_do_not():
    chosen = cell("40% buy at half the amount, against 20%, 5000 / 5000, d=10, η=0.05")
    found = run_cell(chosen, 20, ["default", "nonzero"])
    assert found["nonzero", "error"] <= 0.25 < 0.9 <= found["default", "error"]
    assert found["cautions", "unwarned error"] <= 0.25


@pytest.mark.parametrize("key", ["×1.3, unequal groups", "×1.3, a quarter is 5 times as large"])
def test_restating_a_comparison_barely_moves_its_estimate(key):
    found = run_cell(cell(key), 20, ["default"])
    assert max(value for (kind, _), value in found.items() if kind == "change") < 0.15


def test_the_advice_is_followed_only_where_the_default_errs_often():
    assert run_cell(cell("lognormal, gross in one group"), 5)["cautions", "advised error"] == 0
    assert ("cautions", "advised error") not in run_cell(cell("97% zeros, 1000"), 5)


def test_the_worst_case_holds_where_the_default_is_fooled():
    found = run_cell(cell("lognormal, gross in one group"), 25, ["default", "worst case"])
    assert found["worst case", "error"] == 0
    assert found["default", "error"] > 0.5


def test_any_number_of_workers_gives_the_same_study():
    chosen, methods = cell("normal, spread"), ["Romano–Wolf", "default", "permutation"]
    assert run_cell(chosen, 30, methods, n_jobs=1) == run_cell(chosen, 30, methods, n_jobs=2)


def test_the_studys_holm_is_statsmodels():
    p = np.random.default_rng(1).random(40) ** 6
    assert habits.holm(p).tolist() == multipletests(p, method="holm")[0].tolist()
