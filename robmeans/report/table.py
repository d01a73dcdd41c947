"""The description of a table that every output format is rendered from."""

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
    """One or more superscript letters that refer the reader to notes beneath the table."""

    letters: str

    def __str__(self) -> str:
        return f"^{self.letters}"


# A phrase is text kept in parts, as each format treats strings, LaTeX and note letters differently.
Phrase = tuple[str | Latex | Mark, ...]


@dataclass(slots=True)
class Figure:
    """A number formatted in ASCII, with its brackets, significance stars and note letters.

    Treat it as immutable, because `lead`, `whole` and `fraction` are computed only once.
    """

    number: str
    brackets: str = ""  # "()" or "[]"
    signs: str = ""  # significance stars, or the dagger that marks a rejection
    marks: str = ""  # superscript letters that refer to notes
    aligned: bool = True  # A fixed-point number aligns on its point, unless this is False.
    value: float | None = None  # the unrounded number, which a spreadsheet stores
    lead: str = field(init=False)  # the opening bracket and the sign
    whole: str = field(init=False)  # the digits before the point, or all of a text like "NA"
    fraction: str = field(init=False)  # the point and the digits after it

    def __post_init__(self) -> None:
        parts = _FIXED_POINT.fullmatch(self.number)
        sign, self.whole, self.fraction = parts.groups("") if parts else ("", self.number, "")
        self.lead, self.aligned = self.brackets[:1] + sign, self.aligned and bool(parts)

    @property
    def head(self) -> str:
        """Give the text before the decimal point, including any opening bracket and sign."""
        return self.lead + self.whole

    @property
    def trail(self) -> str:
        """Give the closing bracket and the stars or dagger that follow the digits."""
        return self.brackets[1:] + self.signs

    @property
    def tail(self) -> str:
        """Give the plain text from the decimal point on, including any note letters."""
        return self.fraction + self.trail + (f"^{self.marks}" if self.marks else "")


Cell = Figure | Phrase
REPEATED = "\0"


@dataclass(frozen=True)
class Column:
    header: Phrase
    spanner: Phrase = ()  # a heading above the header, shared by adjacent columns that have it
    number: str = ""  # such as "(1)"
    # If a table must be split, the columns of one arm or outcome, which this names, stay together.
    # Those marked REPEATED are in every part. The rest stay with those under the same spanner.
    unit: str = field(default="", compare=False)


@dataclass(frozen=True)
class Record:
    """A row of a table, which may take several printed lines.

    The `stub` is the row's label. For each column, `stacks` has the cells that are printed one
    above the other, such as an estimate and its standard error.
    """

    stub: Phrase
    stacks: Sequence[Sequence[Cell]]
    span: int = 1  # If this is above 1, the row has one cell, which spans that many columns.

    @property
    def spanned(self) -> range:
        """Give the positions of the columns that the row's first cell spans."""
        first = next(at for at, stack in enumerate(self.stacks) if stack)
        return range(first, first + self.span)

    def part(self, positions: Sequence[int]) -> "Record":
        """Give the row with only the columns at `positions`."""
        if self.span == 1:
            return Record(self.stub, [self.stacks[at] for at in positions])
        # A cell that spans columns is repeated in every part that has any of them.
        inside = [at for at in positions if at in self.spanned]
        cell = self.stacks[self.spanned.start]
        stacks = [cell if inside[:1] == [at] else [] for at in positions]
        return Record(self.stub, stacks, max(len(inside), 1))

    def lines(self) -> Iterator[tuple[Phrase, tuple[Cell, ...]]]:
        """Yield the label and the cells of each printed line. Only the first line has a label."""
        lines = list(itertools.zip_longest(*self.stacks, fillvalue=()))
        for position, cells in enumerate(lines or [((),) * len(self.stacks)]):
            yield (() if position else self.stub), cells


@dataclass(frozen=True)
class Panel:
    title: Phrase
    records: Sequence[Record]


