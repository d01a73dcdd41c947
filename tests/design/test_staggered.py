"""sunab(): against a saturated regression and Callaway and Sant'Anna's, and reading the cohorts."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import robmeans as rm
from tests.report.tables.test_layout import grid

FORMULA = "y + z ~ sunab(first, year) | unit + year"
AVERAGE = "y + z ~ sunab(first, year, att=True) | unit + year"
CALL = {"cluster": "unit", "method": "sidak"}
PLAIN = {**CALL, "winsorize": 0, "calibrate": False}
NUMBERS = ["estimate", "std_error", "p_value"]

pytestmark = pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")


def panel(seed=0, cohorts=None, years=7):
    """The years run from 2001. The effect on y grows with time, and faster in earlier cohorts."""
    rng, cohorts = np.random.default_rng(seed), cohorts or {2003: 8, 2005: 12, 2006: 6, np.nan: 14}
    first = np.repeat(list(cohorts), list(cohorts.values())).astype(float)
    unit, year = np.indices((len(first), years)).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "year": 2001 + year, "first": first[unit]})
    frame[["y", "z", "x"]] = rng.normal(size=(len(frame), 3)) + np.c_[unit % 5 + year]
    frame["since"] = frame["year"] - frame["first"]
    frame["y"] += ((frame["since"] + 1).clip(0) * (2008 - frame["first"]) / 4).fillna(0)
    return frame.assign(w=rng.uniform(1, 3, len(frame)))


def numbers(frame, formula=FORMULA, **keywords):
    return rm.stepdown(formula, frame, **CALL | keywords).tidy()[NUMBERS].to_numpy()


def note(frame, formula=FORMULA, **keywords):
    return " ".join(rm.stepdown(formula, frame, **CALL | keywords).to_text().split())


def saturated(frame, outcome, references=(-1,), average=lambda since: since):
    """Give a table of the averages of cohort × period dummies, with reghdfe's standard errors."""
    frame = frame.dropna(subset=outcome)
    treated = frame[frame["since"].notna() & ~frame["since"].isin(references)]
    cells = treated.groupby(["since", "first"])["w"].sum()
    dummies = [(frame["since"] == e) & (frame["first"] == g) for e, g in cells.index]
    frame = frame.assign(**{f"d{at}": 1.0 * x for at, x in enumerate(dummies)})
    names = [f"d{at}" for at in range(len(cells))]
    formula = f"{outcome} ~ {' + '.join(names)} + x + C(unit) + C(year)"
    errors = {"groups": frame["unit"], "use_correction": False}
    fit = smf.wls(formula, frame, weights=frame["w"]).fit("pinv", "cluster", errors)
    n, count = len(frame), frame["unit"].nunique()
    factor = count / (count - 1) * (n - 1) / (n - len(fit.params) + count - 1)
    weights = pd.get_dummies(average(cells.index.get_level_values(0))).T * cells.to_numpy()
    weights = weights.div(weights.sum(axis=1), axis=0).to_numpy()
    variance = np.diag(weights @ fit.cov_params().loc[names, names] @ weights.T) * factor
    return np.column_stack([weights @ fit.params[names], np.sqrt(variance)])


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.sampled_from([(-1,), (-2,), (-2, -1)]))
def test_equals_a_saturated_regression_with_gaps_weights_and_a_control(seed, references):
    frame = panel(seed).sample(frac=0.93, random_state=seed)
    frame.loc[::9, "z"] = np.nan
    formula = "y + z ~ sunab(first, year) + x | unit + year"
    found = numbers(frame, formula, weights="w", reference=list(references), **PLAIN)
    assert_allclose(found[:, :2], np.vstack([saturated(frame, y, references) for y in "yz"]), 1e-6)


def test_one_average_and_bins_weight_the_event_times_by_their_rows():
    frame, formula = panel(), "y ~ sunab(first, year, {}) + x | unit + year"
    found = numbers(frame, formula.format("att=True"), weights="w", **PLAIN)
    assert_allclose(found[:, :2], saturated(frame, "y", average=lambda e: e >= 0)[1:], 1e-6)
    binned = rm.stepdown(formula.format("bin=(-3, 2)"), frame, weights="w", **PLAIN).tidy()
    assert list(binned["contrast"].str[11:-1]) == ["<=-3", "-2", "0", "1", ">=2"]
    expected = saturated(frame, "y", average=lambda e: np.clip(e, -3, 2))
    assert_allclose(binned[NUMBERS[:2]], expected, 1e-6)


