"""Which labels a permutation test or a placebo may exchange."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm

PERMUTED = {"method": "permutation", "draws": 60, "rng": 1, "contamination": 0.02}


@pytest.fixture
def sites():
    rng = np.random.default_rng(1)
    site = np.arange(300) % 3
    treated = rng.random(300) < np.array([0.15, 0.5, 0.85])[site]
    return pd.DataFrame({"y": np.exp(site + rng.normal(size=300)), "t": treated, "site": site})


def test_a_categorical_covariate_stratifies_as_a_fixed_effect_does(sites):
    formulas = "y ~ t | site", "y ~ t + C(site)"
    absorbed, coded = (rm.stepdown(formula, sites, **PERMUTED) for formula in formulas)
    numbers = ["estimate", "std_error", "p_value", "conf_low"]
    assert_allclose(coded.tidy()[numbers], absorbed.tidy()[numbers], rtol=1e-6)
    assert "within 3 strata" in " ".join(str(coded).split())
    runs = [rm.placebo(formula, sites, runs=30, alpha=0.4, rng=1).tidy() for formula in formulas]
    pd.testing.assert_frame_equal(*runs)


def test_shuffling_across_a_covariate_that_predicts_the_group_warns(sites):
    with pytest.warns(rm.RobmeansWarning, match=r"covariates predict the group.*after '\|'"):
        rm.stepdown("y ~ t + site", sites, **PERMUTED)
    with pytest.warns(rm.RobmeansWarning, match="Covariates predict the group"):
        assert "untested" in str(rm.placebo("y ~ t + site", sites, runs=2))


@pytest.mark.parametrize("cluster", [None, "village"])
def test_a_randomized_group_does_not_warn(trial, cluster):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rm.placebo("a ~ treat + age + w + site", trial, cluster=cluster, runs=2)


def test_many_categories_do_not_pin_the_labels(trial):
    rng = np.random.default_rng(2)
    trial = trial.assign(**{f"k{i}": rng.choice(list("uvwxy"), 240) for i in range(5)})
    result = rm.stepdown("a ~ treat + k0 + k1 + k2 + k3 + k4", trial, **PERMUTED)
    assert result.tidy()["reject"].all()


@pytest.mark.parametrize("cluster", [None, "unit"])
@pytest.mark.parametrize("one_in", [2, 5])
def test_a_placebo_is_refused_where_no_label_can_move(cluster, one_in):
    frame = pd.DataFrame({"unit": np.arange(400) // 2, "period": np.arange(400) % 2})
    frame = frame.assign(t=frame["period"] * (frame["unit"] % one_in == 0), y=np.sin(frame.index))
    with pytest.raises(rm.RobmeansError, match=r"placebo cannot be combined with.*panel"):
        rm.placebo("y ~ t | unit + period", frame, cluster=cluster, runs=5)


def test_a_dummy_for_another_arm_warns(trial):
    trial = trial.assign(t1=trial["arm"] == "cash", t2=trial["arm"] == "training")
    with pytest.warns(rm.RobmeansWarning, match="includes the rows with t2 = 1.*one column"):
        found = rm.stepdown("a ~ t1 + t2", trial).tidy()
    expected = rm.stepdown("a ~ arm", trial, reference="control").tidy()
    assert found["estimate"][0] == pytest.approx(expected["estimate"][0])
    trial["rare"] = (trial.index < 9) & ~trial["t1"]
    assert "another arm" not in str(rm.stepdown("a ~ t1 + treat + rare", trial))
