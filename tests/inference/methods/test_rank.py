import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import robmeans as rm
from robmeans.inference.methods.rank import rank_or_none, rank_p_values

DRAWS = (500, 1000, 5000, 10000, 20000)
TABLE = {
    (1, 0.10): (469, 929, 4575, 9111, 18164),
    (1, 0.05): (489, 971, 4804, 9580, 19119),
    (1, 0.01): (None, 999, 4974, 9936, 19853),
    (100, 0.10): (476, 939, 4596, 9141, 18205),
    (100, 0.05): (493, 978, 4819, 9601, 19148),
    (100, 0.01): (None, None, 4980, 9945, 19866),
    (1000, 0.10): (479, 943, 4605, 9153, 18223),
    (1000, 0.05): (495, 980, 4825, 9610, 19161),
    (1000, 0.01): (None, None, 4982, 9948, 19871),
    (10000, 0.10): (481, 947, 4613, 9165, 18240),
    (10000, 0.05): (496, 983, 4831, 9619, 19173),
    (10000, 0.01): (None, None, 4984, 9952, 19876),
}


@pytest.mark.parametrize(("d", "alpha"), TABLE)
def test_the_papers_tables(d, alpha):
    assert tuple(rank_or_none(draws, alpha, d) for draws in DRAWS) == TABLE[d, alpha]


@given(st.integers(2000, 50_000), st.floats(0.02, 0.3), st.integers(1, 10_000))
def test_rank_is_scipys_binomial_quantile_and_p_values_invert_it(draws, alpha, d):
    rank = rm.critical_rank(draws, alpha, d)
    assert rank == stats.binom.ppf((1 - 1 / draws) ** (1 / d), draws, 1 - alpha) + 1
    p = rank_p_values(np.array([draws - rank, draws - rank + 1, draws]), draws, d)
    assert p[0] <= alpha < p[1] and p[2] == 1


def test_too_few_draws_names_a_number_that_works(trial):
    with pytest.raises(rm.RobmeansError, match="too few") as caught:
        rm.stepdown("a + b ~ treat", trial, draws=100, alpha=0.01)
    enough = int(re.search(r"from draws=(\d+)", str(caught.value))[1])
    assert rank_or_none(enough - 1, 0.01, 2) is None
    assert rm.stepdown("a + b ~ treat", trial, draws=enough, alpha=0.01).tidy()["reject"][0]
