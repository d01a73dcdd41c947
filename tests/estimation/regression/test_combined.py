"""Contrasts that are kept as combinations of the arms' coefficients equal those kept whole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.estimation.regression import fits, model, regression_fit
from robmeans.estimation.regression.least_squares import projection

CALL = {"contrasts": "pairwise", "contamination": 0.02, "draws": 999, "rng": 1}


def arms(rows=600):
    rng, row = np.random.default_rng(1), np.arange(rows)
    frame = pd.DataFrame({"arm": pd.Categorical(row % 5), "x": rng.normal(size=rows)})
    frame = frame.assign(s=row // 50, w=rng.uniform(1, 3, rows), half=row // 5 % 2)
    frame["a"] = frame["x"] + rng.lognormal(size=rows) + row % 5
    frame["b"] = frame["a"] + rng.standard_t(3, rows)
    frame["count"], frame["yes"] = rng.poisson(1 + row % 5 / 4), 1.0 * (frame["a"] > 3)
    frame["gaps"] = frame["b"].mask((row % 7 == 0) | (row % 5 == 0))
    frame["wild"] = rng.normal(size=rows) * np.where(row % 5 == 2, 1e3, 1)
    return frame


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("a + b + count + yes ~ arm + x", {}),
        ("a + gaps + wild ~ arm | s", {"vcov": "HC1"}),
        ("a + count + wild ~ arm", {"weights": "w", "by": "half"}),
        ("a + b ~ arm + x", {"worst_case": True, "winsorize": 0.1}),
        ("a + b ~ arm + x", {"cuts": "residuals", "calibrate": False}),
        ("a + b ~ arm + x", {"cuts": "outcome", "vcov": "HC3"}),
        ("a + b ~ arm + x", {"method": "romano-wolf", "draws": 99}),
        (["a ~ arm + x", "b ~ arm | s"], {}),
    ],
)
def test_equals_the_whole_loadings(monkeypatch, formula, keywords):
    monkeypatch.setattr(projection, "_LOADINGS_AT_ONCE", 1 if keywords else 2000)
    combined = rm.stepdown(formula, arms(), **CALL | keywords)
    for module in (fits, model, regression_fit):
        monkeypatch.setattr(module, "combines_arms", lambda _: False)
    whole = rm.stepdown(formula, arms(), **CALL | keywords)
    found, expected = (each._findings.rows for each in (combined, whole))
    # These rest on draws in float32.
    drawn = ["p_adjusted", "conf_low", "conf_high", "critical_value"]
    assert_allclose(found[drawn], expected[drawn], rtol=1e-3, atol=2e-3)
    # Combined contrasts share the small part of a control mean's influence that is the first fit's.
    shared = ["base_error", "base_correlation"]
    assert_allclose(found[shared], expected[shared], rtol=3e-3)
    exact = (each.drop(columns=drawn + shared) for each in (found, expected))
    pd.testing.assert_frame_equal(*exact, rtol=1e-8)
    if "method" not in keywords:
        assert_allclose(combined._correlation, whole._correlation, atol=1e-5)


def test_equals_a_literal_loop_over_the_pairs():
    frame = arms()
    result = rm.stepdown("a ~ arm + x", frame, contrasts="pairwise", winsorize=0, method="sidak")
    x, y = np.column_stack([pd.get_dummies(frame["arm"]), frame["x"]]), frame["a"].to_numpy()
    solver = np.linalg.pinv(x.astype(float))
    residuals = (y - x @ solver @ y) / np.sqrt(1 - np.diag(x @ solver))
    rows, scores = result._findings.rows, []
    for pair, estimate in zip(rows["comparison"], rows["estimate"], strict=True):
        loadings = solver[int(pair.level)] - solver[int(pair.reference)]
        assert estimate == pytest.approx(loadings @ y)
        scores.append(loadings * residuals)
    assert_allclose(result.cov(frame), np.array(scores) @ np.array(scores).T, atol=1e-7)


@pytest.mark.parametrize("rows", [40, 600])  # fewer and more than the hypotheses
def test_no_fit_builds_all_its_loadings(monkeypatch, rows):
    monkeypatch.delattr(projection.Projection, "loadings")
    result = rm.stepdown("a + b + count + yes + wild ~ arm + x", arms(rows), **CALL)
    assert result.tidy()["reject"].any()
