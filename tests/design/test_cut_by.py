"""Cuts for each site, country or year."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm

NUMBERS = ["estimate", "std_error", "p_value"]


def sites(seed, rows=(200, 1000, 1800), scales=(100, 1, 3), treated=(0.5, 0.4, 0.6)):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(len(rows)), rows)
    t = np.concatenate([np.arange(n) < share * n for n, share in zip(rows, treated, strict=True)])
    y = rng.lognormal(size=len(site)) * np.take(scales, site) * (1 + 0.2 * t)
    frame = pd.DataFrame({"y": y, "t": 1 * t, "site": site, "x": rng.normal(size=len(site))})
    frame["w"], frame["year"] = rng.uniform(1, 2, len(site)), rng.integers(0, 2, len(site))
    return frame.sample(frac=1, random_state=0)


def tidy(formula, frame, **keywords):
    keywords = {"cut_by": "site", "winsorize": 0.05, "method": "sidak", **keywords}
    return rm.stepdown(formula, frame, **keywords).tidy()


def note_of(formula, frame, **keywords):
    return " ".join(str(rm.stepdown(formula, frame, **keywords)).split())


@given(st.integers(0, 2**31), st.sampled_from([{}, {"winsorize": None, "contamination": 0.02}]))
def test_the_pooled_effect_is_the_average_of_the_sites_own(seed, cut):
    frame = sites(seed)
    own = pd.concat(tidy("y ~ t", x, cut_by=None, **cut) for _, x in frame.groupby("site"))
    weights = frame.groupby("site")["t"].agg(lambda t: len(t) * t.var(ddof=0)).to_numpy()
    weights = weights / weights.sum()
    pooled = tidy("y ~ t | site", frame, **cut).iloc[0]
    assert pooled["estimate"] == pytest.approx(weights @ own["estimate"], rel=1e-8)
    assert pooled["std_error"] == pytest.approx(np.hypot.reduce(weights * own["std_error"]), 0.03)
    assert pooled["n_winsorized"] == own["n_winsorized"].sum()


@pytest.mark.parametrize("right", ["t", "1"])
def test_without_controls_the_estimate_is_the_means_that_are_shown(right):
    frame = sites(1)
    cells = frame.groupby(["site", "t"] if right == "t" else "site")["y"]
    clipped = cells.transform(lambda y: y.clip(*np.sort(y)[[len(y) // 20, ~(len(y) // 20)]]))
    row = tidy(f"y ~ {right}", frame).iloc[0]
    means = clipped.groupby(frame["t"]).mean()[::-1] if right == "t" else [clipped.mean(), 0]
    assert_allclose([row["mean"], np.nan_to_num(row["mean_reference"])], means)
    assert row["estimate"] == pytest.approx(-np.diff(means)[0])
    assert "regression" not in note_of(f"y ~ {right}", frame, cut_by="site", winsorize=0.05)


@pytest.mark.parametrize("keywords", [{}, {"weights": "w"}, {"cuts": "residuals"}])
def test_every_spelling_gives_one_answer(keywords):
    frame = sites(2).assign(both=lambda f: f["site"] * 2 + f["year"], name=lambda f: -f["site"])
    expected = tidy("y ~ t + x | site", frame, **keywords)[NUMBERS]
    for formula, own in (
        ("y ~ t + x + C(site)", {}),
        ("y ~ t + x | site", {"test": "t"}),
        ("y ~ t + x | name", {"cut_by": ["name", "site"]}),
    ):
        assert_allclose(tidy(formula, frame, **keywords, **own)[NUMBERS], expected, rtol=1e-5)
    crossed, ready = (
        tidy("y ~ t", frame, cut_by=x, **keywords) for x in (["site", "year"], "both")
    )
    assert_allclose(crossed[NUMBERS], ready[NUMBERS], rtol=1e-7)


def test_one_level_changes_nothing():
    frame = sites(3).assign(all="one")
    for right, test in (("t", None), ("t + x | site", None), ("t*year", "t:year")):
        found = (tidy(f"y ~ {right}", frame, test=test, cut_by=x)[NUMBERS] for x in ("all", None))
        assert_allclose(*found, rtol=1e-6)


def test_the_outcomes_percentiles_by_level_are_the_habit():
    frame = sites(4)
    frame.loc[frame.index[:300], "x"] = np.nan
    keywords = {"cuts": "outcome", "calibrate": False, "vcov": "HC1"}
    found = tidy("y ~ t + x | site", frame, **keywords).iloc[0]
    clipped = rm.winsorize(frame, "y", 0.05, by="site")
    fit = smf.ols("y ~ t + x + C(site)", clipped).fit(cov_type="HC1")
    assert_allclose(found[NUMBERS[:2]].tolist(), [fit.params["t"], fit.bse["t"]])


def test_a_slope_has_one_pair_of_cuts_in_each_level():
    frame = sites(5)
    result = rm.stepdown("y ~ x | site", frame, test="x", cut_by="site", winsorize=0.05)
    moved = frame.loc[result.winsorized_rows(frame).index, "site"]
    assert moved.value_counts().sort_index().tolist() == [20, 100, 180]


@pytest.mark.parametrize(("count", "share_cuts"), [(4, False), (6, True)])
def test_many_small_and_unequal_groups_share_their_levels_cuts(count, share_cuts):
    """With 100 and 400 rows in each level, the bound on the bias is 0.067 × √count."""
    frame = sites(6, [500] * count, [1] * count, [0.2] * count)
    call = {"cut_by": "site", "winsorize": 0.015}
    assert (
        "groups are winsorized together" in note_of("y ~ t | site", frame, **call)
    ) == share_cuts
    first, second = (tidy("y ~ t | site", frame, cuts=x, **call) for x in ("group", "residuals"))
    assert np.allclose(first[NUMBERS], second[NUMBERS]) == share_cuts


def test_small_unequal_groups_in_many_sites_give_no_false_effect():
    """With their own cuts, 60 treated rows would lose none at 1%, and 240 controls two."""
    frame = sites(7, [300] * 30, [1] * 30, [0.2] * 30)
    outcomes = pd.DataFrame(np.random.default_rng(0).lognormal(size=(9000, 60))).add_prefix("v")
    table = tidy("starts_with('v') ~ t | site", frame.join(outcomes), winsorize=0.01)
    assert abs(table["statistic"].mean()) < 0.35


@pytest.mark.parametrize("share", [0.01, 0.05])
@pytest.mark.parametrize("controls", ["| site", "+ C(site)"])
def test_a_caution_names_the_option_where_the_cuts_fall_on_one_site(controls, share, recwarn):
    with pytest.warns(rm.RobmeansWarning, match=r"mostly on one level of (C\()?site.* cut_by="):
        tidy(f"y ~ t {controls}", sites(8, (60, 1000, 1800)), cut_by=None, winsorize=share)
    assert tidy(f"y ~ t {controls}", sites(8), winsorize=share)["note"].item() == ""
    alike = sites(8, scales=(1.5, 1, 1))
    assert tidy(f"y ~ t {controls}", alike, cut_by=None, winsorize=share)["note"].item() == ""


def test_the_note_counts_the_rows_without_a_level_and_those_in_cells_that_lose_nothing():
    frame = sites(9, (100, 1000, 1000)).assign(place=lambda f: f["site"].mask(f["x"] > 2.5))
    text = note_of("y ~ t", frame, cut_by="place", winsorize=0.01)
    assert f"{frame['place'].isna().sum()} rows left out (missing place)" in text
    assert "within each level of place" in text
    assert "Up to 4.8% of the rows are in sets too small to be winsorized" in text


def test_it_works_in_every_function_that_takes_a_formula():
    frame = sites(10)
    expected = tidy("y ~ t | site", frame)["estimate"].item()
    equation = rm.Equation("y ~ t | site", cut_by="site")
    assert tidy(equation, frame, cut_by=None)["estimate"].item() == expected
    grid = rm.sensitivity("y ~ t | site", frame, cut_by="site", winsorize=[0, 0.05, 0.1])
    assert grid.tidy()["estimate"].iloc[1] == expected
    call = {"cut_by": "site", "winsorize": 0.05, "rng": 1}
    assert rm.placebo("y ~ t | site", frame, runs=40, method="sidak", **call).error_rate < 0.2
    normal = tidy("y ~ t | site", frame)["p_value"].item()
    for method in ("permutation", "romano-wolf"):
        found = tidy("y ~ t | site", frame, method=method, draws=999, rng=1)["p_value"].item()
        assert found == pytest.approx(normal, abs=0.08)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cut_by": "x"}, "has 3,000 levels"),
        ({"cut_by": "y"}, "Give it one role"),
        ({"cut_by": "sight"}, "no column 'sight'"),
        ({"cut_by": []}, "must be the name of one column or a list"),
        ({"worst_case": True, "cuts": "outcome", "winsorize": None}, "gather in one level"),
        ({"pooled": True}, "pooled=True cannot be combined with cut_by="),
    ],
)
def test_what_cannot_be_cut_by_is_refused(keywords, words):
    with pytest.raises(rm.RobmeansError, match=words):
        tidy("y ~ t", sites(11), **keywords)


def test_a_caution_tells_where_the_groups_lie_in_levels_that_lose_unequal_shares():
    frame = sites(12, [15] * 12 + [100] * 6, [1] * 18, [1] * 12 + [0] * 6)
    with pytest.warns(rm.RobmeansWarning, match="levels of unequal size"):
        tidy("y ~ t", frame)


@pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")
def test_a_subgroup_with_too_few_treated_rows_is_untestable():
    rng, row = np.random.default_rng(0), np.arange(200)
    frame = pd.DataFrame({"y": rng.normal(size=200), "site": row % 2, "part": row // 100})
    frame["t"] = 1 * np.where(row < 100, row % 4 < 2, row == 150)
    table = rm.stepdown("y ~ t | site", frame, cut_by="site", by="part", winsorize=0.05).tidy()
    assert table["p_value"].notna().tolist() == [True, False]
