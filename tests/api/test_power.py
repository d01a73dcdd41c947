"""Plans against statsmodels, the textbook and simulated trials; their tables; and refusals."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import NormalIndPower, TTestIndPower

import robmeans as rm
from robmeans.core import read_options
from robmeans.design import PlannedTrial, Protocol
from tests.report.tables.test_layout import grid
from tests.report.test_through_the_api import assert_rounds

PLAIN = {"winsorize": 0, "method": "sidak", "rng": 1}


@pytest.fixture(scope="module")
def baseline():
    """The outcomes a, b and c are normal, and b lies at its exact quantiles."""
    rng, n = np.random.default_rng(0), 4000
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "c"])
    frame["b"] = rng.permutation(stats.norm.ppf((np.arange(n) + 0.5) / n))
    frame["earlier"] = 0.6 * frame["b"] + 0.8 * rng.normal(size=n)
    frame["village"], frame["site"] = np.arange(n) // 20, np.arange(n) // 1000
    frame["shared"] = 0.5 * rng.normal(size=200)[frame["village"]] + frame["a"]
    return frame.assign(spend=rng.lognormal(size=n), works=1 * (np.arange(n) % 10 < 3))


def row(formula, frame, **keywords):
    return rm.power(formula, frame, **PLAIN | keywords).tidy().iloc[0]


@settings(max_examples=8)
@given(st.integers(12, 600), st.floats(1.5, 3.5), st.sampled_from(["two-sided", "greater"]))
def test_a_single_test_has_the_power_of_the_t_test(baseline, half, distance, alternative):
    effect, theirs = distance * np.sqrt(2 / half), TTestIndPower()
    side = {"alternative": "larger" if alternative == "greater" else alternative, "alpha": 0.05}
    call = {"effect": effect, "units": "sd", "n": 2 * half, "alternative": alternative}
    plan = rm.power("b ~ treat", baseline, **call, **PLAIN)
    found = plan.tidy().iloc[0]
    assert found["power"] == found["power_unadjusted"]
    assert found["power"] == pytest.approx(theirs.power(effect, half, **side), abs=0.005)
    assert theirs.power(found["mde"], half, **side) == pytest.approx(0.8, abs=0.005)
    needed = 2 * theirs.solve_power(effect, power=0.8, **side)
    assert plan.sample_size()["n"][0] == pytest.approx(needed, rel=0.015, abs=1.5)


def test_clusters_have_the_textbook_design_effect(baseline):
    """The variance of a cluster's mean is σ²(ρ + (1 − ρ)/m), and G clusters have G − 2 df."""
    found = row("shared ~ treat", baseline, effect=0.4, n=60, cluster="village")
    error = 2 * baseline.groupby("village")["shared"].mean().std() / np.sqrt(60)
    assert found["std_error"] == pytest.approx(error, rel=0.01)
    assert found["mde"] == pytest.approx(stats.t.ppf([0.975, 0.8], 58).sum() * error, rel=0.015)
    expected = stats.nct.sf(stats.t.ppf(0.975, 58), 58, 0.4 / error)
    assert found["power"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("right", "keywords", "factor"),
    [
        ("treat + earlier", {}, 0.8),
        ("treat", {"baseline": {"b": "earlier"}}, 0.8),
        ("treat", {"attrition": 0.36}, 1.25),
        ("treat", {"compliance": 0.5}, 2),
        ("treat", {"arms": {"no": 0.8, "yes": 0.2}}, 1.25),
        ("treat", {"by": "works"}, 1 / np.sqrt(0.7)),
    ],
)
def test_the_detectable_effect_scales_as_in_the_textbook(baseline, right, keywords, factor):
    found, usual = row(f"b ~ {right}", baseline, **keywords), row("b ~ treat", baseline)
    # Two subgroups are two tests.
    factor *= (2.236 + 0.842) / (1.96 + 0.842) if "by" in keywords else 1
    assert found["mde"] == pytest.approx(factor * usual["mde"], rel=0.03)


def test_an_outcome_of_zeros_and_ones_has_the_power_of_two_proportions(baseline):
    found = row("works ~ treat", baseline, effect=0.1, n=700)
    size = 0.1 / np.sqrt((0.3 * 0.7 + 0.4 * 0.6) / 2)
    assert found["power"] == pytest.approx(NormalIndPower().power(size, 350, 0.05), abs=0.015)
    in_percent = row("works ~ treat", baseline, effect=100 / 3, units="percent", n=700)
    assert in_percent["power"] == pytest.approx(found["power"], abs=0.01)


