"""Winsorizing columns at Stata's percentiles, in a frame and in a formula."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm


def percentile(values, share):
    """Stata's default, in exact arithmetic."""
    ordered = sorted(values)
    position = share * len(ordered)
    if position in (0, len(ordered)):
        return ordered[0 if position == 0 else -1]
    if position.denominator == 1:
        return (ordered[int(position) - 1] + ordered[int(position)]) / 2
    return ordered[math.ceil(position) - 1]


@given(
    st.integers(0, 2**31), st.sampled_from([1, 7, 100, 300]), st.tuples(*[st.integers(0, 49)] * 2)
)
def test_each_level_is_clipped_at_statas_percentiles(seed, n, per_cents):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.standard_t(2, 2 * n).round(2), "year": [2000, None] * n})
    frame.loc[len(frame)] = np.nan, 1999
    frame.loc[rng.random(len(frame)) < 0.1 * (seed % 2), "x"] = np.nan
    found = rm.winsorize(frame, "x", [each / 100 for each in per_cents], by="year")["x"]
    low, high = Fraction(per_cents[0], 100), 1 - Fraction(per_cents[1], 100)
    for _, rows in frame.dropna(subset="x").groupby("year", dropna=False)["x"]:
        assert_allclose(found[rows.index], rows.clip(percentile(rows, low), percentile(rows, high)))
    assert found.isna().equals(frame["x"].isna())


def test_the_frame_is_a_copy_with_its_labels_and_its_other_columns(trial):
    frame = trial.set_index("site", drop=False).assign(count=pd.array(range(240), dtype="Int64"))
    frame.attrs["variable_labels"] = {"a": "Assets"}
    before = frame.copy()
    found = rm.winsorize(frame, ["a", "count"], 0.05, by=["site", "treat"])
    pd.testing.assert_frame_equal(frame, before)
    others = frame.columns.difference(["a", "count"])
    pd.testing.assert_frame_equal(found[others], frame[others])
    assert found.columns.equals(frame.columns) and found.attrs == frame.attrs
    assert found["a"].max() < frame["a"].max() and found["count"].min() > 0


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ("", {}),
        (", 0.05", {"share": 0.05}),
        (", (0, 0.1), by=place", {"share": (0, 0.1), "by": "place"}),
        (", share=0.1, by=[place, treat]", {"share": 0.1, "by": ["place", "treat"]}),
    ],
)
def test_a_formula_gives_what_the_frame_does(trial, numbers, arguments, keywords):
    frame = trial.assign(
        place=trial["site"].mask(trial["age"] > 50), b=trial["b"].mask(trial["c"] > 1)
    )
    x, call = f"winsorize(b{arguments})", {"winsorize": 0, "calibrate": False}
    formula = f"winsorize(a{arguments}) ~ {x} + age"
    expected = numbers("a ~ b + age", rm.winsorize(frame, ["a", "b"], **keywords), test="b", **call)
    assert_allclose(numbers(formula, frame, test=x, **call), expected)
    text = " ".join(str(rm.stepdown(formula, frame, test=x, **call)).split())
    assert "winsorize() are clipped first" in text and "Nothing else is winsorized" in text


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (["aa"], {}, "no column 'aa'"),
        (["arm"], {}, "Column 'arm'"),
        ([[]], {}, "columns must be the name of one column or a list"),
        (["a", 1], {}, "such as 0.01 for 1%"),
        (["a", (0.01, 0.99)], {}, "below 0.5"),
        (["a", None], {}, "Give the share"),
        (["a"], {"by": "sight"}, "no column 'sight'"),
    ],
)
def test_bad_input_names_its_cause(trial, arguments, keywords, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.winsorize(trial, *arguments, **keywords)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("a, by='site'", "without quotes"),
        ("a, 5", "such as 0.01 for 1%"),
        ("a, by=treat + age", "would add the columns"),
    ],
)
def test_a_bad_call_in_a_formula_names_its_cause(trial, call, words):
    with pytest.raises(rm.RobmeansError, match=words):
        rm.stepdown(f"winsorize({call}) ~ treat", trial)
