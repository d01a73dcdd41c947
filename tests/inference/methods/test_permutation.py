import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import robmeans as rm
from robmeans.core.options import read_options
from robmeans.design.assignments import Assignments
from robmeans.design.frames import hypotheses_from_frame
from robmeans.estimation.resampled.scores import ReassignedScores
from tests import literal


def westfall_young(observed, everything):
    """Raw and adjusted p-values from the scores under all assignments."""
    reaches = observed - 1e-7
    order = np.argsort(-observed, kind="stable")
    steps = [
        (everything[:, order[i:]].max(axis=1) >= reaches[j]).mean() for i, j in enumerate(order)
    ]
    return (everything >= reaches).mean(axis=0), np.maximum.accumulate(steps)[np.argsort(order)]


def assert_matches(table, observed, everything):
    raw, adjusted = westfall_young(np.array(observed), np.array(everything))
    assert_allclose(table["p_value"], raw)
    assert_allclose(table["p_adjusted"], adjusted)


@pytest.mark.parametrize(
    ("eta", "decimals", "pooled"), [(0, 9, False), (0.2, 0, False), (0.2, 1, True)]
)
def test_two_samples_equal_brute_force(eta, decimals, pooled):
    rows = (2 * np.random.default_rng(7).lognormal(size=(11, 3))).round(decimals)
    rows[:5, 0] += 4
    rows[0, 2] = 1e15

    def scores(chosen):
        groups = rows[list(chosen)], np.delete(rows, list(chosen), axis=0)
        return [
            abs(literal.calibrated([g[:, j] for g in groups], 3, eta, pooled)[2]) for j in range(3)
        ]

    result = rm.stepdown_arrays(
        rows[:5], rows[5:], contamination=eta, method="permutation", pooled=pooled
    )
    assert result.glance()["draws"].item() == 462
    everything = [scores(chosen) for chosen in itertools.combinations(range(11), 5)]
    assert_matches(result.tidy(), scores(range(5)), everything)


def test_sign_flips_equal_brute_force():
    rows = np.random.default_rng(8).normal(2.7, 1, (8, 2)).round()

    def scores(signs):
        return [literal.calibrated([(column - 2) * signs], 2, 0.15)[2] for column in rows.T]

    table = rm.stepdown_arrays(
        rows, null=2, contamination=0.15, method="permutation", alternative="greater"
    ).tidy()
    everything = [scores(np.array(signs)) for signs in itertools.product([1, -1], repeat=8)]
    assert_matches(table, scores(np.ones(8)), everything)


def test_equals_scipys_permutation_test_when_nothing_is_winsorized():
    x, y = np.random.default_rng(9).normal([[1], [0]], size=(2, 6))
    expected = stats.permutation_test((x, y), lambda x, y: stats.ttest_ind(x, y).statistic)
    table = rm.stepdown_arrays(x, y, method="permutation", pooled=True).tidy()
    assert table["p_adjusted"].item() == pytest.approx(expected.pvalue)


def test_whole_clusters_move_within_strata():
    rng = np.random.default_rng(10)
    frame = pd.DataFrame({"cl": np.repeat(np.arange(8), rng.integers(3, 8, 8))})
    frame = frame.assign(s=frame["cl"] // 4, x=rng.normal(size=len(frame)))
    frame[["a", "b"]] = rng.normal(size=(len(frame), 2)) + (frame[["cl"]].to_numpy() % 2) * [2, 0]

    def run(treated, method="sidak"):
        data = frame.assign(g=frame["cl"].isin(treated))
        return rm.stepdown(
            "a + b ~ g + x | s", data, cluster="cl", contamination=0.05, method=method
        )

    def scores(treated):
        return stats.norm.isf(run(treated).tidy()["p_value"] / 2)

    choices = (itertools.combinations(range(first, first + 4), 2) for first in (0, 4))
    everything = [scores(first + second) for first, second in itertools.product(*choices)]
    result = run([1, 3, 5, 7], "permutation")
    assert_matches(result.tidy(), scores([1, 3, 5, 7]), everything)
    assert "whole clusters within 2 strata" in " ".join(str(result).split())


@given(
    st.integers(0, 2**31),
    st.sampled_from([14, 70, 900]),
    st.sampled_from([0, 0.01, 0.05, 0.3]),
    st.sampled_from([("1", {}), ("two", {}), ("two", {"pooled": True}), ("three", {"by": "half"})]),
)
def test_one_sort_gives_what_winsorizing_afresh_gives(seed, n, eta, design):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "y_heavy": np.append(rng.standard_cauchy(n - 2), [1e15, -1e200]),
            "y_tied": rng.poisson(1, n),
            "y_sparse": rng.lognormal(size=n) * (rng.random(n) < 0.05),
            "y_far": 1e12 + rng.normal(size=n),
            "y_gaps": np.where(rng.random(n) < 0.3, np.nan, 1e-150 * rng.normal(size=n)),
            "y_none": np.nan,
            "two": np.arange(n) % 3 == 0,
            "three": np.arange(n) % 3,
            "half": rng.integers(0, 2, n),
        }
    )
    options = read_options({"contamination": eta, **design[1]})
    for left in ("starts_with('y_')", "y_heavy + y_tied + y_sparse + y_far"):
        hypotheses = hypotheses_from_frame(f"{left} ~ {design[0]}", frame, options)
        assignments = Assignments(hypotheses.designs[0])
        scores = ReassignedScores(hypotheses, assignments, 5, options.pooled)
        labels = assignments.draw(rng, 6)
        afresh = np.transpose([scores._refitted(each) for each in labels])
        assert_allclose(scores(labels), afresh, rtol=1e-10, atol=1e-10)


def test_the_shortcut_seldom_needs_a_refit(rand_two_plans, monkeypatch):
    monkeypatch.delattr(ReassignedScores, "_refitted")
    table = rm.stepdown(
        "outpdol + mentdol + totadm ~ plan", rand_two_plans, contamination=0.03,
        method="permutation", draws=999, rng=1,
    ).tidy()  # fmt: skip
    assert table["p_adjusted"][0] == 1 / 1000


def test_too_few_draws_or_assignments_are_named():
    x, y = np.arange(4.0) + 9, np.arange(4.0)
    with pytest.raises(rm.RobmeansError, match="draws=20 or more"):
        rm.stepdown_arrays(x, y, method="permutation", draws=10)
    with pytest.warns(rm.RobmeansWarning, match="too few possible assignments"):
        table = rm.stepdown_arrays(x, y, method="permutation", alpha=0.01).tidy()
    assert table["p_adjusted"].item() == pytest.approx(2 / 70)
