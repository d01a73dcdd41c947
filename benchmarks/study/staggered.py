"""Staggered adoption, with effects that differ by cohort and grow with time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.study.data import Rng
from benchmarks.study.measures import Measures
from benchmarks.study.trials import Trial

_CALL: dict[str, Any] = {"cluster": "unit", "contamination": 0.01, "method": "sidak"}
_EVENTS = "y0 + y1 ~ sunab(first, year) | unit + year"
_RUINED = 3  # An estimate is ruined if gross errors move it by so many of its standard errors.


def _panel(
    rng: Rng,
    cohorts: dict[float, int],
    periods: int,
    size: float,
    law: str = "t",
    spread: float = 0.0,
    missing: float = 0.0,
) -> pd.DataFrame:
    """Draw two outcomes, of which y0 has an `effect`. `cohorts` has each first period's units.

    Errors persist over time. They are twice as wide in the first cohort as in the never treated,
    and are multiplied by a unit's size, whose logarithm has the standard deviation `spread`.
    """
    rank = np.arange(len(cohorts)).repeat(list(cohorts.values()))
    first, lateness = np.array(list(cohorts))[rank], rank / (len(cohorts) - 1)
    shape = len(first), periods, 2
    errors = rng.standard_t(4, shape) if law == "t" else rng.lognormal(0, 0.8, shape) - np.exp(0.32)
    for year in range(1, periods):
        errors[:, year] += 0.5 * errors[:, year - 1]
    errors *= ((2 - lateness) * rng.lognormal(0, spread, len(first)))[:, None, None]
    unit, year = np.indices(shape[:2]).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "year": year + 1, "first": first[unit]})
    frame["since"] = frame["year"] - frame["first"]
    frame["effect"] = (size * (2 - 1.5 * lateness[unit]) * (frame["since"] + 1)).clip(0).fillna(0)
    frame[["y0", "y1"]] = errors.reshape(-1, 2) + np.c_[unit % 7 + 0.3 * year]
    frame["y0"] += frame["effect"]
    return frame[rng.random(len(frame)) >= missing]


def _with_truth(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Add to an event study's table the average effect on the rows at each event time."""
    since = table["contrast"].str.extract(r"(-?\d+)\]")[0].astype(float)
    truth = since.map(frame.groupby("since")["effect"].mean()) * (table["outcome"] == "y0")
    return table.assign(truth=truth)


def _inference(rng: Rng, **design: Any) -> Measures:
    frame = _panel(rng, **design)
    frame["post"], frame["ever"] = 1 * (frame["since"] >= 0), 1 * frame["first"].notna()
    ours = rm.stepdown(_EVENTS, frame, **_CALL)
    term, plain = "ever:C(since)", _CALL | {"winsorize": 0}
    two_way = rm.stepdown(
        f"y0 + y1 ~ {term} | unit + year", frame, test=term, reference=-1, **plain
    )
    found = {}
    for name, result in (("", ours), ("two-way ", two_way)):
        table = _with_truth(result.tidy(), frame)
        covers = table["truth"].between(table["pointwise_low"], table["pointwise_high"])
        found[f"{name}error"] = table["reject"][table["truth"] == 0].any()
        found[f"{name}coverage"] = covers[table["outcome"] == "y0"].mean()
    try:
        found["pre-trend error"] = (ours.joint_test("leads")["p_value"] <= 0.05).mean()
    except rm.RobmeansError:
        found["pre-trend error"] = np.nan
    truth = frame["effect"][frame["post"] == 1].mean()
    average = rm.stepdown("y0 ~ sunab(first, year, att=True) | unit + year", frame, **_CALL).tidy()
    static = rm.stepdown("y0 ~ post | unit + year", frame, **plain).tidy()
    return found | {
        "ATT coverage": average["pointwise_low"][0] <= truth <= average["pointwise_high"][0],
        "ATT estimate": average["estimate"][0] / truth,
        "two-way estimate": static["estimate"][0] / truth,
    }


def _gross_errors(rng: Rng, **design: Any) -> Measures:
    """Put an error of 1,000 in 0.5% of the values, and compare with the same sample without."""
    frame = _panel(rng, **design)
    corrupt = frame.copy()
    corrupt[["y0", "y1"]] += 1000 * (rng.random((len(frame), 2)) < 0.005)
    clean, ours, plain = (
        _with_truth(rm.stepdown(_EVENTS, data, **_CALL | options).tidy(), frame)
        for data, options in ((frame, {}), (corrupt, {}), (corrupt, {"winsorize": 0}))
    )
    real, furthest = clean["truth"] != 0, _RUINED * clean["std_error"]
    return {
        "error": ours["reject"][~real].any(),
        "clean power": clean["reject"][real].mean(),
        "power": ours["reject"][real].mean(),
        "OLS power": plain["reject"][real].mean(),
        "ruined": (~((ours["estimate"] - clean["estimate"]).abs() <= furthest)).mean(),
        "OLS ruined": ((plain["estimate"] - clean["estimate"]).abs() > furthest).mean(),
    }


_STATES = {
    "cohorts": {3: 1, 4: 5, 5: 2, 6: 10, 7: 3, 8: 8, 9: 1, np.nan: 20},
    "periods": 10,
    "size": 1.0,
}
_FIRMS = {"cohorts": {3: 500, 4: 400, 5: 500, np.nan: 600}, "periods": 6, "size": 0.2, "spread": 1}
_DESIGNS: dict[str, dict[str, Any]] = {
    "50 units in cohorts of 1 to 10, t(4)": _STATES,
    "the same, skewed, units of unlike size, 10% missing": _STATES
    | {"law": "lognormal", "spread": 0.5, "missing": 0.1},
    "2,000 units of lognormal size, skewed": _FIRMS | {"law": "lognormal"},
}
_CORRUPT = {
    "2,000 units of lognormal size, in cohorts of 400 to 600": _FIRMS,
    "600 units in cohorts of 100 to 200": _FIRMS
    | {"cohorts": {3: 100, 4: 150, 5: 150, np.nan: 200}, "size": 0.4},
    "50 units in cohorts of 1 to 10": _STATES,
}
TRIALS = [
    *(Trial("staggered", k, partial(_inference, **v)) for k, v in _DESIGNS.items()),
    *(Trial("staggered errors", k, partial(_gross_errors, **v), 0.3) for k, v in _CORRUPT.items()),
]
