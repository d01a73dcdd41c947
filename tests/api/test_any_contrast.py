"""A contrast can have any weights on the groups' means."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.api.pipeline import analyse, checked_options
from robmeans.core.study import Contrast
from robmeans.results.call import Call

NO_CUTS = {"tuning": rm.Tuning(lambda2=1e-6)}


def listed(formula, frame, **keywords):
    call = Call(formula, checked_options({"method": "sidak", **keywords}))
    return call.designs(frame), call


def reweighted(designs, weights):
    return [replace(designs[0], contrasts=np.array([weights])).noting(contrasts=(Contrast("mix"),))]


@pytest.mark.parametrize("weights", [None, "one"])
def test_weights_of_minus_one_half_half(trial, weights):
    designs, call = listed("a ~ arm", trial.assign(one=1), weights=weights, **NO_CUTS)
    c = np.array([-1, 0.5, 0.5])
    result = analyse(reweighted(designs, c), call)
    row, arms = result.tidy().iloc[0], trial.groupby("arm")["a"]
    assert_allclose(row["estimate"], c @ arms.mean())
    assert_allclose(row["std_error"], np.sqrt(c**2 @ arms.sem() ** 2))
    variances, sizes = c**2 * arms.sem() ** 2, arms.size()
    df = min(sum(v) ** 2 / sum(v**2 / (sizes - 1)) for v in (variances, c**2 / sizes))
    assert_allclose(row["df"], df)
    assert_allclose(row["p_value"], 2 * stats.t.sf(abs(row["statistic"]), df), rtol=0.03)
    assert row["n"] == len(trial) and np.isnan(row["mean"])
    assert "mix" in result.to_text()


@pytest.mark.parametrize("keywords", [{}, {"worst_case": True}, {"cluster": "village"}])
def test_scaling_the_weights_scales_the_interval_and_leaves_the_test(trial, keywords):
    designs, call = listed("a + b ~ treat", trial, contamination=0.02, **keywords)
    whole = analyse(designs, call)
    third = analyse(reweighted(designs, [1 / 3, -1 / 3]), call)
    assert_allclose(third.tidy()["p_adjusted"], whole.tidy()["p_adjusted"], rtol=1e-8)
    assert_allclose(third.tidy()["conf_low"], -whole.tidy()["conf_high"] / 3)
    assert third.breakdown()["rows_to_overturn"].equals(whole.breakdown()["rows_to_overturn"])
