"""winsorize=."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import mstats

import robmeans as rm

seeds, shares = st.integers(0, 2**31), st.sampled_from([0, 0.013, 0.05, 0.21])


def sample(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"y": rng.lognormal(size=300), "x": rng.normal(size=300), "g": np.arange(300) < 110}
    )


@given(seeds, shares, shares, st.booleans())
def test_groups_equal_scipys_winsorize(seed, low, high, calibrate):
    frame = sample(seed)
    reference, level = (
        mstats.winsorize(y.to_numpy(), (low, high)) for _, y in frame.groupby("g")["y"]
    )
    result = rm.stepdown("y ~ g", frame, winsorize=(low, high), calibrate=calibrate, method="sidak")
    row = result.tidy().iloc[0]
    assert_allclose(
        row[["mean", "mean_reference", "sd_reference"]].tolist(),
        [level.mean(), reference.mean(), reference.std(ddof=1)],
    )
    assert row["n_winsorized"] == sum(int(share * n) for share in (low, high) for n in (110, 190))


@given(
    seeds,
    shares,
    shares,
    st.sampled_from(
        [
            ("g", {}),
            ("g + x", {}),
            ("g", {"vcov": "HC3"}),
            ("g", {"method": "permutation", "draws": 600}),
        ]
    ),
)
def test_negating_the_outcome_swaps_the_tails(seed, low, high, design):
    frame, keywords = sample(seed).assign(minus=lambda f: -f["y"]), {"method": "sidak", **design[1]}
    table = rm.stepdown(
        f"y + minus ~ {design[0]}",
        frame,
        winsorize={"y": (low, high), "minus": (high, low)},
        **keywords,
    ).tidy()
    assert_allclose(table["estimate"].sum(), 0, atol=1e-7)
    assert_allclose(*table["std_error"], rtol=1e-6)
    assert_allclose(*table["p_value"], rtol=1e-5)


def test_residuals_are_cut_at_the_top_only():
    frame = sample(1)
    x, y, beta = (
        np.column_stack([frame["g"], frame["x"], np.ones(300)]),
        frame["y"].to_numpy(),
        np.zeros(3),
    )
    for _ in range(200):
        beta += np.linalg.lstsq(
            x, np.minimum(y - x @ beta, np.sort(y - x @ beta)[-16]), rcond=None
        )[0]
    row = rm.stepdown("y ~ g + x", frame, winsorize=(0, 0.05), cuts="residuals").tidy().iloc[0]
    assert_allclose([row["estimate"], row["n_winsorized"]], [beta[0], 15])


def test_permutation_cuts_every_assignment_at_those_shares():
    frame, keywords = sample(2)[104:116], {"winsorize": (0, 0.2)}

    def score(*groups):
        return stats.norm.isf(
            rm.stepdown_arrays(*groups, method="sidak", **keywords).tidy()["p_value"].item() / 2
        )

    groups = [y.to_numpy()[:5] for _, y in frame.groupby("g")["y"]]
    expected = stats.permutation_test(groups, score, alternative="greater").pvalue
    found = rm.stepdown_arrays(*groups, method="permutation", **keywords).tidy()["p_value"].item()
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(("alternative", "end"), [("less", "conf_high"), ("greater", "conf_low")])
def test_the_worst_case_of_unequal_tails_is_attained(alternative, end):
    y, keywords = np.sort(sample(3)["y"]), {"winsorize": (0.02, 0.1), "contamination": 0.01}
    keywords |= {"method": "sidak", "alternative": alternative}
    plain, worst = (
        rm.stepdown_arrays(y, worst_case=w, **keywords).tidy().iloc[0] for w in (False, True)
    )
    clean = np.r_[y[3:], [1e9] * 3] if end == "conf_high" else np.r_[y[:-3], [-1e9] * 3]
    moved = mstats.winsorize(clean, (0.02, 0.1)).mean() - plain["estimate"]
    assert worst[end] - plain[end] == pytest.approx(moved)


def test_other_outcomes_keep_the_default_and_two_values_stay_whole(trial, numbers):
    trial["rare"] = 1.0 * (trial.index < 4)
    named = numbers(
        "a + b + rare ~ treat", trial, winsorize={"a": 0, "rare": 0.1}, contamination=0.05
    )
    assert_allclose(named[1:], numbers("a + b + rare ~ treat", trial, contamination=0.05)[1:])
    welch = stats.ttest_ind(*(y for _, y in trial.groupby("treat")["a"]), equal_var=False)
    assert named[0, 2] == pytest.approx(welch.pvalue)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"winsorize": 5}, "below 0.5"),
        ({"winsorize": (0.01, 0.99)}, "below 0.5"),
        ({"winsorize": True}, "share"),
        ({"winsorize": {"z": 0}}, "not an outcome"),
        ({"winsorize": 0, "tuning": rm.Tuning(lambda2=1)}, "tuning="),
        ({"winsorize": (0, 0.1), "worst_case": True, "contamination": 0.01}, "Cut more"),
        ({"vcov": "HC0"}, "one of 'HC1'"),
        ({"vcov": "HC1", "cluster": "village"}, "ignore the clusters"),
        ({"vcov": "HC1", "pooled": True}, "pooled=True cannot be combined with vcov="),
    ],
)
def test_bad_shares_and_covariances_are_refused(trial, keywords, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown("a ~ treat", trial, **keywords)
