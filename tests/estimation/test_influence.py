"""The correlation that drives the critical values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from tests import literal, stages


def correlation(formula, frame, **keywords):
    estimates = stages.estimator(formula, frame, **keywords).estimates
    everything = np.arange(len(estimates.estimate))
    gram, rows = estimates.influence.correlation(everything), estimates.influence.rows(everything)
    assert_allclose(rows @ rows.T, gram, atol=1e-5)
    return gram


@pytest.mark.parametrize("pooled", [False, True])
def test_published_correlation(trial, pooled):
    trial = trial.assign(b=trial["a"] + trial["b"] * (1 + trial["treat"]), g=trial.index % 3 == 0)
    x, y = (trial.loc[trial["g"] == level, ["a", "b", "c"]].to_numpy() for level in (True, False))
    found = correlation("a + b + c ~ g", trial, contamination=0.04, calibrate=False, pooled=pooled)
    assert_allclose(found, literal.published(x, y, (0.04, 0.04), pooled)[2], atol=1e-6)


def test_calibrated_correlation_is_that_of_pseudo_values_shared_among_ties():
    rng = np.random.default_rng(1)
    x = (rng.lognormal(size=(200, 2)) + rng.lognormal(size=(200, 1))).round()
    columns = []
    for values in x.T:
        in_order = pd.Series(literal.pseudo_values(values, k=21))
        columns.append(in_order.groupby(np.sort(values)).mean()[values].to_numpy())
    found = correlation("a + b ~ 1", pd.DataFrame(x, columns=["a", "b"]), contamination=0.1)
    assert_allclose(found, np.corrcoef(columns), atol=1e-6)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_arms_subgroups_and_missing_values_share_one_matrix(trial, cluster):
    trial["b"] = (trial["a"] + trial["b"]).mask(trial.index % 5 == 0)
    columns = []
    for outcome in "ab":
        for arm in ("control", "training"):
            for half in (0, 1):
                column = pd.Series(0.0, trial.index)
                for level, sign in ((arm, 1), ("cash", -1)):
                    y = trial.loc[
                        (trial["arm"] == level) & (trial["treat"] == half), outcome
                    ].dropna()
                    divisor = len(y) if cluster else np.sqrt(len(y) * (len(y) - 1))  # CR1, HC2
                    column[y.index] = sign * (y - y.mean()) / divisor
                columns.append(column.groupby(trial[cluster]).sum() if cluster else column)
    found = correlation(
        "a + b ~ arm", trial, by="treat", cluster=cluster, tuning=rm.Tuning(lambda2=1e-6)
    )
    unit = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    assert_allclose(found, unit @ unit.T, atol=1e-6)


@pytest.mark.parametrize(("pooled", "tolerance"), [(True, 0.005), (False, 0.04)])
def test_many_arms_are_close_to_dunnett(pooled, tolerance):
    groups = np.random.default_rng(6).normal(size=(4, 300)) + np.array([[0], [0.1], [0.15], [0.2]])
    frame = pd.DataFrame({"y": groups.ravel(), "arm": np.repeat(np.arange(4), 300)})
    table = rm.stepdown("y ~ arm", frame, method="exact", pooled=pooled, rng=1).tidy()
    expected = stats.dunnett(*groups[1:], control=groups[0], random_state=1)
    # Dunnett's test has one step, so only the strongest contrast faces the same critical value.
    assert table["p_adjusted"].min() == pytest.approx(expected.pvalue.min(), abs=tolerance)
    assert (table["p_adjusted"] <= expected.pvalue + tolerance).all()
    assert_allclose(table["conf_low"], expected.confidence_interval().low, atol=tolerance / 2)
