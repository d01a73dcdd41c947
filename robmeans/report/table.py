"""The one table model behind every format."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from robmeans.report.labels import NEWLINE, Latex

_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_FIXED_POINT = re.compile(r"([-<>]?)([\d,]+)(\.\d+)?")


@dataclass(frozen=True)
class Mark:
    """A raised letter that points to a note."""

    letters: str

    def __str__(self) -> str:
        return f"^{self.letters}"


Phrase = tuple[str | Latex | Mark, ...]


@dataclass(slots=True)
class Figure:
    """A formatted number, in ASCII, with what surrounds it. It is not changed once made."""

    number: str
    brackets: str = ""  # "()" or "[]"
    signs: str = ""  # stars, or the dagger of a rejection
    marks: str = ""
    aligned: bool = True  # on its decimal point, if it is a plain number; otherwise centred
    value: float | None = None  # unrounded, for a spreadsheet
    lead: str = field(init=False)  # the opening bracket and the sign
    whole: str = field(init=False)  # the digits before the point; or all, of what is no number
    fraction: str = field(init=False)  # the point and the digits after it

    def __post_init__(self) -> None:
        parts = _FIXED_POINT.fullmatch(self.number)
        sign, self.whole, self.fraction = parts.groups("") if parts else ("", self.number, "")
        self.lead, self.aligned = self.brackets[:1] + sign, self.aligned and bool(parts)

    @property
    def head(self) -> str:
        return self.lead + self.whole

    @property
    def trail(self) -> str:
        return self.brackets[1:] + self.signs

    @property
    def tail(self) -> str:
        return self.fraction + self.trail + (f"^{self.marks}" if self.marks else "")


Cell = Figure | Phrase


@dataclass(frozen=True)
class Column:
    header: Phrase
    spanner: Phrase = ()  # neighbours with the same spanner share it
    number: str = ""  # such as "(1)"


@dataclass(frozen=True)
class Record:
    """A row of the table. Each column holds a stack of cells, one above the other."""

    stub: Phrase
    stacks: Sequence[Sequence[Cell]]
    span: int = 1  # above 1, its only cell stands across so many columns

    @property
    def spanned(self) -> range:
        first = next(at for at, stack in enumerate(self.stacks) if stack)
        return range(first, first + self.span)

    def part(self, positions: Sequence[int]) -> "Record":
        stacks = [self.stacks[at] for at in positions]
        span = sum(at in self.spanned for at in positions) if self.span > 1 and any(stacks) else 1
        return Record(self.stub, stacks, span)

    def lines(self) -> Iterator[tuple[Phrase, tuple[Cell, ...]]]:
        lines = list(itertools.zip_longest(*self.stacks, fillvalue=()))
        for position, cells in enumerate(lines or [((),) * len(self.stacks)]):
            yield (() if position else self.stub), cells


@dataclass(frozen=True)
class Panel:
    title: Phrase
    records: Sequence[Record]


@dataclass(frozen=True)
class Table:
    title: Phrase
    stub_header: Phrase
    columns: Sequence[Column]
    panels: Sequence[Panel]
    notes: Sequence[Phrase]

    def records(self) -> Iterator[Record]:
        return (record for panel in self.panels for record in panel.records)

    def cells(self, column: int) -> Iterator[Cell]:
        """Those that stand in the column alone."""
        return (cell for r in self.records() if r.span == 1 for cell in r.stacks[column])

    def is_stacked(self) -> bool:
        return any(len(stack) > 1 for record in self.records() for stack in record.stacks)

    def spans(self) -> list[tuple[Phrase, list[int]]]:
        """Each spanner with the positions of its columns."""
        runs = itertools.groupby(range(len(self.columns)), lambda at: self.columns[at].spanner)
        return [(spanner, list(positions)) for spanner, positions in runs]

    def has_spanners(self) -> bool:
        return any(column.spanner for column in self.columns)

    def numbered(self) -> "Table":
        columns = [
            dataclasses.replace(column, number=f"({at})")
            for at, column in enumerate(self.columns, 1)
        ]
        return dataclasses.replace(self, columns=columns)

    def numbers(self) -> list[str]:
        return [column.number for column in self.columns if column.number]

    def paragraphs(self) -> list[Phrase]:
        """The notes run together. One that explains a mark starts a new paragraph."""
        paragraphs: list[Phrase] = []
        for note in filter(None, self.notes):
            if paragraphs and not isinstance(note[0], Mark):
                paragraphs[-1] += (" ", *note)
            else:
                paragraphs.append(note)
        return paragraphs

    def part(self, positions: Sequence[int]) -> "Table":
        """The same table with only some of its columns, less the records then blank."""
        if len(positions) == len(self.columns):
            return self
        panels = []
        for panel in self.panels:
            cut = (record.part(positions) for record in panel.records)
            kept = [record for record in cut if any(record.stacks) or not positions]
            panels += [Panel(panel.title, kept)] if kept else []
        columns = [self.columns[at] for at in positions]
        return dataclasses.replace(self, columns=columns, panels=panels)


def one_line(text: str) -> str:
    """Line breaks and control characters would break a table's rows, so they become spaces."""
    return _BLANKS.sub(" ", text)


def plain(cell: Cell) -> str:
    if isinstance(cell, Figure):
        return cell.head + cell.tail
    return one_line("".join(map(str, cell)))


def split_at_newlines(phrase: Phrase) -> list[Phrase]:
    runs = itertools.groupby(phrase, lambda piece: piece == NEWLINE)
    return [tuple(pieces) for is_break, pieces in runs if not is_break] or [()]


def joined(phrases: Iterable[Phrase], separator: str = ", ") -> Phrase:
    pieces = [piece for phrase in phrases if phrase for piece in (separator, *phrase)]
    return tuple(pieces[1:])
