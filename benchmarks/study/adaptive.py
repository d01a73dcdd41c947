"""The worst case against an adversary who chooses a direction after seeing the estimate."""

from functools import partial

import numpy as np

import robmeans as rm
from benchmarks.study.attacks import pull_apart
from benchmarks.study.measures import ALPHA, Measures
from benchmarks.study.trials import Trial

TREATED, BOUND = np.arange(2000) < 1000, 0.01


def attacked(rng: np.random.Generator, follows_chance: bool) -> Measures:
    """Test ten independent normal outcomes with no effect, each pushed as far as `BOUND` allows."""
    y = rng.normal(size=(len(TREATED), 10))
    if follows_chance:  # The attack raises the difference, so turn each one to be positive.
        y *= np.sign(y[TREATED].mean(axis=0) - y[~TREATED].mean(axis=0))
    pull_apart(y, {"g": TREATED}, BOUND)
    keywords = {"contamination": BOUND, "worst_case": True, "winsorize": "auto", "method": "sidak"}
    table = rm.stepdown_arrays(y[TREATED], y[~TREATED], **keywords).tidy()
    return {
        "familywise error": table["reject"].any(),
        "one test's error": (table["p_value"] <= ALPHA).mean(),
        "with α halved, its error": (table["p_value"] <= ALPHA / 2).mean(),
    }


TRIALS = [
    Trial("adaptive", "always upwards", partial(attacked, follows_chance=False)),
    Trial("adaptive", "the way that chance has moved it", partial(attacked, follows_chance=True)),
]
