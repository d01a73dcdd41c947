"""A text file or a sheet as a grid of rows, and the row among them that names the columns."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robmeans.core import RobmeansError, name_of
from robmeans.reading.doubts import Doubt, excerpt
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import clean, is_number, is_word

SAMPLE = 100  # This many rows are enough to show a table's layout.
_WIDEST = 300  # This many cells are enough to tell whether a row is a header, a note or data.


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The rows of a text file or a sheet, indexed by their position from 0.

    A row is split into cells only on demand, since few rows are ever looked at.
    """

    unit: str  # what messages call a row: "line", "row" or, if transposed, "column"
    numbers: np.ndarray  # each row's number, as an editor or a spreadsheet shows it
    widths: np.ndarray
    blank: np.ndarray
    # This gives all the cells of a row, as numbers or as trimmed text, with "" for an empty cell.
    whole: Callable[[int], Sequence[Any]]

    @functools.cached_property
    def cells(self) -> Callable[[int], Sequence[Any]]:
        """Give a cached function from a row's position to its cells, up to `_WIDEST` of them."""
        return functools.lru_cache(2 * SAMPLE)(lambda row: self.whole(row)[:_WIDEST])

    def reach(self, row: int) -> int:
        """Count a row's cells up to and including the last one that is not empty."""
        return max(at for at, cell in enumerate(self.whole(row), 1) if cell != "")

    def sample(self, rows: np.ndarray) -> list[int]:
        """Give the first `SAMPLE` of these rows, or fewer if the table is very wide."""
        width = int(self.widths[rows[:SAMPLE]].max())
        return rows[: min(SAMPLE, max(8, 20_000 // width))].tolist()

    def show(self, row: int) -> str:
        """Give a row's number and its first values, worded to begin a sentence in a message."""
        text = ", ".join(name_of(cell) for cell in self.cells(row) if cell != "")
        return f"{self.unit.capitalize()} {self.numbers[row]} ({excerpt(text)})"


def find_header(
    grid: Grid, rows: np.ndarray, options: ReadOptions
) -> tuple[int | None, list[Doubt]]:
    """Give the header's position in the grid, and a `Doubt` if rows above it are left out.

    `rows` lists the rows that are neither blank nor skipped. The position is None if the user said
    that the file has no header.
    """
    if options.header_row is not None:
        return _given_header(grid, rows, options), []
    sample = grid.sample(rows)
    at = _likeliest_header(grid, sample)
    header, number = sample[at], int(grid.numbers[sample[at]])
    confirm = options.spell("header_row", number)
    if not _reads_as_names(grid, header, sample[at + 1 :]):
        one_column = (
            f" If it is one column with decimal commas, pass {options.spell('separator', ';')}."
            if grid.unit == "line" and grid.widths[header] == 2
            else ""
        )
        raise RobmeansError(
            f"{grid.show(header)} should hold the column names, but has numbers. If they are "
            f"names, pass {confirm}. If the file has none, pass {options.spell('header_row', 0)}: "
            f"the columns are then v1, v2 and so on.{one_column}"
        )
    if at == 0:
        return header, []
    message = (
        f"{grid.show(header)} was taken for the column names, and {at} filled {grid.unit}(s) "
        f"above it left out. {confirm} confirms this; another number overrules it."
    )
    return header, [Doubt(message)]


def name_columns(raw: RawTable, options: ReadOptions) -> tuple[list[str], list[Doubt]]:
    """Give a distinct name for every column, and a `Doubt` for each column that shared its name."""
    names = [clean(name) for name in raw.names]
    for position, name in options.rename.items():
        if position > len(names):
            raise RobmeansError(
                f"{options.spell('rename', {position: name})} names no column: "
                f"the file has {len(names)}."
            )
        names[position - 1] = name
    names = [name or f"v{position}" for position, name in enumerate(names, 1)]
    doubts = []
    for name in [name for name, count in Counter(names).items() if count > 1]:
        first, *others = [position for position, other in enumerate(names, 1) if other == name]
        message = (
            f"Columns {first} and {others[0]} are both named {name!r}. Name one anew, as in "
            f"{options.spell('rename', {others[0]: f'{name}_2'})}."
        )
        for position in others:
            names[position - 1] = f"{name} (column {position})"
        doubts += [Doubt(message, True, names[at - 1]) for at in (first, *others)]
    return names, doubts


def _given_header(grid: Grid, rows: np.ndarray, options: ReadOptions) -> int | None:
    """Give the position in the grid of the row that `header_row` names, or None if it is 0."""
    if options.header_row == 0:
        return None
    found = rows[grid.numbers[rows] == options.header_row]
    if not len(found):
        raise RobmeansError(
            f"{options.spell('header_row', options.header_row)} names a {grid.unit} that is empty, "
            f"skipped or past the end. The first filled one is {grid.numbers[rows[0]]}."
        )
    return int(found[0])


def _likeliest_header(grid: Grid, sample: list[int]) -> int:
    """Give the index in `sample` of the row most likely to be the header.

    That is usually the first row that spans the table, since titles fill fewer cells.
    """
    filled = [{at for at, cell in enumerate(grid.cells(row)) if cell != ""} for row in sample]
    counts = Counter(column for columns in filled for column in columns)
    usual = {column for column, count in counts.items() if 2 * count >= max(counts.values())}
    at = next((at for at, columns in enumerate(filled) if usual <= columns), 0)
    if _reads_as_names(grid, sample[at], sample[at + 1 :]) and _is_unique(grid, sample, at):
        return at
    # The first full row looks like data, so the header may be an earlier row that lacks a name, as
    # a header does above an exported index.
    for above in range(at):
        wide = 2 * len(filled[above]) > len(usual) or filled[above] == usual - {0}
        if wide and _reads_as_names(grid, sample[above], sample[above + 1 :]):
            return above
    return at


def _is_unique(grid: Grid, sample: list[int], at: int) -> bool:
    """Tell whether no cell of the row `sample[at]` recurs in its column in the later sampled rows.

    The values of a data row often recur, and names do not. A repeat of the whole row is ignored.
    """
    names = grid.cells(sample[at])
    below = (cells for cells in map(grid.cells, sample[at + 1 :]) if cells != names)
    return not any(a == b != "" for cells in below for a, b in zip(names, cells, strict=False))


def _reads_as_names(grid: Grid, row: int, below: list[int]) -> bool:
    """Tell whether a row could be the column names, given the rows `below` it."""
    cells = grid.cells(row)
    # A number spelt in letters alone is a name here: 'inf' is more often inflation than infinity.
    if _is_unique(grid, [row, *below], 0):
        cells = ["name" if str(cell).isalpha() and is_number(cell) else cell for cell in cells]
    numbers = [name_of(cell) for cell in cells if is_number(cell)]
    if not numbers:
        return any(map(is_word, cells))
    if len(set(numbers)) < len(numbers) or not all(map(_is_year, numbers)):
        return False
    # Years may name columns, but only if something else shows that the row is not data.
    pairs = list(zip(cells, grid.cells(below[0]) if below else [], strict=False))
    word_over_number = any(is_word(a) and is_number(b) for a, b in pairs)
    years_go_on = any(is_number(a) and _is_year(name_of(b)) for a, b in pairs)
    in_order = len(numbers) > 1 and numbers == sorted(numbers)
    return word_over_number or (in_order and not years_go_on)


def _is_year(text: str) -> bool:
    return len(text) == 4 and text.isdigit() and "1900" <= text <= "2100"
