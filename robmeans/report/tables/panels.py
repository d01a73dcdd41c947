"""A table of several analyses, each in its own panel and adjusted as a separate family."""

import string
from collections.abc import Sequence

from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import CautionMarks, table_notes
from robmeans.report.options import Display
from robmeans.report.table import Column, Panel, Record, Table, joined, plain
from robmeans.report.tables.columns import Company
from robmeans.report.tables.result import grid_of, shown_in_grid
from robmeans.report.tables.side_by_side import Headings

# Two columns of one analysis may have the same heading, so a column is identified by its heading
# and by the number of identical columns before it.
Key = tuple[Column, int]


def panel_table(
    runs: Sequence[Findings], headings: Headings, display: Display, on_screen: bool
) -> Table:
    """Build a table with a panel for each analysis, in which columns of one heading line up."""
    cautions, company = CautionMarks(display.advises(on_screen)), _company(runs, display)
    grids = [
        grid_of(run, display, on_screen, cautions, company, name)
        for run, name in zip(runs, panel_names(len(runs)), strict=True)
    ]
    tables, members, feet = zip(*grids, strict=True)
    keys, panels, closing = _union(list(map(_keys, tables))), list[Panel](), dict[object, Record]()
    draws = [
        [_text(x) for kind, x in zip(foot.kinds, foot.records, strict=True) if kind == "draws"]
        for foot in feet
    ]
    for (table, member, foot), name in zip(grids, headings.names, strict=True):
        places = [keys.index(key) for key in _keys(table)]
        title = joined([(member.name,), (name,) * bool(name)], ". ")
        for panel in table.panels or [Panel((), [])]:
            records = [_moved(record, places, len(keys)) for record in panel.records]
            panels.append(Panel(joined([title, panel.title], "; "), records))
        for record in (_moved(record, places, len(keys)) for record in foot.records):
            if all(_text(record) in own for own in draws):
                closing.setdefault(_text(record), record)
            else:
                records.append(record)
    shown = set.intersection(*(set(shown_in_grid(display, foot)) for foot in feet))
    first = list(dict.fromkeys(note for foot in feet for note in foot.notes))
    table = Table(
        title=(headings.title if display.title is None else display.title,),
        stub_header=tables[0].stub_header,
        columns=[column for column, _ in keys],
        panels=panels + [Panel((), list(closing.values()))] * bool(closing),
        notes=table_notes(members, display, cautions, "panel", shown, first),
    )
    return (table.numbered() if display.journal else table).evened()


def panel_names(count: int) -> list[str]:
    """Name so many panels, by letter if the alphabet is long enough."""
    letters = string.ascii_uppercase[:count] if count <= 26 else range(1, count + 1)
    return [f"Panel {letter}" for letter in letters]


def _text(record: Record) -> tuple[str, ...]:
    """Give a row's label and cells as text, whichever columns they are in."""
    return plain(record.stub), *(plain(cell) for stack in record.stacks for cell in stack)


def _company(runs: Sequence[Findings], display: Display) -> Company:
    """Say whether any analysis has several contrasts, or else whether their contrasts differ.

    Each panel needs to know this to choose column headings that it can share with the others.
    """
    if any(len(run.contrasts) > 1 for run in runs):
        return Company(several=True)
    names = {Labels(run, display.labels).contrast(run.contrasts[0]) for run in runs}
    return Company(unlike=len(names) > 1)


def _keys(table: Table) -> list[Key]:
    """Identify each column by its heading and by the number of identical columns before it."""
    columns = list(table.columns)
    return [(column, columns[:at].count(column)) for at, column in enumerate(columns)]


def _union(lists: Sequence[list[Key]]) -> list[Key]:
    """Merge the analyses' lists of columns into one list without repeats.

    A new column goes before the next column of its own list that is already merged, or else last.
    """
    merged: list[Key] = []
    for own in lists:
        place = len(merged)
        for key in reversed(own):
            if key in merged:
                place = merged.index(key)
            else:
                merged.insert(place, key)
    return merged


def _moved(record: Record, places: Sequence[int], width: int) -> Record:
    """Move a row's cells to the columns `places` of a table that has `width` columns."""
    by_place = dict(zip(places, record.stacks, strict=True))
    span = 1
    if record.span > 1:
        span = max(places[at] for at in record.spanned) - places[record.spanned.start] + 1
    return Record(record.stub, [by_place.get(at, []) for at in range(width)], span)
