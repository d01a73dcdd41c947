"""Cutting delimited text into records, each with its line number and its count of fields."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from robmeans.core import RobmeansError
from robmeans.reading.formats.grid import SAMPLE, Grid
from robmeans.reading.options import ReadOptions, among
from robmeans.reading.spelling import clean

_SEPARATORS = ("\t", ";", ",", "|")
_NO_RECORD = re.compile(rb'```\w*|\x1a|"?sep=([,;|\t])"?[ ,;]*')


class Records:
    """Places in UTF-8 text whose lines end in a line feed. Nothing is copied out of it."""

    def __init__(self, data: bytes, options: ReadOptions, unit: str = "line") -> None:
        """Count every record's fields, which pandas does not: it pads short rows in silence."""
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
        return self.data[self.starts[row] : self.starts[row + 1]].removesuffix(b"\n")

    def _separators_by_line(self) -> np.ndarray:
        codes, counts = np.frombuffer(self.data, np.uint8), [np.zeros(0, np.int32)]
        for first in range(0, len(self.starts) - 1, 2048):
            edges = self.starts[first : first + 2049]
            found = codes[edges[0] : edges[-1]] == ord(self.separator)
            counts.append(np.add.reduceat(found, edges[:-1] - edges[0], dtype=np.int32))
        return np.concatenate(counts)

    def _fields(self, lines: Iterator[str]) -> list[str]:
        return next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True), [])

    def _likeliest(self) -> str:
        """The separator that cuts most lines into the same number of fields."""
        most = min(SAMPLE, 8 + 2**20 * len(self.starts) // (len(self.data) + 1))
        sample = b"".join(itertools.islice((x for x in io.BytesIO(self.data) if x.strip()), most))
        if b'"' in sample:  # only one that opens a field counts: inside it, it may mean inches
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
        """Correct the widths of lines with quoted separators, and mark those that begin records."""
        begins, separator = np.ones(len(widths), dtype=bool), self.separator.encode()
        # A line's quotes may be the reason that it is skipped.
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
        for at in range(first, len(self.starts) - 1):
            taken.append(self.text(at).decode())
            yield taken[-1]
        raise RobmeansError(self._open_quote(first + 1))

    def _open_quote(self, number: int) -> str:
        return (
            f"Line {number} opens a quotation mark that it does not close, which would swallow the "
            "rows below. Mend the line, or leave it out with "
            f"{self._options.spell('skip_rows', [number])}."
        )
