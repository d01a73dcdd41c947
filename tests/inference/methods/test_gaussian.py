import numpy as np
from scipy import stats

from robmeans.inference.methods.gaussian import _normals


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
