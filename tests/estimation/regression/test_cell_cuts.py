"""The default estimator of a regression: each group or cell is winsorized at its own cuts."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests import literal, literal_regression

seeds = st.integers(0, 2**31)
NUMBERS = ["estimate", "std_error", "p_value"]


def experiment(seed, n=600):
    """The treated are wider, and commoner in the wider strata. `noise` predicts nothing."""
    rng = np.random.default_rng(seed)
    s, f, x = rng.integers(0, 3, n), 1 * (rng.random(n) < 0.4), rng.uniform(size=n)
    g = 1 * (rng.random(n) < 0.3 + 0.15 * s)
    y = x + (1 + s / 2) * (1 + g / 2 + f) * rng.lognormal(size=n)
    frame = pd.DataFrame({"y": y, "g": g, "f": f, "s": s, "x": x, "w": rng.uniform(1, 2, n)})
    return frame.assign(noise=rng.normal(size=n), cl=np.arange(n) % 40)


def tidy(formula, frame, **keywords):
    return rm.stepdown(formula, frame, **{"method": "sidak", **keywords}).tidy()


def note(formula, frame, **keywords):
    return " ".join(str(rm.stepdown(formula, frame, method="sidak", **keywords)).split())


def many(outcomes, **columns):
    return pd.DataFrame(outcomes).add_prefix("y").assign(**columns)


@settings(max_examples=25)
@given(seeds, st.floats(0.01, 0.06), st.booleans(), st.booleans())
def test_equals_the_literal_version(seed, eta, weighted, interacted):
    frame = experiment(seed)
    g, f = frame["g"].to_numpy(), frame["f"].to_numpy()
    comparing, cell = ([g * f, g, f], 2 * g + f) if interacted else ([g], g)
    x = np.column_stack([*comparing, frame["x"], pd.get_dummies(frame["s"])]).astype(float)
    sizes = np.bincount(cell)
    level = max(literal.epsilons(n, 1, eta)[0] for n in sizes)
    expected = literal_regression.by_cell(
        x, frame["y"].to_numpy(), cell, list(range(len(comparing))), np.eye(x.shape[1])[0],
        least=[math.ceil(level * n) for n in sizes],
        k_first=math.ceil(literal.epsilons(600, 1, eta)[0] * 600),
        weights=frame["w"].to_numpy() if weighted else np.ones(600),
    )  # fmt: skip
    row = tidy(
        "y ~ g*f + x | s" if interacted else "y ~ g + x | s", frame, contamination=eta,
        test="g:f" if interacted else None, weights="w" if weighted else None,
    ).iloc[0]  # fmt: skip
    assert_allclose([row["estimate"], row["std_error"]], expected, rtol=1e-6)


@given(seeds, st.floats(0, 0.1), st.booleans())
def test_with_nothing_to_adjust_for_it_is_the_plain_comparison(seed, eta, counts):
    frame = experiment(seed, 300)
    frame = frame.assign(y=frame["y"].round() if counts else frame["y"], one=1)
    plain = tidy("y ~ g", frame, contamination=eta)[[*NUMBERS, "n_winsorized"]]
    for formula, keywords in (("y ~ g", {"test": "g"}), ("y ~ g | one", {})):
        found = tidy(formula, frame, contamination=eta, **keywords)
        assert_allclose(found[plain.columns[[0, 1, 3]]], plain.iloc[:, [0, 1, 3]], rtol=1e-7)
        if not counts:
            assert_allclose(found["p_value"], plain["p_value"], rtol=1e-6)


@pytest.mark.parametrize("keywords", [{}, {"cluster": "cl"}, {"weights": "w"}])
def test_a_control_that_is_noise_changes_next_to_nothing(keywords):
    frame = experiment(1, 3000)
    plain, adjusted = (
        tidy(f"y ~ {right}", frame, contamination=0.02, **keywords).iloc[0]
        for right in ("g", "g + noise")
    )
    for column in ("estimate", "std_error"):
        assert adjusted[column] == pytest.approx(plain[column], abs=0.1 * plain["std_error"])
    assert adjusted["mean"] == plain["mean"]


def test_a_subgroups_effect_is_the_same_by_interaction():
    frame = experiment(2, 4000)
    apart = tidy("y ~ g", frame, by="f", winsorize=0.02)
    together = tidy("y ~ g*f", frame, test=["g", "g + g:f"], winsorize=0.02)
    assert_allclose(together[NUMBERS[:2]], apart[NUMBERS[:2]], rtol=1e-7)


def panel(rng, d=1, periods=4, units=500):
    """Trends are parallel in levels, there is no effect, and the spread follows the level."""
    unit, t = np.divmod(np.arange(units * periods), periods)
    treated, post = 1 * (unit % 3 == 0), 1 * (t >= periods // 2)
    outcomes = (1 + 2 * treated + post)[:, None] * rng.lognormal(size=(len(t), d))
    return many(outcomes, unit=unit, t=t, treated=treated, post=post, did=treated * post)


@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("y0 ~ did | unit + t", None),
        ("y0 ~ did | unit + t", "did"),
        ("y0 ~ did + C(t) | unit", None),
    ],
)
def test_a_ready_made_column_gets_the_cells_of_the_interaction(formula, test):
    frame, keywords = panel(np.random.default_rng(3)), {"contamination": 0.02, "cluster": "unit"}
    expected = tidy("y0 ~ treated:post | unit + t", frame, test="treated:post", **keywords)
    assert_allclose(tidy(formula, frame, test=test, **keywords)[NUMBERS], expected[NUMBERS], 1e-6)
    assert "separately by did, and by whether" in note(formula, frame, test=test, **keywords)


@pytest.mark.parametrize("never", [np.nan, -1000])
def test_an_event_study_is_the_same_in_event_time_and_in_calendar_time(never):
    frame = panel(np.random.default_rng(17), periods=6, units=1200)
    frame["since"] = (frame["t"] - 3).where(frame["treated"] == 1, never)
    by_event, by_date = (
        tidy(f"y0 ~ {term} | unit + t", frame, test=term, reference=first, winsorize=0.02)
        for term, first in (("treated:C(since)", -1), ("treated:C(t)", 2))
    )
    assert_allclose(by_event[NUMBERS], by_date[NUMBERS], rtol=1e-6)


def test_an_interaction_is_the_same_however_it_is_spelt_or_tested():
    frame = experiment(4).assign(gf=lambda f: f["g"] * f["f"])
    spellings = [
        ("g*f + x", "g:f"), ("g*f + x", ["g:f", "g"]), ("g + g:f + x | f", "g:f"),
        ("C(g)*C(f) + x", "C(g):C(f)"), ("g + f + gf + x", "gf"),
    ]  # fmt: skip
    first, *others = (
        tidy(f"y ~ {right}", frame, test=test, winsorize=0.03).loc[0, NUMBERS[:2]].tolist()
        for right, test in spellings
    )
    assert_allclose(others, [first] * 4, rtol=1e-6)


def test_a_centred_dummy_makes_no_cells():
    words = note("y ~ g*center(f)", experiment(5), test="g", contamination=0.02)
    assert "separately by g." in words


def test_parallel_trends_in_levels_give_no_effect():
    frame = panel(np.random.default_rng(6), d=200, periods=2, units=1500)
    by_cell, pooled = (
        tidy("starts_with('y') ~ did | unit + t", frame, winsorize=0.05, cluster="unit", cuts=cuts)
        for cuts in ("group", "residuals")
    )
    assert abs(by_cell["statistic"].mean()) < 0.25 and pooled["statistic"].mean() < -0.5


@pytest.mark.parametrize("design", ["unequal strata", "strata of 3", "pairs", "an instrument"])
def test_t_is_standard_normal_where_there_is_no_effect(design):
    rng, row = np.random.default_rng(7), np.arange(1500)
    noise, s = rng.lognormal(size=(1500, 1000)), row % 2
    g = 1 * (rng.random(1500) < 0.2 + 0.6 * s)
    dose = 1 * (2 * g + rng.normal(size=1500) > 1)
    right, frame = {
        "unequal strata": ("g | s", many((1 + 4 * s)[:, None] * noise, g=g, s=s)),
        "strata of 3": ("g | s", many(noise, g=1 * (row % 3 == 0), s=row // 3)),
        "pairs": ("g | s", many(noise, g=s, s=row // 2)),
        "an instrument": ("1 | s | dose ~ g", many((1 + s)[:, None] * noise, g=g, s=s, dose=dose)),
    }[design]
    t = tidy(f"starts_with('y') ~ {right}", frame, winsorize=0.05)["statistic"]
    assert abs(t.mean()) < 0.12 and t.std() == pytest.approx(1, abs=0.06)


def test_full_compliance_gives_the_comparison_of_the_groups():
    frame = experiment(8).assign(d=lambda f: f["g"])
    found, expected = (
        tidy(f"y ~ {right}", frame, contamination=0.03) for right in ("x | s | d ~ g", "g + x | s")
    )
    assert_allclose(found[NUMBERS[:2]], expected[NUMBERS[:2]], rtol=1e-6)


def test_a_wild_endogenous_value_does_not_shrink_the_standard_error():
    frame = experiment(9, 2000).assign(d=lambda f: f["g"] + f["noise"] / 2)
    clean = tidy("y ~ 1 | d ~ g", frame, contamination=0.02).iloc[0]
    frame.loc[:2, "d"] = 1e6
    row = tidy("y ~ 1 | d ~ g", frame, contamination=0.02).iloc[0]
    assert row["estimate"] == pytest.approx(clean["estimate"], abs=0.5 * clean["std_error"])
    assert row["std_error"] == pytest.approx(clean["std_error"], rel=0.1)


def test_many_small_cells_share_their_cuts():
    frame = panel(np.random.default_rng(10), periods=10, units=90)
    call = {"test": "treated:C(t)", "contamination": 0.01, "cluster": "unit"}
    formula = "y0 ~ treated:C(t) | unit + t"
    assert_allclose(
        tidy(formula, frame, **call)[NUMBERS],
        tidy(formula, frame, cuts="residuals", **call)[NUMBERS],
    )
    assert "too few rows to winsorize separately by treated and t" in note(formula, frame, **call)


def test_a_rare_cell_is_protected_and_does_not_deepen_the_others():
    frame = experiment(11, 3000).assign(f=lambda f: 1 * (f.index < 24))
    call = {"test": ["g", "g:f"], "contamination": 0.01}
    clean, alone = tidy("y ~ g*f", frame, **call), tidy("y ~ g", frame[24:], contamination=0.01)
    assert clean["estimate"][0] == pytest.approx(alone["estimate"][0], abs=0.02)
    frame.loc[0, "y"] = 1e9
    found = tidy("y ~ g*f", frame, **call)
    assert abs(found["estimate"][1] - clean["estimate"][1]) < 2 * found["std_error"][1] < 20
    assert "Combinations with few rows are winsorized together." in note("y ~ g*f", frame, **call)


def test_a_small_arm_is_cut_as_it_is_without_controls():
    """At one pair of cuts this arm follows its outlier, and cannot be tested."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"g": np.arange(3000) < 10, "x": rng.normal(size=3000)})
    frame["y"] = rng.lognormal(size=3000) * (rng.random(3000) < 0.1)
    frame.loc[0, "y"] = 1e5
    plain, row = (tidy(f"y ~ {r}", frame, winsorize=0.1).iloc[0] for r in ("g", "g + x"))
    assert row["estimate"] == pytest.approx(plain["estimate"], abs=0.1 * plain["std_error"])


