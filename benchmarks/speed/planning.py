"""The time of a plan for five sizes, beside that of one default analysis of the same data."""

import time

import numpy as np

import robmeans as rm
from benchmarks.speed.measure import Job

PLANNED = Job(5000, 20)


def plan_and_analyse() -> tuple[float, float]:
    """Give the median seconds of a plan with its table, and of `stepdown`, timed in turn."""
    frame, formula = PLANNED.frame(), "starts_with('y') ~ g"
    sizes, seconds = [1000, 2500, 5000, 10_000, 20_000], []
    for _ in range(7):
        start = time.perf_counter()
        rm.power(formula, frame, effect=0.15, n=sizes, contamination=0.01, rng=1).to_text()
        planned = time.perf_counter()
        rm.stepdown(formula, frame, contamination=0.01, rng=1)
        seconds.append((planned - start, time.perf_counter() - planned))
    return tuple(np.median(seconds, axis=0).tolist())