def test_assignments_keep_the_shares_clusters_and_values(baseline):
    options, arms = read_options({"cluster": "village"}), {"control": 0.5, "cash": 0.3, "loan": 0.2}
    protocol = Protocol(effect={"works": 50}, units="percent", arms=arms, compliance=1, attrition=0)
    trial, rng = (
        PlannedTrial("works ~ arm | site", baseline, options, protocol),
        np.random.default_rng(0),
    )
    for design in trial.assigned(rng, 4):
        frame = baseline.assign(
            arm=design.arm, y=trial.treated(design, trial.effects, rng).outcomes[0]
        )
        assert (frame.groupby("village")["arm"].nunique() == 1).all()
        assert (pd.crosstab(frame["site"], frame["arm"]) == [500, 300, 200]).all().all()
        assert set(frame["y"]) == {0, 1}
        assert_allclose(frame.groupby("arm")["y"].mean(), [0.3, 0.45, 0.45], atol=0.002)


def test_the_step_downs_power_equals_a_literal_one_on_independent_normals(baseline):
    effects, n = {"a": 0.12, "b": 0.08}, 4000
    plan = rm.power("a + b + c ~ treat", baseline, effect=effects, units="sd", **PLAIN)
    z = np.abs(np.random.default_rng(1).normal([0.12, 0.08, 0] * np.sqrt([n / 4]), 1, (40_000, 3)))
    rejected = np.zeros(z.shape, dtype=bool)
    for _ in range(3):
        left = np.maximum((~rejected).sum(axis=1, keepdims=True), 1)
        rejected |= z > stats.norm.isf((1 - 0.95 ** (1 / left)) / 2)
    assert_allclose(plan.tidy()["power"], rejected.mean(axis=0), atol=0.012)
    expected = rejected[:, :2].any(axis=1).mean(), rejected[:, :2].all(axis=1).mean()
    assert_allclose(plan.glance()[["power_any", "power_all"]].iloc[0], expected, atol=0.015)
    needed = plan.sample_size().set_index("outcome")["n"]
    assert np.isnan(needed["c"]) and needed["any"] < needed["a"] < needed["b"] <= needed["all"]
    again = rm.power(
        "a + b + c ~ treat", baseline, effect=effects, units="sd", n=int(needed["all"]), **PLAIN
    )
    assert again.glance()["power_all"].item() == pytest.approx(0.8, abs=0.005)


def test_correlated_outcomes_pay_less_for_the_adjustment(baseline):
    frame = baseline.assign(copy=baseline["b"] + 0.05 * baseline["a"])
    call = {"effect": {"b": 0.08}, "method": "exact"}
    alike, unlike = (row(f"b + {x} ~ treat", frame, **call) for x in ("copy", "c"))
    assert alike["power_unadjusted"] - alike["power"] < 0.03
    assert unlike["power_unadjusted"] - unlike["power"] > 0.07


def test_the_detectable_effect_in_per_cent_has_the_wanted_power(baseline):
    call = {"units": "percent", "n": 600, "winsorize": 0.01, "power": 0.9}
    mde = row("spend ~ treat", baseline, **call)["mde"]
    assert row("spend ~ treat", baseline, effect=mde, **call)["power"] == pytest.approx(
        0.9, abs=0.02
    )


def test_a_list_of_cuts_gives_each_cuts_own_plan(baseline):
    call = {"effect": 15, "units": "percent", "n": [1000, 2000], "rng": 1}
    both = rm.power("spend + works ~ treat", baseline, winsorize=[0, 0.05], **call)
    alone = rm.power("spend + works ~ treat", baseline, winsorize=0.05, **call)
    for name in ("tidy", "glance", "sample_size"):
        found = getattr(both, name)().query("winsorize == 0.05").reset_index(drop=True)
        pd.testing.assert_frame_equal(found.iloc[:, 1:], getattr(alone, name)())
    header, _, first, *_ = grid(both)
    assert "Winsorized at 5%" in header[-1]
    assert_rounds(first[-2], alone.tidy()["power"][0])


def test_under_the_worst_case_no_size_finds_an_effect_within_the_allowance(baseline):
    call = {"effect": {"a": 0.05, "b": 0.4}, "contamination": 0.02, "rng": 1}
    usual, worst = (
        rm.power("a + b ~ treat", baseline, worst_case=x, **call) for x in (False, True)
    )
    assert np.isfinite(usual.sample_size()["n"]).all()
    assert list(np.isinf(worst.sample_size()["n"])) == [True, False, False, True]
    assert (worst.tidy()["mde"] > 2 * usual.tidy()["mde"]).all() and "none" in worst.to_text()


