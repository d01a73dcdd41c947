"""Rendering of a table as plain text, at most 100 columns wide."""

import itertools
from collections.abc import Iterator, Sequence

from robmeans.report.render.measure import aligned_figures, bands, width_of, wrap
from robmeans.report.table import Cell, Figure, Phrase, Record, Table, plain, split_at_newlines

WIDTH = 100
_GAP = 2
_STUB_NARROW, _STUB_ROOMY, _STUB_WIDE = 20, 40, 70  # widths for the column of row labels
_HEADER_WIDTH = 16  # A longer column header wraps, unless the column's numbers are as wide.
_CELL_WIDTH = 54
_NOTE_WIDTH = 60


def render_text(table: Table) -> str:
    """Give a table as plain text. Columns that do not fit continue in another block below."""
    table, widths, stub, parts = layout = _layout(table)
    if len(parts) > 1:
        table, widths, stub, parts = min(
            layout, _layout(table.centred(), True), key=lambda x: len(x[3])
        )
    blocks = [list(_band(table.part(part), stub, [widths[at] for at in part])) for part in parts]
    body = [line.rstrip() for block in blocks for line in ["", *block]][1:]
    room = max(_NOTE_WIDTH, *(len(block[0]) for block in blocks))
    title = wrap(plain(table.title), WIDTH) if plain(table.title) else []
    notes = [line for note in table.paragraphs() for line in wrap(plain(note), room)]
    return "\n".join([*title, *body, *notes]) + "\n"


def has_room(table: Table) -> bool:
    """Say whether all a table's columns fit across the text without squeezing the row labels.

    Labels may wrap if the rows take several lines anyway.
    """
    stub = min(_longest_name(table), _STUB_NARROW if table.is_stacked() else _STUB_ROOMY)
    return _span_width([stub, *_column_widths(table)]) <= WIDTH


def _longest_name(table: Table) -> int:
    """Give the width of the longest row label, counting the header above the labels."""
    names = [table.stub_header, *(record.stub for record in table.records())]
    return max(1, *(width_of(plain(name)) for name in names))


def _column_widths(table: Table, header_width: int = _HEADER_WIDTH) -> list[int]:
    widths = []
    for at, column in enumerate(table.columns):
        room = _reach(table, at)
        cells = max((width_of(_aligned(cell, room)) for cell in table.cells(at)), default=1)
        longest_word = max(map(width_of, plain(column.header).split()), default=1)
        wanted = max(cells, header_width, min(longest_word, _STUB_NARROW + 4))
        lines = [*_header_lines(column.header, wanted), column.number]
        widths.append(min(max(cells, *map(width_of, lines)), _CELL_WIDTH))
    for spanner, positions in table.spans():
        wanted = min(width_of(plain(spanner)), _HEADER_WIDTH)
        lacking = wanted - _span_width([widths[at] for at in positions])
        widths[positions[0]] += max(lacking, 0)
    return widths


def _reach(table: Table, column: int) -> tuple[int, int]:
    """Count the characters that a column's numbers need before the point, and from it on."""
    figures = aligned_figures(table, column)
    return (
        max((len(figure.head) for figure in figures), default=0),
        max((len(figure.tail) for figure in figures), default=0),
    )


def _aligned(cell: Cell, room: tuple[int, int]) -> str:
    """Pad a cell so that, when it is centred, its decimal point lines up with the others."""
    if isinstance(cell, Figure) and cell.aligned:
        return cell.head.rjust(room[0]) + cell.tail.ljust(room[1])
    return plain(cell)


