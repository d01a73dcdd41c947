"""Inference and the result need only estimates, standard errors, a scale and influence values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.core.numerics import to_unit_length
from robmeans.core.options import Options
from robmeans.core.progress import Progress
from robmeans.core.study import MEAN, Study
from robmeans.estimation.estimator import Estimates, Estimator
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.scale import Scale
from robmeans.results.assemble import result_of


def plain_means(frame, **options):
    """The recipe of docs/architecture.md for a new estimator, followed for sample means."""
    n, d = frame.shape
    centred = to_unit_length((frame - frame.mean()).to_numpy().T)
    estimates = Estimates(
        frame.mean().to_numpy(),
        frame.sem(ddof=0).to_numpy(),
        Scale(np.full(d, np.inf)),
        Influence([Piece(centred, np.arange(d), np.ones(d), np.arange(n))]),
    )
    study = Study(outcomes=list(frame), contrasts=(MEAN,), n_rows=n)
    options = Options(seed=1, calibrate=False, **options)
    return result_of(Estimator([study], estimates), options, Progress(False))


@pytest.mark.parametrize("method", ["bootstrap", "sidak", "exact"])
def test_a_bare_estimator_gets_what_the_package_s_own_does(trial, method):
    bare = plain_means(trial[["a", "b", "c"]], method=method)
    own = rm.stepdown("a + b + c ~ 1", trial, winsorize=0, calibrate=False, method=method, rng=1)
    columns = ["estimate", "std_error", "p_value", "p_adjusted", "conf_low", "conf_high"]
    assert_allclose(bare.tidy()[columns], own.tidy()[columns], rtol=1e-4)
    assert_allclose(bare.cov(), own.cov(), rtol=1e-5)
    assert list(bare.tidy()) == list(own.tidy()) and list(bare.glance()) == list(own.glance())
    for style in ("standard", "journal"):
        assert "Nothing is winsorized." in bare.to_markdown(style=style)


@pytest.mark.parametrize(
    "options", [{"method": "permutation"}, {"method": "romano-wolf"}, {"worst_case": True}]
)
def test_what_an_estimator_lacks_is_refused_by_name(trial, options):
    ((name, value),) = options.items()
    with pytest.raises(rm.RobmeansError, match=f"{name}={value!r} cannot be combined with"):
        plain_means(trial[["a"]], **options)


def test_a_result_without_data_refuses_what_needs_them(trial):
    result = plain_means(trial[["a"]])
    with pytest.raises(rm.RobmeansError, match=r"breakdown\(\) cannot be combined"):
        result.breakdown()
    with pytest.raises(rm.RobmeansError, match=r"plot_distribution\(\) cannot be combined"):
        result.plot_distribution("a", trial)
