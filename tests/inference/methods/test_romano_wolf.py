import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm
from tests import literal
from tests.estimation.resampled.drawing import bootstrap, westfall_young

METHOD = {"method": "romano-wolf", "rng": 1}


@pytest.mark.parametrize("eta", [0, 0.08])
@pytest.mark.parametrize("right", ["1", "g"])
def test_it_equals_a_literal_loop(eta, right):
    rows = np.random.default_rng(2).lognormal(size=(60, 3)) - [1, 1.6, 2]
    rows[30:, 0] *= 2
    frame = pd.DataFrame(rows, columns=list("abc")).assign(g=np.arange(60) // 30)
    groups = [np.arange(60)] if right == "1" else [np.arange(30, 60), np.arange(30)]
    options = {"contamination": eta, "draws": 199, "tuning": rm.Tuning(lambda2=0.4), **METHOD}
    eps = literal.epsilons(len(groups[0]), 3, eta, (1.01, 0.4, 1, 1))[0]

    def fit(counts):
        samples = [rows[own].repeat(counts[own], axis=0) for own in groups]
        return np.transpose([literal.t_test([s[:, j] for s in samples], eps)[:2] for j in range(3)])

    estimate, error = fit(np.ones(60, dtype=int))
    raw = rows[groups[0]].mean(axis=0) - sum(rows[own].mean(axis=0) for own in groups[1:])
    resampler, counts = bootstrap(f"a + b + c ~ {right}", frame, **options)
    trial_counts = resampler.draw(
        np.random.default_rng(np.random.SeedSequence(0, spawn_key=(2, 0))), 200
    )
    t, trial_t = (
        (draws[:, 0] - (estimate if eta else raw)) / draws[:, 1]
        for draws in (np.array(list(map(fit, each))) for each in (counts, trial_counts))
    )
    q = np.quantile(np.abs(trial_t), 0.95, axis=0)
    least, median = np.maximum(np.sort(q)[:2], 2)
    width = np.where(q > 4.5 * least, q / least, np.maximum(q / (1.5 * median), 1))
    t, error = t / width, error * width
    table = rm.stepdown(f"a + b + c ~ {right}", frame, **options).tidy()
    assert not np.allclose(estimate, raw)
    expected = westfall_young(np.abs(estimate / error), np.abs(t), offset=1)
    assert_allclose(table[["p_value", "p_adjusted"]], expected)
    # Each tail may hold 2.5% of 200: the sample and four draws.
    low, high = estimate - error * [[np.sort(t.max(axis=1))[-5]], [np.sort(t.min(axis=1))[4]]]
    assert_allclose(table["conf_low"], np.minimum(low, table["pointwise_low"]), rtol=1e-6)
    assert_allclose(table["conf_high"], np.maximum(high, table["pointwise_high"]), rtol=1e-6)


def test_it_holds_its_level_in_a_skewed_sample_where_the_default_does_not():
    samples = np.random.default_rng(3).lognormal(size=(60, 30, 100)) - np.exp(0.5)

    def error_rate(**options):
        return np.mean([rm.stepdown_arrays(x, **options).global_test().reject for x in samples])

    assert error_rate(draws=99, **METHOD) <= 0.05 < 0.15 < error_rate(method="sidak")


def test_the_skew_caution_names_it_and_it_mends_that():
    x = np.random.default_rng(4).lognormal(size=(200, 20))
    with pytest.warns(rm.RobmeansWarning, match="so skewed .* Use method='romano-wolf'"):
        rm.stepdown_arrays(x, null=np.exp(0.5), rng=1)
    table = rm.stepdown_arrays(x, null=np.exp(0.5), draws=999, **METHOD).tidy()
    assert (table["note"] == "").all()
    assert (table["conf_high"] - table["estimate"] > table["estimate"] - table["conf_low"]).all()


def test_a_regression_is_not_sent_to_it_for_skew():
    frame = pd.DataFrame(np.random.default_rng(4).lognormal(size=(200, 20))).add_prefix("y")
    table = rm.stepdown("starts_with('y') ~ 1", frame, vcov="HC1").tidy()
    assert table["note"].str.contains("skew").any()
    assert not table["note"].str.contains("romano").any()


def test_a_small_group_without_events_is_no_proof():
    x, y = np.zeros(30), np.arange(3000) % 10 == 0
    assert rm.stepdown_arrays(x, y, draws=1999, **METHOD).tidy()["p_value"].item() > 0.02


def test_an_outcome_that_draws_can_flatten_does_not_block_the_others():
    x, y = np.random.default_rng(5).normal([[[1]], [[0]]], size=(2, 50, 2))
    x[1:, 1], y[:, 1] = 0, 0
    table = rm.stepdown_arrays(x, y, draws=499, **METHOD).tidy()
    assert_array_equal(table["reject"], [True, False])


@pytest.mark.parametrize("keywords", [{}, {"cluster": "village"}])
def test_one_sided_tests_mirror_each_other_and_agree_with_their_intervals(trial, keywords):
    options = {"contamination": 0.02, "draws": 299, **METHOD, **keywords}
    up = rm.stepdown("a + b ~ treat", trial, alternative="greater", **options).tidy()
    negated = trial.assign(a=-trial["a"], b=-trial["b"])
    down = rm.stepdown("a + b ~ treat", negated, alternative="less", **options).tidy()
    assert_allclose(up["p_adjusted"], down["p_adjusted"])
    assert_allclose(up["conf_low"], -down["conf_high"])
    assert_array_equal(up["reject"], up["conf_low"] > 0)


@pytest.mark.parametrize("method", ["romano-wolf", "permutation"])
@pytest.mark.parametrize("right", ["treat", "treat + age | site"])
def test_workers_change_no_number(trial, method, right):
    options = {"contamination": 0.02, "draws": 2600, "method": method, "rng": 1}
    one, two = (rm.stepdown(f"a + b ~ {right}", trial, n_jobs=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), check_exact=True)


def test_too_few_draws_and_a_second_level_are_refused(trial):
    with pytest.raises(rm.RobmeansError, match=r"Romano–Wolf bootstrap .* draws=20 or more"):
        rm.stepdown("a ~ treat", trial, draws=10, **METHOD)
    with pytest.raises(rm.RobmeansError, match="cannot be combined with lambda1_cov"):
        rm.stepdown("a ~ treat", trial, calibrate=False, tuning=rm.Tuning(lambda1_cov=2), **METHOD)


@pytest.mark.parametrize("method", ["romano-wolf", "permutation"])
@pytest.mark.parametrize("right", ["arm", "arm + age"])
def test_what_cannot_be_tested_leaves_the_rest_alone(trial, method, right):
    frame = trial.assign(flat=1.0, none=np.nan, part=trial["b"].where(trial["arm"] != "training"))
    frame = frame[(frame["site"] != "p") | (frame["arm"] != "control")]
    options = {"by": "site", "contamination": 0.02, "method": method, "draws": 99, "rng": 1}
    table = rm.stepdown(f"a + flat + none + part ~ {right}", frame, **options).tidy()
    default = rm.stepdown(f"a + flat + none + part ~ {right}", frame, by="site").tidy()
    assert_array_equal(table["p_adjusted"].isna(), default["p_adjusted"].isna())
    assert (table["p_adjusted"][table["outcome"] == "flat"].dropna() == 1).all()
    assert rm.stepdown(f"flat ~ {right}", frame, **options).global_test().pvalue == 1


@pytest.mark.parametrize("outcomes", ["a + b", "a + b + c", "a + b + c + d"])
def test_an_outlier_in_one_outcome_does_not_block_the_others(outcomes):
    frame = pd.DataFrame(np.random.default_rng(6).normal(size=(3000, 4)), columns=list("abcd"))
    frame = frame.assign(g=np.arange(3000) % 2, a=lambda f: f["a"] + 0.11 * f["g"])
    frame.loc[1, "b"], frame.loc[2, "c"] = -5000, 2000
    result, textbook = (
        rm.stepdown(f"{outcomes} ~ g", frame, draws=999, calibrate=c, **METHOD)
        for c in (True, False)
    )
    row = result.tidy().iloc[0]
    assert row["reject"] and row["p_adjusted"] <= 2 * result.adjust("holm")["holm"][0]
    assert row["conf_low"] > 0 and not result.tidy()["reject"][1:].any()
    assert textbook.tidy()["p_adjusted"][0] > 0.3
    alone = rm.stepdown("b ~ g", frame, draws=999, **METHOD).tidy()["p_value"].item()
    assert result.tidy()["p_value"][1] == alone


@pytest.mark.parametrize("method", ["romano-wolf", "permutation"])
@pytest.mark.parametrize("calibrate", [True, False])
def test_naming_the_default_vcov_or_equal_weights_changes_nothing(
    rand_two_plans, method, calibrate
):
    call = {"winsorize": 0.05, "method": method, "calibrate": calibrate, "draws": 99, "rng": 1}
    first, *others = (
        rm.stepdown("inpdol ~ plan", rand_two_plans.assign(w=1), **call, **same).tidy()
        for same in ({}, {"vcov": "HC2"}, {"weights": "w"})
    )
    for other in others:
        pd.testing.assert_frame_equal(other, first)
