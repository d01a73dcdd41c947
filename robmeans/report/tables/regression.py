"""The table of most published papers: a column for each outcome, a row for each arm or term.

An event study has this layout in every style, with a row for each period.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from robmeans.report.cells import Cells, Letters, stacked_fields
from robmeans.report.events import event_times
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes import CautionMarks, Member, legend, nulls_differ, table_notes, title_of
from robmeans.report.options import Display
from robmeans.report.render import header_lines
from robmeans.report.selection import SCREEN_TOP, Entry
from robmeans.report.table import Cell, Column, Panel, Phrase, Record, Table, joined, plain
from robmeans.report.tables.foot import (
    DESIGN,
    OF_FAMILY,
    Foot,
    Place,
    is_same,
    shown_once,
    usual_foot,
)
from robmeans.report.tables.panels import panel_names
from robmeans.report.tables.side_by_side import Headings, effect_key, letters_of, select_across


class _Key(NamedTuple):
    """What identifies a column. A field that varies between panels instead has its default."""

    outcome: int
    run: int = 0
    subgroup: Phrase = ()


Block = dict[_Key, Place]  # These are one panel's outcomes, each under the key of its column.


def regression_table(
    runs: Sequence[Findings],
    headings: Headings | None,
    in_panels: bool,
    display: Display,
    on_screen: bool,
) -> Table:
    """Build the table of one analysis, or of several that stand side by side or `in_panels`."""
    labels, events = [Labels(run, display.labels) for run in runs], event_times(runs[0], True)
    display = replace(display, usual_foot=_usual_foot(labels, headings, display, bool(events)))
    runs = [run.with_joint_tests(display.foot_rows, display.foot is not None) for run in runs]
    screen = (SCREEN_TOP,) * 2 if on_screen else None
    selection = select_across(runs, display, screen, panel_by=("run", "by", "subgroup"))
    names = panel_names(len(runs)) if in_panels else [""] * len(runs)
    given = [(name,) * bool(name) for name in (headings.names if headings else [""])]
    blocks: dict[Phrase, Block] = {}
    for entry in selection.entries():
        row, at = entry.rows[0], entry.rows[0]["run"]
        panel, subgroup = (
            joined([(names[at],), given[at]], ". ") * in_panels,
            labels[at].subgroup(row),
        )
        key = _Key(row["line"], 0 if in_panels else at, subgroup * bool(events))
        block = blocks.setdefault(joined([panel, subgroup * (not events)], "; "), {})
        block[key] = Place(runs[at], labels[at], entry.rows)
    columns, blocks = _columns(blocks, [()] if in_panels else given, in_panels)
    marks = CautionMarks(display.advises(on_screen))
    letters, fields = letters_of(runs, selection, marks), stacked_fields(display, runs)
    for at, own in enumerate(labels):
        numbers = [f"({number})" for number, key in enumerate(columns, 1) if key.run == at]
        if len(runs) > 1 and not in_panels:
            names[at] = f"Column{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        rows = [row for row in selection.rows() if row["run"] == at]
        marks.add_moved(letters, rows, own, display, names[at][:1].lower() + names[at][1:])
    panels, feet = [], []
    for heading, block in blocks.items():
        places = list(block.values())
        records = _estimates(places, fields, display, letters)
        if not any(column.header or column.spanner for column in columns.values()):
            records.insert(0, _outcomes(places))
        panels.append(Panel(heading, [_in_columns(record, block, columns) for record in records]))
        feet.append(foot := Foot(places, display.foot_rows, display))
        foot.records = [_in_columns(record, block, columns) for record in foot.records]
    sentences, omission = legend(runs, display, selection, fields[1:]), selection.omission
    members = [Member(*x, sentences, omission) for x in zip(runs, labels, names, strict=True)]
    in_table = [kind for foot in feet for kind in foot.kinds] + ["periods"] * bool(events)
    first = list(dict.fromkeys(note for foot in feet for note in foot.notes))
    title, within = title_of(runs[0], labels[0], display), ""
    if headings:
        title = title if display.title is not None else (headings.title,)
        within, in_table = "panel" if in_panels else "specification", [*in_table, headings.by_cuts]
    if events and not runs[0].studies[0].is_event_study:
        term = [labels[0].term(name) for name, _ in runs[0].contrasts[0].factors]
        first.insert(0, ("Rows are the coefficients on ", *joined(term, " × "), "."))
    table = Table(
        title=title,
        stub_header=labels[0].term(events.variable) if events else (),
        columns=list(columns.values()) or [Column(())],
        panels=_with_feet(panels, feet),
        notes=table_notes(members, display, marks, within, in_table, first),
    )
    return table.numbered() if display.journal else table


def _usual_foot(
    labels: Sequence[Labels], headings: Headings | None, display: Display, is_event: bool
) -> tuple[str, ...]:
    """Name the rows of the foot where the user chose none."""
    tests = ["leads"] if is_event else ["zero", *["equal"] * all(map(Labels.compares_arms, labels))]
    if display.style != "regression":
        return *["n"] * ("n" in display.columns), *tests, *usual_foot(display)
    cut = ["winsorized"] * bool(headings and headings.by_cuts == "bound")
    counts = *["control_mean"] * (not is_event), "n", "clusters"
    return *counts, *DESIGN[:-1], *cut, "first_stage_f", *tests, "draws"


def _columns(
    blocks: dict[Phrase, Block], names: Sequence[Phrase], in_panels: bool
) -> tuple[dict[_Key, Column], dict[Phrase, Block]]:
    """Give the table's columns by key, and the blocks under those keys. `names` head the analyses.

    Panels with no outcome in common get columns with no heading, as each must name its own.
    """
    places = {key: place for block in blocks.values() for key, place in block.items()}
    if in_panels and len(blocks) > 1 and sum(map(len, blocks.values())) == len(places):
        blocks = {
            x: {_Key(at): y for at, y in enumerate(own.values())} for x, own in blocks.items()
        }
        return {key: Column(()) for block in blocks.values() for key in block}, blocks
    # Specifications of one outcome stand together, so that they can be compared.
    outcomes, columns = [key.outcome for key in places], {}
    by_outcome = len(names) > 1 and len(set(outcomes)) < len(outcomes) and any(names)
    for key in sorted(places, key=lambda key: by_outcome * outcomes.index(key.outcome)):
        outcome = places[key].labels.outcome(places[key].rows[0])
        name = joined([names[key.run], key.subgroup], "; ")
        header, spanner = (name, outcome) if by_outcome else (outcome, name)
        columns[key] = Column(header, spanner, unit=plain(outcome))
    return columns, blocks


def _outcomes(places: Sequence[Place]) -> Record:
    """Build a row that names a panel's outcomes, each wrapped as a heading would be."""
    names = [header_lines(place.labels.outcome(place.rows[0])) for place in places]
    return Record((), [[*[()] * (max(map(len, names)) - len(lines)), *lines] for lines in names])


