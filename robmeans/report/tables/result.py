"""The table of one analysis: outcomes are rows, contrasts are columns and subgroups are panels."""

import dataclasses
from collections.abc import Sequence

from robmeans.report.cells import Cells, count_figure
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
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, select
from robmeans.report.table import Cell, Panel, Record, Table
from robmeans.report.tables.columns import AS_COLUMNS, Company, Plan, Slot
from robmeans.report.tables.foot import Foot, Place, usual_foot


def result_table(findings: Findings, display: Display, on_screen: bool) -> Table:
    """Build the table of one analysis."""
    cautions = CautionMarks(display.advises(on_screen))
    table, member, foot = grid_of(findings, display, on_screen, cautions, Company())
    notes = table_notes([member], display, cautions, "", shown_in_grid(display, foot), foot.notes)
    title = title_of(findings, member.labels, display)
    panels = [*table.panels, *[Panel((), foot.records)] * bool(foot.records)]
    table = dataclasses.replace(table, title=title, panels=panels, notes=notes)
    return (table.numbered() if display.journal else table).evened()


def grid_of(
    findings: Findings,
    display: Display,
    on_screen: bool,
    cautions: CautionMarks,
    company: Company,
    name: str = "",
) -> tuple[Table, Member, Foot]:
    """Build an analysis's table without title or notes, what the notes need to know, and its foot.

    If the analysis is one panel of a larger table, `name` is what the notes call it, such as "Panel
    A", and `company` describes the contrasts of all the panels. The analysis's cautions are added
    to `cautions`.
    """
    display = dataclasses.replace(display, usual_foot=usual_foot(display))
    findings = findings.with_joint_tests(display.foot_rows, display.foot is not None)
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
    place = Place(findings, labels, list(selection.rows()))
    Foot([place], [x for x in display.foot_rows if x in AS_COLUMNS], display)  # It refuses by name.
    foot = Foot([place], [x for x in display.foot_rows if x not in AS_COLUMNS], display)
    _place(foot, place, slots, display)
    columns = [slot.column for slot in slots]
    has_heading = display.journal and plan.beneath == ("std_error",)
    sentences = legend([findings], display, selection, () if has_heading else plan.beneath)
    if "mean" in display.columns and findings.has_unadjusted_means and display.style != "journal":
        sentences.insert(0, UNADJUSTED_MEANS)
    table = Table((), () if display.journal else ("Outcome",), columns, panels, ())
    return table, Member(findings, labels, name, sentences, selection.omission), foot


def shown_in_grid(display: Display, foot: Foot) -> list[str]:
    """List what the table's columns and foot already show, so that its note need not repeat it."""
    return [*foot.kinds, *display.columns, *(x for x in display.foot_rows if x in AS_COLUMNS)]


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


def _place(foot: Foot, place: Place, slots: Sequence[Slot], display: Display) -> None:
    """Move the foot's cells to their columns. A joint test goes beneath its own contrast."""
    rows = [(kind, _across(x, slots)) for kind, x in zip(foot.kinds, foot.records, strict=True)]
    own = [slot for slot in slots if slot.of_contrast]
    contrasts = {contrast: slot for slot in reversed(own) for contrast in slot.sources}
    if "across_outcomes" in foot.kinds and len(contrasts) > 1 and not place.rows[0]["by"]:
        stacks, stub = {}, foot.records[at := foot.kinds.index("across_outcomes")].stub
        for contrast, slot in contrasts.items():
            tested = place._replace(rows=[x for x in place.rows if x["comparison"] == contrast])
            for record in Foot([tested], ["across_outcomes"], display).records:
                stub, stacks[id(slot)] = record.stub, record.stacks[0]
        rows = [row for row in rows if row[0] != "across_outcomes"]
        rows.insert(at, ("across_outcomes", Record(stub, [stacks.get(id(x), []) for x in slots])))
    foot.kinds, foot.records = [kind for kind, _ in rows], [record for _, record in rows]


def _across(record: Record, slots: Sequence[Slot]) -> Record:
    """Place the one number of a row at the table's foot across the adjusted p-values' columns.

    If there are none, it goes across the estimates, or else across the last statistic's columns.
    """
    fields = [next(iter(slot.sources.values()))[0] for slot in slots]
    field = next((each for each in ("p_adjusted", "estimate") if each in fields), fields[-1])
    first, last = fields.index(field), len(fields) - 1 - fields[::-1].index(field)
    stacks = [record.stacks[0] if at == first else [] for at in range(len(slots))]
    return Record(record.stub, stacks, last - first + 1)
