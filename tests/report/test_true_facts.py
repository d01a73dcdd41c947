"""The counts, names and divisors that a table prints are those of the analysis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robmeans as rm
from robmeans.report.events import event_times

pytestmark = pytest.mark.filterwarnings("ignore::robmeans.RobmeansWarning")


def words(table):
    return " ".join(str(table).split())


@pytest.fixture
def survey():
    rng, row = np.random.default_rng(0), np.arange(400)
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "z", "x"])
    frame = frame.assign(v=row // 10, t=row // 10 % 2, wave=row % 10, f=row // 2 % 2)
    return frame.assign(y=frame["y"].where(row < 200), z=frame["z"].where(row < 300))


def test_rows_and_clusters_without_an_outcome_are_not_counted(survey):
    result = rm.stepdown("y ~ t", survey, cluster="v", rng=1)
    assert result.glance()[["n", "n_left_out", "n_clusters"]].iloc[0].tolist() == [200, 200, 20]
    assert [result.__maketables_stat__(key) for key in ("N", "n_clusters")] == [200, 20]
    text = words(result.summary(columns=["estimate"]))
    assert "(20 clusters" in text and "N = 400" not in text


@pytest.mark.parametrize(
    ("cluster", "counts"), [("v", "20 to 30"), (["wave", "v"], "10 and 20 to 30")]
)
def test_counts_that_differ_by_outcome_are_a_range(survey, cluster, counts):
    result = rm.stepdown("y + z ~ t + x", survey, cluster=cluster, rng=1)
    assert f"({counts} clusters" in words(result) and result.glance()["n"][0] == 300
    assert result.__maketables_stat__("N") == "200 to 300"
    assert "Clusters: v 20 to 30 20 to 30" in words(
        rm.table({"A": result, "B": result}, layout="columns")
    )


def test_each_subgroup_counts_its_own_clusters_and_a_series_its_own_periods(survey):
    by_half = survey.assign(half=survey["v"] < 12)
    assert "(12 to 18 clusters" in words(rm.stepdown("z ~ t", by_half, cluster="v", by="half"))
    assert "over 20 periods" in words(rm.stepdown("y ~ f", survey, time="v"))


@pytest.mark.parametrize("name", ["R&D grant", "Q1: treated", "a|b", "I(x)", "2*np.a >= 1"])
def test_a_columns_name_is_printed_as_typed(survey, name):
    for role, formula, keywords, expected in (
        ("t", f"z ~ `{name}`", {}, f"by {name}"),
        ("x", f"z ~ t + `{name}`", {}, f"Controls are {name}."),
        ("wave", f"z ~ t | `{name}`", {}, f"Fixed effects are by {name}."),
        ("v", "z ~ t", {"cluster": name}, f"clustered by {name} ("),
        ("t", f"z ~ `{name}`*f", {"test": f"`{name}`:f"}, f"{name} × f"),
    ):
        assert expected in words(
            rm.stepdown(formula, survey.rename(columns={role: name}), **keywords)
        )


def test_labels_for_levels_leave_the_variables_own_label(survey):
    survey.attrs["variable_labels"] = {"f": "Female"}
    result = rm.stepdown("z ~ t*f", survey, test="t:f", labels={"f": {0: "Men", 1: "Women"}})
    assert "t × Female" in words(result)


def test_the_note_of_a_permutation_test_does_not_claim_cr2(survey):
    text = words(rm.stepdown("z ~ t", survey, cluster="v", method="permutation", draws=99))
    assert "p-values come from the permutations" in text and "CR2" not in text


@pytest.mark.parametrize("units", ["percent", "sd"])
@pytest.mark.parametrize("keywords", [{}, {"cuts": "residuals"}, {"weights": "w"}])
@pytest.mark.parametrize("right", ["t", "t + x"])
def test_a_control_group_that_is_winsorized_to_zeros_gives_no_units(units, keywords, right):
    rng, t = np.random.default_rng(1), np.arange(2000) % 2
    y = rng.lognormal(size=2000) * (rng.random(2000) < 0.03 + 0.1 * t)
    frame = pd.DataFrame({"y": y, "t": t, "x": rng.normal(size=2000), "w": rng.uniform(1, 2, 2000)})
    result = rm.stepdown(f"y ~ {right}", frame, winsorize=0.05, **keywords)
    is_flat = "cuts" not in keywords  # One pair of cuts leaves the controls some of their values.
    found = result.tidy(units=units)["estimate"][0]
    assert np.isnan(found) if is_flat else not abs(found) > 5000


@pytest.mark.parametrize("style", ["standard", "journal"])
def test_a_table_in_per_cent_shows_the_mean_that_it_divides_by(style):
    row = np.arange(2000)
    frame = pd.DataFrame({"s": row // 1000, "t": 1 * (row % 10 < np.where(row < 1000, 5, 1))})
    frame["y"] = 10 + 30 * frame["s"] + 2 * frame["t"] + np.random.default_rng(0).normal(size=2000)
    result = rm.stepdown("y ~ t | s", frame, winsorize=0)
    base = 100 * result.tidy()["estimate"][0] / result.tidy(units="percent")["estimate"][0]
    assert base == pytest.approx((0.25 * 10 + 0.09 * 40) / 0.34, abs=0.1)
    for table in (result.summary, lambda **x: rm.table([result, result], **x)):
        assert f"{base:.2f}" in str(table(units="percent", style=style, digits=2))
    assert "Weighted control" not in words(rm.stepdown("y ~ t", frame).summary(units="percent"))


@pytest.mark.parametrize(
    ("periods", "omitted"),
    [
        (["12 months before", "6 months before", "baseline", "3 months after"], "baseline"),
        (["2 weeks", "6 weeks", "3 months", "1 year"], "6 weeks"),
        (["-6 to -4", "-3 to -1", "0 to 2", "3 to 5"], "-3 to -1"),
    ],
)
def test_ordered_periods_keep_their_order(survey, periods, omitted):
    survey["when"] = pd.Categorical.from_codes(survey["wave"] % 4, periods, ordered=True)
    call = {"test": "t:when", "cluster": "v", "reference": {"when": omitted}}
    result = rm.stepdown("x ~ t:when | v + when", survey, **call)
    lines = result.to_text(note=False).splitlines()
    shown = [
        next(x for x in periods if x in line) for line in lines if any(x in line for x in periods)
    ]
    assert shown == periods and f"{omitted} omitted" in words(result)
    ticks = result.plot_event_study().axes[0].get_xticklabels()
    assert [each.get_text().replace("−", "-") for each in ticks] == periods
    with pytest.raises(rm.RobmeansError, match="an ordered categorical"):
        rm.stepdown(
            "x ~ t:when | v + when", survey.astype({"when": str}), **call
        ).plot_event_study()


def test_a_caution_keeps_its_letter_where_every_cell_has_stars(survey):
    survey["t"] = survey["v"] < 2
    survey["y"] = survey["x"] + 900 * survey["t"] * (survey["wave"] > 0)
    result = rm.stepdown("y ~ t:C(wave) | v + wave", survey, test="t:C(wave)", cluster="v", rng=1)
    assert result.to_text(columns=["estimate"]).partition("Estimates")[0].count("^a") == len(
        result.tidy()
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_simultaneous_interval_contains_the_pointwise_one(seed):
    frame = pd.DataFrame({"y": np.random.default_rng(seed).lognormal(0, 1.5, 60) - 1})
    row = rm.stepdown("y ~ 1", frame, method="romano-wolf", draws=999, rng=1).tidy().iloc[0]
    assert row["conf_low"] <= row["pointwise_low"] < row["pointwise_high"] <= row["conf_high"]


@pytest.mark.parametrize("keywords", [{}, {"cluster": "v"}, {"weights": "w"}])
def test_attrition_does_not_depend_on_the_order_of_the_rows(survey, keywords):
    survey = survey.assign(y=survey["x"].mask(survey["wave"] < 1 + survey["t"]), w=1 + survey["f"])
    first, second = (
        rm.attrition("y ~ t", rows, rng=1, **keywords).tidy().select_dtypes(float)
        for rows in (survey, survey.sample(frac=1, random_state=1))
    )
    assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize(
    ("periods", "times"),
    [
        (["-2 or before", "-1", "0", "1 or after"], [-2, -1, 0, 1]),
        (["pre -2", "pre -1", "post 0", "post 3"], [-2, -1, 0, 3]),
        (["1st year", "2nd year", "3rd year", "10th year"], [1, 2, 3, 10]),
        (["2 years earlier", "1 year earlier", "0 years", "4 years later"], None),
        (["lead3", "lead2", "lead1", "lag0"], None),
    ],
)
def test_text_periods_go_by_their_numbers_only_where_those_are_times(survey, periods, times):
    survey["when"] = np.take(periods, survey["wave"] % 4)
    found = event_times(rm.stepdown("x ~ t:when | v + when", survey, test="t:when")._findings)
    assert (found and [each.time for each in found.periods]) == times


def test_a_regression_that_cannot_be_tested_still_counts_its_rows(survey):
    result = rm.stepdown("x ~ t", survey.assign(t=survey["v"] == 0), cluster="v")
    assert result.glance()[["n", "n_left_out", "n_clusters"]].iloc[0].tolist() == [400, 0, 40]