def _estimates(
    places: Sequence[Place], fields: Sequence[str], display: Display, letters: Letters
) -> list[Record]:
    """Build a row for each arm, term or period, with a stack of statistics for each place."""
    names: dict[str, Phrase] = {}
    stacks: dict[str, list[list[Cell]]] = {}
    times, nulls = dict[str, float](), list[list[Cell]]()
    for at, (run, labels, rows) in enumerate(places):
        cells = Cells(Entry(rows[0]["outcome"], list(rows)), display, [run.options.alpha], letters)
        cells.mark_every_cell(letters)
        nulls.append([cells.figure(rows[0], "null")])
        own = {}
        for row in rows:
            names.setdefault(key := effect_key(row["comparison"]), labels.arm(row["comparison"]))
            own[key] = cells.with_marks(row, cells.stack(row, fields))
        if events := event_times(run, strict=True):
            for time, level, contrast in events.periods:
                own[level] = own.pop(effect_key(contrast), []) if contrast else [("omitted",)]
                names[level], times[level] = (labels.level(level, events.variable),), time
        for key, stack in own.items():
            stacks.setdefault(key, [[] for _ in places])[at] = stack
    records = [Record(names[x], stacks[x]) for x in sorted(stacks, key=lambda x: times.get(x, 0))]
    return records + [Record(("Null value",), nulls)] * any(nulls_differ(x.run) for x in places)


def _in_columns(record: Record, block: Block, columns: dict[_Key, Column]) -> Record:
    """Move a row's cells, which are in the order of the `block`, to the table's columns."""
    own = dict(zip(block, record.stacks, strict=True))
    return Record(record.stub, [own.get(key, []) for key in columns])


def _with_feet(panels: Sequence[Panel], feet: Sequence[Foot]) -> list[Panel]:
    """Close each panel with its own foot rows, and the table with those that all panels share."""
    closed, shared = [], list[Record]()
    for panel, foot in zip(panels, feet, strict=True):
        own, shared = list[Record](), []
        for kind, record in zip(foot.kinds, foot.records, strict=True):
            is_alike = kind in (*DESIGN, "draws") and all(record in x.records for x in feet)
            rows = shared if is_alike or len(feet) == 1 else own
            rows.append(shown_once(record) if kind in OF_FAMILY and is_same(record) else record)
        closed.append(Panel(panel.title, [*panel.records, *own]))
    return closed + [Panel((), shared)] * bool(shared)
