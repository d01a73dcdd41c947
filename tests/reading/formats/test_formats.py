import datetime
import decimal
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robmeans as rm
from tests.reading.assertions import (
    CSV,
    FRAME,
    assert_asks,
    assert_is_the_table,
    assert_stops,
    assert_values,
    read_quietly,
    read_with_warning,
)

ROWS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]


@pytest.fixture
def workbook(tmp_path):
    def write(merge=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels_are_kept_beside_the_codes(tmp_path, version):
    path = tmp_path / "data.dta"
    pd.DataFrame({"treat": [0, 1], "score": [1.0, 5.0]}).to_stata(
        path,
        write_index=False,
        version=version,
        variable_labels={"score": "Satisfaction"},
        value_labels={"treat": {0: "Control", 1: "Cash"}, "score": {1: "Low"}},
    )
    frame = read_quietly(path)
    assert frame.to_numpy().tolist() == [[0, 1], [1, 5]]
    assert frame.attrs == {
        "variable_labels": {"score": "Satisfaction"},
        "value_labels": {"treat": {0: "Control", 1: "Cash"}, "score": {1: "Low"}},
    }
    assert list(read_quietly(path, columns=["treat"]).attrs["value_labels"]) == ["treat"]


def test_stata_extended_missing_values_and_empty_strings(tmp_path):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame({"y": np.int16([0x1234, 0x1235, 5]), "code": ["007", "", "8"]})
    frame.to_stata(path, write_index=False, version=118)
    dot_a, dot_z = (code.to_bytes(2, "little") for code in (32742, 32767))
    path.write_bytes(path.read_bytes().replace(b"\x34\x12", dot_a).replace(b"\x35\x12", dot_z))
    frame = read_quietly(path)
    assert_values(frame["y"], [None, None, 5])
    assert_values(frame["code"], ["007", None, "8"])


def test_stata_codes_labelled_as_no_answer(tmp_path):
    path = tmp_path / "data.dta"
    pd.DataFrame({"y": [1, 5, 8]}).to_stata(path, value_labels={"y": {8: "Don't know"}})
    assert_stops(path, "Don't know", "row 3", columns=["y"])
    assert_values(read_quietly(path, na_values={"y": 8})["y"], [1, 5, None])
    assert_values(read_quietly(path, recode={"y": {8: 1, 1: 2}})["y"], [2, 5, 1])


def test_old_stata_files_take_an_encoding(tmp_path):
    path, word = tmp_path / "data.dta", "Доход"
    stored = word.encode("cp1251").decode("latin-1")
    pd.DataFrame({"y": [stored]}).to_stata(path, version=117, variable_labels={"y": stored})
    frame = read_quietly(path, encoding="cp1251")
    assert frame["y"][0] == frame.attrs["variable_labels"]["y"] == word


def test_a_sheet_reads_like_the_text_file(workbook):
    assert_is_the_table(read_quietly(workbook(data=ROWS, unused=[])))
    offset = [["Survey"], [], *([None, *row] for row in ROWS)]
    assert_is_the_table(read_with_warning(workbook(data=offset), "header_row=3"))


def test_several_sheets(workbook):
    path = workbook(notes=[["Collected in May"]], data=ROWS)
    assert_is_the_table(read_with_warning(path, "sheet='data'"))
    path = workbook(first=ROWS[:3], second=ROWS)
    assert_stops(path, "'first', 'second'", "sheet='first'")
    assert_is_the_table(read_quietly(path, sheet="second"))
    assert_is_the_table(read_quietly(path, sheet=2))
    assert_stops(path, "names no sheet", sheet=0)


def test_cells_of_several_types(workbook):
    path = workbook(data=[["y", "z"], [1.234, 1], ["2.5", 2], ["#DIV/0!", 3], [1, 4]])
    assert_values(read_quietly(path)["y"], [1.234, 2.5, None, 1])
    path = workbook(data=[["y", "z"], [1, 1], [datetime.datetime(2024, 5, 1), 2], [3, 3]])
    assert_stops(path, "'2024-05-01' (row 3)", columns=["y"])


def test_cells_that_only_excel_can_fill(workbook):
    path = workbook(data=[["y", "z"], [1, 2], [3, "=A3*2"], [5, 6]])
    assert list(assert_asks(path, "z", "formula in B3")) == ["2", "(unknown)", "6"]
    assert list(read_quietly(path, columns=["y"])["y"]) == [1, 3, 5]
    path = workbook(merge="A2:A3", data=[["arm", "y"], ["a", 1], [None, 2], ["b", 3]])
    assert_asks(path, "arm", "merged cells A2:A3")


def test_parquet_keeps_its_types(tmp_path):
    path = tmp_path / "data.parquet"
    pd.DataFrame(
        {
            "arm": pd.Categorical(["b", None, "a "], categories=["b", "a "]),
            "cost": [decimal.Decimal("1.50"), None, decimal.Decimal(2)],
            "n": pd.array([1, None, 3], dtype="Int64"),
            "tags": [[1], [2], []],
        },
        index=pd.Index([7, 8, 10], name="unit"),
    ).to_parquet(path)
    frame = read_quietly(path)
    assert list(frame["arm"].cat.categories) == ["b", "a"]
    assert_values(frame["cost"], [1.5, None, 2])
    assert_values(frame["n"], [1, None, 3])
    assert list(frame["unit"]) == [7, 8, 10]


def test_content_outranks_the_extension(save, workbook):
    assert_is_the_table(read_quietly(save(CSV, "data.xls")))
    assert_is_the_table(read_quietly(save(workbook(data=ROWS).read_bytes(), "data.csv")))


@pytest.mark.parametrize(
    ("content", "name", "phrase"),
    [
        ("", "data.csv", "is empty"),
        ("a,b\n", "data.csv", "no rows of data"),
        (CSV, "data.dta", "as Stata"),
        (CSV, "data.sav", "as SPSS"),
        (CSV, "data.rds", "Cannot read .rds files"),
        (b"\x1f\x8b cut short", "data.csv.gz", "a packed file"),
        (b"PK\x03\x04 cut short", "data.xlsx", "as Excel"),
        (bytes(range(128)), "data.csv", "not text"),
    ],
)
def test_files_that_hold_no_table(save, content, name, phrase):
    assert_stops(save(content, name), phrase)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"sheet": "data"}, "does not apply to text files"),
        ({"decimal": ";"}, "must be '.' or ','"),
        ({"separator": "ab"}, "must be a tab or"),
        ({"header_row": 40}, "past the end"),
        ({"skip_rows": [0]}, "counted from 1"),
        ({"skip_rows": [40]}, "past the end"),
        ({"skip_rows": 2}, "must hold row numbers"),
        ({"skip_rows": [3], "keep_rows": [3]}, "contradicts"),
        ({"rename": {"arm": "group"}}, "position"),
        ({"columns": ["profits"]}, "Did you mean 'profit'?"),
        ({"na_values": {"Profit": [1]}}, "Did you mean 'profit'?"),
        ({"recode": {"arm": "x"}}, "recode must be"),
        ({"recode": {"arm": {"treat": "x"}}}, "has no value 'treat'"),
        ({"as_text": "arm", "as_numbers": "arm"}, "contradicts"),
    ],
)
def test_options_that_cannot_work_are_refused(save, options, phrase):
    assert_stops(save(CSV), phrase, **options)


def test_a_missing_file_or_package_is_named(workbook, tmp_path, monkeypatch):
    assert_stops(tmp_path / "absent.csv", "absent.csv")
    path = workbook(data=ROWS)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert_stops(path, "need python-calamine", "'files' extra")


def test_a_number_to_recode_that_does_not_occur_is_reported(tmp_path):
    pd.DataFrame({"x": [1, 2, 3]}).to_stata(tmp_path / "a.dta", write_index=False)
    with pytest.warns(rm.RobmeansWarning, match="has no value .77."):
        assert rm.read_table(tmp_path / "a.dta", recode={"x": {77: 1}})["x"].tolist() == [1, 2, 3]
