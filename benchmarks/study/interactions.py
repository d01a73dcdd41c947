"""Regressions whose clipped rows have other regressors than the rest, as errors grow with those."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.data import Rng, as_frame
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_ROWS, _OUTCOMES = 2000, 8
_SAMPLES_FOR_MEAN = 100  # of 40 outcomes each, which leaves an error of 0.016 standard errors


def _lognormal(rng: Rng, sigma: float, *shape: int) -> np.ndarray:
    """Draw lognormal values with mean 1."""
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def _frame(rng: Rng, outcomes: np.ndarray, x: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """Add a random treatment t and a random dose, unless `columns` has its own."""
    drawn = {"t": rng.integers(0, 2, _ROWS), "dose": rng.normal(size=_ROWS)}
    return as_frame(outcomes, {"x": x, **drawn, **columns})


def _baseline(rng: Rng, d: int, sigma: float) -> pd.DataFrame:
    x = _lognormal(rng, sigma, _ROWS)
    return _frame(rng, x[:, None] * _lognormal(rng, 0.7, _ROWS, d), x)


def _age(rng: Rng, d: int) -> pd.DataFrame:
    age = rng.uniform(18, 65, _ROWS)
    return _frame(rng, age[:, None] * (0.1 + rng.normal(size=(_ROWS, d)) / 40), age)


def _varying_slope(rng: Rng, d: int) -> pd.DataFrame:
    x, (z, e) = rng.normal(size=_ROWS), rng.normal(size=(2, _ROWS, d))
    return _frame(rng, x[:, None] * np.exp(2 * z) + e, x)


def _curve(rng: Rng, d: int) -> pd.DataFrame:
    x = _lognormal(rng, 1, _ROWS)
    return _frame(rng, np.log(x)[:, None] + rng.normal(0, 0.5, (_ROWS, d)), x)


def _confounder(rng: Rng, d: int) -> pd.DataFrame:
    x = _lognormal(rng, 1, _ROWS)
    t = 1 * (rng.random(_ROWS) < x / (1 + x))
    return _frame(rng, x[:, None] + rng.standard_t(3, (_ROWS, d)), x, t=t)


class Regression(NamedTuple):
    """The right side of a formula, the term that is tested, and how the data are drawn."""

    right: str
    test: str
    data: str
    make: Callable[[Rng, int], pd.DataFrame]


_MILD = "σ = 1", functools.partial(_baseline, sigma=1)
_SKEWED = "σ = 1.5", functools.partial(_baseline, sigma=1.5)
_REGRESSIONS = (
    Regression("t*center(x)", "t", *_MILD),
    Regression("t*center(x)", "t", *_SKEWED),
    Regression("t*x", "t:x", *_MILD),
    Regression("t*x", "t:x", *_SKEWED),
    Regression("t*x", "t:x", "age", _age),
    Regression("x", "x", "a varying slope", _varying_slope),
    Regression("x", "x", *_MILD),
    Regression("dose*x", "dose:x", *_SKEWED),
    Regression("t + x", "t", *_MILD),
    Regression("t + x", "t", "a confounder", _confounder),
    Regression("dose + x", "dose", *_MILD),
    Regression("x", "x", "a curve", _curve),
)


def _analysed(regression: Regression, frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    formula = f"starts_with('y') ~ {regression.right}"
    return rm.stepdown(formula, frame, test=regression.test, progress=False, **options).tidy()


@functools.cache
def _own_mean(number: int, contamination: float) -> float:
    """Give the estimator's mean: zero for a treatment, and for a slope that over many samples."""
    if (regression := _REGRESSIONS[number]).test != "x":
        return 0.0
    # Five times the outcomes would be cut deeper, so the tuning is set to cut as for `_OUTCOMES`.
    tuning = rm.Tuning(lambda2=0.1 * np.log(_OUTCOMES * _ROWS) / np.log(5 * _OUTCOMES * _ROWS))
    rng, options = np.random.default_rng(0), {"contamination": contamination, "tuning": tuning}
    tables = (
        _analysed(regression, regression.make(rng, 5 * _OUTCOMES), method="sidak", **options)
        for _ in range(_SAMPLES_FOR_MEAN)
    )
    return float(pd.concat(tables)["estimate"].mean())


def _measure(number: int, contamination: float, rng: Rng) -> Measures:
    """Record the share of pointwise intervals that miss the estimator's own mean."""
    regression, mean = _REGRESSIONS[number], _own_mean(number, contamination)
    frame, options = regression.make(rng, _OUTCOMES), {"contamination": contamination, "null": mean}
    default = _analysed(regression, frame, method="sidak", **options)
    wild = _analysed(regression, frame, method="romano-wolf", draws=199, rng=rng, **options)
    return {
        "default error": _missed(default, mean),
        "R–W error": _missed(wild, mean),
        "mean t²": np.mean(np.square((default["estimate"] - mean) / default["std_error"])),
    }


def _missed(table: pd.DataFrame, value: float) -> float:
    return float(np.mean((table["pointwise_low"] > value) | (table["pointwise_high"] < value)))


TRIALS = [
    Trial(
        "interactions",
        f"`{each.test}` in `{each.right}`, {each.data}, η = {contamination:g}",
        functools.partial(_measure, number, contamination),
        share_of_samples=0.25,
    )
    for number, each in enumerate(_REGRESSIONS)
    for contamination in (0.01, 0.05)
]
