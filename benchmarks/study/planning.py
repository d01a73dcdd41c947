"""Planned power against that of full simulated trials, whose rows are drawn from the same data."""

import functools
import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.data import Rng
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_OUTCOMES = ["skewed", "zeros", "binary"]
_CALL: dict[str, Any] = {"contamination": 0.01, "draws": 2000}
_AIMS = 0.6, 0.85, 0.7  # The effects are chosen to give about these powers.


def _baseline(rng: Rng, units: int, size: int) -> pd.DataFrame:
    """Draw correlated outcomes in `units` of about `size` rows, with an earlier measure of each."""
    unit = np.arange(units).repeat(1 if size == 1 else rng.integers(size // 2, 2 * size, units))
    stratum = unit % 5
    lasting = 0.3 * rng.normal(size=(units, 3))[unit] + 0.5 * rng.normal(size=(len(unit), 1))
    lasting += 0.2 * stratum[:, None] + 0.4 * rng.normal(size=lasting.shape)
    frame = pd.DataFrame({"unit": unit, "stratum": stratum})
    for suffix in ("", "_0"):
        z = lasting + 0.7 * rng.normal(size=lasting.shape)
        spending = np.exp(rng.normal(size=len(z))) * (z[:, 1] > 1.1)
        frame[[x + suffix for x in _OUTCOMES]] = np.c_[np.exp(z[:, 0]), spending, z[:, 2] > 1.1]
    return frame


@functools.cache
def _planned(name: str, multiple: float) -> tuple[pd.DataFrame, dict[str, float], np.ndarray]:
    """Give a design's data, its effects in per cent, and the powers planned for the last arm."""
    units, size, right, options = _DESIGNS[name]
    frame = _baseline(np.random.default_rng(zlib.crc32(name.encode())), units, size)
    call = {"units": "percent", "n": round(units * multiple), "rng": 1, **_CALL, **options}
    formula, effect = f"{' + '.join(_OUTCOMES)} ~ {right}", {}
    with warnings.catch_warnings(action="ignore"):
        for at, (outcome, aim) in enumerate(zip(_OUTCOMES, _AIMS, strict=True)):
            found = (
                rm.power(formula, frame, power=aim, **call).tidy().groupby("outcome", sort=False)
            )
            effect[outcome] = round(found["mde"].last().iloc[at])
        plan = rm.power(formula, frame, effect=effect, **call).tidy()
    return frame, effect, plan.groupby("outcome", sort=False)["power"].last().to_numpy()


def _full_trial(rng: Rng, name: str, multiple: float) -> Measures:
    """Draw units from the data, assign them, apply the effects row by row, and run `stepdown`."""
    (units, _, right, options), (data, effect, planned) = _DESIGNS[name], _planned(name, multiple)
    drawn = pd.DataFrame({"unit": rng.integers(units, size=round(units * multiple))})
    stratum = drawn["unit"] % 5 if "|" in right else 0 * drawn["unit"]
    shares = list(options.get("arms", {0: 0.5, 1: 0.5}).values())
    place = drawn.assign(u=rng.random(len(drawn))).groupby(stratum)["u"].rank(method="first")
    place = (place - rng.random(5)[stratum]) / stratum.map(stratum.value_counts())
    drawn["treat"] = np.cumsum(shares)[:-1].searchsorted(place)
    frame = drawn.reset_index().merge(data).assign(unit=lambda rows: rows["index"])
    takes = (frame["treat"] > 0) & (rng.random(len(frame)) < options.get("compliance", 1))
    for outcome in _OUTCOMES[:2]:
        frame[outcome] *= 1 + takes * effect[outcome] / 100
    switch = effect["binary"] / 100 * data["binary"].mean() / (1 - data["binary"].mean())
    frame.loc[takes & (rng.random(len(frame)) < switch), "binary"] = 1.0
    frame = frame[rng.random(len(frame)) >= options.get("attrition", 0)]
    call = {key: x for key, x in options.items() if key not in ("arms", "compliance", "attrition")}
    result = rm.stepdown(f"{' + '.join(_OUTCOMES)} ~ {right}", frame, rng=rng, **_CALL | call)
    rejected = result.tidy().groupby("outcome", sort=False)["reject"].last()
    pairs = zip(_OUTCOMES, planned, rejected, strict=True)
    return {
        f"{x}{kind}": p
        for x, *own in pairs
        for kind, p in zip((": plan", ": trials"), own, strict=True)
    }


def _plan_of_pilot(rng: Rng, rows: int) -> pd.DataFrame:
    effect = {"skewed": 0.4, "zeros": 0.2, "binary": 0.06}
    formula, frame = f"{' + '.join(_OUTCOMES)} ~ treat", _baseline(rng, rows, 1)
    return rm.power(formula, frame, effect=effect, n=1500, rng=rng, **_CALL).tidy()


@functools.cache
def _true_powers() -> pd.Series:
    return _plan_of_pilot(np.random.default_rng(0), 100_000)["power"]


def _pilot(rng: Rng, rows: int) -> Measures:
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan = _plan_of_pilot(rng, rows)
    covers = _true_powers().between(plan["power_low"], plan["power_high"])
    found = {f"{x} coverage": own for x, own in zip(_OUTCOMES, covers, strict=True)}
    return found | {"calls that warn": bool(caught)}


# Each design has its data's units, their rows, the right side of its formula and its options.
_DESIGNS: dict[str, tuple[int, int, str, dict[str, Any]]] = {
    "1,500 rows": (1500, 1, "treat", {}),
    "1,000 rows, a baseline control": (1000, 1, "treat", {"baseline": "{}_0"}),
    "1,500 rows, strata, 30% treated": (1500, 1, "treat | stratum", {"arms": {0: 0.7, 1: 0.3}}),
    "2,000 rows, three arms": (2000, 1, "treat", {"arms": {0: 0.5, 1: 0.25, 2: 0.25}}),
    "2,000 rows, 70% take-up, 20% lost": (2000, 1, "treat", {"compliance": 0.7, "attrition": 0.2}),
    "30 clusters": (30, 30, "treat", {"cluster": "unit"}),
    "100 clusters, strata": (100, 12, "treat | stratum", {"cluster": "unit"}),
}
TRIALS = [
    Trial(
        "planning",
        f"{name}, × {multiple:g}",
        functools.partial(_full_trial, name=name, multiple=multiple),
    )
    for name in _DESIGNS
    for multiple in (0.5, 4)
]
TRIALS += [
    Trial("pilots", f"{rows:,} rows", functools.partial(_pilot, rows=rows), 0.3)
    for rows in (100, 400, 2000)
]
