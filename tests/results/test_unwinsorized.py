"""A result shows what winsorizing did."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from tests.report.made_up import made_up


@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("1", {}), ("arm", {}), ("arm", {"pooled": True}), ("treat", {"calibrate": False}),
        ("treat", {"cluster": "village", "weights": "w"}), ("treat + age | site", {"vcov": "HC3"}),
        ("treat + age", {"cluster": "village", "vcov": "CR2"}), ("treat + age", {"time": "t"}),
        ("treat + age", {"cuts": "residuals"}), ("treat + age", {"cuts": "outcome"}),
        ("age", {"test": "age", "by": "site"}), ("age | d ~ treat", {}),
    ],
)  # fmt: skip
def test_the_raw_numbers_are_those_of_a_call_that_cuts_nothing(trial, right, keywords):
    trial = trial.assign(t=np.arange(240), d=trial["treat"] + trial["c"] / 4)
    trial.loc[3, "age"], trial.loc[::11, "b"] = 150, np.nan
    cut = rm.stepdown(f"a + b ~ {right}", trial, contamination=0.03, **keywords).tidy()
    whole = rm.stepdown(f"a + b ~ {right}", trial, winsorize=0, **keywords).tidy()
    assert_allclose(cut[["raw_estimate", "raw_std_error"]], whole[["estimate", "std_error"]])


@pytest.mark.parametrize("right", ["treat", "treat + age"])
def test_a_huge_outlier_does_not_overflow_the_raw_standard_error(trial, right):
    trial.loc[0, ["a", "b"]] = 1e250, 1e50
    errors = rm.stepdown(f"a + b ~ {right}", trial, contamination=0.02).tidy()["raw_std_error"]
    assert errors[0] == pytest.approx(1e200 * errors[1])


def words(table):
    return " ".join(str(table).split())


def test_every_format_marks_an_estimate_that_winsorizing_moved(trial, recwarn):
    trial.loc[[1, 2], "b"] = 500, -100
    result = rm.stepdown("a + b ~ treat", trial, winsorize=0.05)
    row = result.tidy().iloc[1]
    sentence = f"Unwinsorized, it is {row.raw_estimate:.2f} ({row.raw_std_error:.2f}) for b"
    for table in (
        result.summary,
        result.to_text,
        result.to_latex,
        result.to_html,
        result.to_markdown,
    ):
        assert sentence in words(table(digits=2)).replace("\\", "")
    assert "b^a" in result.to_text() and "a^a" not in result.to_text()
    assert not recwarn and row["note"] == ""
    assert "moved" not in result.to_text(columns=["estimate", "raw_estimate"])
    whole = rm.stepdown("a + b ~ treat", trial, winsorize=0)
    for layout, name in (("columns", "column (3)"), ("panels", "Panel B")):
        text = words(rm.table({"OLS": whole, "Ours": result}, layout=layout, digits=2))
        assert f"{sentence}, {name}." in text


@pytest.mark.parametrize(
    ("raw", "estimate", "is_marked"),
    [
        ((2.6, 2.1), (4.7, 1.5), True),
        ((1.0, 0.4), (0.75, 0.39), True),
        ((1.0, 0.4), (0.85, 0.39), False),
        ((0.5, 0.4), (0.2, 0.39), False),
        ((-1.0, 0.6), (-1.25, 0.5), True),
    ],
)
def test_a_move_counts_in_either_direction_if_it_is_large_or_changes_a_finding(
    raw, estimate, is_marked
):
    names = "raw_estimate", "raw_std_error", "estimate", "std_error"
    result = made_up(["y"]).cells(0, **dict(zip(names, raw + estimate, strict=True)))
    assert ("Winsorizing moved" in words(result.to_latex())) == is_marked


def test_an_event_study_marks_the_periods_that_moved():
    unit, since = np.divmod(np.arange(2000), 4)
    frame = pd.DataFrame({"unit": unit, "since": since - 2, "treated": unit % 2})
    frame["y"] = np.random.default_rng(0).normal(size=2000) + 900 * (frame.index == 7)
    call = {"test": "treated:C(since)", "reference": -1, "cluster": "unit", "winsorize": 0.02}
    text = rm.stepdown("y ~ treated:C(since) | unit + since", frame, **call).to_text()
    assert text.count("^a") == 2 and "omitted" in text


def test_a_table_can_show_the_raw_numbers(trial):
    result = rm.stepdown("a ~ treat", trial, contamination=0.05)
    columns, row = ["estimate", "std_error", "raw_estimate", "raw_std_error"], result.tidy().iloc[0]
    beside = words(result.to_text(columns=columns, std_errors="beside", digits=4))
    assert f"{row.raw_estimate:.4f} {row.raw_std_error:.4f}" in beside
    beneath = words(result.to_text(columns=columns, std_errors="beneath", digits=4))
    assert f"({row.std_error:.4f}) ({row.raw_std_error:.4f})" in beneath


def test_with_nothing_cut_nothing_is_called_winsorized(trial):
    table = words(rm.stepdown("I(a > 0) + I(b > 0) ~ treat", trial, contamination=0.05))
    assert table.startswith("Step-down tests of means") and "Winsorized mean" not in table


def test_means_beside_an_adjusted_estimate_are_marked(trial):
    adjusted, plain = (words(rm.stepdown(f"a ~ {r}", trial)) for r in ("treat + age", "treat"))
    assert "Unadjusted" in adjusted and "not regression-adjusted" in adjusted
    assert "Unadjusted" not in plain


@pytest.mark.parametrize("right", ["g", "g + x"])
def test_a_shrunken_effect_brings_no_advice_to_cut_deeper(right):
    rng, g = np.random.default_rng(0), np.arange(40_000) % 2
    y = rng.lognormal(0, 2, 40_000) * (1 + g / 2)
    frame = pd.DataFrame({"y": y, "g": g, "x": rng.normal(size=40_000)})
    row = rm.stepdown(f"y ~ {right}", frame, contamination=0.05).tidy().iloc[0]
    assert row["raw_estimate"] - row["estimate"] > 5 * row["std_error"]
    assert "worst_case" not in row["note"] and "auto" not in row["note"]
