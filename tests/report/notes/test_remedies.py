"""Advice is followed as a user would: the call must accept it, and the caution must go."""

import re

import numpy as np
import pytest

import robmeans as rm
from benchmarks.study.cautions import advised
from benchmarks.study.cells import CELLS
from benchmarks.study.data import as_frame
from robmeans.core import Concern
from robmeans.report.notes.cautions import _ABOUT_ESTIMATES, ABOUT_THE_DESIGN, remedies_for

RAND = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
SETTINGS = [
    {},
    {"method": "permutation"},
    {"method": "romano-wolf"},
    {"calibrate": False},
    {"worst_case": True},
    {"tuning": rm.Tuning(lambda2=0.2)},
    {"calibrate": False, "tuning": rm.Tuning(lambda2_cov=0.1)},
    {"pooled": True},
]


def drawn(key):
    cell = next(each for each in CELLS if each.key.startswith(key))
    options = {"contamination": cell.contamination, **cell.options}
    return cell.formula, as_frame(*cell.sample(np.random.default_rng(1))), options


CASES = {
    "outliers": lambda: drawn("lognormal, gross in one group"),
    "outliers in a regression": lambda: drawn("a dose, gross outcomes"),
    "skew": lambda: drawn("lognormal, spread ×3, 200 / 200"),
    "moved": lambda: drawn("lognormal, spread ×3, 2000 / 2000"),
    "moved in one sample": lambda: drawn("lognormal, one sample, 200"),
    "moved in a regression": lambda: drawn("skewed errors, spread ×3, 4000"),
    "flattened": lambda: ("I(1 + mentdol) ~ plan", RAND, {"contamination": 0.05}),
    "flattened_zeros": lambda: ("outpdol + mentdol ~ plan", RAND, {"contamination": 0.05}),
    "zeros": lambda: drawn("40% buy at half the amount, against 20%, 5000 / 5000, d=10, η=0.05"),
    "zeros in a regression": lambda: drawn("40% against 20%, a control and strata"),
    "deep_cut": lambda: drawn("strata treated at 10% and 90%"),
    "jump": lambda: ("totadm ~ plan", RAND, {"contamination": 0.01, "calibrate": False}),
    "few_clusters": lambda: (*drawn("12 clusters")[:2], {"cluster": "cl", "calibrate": False}),
}


def cautions(result):
    return {each.key for each in result._findings.diagnostics}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_removes_its_caution(case):
    formula, data, options = CASES[case]()
    options |= {"draws": 199, "rng": 1}
    result, advice = advised(formula, data, **options)
    assert case.split()[0] in cautions(result) and advice
    assert case.split()[0] not in cautions(advised(formula, data, **options | advice)[0])


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
@pytest.mark.parametrize("case", CASES)
def test_advice_is_accepted_and_changes_something_whatever_the_call(case, setting):
    formula, data, options = CASES[case]()
    if setting:  # A few outcomes are enough to see whether the advice is accepted.
        formula = formula.replace("starts_with('y')", "y4 + y5 + y6")
    options |= {"draws": 199, "rng": 1, **setting}
    try:
        _, advice = advised(formula, data, **options)
    except rm.RobmeansError as refusal:
        # Only a setting that does not go with the case's design may stop the first call.
        assert setting and re.search("cannot be combined|needs? ", str(refusal))
        return
    assert advice or setting
    assert not advice or options | advice != options
    assert len(advised(formula, data, **options | advice)[0].tidy())


def test_a_log_mends_the_skew_of_a_small_regression():
    formula, data, options = drawn("skewed errors, spread ×3, 200")
    assert "skew" in cautions(rm.stepdown(formula, data, **options))
    logs = data.filter(like="y").sub(data["x"], axis=0).div(1 + 2 * data["g"], axis=0)
    assert not cautions(rm.stepdown(formula, data.assign(**np.log(logs + np.exp(0.5))), **options))


def test_every_concern_has_words_and_advice():
    (study,) = (result := rm.stepdown("outpdol ~ plan", RAND, rng=1))._findings.studies
    remedies = remedies_for([study], result._findings.options, shuffles=False)
    assert {*_ABOUT_ESTIMATES, *ABOUT_THE_DESIGN} == set(remedies) == set(Concern)


@pytest.mark.parametrize(("least", "transform"), [(0.5, "log"), (0, "sqrt"), (-5, "np.cbrt")])
def test_the_transform_that_is_advised_takes_the_outcomes_values(least, transform):
    formula, data, options = drawn("skewed errors, spread ×3, 200")
    outcomes = data.filter(like="y")
    data = data.assign(**(outcomes - outcomes.min() + least))
    with pytest.warns(rm.RobmeansWarning, match=rf"such as {transform}\(\) of the outcome"):
        rm.stepdown(formula, data, **options)
    assert rm.stepdown(f"{transform}(y0) ~ g + x", data, **options).tidy()["n"].item() == 200
