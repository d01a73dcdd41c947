"""A table of several analyses, each in its own panel and adjusted as a separate family."""

import string
from collections.abc import Sequence

from robmeans.report.findings import Findings
from robmeans.report.labels import Label, Labels
from robmeans.report.notes import CautionMarks, table_notes
from robmeans.report.options import Display
from robmeans.report.table import Column, Panel, Phrase, Record, Table, joined
from robmeans.report.tables.columns import Company
from robmeans.report.tables.result import grid_of, shown_in_grid

# Two columns of one analysis may have the same heading, so a column is identified by its heading
# and by the number of identical columns before it.
Key = tuple[Column, int]


def panel_table(
    runs: Sequence[Findings], names: Sequence[Label], display: Display, on_screen: bool
) -> Table:
    """Build a table with a panel for each analysis, in which columns of one heading line up."""
    cautions, company = CautionMarks(display.advises(on_screen)), _company(runs, display)
    letters = string.ascii_uppercase if len(runs) <= 26 else range(1, len(runs) + 1)
    grids = [
        grid_of(run, display, on_screen, cautions, company, f"Panel {letter}")
        for run, letter in zip(runs, letters, strict=False)
    ]
    keys = _union([_keys(table) for table, _ in grids])
    members, panels = [member for _, member in grids], list[Panel]()
    for (table, member), name in zip(grids, names, strict=True):
        panels += _panels(table, joined([(member.name,), (name,) * bool(name)], ". "), keys)
    table = Table(
        title=("Step-down tests, by family" if display.title is None else display.title,),
        stub_header=grids[0][0].stub_header,
        columns=[column for column, _ in keys],
        panels=panels,
        notes=table_notes(members, display, cautions, "panel", shown_in_grid(display)),
    )
    return table.numbered() if display.journal else table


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


def _panels(table: Table, title: Phrase, keys: list[Key]) -> list[Panel]:
    """Give one analysis's panels, one for each subgroup, laid out in the merged columns `keys`.

    The rows at the analysis's foot, such as its joint test, go at the end of its last panel.
    """
    places, panels = [keys.index(key) for key in _keys(table)], list[Panel]()
    for panel in table.panels or [Panel((), [])]:
        records = [_moved(record, places, len(keys)) for record in panel.records]
        if panels and not panel.title:
            panels[-1] = Panel(panels[-1].title, [*panels[-1].records, *records])
        else:
            panels.append(Panel(joined([title, panel.title], "; "), records))
    return panels


def _moved(record: Record, places: Sequence[int], width: int) -> Record:
    """Move a row's cells to the columns `places` of a table that has `width` columns."""
    by_place = dict(zip(places, record.stacks, strict=True))
    span = 1
    if record.span > 1:
        span = max(places[at] for at in record.spanned) - places[record.spanned.start] + 1
    return Record(record.stub, [by_place.get(at, []) for at in range(width)], span)
