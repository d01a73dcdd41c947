import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from robmeans.inference.methods.maxima import Maxima, scan, tolerated_draws


@given(st.integers(0, 2**31), st.integers(1, 40), st.integers(1, 9), st.booleans())
def test_records_give_what_the_full_array_gives(seed, d, block, absolute):
    rng = np.random.default_rng(seed)
    draws, start = rng.normal(size=(d, 300)).round(1), rng.normal(-1, 1, 300).round(1)
    evidence = np.sort(rng.normal(1, 1, d).round(1))
    maxima = Maxima(d)
    for batch in (slice(0, 250), slice(250, 300)):
        blocks = [draws[i : i + block, batch] for i in range(0, d, block)]
        maxima.add(scan(blocks, start[batch], evidence, absolute))
    full = np.maximum.accumulate(np.vstack([start, np.abs(draws) if absolute else draws]))
    assert_array_equal(maxima.reached, (full[1:] >= evidence[:, None]).sum(axis=1))
    assert_array_equal([maxima.over(active) for active in range(d + 1)], full)


@given(st.sampled_from([0.01, 0.05, 0.07, 0.29]), st.integers(2, 3000), st.integers(0, 1))
def test_tolerated_draws_is_the_last_count_that_rejects(alpha, draws, offset):
    count = tolerated_draws(alpha, draws, offset)
    assert (count + offset) / (draws + offset) <= alpha < (count + 1 + offset) / (draws + offset)
