import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm

AUTO = {"winsorize": "auto", "worst_case": True, "contamination": 0.01, "method": "sidak"}
NUMBERS = ["estimate", "std_error", "p_adjusted", "conf_low"]


def outcomes(seed, n=2000):
    rng = np.random.default_rng(seed)
    laws = {
        "y_heavy": rng.lognormal(0, 1.5, n),
        "y_normal": rng.normal(size=n),
        "y_flat_tails": rng.uniform(size=n),
        "y_sparse": rng.lognormal(size=n) * (rng.random(n) < 0.28),
        "y_rare": rng.lognormal(size=n) * (rng.random(n) < 0.035),
        "y_binary": rng.random(n) < 0.3,
    }
    return pd.DataFrame(laws).assign(g=np.arange(n) % 2, x=rng.normal(size=n))


@given(st.integers(0, 2**31), st.sampled_from(["g", "g + x"]))
def test_the_choice_is_blind_to_the_labels(seed, right):
    frame = outcomes(seed, 300)
    sorted_labels = frame.sort_values("y_heavy").assign(g=np.arange(300) // 150)
    first, second = (
        rm.stepdown(f"starts_with('y') ~ {right}", each, **AUTO).tidy()["chosen_share"]
        for each in (frame, sorted_labels)
    )
    assert_array_equal(first, second)


def test_it_cuts_heavy_tails_deep_and_stays_inside_sparse_ones():
    table = rm.stepdown("starts_with('y') ~ g", outcomes(1), **AUTO).tidy().set_index("outcome")
    share = table["chosen_share"]
    assert share["y_heavy"] == 0.25 and 0.02 < share["y_normal"] < 0.25
    assert share["y_flat_tails"] == share["y_rare"] == 0.02
    assert share["y_sparse"] == 0.1 and share["y_binary"] == 0
    assert (table["std_error"] > 0).all()


def test_it_is_the_fixed_share_with_nearly_the_shortest_interval():
    frame, formula = outcomes(2, 20_000), "y_heavy + y_normal + y_flat_tails ~ g"
    table = rm.stepdown(formula, frame, **AUTO).tidy()
    chosen = dict(zip(table["outcome"], table["chosen_share"], strict=True))
    fixed = rm.stepdown(formula, frame, **AUTO | {"winsorize": chosen}).tidy()
    assert_allclose(table[NUMBERS], fixed[NUMBERS])
    assert fixed["chosen_share"].isna().all()
    for share in (0.02, 0.05, 0.1, 0.15, 0.2, 0.25):
        other = rm.stepdown(formula, frame, **AUTO | {"winsorize": share}).tidy()
        lengths = [each["conf_high"] - each["conf_low"] for each in (table, other)]
        assert (lengths[0] < 1.02 * lengths[1]).all()


def test_it_finds_what_the_usual_cut_cannot():
    frame = outcomes(3)
    frame["y_heavy"] *= 1 + 0.45 * frame["g"]
    rejected = [
        rm.stepdown("y_heavy ~ g", frame, **AUTO | {"winsorize": each}).global_test().reject
        for each in (None, "auto")
    ]
    assert rejected == [False, True]


def test_it_can_be_asked_for_one_outcome_and_the_table_shows_its_share():
    options = AUTO | {"winsorize": {"y_heavy": "auto", "y_normal": 0.05}}
    result = rm.stepdown("y_heavy + y_normal + y_sparse ~ g", outcomes(1), **options)
    assert_array_equal(result.tidy()["chosen_share"], [0.25, np.nan, np.nan])
    text = " ".join(str(result).split())
    assert "y_heavy^a 25%" in text and "5% per tail for y_normal" in text


def test_reruns_choose_again():
    frame, options = outcomes(1), {"winsorize": "auto", "worst_case": True, "method": "sidak"}
    grid = rm.sensitivity("y_flat_tails ~ g", frame, contamination=[0.01, 0.04], **options)
    assert grid.tidy()["chosen_share"].tolist() == [0.02, 0.08]
    assert "2% 8%" in " ".join(str(grid).split())
    assert rm.placebo("y_heavy ~ g", frame, runs=20, **AUTO).error_rate == 0


def test_a_bound_too_high_for_any_cut_stays_untestable():
    table = rm.stepdown("y_heavy ~ g", outcomes(1), **AUTO | {"contamination": 0.3}).tidy()
    assert "half of each tail" in table["note"].item()


def test_other_words_and_an_index_are_refused():
    with pytest.raises(rm.RobmeansError, match="or \"auto\"; got 'automatic'"):
        rm.stepdown("y_heavy ~ g", outcomes(1), winsorize="automatic")
    with pytest.raises(rm.RobmeansError, match="top 1% only; got 'auto'"):
        rm.summary_index(outcomes(1), ["y_heavy"], winsorize="auto")
