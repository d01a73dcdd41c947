"""An event study's table: periods down the rows, and a column for each outcome."""

from robmeans.report.cells import Cells, count_figure, stacked_fields
from robmeans.report.events import EventTimes
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import CautionMarks, Member, legend, table_notes, title_of
from robmeans.report.options import Display
from robmeans.report.selection import SCREEN_TOP, select
from robmeans.report.table import Column, Panel, Record, Table, joined, plain
from robmeans.report.tables.foot import inference_rows


def event_table(findings: Findings, events: EventTimes, display: Display, on_screen: bool) -> Table:
    """Build an event study's table, with the outcomes' columns grouped by subgroup."""
    selection = select(findings.rows, display, screen=(SCREEN_TOP,) * 2 if on_screen else None)
    labels, marks = Labels(findings, display.labels), CautionMarks(display.advises(on_screen))
    letters = marks.add(findings.diagnostics, [row["position"] for row in selection.rows()])
    marks.add_moved(letters, list(selection.rows()), labels, display)
    fields, columns, by_column = stacked_fields(display, [findings]), [], []
    for entry in selection.entries():
        cells = Cells(entry, display, [findings.options.alpha], letters)
        cells.mark_every_cell(letters)
        own = {
            row["comparison"]: cells.with_marks(row, cells.stack(row, fields)) for row in entry.rows
        }
        by_column.append(own)
        name = *labels.outcome(entry.rows[0]), *cells.name_marks()
        columns.append(Column(name, labels.subgroup(entry.rows[0])))
    records = [
        Record(
            (labels.level(period.level, events.variable),),
            [
                own.get(period.contrast, []) if period.contrast else [("omitted",)]
                for own in by_column
            ],
        )
        for period in events.periods
    ]
    foot = []
    if "n" in display.columns:
        sizes = [[count_figure(entry.rows[0]["n_total"])] for entry in selection.entries()]
        foot.append(Record(("N",), sizes))
    for record in inference_rows([findings], display):
        stacks = [record.stacks[0], *[[]] * (len(columns) - 1)]
        foot.append(Record(record.stub, stacks, len(columns)))
    term = [labels.term(name) for name, _ in findings.contrasts[0].factors]
    sentences = [
        f"Rows are the coefficients on {plain(joined(term, ' × '))}.",
        *legend([findings], display, selection, fields[1:]),
    ]
    member = Member(findings, labels, "", sentences, selection.omission)
    table = Table(
        title=title_of(findings, labels, display),
        stub_header=labels.term(events.variable),
        columns=columns or [Column(())],
        panels=[Panel((), records), Panel((), foot)] if columns else [],
        notes=table_notes([member], display, marks, "", ["sizes", "periods"]),
    )
    return table.numbered() if display.journal else table
