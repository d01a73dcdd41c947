"""Fitting a table to a width: measuring it, wrapping its text, and splitting it into bands.

Text is measured in terminal columns. A typeset table is measured in ems, which are estimates, a
little on the generous side.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from robmeans.report.labels import MINUS, Latex
from robmeans.report.table import Figure, Phrase, Table, plain, split_at_newlines

# Spaces at which a line may break: not those inside "n = 5" or "** p ≤ 0.05".
BREAK = re.compile(r"(?<![=≤*†]) +(?![=≤])")
_HEADER_LETTERS = 14  # A longer header wraps.

# The rest are widths in ems: between columns, of each kind of character, and of the row labels.
GAP = 0.8
_LETTER, _CAPITAL, _POINT, _BRACKET, _RAISED = 0.54, 0.8, 0.3, 0.4, 0.45
_STUB_NARROW, _STUB_ROOMY = 7, 15


def width_of(text: str) -> int:
    """Terminal columns: East Asian characters take two, combining accents none."""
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
    """Break text at spaces, and inside a word only if it alone is too long. Nothing is cut off."""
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
    """Of a column, or of a spanner over so many. Raw LaTeX cannot be cut, and stays whole."""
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
    """Split the columns into runs that fit, keeping those of one spanner together if they can."""
    packed: list[list[int]] = [[]]
    for _, positions in table.spans():
        for piece in _even_pieces(positions, widths, room):
            if packed[-1] and sum(widths[at] for at in packed[-1] + piece) > room:
                packed.append([])
            packed[-1] += piece
    if len(packed) > 1 and len(packed[-1]) == 1:
        # One column, such as N, would say nothing alone, so it takes its neighbours with it.
        last = next(at for _, at in table.spans() if packed[-2][-1] in at)
        for count in (len(last), 1):
            moved = packed[-2][-count:] + packed[-1]
            if count < len(packed[-2]) and sum(widths[at] for at in moved) <= room:
                return [*packed[:-2], packed[-2][:-count], moved]
    return packed


def _even_pieces(positions: list[int], widths: Sequence[float], room: float) -> list[list[int]]:
    fewest = max(math.ceil(sum(widths[at] for at in positions) / room), 1)
    for size in range(math.ceil(len(positions) / fewest), 1, -1):
        pieces = [positions[start : start + size] for start in range(0, len(positions), size)]
        if all(sum(widths[at] for at in piece) <= room for piece in pieces):
            return pieces
    return [[at] for at in positions]


@dataclass(frozen=True)
class Shape:
    """A column, whose digits are centred beneath its heading with their points in line."""

    whole: str  # zeros and commas, as many as its longest number has
    fraction: str
    ems: float  # of those, of the heading or of a cell of text, whichever is widest
    before: float  # how far signs and brackets hang beyond that
    after: float

    @property
    def room(self) -> float:
        return self.before + self.ems + self.after + GAP

    def padding(self, figure: Figure) -> tuple[str, str]:
        """The digits that a figure lacks on each side."""
        left = self.whole[: len(self.whole) - len(figure.whole)]
        return left, self.fraction[len(figure.fraction) :]


@dataclass(frozen=True)
class Band:
    """Columns that fit across a page together."""

    table: Table
    shapes: list[Shape]
    least_stub: float  # labels may wrap to this
    longest_stub: float

    @property
    def numbers_ems(self) -> float:
        return sum(shape.room for shape in self.shapes)

    @property
    def least_ems(self) -> float:
        return self.least_stub + self.numbers_ems

    def stub_ems(self, page: float) -> float:
        return min(self.longest_stub, max(self.least_stub, page - self.numbers_ems))

    def line_count(self, page: float) -> float:
        table, stub = self.table, self.stub_ems(page)
        lines = 4.0 + bool(table.numbers()) + sum(1.5 for panel in table.panels if panel.title)
        for record in table.records():
            stack = max(map(len, record.stacks), default=1)
            lines += max(stack + 0.2 * (stack > 1), math.ceil(ems(plain(record.stub)) / stub))
        return lines


def in_bands(table: Table, page: float) -> list[Band]:
    """Labels are squeezed below three lines' worth only if that saves a band."""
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
    least = [0.0] * len(table.columns)
    for spanner, positions in table.spans():
        wanted = _widest(header_lines(spanner, len(positions))) - GAP * (len(positions) - 1)
        least[positions[0] : positions[-1] + 1] = [wanted / len(positions)] * len(positions)
    return [_shape(table, at, room) for at, room in enumerate(least)]


def _shape(table: Table, at: int, under_spanner: float) -> Shape:
    kinds, texts = set(), {table.columns[at].number}
    for cell in table.cells(at):
        if isinstance(cell, Figure) and cell.aligned:
            raised = len(cell.trail) + len(cell.marks)
            kinds.add((cell.lead, len(cell.whole), len(cell.fraction), raised))
        else:
            texts.add(plain(cell))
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


def _widest(lines: list[Phrase]) -> float:
    return max(ems(plain(line)) for line in lines)
