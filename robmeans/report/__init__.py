"""From findings to output: tables in six formats, and plots."""

from robmeans.report.events import leads_of
from robmeans.report.findings import ADJUSTMENTS, JOINT_TESTS, TIDY_COLUMNS, Findings
from robmeans.report.labels import Label, Labels, Latex, hypothesis_names
from robmeans.report.notes import (
    ABOUT_THE_DESIGN,
    CONFOUNDED_PLACEBO,
    describe_scheme,
    explaining_errors,
    footer,
    in_words,
    notes_of,
    warn_once,
)
from robmeans.report.numbers import format_exact, format_range, format_ratio
from robmeans.report.options import (
    COLUMNS,
    FOOT,
    PLOT_OPTIONS,
    ROW_OPTIONS,
    SIDE_BY_SIDE_OPTIONS,
    STYLES,
    TABLE_OPTIONS,
    Digits,
    Display,
    IntervalKind,
    Names,
    Note,
    Placement,
    Stars,
    Style,
    Units,
    as_list,
    read_display,
)
from robmeans.report.plan import Plan
from robmeans.report.plots import (
    Group,
    plot_distribution,
    plot_estimates,
    plot_event_study,
    plot_power,
    plot_sensitivity,
    plot_steps,
)
from robmeans.report.render import FORMULA_STARTS, render_docx, render_workbook
from robmeans.report.selection import Row
from robmeans.report.summary import LATEX_OPTIONS, Summary, always, summary_of
from robmeans.report.table import Column, Figure, Panel, Phrase, Record, Table, joined, plain
from robmeans.report.tables import (
    Headings,
    attrition_table,
    power_table,
    sensitivity_headings,
    table_of,
)
from robmeans.report.units import UNIT_NAMES, UNITS, in_units
