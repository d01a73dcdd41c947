"""The choice of a table's layout, for one analysis or several."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from robmeans.report.events import event_times
from robmeans.report.findings import Findings
from robmeans.report.options import Display
from robmeans.report.render import has_room
from robmeans.report.table import Table
from robmeans.report.tables.panels import panel_table
from robmeans.report.tables.regression import regression_table
from robmeans.report.tables.result import result_table
from robmeans.report.tables.side_by_side import Headings, side_by_side

_WIDEST_ROWS = 200  # A table's width is judged from a trial table of at most this many rows.


def table_of(
    runs: Sequence[Findings],
    headings: Headings | None,
    in_panels: bool,
    display: Display,
    on_screen: bool,
) -> Table:
    """Build the table of one analysis, or of several with `headings`, side by side or `in_panels`.

    Unless the user placed the standard errors, a table that is too wide as plain text has them
    beneath the estimates, and if need be the other statistics too.
    """
    is_event = not headings and display.std_errors != "beside" and event_times(runs[0], strict=True)
    if display.style == "regression" or is_event:
        return regression_table(runs, headings, in_panels, display, on_screen)
    if headings and not in_panels:
        return side_by_side(runs, headings, display, on_screen)
    build: Callable[[Display, bool], Table] = partial(result_table, runs[0])
    if headings:
        build = partial(panel_table, runs, headings)
    is_free = display.std_errors != "beside" and "estimate" in display.columns
    for narrower in (replace(display, std_errors="beneath"), replace(display, stacks_all=True)):
        trial = build(display.at_most(min(display.top or _WIDEST_ROWS, _WIDEST_ROWS)), on_screen)
        if not is_free or has_room(trial):
            # A short table is already the whole one, and need not be built again.
            return (
                trial
                if max(len(x.rows) for x in runs) <= _WIDEST_ROWS
                else build(display, on_screen)
            )
        display = narrower
    return build(display, on_screen)
