"""Files shaped like the exports of real surveys."""

import csv
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

import robmeans as rm
from tests.reading.assertions import (
    assert_asks,
    assert_stops,
    assert_values,
    read_quietly,
    read_with_warning,
)

SCALE = np.arange(330) % 11


def lines(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize("title", ["", "Survey\n", '"Survey\n'])
@pytest.mark.parametrize(("rows", "more", "end"), [(120_000, 6, "\r\n"), (9, 1200, "\n")])
def test_a_file_on_disk_reads_as_its_packed_copy_does(tmp_path, title, rows, more, end):
    """pandas reads a large one in pieces, and only the last shows that a column is no number."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, more)).round(6)).add_prefix("y")
    frame = frame.assign(region=np.resize(["EU", "NA", "AS"], rows), late=np.arange(rows) % 50)
    frame = frame.assign(id=[*map(str, range(100, 99 + rows)), "007"]).astype({"late": object})
    frame.loc[rows - 1, "late"] = 0.5
    data = (title + frame.to_csv(index=False)).replace("\n", end).encode()
    (tmp_path / "a.csv").write_bytes(data)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(data, 1))
    options = {"skip_rows": [1] if title else [], "keep_values": {"region": ["NA"]}}
    found, packed = (rm.read_table(tmp_path / name, **options) for name in ("a.csv", "a.csv.gz"))
    pd.testing.assert_frame_equal(found, packed)
    assert found.to_numpy().tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize("later", ["1.50", "TRUE", "007"])
def test_text_keeps_its_spelling_where_a_long_stretch_could_pass_for_numbers(save, later):
    codes = ["a1", *[later] * 600_000]
    path = save("code,y\n" + "".join(f"{code},1.2345678\n" for code in codes))
    assert read_quietly(path, as_text=["code"])["code"].tolist() == codes
    with warnings.catch_warnings(action="ignore"):
        assert rm.read_table(path)["code"].tolist() == codes


@pytest.mark.parametrize("row", [' "a, b",1,c', '"a, b", 1, "c"', '"a, b",1,c'])
def test_a_space_may_open_any_field(save, row):
    frame = read_quietly(save(f"g,y,h\n{row}\nd,2,e\n"))
    assert frame.to_numpy().tolist() == [["a, b", 1, "c"], ["d", 2, "e"]]


@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_a_multiple_choice_column_says_nothing_of_the_decimal_mark(save, separator):
    table = pd.DataFrame({"income": ["5,032", "850", "90"], "owns": ["1,2", "3", "2,11"]})
    path = save(table.to_csv(index=False, sep=separator))
    assert list(assert_asks(path, "income", "'5,032' (line 2)")) == ["5,032", "850", "90"]
    assert read_quietly(path, decimal=".", columns=["income"])["income"][0] == 5032
    if separator != ";":
        assert_asks(path, "owns", "a list of choices")


def test_plain_numbers_that_are_not_asked_for_still_tell_the_decimal_mark(save):
    path = save(lines(id=[1, 2], income=["5,032", "850"], weight=[0.75, 1.5]))
    assert read_with_warning(path, "read as 5032", columns=["income"])["income"][0] == 5032


@pytest.mark.parametrize(
    "codes", [[88, 99], [77, 88, 99], [777, 888, 999], [9996, 9998, 9999], [-9, -8], [88, 88, 88]]
)
def test_codes_stand_apart_as_a_group(save, codes):
    path = save(lines(y=[*SCALE, *codes]))
    assert_asks(path, "y", f"na_values={{'y': {sorted(set(codes))}}}")
    assert read_quietly(path, na_values=codes)["y"].max() == 10


@pytest.mark.parametrize("suffix", ["csv", "dta"])
def test_a_code_with_a_fraction(tmp_path, suffix):
    returns = np.where(SCALE < 4, -99.99, np.random.default_rng(0).normal(0, 15, 330).round(2))
    path = tmp_path / f"returns.{suffix}"
    getattr(pd.DataFrame({"y": returns.astype("float32")}), f"to_{suffix}".replace("dta", "stata"))(
        path
    )
    assert_stops(path, "na_values={'y': [-99.99]}", columns=["y"])
    assert read_quietly(path, columns=["y"], na_values=[-99.99])["y"].count() == 210
    assert read_quietly(path, columns=["y"], keep_values=[-99.99])["y"].count() == 330


@pytest.mark.parametrize(
    ("label", "asks"),
    [
        *((each, True) for each in ("8. Don't know", "DK/NA", "Don't know/Refused")),
        *((each, True) for each in ("Prefer not to say", "(8) Refused to answer", "DK or NA")),
        *((each, False) for each in ("Missing teeth", "Nana", "Refused credit", "8 or more")),
    ],
)
def test_labels_that_mean_no_answer(tmp_path, label, asks):
    path = tmp_path / "data.dta"
    pd.DataFrame({"y": [1, 5, 8]}).to_stata(path, value_labels={"y": {8: label}})
    if asks:
        assert_asks(path, "y", repr(label))
    else:
        assert len(read_quietly(path)) == 3


@pytest.mark.parametrize(("form", "first"), [("ty", 2001), ("tm", 492)])
def test_statas_years_and_months_are_numbers_and_its_days_are_dates(tmp_path, form, first):
    dates = pd.to_datetime(["2001-01-01", "2002-01-01"])
    frame = pd.DataFrame({"period": dates, "day": dates})
    frame.to_stata(tmp_path / "data.dta", convert_dates={"period": form, "day": "td"})
    found = read_quietly(tmp_path / "data.dta")
    assert found["period"][0] == first and list(found["day"]) == list(dates)


def test_one_message_settles_qualtrics_three_header_rows(save):
    head = {"Progress": "Progress", "Q1": "What did you earn?", "Q2": "Your age"}
    rows = [list(head), list(head.values()), [f'{{"ImportId":"{name}"}}' for name in head]]
    path = save(
        pd.DataFrame([*rows, *([100, n, 30 + n] for n in range(5))]).to_csv(
            index=False, header=False
        )
    )
    assert_stops(path, "skip_rows=[2, 3]")
    assert list(read_quietly(path, skip_rows=[2, 3])["Q1"]) == [0, 1, 2, 3, 4]


def test_the_world_banks_dots_are_missing(save):
    assert_values(read_quietly(save("country,gdp\nA,1.5\nB,..\nC,3\n"))["gdp"], [1.5, None, 3])


def test_a_doubt_does_not_stop_a_file_until_its_column_is_used(save):
    path = save(lines(y=[1, 2, 3], crop=["Beans", "beans", "maize"]))
    assert list(assert_asks(path, "crop", "both 'Beans'")) == ["Beans", "beans", "maize"]
    assert list(read_quietly(path, columns=["y"])["y"]) == [1, 2, 3]


def test_a_very_long_quoted_field(save):
    essay, limit = "word, " * 30_000 + "end", csv.field_size_limit()
    assert read_quietly(save(lines(y=[1, 2], essay=[essay, "short"])))["essay"][0] == essay
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("label_at", [0, 2])
def test_a_total_is_seen_though_its_label_is_in_a_column_left_out(save, label_at):
    rows = [["1", "10", "7"], ["2", "25", "7"], ["", "35", ""]]
    rows[2][label_at] = "Total"
    assert_stops(save("id,y,z\n" + "\n".join(map(",".join, rows))), "'Total'", columns=["y"])


@pytest.mark.parametrize("right", ["1", "g", "g + x"])
@pytest.mark.parametrize(
    ("code", "count", "warns"), [(-99, 30, True), (999, 30, True), (999, 3, False)]
)
def test_a_frame_is_checked_for_codes_that_winsorizing_leaves(right, code, count, warns):
    frame = pd.DataFrame({"y": SCALE, "g": np.arange(330) % 2, "x": np.sin(np.arange(330))})
    frame.loc[: count - 1, "y"] = code
    note = rm.stepdown(f"y ~ {right}", frame, contamination=0.03, method="sidak").tidy()["note"][0]
    assert (f"a mass of values at {code} " in note) == warns


def test_top_coded_and_zero_inflated_outcomes_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    spending = np.where(rng.random(2000) < 0.8, 0, rng.lognormal(5, 1, 2000))
    outcomes = {
        "top_coded": rng.lognormal(6, 1, 2000).round().clip(max=999),
        "age": rng.integers(18, 110, 2000).clip(max=99),
        "spending": spending,
        "both": spending.clip(max=999),
        "one_price": 99 * (spending > 0),
        "losses": rng.normal(0, 60, 2000).clip(-99),
    }
    result = rm.stepdown_arrays(pd.DataFrame(outcomes), method="sidak")
    assert not result.tidy()["note"].str.contains("mass").any()
