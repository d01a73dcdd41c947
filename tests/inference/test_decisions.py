"""What must hold under every method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import robmeans as rm

METHODS = [
    {"method": method, "calibrate": calibrate}
    for method in ("sidak", "exact", "bootstrap", "permutation")
    for calibrate in (True, False)
    if calibrate or method != "permutation"
]
every_method = pytest.mark.parametrize("method", METHODS, ids=str)


def samples(seed, d=8):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=(40, d)) + rng.normal(size=(40, 1)) + rng.uniform(-1.5, 1.5, d)
    return x, rng.lognormal(size=(90, d)) + rng.normal(size=(90, 1))


@given(
    st.integers(0, 2**31),
    st.sampled_from(METHODS),
    st.sampled_from(["two-sided", "greater", "less"]),
    st.sampled_from([0.05, 0.1, 0.2]),
    st.booleans(),
)
def test_decisions_p_values_critical_values_and_intervals_agree(seed, method, side, alpha, one):
    x, y = samples(seed)
    x[:, 0], y[:, 0] = 1, 1
    x[:, 1:4], y[:, 1:4] = x[:, 1:4] // 4, y[:, 1:4] // 4
    result = rm.stepdown_arrays(
        x, None if one else y, contamination=0.06, alpha=alpha, alternative=side, null=0.25,
        draws=999, rng=seed, **method,
    )  # fmt: skip
    table = result.tidy()
    toward = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[side]
    excludes_null = (table["conf_low"] > 0.25) | (table["conf_high"] < 0.25)
    assert_array_equal(table["reject"], table["p_adjusted"] <= alpha)
    assert_array_equal(table["reject"], toward(table["statistic"]) > table["critical_value"])
    assert_array_equal(excludes_null, table["step"].fillna(0) == 1)
    varying = table[table["std_error"] > 0]
    assert_allclose(varying["statistic"], (varying["estimate"] - 0.25) / varying["std_error"])
    assert result.steps["rejected"].sum() == table["reject"].sum()
    overall = result.global_test()
    assert (
        overall.reject == (overall.pvalue <= alpha) == (overall.statistic > overall.critical_value)
    )
    assert overall.reject or not table["reject"].any()


@given(st.integers(0, 2**31))
def test_calibrated_bootstrap_beats_sidak_and_its_p_values_are_free_of_alpha(seed):
    x, y = samples(seed)
    p = rm.stepdown_arrays(x, y, draws=2000, rng=1).tidy()["p_adjusted"]
    other_alpha = rm.stepdown_arrays(x, y, draws=2000, rng=1, alpha=0.2).tidy()
    assert (p <= rm.stepdown_arrays(x, y, method="sidak").tidy()["p_adjusted"]).all()
    assert_array_equal(p, other_alpha["p_adjusted"])
    assert p[other_alpha["p_value"].argsort().to_numpy()].is_monotonic_increasing


def test_the_published_bootstrap_draws_afresh_at_each_step():
    """Copies of one outcome have one maximum on every active set, so only new draws can move it."""
    x = np.random.default_rng(1).normal(size=(50, 1))
    x = x - x.mean() + np.append(5, np.zeros(30))
    fresh, shared = (
        rm.stepdown_arrays(x, calibrate=calibrate, draws=1000, rng=1).steps["critical_value"]
        for calibrate in (False, True)
    )
    assert abs(fresh[0] - fresh[1]) > 0.003 > abs(shared[0] - shared[1])


def test_the_global_bootstrap_test_uses_the_rank_for_one_hypothesis():
    x = np.random.default_rng(1).normal(size=(30, 1)) * np.ones(1000)
    result = rm.stepdown_arrays(x, calibrate=False, draws=20_000, rng=4)
    overall, first = result.global_test().critical_value, result.steps["critical_value"][0]
    assert overall == pytest.approx(stats.halfnorm.ppf(19119 / 20_000), abs=0.04)
    gap = stats.halfnorm.ppf(19161 / 20_000) - stats.halfnorm.ppf(19119 / 20_000)
    assert first - overall == pytest.approx(gap, abs=0.01)


@every_method
def test_every_hypothesis_rejected_over_several_steps(method):
    x = np.random.default_rng(2).normal(size=(400, 5))
    x = (x - x.mean(axis=0)) / x.std(axis=0) + np.array([9, 8, 7, 2.45, 2.15]) / 20
    result = rm.stepdown_arrays(x, rng=1, **method)
    assert result.tidy()["reject"].all() and len(result.steps) >= 3
    assert result.steps["active"].iloc[-1] == result.steps["rejected"].iloc[-1]


@every_method
def test_one_outcome_has_a_critical_value_near_196(method):
    x = np.random.default_rng(3).normal(size=1000)
    table = rm.stepdown_arrays(x, rng=1, **method).tidy()
    assert table["critical_value"].item() == pytest.approx(1.96, abs=0.13)


@every_method
@pytest.mark.parametrize("d", [3, 70])
def test_one_sided_halves_p_and_negation_swaps_the_sides(method, d):
    half = np.random.default_rng(4).normal(size=(25, d))
    x = np.vstack([half, -half]) + 0.25
    both, greater, less = (
        rm.stepdown_arrays(values, alternative=side, rng=1, **method).tidy()
        for values, side in ((x, "two-sided"), (x, "greater"), (-x, "less"))
    )
    simulated = 0.015 * (method["method"] == "permutation")
    assert_allclose(greater["p_value"], both["p_value"] / 2, atol=simulated)
    assert_allclose(greater["p_adjusted"], less["p_adjusted"], atol=0.02)
    assert_allclose(greater["conf_low"], -less["conf_high"], atol=0.01)
    assert np.isposinf(greater["conf_high"]).all() and np.isneginf(less["conf_low"]).all()


@every_method
def test_a_null_is_a_shift_of_the_data(method):
    x, y = samples(5, d=3)
    x[:, 2], y[:, 2] = x[:, 2] // 3 - 1, y[:, 2] // 3
    options = {"contamination": 0.06, "draws": 2000, "rng": 1, **method}
    given_null = rm.stepdown_arrays(x, y, null={0: 1.5, "2": -1}, **options).tidy()
    shifted = rm.stepdown_arrays(x - [1.5, 0, -1], y, **options).tidy()
    assert_allclose(given_null["p_adjusted"], shifted["p_adjusted"], rtol=1e-3)


@every_method
def test_nothing_but_constants(method):
    result = rm.stepdown_arrays(np.ones((20, 2)), np.ones((20, 2)), rng=1, **method)
    assert result.tidy()["p_adjusted"].tolist() == [1, 1]
    assert not result.global_test().reject
