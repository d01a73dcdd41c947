"""The habit of clipping an outcome and then regressing it, where a control is skewed."""

from functools import partial

import numpy as np

import robmeans as rm
from benchmarks.study.data import Rng, as_frame, student
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_ROWS, _OUTCOMES = 2000, 4


def _measure(rng: Rng, is_confounded: bool, cut: float) -> Measures:
    """Give the shares of unadjusted tests that reject: errors if confounded, and else power."""
    x, noise = rng.lognormal(0, 1 if is_confounded else 1.5, _ROWS), student(rng, _ROWS, _OUTCOMES)
    treated = 1 * (rng.random(_ROWS) < (x / (1 + x) if is_confounded else 0.5))
    explained = x if is_confounded else 2 * x + 0.12 * treated
    frame = as_frame(explained[:, None] + noise, {"g": treated, "x": x})
    clipped = rm.winsorize(frame, frame.columns[:_OUTCOMES], cut)
    test = partial(rm.stepdown, "starts_with('y') ~ g + x", method="sidak", progress=False)
    results = {
        "OLS ": test(frame, winsorize=0, calibrate=False),
        "the habit's ": test(clipped, winsorize=0, calibrate=False),
        "": test(frame, contamination=cut),
    }
    found = {}
    for measure, applies in (("error", is_confounded), ("power", not is_confounded)):
        for name, result in results.items():
            found[name + measure] = (result.tidy()["p_value"] <= 0.05).mean() if applies else np.nan
    return found


TRIALS = [
    Trial("habit", f"{name}, {cut:.0%} cut", partial(_measure, is_confounded=confounded, cut=cut))
    for name, confounded in (("a confounder, no effect", True), ("a baseline, +0.12", False))
    for cut in (0.01, 0.05)
]
