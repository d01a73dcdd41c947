"""With winsorize=0 and calibrate=False, the numbers are those that other programs print."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import robmeans as rm
from tests.estimation.regression import peers

TEXTBOOK = {"winsorize": 0, "calibrate": False, "method": "sidak"}
NUMBERS = ["estimate", "std_error", "p_value"]
FROZEN = json.loads(peers.STORE.read_text())
CASES = [*peers.PYFIXEST, *((f, term, 600, keywords) for f, term, keywords, _ in peers.R)]


@pytest.mark.parametrize(("formula", "term", "n", "keywords"), CASES)
def test_equals_pyfixest_clubsandwich_and_estimatr(formula, term, n, keywords):
    result = rm.stepdown(formula, peers.data(n), test=term, **keywords, **TEXTBOOK)
    expected = FROZEN[peers.key_of(formula, term, keywords)]
    found = [*result.tidy().loc[0, NUMBERS], result.glance()["first_stage_f"].item()]
    assert_allclose(found[: len(expected)], expected, rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *(({"vcov": kind}, {"cov_type": kind}) for kind in ("HC1", "HC2", "HC3")),
        ({"cluster": "cl"}, {"cov_type": "cluster"}),
        (
            {"time": "time", "lags": 4},
            {"cov_type": "HAC", "cov_kwds": {"maxlags": 4, "use_correction": True}},
        ),
    ],
)
def test_coefficients_combinations_and_their_covariance_equal_statsmodels(ours, theirs, weights):
    frame, formula = peers.data(), "y ~ z*x + C(year) + d"
    if "cluster" in ours:
        theirs = theirs | {"cov_kwds": {"groups": frame["cl"]}}
    fit = smf.wls(formula, frame, weights=frame["w"] if weights else 1.0).fit(use_t=True, **theirs)
    tests = ["Intercept", "z:x", "z + z:x", "C(year)[T.2] - C(year)[T.4]", "(d + 2*x)/3 = 0.5"]
    b = pd.DataFrame(np.eye(len(fit.params)), columns=fit.params.index)
    years = b["C(year)[T.2]"] - b["C(year)[T.4]"]
    rows = np.array([b["Intercept"], b["z:x"], b["z"] + b["z:x"], years, (b["d"] + 2 * b["x"]) / 3])
    expected = fit.t_test((rows, [0, 0, 0, 0, 0.5]))
    result = rm.stepdown(formula, frame, test=tests, weights=weights, **ours, **TEXTBOOK)
    assert result.tidy()["contrast"].tolist() == tests
    assert_allclose(
        result.tidy()[NUMBERS].T, [expected.effect, expected.sd, expected.pvalue], rtol=1e-7
    )
    assert_allclose(result.cov(), rows @ fit.cov_params().to_numpy() @ rows.T, rtol=1e-4, atol=1e-8)


def test_a_panel_has_driscoll_and_kraays_standard_errors():
    frame = peers.data().assign(month=lambda f: f["time"] % 60)
    settings = {"time": frame["month"].to_numpy(), "maxlags": 3, "use_correction": False}
    fit = smf.ols("y ~ x + z", frame).fit(cov_type="hac-groupsum", cov_kwds=settings)
    row = rm.stepdown("y ~ x + z", frame, test="z", time="month", lags=3, **TEXTBOOK).tidy().iloc[0]
    assert_allclose([row["std_error"], row["df"]], [fit.bse["z"] * np.sqrt(600 / 597), 59])


@pytest.mark.parametrize(
    ("right", "keywords", "theirs"),
    [("z", {"vcov": "HC1"}, "HC1"), ("z + x", {}, "HC2"), ("z", {"vcov": "HC3"}, "HC3")],
)
def test_groups_give_the_same_table(right, keywords, theirs):
    fit = smf.ols(f"y ~ {right}", peers.data()).fit(cov_type=theirs, use_t=True)
    row = rm.stepdown(f"y ~ {right}", peers.data(), **keywords, **TEXTBOOK).tidy().iloc[0]
    assert_allclose(row[NUMBERS].tolist(), [fit.params["z"], fit.bse["z"], fit.pvalues["z"]])
