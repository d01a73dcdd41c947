"""Which cells and notes a table has, whatever its format."""

from robmeans.report.tables.notes import footer
from robmeans.report.tables.panels import panel_table
from robmeans.report.tables.result import result_table
from robmeans.report.tables.sensitivity import plot_sensitivity, sensitivity_summary
from robmeans.report.tables.side_by_side import Headings, side_by_side

__all__ = [
    "Headings",
    "footer",
    "panel_table",
    "plot_sensitivity",
    "result_table",
    "sensitivity_summary",
    "side_by_side",
]
