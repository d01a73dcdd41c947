"""Several analyses of the same outcomes, a column each: specifications, or contamination bounds."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.core import Contrast
from robmeans.report.cells import JOINT_TEST, Cells, Letters, count_figure, needs_dagger, p_figure
from robmeans.report.findings import Findings
from robmeans.report.labels import NEWLINE, Label, Labels
from robmeans.report.notes import CautionMarks, Member, legend, nulls_differ, table_notes
from robmeans.report.numbers import format_exact
from robmeans.report.options import ROW_OPTIONS, SIDE_BY_SIDE_OPTIONS, Display, read_display
from robmeans.report.plots import PLOT_ROWS, draw_estimates
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, Row, Selection, select
from robmeans.report.summary import Summary
from robmeans.report.table import Cell, Column, Panel, Phrase, Record, Table, joined
from robmeans.report.tables.specifications import cut_rows, design_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Headings:
    names: Sequence[Label]
    title: str
    spanner: str = ""
    by_bound: bool = False  # the analyses differ in nothing else


def select_across(
    runs: Sequence[Findings], display: Display, screen: tuple[int, int] | None
) -> Selection:
    """Its rows know their ``run``. An entry is one hypothesis, in each run that has it."""
    frames = [
        run.rows.assign(
            run=at,
            effect=run.rows["comparison"].map({each: _effect(each) for each in run.contrasts}),
            line=run.rows["equation"] * run.numbers_equations,
        )
        for at, run in enumerate(runs)
    ]
    rows = pd.concat(frames, ignore_index=True)
    return select(rows, display, panel_by=("by", "subgroup", "effect"), screen=screen, line="line")


def side_by_side(
    runs: Sequence[Findings], headings: Headings, display: Display, on_screen: bool
) -> Table:
    selection = select_across(runs, display, (SCREEN_ROWS, SCREEN_TOP) if on_screen else None)
    grid, cautions = (
        _Grid(runs, display, selection, not headings.by_bound),
        CautionMarks(display.advises(on_screen)),
    )
    letters = _letters(runs, selection, cautions)
    panels = [grid.panel(each, letters) for each in selection.panels]
    design, of_controls = ([], []) if headings.by_bound else design_rows(runs, grid.labels)
    cuts = cut_rows(runs)
    closing = [*design, *cuts, *[grid.joint_test()] * display.journal]
    blank: list[list[Cell]] = [[]] * len(grid.leading)
    closing = [
        Record(each.stub, [*blank, *each.stacks, *[[]] * grid.n_has_column]) for each in closing
    ]
    spanner = (headings.spanner,) if headings.spanner else grid.only_effect()
    columns = [*grid.leading.values(), *(Column((name,), spanner) for name in headings.names)]
    columns += [Column(("N",))] * grid.n_has_column
    sentences = [*grid.remarks(), *legend(display, selection, grid.beneath)]
    members = [
        Member(run, labels, f"Column ({len(blank) + at + 1})", sentences, selection.omission)
        for at, (run, labels) in enumerate(zip(runs, grid.labels, strict=True))
    ]
    if headings.by_bound:
        pairs = zip(members, headings.names, strict=True)
        members = [dataclasses.replace(member, name=f"At {name}") for member, name in pairs]
    in_table = ["bound"] if headings.by_bound else ["sizes", "design"]
    notes = table_notes(members, display, cautions, "column", in_table + ["cut"] * bool(cuts))
    table = Table(
        title=(headings.title if display.title is None else display.title,),
        stub_header=() if display.journal else ("Outcome",),
        columns=columns,
        panels=panels + [Panel((), closing)] * bool(closing),
        notes=[*notes[: bool(display.note)], *of_controls, *notes[bool(display.note) :]],
    )
    return table.numbered() if display.journal or not headings.by_bound else table


class _Grid:
    def __init__(
        self, runs: Sequence[Findings], display: Display, selection: Selection, with_sizes: bool
    ) -> None:
        self._runs, self._display, self._selection = runs, display, selection
        self.labels = [Labels(run, display.labels) for run in runs]
        self._alphas = [run.options.alpha for run in runs]
        self._several = len({_effect(each) for run in runs for each in run.contrasts}) > 1
        is_chosen = any(run.rows["chosen_share"].notna().any() for run in runs)
        self.beneath = (
            "std_error",
            *["interval"] * ("interval" in display.columns),
            "p_adjusted",
            *["reject"] * needs_dagger(display, runs),
            *["chosen_share"] * is_chosen,
        )
        self.leading: dict[tuple[str, ...], Column] = {}  # by the fields that they stack
        controls = {self._control(row) for row in selection.rows() if row["comparison"].group}
        if display.journal and controls:
            name = controls.pop() if len(controls) == 1 else ("Reference",)
            self.leading["mean_reference", "sd_reference"] = Column((*name, NEWLINE, "mean (SD)"))
        # The note gives each null that is one number.
        if any(map(nulls_differ, runs)):
            self.leading["null",] = Column(("Null",))
        by_panel = [
            {(r["run"], r["n_total"]) for e in each for r in e.rows} for each in selection.panels
        ]
        # Sizes close each panel, or else have a column, or else stand beneath every estimate.
        self._n_closes = with_sizes and all(len(sizes) == len(dict(sizes)) for sizes in by_panel)
        by_entry = (len({row["n_total"] for row in entry.rows}) for entry in selection.entries())
        self.n_has_column = with_sizes and not self._n_closes and all(n == 1 for n in by_entry)
        self._n_beneath = with_sizes and not (self._n_closes or self.n_has_column)

    def panel(self, entries: Sequence[Entry], letters: Letters) -> Panel:
        fields = ("estimate", *self.beneath, *["n_total"] * self._n_beneath)
        records = [self._record(entry, letters, fields) for entry in entries]
        if self._n_closes:
            by_run = {row["run"]: row["n_total"] for entry in entries for row in entry.rows}
            places = range(-len(self.leading), len(self._runs))
            stacks = [[count_figure(by_run[at])] if at in by_run else [] for at in places]
            records.append(Record(("N",), stacks))
        row = entries[0].rows[0]
        labels = self.labels[row["run"]]
        contrast = labels.contrast(row["comparison"], always=True) if self._several else ()
        return Panel(joined([labels.subgroup(row), contrast], "; "), records)

    def only_effect(self) -> Phrase:
        return () if self._several else self.labels[0].contrast(self._runs[0].contrasts[0])

    def joint_test(self) -> Record:
        thresholds = *self._alphas, *self._display.stars
        stacks = [[p_figure(run.p_global, thresholds, alone=False)] for run in self._runs]
        return Record((JOINT_TEST,), stacks)

    def remarks(self) -> list[str]:
        names = {"mean_reference": "Means are", "null": "Nulls are"}
        return [f"{names[fields[0]]} those of the first specification." for fields in self.leading]

    def _record(self, entry: Entry, letters: Letters, fields: Sequence[str]) -> Record:
        cells, first = Cells(entry, self._display, self._alphas, letters), entry.rows[0]
        grouped = next((row for row in entry.rows if row["comparison"].group), None)
        sources = [(first if own == ("null",) else grouped, own) for own in self.leading]
        leading = [cells.stack(row, own) if row else [] for row, own in sources]
        by_run = {row["run"]: cells.with_marks(row, cells.stack(row, fields)) for row in entry.rows}
        stacks = [*leading, *(by_run.get(at, []) for at in range(len(self._runs)))]
        stacks += [cells.stack(first, ["n_total"])] * self.n_has_column
        return Record((*self.labels[first["run"]].outcome(first), *cells.name_marks()), stacks)

    def _control(self, row: Row) -> Phrase:
        contrast = row["comparison"]
        return self.labels[row["run"]].control(contrast.reference, contrast.group)


def _effect(contrast: Contrast) -> str:
    """A dummy's groups and its coefficient are one effect."""
    if contrast.group and (contrast.level, contrast.reference) == ("1", "0"):
        return repr((None, contrast.group))
    return repr((contrast.group, contrast.name) if not contrast.is_mean else ())


