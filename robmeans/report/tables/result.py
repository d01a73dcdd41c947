"""A result as a table: outcomes down, groups and contrasts across, subgroups as panels."""

import dataclasses
from collections.abc import Sequence

from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.options import Display
from robmeans.report.render import fits_one_band
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, Selection, select
from robmeans.report.table import Cell, Figure, Mark, Panel, Phrase, Record, Table
from robmeans.report.tables.cautions import Cautions
from robmeans.report.tables.cells import Cells
from robmeans.report.tables.columns import Plan, Slot
from robmeans.report.tables.legend import table_notes


def result_table(findings: Findings, display: Display, on_screen: bool) -> Table:
    screen = (SCREEN_ROWS, SCREEN_TOP) if on_screen else None
    selection = select(findings.rows, display, screen=screen)
    table = _table(findings, display, selection)
    free_to_stack = display.std_errors is None and {"estimate", "std_error"} <= set(display.columns)
    if free_to_stack and not table.is_stacked() and not fits_one_band(table):
        return _table(findings, dataclasses.replace(display, std_errors="beneath"), selection)
    return table


def _table(findings: Findings, display: Display, selection: Selection) -> Table:
    labels = Labels(findings, display.labels)
    cautions = Cautions(
        findings.diagnostics, [row["position"] for row in selection.rows()], display.remedies
    )
    plan = Plan(findings, display, labels, selection)
    slots = plan.slots()
    panels = []
    for entries in selection.panels:
        cells = [Cells(entry, display, findings.procedure.alpha, cautions) for entry in entries]
        records = [
            _record(entry, own, slots, labels, cautions)
            for entry, own in zip(entries, cells, strict=True)
        ]
        if plan.n_closes_panels:
            records.append(_sizes(entries, slots))
        panels.append(Panel(labels.subgroup(entries[0].rows[0]), records))
    return Table(
        title=_title(findings, labels) if display.title is None else (display.title,),
        stub_header=("Outcome",),
        columns=[slot.column for slot in slots],
        panels=panels,
        notes=table_notes([findings], labels, display, selection, cautions, plan.beneath),
    )


def _title(findings: Findings, labels: Labels) -> Phrase:
    kinds = {
        "means" if c.group or c.is_mean else "regression coefficients" for c in findings.contrasts
    }
    what = "winsorized " * findings.winsorized + " and ".join(sorted(kinds))
    group = findings.groups[0]
    if group is None or len(findings.groups) > 1:
        return (f"Step-down tests of {what}",)
    return f"Step-down tests of {what}, by ", labels.variable(group)


def _record(
    entry: Entry, cells: Cells, slots: Sequence[Slot], labels: Labels, cautions: Cautions
) -> Record:
    stacks: list[list[Cell]] = []
    for slot in slots:
        source = slot.source(entry)
        stack = cells.stack(*source) if source else []
        stacks.append(cells.with_marks(source[0], stack) if source and slot.of_contrast else stack)
    marks = cells.common_marks()
    if not any(slot.of_contrast for slot in slots):
        letters = {letter for row in entry.rows for letter in cautions.letters(row["position"])}
        marks = (Mark(",".join(sorted(letters))),) if letters else ()
    return Record((*labels.outcome(entry.rows[0]), *marks), stacks)


def _sizes(entries: Sequence[Entry], slots: Sequence[Slot]) -> Record:
    """A closing row of group sizes, for a panel in which every outcome has the same."""
    size_of = {"mean": "n", "mean_reference": "n_reference"}
    stacks: list[list[Cell]] = []
    for slot in slots:
        row, fields = next(filter(None, map(slot.source, entries)), ({}, ("",)))
        size = size_of.get(fields[0])
        stacks.append([Figure(f"{int(row[size]):,}", aligned=False)] if size else [])
    return Record(("n",), stacks)
