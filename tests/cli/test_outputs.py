import os
import sys
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

import robmeans as rm

LINE = "survey.csv 'a + b ~ treat' --seed 1 --draws 500"


def test_the_extension_picks_the_format(run, survey):
    names = ["t.tex", "t.html", "t.md", "t.TXT", "t.csv", "t.xlsx", "t.pdf", "t.png", "t.svg"]
    done = run(f"{LINE} -q " + " ".join(f"-o {name}" for name in names))
    assert (done.status, done.out) == (0, "")
    result = rm.stepdown("a + b ~ treat", survey, rng=1, draws=500)
    texts = [result.to_latex(), result.to_html(), result.to_markdown(), result.to_text()]
    assert [Path(name).read_text("utf-8") for name in names[:4]] == texts
    for saved in (pd.read_csv("t.csv"), pd.read_excel("t.xlsx")):
        assert list(saved) == list(result.tidy())
        assert list(saved["estimate"]) == pytest.approx(list(result.tidy()["estimate"]), rel=1e-14)
    assert "seed 1" in pd.read_excel("t.xlsx", "notes", header=None)[0].str.cat()
    assert [Path(name).read_bytes()[1:4] for name in names[6:]] == [b"PDF", b"PNG", b"?xm"]


def test_word_and_excel_get_the_table_in_the_style_asked_for(run, survey):
    assert run(f"{LINE} -q --style journal --winsorize auto -o t.docx -o t.xlsx").status == 0
    book = openpyxl.load_workbook("t.xlsx")
    assert book.sheetnames == ["results", "notes", "table"]
    in_word = [cell.text for cell in docx.Document("t.docx").tables[0].rows[1].cells]
    assert in_word[1:] == [cell.value for cell in book["table"][3][1:]]
    assert in_word[2:4] == ["Control\nmean (SD)", "treat\neffect (SE)"]


def test_advice_is_given_as_flags(run):
    done = run("example 'mentdol ~ plan' --contamination 0.05 --method sidak")
    assert "--share-of nonzero" in done.err and "share_of=" not in done.out


def test_the_plot_of_steps_is_another_plot_and_repeats_exactly(run, survey):
    for flags in ("-o a.svg", "-o b.svg --plot steps", "-o c.svg --plot steps"):
        run(f"{LINE} {flags}")
    assert Path("a.svg").read_bytes() != Path("b.svg").read_bytes() == Path("c.svg").read_bytes()


def test_text_stays_text_and_numbers_stay_numbers(run, survey):
    names = ["=1+1", "+x", "-x", "@x"]
    pd.DataFrame(dict.fromkeys(names, survey["a_pre"] - 5)).to_csv("odd.csv", index=False)
    run("odd.csv '. ~ 1' --method sidak --alternative less --adjust holm -o t.csv -o t.xlsx")
    saved = pd.read_csv("t.csv")
    assert list(saved["outcome"]) == [f"'{name}" for name in names]
    assert (saved["estimate"] < 0).all()
    assert saved.columns[-1] == "holm"
    sheet = openpyxl.load_workbook("t.xlsx")["results"]
    columns = {column[0].value: column[1:] for column in sheet.iter_cols()}
    assert [(c.value, c.data_type) for c in columns["outcome"]] == [(name, "s") for name in names]
    assert {cell.data_type for cell in columns["estimate"]} == {"n"}
    assert columns["conf_low"][0].value == "-inf"


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_data_are_never_overwritten(run, survey, link):
    before = Path("survey.csv").read_bytes()
    if link:
        link("survey.csv", "other.csv")
    assert "is the data file" in run(f"{LINE} -o {'other.csv' if link else './survey.csv'}").err
    assert Path("survey.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("-o t.odt", "Cannot tell a format"),
        ("-o absent/t.tex", "folder does not exist"),
        ("-o folder.tex", "is a folder"),
        ("-o t.tex -o ./t.tex", "named twice"),
        ("--caption Effects", "--caption applies only to .tex"),
        ("--plot steps", "--plot applies only to"),
        ("-q -o t.csv --digits 2", "--digits applies only to"),
        ("-q", "no output"),
        ("-o t.tex --label a=Profit", "use --labels"),
    ],
)
def test_bad_outputs_are_refused_before_the_data_are_read(run, flags, phrase):
    Path("folder.tex").mkdir()
    done = run(f"absent.csv 'y ~ 1' {flags}")
    assert done.status == 1
    assert phrase in done.err


def test_a_missing_extra_is_named_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "'plot' extra" in run("absent.csv 'y ~ 1' -o t.png").err


