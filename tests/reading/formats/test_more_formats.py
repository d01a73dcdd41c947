"""SPSS, SAS, OpenDocument, packed and transposed files, and workbooks of other writers.

The two binary files here were written by ReadStat and by xlwt, from the values asserted.
"""

import gzip
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from robmeans.core import limits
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

HERE = Path(__file__).parent


def zipped(path, **files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def written(path, *rows, formula=None):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("empty")
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
        if formula:
            sheet.write_formula(*formula)
    return path


def test_spss_has_its_labels_and_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"treat": [0, 1, 1, 0], "y": [1.5, 8, 97, 3], "site": list("abba")}),
        str(tmp_path / "data.sav"),
        column_labels={"y": "Größe"},
        variable_value_labels={"treat": {0: "Control", 1: "Cash"}, "y": {8: "Don't know"}},
        missing_ranges={"y": [8, {"lo": 90, "hi": 99}]},
    )
    frame = read_quietly(tmp_path / "data.sav")
    assert_values(frame["y"], [1.5, None, None, 3])
    assert frame.attrs["variable_labels"] == {"y": "Größe"}
    assert frame.attrs["value_labels"]["treat"] == {0: "Control", 1: "Cash"}
    assert list(read_quietly(tmp_path / "data.sav", columns=["site", "y"])) == ["site", "y"]
    assert_stops(tmp_path / "data.sav", "Did you mean 'site'", columns=["sites"])


def test_sas_datasets_and_transport_files(tmp_path):
    frame = read_quietly(HERE / "three_rows.sas7bdat.gz")
    pyreadstat.write_xport(frame, str(tmp_path / "data.xpt"), column_labels={"y": "Profit"})
    for found in (frame, read_quietly(tmp_path / "data.xpt")):
        assert_values(found["y"], [1.5, None, 3])
        assert found.attrs == {"variable_labels": {"y": "Profit"}}


def test_opendocument(tmp_path):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        kind = f'office:value-type="float" office:value="{value}"' * (value == value)
        return f"<table:table-cell {kind}/>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [list(FRAME), *FRAME.to_numpy().tolist()]
    )
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="data">{rows}</table:table>',
    }
    assert_is_the_table(read_quietly(zipped(tmp_path / "data.ods", **parts)))


def test_a_line_break_in_a_cell_makes_no_further_arm(tmp_path):
    path = written(tmp_path / "d.xlsx", ["arm", "y"], ["cash", 1], ["cash\r\n", 2], ["none", 3])
    assert list(read_quietly(path)["arm"]) == ["cash", "cash", "none"]


def test_formulas_that_xlsxwriter_never_computed_are_not_zeros(tmp_path):
    rows = ["y", "z"], [1, 2], [3, 4], [5, 6]
    assert_asks(written(tmp_path / "d.xlsx", *rows, formula=("B3", "=A3*2")), "z", "formula in B3")
    path = written(tmp_path / "d.xlsx", *rows, formula=("B3", "=A3*2", None, 6))
    assert list(read_quietly(path)["z"]) == [2, 6, 6]


def test_merged_cells_of_an_old_workbook():
    assert_asks(HERE / "merged.xls.gz", "arm", "merged cells A2:A3")


def test_a_stray_cell_in_the_far_corner_is_refused_before_it_fills_the_memory(tmp_path):
    path = written(tmp_path / "d.xlsx", ["y"], [1], formula=("XFD1048576", "=1"))
    assert_stops(path, "reaches to XFD1048576")


def test_parquet_labels_whose_codes_are_floats(tmp_path):
    frame = pd.DataFrame({"treat": [0.0, 1.0]})
    frame.attrs = {"value_labels": {"treat": {0.0: "Control", 1.0: "Cash"}}}
    frame.to_parquet(tmp_path / "data.parquet")
    assert read_quietly(tmp_path / "data.parquet").attrs == frame.attrs


def test_packed_files(tmp_path, save):
    assert_is_the_table(read_quietly(save(gzip.compress(CSV.encode()), "data.csv.gz")))
    files = {"survey/data.csv": CSV, "__MACOSX/survey/._data.csv": "x"}
    assert_is_the_table(read_quietly(zipped(tmp_path / "data.zip", **files)))
    assert_stops(zipped(tmp_path / "data.zip", **files, more=CSV), "must hold one file")


def test_a_file_that_unpacks_past_the_limit(tmp_path, save, monkeypatch):
    monkeypatch.setattr(limits, "ANY_UNPACKED_BYTES", 1000)
    zeros = b"0" * 10**6
    for path in (save(gzip.compress(zeros), "d.gz"), zipped(tmp_path / "d.zip", data=zeros)):
        assert_stops(path, "over 250 times its size")


@pytest.mark.parametrize("corner", ["id,", ",", ""])
def test_variables_in_rows(save, corner):
    path = save(f"{corner}p1,p2,p3\nclass,ALL,AML,AML\ng1,0.5,NA,2\ng2,1,2,3\n")
    frame = read_quietly(path, transpose=True, columns=["class", "g1", "g2"])
    assert frame.fillna(-1).to_dict("list") == {
        "class": ["ALL", "AML", "AML"], "g1": [0.5, -1, 2], "g2": [1, 2, 3],
    }  # fmt: skip


def test_transposing_a_sheet_and_what_cannot_be_transposed(tmp_path, save):
    path = written(tmp_path / "d.xlsx", ["id", "a", "b", "c", "d"], ["y", 1, 2, -99, 4])
    assert list(read_with_warning(path, "column 4", transpose=True)["y"]) == [1, 2, -99, 4]
    assert_stops(save("Title\nid,a,b\ny,1,2\n"), "Line 1", "cannot be transposed", transpose=True)
    assert_stops(HERE / "three_rows.sas7bdat.gz", "does not apply to SAS", transpose=True)
