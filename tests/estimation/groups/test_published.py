import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import mstats

import robmeans as rm
from tests import literal

seeds = st.integers(0, 2**31)


def correlated(rng, n, d, shift=0.0):
    return rng.standard_t(3, (n, d)) + rng.standard_t(3, (n, 1)) + shift


@given(seeds, st.sampled_from(["one", "two", "pooled"]), st.floats(0, 0.2), st.floats(0, 0.2))
def test_sidak_follows_the_paper(seed, kind, eta_x, eta_y):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 9))
    x = correlated(rng, rng.integers(8, 90), d, rng.uniform(0, 1.5, d))
    y = None if kind == "one" else correlated(rng, rng.integers(8, 90), d)
    lambdas = [(*rng.uniform([1.01, 0.01, 1.01, 0.01], [1.3, 0.2, 1.3, 0.15]),) for _ in "xy"]
    names = ("lambda1", "lambda2", "lambda1_cov", "lambda2_cov")
    tunings = [rm.Tuning(**dict(zip(names, each, strict=True))) for each in lambdas]
    options = {"contamination": eta_x, "tuning": tunings[0]}
    if y is not None:
        options = {
            "contamination": {"x": eta_x, "y": eta_y},
            "tuning": dict(zip("xy", tunings, strict=True)),
            "pooled": kind == "pooled",
        }
    result = rm.stepdown_arrays(x, y, method="sidak", calibrate=False, **options)
    estimate, error, _ = literal.published(x, y, (eta_x, eta_y), kind == "pooled", lambdas)
    step, critical_values = literal.step_down(estimate / error, literal.sidak(0.05))
    table = result.tidy()
    assert_allclose(table["estimate"], estimate, rtol=1e-9, atol=1e-12)
    assert_allclose(table["std_error"], error, rtol=1e-9)
    assert_array_equal(table["step"].fillna(0), step)
    assert_allclose(result.steps["critical_value"], critical_values)
    assert_allclose(table["conf_high"], estimate + critical_values[0] * error, atol=1e-9)


@pytest.mark.parametrize("method", ["bootstrap", "exact"])
@pytest.mark.parametrize("kind", ["one", "two", "pooled"])
@pytest.mark.parametrize(("n", "d"), [(120, 6), (14, 50)])
def test_simulated_critical_values_follow_the_paper(method, kind, n, d):
    rng = np.random.default_rng(3)
    x = correlated(rng, n, d, np.linspace(0, 24 / np.sqrt(n), d))
    y = None if kind == "one" else 2 * rng.standard_normal((2 * n, d))
    result = rm.stepdown_arrays(
        x, y, contamination=0.03, method=method, calibrate=False, pooled=kind == "pooled",
        draws=100_000, rng=1,
    )  # fmt: skip
    estimate, error, correlation = literal.published(x, y, (0.03, 0.03), kind == "pooled")
    draws = np.abs(rng.multivariate_normal(np.zeros(d), correlation, 200_000, method="eigh"))
    level = 0.95 if method == "exact" else rm.critical_rank(100_000, 0.05, d) / 100_000
    weakest_first = np.argsort(np.abs(estimate / error))
    assert len(result.steps) > 1
    for step in result.steps.itertuples():
        expected = np.quantile(draws[:, weakest_first[: step.active]].max(axis=1), level)
        assert step.critical_value == pytest.approx(expected, abs=0.025)


def test_nothing_is_rejected_once_half_of_a_tail_is_clipped():
    x = np.random.default_rng(0).normal(50, 1, (40, 3))
    with pytest.warns(rm.RobmeansWarning, match="half of each tail"):
        result = rm.stepdown_arrays(x, contamination=0.49, calibrate=False)
    assert not result.tidy()["reject"].any()
    assert not result.global_test().reject
    only_cov = rm.Tuning(lambda2_cov=5)
    assert not rm.stepdown_arrays(x, calibrate=False, tuning=only_cov).tidy()["reject"].any()


@given(seeds, st.floats(0, 0.3))
def test_mean_and_covariance_on_their_own(seed, eta):
    x = correlated(np.random.default_rng(seed), 57, 4).round(1)
    mean, cov = literal.mean_and_cov(x, eta)
    assert_allclose(rm.winsorized_mean(x, contamination=eta), mean, atol=1e-12)
    assert_allclose(rm.winsorized_cov(x, contamination=eta), cov, atol=1e-12)


def test_winsorized_mean_equals_scipys_and_keeps_labels():
    frame = pd.DataFrame(correlated(np.random.default_rng(1), 200, 2), columns=["u", 7])
    mean = rm.winsorized_mean(frame, contamination=0.05)
    assert mean[7] == pytest.approx(mstats.winsorize(frame[7].to_numpy(), (0.05, 0.05)).mean())
    assert list(rm.winsorized_cov(frame).columns) == ["u", 7]
    assert rm.winsorized_mean([1, 2, 3, 6, np.nan]) == 3.0


def test_estimators_refuse_what_they_cannot_do():
    with pytest.raises(rm.RobmeansError, match="complete rows"):
        rm.winsorized_cov([1, 2, 3, 6, np.nan])
    with pytest.raises(rm.RobmeansError, match="has 3 values"):
        rm.winsorized_mean([1, 2, 3])
