"""Fitting a table to a width: measuring, wrapping, and splitting columns into bands."""

import math
import re
import unicodedata
from collections.abc import Sequence

from robmeans.report.table import Cell, Figure, Table, plain

# Spaces at which a line may break: not those inside "n = 5" or "** p ≤ 0.05".
BREAK = re.compile(r"(?<![=≤*†]) +(?![=≤])")


def width_of(text: str) -> int:
    """Terminal columns: East Asian characters take two, combining accents none."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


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


def reach(table: Table, column: int) -> tuple[int, int]:
    """The characters that a column's numbers need before their decimal points, and from them on."""
    figures = [cell for cell in table.cells(column) if isinstance(cell, Figure) and cell.aligned]
    return (
        max((len(figure.head) for figure in figures), default=0),
        max((len(figure.tail) for figure in figures), default=0),
    )


def aligned(cell: Cell, room: tuple[int, int]) -> str:
    """A cell padded so that, when it is centred, its decimal point lines up with the others."""
    if isinstance(cell, Figure) and cell.aligned:
        return cell.head.rjust(room[0]) + cell.tail.ljust(room[1])
    return plain(cell)


def bands(table: Table, widths: Sequence[float], room: float) -> list[list[int]]:
    """Split the columns into runs that fit, keeping those of one spanner together if they can."""
    packed: list[list[int]] = [[]]
    for _, positions in table.spans():
        for piece in _even_pieces(positions, widths, room):
            if packed[-1] and sum(widths[at] for at in packed[-1] + piece) > room:
                packed.append([])
            packed[-1] += piece
    return packed


def _even_pieces(positions: list[int], widths: Sequence[float], room: float) -> list[list[int]]:
    fewest = max(math.ceil(sum(widths[at] for at in positions) / room), 1)
    for size in range(math.ceil(len(positions) / fewest), 1, -1):
        pieces = [positions[start : start + size] for start in range(0, len(positions), size)]
        if all(sum(widths[at] for at in piece) <= room for piece in pieces):
            return pieces
    return [[at] for at in positions]
