import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.stats.multitest import multipletests

import robmeans as rm
from robmeans.estimation.scale import Scale, normal_score
from tests import literal

# RAND year 1, 95% coinsurance minus free care, contamination 0.01: published estimate and
# standard error, then calibrated estimate, standard error and, from literal.py, unadjusted p-value.
RAND = {
    "outpdol": (-25.7717, 2.5729, -25.7576, 2.88135, 2.04361e-13),
    "drugdol": (-7.72944, 0.945883, -7.72308, 1.1358, 2.00082e-08),
    "suppdol": (-6.0236, 0.538061, -6.00776, 0.558247, 4.60898e-21),
    "mentdol": (-2.14348, 0.375645, -2.07077, 0.633526, 0.0228926),
    "inpdol": (-25.7558, 9.37275, -24.6332, 11.0964, 0.0389221),
    "mdvis": (-1.26353, 0.14848, -1.26353, 0.169577, 1.0357e-10),
    "notmdvis": (-0.422826, 0.0684336, -0.401459, 0.10641, 0.0019978),
    "totadm": (-0.0231336, 0.015247, -0.0190127, 0.0176407, 0.301363),
}


def test_rand_check_values(rand_two_plans):
    formula, expected = " + ".join(RAND) + " ~ plan", np.array(list(RAND.values()))
    published = rm.stepdown(formula, rand_two_plans, contamination=0.01, calibrate=False).tidy()
    calibrated = rm.stepdown(formula, rand_two_plans, contamination=0.01).tidy()
    assert_allclose(published[["estimate", "std_error"]], expected[:, :2], rtol=6e-6)
    assert_allclose(calibrated[["estimate", "std_error", "p_value"]], expected[:, 2:], rtol=6e-6)
    assert calibrated.loc[0, ["contrast", "n", "n_reference"]].tolist() == ["95% - free", 784, 1872]


@given(
    st.integers(0, 2**31),
    st.sampled_from(["one", "two", "pooled"]),
    st.floats(0, 0.25),
    st.sampled_from([0, 1, 12]),
)
def test_agrees_with_the_literal_formulas(seed, kind, eta, decimals):
    rng = np.random.default_rng(seed)
    groups = [rng.lognormal(size=(rng.integers(25, 150), 4)).round(decimals) - 1 for _ in "xy"]
    groups = groups[: 1 if kind == "one" else 2]
    for group in groups:
        group[rng.random(group.shape) < [0, 0, 0.1, 0.3]] = np.nan
    table = rm.stepdown_arrays(
        *groups, contamination=eta, method="sidak", pooled=kind == "pooled"
    ).tidy()
    for j, row in table.iterrows():
        estimate, error, score = literal.calibrated(
            [group[:, j] for group in groups], 4, eta, kind == "pooled", common_cuts=True
        )
        expected = [estimate, error, 2 * stats.norm.sf(abs(score))]
        assert_allclose(row[["estimate", "std_error", "p_value"]].tolist(), expected, 1e-7, 1e-12)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_unwinsorized_equal_groups_give_scipys_t_test(pooled, alternative):
    rng = np.random.default_rng(5)
    x, y = 2 * rng.lognormal(size=(60, 7)), rng.lognormal(size=(60, 7)) + np.linspace(0, 3, 7)
    table = rm.stepdown_arrays(x, y, method="sidak", pooled=pooled, alternative=alternative).tidy()
    expected = stats.ttest_ind(x, y, equal_var=pooled, alternative=alternative)
    correction = "holm-sidak" if alternative == "two-sided" else "holm"
    assert (table["n_winsorized"] == 0).all()
    assert_allclose(table["statistic"], expected.statistic)
    assert_allclose(table["p_value"], expected.pvalue)
    assert_allclose(table["p_adjusted"], multipletests(expected.pvalue, method=correction)[1])


@pytest.mark.parametrize(("t", "df"), [(30, 5000), (40, 1e6), (45, 5000), (1e9, 50), (300, 400)])
def test_normal_scores_do_not_underflow(t, df):
    top = stats.t.logpdf(t, df)
    width = (df + t * t) / (df * t)
    area = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + u * width, df) - top), 0, np.inf)[0]
    score = normal_score(np.array([t], float), np.array([df], float))
    assert special.log_ndtr(-score[0]) == pytest.approx(top + np.log(area * width), rel=1e-8)


@given(st.floats(0.01, 9), st.floats(0, 6))
def test_normal_scores_are_scipys(t, log_df):
    score = normal_score(np.array([t]), np.array([10**log_df]))
    assert score[0] == pytest.approx(stats.norm.isf(stats.t.sf(t, 10**log_df)), abs=1e-10)


scales = st.builds(
    lambda df, kappa, ratio, one_sample, transformed: Scale(
        *np.full((2, 3), [df, kappa, ratio]).T, one_sample, 1.0, transformed
    ),
    st.floats(3, 1e5), st.floats(-8, 8), st.floats(0.2, 30), st.booleans(), st.booleans(),
)  # fmt: skip


@settings(max_examples=300)
@given(scales, st.floats(0.5, 7))
def test_scores_map_back_to_statistics(scale, score):
    scores = np.array([score, -score])
    assert_allclose(scale.score(scale.statistic(scores)), scores, rtol=1e-6)


@settings(max_examples=300)
@given(scales, st.floats(-60, 60), st.floats(0, 20))
def test_a_larger_statistic_never_has_a_lower_score(scale, t, step):
    low, high = scale.score(np.array([t, t + step]))
    assert low <= high + 1e-9 or max(abs(low), abs(high)) < 0.1


@pytest.mark.parametrize(("right", "options"), [("g", {}), ("g", {"cluster": "cl"})])
@pytest.mark.parametrize(
    ("more", "fewer", "eta", "misleading"), [(24, 16, 0.019, True), (35, 26, 0.029, False)]
)
def test_a_chance_difference_across_a_cut_is_not_rejected(
    right, options, more, fewer, eta, misleading
):
    """The counts are no evidence, but only the larger survives the cut.

    At the deeper cut the standard error allows for that, and the statistic itself is small.
    """
    row = np.arange(2000)
    frame = pd.DataFrame({"g": row // 1000, "cl": row})
    frame["chance"] = row % 1000 < np.where(frame["g"], more, fewer)
    frame["chance"] = frame["chance"].astype(float).mask(row % 1000 == 0, 5.0)
    frame["real"] = row % 1000 < np.where(frame["g"], 90, fewer)
    frame["corrupt"] = frame["real"].astype(float).mask(row < 5, 1e9)
    result = rm.stepdown(f"chance + real + corrupt ~ {right}", frame, contamination=eta, **options)
    table = result.tidy()
    events = frame["chance"].clip(upper=1)
    expected = stats.ttest_ind(events[1000:], events[:1000])
    assert table["p_value"][0] == pytest.approx(expected.pvalue, rel=0.02)
    assert table["reject"].tolist() == [False, True, True]
    assert (table["statistic"][0] > stats.norm.isf(0.05 / 6)) == misleading
    assert table["conf_low"][0] < 0
    assert (table["reject"] == (table["statistic"] > table["critical_value"])).all()