def _layout(table: Table, squeezed: bool = False) -> tuple[Table, list[int], int, list[list[int]]]:
    """Give the table, its columns' widths, the row labels' width and the columns of each block.

    The labels wrap if that makes fewer blocks. If `squeezed`, they and the headers wrap further.
    """
    widths = _column_widths(table, _HEADER_WIDTH // (1 + squeezed))
    wanted, spaced = min(_longest_name(table), _STUB_WIDE), [width + _GAP for width in widths]
    choices = range(wanted, min(wanted, _STUB_NARROW - 6 * squeezed) - 1, -1)
    stub = min(choices, key=lambda stub: len(bands(table, spaced, WIDTH - stub)))
    return table, widths, stub, bands(table, spaced, WIDTH - stub)


def _span_width(widths: Sequence[int]) -> int:
    """Give the total width of adjacent columns, including the gaps between them."""
    return sum(widths) + _GAP * (len(widths) - 1)


def _band(table: Table, stub: int, widths: Sequence[int]) -> Iterator[str]:
    """Yield the lines of one block of columns, with row labels that are `stub` characters wide."""
    total = _span_width([stub, *widths])
    yield "=" * total
    if table.numbers():
        yield from _side_by_side([[], *([number] for number in table.numbers())], stub, widths)
    if table.has_spanners():
        yield from _spanners(table, stub, widths)
    headers = [table.stub_header, *(column.header for column in table.columns)]
    wrapped = list(map(_header_lines, headers, [stub, *widths]))
    yield from _side_by_side(_bottom_aligned(wrapped), stub, widths)
    yield "-" * total
    rooms = [_reach(table, at) for at in range(len(widths))]
    for number, panel in enumerate(table.panels):
        if number:
            yield "" if panel.title else "-" * total
        yield from wrap(plain(panel.title), WIDTH) if panel.title else ()
        for record in panel.records:
            yield from _record(record, stub, widths, rooms)
    yield "=" * total


def _record(
    record: Record, stub: int, widths: Sequence[int], rooms: Sequence[tuple[int, int]]
) -> Iterator[str]:
    """Yield the lines of one row. `rooms` has each column's widths on either side of the point."""
    if record.span > 1:
        start, stop = record.spanned.start, record.spanned.stop
        widths = [*widths[:start], _span_width(widths[start:stop])]
        stacks = [[plain(cell) for cell in stack] for stack in record.stacks[: start + 1]]
    else:
        stacks = [
            [line for cell in stack for line in _fitted(_aligned(cell, room), width)]
            for stack, room, width in zip(record.stacks, rooms, widths, strict=True)
        ]
    return _side_by_side([wrap(plain(record.stub), stub), *stacks], stub, widths)


def _header_lines(header: Phrase, width: int) -> list[str]:
    return [line for part in split_at_newlines(header) for line in wrap(plain(part), width)]


def _fitted(text: str, width: int) -> list[str]:
    return [text] if width_of(text) <= width else wrap(text, width)


def _spanners(table: Table, stub: int, widths: Sequence[int]) -> Iterator[str]:
    """Yield the lines of the headings that span columns, each with a rule beneath it."""
    stacks, rooms = [[""]], []
    for spanner, positions in table.spans():
        room = _span_width([widths[at] for at in positions])
        lines = wrap(plain(spanner), room)
        stacks.append([*lines, "-" * room] if spanner else [])
        rooms.append(room)
    return _side_by_side(_bottom_aligned(stacks), stub, rooms)


def _bottom_aligned(stacks: Sequence[list[str]]) -> list[list[str]]:
    height = max(map(len, stacks))
    return [[""] * (height - len(stack)) + stack for stack in stacks]


def _side_by_side(stacks: Sequence[list[str]], stub: int, widths: Sequence[int]) -> Iterator[str]:
    """Join columns of text into lines, with the first aligned left and the others centred."""
    for first, *rest in itertools.zip_longest(*stacks, fillvalue=""):
        cells = map(_centred, rest, widths)
        yield first + " " * (stub - width_of(first)) + "".join(cells)


def _centred(text: str, width: int) -> str:
    spare = width - width_of(text)
    return " " * (_GAP + spare - spare // 2) + text + " " * (spare // 2)
