"""Which cells a table has, whatever its format."""

from robmeans.report.tables.panels import panel_table
from robmeans.report.tables.result import result_table
from robmeans.report.tables.side_by_side import (
    Headings,
    plot_sensitivity,
    sensitivity_summary,
    side_by_side,
)
