"""The draws that a call makes, so that a literal loop can be run on the very same ones."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from robmeans.core.options import read_options
from robmeans.estimation.resampler import Targets
from robmeans.inference.methods.resampling import seeded_batches
from tests import stages


def bootstrap(formula, frame, **keywords):
    """The resampler, and its draws × rows or units."""
    options = read_options({"method": "romano-wolf", **keywords})
    resampler = stages.estimator(
        formula, frame, **{"method": "romano-wolf", **keywords}
    ).bootstrap()[0]
    batches = seeded_batches(options.draws, resampler.batch_size, options.seed)
    return resampler, np.vstack([resampler.draw(np.random.default_rng(s), n) for s, n in batches])


def all_scores(resampler, draws, size):
    wanted = Targets(np.arange(size), np.full(size, np.nan), np.abs)
    return np.vstack(list(resampler.scores(draws, wanted)))


def westfall_young(observed, drawn, offset=0):
    """Raw and adjusted p-values, from draws × hypotheses."""
    observed, drawn = np.array(observed), np.array(drawn)
    reaches, order = observed - 1e-7, np.argsort(-observed, kind="stable")
    steps = [(drawn[:, order[i:]].max(axis=1) >= reaches[j]).sum() for i, j in enumerate(order)]
    counts = (drawn >= reaches).sum(axis=0), np.maximum.accumulate(steps)[np.argsort(order)]
    return (np.transpose(counts) + offset) / (len(drawn) + offset)


def assert_same_tests(screened, exact):
    """A pointwise limit is a quantile of scores that may be rough. All else must be exact."""
    pointwise = ["pointwise_low", "pointwise_high"]
    pd.testing.assert_frame_equal(
        screened.drop(columns=pointwise), exact.drop(columns=pointwise), rtol=1e-8, atol=0
    )
    for name in pointwise:
        assert_allclose(*(x[name] - x["estimate"] for x in (screened, exact)), rtol=0.03)
