"""Joint tests of several arms, of several balance variables, and of an event study's leads."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.data import Rng, as_frame
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_LAWS = {
    "normal": lambda z: z,
    "lognormal": np.exp,
    "10% ones": lambda z: 1.0 * (z > 1.28),
    # A balance table has a few of each.
    "mixed": lambda z: np.choose(np.arange(z.shape[1]) % 3, [z, np.exp(z), 1.0 * (z > 1)]),
}


def _trial(
    rng: Rng, arms: list[int], d: int, law: str, size: int, spread: float, wider: float
) -> pd.DataFrame:
    """Draw units of about `size` rows. The last arm's outcomes are `wider` by this factor."""
    arm = np.arange(len(arms)).repeat(arms)
    unit = np.arange(len(arm)).repeat(
        np.ceil(size * rng.lognormal(0, spread, len(arm))).astype(int)
    )
    z = np.sqrt(0.2) * rng.normal(size=(len(arm), d))[unit]
    z += np.sqrt(0.3) * rng.normal(size=(len(unit), 1)) + np.sqrt(0.5) * rng.normal(size=z.shape)
    outcomes = _LAWS[law](z * np.where(arm == len(arms) - 1, wider, 1)[unit, None])
    return as_frame(outcomes, {"g": arm[unit], "unit": unit, "x": rng.normal(size=len(unit))})


def _rates(formula: str, frame: pd.DataFrame, tests: list[dict[str, Any]], **call: Any) -> Measures:
    """Give the shares of the `tests` that are rejected, by default and as Stata's `test` would."""
    found = {}
    textbook = {"calibrate": False, "winsorize": 0, "vcov": "CR1" if call["cluster"] else "HC1"}
    for name, options in (("ordinary F", textbook), ("", {"contamination": 0.01})):
        result = rm.stepdown(formula, frame, method="sidak", **options, **call)
        for label, keywords in zip(("", "equal "), tests, strict=False):
            try:
                p = result.joint_test(**keywords)["p_value"]
            except rm.RobmeansError:
                p = pd.Series([np.nan])
            found[f"{name} {label}error".strip()] = (p <= 0.05).mean()
        found["refused"] = p.isna().mean()
    return {
        name: found.get(name, np.nan)
        for name in ("ordinary F error", "error", "equal error", "refused")
    }


def _arms(
    rng: Rng,
    arms: list[int],
    law: str,
    size: int = 1,
    spread: float = 0,
    wider: float = 1,
    right: str = "g",
) -> Measures:
    frame, cluster = _trial(rng, arms, 4, law, size, spread, wider), "unit" if size > 1 else None
    return _rates(f"starts_with('y') ~ {right}", frame, [{}, {"equal": True}], cluster=cluster)


def _balance(rng: Rng, arms: list[int], law: str, size: int = 1, spread: float = 0) -> Measures:
    frame, cluster = _trial(rng, arms, 15, law, size, spread, 1), "unit" if size > 1 else None
    return _rates("starts_with('y') ~ g", frame, [{"across_outcomes": True}], cluster=cluster)


def _leads(rng: Rng, units: int, treated: int) -> Measures:
    unit, period = np.indices((units, 10)).reshape(2, -1)
    outcomes = rng.standard_t(4, (units, 10, 2)).cumsum(axis=1).reshape(-1, 2)
    frame = as_frame(outcomes, {"unit": unit, "since": period - 6, "t": 1 * (unit < treated)})
    call = {"test": "t:C(since)", "reference": -1, "cluster": "unit"}
    return _rates("y0 + y1 ~ t:C(since) | unit + since", frame, [{"terms": "leads"}], **call)


_CELLS = {
    "4 arms of 5 clusters": partial(_arms, arms=[5] * 4, law="normal", size=20),
    "the same, lognormal, unequal sizes, a control": partial(
        _arms, arms=[5] * 4, law="lognormal", size=15, spread=0.8, right="g + x"
    ),
    "11, 3, 3 and 3 clusters": partial(_arms, arms=[11, 3, 3, 3], law="normal", size=20),
    "4 arms of 5 clusters, one twice as wide": partial(
        _arms, arms=[5] * 4, law="normal", size=20, wider=2
    ),
    "4 arms of 15 clusters, 10% ones": partial(
        _arms, arms=[15] * 4, law="10% ones", size=10, spread=0.5
    ),
    "4 arms of 50 rows, lognormal": partial(_arms, arms=[50] * 4, law="lognormal"),
    "400, 40, 40 and 40 rows, lognormal": partial(_arms, arms=[400, 40, 40, 40], law="lognormal"),
    "the same, 10% ones": partial(_arms, arms=[400, 40, 40, 40], law="10% ones"),
    "200, 200 and 20 rows, the last three times as wide": partial(
        _arms, arms=[200, 200, 20], law="normal", wider=3
    ),
    "15 balance variables, 2 arms of 100 rows": partial(_balance, arms=[100, 100], law="mixed"),
    "the same, 300 and 60 rows": partial(_balance, arms=[300, 60], law="mixed"),
    "the same, 2 arms of 20 clusters": partial(
        _balance, arms=[20, 20], law="mixed", size=12, spread=0.5
    ),
    "the same, 60 and 20 clusters": partial(
        _balance, arms=[60, 20], law="mixed", size=12, spread=0.5
    ),
    "the same, 4 arms of 5 clusters": partial(_balance, arms=[5] * 4, law="mixed", size=20),
    "5 leads, 20 of 40 units treated": partial(_leads, units=40, treated=20),
    "the same, 8 of 50": partial(_leads, units=50, treated=8),
}
TRIALS = [Trial("joint", name, measure) for name, measure in _CELLS.items()]
