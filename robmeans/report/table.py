"""The one table model behind text, HTML, LaTeX and Markdown."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from robmeans.report.labels import Latex

_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_SCIENTIFIC = re.compile(r"\de")


@dataclass(frozen=True)
class Mark:
    """A raised letter that points to a note."""

    letters: str

    def __str__(self) -> str:
        return f"^{self.letters}"


Phrase = tuple[str | Latex | Mark, ...]


@dataclass(frozen=True)
class Figure:
    """A formatted number, in ASCII, with what surrounds it."""

    number: str
    brackets: str = ""  # "()" or "[]"
    signs: str = ""  # stars, or the dagger of a rejection
    marks: str = ""
    aligned: bool = True  # on its decimal point; otherwise flush right

    @functools.cached_property
    def head(self) -> str:
        """All that comes before the decimal point."""
        return self.brackets[:1] + self.number.removesuffix(self.fraction)

    @functools.cached_property
    def fraction(self) -> str:
        """The decimal point and the digits after it, if the figure aligns on them."""
        return "".join(self.number.partition(".")[1:]) if self.has_point_to_align else ""

    @functools.cached_property
    def has_point_to_align(self) -> bool:
        return self.aligned and not _SCIENTIFIC.search(self.number)

    @functools.cached_property
    def tail(self) -> str:
        marks = str(Mark(self.marks)) if self.marks else ""
        return self.fraction + self.brackets[1:] + self.signs + marks


Cell = Figure | Phrase


@dataclass(frozen=True)
class Column:
    header: Phrase
    spanner: Phrase = ()  # neighbours with the same spanner share it


@dataclass(frozen=True)
class Record:
    """A row of the table. Each column holds a stack of cells, one above the other."""

    stub: Phrase
    stacks: Sequence[Sequence[Cell]]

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
        return (cell for record in self.records() for cell in record.stacks[column])

    def figures(self, column: int) -> Iterator[Figure]:
        return (cell for cell in self.cells(column) if isinstance(cell, Figure))

    def is_stacked(self) -> bool:
        return any(len(stack) > 1 for record in self.records() for stack in record.stacks)

    def spans(self) -> list[tuple[Phrase, list[int]]]:
        """Each spanner with the positions of its columns."""
        runs = itertools.groupby(range(len(self.columns)), lambda at: self.columns[at].spanner)
        return [(spanner, list(positions)) for spanner, positions in runs]

    def has_spanners(self) -> bool:
        return any(column.spanner for column in self.columns)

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
        panels = []
        for panel in self.panels:
            cut = (Record(old.stub, [old.stacks[at] for at in positions]) for old in panel.records)
            kept = [record for record in cut if any(record.stacks) or not positions]
            panels.append(Panel(panel.title, kept))
        columns = [self.columns[at] for at in positions]
        return dataclasses.replace(self, columns=columns, panels=panels)


def one_line(text: str) -> str:
    """Line breaks and control characters would break a table's rows, so they become spaces."""
    return _BLANKS.sub(" ", text)


def plain(cell: Cell) -> str:
    if isinstance(cell, Figure):
        return cell.head + cell.tail
    return one_line("".join(map(str, cell)))


def joined(phrases: Iterable[Phrase], separator: str = ", ") -> Phrase:
    pieces = [piece for phrase in phrases if phrase for piece in (separator, *phrase)]
    return tuple(pieces[1:])
