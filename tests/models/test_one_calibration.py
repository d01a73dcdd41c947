"""One regression has one p-value, whether `stepdown` or another library fitted it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests.models.conftest import run

pytestmark = pytest.mark.filterwarnings("ignore")
NUMBERS = ["estimate", "df", "p_value", "pointwise_low", "pointwise_high"]
QUESTIONS = [
    ("t", None, "t"),
    ("t + x + C(s)", None, "t"),
    ("arm", None, "arm"),
    ("arm + x", None, "arm"),
    ("arm + x", "arm[T.b] - arm[T.c]", None),
    ("t * x", ["t", "t:x = 0.2"], None),
    ("x + C(s)", "x", None),
    ("1", None, "Intercept"),
    ("x", "Intercept", None),
]
designs = {
    "seed": st.integers(0, 2**31),
    "cluster": st.sampled_from([None, None, "firm", ["firm", "year"]]),
    "weights": st.sampled_from([None, "w"]),
}


def sample(seed):
    """Skewed outcomes with gaps, in unequal groups and unequal clusters."""
    rng = np.random.default_rng(seed)
    n = rng.integers(150, 400)
    frame = pd.DataFrame(rng.lognormal(size=(n, 3)), columns=["y", "x", "w"])
    frame[["s", "year"]] = rng.integers(0, [5, 12], (n, 2))
    frame["firm"], frame["t"] = (30 * rng.random(n) ** 1.5).astype(int), 1 * (rng.random(n) < 0.2)
    frame["arm"] = rng.choice(list("abc"), n, p=[0.5, 0.3, 0.2])
    frame["d"] = frame["t"] + np.log(frame["y"]) / 3 + rng.normal(0, 0.5, n)
    frame["y"] *= np.where(rng.random(n) < 0.1, np.nan, 1 + 3 * (frame["arm"] == "c"))
    return frame


def own(formula, frame, **options):
    return rm.stepdown(formula, frame, winsorize=0, method="sidak", **options).tidy()[NUMBERS]


@settings(max_examples=60)
@given(question=st.sampled_from(QUESTIONS), vcov=st.sampled_from([None, "HC3"]), **designs)
def test_statsmodels(question, vcov, seed, cluster, weights):
    (right, test, term), frame, vcov = question, sample(seed), None if cluster else vcov
    model = smf.wls(f"y ~ {right}", frame, weights=frame[weights] if weights else 1.0)
    found = run(model.fit(cov_type=vcov or "nonrobust"), test=test or term, cluster=cluster)
    expected = own(f"y ~ {right}", frame, test=test, cluster=cluster, weights=weights, vcov=vcov)
    assert_allclose(found.tidy()[NUMBERS], expected, rtol=1e-6)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    question=st.sampled_from(
        [
            ("t | s", "t"),
            ("t + x | firm + year", "t"),
            ("C(arm) + x | s", "C(arm)"),
            ("x | s | d ~ t", "d"),
            ("1 | d ~ t", "2*d = 1"),
            ("x | d ~ t + w", "d"),
        ]
    ),
    **designs,
)
def test_pyfixest(question, seed, cluster, weights):
    pf = pytest.importorskip("pyfixest")
    (right, test), frame = question, sample(seed)
    fit = pf.feols(f"y ~ {right}", frame, weights=weights)
    found = run(fit, test=test, cluster=cluster).tidy()[NUMBERS]
    expected = own(f"y ~ {right}", frame, test=test, cluster=cluster, weights=weights)
    assert_allclose(found[NUMBERS[:3]], expected[NUMBERS[:3]], rtol=1e-3)
    # A ratio's interval also depends a little on the small-sample factors that are shown.
    width = np.ptp(expected[NUMBERS[3:]].to_numpy())
    assert_allclose(found[NUMBERS[3:]], expected[NUMBERS[3:]], atol=min(0.05 * width, 1e9))
