"""Lee's bounds against a literal version, the tests of the shares missing, and the warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import robmeans as rm
from robmeans.estimation.attrition import _imbens_manski

QUICK = {"method": "sidak", "rng": 1}


def sample(seed=0, sizes=(300, 200), lost=(30, 70)):
    """The first rows of each arm are missing."""
    rng = np.random.default_rng(seed)
    arms = [
        np.r_[[np.nan] * k, rng.lognormal(size=n - k)] for n, k in zip(sizes, lost, strict=True)
    ]
    return pd.DataFrame({"y": np.concatenate(arms), "treat": np.repeat([0, 1], sizes)})


def literal_bounds(frame, share=0.0):
    """Repeat every value so often that trimming and winsorizing take whole rows."""
    arms = [frame["y"][frame["treat"] == arm] for arm in (0, 1)]
    (n0, k0), (n1, k1) = ((len(y), y.count()) for y in arms)
    kept = min(k0 * n1, k1 * n0)
    values = [np.sort(np.repeat(y.dropna(), n)) for y, n in zip(arms, (n1, n0), strict=True)]

    def mean(x):
        cut = round(share * len(x))
        return np.clip(x, x[cut], x[-1 - cut]).mean()

    (low0, high0), (low1, high1) = ((mean(x[:kept]), mean(x[-kept:])) for x in values)
    return low1 - high0, high1 - low0


def bounds(frame, formula="y ~ treat", **keywords):
    return rm.attrition(formula, frame, **QUICK | keywords).tidy()


@given(*[st.integers(30, 70)] * 2, *[st.integers(0, 15)] * 2)
def test_bounds_equal_a_literal_version(n0, n1, lost0, lost1):
    frame = sample(n0, (n0, n1), (lost0, lost1))
    found = bounds(frame, winsorize=0).iloc[0]
    assert_allclose([found["lee_low"], found["lee_high"]], literal_bounds(frame), atol=1e-9)
    assert found["conf_low"] < found["lee_low"] <= found["lee_high"] < found["conf_high"]
    assert_allclose([found["missing_reference"], found["missing"]], [lost0 / n0, lost1 / n1])


def test_what_is_left_after_trimming_is_winsorized():
    frame = sample(1, (500, 500), (100, 200))
    found = bounds(frame, winsorize=0.05).iloc[0]
    assert_allclose([found["lee_low"], found["lee_high"]], literal_bounds(frame, 0.05))
    assert found["trimmed"] == pytest.approx(0.25)


def test_a_whole_weight_repeats_a_row():
    frame = sample().assign(w=lambda rows: 1 + rows.index % 3)
    found = bounds(frame, weights="w", winsorize=0).iloc[0]
    repeated = frame.loc[frame.index.repeat(frame["w"])]
    assert_allclose([found["lee_low"], found["lee_high"]], literal_bounds(repeated))


@pytest.mark.parametrize("keywords", [{}, {"cluster": "village"}, {"weights": "w"}])
def test_without_attrition_the_interval_is_the_pointwise_one(trial, keywords):
    keywords = keywords | {"winsorize": 0.02}
    found = bounds(trial, "a + b ~ arm", **keywords)
    usual = rm.stepdown("a + b ~ arm", trial, **QUICK, **keywords).tidy()
    assert_allclose(found["effect"], usual["estimate"])
    for name in ("lee_low", "lee_high"):
        assert_allclose(found[name], usual["estimate"], atol=1e-9)
    assert_allclose(found[["conf_low", "conf_high"]], usual[["pointwise_low", "pointwise_high"]])


def test_swapping_the_arms_mirrors_the_bounds():
    ours, theirs = (bounds(sample(), reference=arm, winsorize=0.02).iloc[0] for arm in (0, 1))
    names = ["lee_low", "lee_high", "conf_low", "conf_high"]
    assert_allclose(
        ours[names].astype(float), -theirs[[names[at] for at in (1, 0, 3, 2)]].astype(float)
    )


def test_the_shares_are_tested_as_stepdown_tests_their_indicators(trial):
    lost = np.random.default_rng(2).random((240, 2)) < 0.1 + 0.15 * trial[["treat"]].to_numpy()
    keywords = {"cluster": "village", "weights": "w", "rng": 3, "draws": 999}
    trial[["a", "b"]] = trial[["a", "b"]].mask(lost)
    before = trial.copy()
    found = rm.attrition("a + b ~ treat", trial, **keywords).tidy()
    usual = rm.stepdown(
        "p + q ~ treat", trial.assign(p=lost[:, 0], q=lost[:, 1]), **keywords
    ).tidy()
    names = ["std_error", "p_value", "p_adjusted"]
    assert_allclose(found[["difference", *names]], usual[["estimate", *names]])
    pd.testing.assert_frame_equal(trial, before)


@pytest.mark.parametrize("width", [0, 0.3, 2, 40])
def test_imbens_and_manskis_critical_value(width):
    root = optimize.brentq(lambda c: stats.norm.cdf(c + width) - stats.norm.cdf(-c) - 0.95, 1, 3)
    assert _imbens_manski(np.array([width]), 0.05) == pytest.approx(root)


@pytest.mark.parametrize(
    ("formula", "keywords", "words"),
    [
        ("a ~ 1", {}, "one sample"),
        ("a ~ treat + age", {}, "covariates or several fixed effects"),
        ("a ~ treat + age | site", {}, "covariates or several fixed effects"),
        ("a ~ 1 | age ~ treat", {}, "instruments"),
        (["a ~ treat", "b ~ treat"], {}, "several equations"),
        ("a ~ treat", {"worst_case": True}, "worst_case"),
        ("a ~ treat", {"missing": "row"}, "missing"),
    ],
)
def test_unsound_designs_are_refused_by_name(trial, formula, keywords, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.attrition(formula, trial, **keywords)


def warns(frame, formula="y ~ treat", **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rm.stepdown(formula, frame, **QUICK, **keywords)
    return any("attrition()" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("y ~ treat", {}),
        ("y ~ treat + x", {"cluster": "village"}),
        ("y + x ~ treat", {"missing": "row"}),
    ],
)
def test_losing_the_bottom_of_one_arm_warns(formula, keywords):
    frame = sample(3, (500, 500), (0, 0))
    frame = frame.assign(x=np.cos(frame.index), village=frame.index // 10)
    assert not warns(frame, formula, **keywords)
    lowest = frame["y"] < frame["y"].quantile(0.23)
    frame["y"] = frame["y"].mask(lowest & (frame["treat"] == 1))
    assert warns(frame, formula, **keywords)


def test_equal_or_trifling_losses_do_not_warn():
    assert not warns(sample(sizes=(300, 200), lost=(90, 60)))
    assert not warns(sample(sizes=(20_000, 20_000), lost=(0, 20)))


def test_the_table_shows_shares_and_bounds_in_every_format(tmp_path):
    result = rm.attrition("y ~ treat", sample(), labels={"y": "R&D <b>"}, winsorize=0, **QUICK)
    low, high = literal_bounds(sample())
    assert all(x in str(result) for x in ("0.100", "0.350", f"{low:.3f}", f"{high:.3f}"))
    assert r"R\&D" in result.to_latex() and "R&amp;D &lt;b&gt;" in result.to_html()
    assert "Lee bounds" in result.to_markdown()
    result.to_docx(tmp_path / "t.docx")
    result.to_excel(tmp_path / "t.xlsx")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_group_that_is_wholly_lost_does_not_look_balanced():
    frame = sample(lost=(0, 0)).assign(z=lambda rows: rows["y"].where(rows["treat"] == 0))
    result = rm.attrition("y + z ~ treat", frame, **QUICK)
    found = result.tidy().iloc[1]
    assert found["difference"] == 1 and found["reject"] and np.isnan(found["lee_low"])
    assert "NA" in result.to_latex() and found["note"]


@pytest.mark.parametrize("seed", range(8))
def test_equal_weighted_rates_trim_nothing_however_their_sums_are_rounded(seed):
    rng = np.random.default_rng(seed)
    frame, weights = sample(seed, (200, 200), (20, 20)), rng.lognormal(size=200)
    frame["w"] = np.r_[weights, weights * 0.3]
    found = bounds(frame.sample(frac=1, random_state=seed), weights="w").iloc[0]
    assert found["trimmed"] == 0 and found["lee_low"] == found["lee_high"]


def stratified(seed=0, strata=4, size=120):
    """Strata differ in their treated share, their level and their attrition."""
    rng = np.random.default_rng(seed)
    stratum, place = np.indices((strata, size)).reshape(2, -1)
    treat = 1 * (place < size * (1 + stratum % 4) / 5)
    lost = rng.random(len(treat)) < 0.05 * (stratum % 4) + 0.1 * treat
    y = np.where(lost, np.nan, stratum % 4 + rng.normal(size=len(treat)))
    return pd.DataFrame({"y": y, "treat": treat, "s": stratum, "lost": 1 * lost})


@pytest.mark.parametrize(("strata", "size"), [(4, 120), (150, 5)])
@pytest.mark.parametrize("right", ["treat | s", "treat + C(s)"])
def test_strata_compare_the_rates_within_and_weight_the_bounds_to_one_mix(right, strata, size):
    frame = stratified(1, strata, size)
    found = bounds(frame, f"y ~ {right}", winsorize=0).iloc[0]
    rates = rm.stepdown("lost ~ treat | s", frame, **QUICK).tidy().iloc[0]
    assert_allclose([found["difference"], found["p_value"]], [rates["estimate"], rates["p_value"]])
    frame["w"] = size / frame.groupby(["s", "treat"])["s"].transform("size")
    weighted = bounds(frame, weights="w", winsorize=0).iloc[0]
    assert_allclose(*(x[["lee_low", "lee_high"]].astype(float) for x in (found, weighted)))


def test_a_stratum_without_both_arms_is_left_out_and_counted():
    frame = stratified()
    extra = pd.concat([frame, pd.DataFrame({"y": [50.0] * 7, "treat": 1, "s": 9})])
    result = rm.attrition("y ~ treat | s", extra, **QUICK)
    pd.testing.assert_frame_equal(result.tidy(), bounds(frame, "y ~ treat | s"))
    assert "7 rows left out" in " ".join(result.to_text().split())


def test_a_rate_that_all_outcomes_share_is_shown_once():
    frame = stratified().assign(z=lambda rows: rows["y"] ** 2)
    result = rm.attrition("y + z ~ treat | s", frame, **QUICK)
    rate = frame.query("treat == 1")["lost"].mean()
    assert result.to_text().count(f"{rate:.3f}") == 1
