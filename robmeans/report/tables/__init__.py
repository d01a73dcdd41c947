"""Which cells and notes a table has, whatever its format."""

from robmeans.report.tables.notes import footer
from robmeans.report.tables.result import result_table
from robmeans.report.tables.sensitivity import plot_sensitivity, sensitivity_summary

__all__ = ["footer", "plot_sensitivity", "result_table", "sensitivity_summary"]
