"""Scores that stay rough must change no count of draws, and no critical value of a step."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from robmeans.estimation.resampled.rounding import greatest_error, in_doubt

DF, HYPOTHESES, DRAWS = 5, 24, 200  # So few degrees of freedom make the errors large.


def literal_stepdown(evidence, observed, tolerated):
    """Give the draws that reach each hypothesis, alone and as maxima, and the critical values."""
    maxima, critical_values, active = np.maximum.accumulate(evidence), [], len(observed)
    while active:
        critical_values.append(np.sort(maxima[active - 1])[-1 - tolerated])
        kept = np.count_nonzero(observed[:active] <= critical_values[-1])
        active = 0 if kept == active else kept
    return *((x >= observed[:, None]).sum(axis=1) for x in (evidence, maxima)), critical_values


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32 - 1),
    spread=st.sampled_from([0.2, 0.35, 1.0]),
    tolerated=st.sampled_from([10, 100, 180]),
    split=st.integers(1, HYPOTHESES - 1),
    two_sided=st.booleans(),
)
def test_the_stepdown_is_that_of_the_exact_scores(seed, spread, tolerated, split, two_sided):
    rng, evidence_of = np.random.default_rng(seed), np.abs if two_sided else np.positive
    exact = evidence_of(spread * rng.normal(size=(HYPOTHESES, DRAWS)))
    observed = np.sort(evidence_of(rng.normal(size=HYPOTHESES) * rng.uniform(0.5, 4)))
    rough = exact + 0.9 * greatest_error(exact, DF) * rng.uniform(-1, 1, exact.shape)
    rough[rng.random(exact.shape) < 0.01] = np.nan
    running, mended = np.full(DRAWS, -np.inf, np.float32), rough.copy()
    for block in (slice(split), slice(split, None)):
        cells = in_doubt(rough[block].astype(np.float32), observed[block], running, DF)
        mended[block].flat[cells] = exact[block].flat[cells]
    assert (mended != exact).any()
    found, wanted = (literal_stepdown(x, observed, tolerated) for x in (mended, exact))
    for ours, theirs in zip(found, wanted, strict=True):
        assert_array_equal(ours, theirs)
