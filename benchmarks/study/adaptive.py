"""The worst case against an adversary who chooses a direction after seeing the estimate."""

from functools import partial

import numpy as np

import robmeans as rm
from benchmarks.study.attacks import pull_apart
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

TREATED, BOUND = np.arange(20_000) < 10_000, 0.01


def attacked(rng: np.random.Generator, d: int) -> Measures:
    """Test d normal outcomes with no effect, each pushed the way that chance has moved it."""
    y = rng.normal(size=(len(TREATED), d))
    # The attack raises the difference, so each outcome is turned to have a positive one.
    y *= np.sign(y[TREATED].mean(axis=0) - y[~TREATED].mean(axis=0))
    pull_apart(y, {"g": TREATED}, BOUND)

    def errs(**keywords: object) -> bool:
        """Say whether the call with these keywords rejects any null."""
        result = rm.stepdown_arrays(y[TREATED], y[~TREATED], contamination=BOUND, rng=1, **keywords)
        return bool(result.tidy()["reject"].any())

    return {
        "default error": errs(),
        "worst case error": errs(worst_case=True),
        "auto error": errs(worst_case=True, winsorize="auto"),
    }


TRIALS = [
    Trial("adaptive", name, partial(attacked, d=d))
    for name, d in (("1 outcome", 1), ("2 outcomes", 2), ("10 outcomes", 10))
]
