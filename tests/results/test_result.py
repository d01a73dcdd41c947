import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import robmeans as rm

COLUMNS = (
    "outcome contrast subgroup n n_reference mean mean_reference estimate std_error statistic "
    "p_value p_adjusted conf_low conf_high critical_value step reject n_winsorized "
    "raw_estimate note df sd_reference chosen_share raw_std_error pointwise_low pointwise_high"
)
ANALYSES = [
    ("c + a ~ 1", {}),
    ("c + a ~ treat", {"method": "sidak", "alternative": "less"}),
    ("c + a ~ arm", {"method": "exact", "calibrate": False, "contrasts": "pairwise"}),
    ("c + a ~ arm", {"method": "permutation", "by": "site", "draws": 99}),
    ("c + a ~ treat", {"worst_case": True, "contamination": 0.02, "cluster": "village"}),
    ("c + a ~ treat + age | site", {"weights": "w", "labels": {"a": rm.Latex("$a$", text="a")}}),
]


@pytest.mark.parametrize(("formula", "options"), ANALYSES)
def test_every_result_has_one_shape_and_survives_pickling(trial, formula, options):
    result, plain = rm.stepdown(formula, trial, **options), rm.stepdown("a ~ treat", trial)
    table = result.tidy()
    assert list(table.columns) == COLUMNS.split()
    assert table.index.equals(pd.RangeIndex(len(table)))
    assert table["outcome"].unique().tolist() == ["c", "a"]
    assert table.dtypes.equals(plain.tidy().dtypes)
    assert result.glance().dtypes.equals(plain.glance().dtypes)
    copy = pickle.loads(pickle.dumps(result))
    assert_frame_equal(copy.tidy(), table)
    assert str(copy) == str(result)
    assert max(map(len, str(result).splitlines())) <= 100


def test_a_result_cannot_be_changed(trial):
    labels = {"a": "Profit"}
    result = rm.stepdown("a ~ treat", trial, labels=labels)
    before = str(result), result.steps.copy()
    table, steps = result.tidy(), result.steps
    table.loc[0, "estimate"] = steps.loc[0, "active"] = 99
    labels["a"] = trial["a"] = "changed"
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.seed = 2
    assert str(result) == before[0] and result.steps.equals(before[1])


def test_a_result_does_not_hold_the_data():
    x = np.random.default_rng(1).normal(size=(50_000, 3))
    assert len(pickle.dumps(rm.stepdown_arrays(x, contamination=0.1))) < 10_000


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.int64(7)])
def test_the_seed_shown_repeats_the_result(trial, rng):
    result = rm.stepdown("a + b + c ~ arm", trial, rng=rng, calibrate=False)
    again = rm.stepdown("a + b + c ~ arm", trial, rng=result.seed, calibrate=False)
    assert_frame_equal(again.tidy(), result.tidy())
    assert str(result.seed) in str(result)
    other = rm.stepdown("a + b + c ~ arm", trial, rng=result.seed + 1, calibrate=False)
    assert not other.tidy().equals(result.tidy())


def test_counts_of_what_was_winsorized():
    frame = pd.DataFrame({"a": np.arange(100.0), "b": np.arange(100.0).clip(0, 50)[::-1]})
    result = rm.stepdown("a + b ~ 1", frame, contamination=0.05)
    assert result.tidy()["n_winsorized"].tolist() == [10, 5]
    assert result.tidy()["raw_estimate"].tolist() == pytest.approx(frame.mean().tolist())
    assert "winsorized at 5% per tail" in " ".join(str(result).split())
