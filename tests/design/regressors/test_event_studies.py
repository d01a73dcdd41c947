"""Event studies: units that are never treated, reference=, and empty cells."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import robmeans as rm

OLS = {"winsorize": 0, "calibrate": False, "method": "sidak", "vcov": "HC1"}
TERM = "treated:C(since)"
EVENT_STUDY = f"y ~ {TERM} | firm + year"


@pytest.fixture
def panel():
    """Half of 120 firms are treated, in year 3 or 4 of six, and are higher throughout."""
    rng = np.random.default_rng(4)
    firm, year = np.divmod(np.arange(720), 6)
    treated, cohort = 1 * (firm < 60), 3 + firm % 2
    since = np.where(treated, year - cohort, np.nan)
    y = 2 * treated + 0.3 * year + (since >= 0) + rng.standard_t(4, 720)
    columns = {"y": y, "firm": firm, "year": year, "treated": treated, "since": since}
    return pd.DataFrame(columns).assign(
        state=firm % 5, cohort=cohort * treated, rating=rng.integers(-1, 2, 720)
    )


def assert_is_ols(result, frame, dummies, effects=("firm", "year"), controls=()):
    indicators = [pd.get_dummies(frame[name], drop_first=True) for name in effects]
    x = np.column_stack([*dummies, *controls, *indicators, np.ones(len(frame))]).astype(float)
    fit, table = sm.OLS(frame["y"].to_numpy(), x).fit(cov_type="HC1"), result.tidy()
    assert_allclose(table["estimate"], fit.params[: len(dummies)])
    assert_allclose(table["std_error"], fit.bse[: len(dummies)])
    assert (table["n"] == len(frame)).all()


def note(result):
    return " ".join(result.to_text().replace("−", "-").split())


@pytest.mark.parametrize("code", [np.nan, -1000, 999, -1, 0])
@pytest.mark.parametrize("reference", [-1, {"since": -1}, {"C(since)": [-1]}, [-4, -1], None])
def test_the_never_treated_stay_whatever_their_event_time(panel, code, reference):
    coded = panel.fillna({"since": code})
    before = coded.copy()
    result = rm.stepdown(EVENT_STUDY, coded, test=TERM, reference=reference, **OLS)
    out = [-4] if reference is None else reference if isinstance(reference, list) else [-1]
    assert_is_ols(result, panel, [panel["since"] == k for k in range(-4, 3) if k not in out])
    assert re.findall(r"(\S+) omitted", note(result)) == list(map(str, out))
    assert not result._findings.diagnostics
    pd.testing.assert_frame_equal(coded, before)


def test_a_missing_and_a_made_up_event_time_are_winsorized_alike(panel, numbers):
    keywords = {"test": TERM, "reference": -1, "cluster": "firm", "contamination": 0.02}
    panel.loc[700, "y"] = 1e4  # This firm is never treated.
    found = numbers(EVENT_STUDY, panel, **keywords)
    assert_allclose(found, numbers(EVENT_STUDY, panel.fillna({"since": -1000}), **keywords))
    panel.loc[700, "y"] = 1e6
    assert_allclose(found, numbers(EVENT_STUDY, panel, **keywords), rtol=1e-5)
    assert_allclose(found[:, 0], [0, 0, 0, 1, 1, 1], atol=3 * found[:, 1].min())


def test_a_number_that_only_multiplies_zeros_may_be_missing(panel, numbers):
    panel["post"] = (panel["since"] >= 0).astype(float).where(panel["treated"] == 1)
    formula, keywords = "y ~ treated:post | firm + year", {"test": "treated:post"}
    result = rm.stepdown(formula, panel, missing="raise", **keywords, **OLS)
    assert_is_ols(result, panel, [panel["since"] >= 0])
    assert "post is not needed in the 360 rows in which it is missing." in note(result)
    keywords["contamination"] = 0.02
    assert_allclose(
        numbers(formula, panel, **keywords), numbers(formula, panel.fillna(0), **keywords)
    )


def test_a_treated_row_still_needs_its_event_time(panel):
    panel.loc[3, "since"] = np.nan
    result = rm.stepdown(EVENT_STUDY, panel, test=TERM, reference=-1, **OLS)
    assert result._findings.studies[0].left_out == {"missing C(since)": 1}


def test_an_error_says_that_the_controls_were_lost(panel):
    term = "C(treated):C(since)"
    with pytest.raises(rm.RobmeansError, match="every row in which treated is '0' is left out"):
        rm.stepdown(f"y ~ {term} | firm + year", panel, test=term, where="cohort < 4")


def test_a_reference_that_cannot_be_left_out_is_refused_with_its_cure(panel):
    with pytest.raises(rm.RobmeansError, match="Add 'treated' to the formula"):
        rm.stepdown(f"y ~ {TERM} | state + year", panel, test=TERM, reference=-1)
    result = rm.stepdown(
        f"y ~ treated + {TERM} | state + year", panel, test=TERM, reference=-1, **OLS
    )
    dummies = [panel["since"] == k for k in (-4, -3, -2, 0, 1, 2)]
    assert_is_ols(result, panel, dummies, ("state", "year"), [panel["treated"]])


def test_a_level_of_two_terms_needs_its_variable(panel):
    formula = f"y ~ C(rating) + {TERM} | firm + year"
    with pytest.raises(rm.RobmeansError, match=r"'since', 'rating'.*reference={'since': -1}"):
        rm.stepdown(formula, panel, test=TERM, reference=-1)
    dummies = [panel["since"] == k for k in (-4, -3, -2, 0, 1, 2)]
    for text, reference in (
        (formula, {"since": -1}),
        (f"y ~ {TERM} + C(rating) | firm + year", -1),
    ):
        result = rm.stepdown(text, panel, test=TERM, reference=reference, **OLS)
        assert_is_ols(result, panel, dummies, ("firm", "year", "rating"))


def test_a_level_of_both_factors_needs_its_variable(panel):
    term = "C(treated):C(year)"
    with pytest.raises(rm.RobmeansError, match="each of 'treated', 'year'"):
        rm.stepdown(f"y ~ {term} | firm + year", panel, test=term, reference=1)
    result = rm.stepdown(
        f"y ~ {term} | firm + year", panel, test=term, reference={"year": 1}, **OLS
    )
    assert_is_ols(result, panel, [panel["treated"] * (panel["year"] == k) for k in (0, 2, 3, 4, 5)])
    assert " 1 omitted " in note(result)


def test_empty_cells_are_left_out(panel):
    term, coded = "C(cohort):C(since)", panel.fillna({"since": -1})
    result = rm.stepdown(f"y ~ {term} | firm + year", coded, test=term, reference=-1, **OLS)
    cells = [(g, year - g) for g in (3, 4) for year in range(6) if year - g != -1]
    assert_is_ols(result, panel, [(panel["cohort"] == g) & (panel["since"] == k) for g, k in cells])
    assert "have no rows are left out" in note(result)


def test_each_equation_takes_its_own_references(panel):
    own = rm.Equation("y ~ C(rating)", test="C(rating)", reference=[0, 1])
    formulas = [rm.Equation(EVENT_STUDY, test=TERM), "y ~ state", own]
    table = rm.stepdown(formulas, panel, reference={"since": -1, "state": 1}, method="sidak").tidy()
    events = [f"treated:C(since)[T.{k}]" for k in (-4, -3, -2, 0, 1, 2)]
    states = [f"{k} - 1" for k in (0, 2, 3, 4)]
    assert table["contrast"].tolist() == [*events, *states, "C(rating)[T.-1]"]


def test_sensitivity_and_placebo_take_the_same_references(panel):
    term = "treated:C(year)"
    keywords = {"test": term, "reference": {"year": [1, 2]}, "cluster": "firm", "method": "sidak"}
    formula, expected = (
        f"y ~ {term} | firm + year",
        [f"treated:C(year)[T.{k}]" for k in (0, 3, 4, 5)],
    )
    assert rm.placebo(formula, panel, runs=2, **keywords).tidy()["contrast"].tolist() == expected
    grid = rm.sensitivity(formula, panel, contamination=[0], **keywords)
    assert grid.tidy()["contrast"].tolist() == expected


def test_a_placebo_cannot_treat_those_without_an_event_time(panel):
    with pytest.raises(rm.RobmeansError, match="event time for the units never treated"):
        rm.placebo(EVENT_STUDY, panel, runs=2, test=TERM, reference=-1, cluster="firm")


def test_a_placebo_survives_a_shuffle_that_empties_a_cell(panel):
    panel["rare"] = np.select([panel["firm"].isin([0, 1, 70, 71]), panel["state"] == 2], [2, 1])
    keywords = {"test": "treated:C(rare)", "cluster": "firm", "method": "sidak", "rng": 1}
    assert len(rm.placebo("y ~ treated*C(rare)", panel, runs=20, **keywords).tidy()) == 2


@pytest.mark.parametrize(
    ("formula", "reference", "message"),
    [("y ~ state", [0, 1], "several levels"), ("y ~ state", {"year": 1}, "not the group"),
     ("y ~ state", [], "must be a level"), ("y ~ state", {}, "must be a level"),
     ("y ~ state", np.arange(2), "must be a level"), (EVENT_STUDY, [-1, 7], "names 7"),
     (EVENT_STUDY, {"treated": 1}, "no categorical term.*'since'"),
     (f"y ~ C(state) + {TERM} | year", 4, "no level of 'since'")],
)  # fmt: skip
def test_a_reference_that_fits_nothing_is_refused(panel, formula, reference, message):
    with pytest.raises(rm.RobmeansError, match=message):
        rm.stepdown(formula, panel, reference=reference, test=TERM if TERM in formula else None)
