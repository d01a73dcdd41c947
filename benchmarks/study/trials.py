"""Cells of the study that measure something other than one call of `stepdown`."""

import math
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

from benchmarks.study.measures import Measures


@dataclass(frozen=True)
class Trial:
    """`measure` draws one sample and analyses it. Its keys head the columns of the section's table.

    A key ends in "error", "coverage", "power" or "estimate", which decides how it is printed.
    """

    section: str
    name: str
    measure: Callable[[np.random.Generator], Measures]
    share_of_samples: float = 1.0  # A trial that averages many tests in each sample needs fewer.

    @property
    def key(self) -> str:
        """The trial's name in the stored results. It also seeds the samples."""
        return f"{self.section}: {self.name}"


def run_trial(trial: Trial, samples: int, n_jobs: int | None = None) -> Measures:
    """Average each measure over the samples."""
    numbers = range(math.ceil(samples * trial.share_of_samples))
    calls = (joblib.delayed(_run_sample)(trial, number) for number in numbers)
    results = joblib.Parallel(n_jobs=n_jobs, batch_size=10)(calls)
    return pd.DataFrame(results).astype(float).mean().to_dict()


def _run_sample(trial: Trial, number: int) -> Measures:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return trial.measure(np.random.default_rng([zlib.crc32(trial.key.encode()), number]))