def test_an_outcome_that_the_cuts_flatten_has_no_variance_with_a_control_either():
    rng = np.random.default_rng(12)
    frame = pd.DataFrame({"g": np.arange(400) % 2, "x": rng.normal(size=400), "y": 0.0})
    frame.loc[:5, "y"] = rng.lognormal(size=6)
    row = tidy("y ~ g + x", frame, contamination=0.0125).iloc[0]
    assert (row["std_error"], row["p_value"]) == (0, 1) and "constant in a group" in row["note"]


def test_a_cut_among_ties_needs_support_at_common_cuts_with_a_control_too():
    x, y = (
        np.repeat([0, 1, 2, 3], [300, 400, 245, 55]),
        np.repeat([0, 1, 2, 3], [300, 400, 255, 45]),
    )
    frame = pd.DataFrame({"y": np.r_[x, y], "g": np.repeat([1, 0], 1000)})
    frame.loc[[999, 1999], "y"] = 20  # This gives the scale a tail.
    frame["noise"] = np.random.default_rng(13).normal(size=2000)
    plain, adjusted = (tidy(f"y ~ {r}", frame, winsorize=0.05) for r in ("g", "g + noise"))
    assert adjusted["estimate"].item() == pytest.approx(0.055, abs=0.005)
    assert adjusted["p_value"].item() == pytest.approx(plain["p_value"].item(), abs=0.05)


