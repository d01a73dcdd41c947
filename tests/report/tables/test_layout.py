import pickle
import re

import numpy as np
import pytest

import robmeans as rm
from robmeans.core.errors import RobmeansError
from tests.report.made_up import UNTESTED, made_up, plain_summary


def grid(table, **options):
    """The header and the rows, read back from Markdown, less the rows of the draws."""
    lines = [line for line in table.to_markdown(**options).splitlines() if line.startswith("|")]
    rows = [[cell.strip().replace("\\", "") for cell in line[1:-1].split("|")] for line in lines]
    return [rows[0], *(row for row in rows[2:] if not row[0].endswith((", B", ")/B")))]


def names(table, **options):
    return [row[0] for row in grid(table, **options)[1:]]


def test_two_groups():
    header, _, last = grid(made_up())
    assert dict(zip(header, last, strict=True)) == {
        "Outcome": "z",
        "Winsorized mean: c": "10.00",
        "Winsorized mean: t": "11.00",
        "n: c": "100",
        "n: t": "101",
        "t - c: Estimate": "1.00**",
        "t - c: Std. error": "1.25",
        "t - c: Adj. p": "0.020",
        "t - c: Reject": "yes",
    }


def test_arms_stand_side_by_side_and_subgroups_are_panels():
    header, *rows = grid(made_up(["y"], levels="abc", subgroups=("north", "south")))
    assert header[3:] == ["Winsorized mean: c", "Difference from a: b", "Difference from a: c"]
    assert rows[5:] == [
        ["**site: south**", "", "", "", "", ""],
        ["y", "10.00", "11.00", "12.00", "1.00", "2.00**"],
        ["", "", "", "", "(1.25)", "(1.25)"],
        ["", "", "", "", "[0.400]", "[0.020]"],
        ["n", "100", "101", "102", "", ""],
    ]


@pytest.mark.parametrize("options", [{"stars": False}, {"stars": [0.01]}])
def test_a_dagger_marks_rejections_only_where_stars_do_not(options):
    assert grid(made_up(["y"], levels="abc"), **options)[3][-2:] == ["[0.400]", "[0.020]†"]


@pytest.mark.parametrize("columns", [None, ["estimate"], ["estimate", "p_adjusted", "reject"]])
@pytest.mark.parametrize("options", [{}, {"stars": [0.03]}, {"style": "journal"}])
def test_a_cell_has_one_kind_of_mark_and_no_caution_is_lost(columns, options):
    result = made_up(levels="abc").caution("flat", 3)
    cells = [cell for row in grid(result, columns=columns, **options) for cell in row]
    assert max(sum(mark in cell for mark in ("*", "†", "<sup>")) for cell in cells) == 1
    assert sum("<sup>a" in cell for cell in cells) == 1


def test_groups_coded_0_and_1_are_headed_by_their_variable():
    header = grid(made_up(levels="01"), labels={"treat": "Cash"})[0]
    assert header[1:3] == ["Winsorized mean: Cash = 0", "Winsorized mean: Cash = 1"]
    assert header[5] == "Cash: Estimate"


def test_chosen_digits_never_turn_a_finding_into_zero():
    result = made_up().cells([0, 1], estimate=-1.8e-7, std_error=0.004)
    rows = grid(result, digits=2, columns=["estimate", "std_error"])
    assert rows[1:] == [["y", "0.00", "0.004"], ["z", "-2e-7**", "0.004"]]


def test_a_reference_coded_0_does_not_read_as_zero():
    assert grid(made_up(levels="012"))[0][-1] == "Difference from group 0: 2"


def test_a_table_too_wide_for_one_band_puts_standard_errors_beneath():
    wide = made_up(levels=("Control group", "Treated group")).cells(
        [0, 1], mean=1e12, estimate=1e12
    )
    assert grid(wide)[2][3] == "(1.25)"
    assert "Std. error" not in wide.to_markdown()
    assert "Std. error" in wide.to_markdown(std_errors="beside")


def test_sizes_that_differ_by_outcome_stand_beneath_their_means():
    rows = grid(made_up(levels="abc").cells(0, n=55))
    assert rows[2][1:4] == ["n=100", "n=55", "n=102"]
    assert rows[5][1:4] == ["n=100", "n=101", "n=102"]


def test_a_group_whose_mean_differs_between_contrasts_shows_both():
    header, first, *_ = grid(made_up(levels="abc").cells(1, mean_reference=9.0))
    assert header[1:3] == ["Winsorized mean: a (with b)", "Winsorized mean: a (with c)"]
    assert first[1:3] == ["10.00", "9.00"]


def test_an_untestable_contrast_is_marked_and_hides_no_other_number():
    result = made_up(levels="abc").cells(0, **UNTESTED).caution("too few rows", 0)
    assert grid(result)[1] == ["y", "10.00", "NA", "12.00", "NA<sup>a</sup>", "2.00"]
    assert "^a Too few rows. Look again." in str(result)


