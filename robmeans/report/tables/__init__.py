"""Which cells a table has, whatever its format."""

from robmeans.report.tables.attrition import attrition_table
from robmeans.report.tables.panels import panel_table
from robmeans.report.tables.result import result_table
from robmeans.report.tables.side_by_side import (
    Headings,
    select_across,
    sensitivity_headings,
    side_by_side,
)
