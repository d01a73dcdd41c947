"""Which cells a table has, whatever its format."""

from robmeans.report.tables.attrition import attrition_table
from robmeans.report.tables.layout import table_of
from robmeans.report.tables.power import power_table
from robmeans.report.tables.side_by_side import Headings, select_across, sensitivity_headings