def test_an_untestable_row_has_no_decision():
    assert grid(made_up().cells(0, **UNTESTED))[1][-4:] == ["NA"] * 4


def test_a_null_that_differs_by_outcome_is_shown_whatever_the_columns():
    rows = grid(made_up(levels=()).cells(0, null=0.125), columns=["estimate"], stars=False)
    assert rows == [["Outcome", "Null", "Estimate"], ["y", "0.125", "10.00"], ["z", "0", "10.00"]]


def test_intervals_keep_their_asymmetry_and_their_open_ends():
    result = made_up("xyz").cells(1, conf_high=np.inf).cells(2, conf_low=np.nan, conf_high=np.nan)
    assert [row[1] for row in grid(result.changed(alpha=0.1), columns="interval")] == [
        "t - c: 90% interval", "[-1.00, 4.00]", "[-1.00, inf)", "NA",
    ]  # fmt: skip


def test_digits_stars_and_standard_errors_beneath():
    options = {"columns": ["estimate", "std_error"], "std_errors": "beneath"}
    rows = grid(made_up(), digits={"z": 4}, stars=[0.5, 0.02], **options)
    assert [row[1] for row in rows[1:]] == ["1.00*", "(1.25)", "1.0000**", "(1.2500)"]


def test_stars_can_be_turned_off_in_every_format():
    summary = made_up().summary(stars=False)
    assert (
        "*"
        not in summary.as_text() + summary.as_latex().replace("tabular*", "") + summary.as_html()
    )
    assert r"\*" not in summary.as_markdown()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"order": "evidence"}, "zyxw"),
        ({"order": ["y", "x"]}, "yxwz"),
        ({"outcomes": ["y", "w"]}, "yw"),
        ({"only_rejected": True}, "z"),
        ({"top": 2}, "yz"),
        ({"only_rejected": True, "outcomes": "x"}, ""),
    ],
)
def test_choosing_and_ordering_rows(options, expected):
    assert names(made_up("wxyz"), **options) == list(expected)


def test_rows_left_out_are_counted_with_their_rejections_and_cautions():
    text = " ".join(
        made_up("wxyz").caution("flat", 0).to_text(outcomes=["x"], remedies=True).split()
    )
    assert "3 of 4 tests left out, 1 of them rejected" in text
    assert "Caution on rows not shown: flat (1 test). Look again." in text


def test_the_screen_shows_the_strongest_and_files_hold_all(tmp_path):
    result = made_up([f"y{at}" for at in range(500)])
    for screen in (repr(result), str(result), result._repr_html_()):
        assert re.findall(r"y\d+", screen) == [f"y{at}" for at in range(480, 500)]
        assert "480 of 500 tests" in screen
    for write in (result.to_text, result.to_html, result.to_latex, result.to_markdown):
        assert write(tmp_path / "table") == (tmp_path / "table").read_bytes().decode()
        assert len(re.findall(r"y\d+", write())) == 500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colums": ["n"]}, "no option 'colums'.*'columns'"),
        ({"caption": "x"}, "no option 'caption'.*'title'"),
        ({"columns": ["se"]}, "'std_error'.*got 'se'"),
        ({"columns": []}, "columns is empty"),
        ({"columns": ["n"], "stars": True}, "stars needs 'estimate'"),
        ({"columns": ["estimate"], "std_errors": "beneath"}, "needs 'std_error'"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"digits": -1}, "count of decimals"),
        ({"digits": {"q": 2}}, "'q', which is not an outcome"),
        ({"order": "best"}, "'formula', 'evidence'"),
        ({"outcomes": ["q"]}, "Choose from 'y', 'z'"),
        ({"top": 0}, "at least 1"),
        ({"adjust": "fdr"}, "'holm', 'bh', 'sharpened'"),
        ({"only_rejected": "no"}, "True or False"),
        ({"labels": ["a"]}, "must be a dict"),
        ({"title": 3}, "must be a string"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(RobmeansError, match=message):
        made_up().summary(**options)


def test_sensitivity_sets_the_bounds_side_by_side():
    low = made_up(["y"]).changed(contamination=0.0, share_range=(0, 0.001))
    high = made_up(["y"]).cells(0, estimate=0.5, p_adjusted=0.3, reject=False).caution("flat", 0)
    sensitivity = rm.SensitivityResult((0.0, 0.01), (low, high))
    header, *rows = grid(sensitivity)
    assert [name.split(": ")[1] for name in header[1:]] == ["0", "0.01"]
    assert rows == [
        ["y", "1.00**", "0.50"],
        ["", "(1.25)", "(1.25)<sup>a</sup>"],
        ["", "[0.020]", "[0.300]"],
        ["Winsorized, per tail", "up to 0.1%", "2%"],
    ]


def test_a_plain_summary_keeps_its_strings_and_can_be_pickled():
    summary = pickle.loads(pickle.dumps(plain_summary("T", ["a", "b"], [["x", "5%"]], ["Note."])))
    assert grid(summary) == [["a", "b"], ["x", "5%"]]
    assert str(summary).endswith("Note.")
