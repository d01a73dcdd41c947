"""The rows of a text file or a sheet, before it is known which of them are the table."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robmeans.core import name_of
from robmeans.reading.doubts import excerpt

SAMPLE = 100  # rows that are enough to show a table's shape
_WIDEST = 300


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Rows by position. Their cells are split on demand, since few rows are ever looked at."""

    unit: str  # "line", "row" or "column"
    numbers: np.ndarray  # what an editor or a spreadsheet calls each row
    widths: np.ndarray
    blank: np.ndarray
    whole: Callable[[int], Sequence[Any]]  # cleaned text ("" when empty) or numbers

    @functools.cached_property
    def cells(self) -> Callable[[int], Sequence[Any]]:
        """Enough of a row to judge it by."""
        return functools.lru_cache(2 * SAMPLE)(lambda row: self.whole(row)[:_WIDEST])

    def reach(self, row: int) -> int:
        return max(at for at, cell in enumerate(self.whole(row), 1) if cell != "")

    def filled(self, row: int) -> list[int]:
        return [column for column, cell in enumerate(self.cells(row)) if cell != ""]

    def sample(self, rows: np.ndarray) -> list[int]:
        """The first of these rows: fewer of a very wide table."""
        width = int(self.widths[rows[:SAMPLE]].max())
        return rows[: min(SAMPLE, max(8, 20_000 // width))].tolist()

    def show(self, row: int) -> str:
        """A row's place and beginning, to start a sentence with."""
        text = ", ".join(name_of(cell) for cell in self.cells(row) if cell != "")
        return f"{self.unit.capitalize()} {self.numbers[row]} ({excerpt(text)})"