def test_nothing_is_written_unless_every_output_can_be_made(run, survey):
    Path("t.md").write_text("old")
    assert run(f"{LINE} -o t.md -o t.tex --environment tabular --caption Effects").status == 1
    assert Path("t.md").read_text() == "old"
    assert sorted(os.listdir()) == ["survey.csv", "t.md"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--units sd --pointwise", {"units": "sd", "intervals": "pointwise"}),
        ("--style balance --no-note", {"style": "balance", "note": False}),
    ],
)
def test_the_flags_of_an_experiments_tables(run, survey, flags, options):
    result = rm.stepdown("a + b ~ treat", survey, rng=1, draws=500)
    assert run(f"{LINE} {flags}").out == result.to_text(**options)


def test_attrition_and_the_moved_values_from_the_command(run, survey):
    keywords = {"rng": 1, "draws": 500, "winsorize": 0.05}
    done = run(f"{LINE} --winsorize 0.05 --attrition -o t.csv -o t.tex")
    expected = rm.attrition("a + b ~ treat", survey, **keywords)
    assert (
        done.out == expected.to_text() and Path("t.tex").read_text("utf-8") == expected.to_latex()
    )
    assert list(pd.read_csv("t.csv")["lee_low"]) == pytest.approx(list(expected.tidy()["lee_low"]))
    assert run(f"{LINE} --winsorize 0.05 --winsorized-rows -o moved.csv").status == 0
    moved = rm.stepdown("a + b ~ treat", survey, **keywords).winsorized_rows(survey)
    assert list(pd.read_csv("moved.csv")["value"]) == pytest.approx(list(moved["value"]))


def test_columns_from_the_command(run, survey):
    keywords = {"rng": 1, "draws": 500}
    runs = rm.sensitivity("a + b ~ treat", survey, winsorize=[(0, 0), (0.05, 0.05)], **keywords)
    assert run(f"{LINE} --sensitivity winsorize=0,0.05").out == runs.to_text()
    formulas = {"Plain": "a + b ~ treat", "Controls": "a + b ~ treat + w"}
    results = {name: rm.stepdown(x, survey, **keywords) for name, x in formulas.items()}
    done = run(f"{LINE} --name Plain --beside Controls 'a + b ~ treat + w'")
    assert done.out.strip() == str(rm.table(results, layout="columns")).strip()


def test_an_event_study_is_drawn_from_the_command(run, survey):
    survey.assign(since=survey.index // 2 % 4 - 2).to_csv("panel.csv", index=False)
    formula = "'a + b ~ treat:C(since) | since + treat' --test 'treat:C(since)' --reference=-1"
    assert run(f"panel.csv {formula} --plot event-study -o e.svg").status == 0
    assert "pointwise" in Path("e.svg").read_text("utf-8")


def test_the_regression_style_its_foot_and_joint_tests(run, survey):
    line = "survey.csv 'a + b ~ arm' --seed 1 --draws 500"
    result = rm.stepdown("a + b ~ arm", survey, rng=1, draws=500)
    shown = {"style": "regression", "foot": ["n", "equal"], "adjust": "by"}
    done = run(f"{line} --style regression --foot n,equal --adjust by -q -o t.tex")
    assert (done.status, Path("t.tex").read_text("utf-8")) == (0, result.to_latex(**shown))
    assert "draws, B" not in run(f"{line} --no-foot").out
    assert run(f"{line} --joint-test equal --term cash --term loan -q -o f.csv").status == 0
    expected = result.joint_test(["cash", "loan"], equal=True)
    pd.testing.assert_frame_equal(pd.read_csv("f.csv"), expected, check_dtype=False)


def test_a_plan_for_a_trial(run, survey):
    line = "survey.csv 'a + b ~ offer' --seed 1 --power 0.9 --units sd --n 200,400 --lost 0.1"
    line += " --arm no=0.6 --arm yes=0.4 --effect a=0.3 --effect b@yes=0.2"
    done = run(f"{line} --compare winsorize=0.01,0.05 -o t.tex -o t.csv -o t.png")
    call = {"units": "sd", "n": [200, 400], "attrition": 0.1, "arms": {"no": 0.6, "yes": 0.4}}
    call |= {"effect": {"a": 0.3, "b": 0.2}, "winsorize": [(0.01, 0.01), (0.05, 0.05)]}
    plan = rm.power("a + b ~ offer", survey, power=0.9, rng=1, **call)
    assert (done.status, Path("t.tex").read_text("utf-8")) == (0, plan.to_latex())
    assert list(pd.read_csv("t.csv")["mde"]) == pytest.approx(list(plan.tidy()["mde"]))
    assert Path("t.png").read_bytes()[1:4] == b"PNG"
    assert "Add --power" in run("survey.csv 'a ~ treat' --effect 1").err
