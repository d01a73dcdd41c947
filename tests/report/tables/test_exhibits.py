"""Balance tables, columns that line up, event studies, the foot and the note's length."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from tests.report.tables.test_journal import note
from tests.report.tables.test_layout import grid
from tests.report.test_through_the_api import assert_rounds

QUICK = {"rng": 1, "draws": 999}


def row_named(rows, name):
    return next(row for row in rows if row[0] == name)


def test_a_balance_table_has_each_arms_moments_and_a_row_for_each_level(trial):
    trial.loc[:4, "age"] = np.nan
    result = rm.stepdown("age + site ~ treat", trial, winsorize=0, **QUICK)
    _, *rows = grid(result, style="balance")
    assert [row[0] for row in rows[:10:2]] == ["age", *(f"site: {x}" for x in "pqrs")]
    for top, values in ((0, trial["age"]), (4, trial["site"] == "q")):
        mean, sd, n = values.groupby(trial["treat"]).agg(["mean", "std", "count"]).to_numpy().T
        difference = mean[1] - mean[0]
        expected = mean[0], n[0], mean[1], n[1], difference, difference / np.sqrt(np.mean(sd**2))
        for cell, value in zip(rows[top][1:7], expected, strict=True):
            assert_rounds(cell, value)
        assert_rounds(rows[top + 1][3], sd[1])
    assert_rounds(row_named(rows, "Joint max-t p-value")[-1], result.global_test().pvalue)


def test_balance_needs_groups(trial):
    with pytest.raises(rm.RobmeansError, match="compares groups"):
        rm.stepdown("age ~ 1", trial, **QUICK).summary(style="balance")


def test_an_offer_and_its_take_up_share_rows(trial):
    trial["took"] = trial["treat"] * (trial["age"] > 35)
    offer, took = (
        rm.stepdown(x, trial, **QUICK) for x in ("a + b ~ treat", "b + a ~ 1 | took ~ treat")
    )
    columns = ["estimate", "std_error", "p_value"]
    table = rm.table({"ITT": offer, "IV": took}, layout="columns", columns=columns, adjust="bh")
    _, *rows = grid(table)
    assert [row[0] for row in rows[:8]] == ["a", "", "", "", "b", "", "", ""]
    of_a = took.tidy().join(took.adjust("bh")["bh"]).iloc[1]
    for row, name in zip(rows, [*columns, "bh"], strict=False):
        assert_rounds(row[2], of_a[name])
    _, itt, f = row_named(rows, "First-stage F")
    assert not itt and float(f) > 100


def test_rounds_line_up_by_label(trial):
    labels = {"a": "Profit", "b": "Profit", "c": "Assets"}
    first, second = (
        rm.stepdown(f"{x} ~ treat", trial, labels=labels, **QUICK) for x in ("a + c", "b")
    )
    _, *rows = grid(rm.table([first, second], layout="columns", columns="estimate"))
    assert [[bool(cell) for cell in row] for row in rows[:2]] == [[1, 1, 1], [1, 1, 0]]
    assert_rounds(rows[0][2], second.tidy()["estimate"].item())


def test_sensitivity_runs_over_shares(trial):
    shares = [0, 0.02, (0, 0.1)]
    runs = rm.sensitivity("a + b ~ treat", trial, winsorize=shares, **QUICK)
    for share, run in zip(shares, runs.results, strict=True):
        alone = rm.stepdown("a + b ~ treat", trial, winsorize=share, **QUICK)
        pd.testing.assert_frame_equal(run.tidy(), alone.tidy())
    assert runs.tidy()["winsorize"].tolist()[::2] == shares
    _, *rows = grid(runs, columns=["estimate", "p_value"], adjust="bh")
    assert_rounds(rows[5][3], runs.results[2].adjust("bh")["bh"][1])


def test_two_bare_shares_stay_one_pair_and_say_so(trial):
    with pytest.warns(rm.RobmeansWarning, match="read as one pair"):
        runs = rm.sensitivity("a ~ treat", trial, winsorize=[0.01, 0.05], **QUICK)
    assert not runs.winsorize


@pytest.fixture
def events():
    rng = np.random.default_rng(5)
    unit, year = np.divmod(np.arange(60 * 7), 7)
    panel = pd.DataFrame({"unit": unit, "year": year, "since": year - 3, "treated": unit % 2})
    panel[["y", "z"]] = rng.normal(size=(len(panel), 2))
    panel["y"] += 2 * panel["treated"] * (panel["since"] >= 0)
    term = "treated:C(since)"
    keywords = {"test": term, "reference": -1, "cluster": "unit", **QUICK}
    return rm.stepdown(f"y + z ~ {term} | unit + year", panel, **keywords)


def test_an_event_studys_periods_run_down_the_rows(events):
    header, *rows = grid(events, columns="estimate")
    assert header == ["since", "y", "z"]
    assert [row[0] for row in rows] == [*map(str, range(-3, 4)), "Pre-trend test (p-value)"]
    assert rows.pop(2)[1] == "omitted"
    for row, value in zip(
        rows[:-1], events.tidy().query("outcome == 'z'")["estimate"], strict=True
    ):
        assert_rounds(row[2], value)


def test_an_event_study_has_a_panel_for_each_outcome_and_both_intervals(events):
    figure = events.plot_event_study()
    assert [ax.get_title("left") for ax in figure.axes] == ["y", "z"]
    ax, own = figure.axes[0], events.tidy().query("outcome == 'y'")
    dots = {
        gid: [line.get_xydata()[0] for line in ax.lines if line.get_gid() == gid]
        for gid in ("estimate", "omitted")
    }
    assert_allclose(dots["estimate"], np.c_[[-3, -2, 0, 1, 2, 3], own["estimate"]])
    assert_allclose(dots["omitted"], [[-1, 0]])
    for bars in ax.collections:
        limits = own[[f"{bars.get_gid()}_low", f"{bars.get_gid()}_high"]]
        assert_allclose(np.array(bars.get_segments())[:, :, 1], limits)
    assert len(ax.collections) == 2


def test_arms_are_no_event_study(trial):
    with pytest.raises(rm.RobmeansError, match="numbers or dates"):
        rm.stepdown("a ~ arm", trial, **QUICK).plot_event_study()


def test_the_draws_are_in_the_foot_and_the_note_is_short(trial):
    result = rm.stepdown(
        "a + b ~ treat + age | site",
        trial,
        cluster="village",
        weights="w",
        contamination=0.01,
        **QUICK,
    )
    summary = result.summary(style="journal")
    assert len(note(summary).split("\n\n")[0].split()) < 100
    ratio = rm.critical_rank(999, 0.05, 2) / 999
    body = summary.to_markdown().split("|\n\n")[0]
    assert "Bootstrap draws, B" in body and f"{ratio:.4f}" in body
    assert f"{ratio:.4f}" not in note(summary)


def test_dropping_the_note_keeps_the_cautions(trial):
    text = rm.stepdown("a + flat ~ treat", trial.assign(flat=1.0), **QUICK).to_text(note=False)
    assert "No variance" in text and "familywise" not in text


def test_the_note_says_when_degrees_of_freedom_are_far_fewer_than_clusters(trial):
    def text(treated):
        frame = trial.assign(treat=1 * (trial["village"] < treated))
        return note(rm.stepdown("a ~ treat", frame, cluster="village", **QUICK).summary())

    assert "degrees of freedom" in text(4) and "degrees of freedom" not in text(20)


@pytest.mark.parametrize("arms", range(4, 12))
def test_no_band_holds_only_the_sizes(trial, arms):
    frame = trial.assign(arm=[f"the arm {at % arms:02}" for at in range(240)])
    text = rm.stepdown("a ~ arm", frame, method="sidak").to_text(style="journal", note=False)
    assert all("the arm" in band for band in text.split("=\n\n="))
