"""Event studies that were fitted elsewhere get the table, the plot and the pre-trend test."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from tests.design.test_staggered import CALL, FORMULA, panel
from tests.report.tables.test_layout import grid


@pytest.mark.parametrize("never", [-1, -1000.0])
def test_pyfixests_i_gives_the_event_study_of_our_own_regression(never, ax):
    pyfixest = pytest.importorskip("pyfixest")
    frame = panel(cohorts={2004: 20, np.nan: 20})
    frame["rel"] = frame["since"].fillna(never).astype(type(never))
    with warnings.catch_warnings(action="ignore"):
        fits = [
            pyfixest.feols(f"{y} ~ i(rel, ref=-1) | unit + year", frame, vcov={"CRV1": "unit"})
            for y in "yz"
        ]
    theirs = rm.stepdown_models(fits, test="rel", method="sidak")
    ours = rm.stepdown(FORMULA, frame, winsorize=0, **CALL)
    assert grid(theirs, columns="estimate")[1:] == grid(ours, columns="estimate")[1:]
    assert_allclose(*(x.joint_test("leads")["p_value"] for x in (theirs, ours)), 1e-3)
    theirs.plot_event_study(ax, outcomes="y")
    assert [line.get_xdata()[0] for line in ax.lines if line.get_gid() == "omitted"] == [-1]


def test_estimates_with_their_outcomes_and_event_times_in_any_order():
    ours = rm.stepdown(FORMULA, panel(), winsorize=0, calibrate=False, **CALL)
    table, cov = ours.tidy(), np.asarray(ours.cov())
    order = np.random.default_rng(0).permutation(len(table))
    shuffled = table.iloc[order]
    theirs = rm.stepdown_estimates(
        shuffled["estimate"].to_numpy(),
        cov=cov[np.ix_(order, order)],
        outcome=list(shuffled["outcome"]),
        event_time=shuffled["contrast"].str[11:-1].astype(int).to_numpy(),
        df=39,
        method="sidak",
    )
    found = theirs.tidy().sort_values("outcome", kind="stable")
    columns = ["estimate", "std_error", "p_value"]
    assert list(found["contrast"]) == list(table["contrast"])
    assert_allclose(found[columns], table[columns], 1e-5)
    assert grid(theirs, columns="estimate")[5][:2] == ["-1", "omitted"]
    assert list(theirs.joint_test("leads")["df_num"]) == [4, 4]


def test_event_times_are_matched_by_name_and_may_differ_by_outcome():
    estimates = pd.Series({"a": 0.1, "b": 0.5, "c": 0.7})
    events = {"outcome": {"c": "z", "b": "y", "a": "y"}, "event_time": {"c": 1, "a": -2, "b": 0}}
    result = rm.stepdown_estimates(estimates, cov=np.eye(3) / 100, method="sidak", **events)
    rows = grid(result, columns="estimate", stars=False)[1:5]
    assert [row[0] for row in rows] == ["-2", "-1", "0", "1"]
    assert [rows[0][1], rows[2][1], rows[3][2], rows[3][1]] == ["0.100", "0.500†", "0.700†", ""]


@pytest.mark.parametrize(
    "events",
    [
        {"event_time": [0]},
        {"event_time": [0, 0]},
        {"event_time": [0, "late"]},
        {"outcome": ["y", "z"]},
        {"event_time": [0, 1], "test": "a"},
    ],
)
def test_refusals(events):
    with pytest.raises(rm.RobmeansError, match="event"):
        rm.stepdown_estimates({"a": 1.0, "b": 2.0}, cov=np.eye(2), **events)
