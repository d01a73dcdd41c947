import pytest

from tests.reading.assertions import (
    assert_asks,
    assert_stops,
    assert_values,
    read_quietly,
    read_with_warning,
)


@pytest.fixture
def column(save):
    """A file whose column y holds these cells."""

    def write(*cells, separator="\t"):
        rows = [f'r{row}{separator}"{cell}"' for row, cell in enumerate(cells)]
        return save("\n".join([f"id{separator}y", *rows]))

    return write


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "2"], [1234.5, 2]),
        (["1.234,5", "2"], [1234.5, 2]),
        (["1\xa0234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "−2"], [1234.5, -2]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["12,34,567", "5"], [1234567, 5]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["１２", "1E3"], [12, 1000]),
        (["0.000000000000000001234", "0.1"], [1.234e-18, 0.1]),
        (["1", "NA", ".", "#N/A", ".a", " n/a ", ""], [1, *[None] * 6]),
        (["TRUE", "false", "NA"], [True, False, None]),
    ],
)
def test_spellings_with_one_meaning(column, cells, numbers):
    assert_values(read_quietly(column(*cells))["y"], numbers)


@pytest.mark.parametrize(
    ("cell", "separator", "point", "comma"),
    [("1,234", ",", 1234, 1.234), ("1,234", ";", 1234, 1.234), ("1.000", ";", 1, 1000)],
)
def test_a_mark_before_three_digits_is_ambiguous(column, cell, separator, point, comma):
    path = column("5", cell, separator=separator)
    left = assert_asks(path, "y", f"'{cell}' (line 3)", "decimal='.'", "decimal=','")
    assert list(left) == ["5", cell]
    assert read_quietly(path, decimal=".")["y"][1] == point
    assert read_quietly(path, decimal=",")["y"][1] == comma
    assert list(read_quietly(path, columns=["id"])) == ["id"]


def test_other_columns_tell_the_decimal_mark(save):
    assert read_quietly(save("a;b\n1,234;0,5\n2;1\n"))["a"][0] == 1.234
    assert read_with_warning(save("a;b\n1.234;0,5\n2;1\n"), "read as 1234")["a"][0] == 1234
    assert read_quietly(save("a,b\n1.234,1\n2,1\n"))["a"][0] == 1.234
    assert_asks(save('a,b\n1.234,"1,25"\n2,"3,4"\n'), "a", "'1.234' (line 2)")


def test_decimal_marks_that_disagree(column):
    path = column("1.5", "2,5")
    assert_asks(path, "y", "mixes decimal marks", "recode={'y': {'2,5': '2.5'}}")
    assert list(read_quietly(path, recode={"y": {"2,5": "2.5"}})["y"]) == [1.5, 2.5]
    assert_asks(column("1.5", "2"), "y", "'1.5' (line 2)", decimal=",")


@pytest.mark.parametrize("word", ["about 12", "-", "None", "10²", "1_000"])
def test_a_word_among_numbers(column, word):
    path = column("1", word, "3", "4")
    assert_stops(path, f"{word!r} (line 3)", "na_values", columns=["y"])
    assert read_with_warning(path, "as_text=['y']")["y"][1] == word
    assert_values(read_quietly(path, na_values=[word])["y"], [1, None, 3, 4])
    assert_values(read_quietly(path, recode={"y": {word: 0}})["y"], [1, 0, 3, 4])


def test_amounts_become_numbers_on_request(column):
    path = column("$1,200.50", "($30)", "$5")
    assert_stops(path, "as_numbers=['y']", columns=["y"])
    assert list(read_quietly(path, as_numbers=["y"])["y"]) == [1200.5, -30, 5]
    assert_asks(column("$1", "€2"), "y", "mixes units", as_numbers=["y"])
    assert_asks(column("$5%", "$7%"), "y", "mixes units", as_numbers=["y"])
    assert_asks(column("12%", "0.12"), "y", "mixes units", as_numbers=["y"])
    assert list(read_quietly(column("0%", "25%"))["y"]) == ["0%", "25%"]


@pytest.mark.parametrize(
    "cells", [["007", "7", "07"], ["9007199254740993", "9007199254740992", ""], ["1" * 30, "2"]]
)
def test_identifiers_stay_apart(column, cells):
    expected = [cell or None for cell in cells]
    assert_values(read_with_warning(column(*cells), "as_numbers=['y']")["y"], expected)
    assert_values(read_quietly(column(*cells), as_text=["y"])["y"], expected)
    assert read_quietly(column(*cells), as_numbers=["y"])["y"][0] == pytest.approx(int(cells[0]))


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ([3, -99, 0, 12], -99),
        ([3, -9999, -5, 12], -9999),
        ([3, 999, 0, 12], 999),
        ([-500, -99, 20, -99, -99, -3], -99),
    ],
)
def test_codes_for_missing_answers(column, cells, code):
    path = column(*cells)
    assert_stops(path, "line 3", f"na_values={{'y': [{code}]}}", columns=["y"])
    assert list(read_with_warning(path, "keep_values")["y"]) == cells
    assert list(read_quietly(path, keep_values={"y": [code]})["y"]) == cells
    blanked = [None if cell == code else cell for cell in cells]
    assert_values(read_quietly(path, na_values=[code])["y"], blanked)


@pytest.mark.parametrize("cells", [[-100, -99, -150, -25, 30], [999, 700, 3, 1500]])
def test_true_values_among_their_like_are_not_questioned(column, cells):
    assert list(read_quietly(column(*cells), columns=["y"])["y"]) == cells


def test_a_code_can_be_missing_everywhere_but_in_one_column(save):
    path = save("a,b\n-99,-99\n1,2\n")
    frame = read_quietly(path, na_values=[-99], keep_values={"b": [-99]})
    assert_values(frame.iloc[0], [None, -99])


def test_groups_that_differ_in_capitals(column):
    path = column("Treat", "control", "treat ")
    assert_asks(path, "y", "'Treat' (line 2) and 'treat' (line 4)", "{'y': {'treat': 'Treat'}}")
    assert read_quietly(path, recode={"y": {"treat": "Treat"}})["y"].nunique() == 2
    assert read_quietly(path, keep_values={"y": ["treat"]})["y"].nunique() == 3


@pytest.mark.parametrize("other", ["no cash.", "no  cash", "ｎｏ cash"])
def test_groups_that_differ_in_other_trifles(column, other):
    assert_asks(column("no cash", "cash", other), "y", f"{other!r} (line 4)")


def test_a_group_called_na(column):
    path = column("EU", "NA", "EU", "NA")
    assert_stops(path, "keep_values={'y': ['NA']}", columns=["y"])
    assert_values(read_quietly(path, keep_values=["NA"])["y"], ["EU", "NA"] * 2)
    assert_values(read_quietly(path, na_values=["NA"])["y"], ["EU", None] * 2)


def test_a_rare_na_among_names_is_missing(column):
    path = column(*["cash", "control"] * 5, "NA")
    assert read_with_warning(path, "taken to be missing", columns=["y"])["y"].isna().sum() == 1


def test_a_group_called_none_is_kept(column):
    path = column("None", "Cash")
    assert list(read_with_warning(path, "taken to be a name")["y"]) == ["None", "Cash"]
    assert_values(read_quietly(path, na_values="None")["y"], [None, "Cash"])
