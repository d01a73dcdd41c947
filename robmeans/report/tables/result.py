"""The table of one analysis: outcomes are rows, contrasts are columns and subgroups are panels."""

import dataclasses
from collections.abc import Sequence

from robmeans.report.cells import Cells, count_figure
from robmeans.report.events import event_times
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import (
    UNADJUSTED_MEANS,
    CautionMarks,
    Member,
    legend,
    table_notes,
    title_of,
)
from robmeans.report.options import Display
from robmeans.report.render import has_room
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, select
from robmeans.report.table import Cell, Panel, Record, Table
from robmeans.report.tables.columns import Company, Plan, Slot
from robmeans.report.tables.event_study import event_table
from robmeans.report.tables.foot import inference_rows

_WIDEST_ROWS = 200  # A table's width is judged from a trial table of at most this many rows.


def result_table(findings: Findings, display: Display, on_screen: bool) -> Table:
    """Build the table of one analysis, using the event-study layout where that applies.

    Unless the user placed them, standard errors move beneath the estimates if the table would
    otherwise be too wide as plain text.
    """
    if display.std_errors != "beside" and (events := event_times(findings, strict=True)):
        return event_table(findings, events, display, on_screen)
    can_stack = display.std_errors is None and {"estimate", "std_error"} <= set(display.columns)
    if can_stack and not display.journal:
        trial = _table(
            findings, display.at_most(min(display.top or _WIDEST_ROWS, _WIDEST_ROWS)), on_screen
        )
        if not (trial.is_stacked() or has_room(trial)):
            display = dataclasses.replace(display, std_errors="beneath")
    return _table(findings, display, on_screen)


def _table(findings: Findings, display: Display, on_screen: bool) -> Table:
    cautions = CautionMarks(display.advises(on_screen))
    table, member = grid_of(findings, display, on_screen, cautions, Company())
    notes = table_notes([member], display, cautions, "", shown_in_grid(display))
    title = title_of(findings, member.labels, display)
    table = dataclasses.replace(table, title=title, notes=notes)
    return table.numbered() if display.journal else table


def grid_of(
    findings: Findings,
    display: Display,
    on_screen: bool,
    cautions: CautionMarks,
    company: Company,
    name: str = "",
) -> tuple[Table, Member]:
    """Build an analysis's table without title or notes, and gather what the notes need to know.

    If the analysis is one panel of a larger table, `name` is what the notes call it, such as "Panel
    A", and `company` describes the contrasts of all the panels. The analysis's cautions are added
    to `cautions`.
    """
    selection = select(
        findings.rows, display, screen=(SCREEN_ROWS, SCREEN_TOP) if on_screen else None
    )
    labels, alphas = Labels(findings, display.labels), [findings.options.alpha]
    letters = cautions.add(findings.diagnostics, [row["position"] for row in selection.rows()])
    cautions.add_moved(letters, list(selection.rows()), labels, display, name)
    plan = Plan(findings, display, labels, selection, company)
    slots, panels = plan.slots(), []
    for entries in selection.panels:
        records = [
            _record(each, Cells(each, display, alphas, letters), slots, labels) for each in entries
        ]
        if plan.n_closes_panels:
            records.append(_sizes(entries, slots, display))
        panels.append(Panel(labels.subgroup(entries[0].rows[0]), records))
    if foot := inference_rows([findings], display):
        panels.append(Panel((), [_across(record, slots) for record in foot]))
    columns = [slot.column for slot in slots]
    has_heading = display.journal and plan.beneath == ("std_error",)
    sentences = legend([findings], display, selection, () if has_heading else plan.beneath)
    if "mean" in display.columns and findings.has_unadjusted_means and display.style != "journal":
        sentences.insert(0, UNADJUSTED_MEANS)
    table = Table((), () if display.journal else ("Outcome",), columns, panels, ())
    return table, Member(findings, labels, name, sentences, selection.omission)


def shown_in_grid(display: Display) -> list[str]:
    """List what the table's columns already show, so that its note need not repeat it."""
    return ["sizes"] * ("n" in display.columns)


def _record(entry: Entry, cells: Cells, slots: Sequence[Slot], labels: Labels) -> Record:
    """Build one outcome's row, with its statistics for each of the columns in `slots`."""
    stacks: list[list[Cell]] = []
    for slot in slots:
        source = slot.source(entry)
        stack = cells.stack(*source) if source else []
        stacks.append(cells.with_marks(source[0], stack) if source and slot.of_contrast else stack)
    return Record((*labels.outcome(entry.rows[0]), *cells.name_marks()), stacks)


def _sizes(entries: Sequence[Entry], slots: Sequence[Slot], display: Display) -> Record:
    """Build the row of group sizes that ends a panel whose outcomes all have the same sizes."""
    size_of = {"mean": "n", "mean_reference": "n_reference"}
    stacks: list[list[Cell]] = []
    for slot in slots:
        row, fields = next(filter(None, map(slot.source, entries)), ({}, ("",)))
        size = size_of.get(fields[0])
        stacks.append([count_figure(int(row[size]))] if size else [])
    return Record(("N" if display.style == "balance" else "n",), stacks)


def _across(record: Record, slots: Sequence[Slot]) -> Record:
    """Place the one number of a row at the table's foot across the adjusted p-values' columns.

    If there are none, it goes across the estimates, or else across the last statistic's columns.
    """
    fields = [next(iter(slot.sources.values()))[0] for slot in slots]
    field = next((each for each in ("p_adjusted", "estimate") if each in fields), fields[-1])
    first, last = fields.index(field), len(fields) - 1 - fields[::-1].index(field)
    stacks = [record.stacks[0] if at == first else [] for at in range(len(slots))]
    return Record(record.stub, stacks, last - first + 1)