def test_equals_pyfixests_saturated_regression():
    pyfixest = pytest.importorskip("pyfixest")
    frame = panel(cohorts={2003: 1, 2005: 12, 2006: 6, np.nan: 14})
    data = frame.assign(first=frame["first"].fillna(0).astype(int))
    with warnings.catch_warnings(action="ignore"):
        fit = pyfixest.event_study(data, "y", "unit", "year", "first", estimator="saturated")
        theirs = fit.aggregate()[["Estimate", "Std. Error"]].to_numpy(float)
    ours = numbers(frame, "y ~ sunab(first, year) | unit + year", **PLAIN)
    assert_allclose(ours[:, 0], theirs[:, 0], 1e-6)
    assert_allclose(ours[:, 1], theirs[:, 1], 0.01)  # Its count of parameters differs by release.


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_equals_callaway_and_santanna_in_a_balanced_panel(seed):
    frame = panel(seed)
    means = frame.fillna({"first": 0}).groupby(["first", "year"])["y"].mean()
    sizes = frame.groupby("first")["unit"].nunique()

    def effect(e):
        """Average the cohorts' changes from the year before treatment, less the controls'."""
        cohorts = [g for g in sizes.index if 2001 <= g + e <= 2007]
        changes = [[means[x, g + e] - means[x, g - 1] for x in (g, 0)] for g in cohorts]
        return np.average([own - never for own, never in changes], weights=sizes[cohorts])

    expected = [effect(e) for e in range(-5, 5) if e != -1]
    assert_allclose(numbers(frame, winsorize=0)[:9, 0], expected, atol=1e-9)


@pytest.mark.parametrize("size", [12, 450])
def test_one_cohort_gives_the_ordinary_event_study(size):
    frame = panel(cohorts={2004: size, np.nan: size}, years=5)
    frame["t"], term = 1 * frame["first"].notna(), "t:C(since)"
    usual = numbers(
        frame, f"y + z ~ {term} | unit + year", test=term, reference=-1, contamination=0.02
    )
    assert_allclose(numbers(frame, contamination=0.02), usual, 1e-6)


@pytest.mark.parametrize("code", [0, np.inf, 2008, 9999, None])
def test_every_code_for_the_never_treated_gives_one_answer(code):
    frame = panel()
    coded = frame.assign(first=frame["first"].astype(object).where(frame["first"].notna(), code))
    assert_allclose(numbers(coded, contamination=0.01), numbers(frame, contamination=0.01))
    assert (
        f"14 units not treated in the data (first is {code if code == 0 else code or 'missing'})"
        in note(coded)
    )


@pytest.mark.parametrize(
    ("spelt", "words"),
    [
        (lambda k: pd.Timestamp(2020, 1, 1) + pd.DateOffset(months=k + 8), "Months since"),
        (lambda k: pd.Period("2019Q3") + k, "Quarters since"),
        (lambda k: f"{2020 + (k + 9) // 12}-{(k + 9) % 12 + 1:02}", "Months since"),
        (lambda k: f"{2020 + k // 4}q{k % 4 + 1}", "Quarters since"),
        (lambda k: 1990 + 2 * k, "step of 2 in year"),
        (lambda k: k - 3, "Periods since"),
    ],
)
def test_periods_can_be_dates_or_any_even_steps(spelt, words):
    frame = panel()
    times = {year: spelt(year - 2001) for year in range(2001, 2008)}
    dated = frame.assign(year=frame["year"].map(times), first=frame["first"].map(times))
    assert_allclose(numbers(dated), numbers(frame))
    assert words in note(dated)


def test_treatment_between_two_periods_starts_in_the_later_one():
    frame = panel()
    between = frame.assign(first=frame["first"] - 0.5)
    assert_allclose(numbers(between), numbers(frame))
    assert "first period dated on or after" in note(between)


def test_a_year_without_data_keeps_its_place_in_event_time():
    frame = panel().query("year != 2005")
    assert_allclose(numbers(frame, **PLAIN)[:, 0], numbers(panel().assign(
        y=lambda x: x["y"].mask(x["year"] == 2005), z=lambda x: x["z"].mask(x["year"] == 2005)
    ), **PLAIN)[:, 0])  # fmt: skip
    one = frame.query("first != 2003 and first != 2006")
    assert rm.stepdown(FORMULA, one, **CALL).tidy()["contrast"][3] == "event_time[1]"


def test_units_treated_from_the_start_are_left_out_and_counted():
    frame = panel(cohorts={1990: 2, 2001: 1, 2004: 10, np.nan: 10})
    assert_allclose(numbers(frame), numbers(frame.query("unit > 2")))
    assert "3 units treated from the start are left out" in note(frame)
    assert "21 rows left out (treated from the start)" in note(frame)


