"""Good files that look bad, and files that are not what their names say."""

import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import robmeans as rm
from tests.reading.assertions import assert_asks, assert_stops, assert_values, read_quietly


@pytest.mark.parametrize("name", ["inf", "INF", "Infinity", "nan", "NA"])
def test_a_name_that_spells_a_number(save, name):
    frame = read_quietly(save(f"year,unem,{name}\n1948,3.8,8.1\n1949,5.9,-1.2\n"))
    assert list(frame[name]) == [8.1, -1.2]


def test_a_first_row_with_an_infinity_among_data_is_no_header(save):
    assert_stops(save("1.5,inf\n2.5,3\n"), "has numbers")
    assert_stops(save("cash,inf\nnone,3\ncash,2\n"), "has numbers")


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "mac_roman", "euc_kr"])
def test_a_transport_file_in_a_code_page(tmp_path, save, encoding):
    path, word = tmp_path / "data.xpt", "소득" if encoding == "euc_kr" else "café"
    frame = pd.DataFrame({"y": [1.5], "site": ["QQQQ"]})
    pyreadstat.write_xport(frame, str(path), column_labels={"y": "QQQQ"})
    save(path.read_bytes().replace(b"QQQQ", word.encode(encoding)), path.name)
    frame = read_quietly(path, encoding=encoding)
    assert frame.attrs["variable_labels"]["y"] == frame["site"][0] == word
    assert_stops(path, "encoding='cp1252'")


def test_spss_takes_pythons_names_of_encodings(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": [1.5]}), str(tmp_path / "data.sav"))
    assert list(read_quietly(tmp_path / "data.sav", encoding="latin-1")["y"]) == [1.5]


def test_a_portable_file_of_spss(tmp_path, save):
    path = tmp_path / "data.por"
    pyreadstat.write_por(pd.DataFrame({"Y": [1.5, 8, 3]}), str(path), column_labels=["Profit"])
    # Record 8, before the label's record C, declares a missing value. Lines have 80 characters.
    text = path.read_bytes().replace(b"\r\n", b"").replace(b"C6/Profit", b"88/C6/Profit")[:-3]
    save(b"".join(text[at : at + 80] + b"\r\n" for at in range(0, len(text), 80)), path.name)
    frame = read_quietly(path)
    assert_values(frame["Y"], [1.5, None, 3])
    assert frame.attrs["variable_labels"] == {"Y": "Profit"}


def test_a_formatted_empty_cell_far_away_takes_no_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBMEANS_MEMORY_GB", "1")
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["y", 1.5])
        sheet.write_blank("AMJ1048576", None, book.add_format({"bold": True}))
    assert read_quietly(tmp_path / "data.xlsx").to_dict("list") == {"y": [1.5]}


@pytest.mark.parametrize(
    ("span", "column", "block"), [("columns", "c", "B4:C4"), ("rows", "b", "B4:B5")]
)
def test_merged_cells_of_opendocument(tmp_path, span, column, block):
    def number(value, more=""):
        return f'<table:table-cell office:value-type="float" office:value="{value}" {more}/>'

    name = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    covered = "<table:covered-table-cell/>"
    rows = [
        ("".join(map(name.format, "abc")), 1),
        (number(1, 'table:number-columns-repeated="3"'), 2),
        (number(2) + number(3, f'table:number-{span}-spanned="2"') + covered, 1),
        (number(2) + covered + number(1), 1),
    ]
    row = '<table:table-row table:number-rows-repeated="{1}">{0}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text")
    )
    table = f'<table:table table:name="d">{"".join(row.format(*r) for r in rows)}</table:table>'
    with zipfile.ZipFile(path := tmp_path / "data.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:body {spaces}>{table}</office:body>")
    assert_asks(path, column, f"merged cells {block}")
    assert list(read_quietly(path, columns=["a"])["a"]) == [1, 1, 2, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "start", ["", "\n<!DOCTYPE html>", '<?xml version="1.0"?>', "MIME-Version: 1.0\n"]
)
def test_a_web_page_named_as_a_workbook(save, start, encoding):
    page = f"{start}<table>\n<tr><td>y</td></tr>\n<tr><td>1</td></tr>\n</table>"
    assert_stops(save(page.encode(encoding), "data.xls"), "HTML or XML", ".xlsx")


