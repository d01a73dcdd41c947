import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robmeans as rm
from robmeans.estimation import Influence
from robmeans.inference.methods.gaussian import _normals
from tests import stages


def test_multipliers_are_independent_standard_normals():
    values = _normals(np.random.default_rng(1), 1_000_001)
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