def test_without_untreated_units_the_last_cohort_is_the_comparison():
    frame = panel(cohorts={2003: 10, 2004: 10, 2006: 10})
    assert_allclose(numbers(frame), numbers(frame.query("year < 2006")))
    assert "the comparison is the last 10 units (first is 2006)" in note(frame)
    assert "60 rows left out (no unit is still untreated)" in note(frame)


def test_a_cohort_whose_outcome_lacks_the_reference_period_is_left_out_of_that_outcome():
    frame = panel()
    gaps = frame.assign(z=frame["z"].mask((frame["first"] == 2005) & (frame["year"] == 2004)))
    found = numbers(gaps, AVERAGE, **PLAIN)
    assert_allclose(found[0], numbers(frame, AVERAGE, **PLAIN)[0])
    assert_allclose(found[1, 0], numbers(frame.query("first != 2005"), AVERAGE, **PLAIN)[1, 0])
    assert "72 outcome values are left out for lacking a reference period" in note(gaps)


def test_each_subgroup_averages_its_own_cohorts():
    frame = panel().assign(
        half=lambda rows: 1 * ((rows["unit"] % 2 == 0) | (rows["first"] == 2003))
    )
    found = numbers(frame, AVERAGE, by="half", **PLAIN)
    for half in (0, 1):
        assert_allclose(found[half::2], numbers(frame[frame["half"] == half], AVERAGE, **PLAIN))


def test_other_spellings_give_the_same_numbers():
    frame, usual = panel(), numbers(panel())
    assert_allclose(numbers(frame, "y + z ~ sunab(period=year, cohort=first) | year + unit"), usual)
    assert_allclose(numbers(frame, "y + z ~ C(year) + sunab(first, year) | unit"), usual)
    assert_allclose(numbers(frame, test="sunab(first,year)", reference={"event_time": -1}), usual)
    renamed = frame.rename(columns={"first": "first year"})
    assert_allclose(numbers(renamed, "y + z ~ sunab(`first year`, year) | unit + year"), usual)
    total = numbers(frame, test="event_time[0] + event_time[1]")
    assert_allclose(total[0, 0], usual[4:6, 0].sum())


def test_a_cohort_of_one_unit_takes_its_variance_from_the_others():
    """At event time 4 there is one treated unit, so the variance is 1 + 1/14 of one change's."""
    frame = panel(cohorts={2003: 1, np.nan: 14})
    changes = frame.query("unit > 0").pivot(index="unit", columns="year", values="y")
    variance = (changes[2007] - changes[2002]).var()
    ours, plain = (
        rm.stepdown(FORMULA, frame, **x).tidy() for x in (CALL | {"winsorize": 0}, PLAIN)
    )
    assert ours["std_error"][5] ** 2 - plain["std_error"][5] ** 2 == pytest.approx(variance)
    assert 3 < ours["df"][5] < 4 and "taken from the other units" in ours["note"][5]
    assert "missing from the standard error" in plain["note"][5]
    assert "1 of one unit" in note(frame)


@pytest.mark.parametrize("unit", [0, 1])
def test_a_gross_error_in_a_cohort_of_one_or_two_is_winsorized_with_the_other_cohorts(unit):
    frame = panel(cohorts={2003: 1, 2004: 2, 2005: 25, np.nan: 25})
    wild = frame.assign(z=frame["z"] + 1e6 * ((frame["unit"] == unit) & (frame["since"] == 0)))
    clean, found = (numbers(x, contamination=0.02)[8:] for x in (frame, wild))
    assert (np.abs(found[:, 0] - clean[:, 0]) < clean[:, 1]).all()
    assert (found[:, 1] < 1.5 * clean[:, 1]).all()
    n = len(frame)
    level = 1.01 * (0.02 + 5 * np.sqrt(0.02 / n)) + 0.1 * np.log(len(found) * 2 * n) / n
    share = (np.ceil(level * n) - 1) / n
    assert f"Residuals are winsorized at {share:.1%} per tail" in note(wild, contamination=0.02)


def test_among_many_cells_the_cuts_allow_for_chance():
    """One cell of 400 rows has seven errors, where the bound of 1% alone would clip four."""
    frame = panel(cohorts={2003: 400, 2004: 400, np.nan: 400}, years=4)
    wild = frame.assign(z=frame["z"] + 1e6 * ((frame["unit"] < 7) & (frame["since"] == 0)))
    assert np.abs(numbers(wild, contamination=0.01)[4:, 0]).max() < 0.5


