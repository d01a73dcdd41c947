"""However a table is saved, it comes back the same, or the reader asks."""

import csv
import io
import math
import re

import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from robmeans.core.errors import RobmeansError
from robmeans.reading.table import read_table

quick = settings(
    max_examples=120,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
groups = st.sampled_from(["control", "cash, large", 'the "big" one', "größe;2", "=1+1", "a\nb"])
floats = st.floats(-1e15, 1e15) | st.integers(-(10**7), 10**7).map(lambda n: n / 1000)
rows = st.lists(
    st.tuples(groups, st.none() | floats, st.integers(-(10**7), 10**7)), min_size=2, max_size=12
)


@st.composite
def styles(draw):
    return {
        "separator": draw(st.sampled_from(",;\t|")),
        "decimal": draw(st.sampled_from(".,")),
        "grouping": draw(st.sampled_from(["", ","])),
        "missing": draw(st.sampled_from(["", "NA", ".", "#N/A"])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "line_end": draw(st.sampled_from(["\n", "\r\n"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])),
        "title": draw(st.sampled_from(["", "Survey of 2024\n\n"])),
    }


def saved(table, style):
    swap = str.maketrans(".,", ",.") if style["decimal"] == "," else {}
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=style["separator"],
        quoting=style["quoting"],
        lineterminator=style["line_end"],
    )
    writer.writerow(["arm", "y", "n"])
    for arm, *numbers in table:
        cells = [x if x is None else format(x, style["grouping"]).translate(swap) for x in numbers]
        writer.writerow([arm, *(cell or style["missing"] for cell in cells)])
    return (style["title"] + text.getvalue()).encode(style["encoding"])


def as_rows(frame):
    return [(arm, None if math.isnan(y) else y, n) for arm, y, n in frame.itertuples(index=False)]


@quick
@given(rows, styles())
def test_text_files_are_never_misread(save, table, style):
    path = save(saved(table, style))
    told = read_table(path, decimal=style["decimal"], keep_rows=range(1, 99))
    assert as_rows(told) == table
    try:
        untold = read_table(path, columns=["arm", "y", "n"])
    except RobmeansError as question:
        assert re.search("decimal=|keep_rows=|looks like a code", str(question))
    else:
        assert as_rows(untold) == table


@settings(quick, max_examples=25)
@given(rows, st.sampled_from(["dta", "parquet", "xlsx"]))
def test_binary_files_come_back(tmp_path, table, suffix):
    # Excel keeps 15 digits, and would take the equals sign for a formula.
    table = [(arm.lstrip("="), y and float(f"{y:.15g}"), n) for arm, y, n in table]
    frame = pd.DataFrame(table, columns=["arm", "y", "n"]).astype({"y": float})
    path = tmp_path / f"data.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False, version=118)
    else:
        (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path, index=False)
    vouch = {"keep_rows": range(1, 99)} if suffix == "xlsx" else {}
    assert as_rows(read_table(path, **vouch)) == table


@quick
@given(st.text('ab1 ,;".\n\t-', max_size=40))
def test_any_text_gives_a_table_or_a_message(save, text):
    try:
        frame = read_table(save(text))
    except RobmeansError as error:
        assert "damaged" not in str(error)
    else:
        assert 0 < len(frame) <= text.count("\n")
