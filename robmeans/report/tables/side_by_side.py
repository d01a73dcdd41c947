"""A table with a column for each of several analyses of the same outcomes.

The analyses may differ in specification, survey round or share winsorized. The code calls each
analysis a "run".
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from robmeans.core import Contrast, Keyword, as_tuple, incompatible
from robmeans.report.cells import Cells, Letters, count_figure, stacked_fields
from robmeans.report.findings import Findings
from robmeans.report.labels import NEWLINE, Label, Labels
from robmeans.report.notes import CautionMarks, Member, legend, nulls_differ, table_notes
from robmeans.report.numbers import format_exact, format_share
from robmeans.report.options import Display
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, Selection, select
from robmeans.report.table import REPEATED, Column, Panel, Phrase, Record, Table, joined, plain
from robmeans.report.tables.foot import DESIGN, Foot, Place, is_same, shown_once, usual_foot


@dataclass(frozen=True)
class Headings:
    """The table's title, each analysis's heading, and any heading (`spanner`) above them all."""

    names: Sequence[Label]
    title: str
    spanner: str = ""
    # This is "bound" if the analyses differ only in the contamination bound, "cut" if they differ
    # only in the share winsorized, and otherwise empty.
    by_cuts: str = ""


def sensitivity_headings(bounds: Sequence[float], shares: Sequence[Any]) -> Headings:
    """Head the columns with the shares winsorized, if given, or else the contamination bounds."""
    if not shares:
        title, spanner = "Sensitivity to the contamination bound", "Largest share of corrupt rows"
        return Headings(list(map(format_exact, bounds)), title, spanner, by_cuts="bound")
    names = [
        each if isinstance(each, str) else " / ".join(map(format_share, as_tuple(each)))
        for each in shares
    ]
    has_pairs = any(isinstance(each, tuple) for each in shares)
    spanner = "Winsorized per tail" + (" (bottom / top)" if has_pairs else "")
    return Headings(names, "Sensitivity to the share winsorized", spanner, by_cuts="cut")


def select_across(
    runs: Sequence[Findings],
    display: Display,
    screen: tuple[int, int] | None,
    panel_by: Sequence[str] = ("by", "subgroup", "effect"),
) -> Selection:
    """Choose the hypotheses to show, and put those that match across analyses in one table row.

    Each hypothesis gains ``run``, the position of its analysis. If every analysis has a single
    contrast, these share a row even if their names differ, as with an offer and the take-up that it
    instruments.
    """
    single = all(len(run.contrasts) == 1 for run in runs)
    frames = []
    for at, (run, lines) in enumerate(zip(runs, _matched_outcomes(runs, display), strict=True)):
        effects = {each: "" if single else effect_key(each) for each in run.contrasts}
        pairs = zip(run.rows["outcome"], run.rows["equation"] * run.numbers_equations, strict=True)
        line = [lines[pair] for pair in pairs]
        frames.append(
            run.rows.assign(run=at, effect=run.rows["comparison"].map(effects), line=line)
        )
    rows = pd.concat(frames, ignore_index=True)
    return select(rows, display, panel_by=panel_by, screen=screen, line=["line"])


def _matched_outcomes(
    runs: Sequence[Findings], display: Display
) -> list[dict[tuple[str, int], int]]:
    """Map each analysis's (outcome, equation) pairs to table rows, by name or else by label."""
    by_name: dict[tuple[str, int], int] = {}
    by_label: dict[str, int] = {}
    numbers, found = itertools.count(), []
    for run in runs:
        labels, first = (
            Labels(run, display.labels),
            run.rows.drop_duplicates(["outcome", "equation"]),
        )
        shown = {
            (row["outcome"], row["equation"] * run.numbers_equations): plain(labels.outcome(row))
            for row in first[["outcome", "equation"]].to_dict("records")
        }
        own: dict[tuple[str, int], int] = {}
        taken: set[int] = set()
        for key in sorted(shown, key=lambda key: key not in by_name):
            line = by_name.get(key, by_label.get(shown[key]))
            own[key] = next(numbers) if line is None or line in taken else line
            taken.add(own[key])
        by_name = own | by_name
        by_label = {shown[key]: line for key, line in own.items()} | by_label
        found.append(own)
    return found


class _Slot(NamedTuple):
    """A column, with the statistics (`fields`) printed one above the other in each of its cells.

    `run` is the position of the analysis that supplies them, or None for the first that can.
    """

    column: Column
    fields: tuple[str, ...]
    run: int | None = None
    is_estimate: bool = False