def test_an_existing_treatment_gives_the_arms_and_is_replaced(baseline):
    frame = baseline.assign(treat=np.where(baseline.index % 4, "old", "new"))
    before = frame.copy()
    plan = rm.power("b ~ treat", frame, effect=0.1, reference="old", **PLAIN)
    text = " ".join(plan.to_text().split())
    assert "old (75%) and new (25%)" in text and "Their own treat is replaced" in text
    only_old = rm.power("b ~ C(treat)", frame, where="treat == 'old'", **PLAIN)
    assert only_old.tidy()[["n", "contrast"]].to_numpy().tolist() == [[3000, "1 - 0"]]
    pd.testing.assert_frame_equal(frame, before)


def test_arms_may_have_their_own_effects_and_be_compared_in_pairs(baseline):
    arms = {"control": 0.34, "cash": 0.33, "loan": 0.33}
    call = {"arms": arms, "effect": {"b": {"cash": 0.2, "loan": 0.2}}, "contrasts": "pairwise"}
    table = rm.power("b ~ arm", baseline, **call, **PLAIN).tidy()
    assert list(table["effect"]) == [0.2, 0.2, 0] and table["power"][2] < 0.06
    assert_allclose(table["mde"], table["mde"][0], rtol=0.02)


def test_a_small_pilot_warns_and_has_a_wide_interval(baseline):
    with pytest.warns(rm.RobmeansWarning, match="'spend': 100 rows say little"):
        small = row(
            "spend ~ treat",
            baseline[:100].assign(spend=np.exp(stats.norm.ppf(np.linspace(0.005, 0.995, 100)))),
            effect=0.3,
            n=800,
        )
    large = row("b ~ treat", baseline, effect=0.2, n=800)
    assert small["power_high"] - small["power_low"] > 5 * (large["power_high"] - large["power_low"])


def test_an_outcome_that_cannot_be_tested_has_no_power_and_a_warning(baseline):
    with pytest.warns(rm.RobmeansWarning, match="'flat': no variance"):
        plan = rm.power(
            "flat + gone + b ~ treat",
            baseline.assign(flat=1, gone=np.nan),
            effect={"b": 0.1, "gone": 1},
            **PLAIN,
        )
    assert plan.tidy()["power"][0] == 0 and plan.tidy()[["std_error", "mde"]].iloc[0].isna().all()
    assert list(plan.sample_size()["n"].isna()) == [True, True, False, False, True]


def test_every_format_and_the_plot(baseline, ax):
    labels = {"b": "R&D <b>"}
    plan = rm.power("a + b ~ treat", baseline, effect=0.1, n=[1000, 3000], labels=labels, **PLAIN)
    assert r"R\&D" in plan.to_latex() and "R&amp;D &lt;b&gt;" in plan.to_html()
    for write in (plan.to_docx, plan.to_excel):
        write(file := io.BytesIO())
        assert file.getvalue()[:2] == b"PK"
    sizes, powers = plan.plot(ax).lines[1].get_data()
    assert_allclose(powers[np.isin(sizes, [1000, 3000])], plan.tidy()["power"][1::2])
    with pytest.raises(rm.RobmeansError, match="no option 'stars'"):
        plan.summary(stars=False)


@pytest.mark.parametrize(
    ("formula", "keywords", "words"),
    [
        ("b ~ 1", {}, "one sample"),
        ("b ~ 1 | took ~ treat", {}, "compliance"),
        ("b ~ sunab(first, year) | a + c", {}, "sunab"),
        ("b ~ I(a > 0)", {}, "computed treatment"),
        (["a ~ treat", "b ~ treat"], {}, "several equations"),
        ("b ~ treat", {"test": "treat"}, "test"),
        ("b ~ treat", {"time": "site"}, "time"),
        ("b ~ treat", {"cluster": ["village", "site"]}, "two-way"),
        ("b ~ treat", {"method": "permutation"}, "permutation"),
        ("b ~ treat", {"arms": {"a": 0.5, "b": 0.2}}, "add up to 1"),
        ("b ~ treat", {"effect": {"b": {"loan": 1}}}, "treated arms are '1'"),
        ("b ~ treat", {"effect": {"wage": 1}}, "wage"),
        ("works ~ treat", {"effect": 0.8}, "outside its values"),
        ("b ~ treat", {"compliance": 0}, "compliance"),
        ("b ~ treat", {"n": [100, 2.5]}, "integer"),
        ("b ~ treat", {"draws": 20}, "draws"),
        ("b ~ treat", {"units": "log"}, "percent"),
        ("b ~ treat", {"winsorize": [0], "contamination": [0]}, "either"),
        ("b ~ treat | village", {"cluster": "village"}, "too few"),
    ],
)
def test_refusals(baseline, formula, keywords, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.power(formula, baseline, **keywords)
