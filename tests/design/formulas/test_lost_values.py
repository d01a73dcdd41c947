"""Missing values stay missing, and long identifiers stay apart, in every transform and type."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import robmeans as rm
from robmeans.design.data.columns import Columns
from robmeans.design.formulas.conditions import holds
from robmeans.design.formulas.expressions import evaluate
from robmeans.design.formulas.parsing import Factor

NAN = np.nan
SMALL = pd.DataFrame(
    {
        "x": [1, 2, NAN, 4, 9, -3],
        "z": [NAN, 0, 1, 1, NAN, 0],
        "g": [0, 0, 0, 1, 1, 1],
        "a": [True, True, False, False, True, False],
        "b": pd.array([True, False, True, False, None, None], dtype="boolean"),
    }
)


def values(code, frame=SMALL):
    return evaluate(Factor(code, True), Columns(frame)).astype(float).to_numpy()


@pytest.mark.parametrize(
    ("summary", "value"),
    [
        ("np.median(x)", 2),
        ("np.percentile(x, 75)", 4),
        ("np.quantile(x, [0.25, 0.75])[0]", 1),
        ("np.average(x, weights=g + 1)", 23 / 8),
        ("np.ptp(x) / 4", 3),
        ("x.to_numpy().mean()", 2.6),
        ("np.median(abs(x))", 3),
        ("np.median(x[g == 0])", 1.5),
        ("np.median(x[a])", 2),
        ("np.mean(x > 0)", 0.8),
        ("(x > 0).mean()", 0.8),
        ("np.count_nonzero(x)", 5),
        ("np.median(x.fillna(0))", 1.5),
    ],
)
def test_a_summary_is_of_the_observed_values(summary, value):
    assert_allclose(values(f"I(x - {summary})"), SMALL["x"] - value)
    above = (SMALL["x"] > value).astype(float).mask(SMALL["x"].isna())
    assert_array_equal(values(f"I(x > {summary})"), above)
    assert_array_equal(holds(f"x > {summary}", Columns(SMALL)).astype(float), above)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("I(x.fillna(np.median(x)))", [1, 2, 2, 4, 9, -3]),
        ("I(z.fillna(0) + (x > 0))", [1, 1, NAN, 2, 1, 0]),
        ("I(z.fillna(z) > 0)", [NAN, 0, 1, 1, NAN, 0]),
        ("I(log(x) > 1)", [0, 0, NAN, 1, 1, NAN]),
        ("I(x > x.shift())", [NAN, 1, NAN, NAN, 1, 0]),
        ("I((x > 0).groupby(g).transform('mean'))", [1, 1, NAN, 2 / 3, 2 / 3, 2 / 3]),
        ("I((x > 0) & (log(x) > 1))", [0, 0, NAN, 1, 1, 0]),
        ("where(x > 0, log(x) > 1, 0)", [0, 0, NAN, 1, 1, 0]),
        ("where(z.isna(), x, z)", [1, 0, 1, 1, 9, 0]),
        ("where(x.isna(), z > 0, x > 1)", [0, 1, 1, 1, 1, 0]),
        ("I(x.where(x.notna(), 0))", [1, 2, 0, 4, 9, -3]),
        ("I(x.notna() & (x > 0))", [1, 1, 0, 1, 1, 0]),
        ("I((x > 0) + 2 * x.isna())", [1, 1, 2, 1, 1, 0]),
        ("I((x > 0).fillna(False))", [1, 1, 0, 1, 1, 0]),
        ("I(a & b)", [1, 0, 0, 0, NAN, NAN]),
        ("I(a | b)", [1, 1, 1, 0, NAN, NAN]),
        ("I(a ^ g)", [1, 1, 0, 1, 0, 1]),
        ("I(~a)", [0, 0, 1, 1, 0, 1]),
        ("I(~b & (x > 1))", [0, 1, NAN, 1, NAN, NAN]),
        ("I((x > 0) + (g > 0))", [1, 1, NAN, 2, 2, 1]),
    ],
)
def test_conditions_with_missing_values(code, expected):
    assert_allclose(values(code), expected)


@pytest.mark.parametrize("code", ["I(~x)", "I(x > 1 & a)", "I(a & g == 0)", "I(a and b)"])
def test_logic_that_could_be_misread_is_refused(code):
    with pytest.raises(rm.RobmeansError, match="brackets"):
        values(code)


def test_a_condition_on_arrow_text():
    frame = pd.DataFrame({"s": pd.array(["p", None, "q"], dtype=pd.ArrowDtype(pa.string()))})
    for condition in ("s == 'p'", "s in ['p']", "not s != 'p'"):
        assert_array_equal(holds(condition, Columns(frame)).astype(float), [1, NAN, 0])


ROLES = [
    ("a ~ key", {}),
    ("a ~ C(key)", {}),
    ("a ~ treat + C(key)", {}),
    ("a ~ treat | key", {}),
    ("a ~ treat", {"cluster": "key"}),
    ("a ~ treat", {"by": "key"}),
]


def table_of(library, frame, **columns):
    table = pa.table({name: frame[name].to_numpy() for name in ("a", "treat")} | columns)
    if library == "polars":
        return pytest.importorskip("polars").from_arrow(table)
    return table.to_pandas(types_mapper=pd.ArrowDtype) if library == "pandas" else table


LIBRARIES = ["pandas", "arrow", pytest.param("polars", marks=pytest.mark.slow)]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(("formula", "options"), ROLES)
def test_long_identifiers_with_a_null(trial, numbers, library, formula, options):
    key = np.arange(240) // 30
    data = table_of(library, trial, key=pa.array(key + 10**17, mask=np.arange(240) == 5))
    expected = numbers(formula, trial.assign(key=key).drop(5), **options)
    assert_allclose(numbers(formula, data, **options), expected)


def test_long_identifiers_in_transforms():
    frame = pd.DataFrame({"key": 10**17 + np.arange(4)})
    assert evaluate(Factor("C(key)", True), Columns(frame)).tolist() == frame["key"].tolist()
    assert values(f"I(key == {10**17 + 1})", frame).tolist() == [0, 1, 0, 0]
    assert holds(f"key in [{10**17 + 2}]", Columns(frame)).tolist() == [0, 0, 1, 0]
    assert values("I(key % 2)", frame).tolist() == [0, 1, 0, 1]
    assert_allclose(values("log10(key * key)", frame), 34)


@pytest.mark.parametrize("library", LIBRARIES)
def test_long_identifiers_as_the_unit_of_long_data(trial, numbers, library):
    columns = {"key": pa.array(10**17 + np.arange(240)), "item": pa.array(["y"] * 240)}
    long = {"long": ("key", "item", "a")}
    found = numbers("y ~ treat", table_of(library, trial, **columns), **long)
    assert_allclose(found, numbers("a ~ treat", trial))
    columns["key"] = pa.array(10**17 + np.arange(240), mask=np.arange(240) == 5)
    with pytest.raises(rm.RobmeansError, match="'key' is missing in row 5"):
        numbers("y ~ treat", table_of(library, trial, **columns), **long)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("storage", ["NaN", "null index", "null level", "NaN level"])
def test_every_arrow_spelling_of_a_missing_label(trial, numbers, library, storage):
    key = np.where(np.arange(240) % 50 == 5, NAN, 7 - np.arange(240) // 30)
    column = pa.array(key, from_pandas="null" in storage)
    if storage != "NaN":
        encoding = "encode" if storage == "null level" else "mask"
        column = pa.chunked_array(
            [part.dictionary_encode(encoding) for part in (column[:100], column[100:])]
        )
    data = table_of(library, trial, key=column)
    for formula, options in ROLES:
        expected = numbers(formula, trial.assign(key=key).dropna(), **options)
        assert_allclose(numbers(formula, data, **options), expected)
