"""CSV and its relatives. pandas reads the numbers that are beyond doubt; the rest stay text."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.reading.formats.data_rows import find_layout
from robmeans.reading.formats.encoding import decode
from robmeans.reading.formats.grid import SAMPLE
from robmeans.reading.formats.records import Records, split_records
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import LARGEST_EXACT, MISSING, clean

_QUOTED_COMMA = rb'"[^",\n]{0,20}\d,\d'
# Before version 3.1, pandas by default gets the last digits of a float wrong.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(data: bytes, options: ReadOptions) -> RawTable:
    text, doubts = decode(data, options)
    if re.search(r"[\x01-\x08]", text[:2000]):
        raise RobmeansError("The file is not text. Save it as CSV, Stata, Excel or Parquet.")
    records = split_records(text, options)
    del text
    layout = find_layout(records.grid, options)
    body = _body(records, layout.body, len(layout.names))
    columns, marks = _columns(body, records.separator, layout.names, options)
    if len(columns[0]) != len(layout.body):
        raise RobmeansError("Quotation marks hide where the rows end. Save the file again as CSV.")
    return RawTable(
        names=layout.names,
        columns=columns,
        rows=records.grid.numbers[layout.body],
        unit="line",
        separator=records.separator,
        decimal_marks=marks,
        doubts=doubts + layout.doubts,
    )


def _body(records: Records, rows: np.ndarray, width: int) -> bytes:
    """The rows of data under a header of positions, none shorter than the header."""
    separator, grid = records.separator, records.grid
    lines = [records.texts[row] for row in rows.tolist()]
    for at in np.flatnonzero(grid.widths[rows] < width):
        lines[at] += separator * int(width - grid.widths[rows[at]])
    return "\n".join([separator.join(map(str, range(width))), *lines, ""]).encode()


def _columns(
    body: bytes, separator: str, names: list[str], options: ReadOptions
) -> tuple[list[pd.Series], set[str]]:
    """Each column as numbers or as text, and the decimal mark that the numbers prove."""
    decimal = options.decimal or _apparent_decimal(body, separator)
    columns = _parse(
        body,
        separator,
        list(range(len(names))),
        # With this separator a decimal comma is in quotes, and left to the careful reading.
        decimal=decimal if decimal != separator else "\x01",
        na_values=sorted(MISSING),
        **_EXACT_FLOATS,
    )
    literal = {*options.as_text, *options.recode}
    literal |= {name for name, kept in options.keep_values.items() if name and MISSING & set(kept)}
    padded = _has_leading_zeros(body)
    # Among commas a point is decimal, unless some quoted number has a comma in it.
    mark_is_sure = options.decimal or (separator == "," and not re.search(_QUOTED_COMMA, body))
    doubtful = [
        at
        for at, column in columns.items()
        if options.rename.get(at + 1, clean(names[at]) or f"v{at + 1}") in literal
        or not _is_numeric(column, padded)
        or (not mark_is_sure and _may_be_thousands(column))
    ]
    fractions = any(len(_fractions(columns[at])) for at in columns.keys() - doubtful)
    if doubtful:
        columns |= _parse(body, separator, doubtful, dtype=object, na_filter=False)
    return list(columns.values()), {decimal} if fractions else set()


def _parse(body: bytes, separator: str, positions: list[int], **how: Any) -> dict[int, pd.Series]:
    with warnings.catch_warnings():
        # A column of mixed types is read again, as text.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            usecols=positions,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            **how,
        )
    return dict(zip(positions, (column for _, column in frame.items()), strict=True))


def _apparent_decimal(body: bytes, separator: str) -> str:
    """The mark to try first. A wrong choice costs time only."""
    start = body[: SAMPLE * 200]
    commas, points = (len(re.findall(mark, start)) for mark in (rb"\d,\d", rb"\d\.\d"))
    return "," if separator != "," and commas > points else "."


def _has_leading_zeros(body: bytes) -> bool:
    """Whether any field may begin like 007."""
    opens_field = np.zeros(256, dtype=bool)
    opens_field[list(b'\n\t ",;|:^~')] = True
    first_line = body[: body.index(b"\n")]
    opens_field[ord(",")] = b"," in first_line
    opens_field[ord(":")] = b":" in first_line
    step = 1 << 20
    for start in range(0, len(body), step):
        part = np.frombuffer(body[start : start + step + 2], dtype=np.uint8)
        zero_digit = (part[1:-1] == ord("0")) & (part[2:] >= ord("0")) & (part[2:] <= ord("9"))
        if opens_field[part[:-2][zero_digit]].any():
            return True
    return False


def _fractions(column: pd.Series) -> np.ndarray:
    """The sizes of the values that are not whole."""
    values = column.to_numpy()
    return np.abs(values[np.floor(values) < values])


def _is_numeric(column: pd.Series, padded: bool) -> bool:
    """False for text, and where digits may be an identifier: 007 or 12345678901234567890."""
    values = column.to_numpy()
    if values.dtype.kind not in "if":
        return False
    long = (np.abs(values, dtype=float) >= LARGEST_EXACT).any()
    return not (padded or long) or len(_fractions(column)) > 0


def _may_be_thousands(column: pd.Series) -> bool:
    """Whether every value with a mark could have been written like 1.234."""
    if column.dtype.kind != "f":
        return False
    sizes = _fractions(column)
    return bool(((sizes > 1) & (sizes < 1000)).all() and (np.round(sizes, 3) == sizes).all())
