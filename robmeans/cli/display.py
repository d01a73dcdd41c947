"""The flags that shape tables and plots."""

import argparse
from collections.abc import Collection, Iterable
from typing import Any

from robmeans.cli import values
from robmeans.core import RobmeansError
from robmeans.report import (
    ADJUSTMENTS,
    COLUMNS,
    FOOT,
    LATEX_OPTIONS,
    PLOT_OPTIONS,
    ROW_OPTIONS,
    STYLES,
    TABLE_OPTIONS,
    UNITS,
)

# Labels go to the analysis itself, and reach every output from there.
TABLE_FLAGS = tuple(name for name in TABLE_OPTIONS if name != "labels")
PLOT_FLAGS = tuple(name for name in PLOT_OPTIONS if name != "labels")
# Each of these options has a second flag, which gives it this value.
_SWITCHES = (
    ("stars", "no_stars", False),
    ("note", "no_note", False),
    ("foot", "no_foot", ()),
    ("intervals", "pointwise", "pointwise"),
)
TABLES = (".tex", ".html", ".md", ".txt", ".docx")
SHEETS = (".csv", ".xlsx")
PLOTS = (".pdf", ".png", ".svg")


def add_table_flags(group: Any) -> None:
    def listed(choices: tuple[str, ...]) -> dict[str, Any]:
        kind = values.several(values.one_of(choices))
        return {"type": kind, "action": "extend", "metavar": "NAME,..."}

    add, switch = group.add_argument, {"action": "store_true", "default": None}
    add("--style", choices=STYLES, help="journal has outcomes down the rows, regression across")
    add("--foot", help=f"rows of the foot: {', '.join(FOOT)}", **listed(FOOT))
    add("--no-foot", action="store_true", help="show no foot")
    add("--units", choices=UNITS, help="effects in per cent of the control mean, or in its SDs")
    add("--columns", help=f"of the table: {', '.join(COLUMNS)}", **listed(COLUMNS))
    add("--intervals", help="add the simultaneous intervals", **switch)
    add("--pointwise", help="add the pointwise intervals, or plot those", **switch)
    add("--adjust", help=f"add other adjustments: {', '.join(ADJUSTMENTS)}", **listed(ADJUSTMENTS))
    add("--std-errors", choices=("beside", "beneath"), help="where standard errors stand")
    add(
        "--digits",
        type=values.named(values.integer),
        action="append",
        metavar="[OUTCOME=]N",
        help="decimals; repeatable",
    )
    add("--stars", type=values.several(values.number), metavar="P,...", help="(0.1,0.05,0.01)")
    add("--no-stars", action="store_true", help="show no stars")
    add("--order", choices=("formula", "evidence"), help="of the rows (formula)")
    add("--top", type=values.integer, metavar="N", help="show only the N strongest rows")
    add("--only-rejected", help="show only rows with a rejection", **switch)
    add("--title", metavar="TEXT", help="a title of your own")
    add("--note", metavar="TEXT", help="a sentence to open the note with")
    add("--no-note", action="store_true", help="drop the note")
    add("--remedies", action=argparse.BooleanOptionalAction, help="put advice in the table's notes")
    add(
        "--plot",
        choices=("estimates", "steps", "event-study"),
        help="what a plot shows (estimates)",
    )


def add_latex_flags(group: Any) -> None:
    add = group.add_argument
    add("--caption", metavar="TEXT", help="by default the title")
    add("--label", metavar="KEY", help="the key for \\ref")
    add("--environment", choices=("table", "longtable", "tabular"), help="by default, what fits")


def chosen(flags: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that were given, as the library's keywords."""
    given = {name: value for name in names if (value := getattr(flags, name, None)) is not None}
    if "digits" in given:
        given["digits"] = values.one_or_each("digits", given["digits"])
    for name, switch, value in _SWITCHES:
        if name in names and getattr(flags, switch, False):
            if name in given:
                raise RobmeansError(f"--{name} contradicts {values.flag_of(switch)}. Drop one.")
            given[name] = value
    return given


def refuse_idle_flags(flags: argparse.Namespace, suffixes: Collection[str]) -> None:
    """Refuse a flag that none of the outputs would heed."""
    if flags.quiet and not suffixes:
        raise RobmeansError("--quiet without -o would give no output. Drop it, or name a file.")
    if "=" in (flags.label or ""):
        raise RobmeansError("--label is LaTeX's key for \\ref. For display names use --labels.")
    kinds = set(suffixes) | (set() if flags.quiet else {".txt"})
    plot = getattr(flags, "plot", None)
    plotted = {"steps": (), "event-study": ROW_OPTIONS}.get(plot or "", PLOT_FLAGS)
    tables = (*TABLES, ".xlsx")
    heeded_by: dict[str, tuple[str, ...]] = dict.fromkeys(TABLE_FLAGS, tables)
    heeded_by |= dict.fromkeys(set(plotted) - {"labels"}, tables + PLOTS) | dict.fromkeys(
        LATEX_OPTIONS, (".tex",)
    )
    heeded_by |= {"adjust": TABLES + SHEETS, "units": (*heeded_by["units"], ".csv"), "plot": PLOTS}
    for name, value in chosen(flags, heeded_by).items():
        if not kinds & set(heeded_by[name]):
            flag = next((s for n, s, v in _SWITCHES if n == name and v is value), name)
            raise RobmeansError(
                f"{values.flag_of(flag if flag != name or value else f'no_{name}')} applies "
                "only to "
                f"{', '.join(heeded_by[name])} output. Add such a file with -o, or drop the flag."
            )