@dataclass(frozen=True)
class Table:
    """A table with its title and notes. `stub_header` heads the column of row labels."""

    title: Phrase
    stub_header: Phrase
    columns: Sequence[Column]
    panels: Sequence[Panel]
    notes: Sequence[Phrase]

    def records(self) -> Iterator[Record]:
        return (record for panel in self.panels for record in panel.records)

    def cells(self, column: int) -> Iterator[Cell]:
        """Yield the cells of a column, except those that span several columns."""
        return (cell for r in self.records() if r.span == 1 for cell in r.stacks[column])

    def is_stacked(self) -> bool:
        """Say whether any row has one cell above another in the same column."""
        return any(len(stack) > 1 for record in self.records() for stack in record.stacks)

    def spans(self) -> list[tuple[Phrase, list[int]]]:
        """List each heading that spans adjacent columns, with the positions of those columns.

        Adjacent columns that have no such heading are listed too, under an empty one.
        """
        runs = itertools.groupby(range(len(self.columns)), lambda at: self.columns[at].spanner)
        return [(spanner, list(positions)) for spanner, positions in runs]

    def has_spanners(self) -> bool:
        return any(column.spanner for column in self.columns)

    def numbered(self) -> "Table":
        """Give the table with its columns numbered (1), (2) and so on."""
        columns = [
            dataclasses.replace(column, number=f"({at})")
            for at, column in enumerate(self.columns, 1)
        ]
        return dataclasses.replace(self, columns=columns)

    def evened(self) -> "Table":
        """Centre all numbers if some that are centred stand beneath others that are aligned."""
        stacks = (stack for record in self.records() for stack in record.stacks)
        aligned = ([cell.aligned for cell in x if isinstance(cell, Figure)] for x in stacks)
        return self.centred() if any(x[0] and not all(x) for x in aligned if x) else self

    def centred(self) -> "Table":
        """Give the table with its numbers centred, which takes less width than aligning them."""

        def centred(stack: Sequence[Cell]) -> list[Cell]:
            return [
                dataclasses.replace(x, aligned=False) if isinstance(x, Figure) else x for x in stack
            ]

        panels = [
            Panel(
                x.title, [Record(y.stub, list(map(centred, y.stacks)), y.span) for y in x.records]
            )
            for x in self.panels
        ]
        return dataclasses.replace(self, panels=panels)

    def numbers(self) -> list[str]:
        """List the columns' numbers, such as "(1)". The list is empty if they have none."""
        return [column.number for column in self.columns if column.number]

    def paragraphs(self) -> list[Phrase]:
        """Join the notes into paragraphs. A note that opens with a note letter starts a new one."""
        paragraphs: list[Phrase] = []
        for note in filter(None, self.notes):
            if paragraphs and not isinstance(note[0], Mark):
                paragraphs[-1] += (" ", *note)
            else:
                paragraphs.append(note)
        return paragraphs

    def part(self, positions: Sequence[int]) -> "Table":
        """Give the table with only the columns at `positions`, dropping the rows left blank."""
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
    """Replace each run of whitespace or control characters, which could break a row, by a space."""
    return _BLANKS.sub(" ", text)


def plain(cell: Cell) -> str:
    """Give a cell or phrase as one line of plain text."""
    if isinstance(cell, Figure):
        return cell.head + cell.tail
    return one_line("".join(map(str, cell)))


def split_at_newlines(phrase: Phrase) -> list[Phrase]:
    """Split a heading into lines at each `NEWLINE` in it. There is always at least one line."""
    runs = itertools.groupby(phrase, lambda piece: piece == NEWLINE)
    return [tuple(pieces) for is_break, pieces in runs if not is_break] or [()]


def joined(phrases: Iterable[Phrase], separator: str = ", ") -> Phrase:
    """Join the phrases that are not empty into one, with `separator` between them."""
    pieces = [piece for phrase in phrases if phrase for piece in (separator, *phrase)]
    return tuple(pieces[1:])
