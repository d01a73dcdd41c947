"""Outcomes that the groups or the controls determine, and scales too short to have a tail."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm

pytestmark = pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")


def trial(n=200):
    rng, row = np.random.default_rng(0), np.arange(n)
    frame = pd.DataFrame({"age": rng.normal(size=n), "x": rng.lognormal(size=n), "s": row // 4 % 3})
    return frame.assign(t=row // 2 % 2, urban=row // 2 % 2, pair=row // 2, w=rng.uniform(1, 2, n))


@pytest.mark.parametrize("method", ["bootstrap", "sidak", "exact", "permutation", "romano-wolf"])
@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("t", {}),
        ("t", {"calibrate": False}),
        ("t", {"cluster": "pair", "weights": "w"}),
        ("t + x | s", {}),
        ("t + x", {"cuts": "residuals", "cluster": "pair"}),
    ],
)
def test_a_copy_of_the_treatment_fails_the_balance_test(method, right, keywords):
    draws = {} if method in ("sidak", "exact") else {"draws": 999}
    call = {"method": method, "contamination": 0.02, "rng": 1, **draws, **keywords}
    result = rm.stepdown(f"age + urban ~ {right}", trial(), **call)
    row = result.tidy().iloc[1]
    assert row["reject"] and row["p_adjusted"] < 0.01 and result.global_test().reject
    assert 0 < row["conf_low"] < 1 < row["conf_high"]
    assert "determines the outcome exactly" in row["note"]


@pytest.mark.parametrize("keywords", [{}, {"vcov": "HC1"}, {"test": "t"}])
@pytest.mark.parametrize(("n", "null"), [(8, 0), (20, 0), (20, -1)])
def test_its_statistic_is_the_root_of_the_rows_less_two(keywords, n, null):
    row = rm.stepdown("urban ~ t", trial(n), null=null, method="sidak", **keywords).tidy().iloc[0]
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(np.sqrt(n - 2), n - 2))


@pytest.mark.parametrize("method", ["bootstrap", "permutation", "romano-wolf"])
def test_a_separation_that_chance_often_gives_is_not_rejected(method):
    frame = trial(8).join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(8, 30))).add_prefix("v")
    )
    table = rm.stepdown("urban + starts_with('v') ~ t", frame, method=method, rng=1).tidy()
    assert table["p_adjusted"][0] > 0.3


@pytest.mark.parametrize("keywords", [{}, {"weights": "w"}])
def test_its_permutation_p_value_counts_the_two_assignments_that_separate(keywords):
    found = rm.stepdown("urban ~ t", trial(8), method="permutation", **keywords).tidy()
    assert found["p_value"][0] == pytest.approx(2 / 70)


@pytest.mark.parametrize("keywords", [{}, {"weights": "w"}, {"cluster": "pair"}])
def test_constant_groups_differ_only_if_their_values_do(keywords):
    frame = trial(300)
    frame["y"] = np.choose(frame["s"], [0.1 + 0.2, 0.3, frame["x"]])
    frame["z"] = np.choose(frame["s"], [37.5, 120, frame["x"]])
    table = rm.stepdown("y + z ~ s", frame, rng=1, **keywords).tidy().query("contrast == '1 - 0'")
    assert table["reject"].tolist() == [False, True]
    assert not rm.stepdown("urban ~ t", frame, null=1, **keywords).tidy()["reject"][0]


def test_an_arm_that_is_wholly_lost_is_uneven_attrition():
    frame = trial().assign(lost=lambda f: f["age"].where(f["t"] == 0))
    assert rm.attrition("age + lost ~ t", frame, rng=1).tidy()["reject"].tolist() == [False, True]
    assert rm.attrition("lost ~ t", frame, rng=1).tidy()["reject"].item()
    assert "NA" in str(rm.attrition("lost ~ t", frame, rng=1))


@pytest.mark.parametrize("level", [0, 1e6, 1e9, -1e12])
@pytest.mark.parametrize(
    ("right", "keywords"),
    [("t + x | s", {}), ("age + x + s", {"test": "age"}), ("t + x + s", {"cluster": "pair"})],
)
def test_an_outcome_that_the_controls_fit_exactly_has_no_variance(level, right, keywords):
    frame = trial().assign(y=lambda f: level + 3.3 * f["x"] + 0.1 * f["s"])
    row = rm.stepdown(f"y ~ {right}", frame, contamination=0.02, **keywords).tidy().iloc[0]
    assert (row["std_error"], row["p_value"]) == (0, 1) and "no variance" in row["note"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("keywords", [{}, {"cluster": "unit"}])
def test_a_wild_covariate_does_not_turn_an_exact_fit_into_noise(seed, keywords):
    rng, (unit, period) = np.random.default_rng(seed), np.indices((150, 4)).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "period": period, "t": 1 * (unit % 3 == 0)})
    frame["x"] = rng.normal(size=600) + 1e8 * (rng.random(600) < 0.008)
    frame["y"] = frame["t"] * (period == 3)
    formula, kept = "y ~ t:C(period) + x | unit + period", frame[rng.random(600) > 0.1]
    call = {"test": "t:C(period)", "reference": 0, "contamination": 0.04, "rng": 1, **keywords}
    table = rm.stepdown(formula, kept, **call).tidy()
    assert table["std_error"][:2].tolist() == [0, 0] and table["p_value"][:2].tolist() == [1, 1]
    assert "determines the outcome exactly" in table["note"][2]
    assert table["reject"][2] and table["statistic"][2] < 100


def offers_where_nothing_else_varies(seed, effect):
    """Give sites where the offer varies and the outcome is exact, and others where it is noisy."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(30), 20)
    has_offers = site < 15
    frame = pd.DataFrame({"site": site, "offer": has_offers * rng.integers(2, size=600)})
    frame = frame.assign(loan=frame["offer"] * (rng.random(600) < 0.7), w=rng.uniform(1, 2, 600))
    noise = ~has_offers * rng.normal(size=600)
    return frame.assign(y=rng.normal(size=30)[site] + effect * frame["loan"] + noise)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("effect", [0.0, 0.7])
