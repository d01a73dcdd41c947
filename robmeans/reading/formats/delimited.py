"""Reading CSV and other delimited text, with a line number and a count of fields for each row.

pandas parses the columns that are certainly numbers. The rest stay text, to be interpreted later.
"""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from robmeans.core import RobmeansError
from robmeans.reading.formats.data_rows import find_layout
from robmeans.reading.formats.encoding import decode
from robmeans.reading.formats.header import SAMPLE, Grid, name_columns
from robmeans.reading.options import ReadOptions, among
from robmeans.reading.raw import RawTable, number_blocks, replaced
from robmeans.reading.spelling import LARGEST_EXACT, MISSING, TRUTH, clean, is_word

_SEPARATORS = ("\t", ";", ",", "|")
# A first or last line may be a Markdown fence, DOS's end of file, or Excel's hint 'sep=;'.
_NO_RECORD = re.compile(rb'```\w*|\x1a|"?sep=([,;|\t])"?[ ,;]*')
# Many sites export a web page, or Excel 2003's XML, under the name .xls.
_MARKUP = re.compile(rb"\s*(?=<|MIME-Version:).*?<(\?xml|html|table)[\s>]", re.I | re.S)
# Before version 3.1, pandas by default gets the last digits of a float wrong.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(data: bytes, options: ReadOptions, file: Path | None = None) -> RawTable:
    """Read the bytes of a CSV file or one of its relatives.

    `file` is where the same bytes lie on disk, if they do. pandas reads faster from there.
    """
    is_ready = data.isascii() and not (options.encoding or b"\0" in data[:2000])
    text, doubts = (data, []) if is_ready else decode(data, options)
    data = text if isinstance(text, bytes) else text.encode()
    if re.search(rb"[\x01-\x08]", data[:2000]):
        raise RobmeansError("The file is not text. Save it as CSV, Stata, Excel or Parquet.")
    if _MARKUP.match(data[:100_000]):
        raise RobmeansError(
            "The file holds HTML or XML, whatever its name says. If it shows a table in Excel, "
            "save that as .xlsx or CSV. If it is a site's error page, download the data again."
        )
    data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
    if b"\r" in data or b"\0" in data:
        data, is_ready = data.translate(bytes.maketrans(b"\r\0", b"\n ")), False
    usual_limit = csv.field_size_limit(2**31 - 1)
    try:
        records = Records(data, options)
        records = _transposed(records, options) if options.transpose else records
        raw, body = find_layout(records.grid, options)
        raw.separator, raw.doubts[:0] = records.separator, doubts
        file = file if is_ready and not options.transpose else None
        rows = _Body(records, body, len(raw.names), file)
        raw.frame = _columns(rows, dict(enumerate(records.grid.cells(body[0]))), raw, options)
        return raw
    finally:
        csv.field_size_limit(usual_limit)


