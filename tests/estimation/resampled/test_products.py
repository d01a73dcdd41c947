"""The matrix products and their float32 screening, against least squares in every draw."""

import itertools

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.estimation.resampled import (
    residual_sums,
    shuffled_statistic,
    stratum_moments,
    wild_statistic,
)
from robmeans.estimation.resampled.rounding import greatest_error, rough_normal_score
from robmeans.estimation.resampled.shuffled_statistic import ShuffledStatistic
from robmeans.estimation.resampled.wild_statistic import WildStatistic
from robmeans.estimation.resampler import Targets
from robmeans.estimation.scale import Scale
from tests import stages
from tests.estimation.resampled.drawing import (
    all_scores,
    assert_same_tests,
    bootstrap,
    westfall_young,
)

DESIGNS = [
    ("g + x", {}),
    ("g + x | s", {"weights": "w"}),
    ("arm + x", {"contrasts": "pairwise", "weights": "w"}),
    ("by_village + x", {"cluster": "village", "weights": "w"}),
    ("g + x", {"cluster": "village"}),
    ("1", {"weights": "w"}),
]


def awkward(n, copies=1, seed=0):
    """A fifth of the rows are treated. Outcomes are sparse, binary, nearly fitted or far from 1."""
    rng, row = np.random.default_rng(seed), np.arange(n)
    design = {"g": 1 * (row % 5 == 0), "arm": np.array(list("aaabbc"))[row % 6], "s": row % 3}
    design |= {"x": rng.normal(size=n), "w": rng.lognormal(size=n), "village": row // 4}
    design |= {"by_village": 1 * (row // 4 % 3 == 0), "half": row // 20 % 2}
    effect = design["g"] + design["by_village"]
    outcomes = []
    for _ in range(copies):
        noise = rng.normal(size=(8, n))
        outcomes += [
            np.exp(2 * noise[0]),
            (np.argsort(noise[1]) < 4) * np.exp(noise[1]),
            1.0 * (noise[2] > 0.5),
            design["g"] + 1e-5 * noise[3],
            design["by_village"] + 1e-5 * noise[3],
            1e-140 * (noise[4] + effect),
            1e140 * noise[5],
            noise[6] * np.where(design["arm"] == "c", 1e5, 1),
            noise[7] + 1e6 * (row == 7),
        ]
    return pd.DataFrame(np.transpose(outcomes)).add_prefix("y").assign(**design)


def permutations(right, frame, **keywords):
    estimator = stages.estimator(
        f"starts_with('y') ~ {right}", frame, method="permutation", **keywords
    )
    return estimator.permutations().resampler


def columns_of(frame, right, arm):
    """The arms' dummies, and then the controls."""
    dummies = [arm == each for each in range(1, arm.max() + 1)]
    strata = [frame["s"] == each for each in (1, 2) if "|" in right]
    return np.column_stack([*dummies, frame["x"], *strata, np.ones(len(arm))]).astype(float)


def literal_statistics(y, x, weights, cluster, contrasts):
    """HC0's or CR0's t, its df, κ and the pooled ratio: each contrasts × outcomes."""
    members, root = cluster == np.unique(cluster)[:, None], np.sqrt(weights)
    solver = np.linalg.pinv(x * root[:, None]) * root
    loadings, residuals = contrasts @ solver[: contrasts.shape[1]], y - x @ (solver @ y)
    variance = np.square(np.einsum("gn,cn,no->cgo", members, loadings, residuals)).sum(axis=1)
    shares, mean = (loadings**2 / weights) @ members.T, loadings @ members.T / (members @ weights)
    totals = members @ (residuals * weights[:, None])
    pooled, cubes = (np.outer((mean**k).sum(axis=1), (totals**k).mean(axis=0)) for k in (2, 3))
    df = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1) - 1
    t = loadings @ y / np.sqrt(variance)
    return np.broadcast_arrays(t, df[:, None], cubes / pooled**1.5, np.sqrt(pooled / variance))


@pytest.mark.parametrize("cost", [0, 10**6], ids=["residuals", "products"])
@pytest.mark.parametrize(("right", "keywords"), DESIGNS[:4])
def test_permuted_statistics_equal_least_squares_in_each_draw(right, keywords, cost, monkeypatch):
    monkeypatch.setattr(shuffled_statistic, "COST_OF_RESIDUALS", cost)
    frame = awkward(60)
    resampler = permutations(right, frame, winsorize=0, **keywords)
    assignments, (fit,) = resampler.assignments, resampler._fits
    labels = np.vstack([assignments.observed, resampler.draw(np.random.default_rng(1), 25)])
    with np.errstate(all="ignore"):
        found = resampler._statistic_of(fit).statistics(labels)
    y = frame.filter(regex="^y").to_numpy()
    weights = frame["w"].to_numpy() if "weights" in keywords else np.ones(60)
    cluster = frame["village"].to_numpy() if "cluster" in keywords else np.arange(60)
    for draw, own in enumerate(labels):
        x = columns_of(frame, right, own[assignments.unit_of_row])
        expected = literal_statistics(
            y / np.abs(y).max(axis=0), x, weights, cluster, assignments.design.contrasts[:, 1:]
        )
        assert_allclose(np.array(found)[:4, ..., draw].swapaxes(1, 2), expected, 1e-8, 1e-8)


@pytest.mark.parametrize(
    ("right", "keywords", "by_moments"),
    [
        (*DESIGNS[0], False),
        (*DESIGNS[1], False),
        (*DESIGNS[0], True),
        ("g + x | s", {"weights": "few_low"}, True),
    ],
)
def test_outcomes_with_their_own_rows_equal_least_squares_in_each_draw(
    right, keywords, by_moments, monkeypatch
):
    if by_moments:
        monkeypatch.setattr(stratum_moments, "_FEWEST_IN_PRODUCT", 0)
        monkeypatch.setattr(stratum_moments, "_FEWEST_DRAWS", 0)
    frame = awkward(60).assign(few_low=np.where(np.arange(60) % 7, 1.0, np.linspace(0.01, 1, 60)))
    for at in range(9):
        frame.loc[20 + at :: 17, f"y{at}"] = np.nan
    resampler = permutations(right, frame, winsorize=0, **keywords)
    assignments = resampler.assignments
    labels = np.vstack([assignments.observed, resampler.draw(np.random.default_rng(1), 10)])
    fits = list(resampler._fits)
    assert len(fits) == 9
    for at, fit in enumerate(fits):
        with np.errstate(all="ignore"):
            found = np.array((statistic := resampler._statistic_of(fit)).statistics(labels))
        assert statistic.reads_by_unit(len(labels)) == by_moments
        used = frame[f"y{at}"].notna().to_numpy()
        y = frame.loc[used, [f"y{at}"]].to_numpy()
        weights = frame[keywords["weights"]].to_numpy()[used] if keywords else np.ones(len(y))
        for draw, own in enumerate(labels):
            x = columns_of(frame, right, own[assignments.unit_of_row])[used]
            expected = literal_statistics(
                y / np.abs(y).max(), x, weights, np.arange(len(y)), np.ones((1, 1))
            )
            assert_allclose(found[:4, ..., draw], expected, 1e-8, 1e-8)


@pytest.mark.parametrize(
    "right", ["g | s", "g + x + wild | s", "most + x + w + wild", "g + x + alike | half"]
)
def test_the_polynomial_changes_no_permuted_statistic(right, monkeypatch):
    frame = awkward(400).assign(most=1 * (np.arange(400) % 40 > 0))
    frame["wild"] = np.where(np.arange(400) % 150, np.cos(np.arange(400)), 1e12)
    frame["alike"] = frame["g"] + 1e-2 * np.sin(np.arange(400))
    for at in range(9):
        frame.loc[20 + at :: 17, f"y{at}"] = np.nan
    resampler = permutations(right, frame, contamination=0.02)
    labels = np.vstack(
        [resampler.assignments.observed, resampler.draw(np.random.default_rng(1), 99)]
    )
    for fit in resampler._fits:
        with np.errstate(all="ignore"), monkeypatch.context() as patch:
            statistic = resampler._statistic_of(fit)
            assert statistic.reads_by_unit(len(labels))
            found = statistic.statistics(labels)
            patch.setattr(stratum_moments, "_MOST_MONOMIALS", 0)
            assert_allclose(found, statistic.statistics(labels), 1e-9, 1e-9)


def test_a_draw_that_equals_a_control_scores_zero():
    frame = awkward(60).assign(x=lambda own: np.roll(own["g"], 1))
    resampler = permutations("g + x", frame.drop(columns=[f"y{at}" for at in range(1, 9)]))
    assignments, (fit,) = resampler.assignments, resampler._fits
    labels = np.empty_like(assignments.observed)
    labels[assignments.unit_of_row] = frame["x"]
    with np.errstate(all="ignore"):
        assert resampler._statistic_of(fit).statistics(labels[None]).t.item() == 0


@pytest.mark.parametrize(("right", "keywords"), DESIGNS[:4])
def test_wild_draws_equal_least_squares_with_and_without_the_null(right, keywords):
    frame, n = awkward(60), 60
    keywords = {"winsorize": 0, "calibrate": False, "vcov": "HC1", "draws": 20, **keywords}
    cluster = np.arange(n)
    if "cluster" in keywords:
        keywords["vcov"], cluster = "CR1", frame["village"].to_numpy()
    formula = f"starts_with('y') ~ {right}"
    resampler, signs = bootstrap(formula, frame, rng=1, **keywords)
    signs[0] = 1  # With the null imposed, this fits as nearly perfectly as the sample.
    (design,) = stages.designs(formula, frame, **keywords)
    y = frame.filter(regex="^y").to_numpy()
    y, x = y / np.abs(y).max(axis=0), columns_of(frame, right, design.arm)
    weights = frame["w"].to_numpy() if "weights" in keywords else np.ones(n)
    root, groups = np.sqrt(weights)[:, None], len(np.unique(cluster))
    factor = (n - x.shape[1]) / (n - 1) * (groups - 1) / groups
    expected = np.empty((2, y.shape[1], len(design.contrasts), len(signs)))
    for at, contrast in enumerate(design.contrasts[:, 1:]):
        free = np.linalg.svd(np.pad(contrast, (0, x.shape[1] - len(contrast)))[None])[2][1:]
        for version, model in enumerate((x @ free.T, x)):
            residuals = y - model @ np.linalg.lstsq(model * root, y * root, rcond=None)[0]
            for draw, v in enumerate(signs[:, cluster]):
                t = literal_statistics(residuals * v[:, None], x, weights, cluster, contrast[None])
                expected[version, :, at, draw] = t[0] * np.sqrt(factor)
    size = len(resampler._df)
    expected = Scale(resampler._df[:, None]).score(expected.reshape(2, size, -1))
    assert_allclose(all_scores(resampler, signs, size), expected[0], 1e-7, 1e-7)
    # These are other draws than were last scored, so nothing that was kept may be used.
    wanted = Targets(np.arange(size), np.full(size, np.nan), np.abs)
    found = np.vstack(list(resampler.about_the_estimates(signs[::-1], wanted)))
    assert_allclose(found, expected[1, :, ::-1], 1e-7, 1e-7)


@pytest.mark.parametrize("cost", [0, 10**6], ids=["residuals", "products"])
def test_every_binary_outcome_of_a_tiny_sample_keeps_its_ties(cost, monkeypatch):
    monkeypatch.setattr(shuffled_statistic, "COST_OF_RESIDUALS", cost)
    x, treated = np.array([0, 0, 1, 1, 0, 1, 2, 2]), (0, 2, 3, 6)
    y = np.array([np.isin(range(8), ones) for ones in itertools.combinations(range(8), 4)]).T * 1.0
    y = y[:, np.abs(y.T - np.isin(range(8), treated)).any(axis=1)]

    @np.errstate(all="ignore")
    def scores(rows):
        columns = np.column_stack([np.isin(range(8), rows), x, np.ones(8)])
        t = np.abs(literal_statistics(y, columns, np.ones(8), np.arange(8), np.ones((1, 1)))[0][0])
        coefficients = np.linalg.pinv(columns) @ y
        if_exact = np.sqrt(8 - 2) * (np.abs(coefficients[0]) > 1e-9)
        return np.where(np.abs(y - columns @ coefficients).max(axis=0) < 1e-9, if_exact, t)

    frame = pd.DataFrame(y).add_prefix("y").assign(g=np.isin(range(8), treated), x=x)
    table = rm.stepdown(
        "starts_with('y') ~ g + x", frame, method="permutation", calibrate=False, winsorize=0
    ).tidy()
    everything = [scores(rows) for rows in itertools.combinations(range(8), 4)]
    assert_allclose(table[["p_value", "p_adjusted"]], westfall_young(scores(treated), everything))


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("n", [40, 1500])
@pytest.mark.parametrize(("right", "keywords"), DESIGNS)
def test_a_rough_permuted_score_is_within_its_stated_error(right, keywords, n, calibrate):
    resampler = permutations(right, awkward(n), winsorize=0, calibrate=calibrate, **keywords)
    drawn = resampler.draw(np.random.default_rng(1), 60)
    labels, (fit,) = np.vstack([resampler.assignments.observed, drawn]), resampler._fits
    with np.errstate(all="ignore"):
        statistic = resampler._statistic_of(fit)
        regressors = statistic._regressors(labels)
        rough, least_df = statistic._rough_scores(regressors, statistic._loading_sums(regressors))
        exact = statistic._scores_of(statistic.statistics(labels)).T
    assert rough.dtype == np.float32 and (n < 100 or np.isfinite(rough).mean() > 0.7)
    assert not (np.abs(rough - exact) > greatest_error(exact, least_df)).any()


@pytest.mark.parametrize("n", [60, 1500])
@pytest.mark.parametrize(("right", "keywords"), [DESIGNS[at] for at in (0, 2, 3, 5)])
def test_a_rough_wild_t_is_within_its_stated_error(right, keywords, n, monkeypatch):
    exact, checked = WildStatistic.exact, []

    def compared(self, outcomes, v, are_signs):
        t = exact(self, outcomes, v, are_signs)
        self.expand(outcomes, v.astype(np.float32), rough := np.empty(t.shape, np.float32))
        assert not (np.abs(rough - t) > greatest_error(t, np.inf) / 4).any()
        checked.append(np.isfinite(rough).mean())
        return t

    monkeypatch.setattr(WildStatistic, "exact", compared)
    formula = f"starts_with('y') ~ {right}"
    resampler, signs = bootstrap(formula, awkward(n), winsorize=0, draws=60, rng=1, **keywords)
    signs[0] = 1
    all_scores(resampler, signs, len(resampler._df))
    assert np.mean(checked) > 0.6


@pytest.mark.parametrize("df", [5, 12, 100, 10**6])
def test_the_first_term_of_hills_series_is_within_its_stated_error(df):
    t = np.append(0, np.geomspace(1e-4, 1e6, 400))
    exact = Scale(np.array(float(df))).score(t)
    rough = rough_normal_score(t.astype(np.float32), np.float32(df))
    assert (np.abs(rough - exact) <= greatest_error(exact, df)).all()


@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("g + x", {}),
        ("g + x", {"alternative": "less", "winsorize": 0, "calibrate": False}),
        ("arm + x", {"contrasts": "pairwise", "weights": "mild", "by": "half"}),
        ("by_village + x", {"cluster": "village", "alternative": "greater"}),
        ("1", {"weights": "mild", "null": 0.1}),
    ],
)
@pytest.mark.parametrize("method", ["permutation", "romano-wolf"])
def test_screening_changes_no_test(method, right, keywords, monkeypatch):
    frame = awkward(120, copies=5).assign(y_constant=1.0, y_twin=lambda f: f["y0"])
    frame["mild"] = frame["w"].clip(0.8, 1.2)

    def run(pays):
        monkeypatch.setattr(ShuffledStatistic, "_pays_to_screen", lambda *_: pays)
        monkeypatch.setattr(wild_statistic, "COST_OF_RESIDUALS", 0 if pays else np.inf)
        options = {"method": method, "contamination": 0.02, "draws": 199, "rng": 1, **keywords}
        return rm.stepdown(f"starts_with('y') ~ {right}", frame, **options).tidy()

    exact = run(False)
    monkeypatch.delattr(WildStatistic, "exact")
    assert_same_tests(run(True), exact)


@pytest.mark.parametrize("method", ["permutation", "romano-wolf"])
def test_many_outcomes_are_screened_alike_by_any_count_of_workers(method, monkeypatch):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.standard_t(3, (150, 400))).add_prefix("y")
    frame = frame.assign(g=np.arange(150) < 60, x=rng.normal(size=150))
    monkeypatch.delattr(residual_sums.NullResiduals, "sums")
    monkeypatch.delattr(WildStatistic, "exact")

    def run(n_jobs):
        options = {"method": method, "draws": 1400, "rng": 1, "n_jobs": n_jobs}
        return rm.stepdown("starts_with('y') ~ g + x", frame, **options).tidy()

    with parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(run(2), run(1), check_exact=True)