@pytest.mark.parametrize("keywords", [{}, {"cluster": "site"}, {"weights": "w"}])
def test_a_true_null_is_not_rejected_where_the_instrument_meets_an_exact_fit(
    seed, effect, keywords
):
    frame = offers_where_nothing_else_varies(seed, effect)
    row = rm.stepdown("y ~ 1 | site | loan ~ offer", frame, null=effect, **keywords).tidy().iloc[0]
    assert row["estimate"] == pytest.approx(effect, abs=1e-9)
    assert (row["std_error"], row["p_value"], row["reject"]) == (0, 1, False)


def test_a_false_null_is_rejected_where_the_instrument_meets_an_exact_fit():
    frame = offers_where_nothing_else_varies(0, 0.7)
    row = rm.stepdown("y ~ 1 | site | loan ~ offer", frame).tidy().iloc[0]
    assert row["reject"] and 5 < row["statistic"] < 100


def rated(values):
    rng = np.random.default_rng(1)
    return trial(2000).assign(y=rng.choice(values, 2000, p=[0.5, 0.492, 0.008]))


@pytest.mark.parametrize("values", [[1, 2, 5], [0.1, 0.2, 0.5], [-300, -200, 100]])
@pytest.mark.parametrize("right", ["t", "t | s", "t + x"])
def test_a_short_scale_has_no_tail(values, right):
    result = rm.stepdown(f"y ~ {right}", rated(values), winsorize=0.02, method="sidak")
    table = result.tidy()
    assert_allclose(table[["estimate", "std_error"]], table[["raw_estimate", "raw_std_error"]])
    assert "short scales are not winsorized" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("values", "keywords"),
    [([1, 2, 6], {}), ([0, 1, 9], {}), ([0, 1, np.pi], {}), ([1, 2, 5], {"cuts": "outcome"})],
)
def test_a_value_that_stands_apart_is_still_a_tail(values, keywords):
    assert rm.stepdown("y ~ t", rated(values), winsorize=0.02, **keywords).tidy()["n_winsorized"][0]


@pytest.mark.parametrize(("steps", "is_cut"), [(10, False), (11, True)])
def test_a_short_scale_has_at_most_ten_steps(steps, is_cut):
    frame = trial(2000).assign(y=np.arange(2000) % (steps + 1))
    assert bool(rm.stepdown("y ~ t", frame, winsorize=0.2).tidy()["n_winsorized"][0]) == is_cut


@pytest.mark.parametrize(("right", "what"), [("t", "value"), ("t | s", "residual")])
def test_the_rows_that_moved_say_whether_it_was_their_residual(right, what):
    moved = rm.stepdown(f"x ~ {right}", trial(), winsorize=0.05).winsorized_rows(trial())
    assert set(moved["winsorized"]) == {what}


@pytest.mark.parametrize(("right", "keywords"), [("t", {}), ("t + x", {}), ("t", {"test": "t"})])
def test_an_exact_fit_says_nothing_of_a_null_near_its_estimate(right, keywords):
    frame, call = trial(40).assign(none=0.0), {"null": {"none": 0.01, "urban": 0.99}, **keywords}
    table = rm.stepdown(f"none + urban ~ {right}", frame, method="sidak", **call).tidy()
    assert (table["p_value"] > 0.9).all() and "no variance" in table["note"][0]


@pytest.mark.parametrize("take_up", [lambda f: f["t"], lambda f: f["t"] * (f["age"] > 0)])
def test_an_outcome_that_the_instrument_determines_is_rejected(take_up):
    row = rm.stepdown("urban ~ 1 | d ~ t", trial().assign(d=take_up), method="sidak").tidy().iloc[0]
    assert row["reject"] and row["std_error"] > 0
    assert 0 < row["conf_low"] < row["estimate"] < row["conf_high"]
