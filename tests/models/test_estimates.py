"""Bare estimates, with their covariance or their influence values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests.models.test_family import CORRELATIONS, ERRORS, STEP_DOWN

NAMES = ["y", "x", "d"]
PAIR = pd.Series({"a": 1.0, "b": 2.0})


@pytest.mark.parametrize(
    ("method", "error"), [({"method": "exact"}, 0.001), ({"draws": 200_000}, 0.005)]
)
def test_adjusted_p_values_are_those_of_multcomp(method, error):
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4, 1)] = CORRELATIONS
    cov = (upper + upper.T + np.eye(4)) * np.outer(ERRORS, ERRORS)
    estimates = [0.2397848779, 0.2421698901, 0.3562633751, 0.2597773637]
    result = rm.stepdown_estimates(estimates, cov=cov, null=0.1, rng=1, **method)
    assert_allclose(result.tidy()["p_adjusted"], STEP_DOWN, atol=error)
    assert_allclose(result.cov(), cov, rtol=1e-6)


def test_influence_values_and_their_covariance_are_matched_by_name(panel):
    data = panel[NAMES] * [1e-9, 1, 1e9]
    means, influence = data.mean(), (data - data.mean())[NAMES[::-1]] / np.sqrt(600 * 599)
    cov = (panel[["b", "x", "d", "y"]].assign(**data).cov() / 600)[::-1]
    expected = stats.ttest_1samp(data, 0).pvalue
    for source in ({"influence": influence}, {"cov": cov, "df": 599}):
        result = rm.stepdown_estimates(means, rng=1, **source)
        assert result.tidy()["outcome"].tolist() == NAMES
        assert_allclose(result.tidy()["p_value"], expected, rtol=1e-6)
        assert_allclose(result.cov(), data.cov() / 600, rtol=1e-5)


def test_combinations_nulls_and_labels():
    options = {"test": ["b - a", "a = 3"], "null": {"b - a": 0.5}, "labels": {"b - a": "Gap"}}
    result = rm.stepdown_estimates(PAIR, cov=[[4, 1], [1, 2]], **options)
    assert_allclose(result.tidy()[["estimate", "std_error"]], [[1, 2], [1, 2]])
    assert_allclose(result.tidy()["statistic"], [0.25, -1])
    assert "Gap" in result.to_text()


def test_a_singular_covariance_is_allowed_and_no_variance_is_never_rejected():
    cov = [[0.3, 0.3, 0], [0.3, 0.3, 0], [0, 0, 0]]
    result = rm.stepdown_estimates({"a": 9, "b": 8, "c": 1}, cov=cov, test=["a", "a - b", "c"])
    assert result.tidy()["reject"].tolist() == [True, False, False]


def test_a_large_family_keeps_its_covariance():
    influence = np.random.default_rng(0).normal(size=(30, 1100))
    influence -= influence.mean(axis=0)
    result = rm.stepdown_estimates(np.zeros(1100), influence=influence, method="sidak")
    assert_allclose(result.cov(), influence.T @ influence, atol=1e-4)


@pytest.mark.parametrize(
    ("estimates", "options", "words"),
    [
        (PAIR, {}, "either cov= or influence="),
        (PAIR, {"cov": np.eye(2), "influence": np.eye(2)}, "and not both"),
        (PAIR, {"cov": [[1, 0.5], [0, 1]]}, "not symmetric"),
        (PAIR, {"cov": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        (PAIR, {"cov": [[1, 0], [0, -1e-30]]}, "not positive semidefinite"),
        (PAIR, {"cov": [[1, 0.1], [0.1, 0]]}, "not positive semidefinite"),
        ([1, 2, 3], {"cov": 1.6 * np.eye(3) - 0.6}, "not positive semidefinite"),
        (PAIR, {"cov": [1, 1]}, "cov= must be a matrix of finite numbers"),
        (PAIR, {"cov": np.eye(3)}, "needs a row for each of the 2 estimates"),
        (PAIR, {"cov": pd.DataFrame(np.eye(2))}, "must name each estimate once"),
        (PAIR, {"influence": np.zeros((2, 9))}, "needs a column for each"),
        (PAIR, {"influence": [[1, np.nan], [-1, 0]]}, "has an influence of zero"),
        (PAIR, {"influence": 1 + np.eye(50, 2)}, "sum to about zero"),
        (PAIR, {"influence": [[0, 0]], "df": None}, "a row for each independent unit"),
        (PAIR, {"cov": np.eye(2), "df": 0}, "df must be a number of at least 1"),
        (PAIR, {"cov": np.eye(2), "test": "c"}, "no coefficient"),
        (PAIR, {"cov": np.eye(2), "method": "permutation"}, "cannot be combined"),
        (PAIR, {"cov": np.eye(2), "id": "person"}, "id= needs the rows"),
        (PAIR.set_axis(["a", "a"]), {"cov": np.eye(2)}, "needs a name of its own"),
        ([1, np.inf], {"cov": np.eye(2)}, "estimates must be a vector of finite numbers"),
        (["a", "b"], {"cov": np.eye(2)}, "estimates must be a vector"),
    ],
)
def test_faulty_input_is_refused(estimates, options, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.stepdown_estimates(estimates, **options)


def test_an_unknown_number_of_rows_is_blank():
    result = rm.stepdown_estimates([1.0], cov=[[1.0]], method="sidak")
    assert result.__maketables_stat__("N") is None and result.glance()["n"].isna().all()


@pytest.mark.parametrize("zero", [0, 0.0, np.int64(0), np.float32(0)])
def test_an_option_that_does_not_apply_may_be_zero_of_any_type(zero):
    result = rm.stepdown_estimates([1.0], cov=[[1.0]], method="sidak", contamination=zero)
    assert result.tidy()["statistic"][0] == 1
