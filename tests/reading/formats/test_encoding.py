import codecs
import unicodedata

import pytest

from tests.reading.assertions import (
    CSV,
    assert_is_the_table,
    assert_stops,
    read_quietly,
    read_with_warning,
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_needs_no_option(save, encoding):
    assert_is_the_table(read_quietly(save(CSV.encode(encoding))))


def test_separate_accents_do_not_split_a_group(save):
    mixed = CSV.replace("Traité", unicodedata.normalize("NFD", "Traité"), 1)
    assert_is_the_table(read_quietly(save(mixed)))


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", ["Größe", "Traité"]),
        ("cp1251", ["Контрольная группа", "Экспериментальная группа"]),
        ("cp932", ["コントロール群です", "介入グループの世帯"]),
    ],
)
def test_a_guessed_code_page_is_announced_and_can_be_confirmed(save, page, words):
    path = save(f"arm,y\n{words[0]},1\n{words[1]},2\n".encode(page))
    assert list(read_with_warning(path, f"encoding='{page}'")["arm"]) == words
    assert list(read_quietly(path, encoding=page)["arm"]) == words


def test_a_stray_byte_in_utf8_keeps_the_group_whole(save):
    data = CSV.encode().replace("é".encode(), b"\xe9", 1)
    assert_is_the_table(read_with_warning(save(data), "line 3"))


def test_wrong_encodings_are_refused(save):
    assert_stops(save(CSV.encode("cp1252")), "Line 2 is not valid utf-8", encoding="utf-8")
    assert_stops(save(codecs.BOM_UTF8 + CSV.encode()), "byte-order mark", encoding="cp1252")
    assert_stops(save(CSV), "no known encoding", encoding="klingon")
