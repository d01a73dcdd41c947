"""One analysis at rising contamination bounds, as a table and as a plot."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.report.findings import Diagnostic, Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_exact
from robmeans.report.options import ROW_OPTIONS, SENSITIVITY_OPTIONS, Display, read_display
from robmeans.report.plots import PLOT_ROWS, draw_estimates
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Row, Selection, select
from robmeans.report.summary import Summary
from robmeans.report.table import Column, Panel, Phrase, Record, Table, joined
from robmeans.report.tables.cautions import Cautions
from robmeans.report.tables.cells import Cells
from robmeans.report.tables.equations import nulls_differ, scalar_bound
from robmeans.report.tables.legend import table_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sensitivity_summary(
    runs: Sequence[Findings], options: dict[str, Any], also_valid: Sequence[str]
) -> Summary:
    """The bounds side by side, with a panel for each contrast and subgroup.

    It takes a result's table options, less ``columns``, ``std_errors`` and ``adjust``.
    """
    display = read_display(runs[0], options, (*SENSITIVITY_OPTIONS, *also_valid))
    return Summary(functools.partial(_table, tuple(runs), display))


def plot_sensitivity(
    runs: Sequence[Findings],
    ax: "Axes | None" = None,
    *,
    standardize: bool | None = None,
    **options: Any,
) -> "Axes":
    """Each estimate and its simultaneous interval at every bound."""
    display = read_display(runs[0], options, ROW_OPTIONS)
    labels = Labels(runs[0], display.labels)
    most = max(PLOT_ROWS // len(runs), 5)
    selection = _select(runs, display, (most, most))
    return draw_estimates(
        runs[0],
        selection,
        ax,
        labels=labels,
        heading=functools.partial(_heading, runs[0], labels),
        series=lambda row: (row["run"], format_exact(scalar_bound(runs[row["run"]]))),
        series_title="Contamination bound",
        ordered_series=True,
        standardize=standardize,
        unwinsorized=False,
    )


def _table(runs: Sequence[Findings], display: Display, on_screen: bool) -> Table:
    first = runs[0]
    labels = Labels(first, display.labels)
    selection = _select(runs, display, (SCREEN_ROWS, SCREEN_TOP) if on_screen else None)
    cautions = Cautions(
        _diagnostics(runs), [row["position"] for row in selection.rows()], display.remedies
    )
    beneath = ("std_error", *["interval"] * ("interval" in display.columns), "p_adjusted", "reject")
    beneath += ("chosen_share",) * bool(first.rows["chosen_share"].notna().any())
    nulls = ["null"] if nulls_differ(first) else []
    panels = []
    for entries in selection.panels:
        records = []
        for entry in entries:
            cells = Cells(entry, display, first.procedure.alpha, cautions)
            stacks = [cells.stack(entry.rows[0], [field]) for field in nulls]
            stacks += [
                cells.with_marks(row, cells.stack(row, ("estimate", *beneath)))
                for row in entry.rows
            ]
            records.append(Record((*labels.outcome(entry.rows[0]), *cells.common_marks()), stacks))
        panels.append(Panel(_heading(first, labels, entries[0].rows[0]), records))
    spanner = ("Estimate at contamination bound",)
    bounds = [Column((format_exact(scalar_bound(run)),), spanner) for run in runs]
    default_title = "Sensitivity to the contamination bound"
    return Table(
        title=(default_title if display.title is None else display.title,),
        stub_header=("Outcome",),
        columns=[Column(("Null",)) for _ in nulls] + bounds,
        panels=panels,
        notes=table_notes(runs, labels, display, selection, cautions, beneath),
    )


def _select(
    runs: Sequence[Findings], display: Display, screen: tuple[int, int] | None
) -> Selection:
    rows = pd.concat([run.rows.assign(run=at) for at, run in enumerate(runs)], ignore_index=True)
    return select(rows, display, panel_by=("by", "subgroup", "comparison"), screen=screen)


def _diagnostics(runs: Sequence[Findings]) -> list[Diagnostic]:
    """Those of all runs, with their positions among the runs' rows set end to end."""
    size = len(runs[0].rows)
    return [
        dataclasses.replace(each, rows=tuple(at * size + row for row in each.rows))
        for at, run in enumerate(runs)
        for each in run.diagnostics
    ]


def _heading(findings: Findings, labels: Labels, row: Row) -> Phrase:
    contrast = labels.contrast(row["comparison"]) if len(findings.contrasts) > 1 else ()
    return joined([labels.subgroup(row), contrast], "; ")
