"""Plain groups are a fast path of the regression, and the two give one answer."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from robmeans.core.progress import Progress
from robmeans.estimation.regression.regression_fit import RegressionFit
from tests import stages


@given(
    seed=st.integers(0, 2**31),
    n=st.sampled_from([40, 150, 900]),
    right=st.sampled_from(["1", "two", "three"]),
    by=st.sampled_from([None, "half"]),
    cut=st.sampled_from([{}, {"contamination": 0.04}, {"winsorize": (0, 0.1)}]),
)
def test_the_regression_gives_what_plain_groups_give(seed, n, right, by, cut):
    rng, row = np.random.default_rng(seed), np.arange(n)
    frame = pd.DataFrame({"two": row % 3 == 0, "three": row % 3, "half": row < n / 2}).assign(
        skewed=rng.lognormal(size=n) * (1 + row % 3),
        gaps=np.where(row % 7 == 0, np.nan, rng.standard_t(2, n)),
        binary=rng.random(n) < 0.5,
    )
    formula = f"skewed + gaps + binary ~ {right}"
    (fast,) = stages.estimator(formula, frame, by=by, **cut).fits
    with np.errstate(all="ignore"):
        general = RegressionFit(fast.design, fast.ranks, fast.request, Progress(False))
    ours, theirs = fast.estimates, general.estimates
    assert np.array_equal(ours.varies, theirs.varies)
    for name in ("estimate", "std_error"):
        pair = (getattr(each, name)[ours.varies] for each in (ours, theirs))
        assert_allclose(*pair, rtol=1e-8, atol=1e-12)
    scores = (x.scale.score(x.studentize(x.estimate))[ours.varies] for x in (ours, theirs))
    assert_allclose(*scores, rtol=1e-6, atol=1e-9)
