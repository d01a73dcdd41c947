"""Fixed effects that are absorbed by iteration give what their indicators give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm


def sample(n=1500):
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"worker": np.arange(n) // 5, "plant": rng.integers(0, 150, n)})
    frame = frame.assign(year=rng.integers(0, 3, n), w=rng.uniform(1, 2, n), z=rng.normal(size=n))
    level = 20 * np.sin(frame["worker"]) + 20 * np.sin(frame["plant"])
    frame["g"] = 1 * (level / 20 + frame["z"] + rng.normal(size=n) > 0)
    frame["a"], frame["b"] = level + rng.lognormal(size=n), level + rng.standard_t(3, n)
    frame.loc[::301, "a"], frame.loc[::13, "b"] = 1e6, np.nan
    return frame


@pytest.mark.parametrize(
    ("right", "keywords"),
    [("g + z | worker + plant", {}), ("g | worker + plant + year", {"weights": "w"}),
     ("g | worker + plant", {"cluster": "worker"}), ("g | worker + plant", {"cluster": "plant"}),
     ("1 | worker + plant | g ~ z", {})],
)  # fmt: skip
@pytest.mark.parametrize(("cuts", "tolerance"), [("residuals", 0.01), ("group", 0.1)])
def test_iteration_equals_indicators(monkeypatch, numbers, right, keywords, cuts, tolerance):
    """Cuts by group depend a little on each row's leverage, which iteration takes as even."""
    keywords = keywords | {"cuts": cuts}
    call = f"a + b ~ {right}", sample()
    exact = numbers(*call, contamination=0.02, **keywords)
    monkeypatch.setattr("robmeans.design.design.MOST_INDICATORS", 10)
    found = numbers(*call, contamination=0.02, **keywords)
    assert_allclose(found[:, 0], exact[:, 0], atol=tolerance * exact[:, 1].min())
    assert_allclose(found[:, 1], exact[:, 1], rtol=0.02 if cuts == "residuals" else 0.04)


def test_separate_sets_of_levels_are_counted(monkeypatch):
    frame = sample().assign(plant=lambda f: f["plant"] + 1000 * (f["worker"] % 3))
    keywords = {"winsorize": 0, "calibrate": False, "vcov": "HC1"}
    exact = rm.stepdown("b ~ g | worker + plant", frame, **keywords).tidy()
    monkeypatch.setattr("robmeans.design.design.MOST_INDICATORS", 10)
    found = rm.stepdown("b ~ g | worker + plant", frame, **keywords).tidy()
    assert_allclose(found[["estimate", "std_error", "df"]], exact[["estimate", "std_error", "df"]])
    with pytest.raises(rm.RobmeansError, match="vcov='HC3' cannot be combined with two fixed"):
        rm.stepdown("b ~ g | worker + plant", frame, vcov="HC3")


def test_an_outcome_that_the_effects_explain_has_no_variance(monkeypatch):
    monkeypatch.setattr("robmeans.design.design.MOST_INDICATORS", 10)
    frame = sample().assign(y=lambda f: np.sin(f["worker"]) + np.cos(f["plant"]))
    assert rm.stepdown("y ~ g | worker + plant", frame).tidy()["p_value"].item() == 1
