"""From findings to output: tables in four formats, and plots."""

from robmeans.report.findings import (
    ADJUSTMENTS,
    TIDY_COLUMNS,
    Diagnostic,
    Findings,
    Procedure,
    Study,
)
from robmeans.report.labels import Labels, Latex, hypothesis_names
from robmeans.report.numbers import counted, format_exact, format_ratio
from robmeans.report.options import COLUMNS, ROW_OPTIONS, TABLE_OPTIONS, as_list, read_display
from robmeans.report.plots import Group, plot_distribution, plot_estimates, plot_steps
from robmeans.report.selection import Row
from robmeans.report.summary import LATEX_OPTIONS, Summary, always, plain_summary
from robmeans.report.table import Column, Figure, Panel, Record, Table, joined, plain
from robmeans.report.tables import footer, plot_sensitivity, result_table, sensitivity_summary

__all__ = [
    "ADJUSTMENTS",
    "COLUMNS",
    "LATEX_OPTIONS",
    "ROW_OPTIONS",
    "TABLE_OPTIONS",
    "TIDY_COLUMNS",
    "Column",
    "Diagnostic",
    "Figure",
    "Findings",
    "Group",
    "Labels",
    "Latex",
    "Panel",
    "Procedure",
    "Record",
    "Row",
    "Study",
    "Summary",
    "Table",
    "always",
    "as_list",
    "counted",
    "footer",
    "format_exact",
    "format_ratio",
    "hypothesis_names",
    "joined",
    "plain",
    "plain_summary",
    "plot_distribution",
    "plot_estimates",
    "plot_sensitivity",
    "plot_steps",
    "read_display",
    "result_table",
    "sensitivity_summary",
]
