import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robmeans as rm
from robmeans.estimation import Influence
from robmeans.inference.methods import gaussian
from tests import stages


def test_multipliers_are_independent_standard_normals():
    values = gaussian._normals(np.random.default_rng(1), 1_000_001)
    assert len(values) == 1_000_001 and values.dtype == np.float32
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert (
        stats.binomtest(int((np.abs(values) > 3.5).sum()), 10**6, 2 * stats.norm.sf(3.5)).pvalue
        > 0.01
    )
    first, second = values[: 2**15].reshape(2, -1)
    assert stats.spearmanr(np.abs(first), np.abs(second)).pvalue > 0.01


@pytest.mark.parametrize("rows", [60, 600])  # fewer and more than the hypotheses
@pytest.mark.parametrize("right", ["g", "g + x"])
@pytest.mark.parametrize("keywords", [{}, {"calibrate": False}, {"alternative": "less"}])
def test_independent_subgroups_are_drawn_as_the_whole_matrix_would_be(
    monkeypatch, rows, right, keywords
):
    rng, row = np.random.default_rng(2), np.arange(rows)
    y = rng.normal(size=(rows, 24)) + 2 * rng.normal(size=(rows, 1))
    y[row % 2 == 1, :4] -= 6
    y[row % 3 == 0, 5], y[:9, 6] = 1.0, np.nan
    frame = pd.DataFrame(y).add_prefix("y").assign(g=row % 2, x=rng.normal(size=rows), part=row % 3)
    call = {"by": "part", "draws": 999, "rng": 1, **keywords}
    by_block = rm.stepdown(f"starts_with('y') ~ {right}", frame, **call)
    monkeypatch.setattr(Influence, "independent_blocks", lambda *_: [])
    whole = rm.stepdown(f"starts_with('y') ~ {right}", frame, **call)
    assert len(whole.steps) > 1
    pd.testing.assert_frame_equal(by_block.tidy(), whole.tidy(), rtol=1e-4)


@pytest.mark.parametrize(("keywords", "count"), [({}, 2), ({"cluster": "village"}, 1)])
def test_subgroups_are_blocks_unless_clusters_join_them(trial, keywords, count):
    influence = stages.estimator("a + b ~ arm", trial, by="treat", **keywords).estimates.influence
    order = np.random.default_rng(3).permutation(8)
    blocks, joined = influence.independent_blocks(order), np.zeros((8, influence.n_units))
    for places, columns, own in blocks:
        joined[np.ix_(places, columns)] = own.rows(np.arange(len(places)))
    assert len(blocks) == count and (joined == influence.rows(order)).all()


@pytest.mark.parametrize(
    "keywords", [{}, {"calibrate": False}, {"by": "part"}, {"method": "exact", "alpha": 0.5}]
)
def test_redundant_contrasts_are_drawn_as_the_whole_triangle_would_draw_them(monkeypatch, keywords):
    rng, row = np.random.default_rng(4), np.arange(25 * 60)
    arm = row % 25
    y = rng.normal(size=len(row)) + 2 * (arm == 0) + 0.9 * (arm == 1)
    frame = pd.DataFrame({"y": y, "arm": pd.Categorical(arm), "x": rng.normal(size=len(row))})
    call = {"contrasts": "pairwise", "rng": 1, **keywords}
    frame["part"], widths, rows = row // 25 % 2, [], gaussian._Factor.rows
    monkeypatch.setattr(
        gaussian._Factor, "rows", lambda own, at: widths.append(len(own.columns)) or rows(own, at)
    )
    short = rm.stepdown("y ~ arm + x", frame, **call)
    assert max(widths) == 24  # 25 arms have so many independent differences.
    monkeypatch.setattr(gaussian, "_NEGLIGIBLE", -1.0)
    whole = rm.stepdown("y ~ arm + x", frame, **call)
    assert max(widths) == 300 and len(whole.steps) > 1
    # The exact method integrates along other axes, so it agrees only within its own error.
    atol = 5e-3 if "method" in keywords else 5e-4
    pd.testing.assert_frame_equal(short.tidy(), whole.tidy(), rtol=0, atol=atol)
