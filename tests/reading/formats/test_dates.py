"""Dates and durations of Stata, SPSS and SAS. The stored numbers come from Python's calendar."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import robmeans as rm
from tests.reading.assertions import assert_asks, assert_stops, assert_values, read_quietly

DAY, MOMENT = datetime(2021, 4, 1), datetime(2021, 4, 1, 13, 30, 15, 250_000)
SPSS, SAS = datetime(1582, 10, 14), datetime(1960, 1, 1)
WRITERS = {"sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta}


@pytest.fixture
def formatted(tmp_path):
    def write(suffix, display_format, stored):
        path = tmp_path / f"data.{suffix}"
        y = np.random.default_rng(1).normal(size=len(stored))
        frame = pd.DataFrame({"t": np.array(stored, dtype=float), "y": y})
        WRITERS[suffix](frame, str(path), variable_format={"t": display_format})
        return path

    return write


@pytest.mark.parametrize(
    ("suffix", "formats", "stored", "expected"),
    [
        ("sav", "MOYR8 QYR8 WKYR10 DATE11 ADATE10 JDATE7", (MOMENT - SPSS).total_seconds(), DAY),
        ("sav", "DATETIME23.2", (MOMENT - SPSS).total_seconds(), MOMENT),
        ("sav", "TIME8 DTIME11", 108_000, timedelta(hours=30)),
        ("sav", "TIME8", -90, timedelta(seconds=-90)),
        ("sav", "WKDAY3 MONTH3 F8.2", 4, 4),
        ("xpt", "MONYY7. YYMMN6. YYQ6. YEAR4. DATE9. E8601DA10. NLDATE20.", (DAY - SAS).days, DAY),
        ("xpt", "DATETIME20. DTMONYY7. E8601DT19.", (MOMENT - SAS).total_seconds(), MOMENT),
        ("xpt", "TIME8. HHMM5.", 108_000, timedelta(hours=30)),
        ("xpt", "BEST12. DTYPE. DATED.", 4, 4),
        ("dta", "%td %-td %tdCCYY-NN-DD %d", (DAY - SAS).days, DAY),
        ("dta", "%tc", (MOMENT - SAS).total_seconds() * 1000, MOMENT),
        ("dta", "%tm %tq %9.0g", 735, 735),
    ],
)
def test_a_display_format_makes_a_time(formatted, suffix, formats, stored, expected):
    for display_format in formats.split():
        path = formatted(suffix, display_format, [stored, np.nan])
        assert_values(read_quietly(path)["t"], [expected, None])
        assert_values(read_quietly(path, as_numbers=["t"])["t"], [stored, None])


def test_dates_as_text(formatted):
    path = formatted("xpt", "DATE9.", [(DAY - SAS).days, np.nan])
    assert_values(read_quietly(path, as_text=["t"])["t"], ["2021-04-01", None])


def test_months_of_spss_serve_as_time(formatted):
    months = [(datetime(2000 + m // 12, m % 12 + 1, 1) - SPSS).total_seconds() for m in range(60)]
    frame = read_quietly(formatted("sav", "MOYR8", months)).assign(month=range(60))
    dated, counted = (
        rm.stepdown("y ~ 1", frame, contamination=0, time=time, rng=1).tidy()["std_error"][0]
        for time in ("t", "month")
    )
    assert dated == pytest.approx(counted)


@pytest.mark.parametrize(
    ("suffix", "display_format", "origin"),
    [("sav", "DATE11", SPSS), ("xpt", "DATE9.", SAS), ("dta", "%td", SAS)],
)
def test_a_date_out_of_range_concerns_its_column_alone(formatted, suffix, display_format, origin):
    path = formatted(suffix, display_format, [0, 1e15])
    assert len(read_quietly(path, columns=["y"])) == 2
    assert_values(assert_asks(path, "t", "out of range", "row 2"), [origin, None])
    assert_values(read_quietly(path, na_values={"t": [1e15]})["t"], [origin, None])


def test_as_numbers_on_the_times_of_parquet(tmp_path):
    path = tmp_path / "data.parquet"
    pd.DataFrame({"spell": [timedelta(hours=30)], "day": [DAY]}).to_parquet(path)
    assert_values(read_quietly(path, as_numbers=["spell"])["spell"], [108_000])
    assert_stops(path, "holds dates", as_numbers=["day"])
