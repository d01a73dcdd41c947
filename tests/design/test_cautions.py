"""Cautions about rows left out or given less weight, about periods, and about terms."""

import warnings

import numpy as np
import pandas as pd
import pytest

import robmeans as rm

N = 1000
KEYS = {
    "lost_group", "lost_rows", "lost_values", "lost_periods", "empty_periods", "merged_periods",
    "lowered_weights", "effect_at_zero", "measured_group",
}  # fmt: skip


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    row, draw = np.arange(N), rng.random(N)
    frame = pd.DataFrame(rng.normal(size=(N, 2)), columns=["y", "x"]).assign(
        t=row % 2,
        arm=rng.choice(3, N, p=[0.48, 0.48, 0.04]),
        many=rng.integers(1, 25, N),
        dose=10 * rng.integers(1, 13, N),
        age=rng.integers(18, 66, N),
        children=rng.poisson(3, N),
        female=1 * (rng.random(N) < 0.9),
        income=rng.lognormal(size=N),
        day=row,
        rare_day=np.sort(rng.choice(4 * N, N, replace=False)),
        stratum=np.where(draw < 0.4, row + 10, row % 5),
        wave=np.where(row < 900, row // 90, row),
        half=np.where(draw < 0.5, np.nan, 1.0 + row % 50),
        few=np.where(draw < 0.03, np.nan, rng.normal(size=N)),
        zeros=1.0 * (draw < 0.5),
    )
    wild = {f"z{k}": np.where(row // 8 == k, 1e3, rng.normal(size=N)) for k in range(6)}
    return frame.assign(
        **wild,
        not_arm_2=frame["x"].where(frame["arm"] != 2),
        off_arm_2=1.0 * (frame["arm"] != 2),
        early=frame["x"].where(row < 900),
        since=frame["t"].where(row < 900),
        followed=frame["y"].where(frame["half"].notna()),
    )


CASES = [
    ("y ~ arm + not_arm_2", {}, "lost_group", "arm is '2'"),
    ("y ~ t + not_arm_2", {"by": "arm"}, "lost_group", "arm is '2'"),
    ("y ~ C(arm) + not_arm_2", {"test": "C(arm)"}, "lost_group", "arm is '2'"),
    ("y ~ t + half", {}, "lost_rows", "missing half"),
    ("y ~ t", {"cluster": "half"}, "lost_rows", "missing half"),
    ("y ~ t", {"weights": "half"}, "lost_rows", "missing half"),
    ("y ~ t | stratum", {}, "lost_rows", "alone in a level"),
    ("y ~ t", {"baseline": {"y": "half"}}, "lost_values", "a missing baseline"),
    ("y ~ C(since)", {"test": "C(since)"}, "lost_rows", "10% of the rows"),
    ("y ~ t + early", {"time": "wave"}, "lost_periods", "10 of 110 periods"),
    ("y ~ t", {"time": "rare_day"}, "empty_periods", "only 1,000 of the"),
    ("y ~ t + z0 + z1 + z2 + z3 + z4 + z5", {"contamination": 0.01}, "lowered_weights", "far more"),
    ("y ~ t*age", {"test": "t"}, "effect_at_zero", "center(age)"),
    ("y ~ C(arm)*log(age)", {"test": "C(arm)"}, "effect_at_zero", "center(log(age))"),
    ("y ~ age + t", {}, "measured_group", "put the treatment first, or name the term in test="),
    ("y ~ children + t", {}, "measured_group", "C(children)"),
]
ORDINARY = [
    ("y ~ t + few", {}),
    ("y ~ arm + not_arm_2", {"where": "arm < 2"}),
    ("y ~ arm + not_arm_2", {"weights": "off_arm_2"}),
    ("y ~ t + few", {"weights": "zeros"}),
    ("followed ~ t", {"weights": "half"}),
    ("y ~ t + half", {"missing_covariates": "indicator"}),
    ("y ~ t + income", {"contamination": 0.01}),
    ("y ~ t + z0", {"contamination": 0.01}),
    ("y ~ t + few", {"time": "day"}),
    ("y ~ t*female", {"test": "t"}),
    ("y ~ t*center(female)", {"test": "t"}),
    ("y ~ t*center(age)", {"test": "t"}),
    ("y ~ t*x", {"test": "t"}),
    ("y ~ t*age", {"test": ["t:age", "age", "t + 40*t:age"]}),
    ("y ~ many + female", {}),
    ("y ~ dose + female", {}),
    ("y ~ C(age) + t", {}),
]


def called(formula, data, keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rm.stepdown(formula, data, method="sidak", **keywords)
    keys = {each.key for each in result._findings.diagnostics} & KEYS
    return result, keys, [str(each.message) for each in caught]


@pytest.mark.parametrize(("formula", "keywords", "key", "words"), CASES)
def test_a_surprise_is_in_the_one_warning_and_in_the_notes(data, formula, keywords, key, words):
    result, keys, messages = called(formula, data, keywords)
    assert keys == {key}
    assert len(messages) == 1 and words in messages[0]
    assert all(words in note for note in result.tidy()["note"])


@pytest.mark.parametrize(("formula", "keywords"), ORDINARY)
def test_ordinary_calls_are_no_surprise(data, formula, keywords):
    assert called(formula, data, keywords)[1] == set()


def test_a_caution_marks_only_the_hypotheses_that_it_is_about(data):
    formulas = ["y ~ t", rm.Equation("y ~ t*age", test=["t:age", "t"])]
    notes = called(formulas, data, {})[0].tidy()["note"]
    assert ["center(age)" in note for note in notes] == [False, False, True]


def test_times_that_are_often_joined_bring_a_caution():
    week, firm = np.divmod(np.arange(N), 10)
    frame = pd.DataFrame(
        {"y": np.random.default_rng(6).normal(size=N), "day": 7 * week + (firm == 0)}
    )
    assert (
        "200 values of day are taken as 100 periods"
        in called("y ~ 1", frame, {"time": "day"})[2][0]
    )