@given(seeds, st.sampled_from(["g + x | s", "g + f | s", "g*f | s"]), st.booleans())
def test_the_order_of_the_rows_changes_nothing(seed, right, counts):
    frame = experiment(seed)
    frame["y"] = frame["y"].round() if counts else frame["y"]
    call = {"contamination": 0.03, "weights": "w", "test": "g:f" if "*" in right else None}
    found, shuffled = (
        tidy(f"y ~ {right}", rows, **call) for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    assert_allclose(found[NUMBERS], shuffled[NUMBERS], rtol=1e-6)


def test_an_outcome_does_not_depend_on_its_neighbours():
    frame = experiment(14).assign(z=lambda f: f["y"].where(f.index < 70) ** 2)
    call = {"test": "g:f", "winsorize": 0.03}
    together = tidy("y + z + I(y > 3) ~ g*f + x", frame, **call)
    for at, outcome in enumerate(["y", "z", "I(y > 3)"]):
        alone = tidy(f"{outcome} ~ g*f + x", frame, **call)
        assert_allclose(alone.loc[0, NUMBERS].tolist(), together.loc[at, NUMBERS].tolist(), 1e-7)


def test_the_note_says_when_one_group_loses_far_more_than_was_asked():
    frame = experiment(15, 2000)
    frame["w"] = np.where(frame["g"], frame["y"], 1.0)
    assert "one is winsorized at up to" in note("y ~ g", frame, weights="w", winsorize=0.01)
    assert "one is winsorized at up to" not in note("y ~ g + noise", frame, winsorize=0.01)


@pytest.mark.parametrize("cuts", ["group", "residuals", "outcome"])
@pytest.mark.parametrize("share_of", ["rows", "nonzero"])
def test_every_method_and_check_takes_every_kind_of_cut(cuts, share_of):
    frame = experiment(16).assign(y=lambda f: (f["y"] + 6 * f["g"]) * (f["noise"] > -0.5))
    call = {"cuts": cuts, "share_of": share_of, "contamination": 0.01, "rng": 1, "draws": 199}
    for formula in ("y ~ g", "y ~ g + x | s"):
        default = rm.stepdown(formula, frame, **call)
        estimate = default.tidy()["estimate"].item()
        for method in ("exact", "permutation", "romano-wolf"):
            row = rm.stepdown(formula, frame, method=method, **call).tidy().iloc[0]
            assert row["reject"] and row["conf_low"] < row["estimate"] == estimate
        worst = rm.stepdown(formula, frame, worst_case=True, winsorize="auto", **call).tidy()
        assert worst["reject"].item() and default.breakdown()["rows_to_overturn"].item() > 1
        assert rm.placebo(formula, frame, runs=40, **call).error_rate < 0.2
        grid = rm.sensitivity(formula, frame, **call | {"contamination": [0, 0.01]})
        assert grid.tidy()["estimate"][1] == estimate
        own = rm.Equation(formula, cuts=cuts, share_of=share_of)
        assert tidy([own], frame, contamination=0.01)["estimate"].item() == estimate
