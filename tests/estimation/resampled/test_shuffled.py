"""Permutation with controls, clusters or weights."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm
from robmeans.estimation.regression import fits
from robmeans.estimation.resampled import shuffled
from tests import literal, literal_regression
from tests.estimation.resampled.drawing import westfall_young

P_VALUES = ["p_value", "p_adjusted"]
PLAIN_T = {"method": "permutation", "calibrate": False}
PAIRS = [itertools.combinations(range(first, first + 4), 2) for first in (0, 4)]
TREATED = [first + second for first, second in itertools.product(*PAIRS)]


@pytest.fixture
def villages():
    """Eight clusters in two strata."""
    rng = np.random.default_rng(10)
    frame = pd.DataFrame({"cl": np.repeat(np.arange(8), rng.integers(7, 14, 8))})
    n = len(frame)
    frame = frame.assign(s=frame["cl"] // 4, g=frame["cl"] % 2, w=rng.uniform(1, 3, n))
    frame["x"] = rng.uniform(size=n)
    frame[["a", "b"]] = rng.standard_t(3, (n, 2)) + frame[["g"]].to_numpy() * [1, 0]
    frame.loc[::9, "b"] = np.nan
    return frame


def textbook_t(y, columns, weights, clusters=None, contrast=(1,)):
    used = ~np.isnan(np.asarray(y))
    x = np.column_stack([*columns, np.ones(len(y))]).astype(float)[used]
    kind = {"cov_type": "HC1"}
    if clusters is not None:
        kind = {"cov_type": "cluster", "cov_kwds": {"groups": np.asarray(clusters)[used]}}
    fit = sm.WLS(np.asarray(y)[used], x, np.asarray(weights)[used]).fit(**kind)
    return abs(fit.t_test(np.pad(contrast, (0, x.shape[1] - len(contrast)))).tvalue.item())


def test_whole_clusters_move_within_strata_as_statsmodels_would_refit_them(villages):
    def scores(treated):
        columns = [villages["cl"].isin(treated), villages["x"], villages["s"]]
        return [textbook_t(villages[y], columns, villages["w"], villages["cl"]) for y in "ab"]

    result = rm.stepdown(
        "a + b ~ g + x | s", villages, cluster="cl", weights="w", winsorize=0, **PLAIN_T
    )
    expected = westfall_young(scores([1, 3, 5, 7]), list(map(scores, TREATED)))
    assert_allclose(result.tidy()[P_VALUES], expected)
    assert "whole clusters within 2 strata" in " ".join(str(result).split())


def test_three_arms_of_rows_equal_statsmodels():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(
        {"g": np.arange(12) % 3, "x": rng.normal(size=12), "s": np.arange(12) // 3}
    )
    frame["y"] = rng.normal(size=12) + frame["g"]
    strata = [frame["s"] == each for each in (1, 2, 3)]

    def scores(labels):
        x = np.column_stack([labels == 1, labels == 2, frame["x"], *strata, np.ones(12)])
        solver = np.linalg.pinv(x.astype(float))
        residuals = frame["y"].to_numpy() - x @ solver @ frame["y"].to_numpy()
        loadings = np.array([[1, 0], [0, 1], [-1, 1]]) @ solver[:2]
        return np.abs(loadings @ frame["y"].to_numpy()) / np.sqrt(loadings**2 @ residuals**2)

    orders = itertools.product(itertools.permutations(range(3)), repeat=4)
    everything = [scores(np.ravel(each)) for each in orders]
    table = rm.stepdown("y ~ g + x | s", frame, contrasts="pairwise", winsorize=0, **PLAIN_T).tidy()
    assert_allclose(table[P_VALUES], westfall_young(scores(frame["g"].to_numpy()), everything))


def test_the_outcome_is_winsorized_once_with_the_groups_left_out(villages):
    n, ones = len(villages), np.ones(len(villages))
    k = math.ceil(literal.epsilons(n, 1, 0.05)[0] * n)
    controls = np.column_stack([villages["x"], villages["s"], ones])
    residuals = literal_regression.winsorized_regression(
        controls, villages["a"].to_numpy(), k, ones
    )[1]
    z = literal_regression.clip_at(residuals, k)

    def score(treated):
        columns = [villages["cl"].isin(treated), villages["x"], villages["s"]]
        return textbook_t(z, columns, ones, villages["cl"])

    table = rm.stepdown(
        "a ~ g + x | s", villages, cluster="cl", contamination=0.05, **PLAIN_T
    ).tidy()
    observed = min(score([1, 3, 5, 7]), abs(table["statistic"].item()))
    assert_allclose(table[P_VALUES], westfall_young([observed], [[score(t)] for t in TREATED]))


def test_clusters_of_one_sample_flip_their_signs(villages):
    def scores(signs):
        flipped = (villages["a"] - 0.2) * np.array(signs)[villages["cl"]]
        return [textbook_t(flipped, [], villages["w"], villages["cl"])]

    table = rm.stepdown(
        "a ~ 1", villages, null=0.2, cluster="cl", weights="w", winsorize=0, **PLAIN_T
    ).tidy()
    everything = list(map(scores, itertools.product([1, -1], repeat=8)))
    assert_allclose(table[P_VALUES], westfall_young(scores([1] * 8), everything))


@pytest.mark.parametrize("right", ["g", "g + x | s"])
def test_no_more_than_alpha_of_the_assignments_reject(villages, right):
    frame = villages.assign(a=np.exp(villages["x"] * 4 + villages["cl"] % 3), by=villages["s"])
    options = {"cluster": "cl", "contamination": 0.05, "method": "permutation", "alpha": 0.25}
    every = TREATED if "|" in right else list(itertools.combinations(range(8), 4))
    rejects = [
        rm.stepdown(f"a + b ~ {right}", frame.assign(g=frame["cl"].isin(each)), **options)
        .tidy()["reject"]
        .any()
        for each in every
    ]
    assert 0.1 < np.mean(rejects) <= 0.25


def test_condensing_and_rebuilding_change_no_number(trial, monkeypatch):
    frame = pd.concat([trial] * 3, ignore_index=True).assign(half=lambda f: f.index % 7 < 3)
    frame.loc[::11, "b"] = np.nan

    def run():
        return rm.stepdown(
            "a + b ~ treat + age", frame, cluster="village", weights="w", by="half",
            contamination=0.02, method="permutation", draws=200, rng=1,
        ).tidy()  # fmt: skip

    expected = run()
    monkeypatch.setattr(shuffled, "_condensed", lambda fit: fit)
    monkeypatch.setattr(fits, "_MOST_KEPT", 0)
    pd.testing.assert_frame_equal(run(), expected, rtol=1e-7)


def test_unequal_spread_does_not_pass_for_an_effect():
    rng = np.random.default_rng(6)
    frame = pd.DataFrame(rng.normal(size=(250, 400))).add_prefix("y")
    frame.iloc[:50] *= 3
    frame = frame.assign(g=np.arange(250) < 50, x=rng.normal(size=250))
    options = {"contamination": 0.05, "method": "permutation", "draws": 199, "rng": 1}
    table = rm.stepdown("starts_with('y') ~ g + x", frame, **options).tidy()
    assert (table["p_value"] <= 0.05).mean() < 0.085


@pytest.mark.parametrize("keywords", [{}, {"cluster": "village"}, {"calibrate": False}])
def test_the_table_agrees_with_the_decisions(trial, keywords):
    rng = np.random.default_rng(8)
    effects = np.append(np.linspace(0, 1, 40), 1e4) * trial[["treat"]].to_numpy()
    frame = trial.join(pd.DataFrame(rng.standard_t(3, (240, 41)) + effects).add_prefix("y"))
    options = {"contamination": 0.05, "method": "permutation", "draws": 499, "rng": 1}
    table = rm.stepdown("starts_with('y') ~ treat + age", frame, **options, **keywords).tidy()
    assert_array_equal(table["reject"], table["statistic"].abs() > table["critical_value"])
    assert_array_equal(table["step"].fillna(0) == 1, table["conf_low"] > 0)
    assert 9999 < table["conf_low"][40] < 10_000 < table["conf_high"][40] < 10_001
