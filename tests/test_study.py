"""A seeded slice of the simulation study. It fails if the calibration is taken out."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import robmeans as rm
from benchmarks.screen.designs import NullDesign
from benchmarks.study import habits
from benchmarks.study.cells import CELLS
from benchmarks.study.data import as_frame
from benchmarks.study.run import run_cell, seeded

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
    found = run_cell(cell(key), SAMPLES, ["default", "published sidak"])
    assert found["default", "error"] <= CEILING < 0.2 < found["published sidak", "error"]


@pytest.mark.parametrize("key", ["40 clusters in pairs", "weights", "100 strata and a covariate"])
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


@pytest.mark.parametrize("number", range(20))
def test_the_screens_designs_can_be_tested(number):
    formula, frame, options = NullDesign.numbered(number).sample(np.random.default_rng(0))
    table = rm.stepdown(formula, frame, method="sidak", **options).tidy()
    assert table["p_value"].mean() > 0.1 or len(table) < 10
    assert table["estimate"].notna().any()


def test_the_worst_case_holds_where_the_default_is_fooled():
    found = run_cell(cell("lognormal, gross in one group"), 25, ["default", "worst case"])
    assert found["worst case", "error"] == 0
    assert found["default", "error"] > 0.5


def test_any_number_of_workers_gives_the_same_study():
    chosen, methods = cell("normal, spread"), ["habits", "default", "permutation"]
    assert run_cell(chosen, 30, methods, n_jobs=1) == run_cell(chosen, 30, methods, n_jobs=2)


def test_the_studys_holm_is_statsmodels():
    p = np.random.default_rng(1).random(40) ** 6
    assert habits.holm(p).tolist() == multipletests(p, method="holm")[0].tolist()


def test_a_fit_that_diverges_on_an_irrelevant_instrument_rejects_nothing():
    weak = cell("a weak instrument, ρ")
    frame = as_frame(*weak.sample(seeded(weak, 289)))
    table = rm.stepdown(weak.formula, frame, contamination=0.01, rng=1).tidy()
    assert not table["reject"].any()
    assert table["note"].str.contains("weak instruments.*did not converge").all()
