"""Frames as they come: gaps, odd types, odd labels."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import robmeans as rm


def tidy(formula, frame, **options):
    return rm.stepdown(formula, frame, **{"method": "sidak", **options}).tidy()


def test_a_missing_value_costs_only_its_own_outcome(trial):
    trial.loc[0, "a"], trial.loc[1, "a"] = np.nan, 1e9
    table, deleted = (tidy("a + b ~ treat", f, contamination=0.02) for f in (trial, trial[1:]))
    assert table["estimate"][0] == pytest.approx(deleted["estimate"][0])
    assert table["n_reference"].tolist() == [119, 120]
    by_row = rm.stepdown("a + b ~ treat", trial, contamination=0.02, missing="row", method="sidak")
    assert_frame_equal(by_row.tidy(), deleted)
    assert by_row.glance()["n_left_out"].item() == 1
    with pytest.raises(rm.RobmeansError, match="'a' is missing in row 0"):
        tidy("b + a ~ treat", trial, missing="raise")


@pytest.mark.parametrize("method", ["bootstrap", "sidak", "exact", "permutation"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_outcomes_without_enough_values_are_marked_and_the_rest_tested(trial, method, weights):
    trial["none"], trial["few"] = None, trial["b"].where((trial["treat"] == 0) | (trial.index < 6))
    options = {"method": method, "weights": weights, "draws": 200, "rng": 1}
    with pytest.warns(rm.RobmeansWarning, match="'none', 'few': untestable"):
        table = tidy("none + a + few ~ treat", trial, **options)
    assert table["reject"].tolist() == [False, True, False]
    assert table["n"].tolist() == [0, 120, 3]
    assert table.loc[[0, 2], ["estimate", "p_adjusted", "conf_low"]].isna().all(axis=None)
    assert table["p_value"][1] == pytest.approx(tidy("a ~ treat", trial, **options)["p_value"][0])


def test_a_subgroup_that_lacks_an_arm_is_untestable_there(trial):
    trial = trial[(trial["site"] != "p") | (trial["arm"] != "training")]
    for right in ("arm", "arm + age"):
        table = tidy(f"b ~ {right}", trial, by="site", method="bootstrap")
        lacking = (table["subgroup"] == "p") & (table["contrast"] == "training - cash")
        assert (table["estimate"].isna() == lacking).all()


def test_nothing_to_test_is_an_error(trial):
    with pytest.raises(rm.RobmeansError, match="Nothing can be tested"):
        tidy("a ~ treat", trial[:6])
    with pytest.raises(rm.RobmeansError, match="no rows"):
        tidy("a ~ treat", trial[:0])
    with pytest.raises(rm.RobmeansError, match="240 for missing age"):
        tidy("a ~ treat + age", trial.assign(age=np.nan))


@pytest.mark.parametrize("gap", [None, np.nan, "", " "])
def test_a_missing_group_label_is_left_out_and_counted(trial, gap):
    trial["g"] = trial["treat"].map({0: "c", 1: "t"}).astype(object)
    trial.loc[:2, "g"] = gap
    result = rm.stepdown("a ~ g", trial, method="sidak")
    assert_frame_equal(result.tidy(), tidy("a ~ g", trial[3:]))
    assert result.glance()["n_left_out"].item() == 3
    assert "missing g" in " ".join(str(result).split())


def test_a_repeated_index_changes_nothing_and_the_frame_is_untouched(trial):
    trial.loc[3, "a"] = np.nan
    repeated = trial.set_axis(trial.index // 2)
    before = repeated.copy(deep=True)
    formula = "a + I(a - b) + scale(a) ~ treat + poly(age, 2) | site"
    options = {"weights": "w", "contamination": 0.05, "baseline": {"a": "c"}}
    assert_frame_equal(tidy(formula, repeated, **options), tidy(formula, trial, **options))
    assert_frame_equal(repeated, before)


@pytest.mark.parametrize(
    "dtype",
    ["float32", "Float64", "Int64", "boolean", "double[pyarrow]", "int8[pyarrow]", "bool[pyarrow]",
     object, "category", "Sparse[float]"],
)  # fmt: skip
def test_every_numeric_type_is_read_as_float64(trial, dtype):
    trial["y"] = (trial["a"] > 0).astype(float).mask(trial.index == 5)
    source = trial["y"].astype("boolean") if "bool" in str(dtype) else trial["y"]
    assert_frame_equal(
        tidy("y + b ~ treat", trial.assign(y=source.astype(dtype))), tidy("y + b ~ treat", trial)
    )


def test_booleans_decimals_and_small_integers(trial):
    trial = trial.assign(flag=trial["a"] > 0, byte=np.int8(100) + (trial["b"] > 0).astype(np.int8))
    trial["money"] = [Decimal(int(flag)) for flag in trial["flag"]]
    table = tidy("flag + money + I(byte + byte) ~ 1", trial)
    assert_allclose(table["mean"], [trial["flag"].mean()] * 2 + [2 * trial["byte"].mean()])


@pytest.mark.parametrize(
    ("value", "message"),
    [("n/a", r"'a' .* row 7 .* 'n/a'"), ("3.5", r"row 7 holds the text '3.5'"),
     (np.inf, r"'a' is inf in row 7"), (pd.Timestamp(0), "row 7"), (1j, "row 7")],
)  # fmt: skip
def test_what_is_no_finite_number_is_named(trial, value, message):
    trial["a"] = trial["a"].astype(object)
    trial.loc[[7, 9], "a"] = value
    with pytest.raises(rm.RobmeansError, match=message):
        tidy("b + a ~ treat", trial)


def test_numbers_read_as_text_do_not_become_indicators(trial):
    with pytest.raises(rm.RobmeansError, match="Covariate 'age' must hold numbers"):
        tidy("a ~ treat + age", trial.assign(age=trial["age"].round().astype(str)))


@pytest.mark.parametrize("calibrate", [True, False])
def test_constant_and_flattened_outcomes(calibrate):
    frame = pd.DataFrame({"g": np.arange(1000) % 2, "tenth": 0.1})
    frame["rounded"] = np.where(np.arange(1000) % 3, 0.1 + 0.2, 0.3)
    frame["sparse"] = np.where(frame.index < 20, frame.index + 1.0, 0)
    for right in ("g", "1"):
        with pytest.warns(rm.RobmeansWarning, match="'sparse': .*constant in a group") as caught:
            table = tidy(f". - g ~ {right}", frame, contamination=0.03, calibrate=calibrate)
        assert len(caught) == 1 and caught[0].filename == __file__
        assert (table[["statistic", "std_error", "reject"]] == 0).all(axis=None)
        assert table["note"].str.contains("constant in").tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("labels", "contrast"),
    [
        ([0, 1], "1 - 0"),
        ([0.0, 1.0], "1 - 0"),
        ([False, True], "True - False"),
        (["control", "treated"], "treated - control"),
        (pd.Categorical(["z", "a"], categories=["unused", "z", "a"]), "a - z"),
    ],
)
def test_the_direction_of_a_contrast(labels, contrast):
    y = np.random.default_rng(0).normal(size=30)
    groups = pd.Series(labels).iloc[[1] * 30 + [0] * 30].reset_index(drop=True)
    frame = pd.DataFrame({"y": np.append(y + 1, y), "g": groups})
    result = rm.stepdown("y ~ g", frame)
    assert result.tidy()[["contrast", "estimate"]].iloc[0].tolist() == [contrast, pytest.approx(1)]
    assert f"({contrast.replace('-', 'minus')})" in result.to_markdown()
    assert tidy("y ~ C(g)", frame, reference=labels[1])["estimate"][0] == pytest.approx(-1)


def test_value_labels_name_the_groups(trial):
    trial.attrs["value_labels"] = {"treat": {0: "Control", 1: "Loan"}}
    for reference in ("Loan", 1):
        table = tidy("a ~ treat", trial, reference=reference, contamination={0: 0, "Loan": 0.1})
        assert table["contrast"][0] == "Control - Loan"


@pytest.mark.parametrize("library", [pytest.param("polars", marks=pytest.mark.slow), "pyarrow"])
def test_polars_and_arrow_frames(trial, library):
    convert = getattr(pytest.importorskip(library), "from_pandas", pa.Table.from_pandas)
    trial.loc[4, "a"] = np.nan
    by_appearance = pd.Categorical(trial["arm"], categories=["training", "control", "cash"])
    found = tidy("a + b ~ arm", convert(trial.assign(arm=by_appearance)))
    assert_frame_equal(found, tidy("a + b ~ arm", trial))


def test_arrays_equal_the_formula(trial):
    trial.loc[4, "a"] = np.nan
    x, y = (trial.loc[trial["treat"] == level, ["a", "b"]] for level in (1, 0))
    expected = tidy("a + b ~ treat", trial, contamination=0.03).iloc[:, 3:]
    masked = np.ma.masked_equal(y.fillna(-99).to_numpy(), -99)
    for pair in ((x, y), (x.to_numpy().tolist(), masked)):
        found = rm.stepdown_arrays(*pair, contamination=0.03, method="sidak").tidy()
        assert_frame_equal(found.iloc[:, 3:], expected)
    for bad, message in (((x, y[["b", "a"]]), "same order"), ((x, y["a"]), "x has 2 columns"),
                         ((np.zeros((5, 2, 2)),), "two dimensions")):  # fmt: skip
        with pytest.raises(rm.RobmeansError, match=message):
            rm.stepdown_arrays(*bad)
    with pytest.raises(rm.RobmeansError, match="cluster= names columns"):
        rm.stepdown_arrays(x, cluster="village")


def test_faults_in_a_long_frame_are_named(trial):
    long = trial.reset_index().melt(["index", "treat"], ["a", "b"])
    options = {"long": ("index", "variable", "value")}
    assert tidy(". ~ treat", long, **options)["outcome"].tolist() == ["a", "b"]
    with pytest.raises(rm.RobmeansError, match="unit 5 has more than one row for 'b'"):
        tidy("a ~ treat", pd.concat([long, long.loc[[245, 9]]]), **options)
    with pytest.raises(rm.RobmeansError, match="names the entries of 'variable'"):
        tidy("value ~ treat", long, **options)
    with pytest.raises(rm.RobmeansError, match="'index' is missing in row 3"):
        tidy("a ~ treat", long.assign(index=long["index"].mask(long.index == 3)), **options)
    long.loc[[243, 250], "treat"] = 2
    with pytest.raises(rm.RobmeansError, match="unit 3 has both 1 and 2 for 'treat'"):
        tidy("a ~ treat", long, **options)
