"""A design's familywise error rate: roughly for the screen, and properly for a rerun."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

import robmeans as rm
from benchmarks.screen.designs import NullDesign
from benchmarks.screen.scaled import ScaledDesign
from benchmarks.screen.sloped import SlopedDesign

Design = NullDesign | ScaledDesign | SlopedDesign

ALPHA = 0.05
_VALUES = 3_000_000  # for each design of the screen
_LEAST_CALLS = 10


def numbered(number: int) -> Design:
    """Draw a design. Every fourth hundred has slopes, and the other even ones unlike scales."""
    if number // 100 % 4 == 3:
        return SlopedDesign.numbered(number)
    return (NullDesign if number % 2 else ScaledDesign).numbered(number)


def screened(number: int) -> tuple[float, int]:
    """The error rate, and the samples behind it.

    Given the design's units its outcomes are independent. So one call can hold the outcomes of
    many samples, each judged by Šidák's level, if the tuning is set to cut as for one sample.
    """
    design = numbered(number)
    values = design.rows * design.d
    samples = int(np.clip(_VALUES // values, 100, 400))
    packed = int(np.clip(300_000 // values, 1, samples // _LEAST_CALLS))
    family = design.d * design.tests
    lambda2 = 0.1 * math.log(family * design.rows) / math.log(packed * family * design.rows)
    wide, errors = dataclasses.replace(design, d=design.d * packed), []
    for call in range(samples // packed):
        rng = np.random.default_rng([2, number, call])
        result, _ = _analysed(wide, rng, method="sidak", tuning=rm.Tuning(lambda2=lambda2))
        p = result.tidy()["p_value"].to_numpy() if result else np.ones(packed)
        errors += (p.reshape(packed, -1) <= 1 - (1 - ALPHA) ** (1 / family)).any(axis=1).tolist()
    return float(np.mean(errors)), len(errors)


def rerun(number: int, samples: int) -> tuple[float, float]:
    """The default's error rate on fresh samples; and that of errors that came with no warning."""
    design, errors = numbered(number), np.zeros(2)
    for sample in range(samples):
        result, warned = _analysed(design, np.random.default_rng([3, number, sample]), rng=sample)
        erred = bool(result and result.tidy()["reject"].any())
        errors += erred, erred and not warned
    return tuple(errors / samples)


def _analysed(
    design: Design, source: np.random.Generator, **method: Any
) -> tuple[rm.StepdownResult | None, bool]:
    formula, frame, options = design.sample(source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return rm.stepdown(formula, frame, progress=False, **options, **method), bool(caught)
        except rm.RobmeansError as error:
            # Missing values can leave a group of eight too few rows.
            if not str(error).startswith("Nothing can be tested"):
                raise
            return None, True
