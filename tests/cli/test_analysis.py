"""The command gives what the library gives."""

import dataclasses
from pathlib import Path

import pandas as pd
import pytest

import robmeans as rm
from robmeans.cli.parser import EXAMPLE_FORMULA, parse
from robmeans.core.options import Options

CASES = [
    ("--contamination 0.02 --alpha 0.1", {"contamination": 0.02, "alpha": 0.1}),
    ("--contamination 0=0.01 --contamination 1=0.05", {"contamination": {0: 0.01, 1: 0.05}}),
    ("--null a=-1e-1 --alternative less", {"null": {"a": -0.1}, "alternative": "less"}),
    ("--null -1e-1 --reference 1", {"null": -0.1, "reference": 1}),
    ("--reference treat=1", {"reference": 1}),
    ("--method sidak --missing row", {"method": "sidak", "missing": "row"}),
    ("--no-calibrate --pooled", {"calibrate": False, "pooled": True}),
    ("--cluster village --weights w", {"cluster": "village", "weights": "w"}),
    ("--cluster village --cluster female", {"cluster": ["village", "female"]}),
    ("--by female --n-jobs 1 --no-progress", {"by": "female"}),
    ("--baseline {}_pre", {"baseline": "{}_pre"}),
    ("--baseline a=b_pre", {"baseline": {"a": "b_pre"}}),
    ("--worst-case --contamination 0.01", {"worst_case": True, "contamination": 0.01}),
    ("--labels 'a=Profit = net'", {"labels": {"a": "Profit = net"}}),
    (
        "--test treat --test 'Intercept + treat' --vcov HC3",
        {"test": ["treat", "Intercept + treat"], "vcov": "HC3"},
    ),
    ("--where 'w > 1.2' --winsorize 0,0.05", {"where": "w > 1.2", "winsorize": (0, 0.05)}),
    (
        "--winsorize a=0 --time village --lags 2",
        {"winsorize": {"a": 0}, "time": "village", "lags": 2},
    ),
    (
        "--baseline {}_pre --baseline a=w --missing-covariates indicator",
        {"baseline": {"{}": "{}_pre", "a": "w"}, "missing_covariates": "indicator"},
    ),
    ("--lambda2 2", {"tuning": rm.Tuning(lambda2=2)}),
    (
        "--lambda1 3 --lambda2 0=1 --lambda2 1=2",
        {"tuning": {0: rm.Tuning(lambda1=3, lambda2=1), 1: rm.Tuning(lambda1=3, lambda2=2)}},
    ),
]


@pytest.mark.parametrize(("flags", "keywords"), CASES)
def test_flags_are_the_keywords(run, survey, flags, keywords):
    done = run(f"survey.csv 'a + b ~ treat' --seed 1 --draws 500 {flags}")
    expected = rm.stepdown("a + b ~ treat", survey, rng=1, draws=500, **keywords)
    assert (done.status, done.out.rstrip()) == (0, expected.to_text().rstrip())


@pytest.mark.parametrize(
    ("flags", "reference"),
    [
        ("--reference 2 --reference 3", [2, 3]),
        (
            "--reference village=2 --reference treat=1 --reference village=3",
            {"village": [2, 3], "treat": 1},
        ),
    ],
)
def test_reference_is_repeatable(run, survey, flags, reference):
    formula = "a ~ C(village) + C(treat)"
    done = run(f"survey.csv '{formula}' --test 'C(village)' --method sidak --seed 1 {flags}")
    expected = rm.stepdown(
        formula, survey, test="C(village)", method="sidak", rng=1, reference=reference
    )
    assert (done.status, done.out.rstrip()) == (0, expected.to_text().rstrip())


def test_a_reference_may_hold_an_equals_sign(run, survey):
    survey.assign(age=survey["treat"].map({0: "<65", 1: ">=65"})).to_csv("ages.csv")
    assert "<65 minus >=65" in " ".join(run("ages.csv 'a ~ age' --reference '>=65'").out.split())


def test_an_ambiguous_reference_is_told_its_flag(run, survey):
    done = run("survey.csv 'a ~ C(female) + C(treat)' --test 'C(treat)' --reference 1")
    assert done.status == 1 and "--reference treat=1" in done.err.replace('"', "")


