import numpy as np
import pytest

import robmeans as rm


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contamination": 5}, "at least 0 and below 0.5"),
        ({"contamination": np.nan}, "below 0.5"),
        ({"contamination": {0: 0.1}}, "'1' is not there"),
        ({"contamination": {0: 0.1, 2: 0.1}}, "names 2, which is no level"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"draws": 1e4}, "integer"),
        ({"method": "holm"}, "'bootstrap', 'sidak', 'exact', 'permutation'"),
        ({"alternative": "two.sided"}, "'two-sided', 'greater', 'less'"),
        ({"missing": "drop"}, "'outcome', 'row', 'raise'"),
        ({"contrasts": "all"}, "'pairwise'"),
        ({"calibrate": "no"}, "True or False"),
        ({"rng": -1}, "rng must be an integer of at least 0"),
        ({"null": {"z": 1}}, "'z', which is not an outcome"),
        ({"null": [0, 1]}, "null must be a number"),
        ({"reference": "control"}, "no level of 'treat'"),
        ({"tuning": 1.5}, "must be a Tuning"),
        ({"labels": ["A"]}, "must be a dict"),
        ({"long": "abc"}, r"\(unit, name, value\)"),
        ({"by": ["site", "arm"]}, "name of one column"),
        ({"by": "treat"}, "the group itself"),
        ({"by": "age"}, "looks like a measurement"),
        ({"cluster": "vilage"}, "Did you mean 'village'"),
        ({"weights": "c"}, "cannot be negative"),
        ({"baseline": "c"}, "pattern such as"),
        ({"baseline": "{}_pre"}, "no column 'a_pre'"),
        ({"n_jobs": 0}, "count of workers"),
        ({"method": "permutation", "worst_case": True}, "cannot be combined with worst_case=True"),
        ({"pooled": True, "weights": "w"}, "pooled=True cannot be combined with weights="),
        ({"tuning": rm.Tuning(lambda2_cov=1)}, "need calibrate=False"),
    ],
)
def test_bad_options_are_refused_by_name(trial, options, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown("a + b ~ treat", trial, **options)


@pytest.mark.parametrize(
    "options",
    [{"reference": 0}, {"pooled": True}, {"contrasts": "pairwise"}, {"contamination": {0: 0}}],
)
def test_options_about_groups_are_refused_in_one_sample(trial, options):
    with pytest.raises(rm.RobmeansError, match="needs groups"):
        rm.stepdown("a ~ 1", trial, **options)


@pytest.mark.parametrize("value", [{"lambda1": 1}, {"lambda2": 0}, {"lambda1_cov": None}])
def test_tuning_has_the_papers_ranges(value):
    with pytest.raises(rm.RobmeansError, match="must be a number above"):
        rm.Tuning(**value)


def test_a_misspelt_option_is_named(trial):
    with pytest.raises(rm.RobmeansError, match="Did you mean 'contamination'"):
        rm.placebo("a ~ treat", trial, contaminaton=0.1)
    with pytest.raises(rm.RobmeansError, match="Did you mean 'rng'"):
        rm.stepdown_arrays(trial["a"], seed=1)


def test_zero_weights_are_left_out_and_counted(trial):
    trial.loc[:3, "w"] = [0, 0, 0, np.nan]
    assert rm.stepdown("a ~ treat", trial, weights="w").glance()["n_left_out"].item() == 4
