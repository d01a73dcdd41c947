"""One analysis at rising contamination bounds, as a table and as a plot."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_exact
from robmeans.report.options import ROW_OPTIONS, SIDE_BY_SIDE_OPTIONS, read_display
from robmeans.report.plots import PLOT_ROWS, draw_estimates
from robmeans.report.selection import Row
from robmeans.report.summary import Summary
from robmeans.report.table import Phrase, joined
from robmeans.report.tables.side_by_side import Headings, select_across, side_by_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    bound = run.studies[0].contamination
    assert not isinstance(bound, dict), "a sensitivity analysis has one bound for all groups"
    return format_exact(bound)


def _heading(findings: Findings, labels: Labels, row: Row) -> Phrase:
    contrast = labels.contrast(row["comparison"]) if len(findings.contrasts) > 1 else ()
    return joined([labels.subgroup(row), contrast], "; ")