def test_the_table_the_pre_trend_test_and_the_plot(ax):
    frame = panel(cohorts={2002: 2, 2005: 20, np.nan: 20})
    result = rm.stepdown("y ~ sunab(first, year) | unit + year", frame, **CALL)
    header, *rows = grid(result, columns="estimate")
    assert header == ["Periods since treatment", "y"]
    assert [row[0] for row in rows if row[0]] == [
        *map(str, range(-4, 6)),
        "Pre-trend test (p-value)",
    ]
    assert rows[3][1] == "omitted" and result.joint_test("leads")["df_num"].item() == 3
    result.plot_event_study(ax)
    table, (low, high) = result.tidy(), ax.get_ylim()
    assert high - low < np.ptp(table[["conf_low", "conf_high"]].to_numpy()) / 3
    assert low < table["estimate"].min() and table["estimate"].max() < high
    assert "longer" in [line.get_gid() for line in ax.lines]


def test_a_placebo_reassigns_the_cohorts_between_units():
    frame = panel(cohorts={2003: 10, 2004: 10, 2006: 10})
    assert rm.placebo(AVERAGE, frame, runs=30, rng=1, **CALL).runs_with_rejection < 8


@pytest.mark.parametrize(
    ("right", "change", "keywords", "words"),
    [
        ("sunab(first) | unit + year", None, {}, "Write sunab"),
        ("sunab(first, year, bin=(2, 5)) | unit + year", None, {}, "Write sunab"),
        ("sunab(first, year, att=True, bin=3) | unit + year", None, {}, "no event times to bin"),
        ("sunab(first, year):x | unit + year", None, {}, "one term by itself"),
        ("sunab(first, year) | unit", None, {}, "needs fixed effects"),
        ("sunab(first, year) | year", None, {}, "needs fixed effects"),
        (None, lambda x: x["first"].mask(x["since"] < 0, 0), {}, "changes within 'unit'"),
        (None, lambda x: x["first"].notna() * 1, {}, "No unit is first treated"),
        (None, lambda x: x["first"].fillna(0) * 0 + 2004, {}, "none is left to compare"),
        (
            None,
            lambda x: x["first"].astype(str).fillna("nan").replace("nan", "never"),
            {},
            "'never'",
        ),
        (
            "sunab(I(first.fillna(2001) - 2001), I(year - 2001)) | unit + year",
            None,
            {},
            "could mean",
        ),
        (None, None, {"reference": 1}, "before treatment"),
        (None, None, {"test": "x"}, "no coefficient"),
        (None, None, {"cluster": "year"}, "Cluster by unit"),
        (None, None, {"cluster": ["unit", "year"]}, "Cluster by unit"),
        (None, None, {"cluster": None, "time": "year"}, "Cluster by unit"),
        (None, None, {"worst_case": True}, "sunab"),
        (
            None,
            lambda x: x["first"].mask(x["unit"] == 0, 2002),
            {"method": "romano-wolf"},
            "one cluster",
        ),
    ],
)
def test_refusals(right, change, keywords, words):
    frame = panel()
    frame = frame.assign(first=change(frame)) if change else frame
    with pytest.raises(rm.RobmeansError, match=words):
        numbers(frame, f"y ~ {right}" if right else FORMULA, **keywords)


@pytest.mark.parametrize(
    ("cohorts", "warns"),
    [
        ({2003: 10, 2006: 10, np.nan: 30}, False),  # The already treated have 7% of the weight,
        ({2003: 10, 2006: 10, np.nan: 15}, True),  # and here 12%.
        ({2004: 10, np.nan: 2}, False),
        ({1990: 10, 2004: 10, np.nan: 10}, True),
    ],
)
@pytest.mark.parametrize(
    ("right", "keywords"),
    [
        ("post | unit + year", {}),
        ("post + x | year + unit", {"test": "post"}),
        ("ever:C(late) | unit + year", {"test": "ever:C(late)", "reference": -1}),
    ],
)
def test_two_way_fixed_effects_get_a_caution_where_treated_controls_matter(
    cohorts, warns, right, keywords
):
    frame = panel(cohorts=cohorts)
    frame = frame.assign(post=1 * (frame["since"] >= 0), late=frame["since"].clip(-2, 1))
    frame["ever"] = 1 * frame["first"].notna()
    assert (
        "sunab" in rm.stepdown(f"y ~ {right}", frame, **CALL, **keywords).tidy()["note"][0]
    ) == warns
