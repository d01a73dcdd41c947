import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection_twostage, multipletests

import robmeans as rm
from robmeans.inference.adjust import adjusted


@given(st.integers(0, 2**31), st.integers(1, 30))
def test_a_sharpened_q_value_is_the_least_level_at_which_two_stages_reject(seed, m):
    p = np.random.default_rng(seed).random(m) ** 4
    q = adjusted(p, "sharpened")
    for level in [0.01, 0.05, 0.5, *(q[q < 0.99] * 1.0001), *(q * 0.9999)]:
        assert_array_equal(q <= level, fdrcorrection_twostage(p, level, method="bky")[0])


def test_adjust_follows_the_rows_and_skips_the_untestable(trial):
    result = rm.stepdown("a + gone + b + c ~ treat", trial.assign(gone=np.nan), rng=1)
    table = result.adjust()
    tested = table.drop(index=1)
    assert table.loc[1, ["holm", "bh", "sharpened"]].isna().all()
    assert_allclose(tested["holm"], multipletests(tested["p_value"], method="holm")[1])
    assert_allclose(tested["bh"], stats.false_discovery_control(tested["p_value"]))
    by = stats.false_discovery_control(tested["p_value"], method="by")
    assert_allclose(result.adjust("by")["by"].dropna(), by)
    assert list(result.adjust("bh").columns)[-2:] == ["p_value", "bh"]
    with pytest.raises(rm.RobmeansError, match="'holm', 'bh', 'sharpened'"):
        result.adjust("fdr")
