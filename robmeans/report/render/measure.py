"""Fitting a table to a width, by measuring it, wrapping its text and splitting it into bands.

A band is a group of columns that fit across the page together. A table that is too wide is printed
as several bands, one below the other, each of which repeats the row labels.

Plain text is measured in terminal columns. A typeset table is measured in ems, by estimates that
are a little on the generous side.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from robmeans.report.labels import MINUS, Latex
from robmeans.report.table import REPEATED, Cell, Figure, Phrase, Table, plain, split_at_newlines

# A line may break at any space except those inside expressions like "n = 5" or "** p ≤ 0.05".
BREAK = re.compile(r"(?<![=≤*†]) +(?![=≤])")
_HEADER_LETTERS = 14  # A column header with more letters than this wraps.

# These are the widths, in ems, of the gap between columns, each kind of character and row labels.
GAP = 0.8
_LETTER, _CAPITAL, _POINT, _BRACKET, _RAISED = 0.54, 0.8, 0.3, 0.4, 0.45
_STUB_NARROW, _STUB_ROOMY = 7, 15


def width_of(text: str) -> int:
    """Count a text's terminal columns. Wide characters take two, and combining accents none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


@functools.lru_cache(maxsize=4096)
def ems(text: str) -> float:
    """Estimate the width of typeset text, in ems."""
    wide = sum(char.isupper() or char in "mw%&-−<>=" for char in text)
    narrow = sum(char in ".,il " for char in text)
    brackets = sum(char in "()[]ftr" for char in text)
    rest = width_of(text) - wide - narrow - brackets
    return _LETTER * rest + _CAPITAL * wide + _POINT * narrow + _BRACKET * brackets


def wrap(text: str, width: int) -> list[str]:
    """Wrap text into lines of at most `width`, breaking a word only if it alone is too long."""
    if width_of(text) <= width:
        return [text.strip()]
    lines = [""]
    for word in BREAK.split(text.strip()):
        if width_of(f"{lines[-1]} {word}".strip()) <= width:
            lines[-1] = f"{lines[-1]} {word}".strip()
            continue
        lines += [""] if lines[-1] else []
        for char in word:
            if lines[-1] and width_of(lines[-1] + char) > width:
                lines.append("")
            lines[-1] += char
    return lines


def header_lines(header: Phrase, columns: int = 0, *, whole_words: bool = False) -> list[Phrase]:
    """Wrap a column's header, or a heading that spans `columns` columns, into lines.

    Raw LaTeX is never broken. With `whole_words`, neither is a very long word.
    """
    letters = max(_HEADER_LETTERS, 10 * columns)
    lines: list[Phrase] = []
    for part in split_at_newlines(header):
        if any(isinstance(piece, Latex) and piece != MINUS for piece in part):
            lines.append(part)
            continue
        text = "".join(" − " if piece == MINUS else plain((piece,)) for piece in part)
        longest_word = max(map(width_of, BREAK.split(text)))
        if not whole_words:
            longest_word = min(longest_word, 2 * _HEADER_LETTERS)
        width = max(letters + 2 * text.endswith("(SE)"), longest_word)
        lines += [(line,) for line in wrap(text, width)]
    return lines


def aligned_figures(table: Table, column: int) -> list[Figure]:
    """List the figures of a column that line up on their decimal points."""
    return [cell for cell in table.cells(column) if isinstance(cell, Figure) and cell.aligned]


def bands(table: Table, widths: Sequence[float], room: float) -> list[list[int]]:
    """Split the columns into groups that each fit in `room`, and give each group's positions.

    The columns of one arm or outcome stay together if they can, and the groups are of like width.
    """
    if sum(widths) <= room:
        return [list(range(len(widths)))]
    repeated = [at for at, column in enumerate(table.columns) if column.unit == REPEATED]
    repeated *= sum(widths[at] for at in repeated) <= room / 2
    room -= sum(widths[at] for at in repeated)
    units: dict[object, list[int]] = {}
    for number, (_, positions) in enumerate(table.spans()):
        for at in (at for at in positions if at not in repeated):
            units.setdefault(table.columns[at].unit or number, []).append(at)
    pieces = [piece for own in units.values() for piece in _even_pieces(own, widths, room)]

    def packed(most: float) -> list[list[int]]:
        groups: list[list[int]] = [[]]
        for piece in pieces:
            groups += [[]] * bool(
                groups[-1] and sum(widths[at] for at in groups[-1] + piece) > most
            )
            groups[-1] = groups[-1] + piece
        return groups

    evenest = min((packed(room * tenths / 10) for tenths in range(5, 11)), key=len)
    return [sorted(repeated + group) for group in evenest]


def _even_pieces(positions: list[int], widths: Sequence[float], room: float) -> list[list[int]]:
    """Split the columns at `positions` into a few runs of similar length that each fit `room`."""
    fewest = max(math.ceil(sum(widths[at] for at in positions) / room), 1)
    for size in range(math.ceil(len(positions) / fewest), 1, -1):
        pieces = [positions[start : start + size] for start in range(0, len(positions), size)]
        if all(sum(widths[at] for at in piece) <= room for piece in pieces):
            return pieces
    return [[at] for at in positions]


