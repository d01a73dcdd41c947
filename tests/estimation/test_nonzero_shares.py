"""share_of="nonzero": each group loses a share of its non-zero values, and not of its rows."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests import literal, literal_regression

NONZERO = {"share_of": "nonzero", "method": "sidak"}


def purchases(seed, n=2000, d=1):
    """40% of the treated buy at half the amount, and 20% of the others, so the means are equal."""
    rng, g = np.random.default_rng(seed), np.arange(n)[:, None] % 2
    y = rng.lognormal(size=(n, d)) / (1 + g) * (rng.random((n, d)) < 0.2 * (1 + g))
    return pd.DataFrame(y).add_prefix("y").assign(g=g, x=rng.uniform(size=n))


def least_ranks(frame, eta):
    m, n = frame.groupby("g")["y0"].agg(np.count_nonzero).to_numpy(), len(frame) / 2
    return [math.ceil((1.01 * eta + 0.1 * math.log(n) / m.mean()) * own) for own in m]


@given(st.integers(0, 2**31), st.floats(0, 0.08))
def test_groups_equal_the_literal_version(seed, eta):
    frame, means, variance = purchases(seed), [], 0.0
    for (_, group), k in zip(frame.groupby("g"), least_ranks(frame, eta), strict=True):
        values = np.sort(group["y0"])
        clipped, pseudo = literal_regression.clip_at(values, k), literal.pseudo_values(values, k)
        pseudo -= (pseudo - clipped).sum() / np.count_nonzero(values) * (values != 0)
        means.append(clipped.mean())
        variance += pseudo.var(ddof=1) / len(values)
    row = rm.stepdown("y0 ~ g", frame, contamination=eta, **NONZERO).tidy().iloc[0]
    assert_allclose([row["estimate"], row["std_error"]], [means[1] - means[0], variance**0.5])


@pytest.mark.parametrize("seed", range(4))
def test_a_regression_equals_the_literal_version(seed):
    frame = purchases(seed)
    y, g = frame["y0"].to_numpy(), frame["g"].to_numpy()
    k_first = math.ceil(1.01 * 0.03 * np.count_nonzero(y) + 0.1 * math.log(2000))
    expected = literal_regression.by_cell(
        np.column_stack([g, frame["x"], np.ones(2000)]), y, g, [0], np.eye(3)[0],
        least_ranks(frame, 0.03), k_first, np.ones(2000), 1.0 * (y != 0),
    )  # fmt: skip
    row = rm.stepdown("y0 ~ g + x", frame, contamination=0.03, **NONZERO).tidy().iloc[0]
    assert_allclose([row["estimate"], row["std_error"]], expected, rtol=1e-6)


@pytest.mark.parametrize("right", ["1", "treat", "treat + age | site"])
def test_an_outcome_without_zeros_is_cut_as_ever(trial, numbers, right):
    call = f"a + b ~ {right}", trial
    assert_allclose(
        numbers(*call, contamination=0.03, **NONZERO), numbers(*call, contamination=0.03)
    )


def test_a_fixed_share_and_the_bound_count_non_zero_values():
    frame = purchases(1)
    result = rm.stepdown("y0 ~ g", frame, winsorize=0.05, contamination=0.02, **NONZERO)
    m = frame.groupby("g")["y0"].agg(np.count_nonzero)
    assert result.tidy()["n_winsorized"].item() == (m * 0.05).astype(int).sum()
    allowed = result.breakdown().loc[0, ["rows_allowed_reference", "rows_allowed"]]
    assert allowed.tolist() == (m * 0.02).astype(int).tolist()


def test_a_group_with_hardly_any_does_not_deepen_the_others_cut():
    frame = purchases(2)
    frame.loc[(frame["g"] == 0) & (frame.index > 30), "y0"] = 0.0
    assert rm.stepdown("y0 ~ g", frame, **NONZERO).tidy()["n_winsorized"].item() <= 2


@pytest.mark.parametrize("right", ["g", "g + x"])
def test_equal_means_with_unequal_shares_of_zeros(right):
    call = f"starts_with('y') ~ {right}", purchases(3, 6000, 100)
    of_rows = rm.stepdown(*call, contamination=0.05, method="sidak").tidy()
    assert of_rows["statistic"].mean() > 2
    assert of_rows["note"][of_rows["reject"]].str.contains("share_of='nonzero'").mean() > 0.9
    t = rm.stepdown(*call, contamination=0.05, **NONZERO).tidy()["statistic"]
    assert abs(t.mean()) < 0.3 and t.std() == pytest.approx(1, abs=0.2)


def test_a_mass_elsewhere_than_at_zero_brings_a_caution_too():
    frame = purchases(4, 20_000).assign(y0=lambda f: f["y0"] + 7)
    with pytest.warns(rm.RobmeansWarning, match="does not test the mean"):
        assert rm.stepdown("y0 ~ g", frame, contamination=0.05).tidy()["reject"].item()
