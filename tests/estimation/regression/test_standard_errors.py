"""Standard errors where the clipped rows have other regressors than the rest.

Errors grow with the covariate here, so the first fit and the cuts both move the estimates.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests import literal_regression

SHARE = 0.05


def trial(seed, n, d=1):
    rng = np.random.default_rng(seed)
    x, t = rng.lognormal(size=n), np.arange(n) % 2
    frame = pd.DataFrame(x[:, None] * rng.lognormal(0, 0.7, (n, d))).add_prefix("y")
    return frame.assign(x=x, t=t, c=x - x.mean(), w=rng.uniform(1, 2, n))


def tidy(right, frame, **keywords):
    keywords = {"winsorize": SHARE, "method": "sidak", **keywords}
    return rm.stepdown(f"starts_with('y') ~ {right}", frame, **keywords).tidy()


def literal(frame, column, cuts="group", weights=1, slope=False):
    """Give the literal estimate of a `column` of (t, t:c, c, 1), with any standard error."""
    t, c, y = (frame[name].to_numpy() for name in ("t", "c", "y0"))
    k, *least = (int(SHARE * n + 1e-9) + 1 for n in (len(t), *np.bincount(t)))
    leverage = literal_regression.leverage_weights([c], (k - 1) * slope, slope)
    x, weights = np.column_stack([t, t * c, c, 1 + 0 * c]), weights * leverage
    if cuts == "residuals":
        return literal_regression.winsorized_regression(x, y, k, weights)[0][column], None
    contrast, plain = np.eye(4)[column], x[:, [0, 2, 3]]
    more = partial(literal_regression.through_reaches, [c], (k - 1) * slope)
    return literal_regression.by_cell(
        x, y, t, [0], contrast, least, k, weights, None, plain, leverage, more
    )


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.booleans())
def test_an_interaction_with_a_number_equals_the_literal_version(seed, weighted):
    frame = trial(seed, 500)
    table = tidy("t*c", frame, test=["t", "t:c"], weights="w" if weighted else None)
    expected = [
        literal(frame, at, "group", frame["w"].to_numpy() if weighted else 1, True) for at in (0, 1)
    ]
    assert_allclose(table[["estimate", "std_error"]], expected, rtol=1e-5)


@pytest.mark.parametrize("cuts", ["group", "residuals"])
@pytest.mark.parametrize(("column", "term"), [(0, "t"), (1, "t:c")])
def test_influence_values_agree_with_a_jackknife_of_the_literal_estimator(cuts, column, term):
    """Each block of 160 rows is left out in turn, which takes four rows from each tail of an arm.

    A clustered standard error sums the influence values over the same blocks.
    """
    blocks, frame = 40, trial(3, 6400)
    frame["block"] = np.arange(len(frame)) // (len(frame) // blocks)
    left_out = [
        literal(frame[frame["block"] != at], column, cuts, 1, column)[0] for at in range(blocks)
    ]
    found = tidy("t*c", frame, test=term, cuts=cuts, cluster="block")["std_error"][0]
    assert found == pytest.approx(np.std(left_out) * np.sqrt(blocks - 1), rel=0.06)


@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("t*c", {"test": "t:c"}),
        ("t*c | s", {"test": "t:c", "cluster": "cl"}),
        ("t*c | cl", {"test": "t:c", "cluster": ["cl", "s"]}),
        ("t*c", {"test": "t:c", "time": "row", "lags": 2}),
        ("t*c", {"test": "t:c", "cuts": "residuals", "weights": "w"}),
        ("t*c | s + cl", {"test": "t"}),
    ],
)
def test_standard_errors_match_the_spread_of_the_estimates(right, keywords):
    """The spread of 400 estimates has a relative error of 0.035."""
    row = np.arange(2000)
    frame = trial(5, 2000, d=400).assign(row=row, cl=row // 20, s=row // 2 % 47)
    table = tidy(right, frame, **keywords)
    assert (table["std_error"] ** 2).mean() ** 0.5 == pytest.approx(
        table["estimate"].std(), rel=0.12
    )


def test_the_wild_bootstrap_holds_its_level_for_a_difference_in_slopes():
    table = tidy("t*c", trial(6, 2000, d=300), test="t:c", method="romano-wolf", draws=199, rng=1)
    assert (table["p_value"] <= 0.05).mean() < 0.1


def test_effects_in_per_cent_have_the_spread_of_their_estimates():
    tables = []
    for seed in range(30):
        frame = trial(seed, 1000, d=10)
        frame.iloc[1::2, :10] *= 2
        result = rm.stepdown(
            "starts_with('y') ~ t*c", frame, test="t", winsorize=SHARE, method="sidak"
        )
        tables.append(result.tidy(units="percent"))
    table = pd.concat(tables)
    assert (table["std_error"] ** 2).mean() ** 0.5 == pytest.approx(
        table["estimate"].std(), rel=0.15
    )


def test_a_rare_dummy_whose_rows_are_all_clipped_leaves_the_standard_error_alone():
    frame = trial(7, 1000).assign(rare=lambda rows: 1 * rows.index.isin([4, 7]))
    frame.loc[[4, 7], "y0"] = 1e4, -1e4
    with_it, without = (tidy(right, frame)["std_error"][0] for right in ("t + x + rare", "t + x"))
    assert with_it == pytest.approx(without, rel=0.03)


@pytest.mark.parametrize("cuts", ["group", "residuals"])
@pytest.mark.parametrize("test", ["Intercept", "Intercept + 0.5*C(level)[T.1]"])
def test_an_estimate_about_small_levels_has_their_standard_error(cuts, test):
    outcomes = np.random.default_rng(8).normal(size=(300, 400))
    frame = pd.DataFrame(outcomes).add_prefix("y").assign(level=np.arange(300) // 15)
    table = tidy("C(level)", frame, test=test, cuts=cuts)
    assert (table["std_error"] ** 2).mean() ** 0.5 == pytest.approx(
        table["estimate"].std(), rel=0.15
    )


@pytest.mark.parametrize("cuts", ["group", "residuals"])
def test_an_average_of_two_small_arms_has_their_standard_error(cuts):
    outcomes = np.random.default_rng(9).normal(size=(36, 400))
    frame = pd.DataFrame(outcomes).add_prefix("y").assign(t=np.arange(36) % 2)
    table = tidy("t", frame, test="Intercept + 0.1*t", cuts=cuts)
    assert (table["std_error"] ** 2).mean() ** 0.5 == pytest.approx(
        table["estimate"].std(), rel=0.15
    )


def test_unlike_strata_treated_at_unlike_rates_keep_their_standard_error():
    """Balancing cuts a quarter of the treated here, and only the wide stratum is near that cut."""
    rng, wide = np.random.default_rng(10), np.arange(3000) % 2
    outcomes = (1 + 9 * wide)[:, None] * rng.normal(size=(3000, 600))
    frame = pd.DataFrame(outcomes).add_prefix("y").assign(s=wide)
    frame["t"] = 1 * (rng.random(3000) < 0.1 + 0.8 * wide)
    table = tidy("t | s", frame, winsorize=0.03)
    assert (table["std_error"] ** 2).mean() ** 0.5 == pytest.approx(
        table["estimate"].std(), rel=0.08
    )