class Records:
    """The rows of a delimited file, held as byte offsets into its text so that none is copied.

    The text is UTF-8, and its lines end in a line feed. A row (a record) spans several lines if a
    quoted field has a line break in it.
    """

    def __init__(self, data: bytes, options: ReadOptions, unit: str = "line") -> None:
        """Find the rows and count their fields, since pandas pads short rows without a warning."""
        self.data, self._options = data, options
        self.starts = np.append(0, np.fromiter(map(len, io.BytesIO(data)), np.int64).cumsum())
        count = len(self.starts) - 1
        edges = {at: _NO_RECORD.fullmatch(self.text(at)) for at in {0, count - 1} if count}
        hint = (first := edges.get(0)) and first[1]
        self.separator = options.separator or (hint.decode() if hint else self._likeliest())
        widths = self._separators_by_line() + 1
        padding = f'{self.separator} \t"\xa0\n'.encode()
        blank = np.isin(np.frombuffer(data, np.uint8)[self.starts[:-1]], list(padding))
        blank[blank] = [not self.text(at).lstrip(padding) for at in np.flatnonzero(blank).tolist()]
        blank[[at for at, found in edges.items() if found]] = True
        first_lines = np.flatnonzero(self._follow_quotes(widths))
        self.starts = np.append(self.starts[first_lines], len(data))
        self.grid = Grid(
            unit=unit,
            numbers=first_lines + 1,
            widths=widths[first_lines],
            blank=blank[first_lines],
            whole=lambda row: list(map(clean, self._fields(iter([self.text(row).decode()])))),
        )

    def text(self, row: int) -> bytes:
        """Give the bytes of a row, without its final line feed."""
        return self.data[self.starts[row] : self.starts[row + 1]].removesuffix(b"\n")

    def _separators_by_line(self) -> np.ndarray:
        """Count the separators in each line, including any inside quotes."""
        codes, counts = np.frombuffer(self.data, np.uint8), [np.zeros(0, np.int32)]
        for first in range(0, len(self.starts) - 1, 2048):
            edges = self.starts[first : first + 2049]
            found = codes[edges[0] : edges[-1]] == ord(self.separator)
            counts.append(np.add.reduceat(found, edges[:-1] - edges[0], dtype=np.int32))
        return np.concatenate(counts)

    def _fields(self, lines: Iterator[str]) -> list[str]:
        """Split the first row in `lines` into fields, taking only as many lines as it spans."""
        return next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True), [])

    def _likeliest(self) -> str:
        """Give the separator that cuts the most lines into the same number of fields."""
        most = min(SAMPLE, 8 + 2**20 * len(self.starts) // (len(self.data) + 1))
        sample = b"".join(itertools.islice((x for x in io.BytesIO(self.data) if x.strip()), most))
        # Quoted fields are left out. A quote inside a field opens none, since it may mean inches.
        if b'"' in sample:
            sample = re.sub(rb'(?<![^\s,;|])"(?:[^"]+|"")*+"', b"", sample)
        lines, support, spell = sample.split(b"\n"), {}, self._options.spell
        for separator in _SEPARATORS:
            counts = Counter(line.count(separator.encode()) for line in lines)
            del counts[0]
            support[separator] = max(counts.values(), default=0)
        best = [each for each, count in support.items() if count and count == max(support.values())]
        if len(best) > 1:
            raise RobmeansError(
                f"Both {best[0]!r} and {best[1]!r} cut the lines into a table. Pass "
                f"{spell('separator', best[0])} or {spell('separator', best[1])}."
            )
        return best[0] if best else ","

    def _follow_quotes(self, widths: np.ndarray) -> np.ndarray:
        """Mark the lines that begin a row, and correct the field counts in `widths` for quoting."""
        begins, separator = np.ones(len(widths), dtype=bool), self.separator.encode()
        # Quotes in skipped lines are ignored, since a stray one may be why the user skips the line.
        skipped = among(np.arange(1, len(widths) + 1), self._options.skip_rows)
        quoted = range(np.searchsorted(self.starts, self.data.rfind(b'"'), side="right"))
        for at, line in zip(quoted, io.BytesIO(self.data), strict=False):
            parts = line.split(b'"')
            is_plain = len(parts) % 2 and separator not in b"".join(parts[1::2])
            if not is_plain and begins[at] and not skipped[at]:
                lines: list[str] = []
                widths[at] = width = len(self._fields(self._lines_from(at, lines)))
                begins[at + 1 : at + len(lines)] = False
                # Two stray quotes turn the rows between them into one cell.
                rows = sum(each.count(self.separator) >= max(width - 1, 1) for each in lines)
                if rows > 1 and not any(at + 1 in span for span in self._options.keep_rows):
                    raise RobmeansError(
                        f"{self._open_quote(at + 1)} If lines {at + 1} to {at + len(lines)} are "
                        f"one row, pass {self._options.spell('keep_rows', [at + 1])}."
                    )
        return begins

    def _lines_from(self, first: int, taken: list[str]) -> Iterator[str]:
        """Yield the lines from index `first` on, and append each to `taken`.

        Asking for a line past the last raises an error, since it means that a quote is still open.
        """
        for at in range(first, len(self.starts) - 1):
            taken.append(self.text(at).decode())
            yield taken[-1]
        raise RobmeansError(self._open_quote(first + 1))

    def _open_quote(self, number: int) -> str:
        """Write the message for a quotation mark that line `number` opens and does not close."""
        return (
            f"Line {number} opens a quotation mark that it does not close, which would swallow the "
            "rows below. Mend the line, or leave it out with "
            f"{self._options.spell('skip_rows', [number])}."
        )


def _transposed(records: Records, options: ReadOptions) -> Records:
    """Give the file with its rows and columns swapped, leaving out blank rows."""
    grid, text = records.grid, io.StringIO()
    rows = {at: list(grid.whole(at)) for at in np.flatnonzero(~grid.blank).tolist()}
    width = max(map(len, rows.values()), default=0)
    for number, (at, row) in enumerate(rows.items()):
        # R writes no heading above its row names, so a first row one field short gets an empty one.
        row[:0] = [""] * (not number and len(row) == width - 1)
        if len(row) != width:
            raise RobmeansError(
                f"{grid.show(at)} has {len(row)} field(s) and another has {width}, so the file "
                "cannot be transposed. Delete any titles and notes from it."
            )
    writer = csv.writer(text, delimiter=records.separator, lineterminator="\n")
    writer.writerows(zip(*rows.values(), strict=True))
    return Records(text.getvalue().encode(), options, "column")


class _Body:
    """A delimited file's rows of data, padded to the header's width, for pandas to parse.

    The text is copied only if it must be, as when a row needs padding or is left out.
    """

    def __init__(self, records: Records, rows: np.ndarray, width: int, file: Path | None) -> None:
        self.data, self._start = records.data, int(records.starts[rows[0]])
        self._separator, self._width, self._count = records.separator, width, len(rows)
        # pandas can read from disk only if no row spans lines and nothing follows the data.
        self._file = file if records.grid.numbers[-1] == rows[-1] + 1 else None
        lacking, self._above = width - records.grid.widths[rows], int(rows[0])
        if lacking.any() or rows[-1] - rows[0] >= len(rows) or not self._start:
            ends = (self._separator.encode() * n + b"\n" for n in lacking.tolist())
            lines = map(bytes.__add__, map(records.text, rows.tolist()), ends)
            self.data, self._start, self._file = b"".join([b"\n", *lines]), 1, None
        # Skipping spaces at the start of fields halves pandas' speed, so it is done only if there
        # are some. The search for any space at all comes first because it is much the quickest.
        self._spaced = self._holds(" ") and any(map(self._holds, (f"{self._separator} ", "\n ")))

    def parse(self, positions: list[int], **how: Any) -> pd.DataFrame:
        """Parse the columns at `positions` into a frame, passing `how` on to `pandas.read_csv`."""
        how |= {"sep": self._separator, "names": range(self._width)}
        how |= {"skipinitialspace": self._spaced}
        how |= dict.fromkeys(["index_col", "skip_blank_lines", "keep_default_na"], False)
        with warnings.catch_warnings():
            # The warning of mixed types is needless, since such a column is read again as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            # pandas uses every core for a whole file on disk. A quote in a title can defeat that.
            with contextlib.suppress(pd.errors.ParserError):
                if self._file and len(positions) == self._width:
                    frame = pd.read_csv(self._file, skiprows=self._above, compression=None, **how)
                    if len(frame) == self._count:
                        return frame
            (source := io.BytesIO(self.data)).seek(self._start)
            frame = pd.read_csv(source, usecols=positions, nrows=self._count, **how)
        if len(frame) != self._count:
            raise RobmeansError("Quotation marks hide where the rows end. Save it again as CSV.")
        return frame

    def _holds(self, text: str) -> bool:
        """Tell whether `text` occurs in the rows of data, counting the line feed before them."""
        return self.data.find(text.encode(), self._start - 1) >= 0

    def has_leading_zeros(self) -> bool:
        """Tell whether any field may begin with a zero and another digit, as 007 does."""
        codes, step = np.frombuffer(self.data, np.uint8), 1 << 18
        for start in range(0, len(codes), step):
            part = codes[start : start + step + 2]
            opens = (part[:-2] == ord(self._separator)) | (part[:-2] <= ord('"'))
            if (opens & (part[1:-1] == ord("0")) & (part[2:] - np.uint8(48) < 10)).any():
                return True
        return False


def _columns(body: _Body, first: Any, raw: RawTable, options: ReadOptions) -> pd.DataFrame:
    """Read the wanted columns, as numbers where that is certainly right and otherwise as text.

    `first` maps each column's position to its cell in the first row of data.
    """
    proven = next(iter(raw.decimal_marks)) if len(raw.decimal_marks) == 1 else None
    # If the comma is both decimal mark and separator, pandas is given a mark that matches nothing.
    # Numbers with decimals then stay text, and are interpreted cell by cell later.
    mark = (options.decimal or proven or ".").replace(str(raw.separator), "\x01")
    literal = {*options.as_text, *options.recode}
    literal |= {name for name, kept in options.keep_values.items() if name and MISSING & set(kept)}
    names = name_columns(raw, options)[0]
    texts = {at for at in raw.wanted if names[at] in literal or is_word(first.get(at))}
    # Text columns get no list of missing values, so that a group called NA survives. A very wide
    # file gets one list for all columns, because pandas is slow to take one for each.
    by_column = {at: [] if at in texts else MISSING for at in raw.wanted}
    missing = MISSING if (is_wide := len(by_column) > 1000) else by_column
    # Naming a type slows pandas down, but less than reading the column again does.
    types = {at: str for at in texts if names[at] in literal or first[at].lower() in TRUTH} or None
    frame = body.parse(raw.wanted, decimal=mark, na_values=missing, dtype=types, **_EXACT_FLOATS)
    frame = frame.copy() if is_wide else frame  # Copying consolidates the columns in blocks.
    is_sure = options.decimal or proven or (raw.separator == "," and not raw.decimal_marks)
    # Floats are trusted only if the decimal mark is certain, since otherwise 1.234 may mean 1234.
    kinds = "if" if is_sure else "i"
    doubtful = texts | {at for at, dtype in frame.dtypes.items() if dtype.kind not in kinds}
    # A text column is read again unless pandas kept all of it as text. pandas parses in chunks, and
    # may have turned a long stretch of it into numbers, losing how they were written.
    doubtful -= {at for at in texts if not is_wide and infer_dtype(frame[at], False) == "string"}
    padded = body.has_leading_zeros()
    for positions, values in number_blocks(frame):
        # Whole numbers that may be identifiers, as 007 or 12345678901234567890, are read as text.
        long = np.fmax.reduce(np.abs(values), axis=1) >= LARGEST_EXACT
        if padded or long.any():
            doubtful.update(positions[(padded | long) & ~(np.floor(values) < values).any(axis=1)])
    again = body.parse(sorted(doubtful), dtype=object, na_filter=False) if doubtful else frame[[]]
    return replaced(frame, again)