def test_further_equations_have_options_of_their_own(run, survey):
    done = run(
        "survey.csv 'a ~ treat' --weights w --seed 1 "
        "--equation 'b ~ treat*female' test=treat test=treat:female weights= 'where=w >= 1.1'"
    )
    second = rm.Equation(
        "b ~ treat*female", test=["treat", "treat:female"], weights=None, where="w >= 1.1"
    )
    assert (
        done.out.rstrip()
        == rm.stepdown(["a ~ treat", second], survey, weights="w", rng=1).to_text().rstrip()
    )
    for setting, words in (
        ("alpha=0.1", "--alpha holds for the whole family"),
        ("wher=1", "no option 'wher'"),
        ("w", "OPTION=VALUE"),
    ):
        assert words in run(f"survey.csv 'a ~ treat' --equation 'b ~ treat' {setting}").err


@pytest.mark.parametrize(
    "flags",
    [
        "--where 'coded > 0'",
        "--equation 'coded ~ treat'",
        "--equation 'b ~ treat + starts_with(\"cod\")'",
    ],
)
def test_every_column_in_use_is_questioned(run, survey, flags):
    survey.assign(coded=survey["w"].mask(survey.index % 9 == 0, -99)).to_csv(
        "survey.csv", index=False
    )
    assert run("survey.csv 'a ~ treat'").status == 0
    assert "--na-values" in run(f"survey.csv 'a ~ treat' {flags}").err


def test_every_option_has_a_flag():
    flags = vars(parse(["file", "y ~ 1"]))
    fields = [*dataclasses.fields(Options), *dataclasses.fields(rm.Tuning)]
    assert {field.name for field in fields} - set(flags) == {"tuning"}


def test_table_flags(run, survey):
    run(
        "survey.csv --seed 1 'a + b ~ arm' --draws 500 --contrasts pairwise -o t.tex --digits 1 "
        "--caption Effects --label tab:a --no-stars --adjust holm,bh --intervals --note Mine. "
        "--no-remedies"
    )
    result = rm.stepdown("a + b ~ arm", survey, rng=1, draws=500, contrasts="pairwise")
    table = {"digits": 1, "stars": False, "adjust": ["holm", "bh"], "intervals": True}
    expected = result.to_latex(
        caption="Effects", label="tab:a", note="Mine.", remedies=False, **table
    )
    assert Path("t.tex").read_text("utf-8") == expected


def test_long_data(run, survey):
    survey.reset_index().melt(["index", "treat"], ["a", "b"]).to_csv("long.csv", index=False)
    long = run("long.csv '. ~ treat' --long index variable value --seed 1 --draws 500")
    assert long.out == run("survey.csv 'a + b ~ treat' --seed 1 --draws 500").out != ""


def test_stata_labels_name_rows_and_groups(run, survey):
    survey.to_stata(
        "survey.dta",
        variable_labels={"a": "Monthly profit"},
        value_labels={"treat": {0: "Control", 1: "Grant"}},
    )
    by_label, by_code = (
        run(f"survey.dta 'a ~ treat' --method sidak --seed 1 --reference {level}").out
        for level in ("Grant", "1")
    )
    assert by_label == by_code
    assert "Monthly profit" in by_label
    assert "Control minus Grant" in by_label


def test_value_labels_can_be_given(run, survey):
    line = "survey.csv 'a ~ treat' --method sidak --by female --value-label female"
    assert "Women" in run(f"{line} 1 Women").out
    assert "no value of 'female'" in run(f"{line} 2 Women").err


def test_a_label_for_nothing_is_pointed_out(run, survey):
    assert "Did you mean 'cash'?" in run("survey.csv 'a ~ arm' --method sidak --labels Cash=X").err


def test_the_example_needs_no_file(run):
    data = rm.datasets.load_rand_hie(labelled=True)
    expected = rm.stepdown(EXAMPLE_FORMULA, data, rng=1, method="sidak").to_text()
    assert run("example --seed 1 --method sidak").out.rstrip() == expected.rstrip()
    assert "Medical spending" in run("example --method sidak 'meddol ~ plan'").out


def test_the_rank_table(run):
    done = run("rank-table --draws 1000,2000 --alpha 0.05 --hypotheses 40 -o ranks.csv")
    table = rm.critical_rank_table(draws=[1000, 2000], alpha=0.05, d=40)
    assert done.out.rstrip() == table.as_text().rstrip()
    assert list(pd.read_csv("ranks.csv")["rank"]) == list(table.tidy()["rank"])


def test_a_drawn_seed_is_shown_even_when_quiet(run, survey):
    line = "survey.csv 'a + b ~ treat' --draws 500 -q -o"
    seed = run(f"{line} first.csv").err.split("--seed ")[1].strip(".\n")
    run(f"{line} second.csv --seed {seed}")
    assert Path("first.csv").read_text() == Path("second.csv").read_text()
