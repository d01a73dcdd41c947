"""Equivalent spellings of one analysis give one answer."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm

# Shrinking would take minutes, and a smaller seed is no simpler.
QUICK = settings(max_examples=12, phases=[Phase.generate], report_multiple_bugs=False)
SEEDS = st.integers(0, 1000)
CONTAMINATION = st.sampled_from([0.01, 0.04])
OPTIONS = st.fixed_dictionaries(
    {
        "contamination": CONTAMINATION,
        "method": st.sampled_from(["sidak", "bootstrap"]),
        "calibrate": st.booleans(),
    }
)
DESIGNS = st.sampled_from(
    [
        ("a + b ~ 1", {}),
        ("a + b ~ arm", {}),
        ("a + b ~ treat", {"where": "arm != 'cash'"}),
        ("a + b ~ treat", {"by": "arm"}),
        ("a + b ~ treat + age + C(site)", {"weights": "w"}),
        ("a + b ~ arm + age | site", {"cluster": "village"}),
        ("a + b ~ treat + age", {"test": "age", "where": "age > np.quantile(age, 0.1)"}),
    ]
)


def sample(seed, n=180):
    """Two heavy-tailed outcomes and a design, with missing values in several types of column."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_t(3, (n, 2)), columns=["a", "b"]).assign(
        treat=rng.integers(0, 2, n),
        arm=rng.choice(["control", "cash", "training"], n),
        age=rng.normal(40, 10, n),
        site=rng.integers(0, 4, n),
        village=pd.array(10**17 + rng.integers(0, 30, n), dtype="Int64"),
        w=rng.uniform(0.5, 3, n),
        one=1.0,
    )
    frame["a"] += 0.4 * frame["treat"] + 0.3 * frame["site"]
    for name in ("b", "arm", "age", "village"):
        frame.loc[rng.choice(n, 3), name] = None
    return frame


def answer(formula, data, **options):
    table = rm.stepdown(formula, data, draws=200, rng=1, **options).tidy()
    return table[["estimate", "std_error", "p_value"]].to_numpy()


def assert_same(first, *others):
    assert np.isfinite(first).all()
    for other in others:
        assert_allclose(other, first, rtol=1e-5, atol=1e-10)


def as_arrow(frame):
    """Without pandas' note of its own types, as another program would write it."""
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def as_arrow_backed(frame):
    return as_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype)


def as_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.from_arrow(as_arrow(frame)).with_columns(
        polars.col("arm").cast(polars.Categorical)
    )


def through_parquet(frame):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(path := Path(folder) / "sample.parquet")
        return rm.read_table(path)


@pytest.mark.parametrize(
    "convert",
    [as_arrow, as_arrow_backed, through_parquet, pytest.param(as_polars, marks=pytest.mark.slow)],
)
@QUICK
@given(seed=SEEDS, design=DESIGNS, options=OPTIONS)
def test_kinds_of_frame(convert, seed, design, options):
    frame, (formula, own) = sample(seed), design
    assert_same(*(answer(formula, data, **own, **options) for data in (frame, convert(frame))))


@QUICK
@given(seed=SEEDS, design=DESIGNS, options=OPTIONS)
def test_the_order_of_rows(seed, design, options):
    frame, (formula, own) = sample(seed), design
    shuffled = frame.sample(frac=1, random_state=seed)
    assert_same(*(answer(formula, data, **own, **options) for data in (frame, shuffled)))


@QUICK
@given(seed=SEEDS, frequency=st.sampled_from(["D", "W", "M", "Q"]), options=OPTIONS)
def test_dates_periods_and_integers_as_time(seed, frequency, options):
    frame = sample(seed)
    steps = np.sort(np.random.default_rng(seed).choice(190, len(frame), replace=False))
    periods = pd.period_range("1970-01-01", periods=190, freq=frequency)[steps]
    dates = periods.to_timestamp()
    frames = [frame.assign(t=time) for time in (steps, periods, dates, dates.date)]
    frames.append(frames[2].sample(frac=1, random_state=seed))
    assert_same(*(answer("a + b ~ age", f, test="age", time="t", **options) for f in frames))


@QUICK
@given(
    seed=SEEDS,
    own=st.sampled_from([{}, {"test": "treat"}, {"weights": "w"}, {"cluster": "village"}]),
    options=OPTIONS,
)
def test_a_factor_a_fixed_effect_and_dummies(seed, own, options):
    frame = sample(seed)
    frame = frame.join(pd.get_dummies(frame["site"], prefix="site", drop_first=True))
    controls = ("+ C(site)", "| site", "+ site_1 + site_2 + site_3")
    assert_same(*(answer(f"a + b ~ treat {each}", frame, **own, **options) for each in controls))


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("method", ["sidak", "bootstrap", "permutation", "romano-wolf"])
@pytest.mark.parametrize("default", [{"vcov": "HC2"}, {"weights": "one"}], ids=["vcov", "weights"])
@settings(QUICK, max_examples=4)
@given(seed=SEEDS, right=st.sampled_from(["treat", "arm", "treat + age"]), share=CONTAMINATION)
def test_naming_a_default(default, method, calibrate, seed, right, share):
    if "vcov" in default and not calibrate and method in ("sidak", "bootstrap"):
        # The published test of plain groups has the paper's variance, so HC2 is no default there.
        right += " + age" * ("age" not in right)
    options = {"method": method, "calibrate": calibrate, "contamination": share}
    frame, formula = sample(seed), f"a + b ~ {right}"
    assert_same(answer(formula, frame, **options), answer(formula, frame, **default, **options))


@QUICK
@given(seed=SEEDS, options=OPTIONS)
def test_naming_the_default_with_clusters(seed, options):
    frame, spellings = sample(seed), ({}, {"vcov": "CR1"}, {"weights": "one"})
    assert_same(
        *(answer("a + b ~ treat", frame, cluster="village", **own, **options) for own in spellings)
    )
