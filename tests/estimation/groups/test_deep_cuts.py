"""Cuts of more than 21 rows, in very heavy tails and beside a mass of zeros."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests import literal

LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 2, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "sparse": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.13),
}


def compared(x, y, contamination):
    return rm.stepdown_arrays(x, y, contamination=contamination, method="sidak").tidy()


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_standard_error_is_the_spread_of_the_estimate(law):
    x, y = law(np.random.default_rng(1), (2, 1000, 1500))
    table = compared(x, y, 0.1)
    typical = np.sqrt((table["std_error"] ** 2).mean())
    assert typical == pytest.approx(table["estimate"].std(), rel=0.08)
    assert (table["p_value"] < 0.05).mean() < 0.07


def test_a_shallow_cut_near_the_zeros_holds_its_level():
    rng, shape = np.random.default_rng(2), (2, 2000, 1000)
    x, y = rng.lognormal(0, 2, shape) * (rng.random(shape) < 0.0135)
    assert (compared(x, y, 0.0095)["p_value"] < 0.05).mean() < 0.07


@given(st.integers(0, 2**31), st.floats(0.03, 0.45))
def test_agrees_with_the_literal_formulas(seed, eta):
    rng = np.random.default_rng(seed)
    groups = [
        np.column_stack([*(law(rng, n) for law in LAWS.values()), rng.poisson(3, n)])
        for n in rng.integers(200, 700, 2)
    ]
    groups[0][: rng.integers(100), 1] = np.nan
    for j, row in compared(*groups, eta).iterrows():
        columns = [group[:, j] for group in groups]
        estimate, error, score = literal.calibrated(columns, 5, eta, common_cuts=True)
        expected = [estimate, error, 2 * stats.norm.sf(abs(score))]
        assert_allclose(row[["estimate", "std_error", "p_value"]].tolist(), expected, 1e-7, 1e-12)
