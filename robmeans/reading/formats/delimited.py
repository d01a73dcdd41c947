"""CSV and its relatives. pandas reads the numbers that are beyond doubt; the rest stay text."""

import csv
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.reading.formats.data_rows import find_layout
from robmeans.reading.formats.encoding import decode
from robmeans.reading.formats.header import name_columns
from robmeans.reading.formats.records import Records
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, number_blocks, replaced
from robmeans.reading.spelling import LARGEST_EXACT, MISSING, is_word

# Before version 3.1, pandas by default gets the last digits of a float wrong.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(data: bytes, options: ReadOptions) -> RawTable:
    is_ready = data.isascii() and not (options.encoding or b"\0" in data[:2000])
    text, doubts = (data, []) if is_ready else decode(data, options)
    data = text if isinstance(text, bytes) else text.encode()
    if re.search(rb"[\x01-\x08]", data[:2000]):
        raise RobmeansError("The file is not text. Save it as CSV, Stata, Excel or Parquet.")
    for old, new in ((b"\r\n", b"\n"), (b"\r", b"\n"), (b"\0", b" ")):
        data = data.replace(old, new) if old[:1] in data else data
    usual_limit = csv.field_size_limit(2**31 - 1)
    try:
        records = Records(data, options)
        records = _transposed(records, options) if options.transpose else records
        raw, body = find_layout(records.grid, options)
        raw.separator, raw.doubts[:0] = records.separator, doubts
        first = dict(enumerate(records.grid.cells(body[0])))
        raw.frame = _columns(_Body(records, body, len(raw.names)), first, raw, options)
        return raw
    finally:
        csv.field_size_limit(usual_limit)


def _transposed(records: Records, options: ReadOptions) -> Records:
    grid, text = records.grid, io.StringIO()
    rows = {at: list(grid.whole(at)) for at in np.flatnonzero(~grid.blank).tolist()}
    width = max(map(len, rows.values()), default=0)
    for number, (at, row) in enumerate(rows.items()):
        row[:0] = [""] * (not number and len(row) == width - 1)  # R's row names have no heading
        if len(row) != width:
            raise RobmeansError(
                f"{grid.show(at)} has {len(row)} field(s) and another has {width}, so the file "
                "cannot be transposed. Delete any titles and notes from it."
            )
    writer = csv.writer(text, delimiter=records.separator, lineterminator="\n")
    writer.writerows(zip(*rows.values(), strict=True))
    return Records(text.getvalue().encode(), options, "column")


class _Body:
    """The rows of data, none shorter than the header. They are copied only if they must be."""

    def __init__(self, records: Records, rows: np.ndarray, width: int) -> None:
        self.data, self._start = records.data, int(records.starts[rows[0]])
        self._separator, self._width, self._count = records.separator, width, len(rows)
        lacking = width - records.grid.widths[rows]
        if lacking.any() or rows[-1] - rows[0] >= len(rows) or not self._start:
            ends = (self._separator.encode() * n + b"\n" for n in lacking.tolist())
            lines = map(bytes.__add__, map(records.text, rows.tolist()), ends)
            self.data, self._start = b"".join([b"\n", *lines]), 1

    def parse(self, positions: list[int], **how: Any) -> pd.DataFrame:
        source = io.BytesIO(self.data)
        source.seek(self._start)
        with warnings.catch_warnings():
            # A column of mixed types is read again, as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                source,
                sep=self._separator,
                names=range(self._width),
                usecols=positions,
                nrows=self._count,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **how,
            )
        if len(frame) != self._count:
            raise RobmeansError("Quotation marks hide where the rows end. Save it again as CSV.")
        return frame

    def has_leading_zeros(self) -> bool:
        """Whether any field may begin like 007."""
        codes, step = np.frombuffer(self.data, np.uint8), 1 << 18
        for start in range(0, len(codes), step):
            part = codes[start : start + step + 2]
            opens = (part[:-2] == ord(self._separator)) | (part[:-2] <= ord('"'))
            if (opens & (part[1:-1] == ord("0")) & (part[2:] - np.uint8(48) < 10)).any():
                return True
        return False


def _columns(body: _Body, first: Any, raw: RawTable, options: ReadOptions) -> pd.DataFrame:
    """Each column as numbers or as text. `first` has the first row's cells, by position."""
    proven = next(iter(raw.decimal_marks)) if len(raw.decimal_marks) == 1 else None
    decimal = options.decimal or proven or "."
    # A decimal comma among commas is in quotes, and left to the careful reading.
    mark = decimal if decimal != raw.separator else "\x01"
    literal = {*options.as_text, *options.recode}
    literal |= {name for name, kept in options.keep_values.items() if name and MISSING & set(kept)}
    names = name_columns(raw, options)[0]
    # Text is read in the same pass. A space, trimmed later, keeps a group called NA from pandas.
    texts = {at: " ".__add__ for at in raw.wanted if names[at] in literal or is_word(first.get(at))}
    how = {"decimal": mark, "na_values": sorted(MISSING), "converters": texts, **_EXACT_FLOATS}
    frame = body.parse(raw.wanted, **how)
    frame = frame.copy() if frame.shape[1] > 1000 else frame  # which joins its columns in blocks
    is_sure = options.decimal or proven or (raw.separator == "," and not raw.decimal_marks)
    kinds = "if" if is_sure else "i"  # or else 1.234 may be a thousand times that
    doubtful = {at for at, dtype in frame.dtypes.items() if dtype.kind not in kinds} - set(texts)
    padded = body.has_leading_zeros()
    for positions, values in number_blocks(frame):
        # Whole numbers may be identifiers: 007 or 12345678901234567890.
        long = np.fmax.reduce(np.abs(values), axis=1) >= LARGEST_EXACT
        if padded or long.any():
            doubtful.update(positions[(padded | long) & ~(np.floor(values) < values).any(axis=1)])
    if not doubtful:
        return frame
    return replaced(frame, body.parse(sorted(doubtful), dtype=object, na_filter=False))
