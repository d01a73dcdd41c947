"""Instruments: low take-up, several instruments, and endogenous variables with heavy tails."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import robmeans as rm
from benchmarks.study.data import Rng, as_frame
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_ROWS, _OUTCOMES = 3000, 4


def _errors(rng: Rng, keen: np.ndarray) -> np.ndarray:
    """Draw lognormal errors with mean 1, which are larger for those who are `keen` on treatment."""
    return np.exp(0.6 * keen[:, None] + 0.8 * rng.normal(size=(_ROWS, _OUTCOMES)) - 0.5)


def _offer(rng: Rng, take_up: float, effect: float = 0.0, clusters: int = _ROWS) -> pd.DataFrame:
    """A third of the clusters are offered the treatment, and their keenest rows take it."""
    cluster, keen, x = (
        np.arange(_ROWS) % clusters,
        rng.normal(size=_ROWS),
        rng.lognormal(size=_ROWS),
    )
    z = 1 * (rng.permutation(clusters) < clusters / 3)[cluster]
    d = z * (keen > -special.ndtri(take_up))
    shared = 0.2 * rng.normal(size=(clusters, _OUTCOMES))[cluster]
    outcomes = _errors(rng, keen) + shared + (0.3 * x + effect * d)[:, None]
    return as_frame(outcomes, {"z": z, "d": d, "x": x, "cl": cluster})


def _doubled(rng: Rng) -> pd.DataFrame:
    """A tenth would comply. Their outcomes are three times as large, and treatment doubles them."""
    complies, z = rng.random(_ROWS) < 0.1, rng.integers(0, 2, _ROWS)
    scale = np.where(complies, 3 * (1 + z), 1)
    outcomes = _errors(rng, rng.normal(size=_ROWS)) * scale[:, None]
    return as_frame(outcomes, {"z": z, "d": z * complies})


def _arms(rng: Rng, shares: tuple[float, ...], take_up: Any) -> pd.DataFrame:
    """Each value of the instrument has its share of the rows, and its rate of take-up."""
    z, keen = rng.choice(len(shares), _ROWS, p=shares), rng.normal(size=_ROWS)
    d = 1 * (keen > -special.ndtri(take_up)[z])
    return as_frame(_errors(rng, keen) + 0.25 * d[:, None], {"z": z, "d": d})


def _amount(rng: Rng, sigma: float = 0.0, wrong: float = 0.0) -> pd.DataFrame:
    """The endogenous variable is normal or lognormal, and a share is recorded 100 times too large.

    It has a 0/1 instrument z and a normal one v.
    """
    z, (keen, v) = rng.integers(0, 2, _ROWS), rng.normal(size=(2, _ROWS))
    d = z + 0.3 * v + (np.exp(sigma * keen) if sigma else keen)
    outcomes = d[:, None] + keen[:, None] + rng.standard_t(3, (_ROWS, _OUTCOMES))
    d = d * np.where(rng.random(_ROWS) < wrong, 100, 1)
    return as_frame(outcomes, {"z": z, "v": v, "d": d})


def _dose(rng: Rng, effect: float) -> pd.DataFrame:
    """Of those who are offered it, 30% take a lognormal dose."""
    z, keen = rng.integers(0, 2, _ROWS), rng.normal(size=_ROWS)
    d = z * (keen > -special.ndtri(0.3)) * rng.lognormal(size=_ROWS)
    return as_frame(_errors(rng, keen) + effect * d[:, None], {"z": z, "d": d})


class Instrumented(NamedTuple):
    """The right side of a formula, the true effect of d, and how the data are drawn."""

    name: str
    right: str
    effect: float
    make: Callable[[Rng], pd.DataFrame]
    cluster: str | None = None


_ONE, _partial = "1 | d ~ z", functools.partial
_DESIGNS = (
    Instrumented("2% comply", _ONE, 0, _partial(_offer, take_up=0.02)),
    Instrumented("5% comply, a control", "x | d ~ z", 0, _partial(_offer, take_up=0.05)),
    Instrumented(
        "5% comply, 60 clusters", "x | d ~ z", 0, _partial(_offer, take_up=0.05, clusters=60), "cl"
    ),
    Instrumented("half comply", "x | d ~ z", 0.25, _partial(_offer, take_up=0.5, effect=0.25)),
    Instrumented("10% comply, and are doubled", _ONE, 3, _doubled),
    Instrumented(
        "three unequal arms", "1 | d ~ C(z)", 0.25,
        _partial(_arms, shares=(0.6, 0.3, 0.1), take_up=[0.05, 0.4, 0.7]),
    ),
    Instrumented(
        "ten judges", "1 | d ~ C(z)", 0.25,
        _partial(_arms, shares=(0.1,) * 10, take_up=np.linspace(0.2, 0.8, 10)),
    ),
    Instrumented("a normal d, 0.5% of it ×100", _ONE, 1, _partial(_amount, wrong=0.005)),
    Instrumented("a lognormal d", _ONE, 1, _partial(_amount, sigma=1)),
    Instrumented("the same, and a normal instrument", "1 | d ~ z + v", 1,
                 _partial(_amount, sigma=1)),
    Instrumented("30% take a lognormal dose, a small effect", _ONE, 0.25,
                 _partial(_dose, effect=0.25)),
    Instrumented("the same, a large effect", _ONE, 2, _partial(_dose, effect=2)),
)  # fmt: skip


def _measure(design: Instrumented, contamination: float, rng: Rng) -> Measures:
    """Record the estimates, the coverage of the true effect, and the error or the power."""
    formula, options = f"starts_with('y') ~ {design.right}", {"cluster": design.cluster, "rng": rng}
    result = rm.stepdown(
        formula,
        design.make(rng),
        contamination=contamination,
        draws=2000,
        progress=False,
        **options,
    )
    table, truth = result.tidy(), design.effect
    return {
        "truth": truth,
        "2SLS estimate": table["raw_estimate"].median(),
        "estimate": table["estimate"].median(),
        "error": np.nan if truth else table["reject"].any(),
        "power": table["reject"].mean() if truth else np.nan,
        "pointwise coverage": np.mean(
            (table["pointwise_low"] <= truth) & (truth <= table["pointwise_high"])
        ),
        "simultaneous coverage": np.all(
            (table["conf_low"] <= truth) & (truth <= table["conf_high"])
        ),
        "mean t²": np.mean(np.square((table["estimate"] - truth) / table["std_error"])),
    }


TRIALS = [
    Trial("instruments", f"{each.name}, η = {bound:g}", functools.partial(_measure, each, bound))
    for each in _DESIGNS
    for bound in (0.01, 0.05)
]
