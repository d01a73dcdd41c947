"""The shortcuts for independent samples, against winsorizing every draw afresh."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.core.options import read_options
from robmeans.core.progress import Progress
from robmeans.design.experiments.assignments import Assignments
from robmeans.estimation.groups import GroupFit
from robmeans.estimation.resampled import pooled_order, redrawn, relabelled
from robmeans.estimation.resampled.relabelled import least_df, rough_scores
from robmeans.estimation.resampled.rounding import greatest_error
from robmeans.estimation.winsorizing.ranks import ranks_of
from robmeans.inference.methods.table import request_for
from tests import stages
from tests.estimation.resampled.drawing import all_scores, assert_same_tests, bootstrap

SEEDS, BOUNDS = st.integers(0, 2**31), st.sampled_from([0, 0.01, 0.05, 0.3])
COMPLETE = "y_heavy + y_tied + y_sparse + y_far"
DESIGNS = st.sampled_from(
    [
        ("1", {}),
        ("two", {}),
        ("two", {"pooled": True}),
        ("two", {"calibrate": False}),
        ("two", {"winsorize": (0, 0.1)}),
        ("three", {"by": "half"}),
    ]
)


def awkward(seed, n):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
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


def fitted(design, request, family_size):
    with np.errstate(all="ignore"):
        return GroupFit(
            design, ranks_of(design, request.rule, family_size), request, Progress(False)
        )


def shuffles(formula, frame, **keywords):
    request = request_for(read_options({"method": "permutation", **keywords}))
    (design,) = stages.designs(formula, frame, **keywords)
    return relabelled.RelabelledGroups(fitted(design, request, 5)), design, request


@given(SEEDS, st.sampled_from([14, 70, 900]), BOUNDS, DESIGNS)
def test_one_sort_gives_what_winsorizing_afresh_gives(seed, n, eta, design):
    for left in ("starts_with('y_')", COMPLETE):
        resampler, whole, request = shuffles(
            f"{left} ~ {design[0]}", awkward(seed, n), contamination=eta, **design[1]
        )
        labels, afresh = resampler.draw(np.random.default_rng(seed), 6), []
        for each in labels:
            found = fitted(Assignments(whole).apply(each), request, 5).estimates
            scores = found.varies * found.scale.score(found.studentize(found.estimate))
            # A draw in which winsorizing leaves two different constants counts as separated.
            is_flattened = found.tested & ~found.varies & (np.abs(found.estimate) > 1e-9)
            afresh.append(np.where(is_flattened, np.nan, scores).reshape(-1))
        afresh, fast = np.transpose(afresh), resampler.exact_scores(labels)
        assert_allclose(np.where(np.isnan(afresh), np.nan, fast), afresh, rtol=1e-9, atol=1e-9)


@given(SEEDS, st.sampled_from([30, 70, 900]), BOUNDS, DESIGNS)
def test_counts_give_what_repeated_rows_give(seed, n, eta, design):
    frame, keywords = awkward(seed, n).drop(columns="y_far"), {"contamination": eta, **design[1]}
    formula = f"starts_with('y_') ~ {design[0]}"
    (fit,) = stages.estimator(formula, frame, method="romano-wolf", **keywords).fits
    resampler, counts = bootstrap(formula, frame, draws=4, rng=seed, **keywords)
    whole, sample = fit.design, fit.estimates
    truth = fit.raw_estimate if not eta and "winsorize" not in keywords else sample.estimate
    in_draws = all_scores(resampler, counts, truth.size).T * resampler._width
    in_draws = in_draws.reshape(-1, *truth.shape)
    for own, scores in zip(counts, in_draws, strict=True):
        rows = np.repeat(np.arange(n), own)
        drawn = replace(
            whole, outcomes=whole.outcomes[:, rows], arm=whole.arm[rows],
            subgroup=whole.subgroup[rows],
        )  # fmt: skip
        assert np.array_equal(np.bincount(drawn.arm), np.bincount(whole.arm))
        found = fitted(drawn, fit.request, sample.family_size).estimates
        t = found.studentize(found.estimate - truth)
        # The guard can only shrink a t. It never acts in one sample, or without the calibration.
        shown = found.varies & sample.varies & (np.abs(t) < 1e80)
        guarded = found.scale.only_guarded().straightened(t * shown)
        plain = np.isclose(scores, t, rtol=1e-8, atol=1e-8)
        assert (plain | np.isclose(scores, guarded, rtol=1e-8, atol=1e-8))[shown].all()


@given(SEEDS, st.sampled_from([12, 38, 300]), BOUNDS, st.sampled_from(["1", "two"]), st.booleans())
def test_a_rough_score_is_within_its_stated_error(seed, n, eta, right, calibrate):
    frame = awkward(seed, n).assign(y_skewed=np.random.default_rng(seed).lognormal(0, 1.5, n))
    resampler, whole, _ = shuffles(
        f"starts_with('y_') ~ {right}", frame, contamination=eta, calibrate=calibrate
    )
    labels = resampler.draw(np.random.default_rng(seed), 200)
    with np.errstate(all="ignore"):
        counts, outcomes = resampler._counts(labels, 0), np.arange(len(whole.outcomes))
        drawn = resampler._groups[0].drawn(counts, outcomes, np.float32)
        rough, exact = rough_scores(drawn, calibrate), resampler.exact_scores(labels)
    assert rough.dtype == np.float32 and np.isfinite(rough[-1]).mean() > 0.8
    assert not (np.abs(rough - exact) > greatest_error(exact, least_df(drawn, calibrate))).any()


@pytest.mark.parametrize(
    "keywords",
    [{}, {"winsorize": 0}, {"calibrate": False, "alternative": "less"}, {"contamination": 0.1}],
)
def test_screening_changes_no_test(keywords, monkeypatch):
    rng = np.random.default_rng(3)
    rows = rng.lognormal(size=(36, 400))
    rows[:11, :20] *= 4
    rows[:, 20:40], rows[:, 40], rows[0, 41] = rows[:, 20:40].round(), 1.0, 1e40
    rows[:, 50:60][rng.random((36, 10)) < 0.3] = np.nan

    def run():
        options = {"method": "permutation", "draws": 300, "rng": 1, **keywords}
        return rm.stepdown_arrays(rows[:11], rows[11:], **options).tidy()

    with monkeypatch.context() as patch:
        patch.delattr(relabelled.RelabelledGroups, "exact_scores")
        screened = run()
    monkeypatch.setattr(relabelled, "_ROWS_FOR_ONE_SCORE", 0)
    assert_same_tests(screened, run())


@pytest.mark.parametrize("method", ["permutation", "romano-wolf"])
@pytest.mark.parametrize("right", ["1", "g"])
def test_a_long_pool_may_be_summed_in_parts(method, right, monkeypatch):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.standard_t(3, (200, 3)), columns=list("abc"))
    frame = frame.mask(rng.random(frame.shape) < [0, 0.2, 0]).assign(g=np.arange(200) % 3 == 0)

    def run():
        options = {"method": method, "draws": 99, "contamination": 0.03, "rng": 1}
        return rm.stepdown(f"a + b + c ~ {right}", frame, **options).tidy()

    whole = run()
    monkeypatch.setattr(redrawn, "_ROWS_AT_ONCE", 23)
    pd.testing.assert_frame_equal(run(), whole, rtol=1e-4)


def test_a_tail_that_was_read_too_short_is_read_again(monkeypatch):
    resampler, *_ = shuffles(f"{COMPLETE} ~ two", awkward(1, 300), contamination=0.02)
    labels = resampler.draw(np.random.default_rng(1), 50)
    expected = resampler.exact_scores(labels)
    monkeypatch.setattr(pooled_order, "_SAFETY_SDS", -3)
    assert_allclose(resampler.exact_scores(labels), expected, rtol=1e-10, atol=1e-12)


def test_sparse_outcomes_need_no_fresh_sort(rand_two_plans, monkeypatch):
    monkeypatch.delattr(pooled_order.PooledOrder, "afresh")
    table = rm.stepdown(
        "outpdol + mentdol + totadm ~ plan", rand_two_plans, contamination=0.03,
        method="permutation", draws=999, rng=1,
    ).tidy()  # fmt: skip
    assert table["p_adjusted"][0] == 1 / 1000