def side_by_side(
    runs: Sequence[Findings], headings: Headings, display: Display, on_screen: bool
) -> Table:
    """Build the table, with a panel per contrast and subgroup, and each design at the foot."""
    if display.style == "balance":
        raise incompatible(Keyword("style", "balance"), "columns", "each arm needs its own")
    cut = ["winsorized"] * (headings.by_cuts != "cut")
    usual = *DESIGN * (not headings.by_cuts), *cut, "first_stage_f", *usual_foot(display)
    display = replace(display, usual_foot=usual)
    runs = [run.with_joint_tests(display.foot_rows, display.foot is not None) for run in runs]
    selection = select_across(runs, display, (SCREEN_ROWS, SCREEN_TOP) if on_screen else None)
    grid, marks = (
        _Grid(runs, headings, display, selection),
        CautionMarks(display.advises(on_screen)),
    )
    letters = letters_of(runs, selection, marks)
    places = [
        Place(run, labels, [row for row in selection.rows() if row["run"] == at])
        for at, (run, labels) in enumerate(zip(runs, grid.labels, strict=True))
    ]
    foot, closing = Foot(places, display.foot_rows, display), []
    for kind, record in zip(foot.kinds, foot.records, strict=True):
        is_once = kind == "draws" and is_same(record)
        placed = grid.under_estimates(record)
        closing.append(shown_once(placed) if is_once else placed)
    sentences = [*grid.remarks(), *legend(runs, display, selection, grid.fields[1:])]
    numbers = [at + 1 for at, slot in enumerate(grid.slots) if slot.is_estimate]
    names = [f"Column ({number})" for number in numbers]
    in_table = [*foot.kinds, *display.columns]
    if headings.by_cuts:
        names, in_table = [f"At {name}" for name in headings.names], [*foot.kinds, headings.by_cuts]
    for at, (labels, name) in enumerate(zip(grid.labels, names, strict=True)):
        own = [
            x | {"stub": grid.stub(e)}
            for e in selection.entries()
            for x in e.rows
            if x["run"] == at
        ]
        marks.add_moved(letters, own, labels, display, name[0].lower() + name[1:])
    panels = [grid.panel(each, letters) for each in selection.panels]
    members = [
        Member(run, labels, name, sentences, selection.omission)
        for run, labels, name in zip(runs, grid.labels, names, strict=True)
    ]
    table = Table(
        title=(headings.title if display.title is None else display.title,),
        stub_header=() if display.journal else ("Outcome",),
        columns=grid.columns,
        panels=[*panels, Panel((), closing)] if closing else panels,
        notes=table_notes(members, display, marks, "column", in_table, foot.notes),
    )
    return (table.numbered() if display.journal or not headings.by_cuts else table).evened()


