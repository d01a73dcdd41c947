"""The later stages take any list of hypotheses: any weights, any rows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.api.pipeline import analyse, checked_options
from robmeans.core.names import Contrast
from robmeans.design.frames import hypotheses_from_frame
from robmeans.design.hypotheses import Hypotheses
from robmeans.results.call import Call

NO_CUTS = {"tuning": rm.Tuning(lambda2=1e-6)}


def listed(formula, frame, **keywords):
    options = checked_options({"method": "sidak", **keywords})
    return hypotheses_from_frame(formula, frame, options), Call(formula, options)


def reweighted(hypotheses, weights):
    design = replace(hypotheses.designs[0], contrasts=np.array([weights]))
    return Hypotheses.of(
        [(design, replace(hypotheses.descriptions[0], contrasts=(Contrast("mix"),)))]
    )


@pytest.mark.parametrize("weights", [None, "one"])
def test_weights_of_minus_one_half_half(trial, weights):
    hypotheses, call = listed("a ~ arm", trial.assign(one=1), weights=weights, **NO_CUTS)
    c = np.array([-1, 0.5, 0.5])
    result = analyse(reweighted(hypotheses, c), call)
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
    hypotheses, call = listed("a + b ~ treat", trial, contamination=0.02, **keywords)
    whole = analyse(hypotheses, call)
    third = analyse(reweighted(hypotheses, [1 / 3, -1 / 3]), call)
    assert_allclose(third.tidy()["p_adjusted"], whole.tidy()["p_adjusted"], rtol=1e-8)
    assert_allclose(third.tidy()["conf_low"], -whole.tidy()["conf_high"] / 3)
    assert third.breakdown()["rows_to_overturn"].equals(whole.breakdown()["rows_to_overturn"])


@pytest.mark.parametrize("method", ["bootstrap", "permutation"])
def test_a_ragged_list_in_any_order(trial, method):
    keywords = {"by": "treat", "method": method, "draws": 200, **NO_CUTS}
    hypotheses, call = listed("a + b + c ~ arm", trial, **keywords)
    chosen = [9, 0, 7, 2]
    fields = ("equation", "outcome", "contrast", "subgroup")
    some = replace(hypotheses, **{name: getattr(hypotheses, name)[chosen] for name in fields})
    result, full = analyse(some, call), analyse(hypotheses, call).tidy().iloc[chosen]
    assert result.glance()["n_hypotheses"].item() == 4
    for column in ("outcome", "contrast", "subgroup", "n", "mean", "estimate", "std_error"):
        assert result.tidy()[column].tolist() == full[column].tolist()
    text = result.to_text(digits=4)
    assert all(f"{value:.4f}" in text for value in full["estimate"])
