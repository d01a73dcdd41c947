"""Cutting delimited text into records, each with its line number and its count of fields."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import RobmeansError
from robmeans.reading.formats.grid import SAMPLE, Grid
from robmeans.reading.options import ReadOptions
from robmeans.reading.spelling import clean

_SEPARATORS = ("\t", ";", ",", "|")


@dataclass(frozen=True)
class Records:
    separator: str
    texts: list[str]
    grid: Grid


def split_records(text: str, options: ReadOptions) -> Records:
    """Count every record's fields, which pandas does not: it pads short rows in silence."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", " ").split("\n")
    if lines[-1] in ("", "\x1a"):
        lines.pop()
    hint = re.fullmatch(r'"?sep=([,;|\t])"?[ ,;]*', lines[0]) if lines else None
    for at in {0, len(lines) - 1} if lines else ():
        if re.fullmatch(r"```\w*", lines[at]) or (hint and at == 0):
            lines[at] = ""
    separator = options.separator or (hint[1] if hint else _likeliest_separator(lines, options))
    texts, numbers, widths = _scan(lines, separator, options)
    padding = separator + ' \t"\xa0'
    grid = Grid(
        unit="line",
        numbers=np.array(numbers, dtype=np.int64),
        widths=np.array(widths, dtype=np.int64),
        blank=np.array([not record.lstrip(padding) for record in texts], dtype=bool),
        cells=lambda row: [clean(cell) for cell in _fields(iter([texts[row]]), separator)],
    )
    return Records(separator, texts, grid)


def _fields(lines: Iterator[str], separator: str) -> list[str]:
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])


def _likeliest_separator(lines: list[str], options: ReadOptions) -> str:
    """The one that cuts most lines into the same number of fields."""
    sample = "\n".join(itertools.islice(filter(str.strip, lines), SAMPLE))
    # Only a quote that opens a field counts: one inside it may be a sign for inches.
    unquoted = re.sub(r'(?<![^\s,;|])"(?:[^"]+|"")*+"', "", sample).split("\n")
    support = {}
    for separator in _SEPARATORS:
        counts = Counter(line.count(separator) for line in unquoted)
        del counts[0]
        support[separator] = max(counts.values(), default=0)
    best = [each for each, count in support.items() if count and count == max(support.values())]
    if len(best) > 1:
        raise RobmeansError(
            f"Both {best[0]!r} and {best[1]!r} cut the lines into a table. Pass "
            f"{options.spell('separator', best[0])} or {options.spell('separator', best[1])}."
        )
    return best[0] if best else ","


def _scan(
    lines: list[str], separator: str, options: ReadOptions
) -> tuple[list[str], list[int], list[int]]:
    texts, numbers, widths = [], [], []
    reader_lines = _Lines(lines)
    reader = csv.reader(reader_lines, delimiter=separator, skipinitialspace=True)
    end = 0
    for start, line in enumerate(lines):
        if start < end:
            continue
        if '"' not in line:
            width = line.count(separator) + 1
        elif options.skip_rows and any(start + 1 in span for span in options.skip_rows):
            width = 1  # its quotes may be the reason that it is skipped
        else:
            reader_lines.at = start
            try:
                width = len(next(reader))
            except csv.Error:
                raise RobmeansError(_open_quote(start + 1, options)) from None
            end = reader_lines.at
            if end > start + 1:
                _refuse_swallowed_rows(lines[start:end], start + 1, width, separator, options)
                line = "\n".join(lines[start:end])
        texts.append(line)
        numbers.append(start + 1)
        widths.append(width)
    return texts, numbers, widths


class _Lines:
    """Lines for one csv.reader that is asked only about those with quotes."""

    def __init__(self, lines: list[str]) -> None:
        self.lines, self.at = lines, 0

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if self.at == len(self.lines):
            raise csv.Error("the file ends inside quotes")
        self.at += 1
        return self.lines[self.at - 1]


def _refuse_swallowed_rows(
    lines: list[str], number: int, width: int, separator: str, options: ReadOptions
) -> None:
    """Two stray quotes turn the rows between them into one cell."""
    whole_rows = sum(line.count(separator) >= max(width - 1, 1) for line in lines)
    if whole_rows > 1 and not any(number in span for span in options.keep_rows):
        raise RobmeansError(
            f"{_open_quote(number, options)} If lines {number} to {number + len(lines) - 1} are "
            f"one row, pass {options.spell('keep_rows', [number])}."
        )


def _open_quote(number: int, options: ReadOptions) -> str:
    return (
        f"Line {number} opens a quotation mark that it does not close, which would swallow the "
        f"rows below. Mend the line, or leave it out with {options.spell('skip_rows', [number])}."
    )
