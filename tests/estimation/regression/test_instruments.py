"""Two-stage least squares on winsorized residuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests.literal_regression import clip_at

seeds = st.integers(0, 2**31)


def sample(seed, n=400):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z2", "keen"])
    frame = frame.assign(z=rng.integers(0, 2, n), s=rng.integers(0, 3, n), w=rng.uniform(1, 3, n))
    frame["d"] = 2 * frame["z"] + frame["z2"] + frame["keen"]
    return frame.assign(y=frame["x"] + frame["s"] + np.exp(frame["keen"]) + rng.standard_t(3, n))


@given(seeds, st.sampled_from(["d", "x"]), st.sampled_from(["z", "z + z2"]))
def test_equals_the_literal_iteration(seed, term, instruments):
    frame, k = sample(seed), 13
    exogenous = np.column_stack([frame["x"], pd.get_dummies(frame["s"])]).astype(float)
    x, z = (
        np.column_stack([frame["d"], exogenous]),
        np.column_stack([frame[instruments.split(" + ")], exogenous]),
    )
    y, w = frame["y"].to_numpy(), frame["w"].to_numpy()[:, None]
    predicted = z @ np.linalg.solve(z.T @ (w * z), z.T @ (w * x))
    beta = np.zeros(5)
    for _ in range(300):
        beta += np.linalg.solve(predicted.T @ (w * x), (w * predicted).T @ clip_at(y - x @ beta, k))
    clipped = clip_at(y - x @ beta, k)
    inside = np.abs(clipped - (y - x @ beta)) < 1e-9
    influence = (
        np.linalg.solve(predicted.T @ (w * x * inside[:, None]), (w * predicted).T) * clipped
    )
    row = rm.stepdown(
        f"y ~ x | s | d ~ {instruments}", frame, test=term, weights="w", winsorize=0.03, vcov="HC1",
        cuts="residuals",
    ).tidy().iloc[0]  # fmt: skip
    at = ["d", "x"].index(term)
    assert_allclose(row["estimate"], beta[at], atol=1e-6)
    # This is the full sandwich. Ours has one factor for clipping, as it has for least squares.
    assert_allclose(row["std_error"], np.sqrt(influence[at] @ influence[at] * 400 / 395), rtol=0.03)


@given(seeds, st.floats(-50, 50))
def test_an_effect_moves_the_estimate_alone_and_outliers_can_move_out(seed, effect):
    frame = sample(seed)
    frame.loc[:2, "y"] = 500
    frame["moved"] = frame["y"].mask(frame.index < 3, 1e9) + effect * frame["d"]
    table = rm.stepdown("y + moved ~ x | d ~ z", frame, contamination=0.02, method="sidak").tidy()
    assert_allclose(table["estimate"].diff()[1], effect, atol=1e-6)
    assert_allclose(*table["std_error"], rtol=1e-5)


def test_a_corrupt_endogenous_value_is_clipped_with_its_residual():
    frame = sample(0, 2000).assign(y=lambda f: f["y"] + f["d"])
    clean = rm.stepdown("y ~ x | d ~ z", frame, contamination=0.01).tidy().iloc[0]
    frame.loc[0, "d"] = 999
    row = rm.stepdown("y ~ x | d ~ z", frame, contamination=0.01).tidy().iloc[0]
    assert abs(row["estimate"] - clean["estimate"]) < 0.3 * clean["std_error"]
    assert row["std_error"] == pytest.approx(clean["std_error"], rel=0.05)


def test_full_compliance_is_the_reduced_form(numbers):
    frame = sample(1).assign(d=lambda f: f["z"])
    assert_allclose(
        numbers("y ~ x | d ~ z", frame, contamination=0.02),
        numbers("y ~ z + x", frame, contamination=0.02),
    )
    assert rm.stepdown("y ~ x | d ~ z", frame).glance()["first_stage_f"].item() == np.inf


def test_weak_instruments_bring_a_warning_even_if_each_first_stage_looks_strong():
    frame = sample(2).assign(twin=lambda f: f["d"] + np.sin(f.index))
    assert rm.stepdown("y ~ 1 | twin ~ z + z2", frame).glance()["first_stage_f"].item() > 100
    with pytest.warns(rm.RobmeansWarning, match="weak instruments"):
        result = rm.stepdown("y ~ 1 | d + twin ~ z + z2", frame)
    assert "first-stage F = " in " ".join(result.to_text().split())


@pytest.mark.parametrize("clusters", [30, 60])
@pytest.mark.parametrize("controls", ["1", "x"])
def test_judges_who_are_the_clusters_get_the_classical_f(clusters, controls):
    frame = sample(3, 1500).assign(judge=np.arange(1500) % 30, cl=np.arange(1500) % clusters)
    with pytest.warns(rm.RobmeansWarning, match="weak instruments"):
        result = rm.stepdown(f"y ~ {controls} | d ~ C(judge)", frame, cluster="cl")
    assert "F is the classical one" in " ".join(str(result).split())
    full, without = (smf.ols(f"d ~ {controls}{z}", frame).fit() for z in (" + C(judge)", ""))
    assert result.glance()["first_stage_f"].item() == pytest.approx(full.compare_f_test(without)[0])


def test_judges_who_matter_are_strong_instruments_still():
    frame = sample(4, 1500).assign(judge=np.arange(1500) % 30)
    frame["d"] += frame["judge"] / 3
    result = rm.stepdown("y ~ 1 | d ~ C(judge)", frame, cluster="judge")
    assert result.glance()["first_stage_f"].item() > 100