def test_names_in_angle_brackets_are_no_web_page(save):
    assert list(read_quietly(save("<TICKER>,<CLOSE>\nA,1.5\nB,2.5\n"))) == ["<TICKER>", "<CLOSE>"]


@pytest.mark.parametrize("name", ["data.xlsb", "data.xls"])
def test_a_binary_workbook_is_named_as_the_cause(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/workbook.bin", "")
    assert_stops(tmp_path / name, "binary Excel workbook", "save it as .xlsx")


RATINGS = "good,1,7\npoor,2,9\ngood,4,2\npoor,13,6\n"  # The means are 5 and 6.


@pytest.mark.parametrize("word", ["average", "Mean", "median", "Overall"])
@pytest.mark.parametrize("layout", ["rating,y,z\n{0}\n{1}", "rating,y,z\n{1}{0}\n"])
def test_an_average_may_be_a_rating(save, word, layout):
    assert len(read_quietly(save(layout.format(f"{word},9,1", RATINGS)))) == 5
    centres = "3,6.5" if word == "median" else "5,6"
    assert_stops(save(layout.format(f"{word},{centres}", RATINGS)), "looks like a summary")
    assert_stops(save(layout.format(f"{word},9,", RATINGS)), "looks like a summary")


def test_a_weighted_average_among_names_is_a_summary(save):
    rows = "".join(f"country {at},{at}\n" for at in range(20))
    assert_stops(save(f"country,y\nAverage,14.2\n{rows}"), "looks like a summary")


def test_one_warning_counts_the_columns_with_a_doubt_and_hides_no_other_kind(save):
    rows = [[f"x{at}" for at in range(700)], *([f"0{at}{r}" for at in range(700)] for r in "12")]
    lines = [",".join([*row, arm]) for row, arm in zip(rows, ["arm", "Cash", "cash"], strict=True)]
    with pytest.warns(rm.RobmeansWarning) as caught:
        rm.read_table(save("\n".join(lines)))
    many, other = (str(warning.message) for warning in caught)
    assert many.startswith("700 columns ('x0', 'x1'") and "leading zero" in many
    assert "has both 'Cash'" in other


ARMS = ["treated", "control"] * 20
PROFIT = np.random.default_rng(1).normal(size=40) + np.tile([2, 0], 20)
EFFECT = PROFIT[::2].mean() - PROFIT[1::2].mean()


def effect_in(data):
    result = rm.stepdown("y ~ arm", data, contamination=0, winsorize=0, rng=1)
    return result.tidy()["estimate"][0]


def test_the_first_row_of_an_arrow_dictionary_is_not_the_reference(tmp_path):
    table = pa.table({"arm": pa.array(ARMS).dictionary_encode(), "y": PROFIT})
    pq.write_table(table, tmp_path / "data.parquet")
    assert effect_in(read_quietly(tmp_path / "data.parquet")) == pytest.approx(EFFECT)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [None, ["control", "treated"], ["treated", "control"]])
@pytest.mark.parametrize("descending", [False, True])
def test_parquet_gives_the_answer_of_the_polars_frame(tmp_path, levels, descending):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"arm": ARMS, "y": PROFIT}).sort("arm", descending=descending)
    frame = frame.cast({"arm": pl.Enum(levels) if levels else pl.Categorical})
    frame.write_parquet(tmp_path / "data.parquet", row_group_size=10)
    expected = pytest.approx(-EFFECT if levels == ["treated", "control"] else EFFECT)
    assert effect_in(frame) == expected
    assert effect_in(read_quietly(tmp_path / "data.parquet")) == expected