class _Grid:
    """The columns of a side-by-side table, with methods that fill its rows."""

    def __init__(
        self, runs: Sequence[Findings], headings: Headings, display: Display, selection: Selection
    ) -> None:
        self._display, self._alphas = display, [run.options.alpha for run in runs]
        self.labels = [Labels(run, display.labels) for run in runs]
        self.fields = stacked_fields(display, runs)
        self._several = any(len(run.contrasts) > 1 for run in runs)
        has_sizes = "n" in display.columns and not headings.by_cuts
        by_panel = [
            {(r["run"], r["n_total"]) for e in each for r in e.rows} for each in selection.panels
        ]
        # N is a panel's last row if it is the same for all outcomes. Otherwise it has a column if
        # it is the same for all analyses, and goes beneath each estimate if not.
        self._n_closes = has_sizes and all(len(sizes) == len(dict(sizes)) for sizes in by_panel)
        n_beneath = has_sizes and not self._n_closes and _differs(selection, "n_total")
        fields = (*self.fields, "n_total") if n_beneath else self.fields
        controls = self._control_slots(selection)
        self.slots = [each for each in controls if each.run is None]
        # A null value common to all hypotheses is stated in the note instead.
        if any(map(nulls_differ, runs)):
            self.slots.append(_Slot(Column(("Null",)), ("null",)))
        effects = [own.effect(run.contrasts[0]) for run, own in zip(runs, self.labels, strict=True)]
        are_alike = len({effect_key(run.contrasts[0]) for run in runs}) == 1
        shared = () if self._several else self.labels[0].contrast(runs[0].contrasts[0])
        for at, name in enumerate(headings.names):
            column = Column((name,), (headings.spanner,) if headings.spanner else shared)
            if own := [each for each in controls if each.run == at]:
                self.slots.append(own[0]._replace(column=Column(own[0].column.header, (name,))))
                column = Column(effects[at] if not self._several else ("Effect",), (name,))
            elif not (are_alike or self._several):
                column = Column(effects[at], (name,))
            self.slots.append(_Slot(column, fields, at, is_estimate=True))
        if has_sizes and not (self._n_closes or n_beneath):
            self.slots.append(_Slot(Column(("N",)), ("n_total",)))
        units = (REPEATED if slot.run is None else str(slot.run) for slot in self.slots)
        self.columns = [
            replace(x.column, unit=unit) for x, unit in zip(self.slots, units, strict=True)
        ]

    def panel(self, entries: Sequence[Entry], letters: Letters) -> Panel:
        """Give the rows of one contrast in one subgroup."""
        records = [self._record(entry, letters) for entry in entries]
        if self._n_closes:
            by_run = {row["run"]: row["n_total"] for entry in entries for row in entry.rows}
            sizes = [
                [count_figure(by_run[at])] if at in by_run else [] for at in range(len(self.labels))
            ]
            records.append(self.under_estimates(Record(("N",), sizes)))
        row = entries[0].rows[0]
        labels = self.labels[row["run"]]
        contrast = labels.contrast(row["comparison"], always=True) if self._several else ()
        return Panel(joined([labels.subgroup(row), contrast], "; "), records)

    def under_estimates(self, record: Record) -> Record:
        """Place each analysis's cells of `record` under its estimates, leaving the rest blank."""
        stacks = iter(record.stacks)
        return Record(
            record.stub, [next(stacks) if slot.is_estimate else [] for slot in self.slots]
        )

    def remarks(self) -> list[str]:
        """Say that any shared column of means or null values comes from the first specification."""
        names = {"mean_reference": "Means are", "null": "Nulls are"}
        shared = (names.get(slot.fields[0]) for slot in self.slots if slot.run is None)
        return [f"{name} those of the first specification." for name in shared if name]

    def _control_slots(self, selection: Selection) -> list[_Slot]:
        """Give one column of control means, or one per analysis if a table row mixes outcomes."""
        grouped = [row for row in selection.rows() if row["comparison"].group]
        if not (grouped and self._display.journal and "mean" in self._display.columns):
            return []
        names = {
            self.labels[row["run"]].control(row["comparison"].reference, row["comparison"].group)
            for row in grouped
        }
        column = Column(
            (*(names.pop() if len(names) == 1 else ["Reference"]), NEWLINE, "mean (SD)")
        )
        owners = {row["run"] for row in grouped} if _differs(selection, "outcome") else {None}
        return [_Slot(column, ("mean_reference", "sd_reference"), owner) for owner in owners]

    def _record(self, entry: Entry, letters: Letters) -> Record:
        cells, stacks = Cells(entry, self._display, self._alphas, letters), []
        for slot in self.slots:
            rows = [row for row in entry.rows if slot.run in (None, row["run"])]
            if slot.fields[0] == "mean_reference":
                rows = [row for row in rows if row["comparison"].group]
            stack = cells.stack(rows[0], slot.fields) if rows else []
            stacks.append(cells.with_marks(rows[0], stack) if rows and slot.is_estimate else stack)
        return Record((*self.stub(entry), *cells.name_marks()), stacks)

    def stub(self, entry: Entry) -> Phrase:
        """Label a table row with its outcome, as labelled in the first analysis that has it."""
        return self.labels[entry.rows[0]["run"]].outcome(entry.rows[0])


def _differs(selection: Selection, field: str) -> bool:
    """Tell whether `field` differs between the analyses in any row of the table."""
    return any(len({row[field] for row in entry.rows}) > 1 for entry in selection.entries())


def effect_key(contrast: Contrast) -> str:
    """Give a key that matches contrasts across analyses.

    The difference between a dummy's groups 1 and 0 has the same key as the dummy's coefficient.
    """
    if contrast.group and (contrast.level, contrast.reference) == ("1", "0"):
        return repr((None, contrast.group))
    return repr((contrast.group, contrast.name) if not contrast.is_mean else ())


def letters_of(runs: Sequence[Findings], selection: Selection, cautions: CautionMarks) -> Letters:
    """Record every analysis's cautions, and give the footnote letters of each hypothesis shown.

    The keys are positions in the concatenated rows of all the analyses.
    """
    letters, start = Letters(), 0
    for at, run in enumerate(runs):
        shown = [row["position"] - start for row in selection.rows() if row["run"] == at]
        letters |= {start + p: own for p, own in cautions.add(run.diagnostics, shown).items()}
        start += len(run.rows)
    return letters
