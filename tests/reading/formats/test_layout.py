import pytest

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

HEADER, BODY = CSV.split("\n", 1)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.rstrip(),
        "\n\n" + CSV + "\n ,,\n\n",
        CSV.replace(",", "\t"),
        CSV.replace(",", "|"),
        CSV.replace(",", " , "),
        CSV.replace("\n", ",\n"),
        CSV.replace(",", ",,"),
        "sep=;\n" + CSV.replace(",", ";"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace("1234.5", '"1,234.5"'),
        "\n".join('"' + line.replace(",", '","') + '"' for line in CSV.splitlines()),
    ],
)
def test_other_ways_to_save_give_the_same_table(save, text):
    assert_is_the_table(read_quietly(save(text)))


@pytest.mark.parametrize(
    "above", ["Survey of 2024\n\n", "Survey,,\n,,\n", "Exported:,2024-01-31\nRows:,4\n"]
)
def test_titles_are_left_out_and_counted(save, above):
    assert_is_the_table(read_with_warning(save(above + CSV), "header_row=3"))
    assert_is_the_table(read_quietly(save(above + CSV), header_row=3))


def test_empty_rows_are_counted(save):
    path = save(CSV.replace("0\n", "0\n,,\n", 1))
    assert_is_the_table(read_with_warning(path, "1 empty line(s)"))
    assert_is_the_table(read_quietly(path, skip_rows=[4]))
    assert_values(read_quietly(path, keep_rows=[4])["visits"], [3, 0, None, 7, 12])


def test_an_empty_line_in_a_single_column_is_a_missing_value(save):
    assert_values(read_quietly(save("y\n1\n\n3\n"))["y"], [1, None, 3])


@pytest.mark.parametrize(
    ("text", "advice", "rows"),
    [
        (f"{HEADER}\n,USD,count\n{BODY}", "skip_rows=[2]", [2]),
        (CSV + "Total,1222.25,22\n", "skip_rows=[6]", [6]),
        (CSV + ",1222.25,22\n", "is the sum of the rows above", [6]),
        (CSV + ",407.4167,5.5\n", "holds the means", [6]),
        (CSV + "\nTable 2,,\nTraité,1,2\n", "Line 7", range(7, 9)),
        (CSV + "site,cost,staff\n" + "A,1,2\n" * 200, "skip_rows=range(6, 207)", range(6, 207)),
        (CSV + "Mean,407.4,5.5\n", "labelled 'Mean'", [6]),
        (CSV + "Source: our survey,,\n", "skip_rows=range(6, 7)", range(6, 7)),
        (CSV + "\nsite,cost,staff\nA,1,2\n", "skip_rows=range(7, 9)", range(7, 9)),
        (CSV + "\nsite,cost\nA,1\n", "skip_rows=range(7, 9)", range(7, 9)),
        (CSV + "Traité,1,234.5,3\n", "Line 6", [6]),
        (CSV + "Traité,5\n", "has 2 field(s)", [6]),
        (f'{HEADER}\n"open,1,2\n{BODY}', "Line 2 opens a quotation mark", [2]),
    ],
)
def test_rows_that_are_not_data_stop_the_reading_until_skipped(save, text, advice, rows):
    assert_stops(save(text), advice)
    assert_is_the_table(read_quietly(save(text), skip_rows=rows))


def test_doubtful_rows_can_be_vouched_for(save):
    assert len(read_quietly(save(CSV + "Total,1,2\n"), keep_rows=[6])) == 5
    short = read_quietly(save(CSV + "Traité,5\n"), keep_rows=range(6, 7))
    assert_values(short.iloc[-1], ["Traité", 5, None])


def test_a_row_of_refusals_is_data(save):
    path = save(f"{HEADER}\nTraité,refused,refused\n{BODY}")
    assert_values(read_quietly(path, na_values=["refused"])["visits"], [None, 3, 0, 7, 12])


def test_a_subtotal_amid_the_rows_is_found(save):
    assert_stops(save(CSV + "Subtotal,1222.25,22\n" + BODY), "Line 6", "skip_rows=[6]")


def test_total_may_be_an_outcome_of_long_data(save):
    rows = [f"{u},{name},{y}" for u in range(9) for name, y in zip("abc", (1, 2, 3), strict=True)]
    rows[3::3] = [f"{u},total,6" for u in range(8)]
    assert len(read_quietly(save("\n".join(["unit,name,y", *rows])))) == 27


def test_a_header_repeated_by_pasting_files_together(save):
    path = save(CSV + CSV)
    assert_stops(path, "Line 6 repeats the column names", "skip_rows=[6]")
    assert list(read_quietly(path, skip_rows=[6])["visits"]) == [3, 0, 7, 12] * 2


def test_two_stray_quotes_do_not_swallow_the_rows_between(save):
    path = save('y,z,note\n1,2,"a\n3,4,b\n5,6,c"\n7,8,d\n')
    assert_stops(path, "Line 2", "keep_rows=[2]")
    assert list(read_quietly(path, keep_rows=[2])["y"]) == [1, 7]


def test_line_numbers_allow_for_line_breaks_in_cells(save):
    assert_stops(save('y,note\n1,"a\nb"\n2,c\n3,d,e\n'), "Line 5")


def test_a_header_that_is_one_name_short_is_not_shifted(save):
    assert_stops(save('"a","b"\n"1",5,6\n"2",7,8\n"3",9,9\n'), "the header has 2")


def test_an_exported_index_does_not_hide_the_header(save):
    frame = read_with_warning(save(FRAME.to_csv()), "rename={1: 'name'}")
    assert_is_the_table(frame.drop(columns="v1"))
    assert_is_the_table(read_quietly(save(FRAME.to_csv()), columns=list(FRAME)))


def test_a_file_without_names(save):
    assert_stops(save(BODY), "header_row=0")
    names = dict(enumerate(FRAME, 1))
    assert_is_the_table(read_quietly(save(BODY), header_row=0, rename=names))


def test_years_may_name_columns(save):
    assert list(read_quietly(save("id,2019,2020\n1,5,6\n2,7,8\n"))) == ["id", "2019", "2020"]
    assert list(read_quietly(save("arm,2019,2020\na,5,6\nb,7,8\n"))) == ["arm", "2019", "2020"]
    assert_stops(save("a,1990,2020\nb,1985,2001\n"), "header_row=0")


def test_repeated_names_matter_only_if_used(save):
    path = save("y,y,z\n1,2,3\n4,5,6\n")
    assert_asks(path, "y", "Columns 1 and 2", "rename={2: 'y_2'}")
    assert list(read_quietly(path, rename={2: "y_2"})["y_2"]) == [2, 5]
    assert list(read_quietly(path, columns=["z"])["z"]) == [3, 6]


def test_two_separators_that_both_fit(save):
    path = save("profit, net;arm\n1,5;a\n2,5;b\n")
    assert_stops(path, "separator=';'")
    assert list(read_quietly(path, separator=";")["profit, net"]) == [1.5, 2.5]


def test_one_column_with_decimal_commas(save):
    path = save("y\n1,5\n2,5\n3,5\n")
    assert_stops(path, "separator=';'")
    assert list(read_quietly(path, separator=";")["y"]) == [1.5, 2.5, 3.5]
