"""Surveys with missing values and unbalanced panels, each beside the call that it is held to."""

import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import robmeans as rm
from benchmarks.speed.measure import DRAWS, Job, Measured, in_turn, measured

Call = Callable[[], Any]
_OURS: dict[str, Any] = {"contamination": 0.01, "rng": 1, "progress": False}


class Race(NamedTuple):
    """`prepare` gives our call and its rival's. Ours may take at `most` so many times as long."""

    work: str
    against: str
    most: float
    prepare: Callable[[], tuple[Call, Call]]


def _survey() -> tuple[Call, Call]:
    complete, gappy = Job(5000, 20).frame(), Job(5000, 20, missing=0.05).frame()
    gappy = gappy.join(complete.filter(like="y")[::-1].reset_index(drop=True).add_prefix("first_"))
    call = partial(rm.stepdown, "starts_with('y') ~ g + x | block", method="permutation", **_OURS)
    return partial(call, gappy, baseline="first_{}"), partial(call, complete)


def _unequal_arms() -> tuple[Call, Call]:
    from nilearn.mass_univariate import permuted_ols

    frame, draws = Job(2000, 150, treated=667).frame(), 3 * DRAWS // 10
    formula, options = "starts_with('y') ~ g + x + x2", {"method": "permutation", "draws": draws}
    arrays = (x.to_numpy(float) for x in (frame[["g"]], frame.filter(like="y"), frame[["x", "x2"]]))
    theirs = partial(permuted_ols, *arrays, n_perm=draws, random_state=1, verbose=0)
    return partial(rm.stepdown, formula, frame, **options, **_OURS), theirs


def _panel(units: int, periods: int, outcomes: int) -> tuple[str, pd.DataFrame]:
    """Draw t(3) outcomes, and lose a tenth of the rows. Give the formula's left side as well."""
    rng, names = np.random.default_rng(0), [f"y{j}" for j in range(outcomes)]
    unit, period = np.indices((units, periods)).reshape(2, -1)
    frame = pd.DataFrame(rng.standard_t(3, (len(unit), outcomes)), columns=names)
    # Periods start at one, because a `first` of zero stands for never treated.
    frame = frame.assign(unit=unit, period=period + 1, x=rng.normal(size=len(unit)))
    frame["treated"] = unit % 2
    frame["first"] = np.where(unit % 11, periods // 4 + unit % 11, 0)  # Ten cohorts, and never.
    return " + ".join(names), frame[rng.random(len(frame)) >= 0.1].reset_index(drop=True)


def _event_study(units: int, periods: int, outcomes: int) -> tuple[Call, Call]:
    import pyfixest

    left, frame = _panel(units, periods, outcomes)
    term, last = "treated:C(period)", periods // 2
    options = {"test": term, "reference": last, "cluster": "unit", **_OURS}
    theirs = f"{left} ~ i(period, treated, ref={last}) | unit + period"
    return (
        partial(rm.stepdown, f"{left} ~ {term} | unit + period", frame, **options),
        partial(pyfixest.feols, theirs, frame, vcov={"CRV1": "unit"}),
    )


def _cohorts() -> tuple[Call, Call]:
    import pyfixest

    left, frame = _panel(5000, 20, 3)
    formula = f"{left} ~ sunab(first, period) | unit + period"
    saturated = partial(pyfixest.event_study, idname="unit", tname="period", gname="first")
    return (
        partial(rm.stepdown, formula, frame, cluster="unit", **_OURS),
        lambda: [saturated(frame, y, estimator="saturated") for y in left.split(" + ")],
    )


def _slope(*clusters: str) -> tuple[Call, Call]:
    import pyfixest

    left, frame = _panel(5000, 30, 3)
    formula = f"{left} ~ x | unit + period"
    return (
        partial(rm.stepdown, formula, frame, test="x", cluster=list(clusters), **_OURS),
        partial(pyfixest.feols, formula, frame, vcov={"CRV1": "+".join(clusters)}),
    )


_FEOLS = "pyfixest `feols`"
RACES = [
    Race("permutation, 5,000 × 20, own baselines, 5% missing", "complete data", 2.5, _survey),
    Race("permutation, 2,000 × 150, a third treated", "nilearn", 1 / 1.5, _unequal_arms),
    Race("event study, 5,000 units × 20 periods", _FEOLS, 2, partial(_event_study, 5000, 20, 3)),
    Race("event study, 500 × 40", _FEOLS, 2, partial(_event_study, 500, 40, 3)),
    Race("event study, 500 × 100, one outcome", _FEOLS, 4, partial(_event_study, 500, 100, 1)),
    Race("`sunab`, 5,000 × 20, 10 cohorts", "pyfixest, saturated", 1, _cohorts),
    Race("a slope, 5,000 × 30", _FEOLS, 1.3, partial(_slope, "unit")),
    Race("the same, two-way clusters", _FEOLS, 1.3, partial(_slope, "unit", "period")),
]


def run_race(number: int) -> tuple[Measured, float]:
    """Give the time and memory of our call, and the seconds of its rival's, timed in turn."""
    warnings.simplefilter("ignore")
    calls = RACES[number].prepare()
    memory = measured(calls[0]).megabytes
    own, theirs = in_turn(partial(timeit.timeit, call, number=1) for call in calls)
    return Measured(own, memory), theirs
