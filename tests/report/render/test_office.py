"""Word and Excel files, read back."""

import sys

import docx
import openpyxl
import pytest

import robmeans as rm
from tests.report.made_up import AWKWARD, made_up

NAMES = (*AWKWARD, "=1+1", "@x", "+1", "<r>x</r>", "http://a.b", "_x000D_", "007", "支出")


def test_word_has_a_real_table_with_its_title_and_note(tmp_path):
    made_up(NAMES, "abc").caution("flat", 1).to_docx(
        tmp_path / "t.docx", style="journal", title="<T&>"
    )
    document = docx.Document(tmp_path / "t.docx")
    rows = document.tables[0].rows[:-2]  # The last two give the draws.
    *head, last, joint = ([cell.text for cell in row.cells] for row in rows)
    assert [row[0] for row in [*head[3:], last]] == list(NAMES)
    assert head[1][2:4] == ["Difference from a"] * 2
    assert last[1:] == ["10.00\n(3.00)", "1.00\n(1.25)\n[0.400]", "2.00**\n(1.25)\n[0.020]", "201"]
    assert joint[2:] == ["0.020", "0.020", ""]
    title, note, caution = (each.text for each in document.paragraphs)
    assert (title, note[:16], caution) == ("<T&>", "Notes: Estimates", "a Flat.")


def test_a_wide_table_turns_words_page(tmp_path):
    made_up(levels="abcdefgh").to_docx(tmp_path / "t.docx")
    section = docx.Document(tmp_path / "t.docx").sections[0]
    assert section.page_width > section.page_height


def test_without_python_docx_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(rm.RobmeansError, match=r'pip install "\.\[word\]"'):
        made_up().to_docx(tmp_path / "t.docx")
    assert not list(tmp_path.iterdir())


def test_excel_keeps_numbers_whole_and_text_as_text(tmp_path):
    result = made_up(NAMES).cells(0, estimate=-1.23456789, p_adjusted=0.0001)
    result.to_excel(tmp_path / "t.xlsx", style="journal", title="=T")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["table"]
    title, _, _, *rows, _, _, _, note = sheet.iter_rows()
    names = [title[0], *(row[0] for row in rows[::2])]
    assert [cell.value for cell in names] == ["=T", *NAMES]
    assert {cell.data_type for cell in names} == {"s"} and not any(c.hyperlink for c in names)
    estimate, error = rows[0][2], rows[1][2]
    assert (estimate.value, error.value, rows[0][3].value) == (-1.23456789, 1.25, "<0.001")
    assert '-#,##0.00"***"' in estimate.number_format and '"("#,##0.00")"' in error.number_format
    assert note[0].value.startswith("Notes: Estimates")


def test_characters_that_xml_forbids_do_not_spoil_a_file(tmp_path):
    result = made_up(["a\x00b\uffff", "z"])
    result.to_docx(tmp_path / "t.docx")
    result.to_excel(tmp_path / "t.xlsx")
    assert docx.Document(tmp_path / "t.docx").tables[0].cell(2, 0).text == "a b\ufffd"
    assert openpyxl.load_workbook(tmp_path / "t.xlsx")["table"]["A4"].value == "a b\ufffd"
