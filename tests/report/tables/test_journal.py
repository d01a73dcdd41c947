"""The journal style, and several results in one table, against the numbers of tidy()."""

import pickle

import numpy as np
import pytest

import robmeans as rm
from tests.report.made_up import made_up
from tests.report.tables.test_layout import grid
from tests.report.test_through_the_api import RAND, TWO, assert_rounds

DATA = TWO.assign(pays=1 * (TWO["plan"] == "95%"), family=np.arange(len(TWO)) // 3)


def analysed(formula, data=DATA, **options):
    return rm.stepdown(formula, data, **{"contamination": 0.01, "rng": 1, "draws": 999} | options)


def note(summary):
    return summary.to_markdown().split("|\n\n")[1].replace("\\", "")


def test_the_journal_style():
    assert grid(made_up(levels="01"), style="journal", labels={"treat": "Cash"}) == [
        ["", "(1) Control mean (SD)", "(2) Cash effect (SE)", "(3) Adjusted p-value", "(4) N"],
        ["y", "10.00", "1.00", "0.400", "201"],
        ["", "(3.00)", "(1.25)", "", ""],
        ["z", "10.00", "1.00**", "0.020", "201"],
        ["", "(3.00)", "(1.25)", "", ""],
        ["Joint test (p-value)", "", "", "0.020", ""],
    ]


def test_many_arms_share_one_control_mean_and_one_size():
    data = RAND.assign(inpdol=RAND["inpdol"].where(RAND.index % 9 > 0))
    result = analysed("totadm + inpdol ~ plan", data, winsorize=0, contamination=0)
    _, *rows, joint = grid(result, style="journal")
    control = data.loc[data["plan"] == "free", "inpdol"]
    assert_rounds(rows[3][1], control.mean())
    assert_rounds(rows[4][1], control.std())
    assert (rows[0][-1], rows[3][-1]) == (f"{len(data):,}", f"{data['inpdol'].count():,}")
    assert_rounds(joint[2], result.global_test().pvalue)


def test_panels_keep_their_own_adjustments_and_say_once_what_they_share():
    first, second = analysed("inpdol + totadm ~ pays"), analysed("mentdol + notmdvis ~ pays + xage")
    table = pickle.loads(pickle.dumps(rm.table({"Hospital": first, "Other": second})))
    header, *rows = grid(table)
    assert len(header) == 5
    assert [rows[0][0], rows[6][0]] == ["**Panel A. Hospital**", "**Panel B. Other**"]
    for result, top in ((first, 1), (second, 7)):
        for row, p in zip(rows[top::2], result.tidy()["p_adjusted"], strict=False):
            assert_rounds(row[3], p)
        assert_rounds(rows[top + 4][3], result.global_test().pvalue)
    text = note(table)
    assert text.count("within each panel") == 1
    assert text.index("Panel B:") < text.index("Controls are xage")


def test_panels_with_unlike_contrasts_are_not_headed_by_the_first():
    cash, training = (analysed("inpdol ~ pays", labels={"pays": x}) for x in ("Cash", "Training"))
    table = rm.table([cash, training])
    assert grid(table)[0][2] == "(2) Estimate (SE)"
    assert "Panel A: Estimates are differences in means by Cash" in note(table)


def test_panels_with_other_arms_get_columns_of_their_own():
    table = rm.table([analysed("inpdol ~ plan", RAND), analysed("outpdol ~ pays")])
    header, *rows = grid(table)
    filled = [name for name, cell in zip(header, rows[-3], strict=True) if cell]
    assert [name[4:] for name in filled[1:]] == ["Control mean (SD)", "Estimate: pays", "N"]


def test_specifications_say_what_each_has():
    results = {
        "Plain": analysed("outpdol + inpdol ~ pays"),
        "Controls": analysed("outpdol + inpdol ~ pays + xage + C(female) | site", cluster="family"),
        "Fewer": analysed("inpdol ~ pays + xage", test="pays", weights="w"),
    }
    header, *rows = grid(rm.table(results, layout="columns"))
    assert header[2:] == ["(2) pays: Plain", "(3) pays: Controls", "(4) pays: Fewer"]
    assert rows[0][4] == ""
    for cell, result in zip(rows[3][2:], results.values(), strict=True):
        assert_rounds(cell, result.tidy()["estimate"].iloc[-1])
    assert {row[0]: row[2:] for row in rows[6:-2]} == {
        "N": ["2,656"] * 3,
        "Controls: xage": ["No", "Yes", "Yes"],
        "Controls: female": ["No", "Yes", "No"],
        "Fixed effects: site": ["No", "Yes", "No"],
        "Weights: w": ["No", "No", "Yes"],
        "Clusters: family": ["No", "886", "No"],
    }


@pytest.mark.parametrize("layout", ["panels", "columns"])
@pytest.mark.parametrize(
    "options", [{}, {"style": "standard"}, {"only_rejected": True}, {"top": 1}]
)
def test_any_results_can_be_joined_in_every_format(layout, options, tmp_path):
    results = [
        analysed("outpdol + mentdol ~ plan", RAND, by="half", contamination=0.05),
        analysed("outpdol + inpdol ~ 1", null={"inpdol": 60}, alpha=0.2, method="sidak"),
        analysed(["inpdol ~ 1 | totadm ~ pays", "inpdol ~ pays"], winsorize="auto"),
        analysed("mentdol ~ half"),
    ]
    table = rm.table(results, layout=layout, intervals=True, order=["inpdol"], **options)
    for text in (str(table), table.as_latex(), table.as_html(), table.as_markdown()):
        assert "outpdol" in text and "nan" not in text and "None" not in text
    table.to_excel(tmp_path / "t.xlsx")
    table.to_docx(tmp_path / "t.docx")


def test_what_cannot_be_joined_is_refused():
    result = analysed("inpdol ~ pays")
    for given in (result, {}, [result, "x"]):
        with pytest.raises(rm.RobmeansError, match="joins results of stepdown"):
            rm.table(given)


def test_a_placebo_exports_like_the_rest(tmp_path):
    runs = rm.placebo("inpdol ~ pays", DATA, runs=20, alpha=0.4, method="sidak", rng=1)
    assert grid(runs, labels={"inpdol": "Hospital"})[2][:2] == [
        "Hospital",
        f"{runs.runs_with_rejection}",
    ]
    assert r"\caption{Shuffled}" in runs.to_latex(caption="Shuffled")
    with pytest.raises(rm.RobmeansError, match="no option 'stars' here"):
        runs.to_excel(tmp_path / "t.xlsx", stars=False)