def _letters(runs: Sequence[Findings], selection: Selection, cautions: CautionMarks) -> Letters:
    """By position among the runs' rows, set end to end."""
    letters, start = Letters(), 0
    for at, run in enumerate(runs):
        shown = [row["position"] - start for row in selection.rows() if row["run"] == at]
        letters |= {start + p: own for p, own in cautions.add(run.diagnostics, shown).items()}
        start += len(run.rows)
    return letters


def sensitivity_summary(runs: Sequence[Findings], options: Mapping[str, Any]) -> Summary:
    """The bounds side by side, with a panel for each contrast and subgroup."""
    title, spanner = "Sensitivity to the contamination bound", "Largest share of corrupt rows"
    headings = Headings([_bound(run) for run in runs], title, spanner, by_bound=True)
    display = read_display(runs, options, SIDE_BY_SIDE_OPTIONS)
    return Summary(functools.partial(side_by_side, tuple(runs), headings, display))


def plot_sensitivity(
    runs: Sequence[Findings],
    ax: "Axes | None" = None,
    *,
    standardize: bool | None = None,
    **options: Any,
) -> "Axes":
    """Each estimate and its simultaneous interval at every bound."""
    display = read_display(runs, options, ROW_OPTIONS)
    labels = Labels(runs[0], display.labels)
    most = max(PLOT_ROWS // len(runs), 5)
    selection = select_across(runs, display, (most, most))
    return draw_estimates(
        runs[0],
        selection,
        ax,
        labels=labels,
        heading=functools.partial(_heading, runs[0], labels),
        series=lambda row: (row["run"], _bound(runs[row["run"]])),
        series_title="Contamination bound",
        ordered_series=True,
        standardize=standardize,
        unwinsorized=False,
    )


def _bound(run: Findings) -> str:
    bound = run.studies[0].winsorizing.contamination
    assert not isinstance(bound, dict), "a sensitivity analysis has one bound for all groups"
    return format_exact(bound)


def _heading(findings: Findings, labels: Labels, row: Row) -> Phrase:
    contrast = labels.contrast(row["comparison"]) if len(findings.contrasts) > 1 else ()
    return joined([labels.subgroup(row), contrast], "; ")