@dataclass(frozen=True)
class Shape:
    """The measurements of a column whose numbers are centred with their decimal points aligned."""

    whole: str  # zeros and commas as long as the longest integer part, such as "0,000"
    fraction: str  # a point and zeros as long as the longest decimal part, such as ".00"
    ems: float  # the width of the digits, the heading or a cell of text, whichever is widest
    before: float  # how far minus signs and brackets stick out to the left of that width, in ems
    after: float  # how far brackets, stars and note letters stick out to the right, in ems

    @property
    def room(self) -> float:
        """Give the column's full width in ems, including the gap between columns."""
        return self.before + self.ems + self.after + GAP

    def padding(self, figure: Figure) -> tuple[str, str]:
        """Give the filler digits, left and right, that make a number as long as the longest."""
        left = self.whole[: len(self.whole) - len(figure.whole)]
        return left, self.fraction[len(figure.fraction) :]


@dataclass(frozen=True)
class Band:
    """A part of a table whose columns fit across a page together, with their measurements."""

    table: Table
    shapes: list[Shape]
    least_stub: float  # the narrowest width to which the row labels may be wrapped, in ems
    longest_stub: float  # the width of the longest row label on one line, in ems

    @property
    def numbers_ems(self) -> float:
        """Give the total width of the columns other than the row labels."""
        return sum(shape.room for shape in self.shapes)

    @property
    def least_ems(self) -> float:
        """Give the total width when the row labels are wrapped as narrowly as allowed."""
        return self.least_stub + self.numbers_ems

    def stub_ems(self, page: float) -> float:
        """Give the width of the column of row labels, on a page that is `page` ems wide."""
        return min(self.longest_stub, max(self.least_stub, page - self.numbers_ems))

    def line_count(self, page: float) -> float:
        """Estimate the height, in lines of text, on a page that is `page` ems wide."""
        table, stub = self.table, self.stub_ems(page)
        lines = 2.0 + bool(table.numbers()) + sum(1.5 for panel in table.panels if panel.title)
        lines += max((len(header_lines(column.header)) for column in table.columns), default=1)
        lines += max((len(header_lines(name, len(at))) for name, at in table.spans()), default=1)
        for record in table.records():
            stack = max(map(len, record.stacks), default=1)
            lines += max(stack + 0.2 * (stack > 1), math.ceil(ems(plain(record.stub)) / stub))
        return lines


def in_bands(table: Table, page: float) -> list[Band]:
    """Split a table into groups of columns that each fit across a page `page` ems wide.

    The row labels keep a width at which the longest takes about three lines, within set limits.
    They get less only if the table then splits into fewer groups, and so too are numbers centred.
    """
    aligned = _in_bands(table, page)
    return aligned if len(aligned) == 1 else min(aligned, _in_bands(table.centred(), page), key=len)


def _in_bands(table: Table, page: float) -> list[Band]:
    shapes = _shapes(table)
    stubs = [table.stub_header, *(record.stub for record in table.records())]
    longest = max(1.0, *(ems(plain(stub)) for stub in stubs))
    roomy = min(max(math.ceil(longest / 2.5), _STUB_NARROW + 4), _STUB_ROOMY)

    def packed(stub: float) -> list[list[int]]:
        return bands(table, [shape.room for shape in shapes], page - stub)

    choices = [min(longest, stub) for stub in range(roomy, _STUB_NARROW - 1, -1)]
    least = min(choices, key=lambda stub: len(packed(stub)))
    return [
        Band(table.part(part), [shapes[at] for at in part], least, longest)
        for part in packed(least)
    ]


def _shapes(table: Table) -> list[Shape]:
    """Measure every column, widening those that are too narrow for a heading that spans them."""
    least = [0.0] * len(table.columns)
    for spanner, positions in table.spans():
        wanted = _widest(header_lines(spanner, len(positions))) - GAP * (len(positions) - 1)
        least[positions[0] : positions[-1] + 1] = [wanted / len(positions)] * len(positions)
    return [_shape(table, at, room) for at, room in enumerate(least)]


def _shape(table: Table, at: int, under_spanner: float) -> Shape:
    """Measure the column `at`. `under_spanner` is its share of a spanning heading's width."""
    kinds, texts = set(), {table.columns[at].number}
    for cell in table.cells(at):
        if isinstance(cell, Figure) and cell.aligned:
            raised = len(cell.trail) + len(cell.marks)
            kinds.add((cell.lead, len(cell.whole), len(cell.fraction), raised))
        else:
            texts.add(_as_wide(cell))
    digits = max((kind[1] for kind in kinds), default=0)
    decimals = max((kind[2] for kind in kinds), default=0)
    whole, fraction = (",000" * digits)[4 * digits - digits :], ("." + "0" * decimals)[:decimals]
    block = ems(whole + fraction)
    width = max(block, _widest(header_lines(table.columns[at].header)), *map(ems, texts))
    slack = (width - block) / 2
    before = [ems(lead) - ems(whole[: digits - own]) - slack for lead, own, _, _ in kinds]
    after = [_RAISED * raised - ems(fraction[own:]) - slack for _, _, own, raised in kinds]
    hang = max([0.0, *before]), max([0.0, *after])
    return Shape(whole, fraction, max(width, under_spanner - sum(hang)), *hang)


def _as_wide(cell: Cell) -> str:
    """Give a text as wide as a cell. A raised star or letter is about as wide as a bracket."""
    if not isinstance(cell, Figure):
        return plain(cell)
    # An exponent is typeset as a power of ten.
    return (cell.head + cell.fraction).replace("e", " = 10") + ")" * len(cell.trail + cell.marks)


def _widest(lines: list[Phrase]) -> float:
    return max(ems(plain(line)) for line in lines)
