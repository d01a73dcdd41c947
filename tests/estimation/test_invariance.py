import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm

seeds = st.integers(0, 2**31)
NUMBERS = ["estimate", "std_error", "p_value"]
DESIGNS = [
    ("1", {}),
    ("g", {}),
    ("g", {"calibrate": False}),
    ("g", {"pooled": True}),
    ("g", {"weights": "w"}),
    ("g", {"cluster": "cl"}),
    ("g + x | s", {"cluster": "cl", "weights": "w"}),
    ("g + x", {"by": "s"}),
]
designs = st.sampled_from(DESIGNS)


def sample(seed, n=150):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "a": rng.standard_t(2, n),
            "b": rng.poisson(2, n).astype(float),
            "c": np.where(rng.random(n) < 0.2, np.nan, rng.lognormal(size=n).round(1)),
            "g": rng.integers(0, 3, n),
            "x": rng.normal(size=n),
            "s": rng.integers(0, 2, n),
            "cl": rng.integers(0, 30, n),
            "w": rng.lognormal(0, 0.5, n),
        }
    )


def run(frame, design, left="a + b + c", **options):
    right, given_options = design
    options = {"contamination": 0.06, "method": "sidak", **given_options, **options}
    table = rm.stepdown(f"{left} ~ {right}", frame, **options).tidy()
    return table.sort_values(["outcome", "contrast", "subgroup"], ignore_index=True)


@given(seeds, designs)
def test_order_of_rows_and_columns_changes_no_estimate(seed, design):
    frame = sample(seed)
    shuffled = frame.sample(frac=1, random_state=1).iloc[:, ::-1]
    expected = run(frame, design)[NUMBERS]
    assert_allclose(run(shuffled, design, "c + a + b")[NUMBERS], expected, 1e-8, 1e-12)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", ["bootstrap", "exact"])
def test_order_changes_simulated_p_values_by_simulation_error_at_most(design, method):
    frame = sample(4)
    shuffled = frame.sample(frac=1, random_state=1)
    first = run(frame, design, method=method, rng=1)
    second = run(shuffled, design, "c + a + b", method=method, rng=2)
    assert_allclose(first["p_adjusted"], second["p_adjusted"], atol=0.025)


@given(seeds, designs, st.sampled_from([1e-150, 1e-7, -3.0, 1e9, 1e200]))
def test_units_change_no_conclusion(seed, design, factor):
    frame = sample(seed)
    rescaled = frame.assign(**{name: frame[name] * factor for name in "abcx"}, w=frame["w"] * 1e6)
    found = run(rescaled, design)[NUMBERS] / [factor, abs(factor), 1]
    assert_allclose(found, run(frame, design)[NUMBERS], 1e-7, 1e-11)


@pytest.mark.parametrize("design", DESIGNS[1:])
def test_a_large_offset_costs_no_digits(design):
    frame = sample(1)
    far = frame.assign(a=frame["a"] + 1e12, b=frame["b"] + 1e12)
    near = far.assign(a=far["a"] - 1e12, b=far["b"] - 1e12)
    assert_allclose(run(far, design)[NUMBERS], run(near, design)[NUMBERS], 1e-9, 1e-12)


@given(seeds, designs)
def test_long_equals_wide(seed, design):
    wide = sample(seed).reset_index(names="id")
    long = wide.melt(["id", "g", "x", "s", "cl", "w"], var_name="item", value_name="y")
    long = long.dropna().sample(frac=1, random_state=2)
    found = run(long, design, long=("id", "item", "y"))
    assert_allclose(found[NUMBERS], run(wide, design)[NUMBERS], 1e-8, 1e-12)


@given(seeds, st.sampled_from(DESIGNS[:6]), st.floats(1, 1e300))
def test_moving_the_clipped_values_further_out_changes_no_estimate(seed, design, distance):
    frame = sample(seed, n=300)
    cells = frame.groupby(frame["g"] * (design[0] != "1"))["a"]
    moved = np.floor(0.06 * 1.01 * cells.transform("size"))
    outward = (cells.rank(ascending=False) <= moved) * 1.0 - (cells.rank() <= moved)
    found = run(frame.assign(a=frame["a"] + outward * distance), design)
    assert_allclose(found[NUMBERS], run(frame, design)[NUMBERS], 1e-9, 1e-12)
