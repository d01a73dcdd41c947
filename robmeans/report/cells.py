"""The headings and cells of a table's statistics, each formatted at its outcome's precision."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError
from robmeans.report.findings import ADJUSTMENTS, JOINT_TESTS, Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import (
    decimals_for,
    format_exact,
    format_interval,
    format_number,
    format_p,
    format_range,
    format_share,
    format_visibly,
)
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row
from robmeans.report.table import Cell, Figure, Mark, Phrase

# This maps a hypothesis's position in Findings.rows to the letters of the notes that concern it.
Letters = dict[int, list[str]]

DAGGER = "†"
_ALL = object()  # This stands for all of an outcome's estimates, whatever their scale.
ABSENT = Figure("NA")
_COUNTS = ("n", "n_reference", "n_total", "n_winsorized", "step", "rows_to_overturn")
_P_VALUES = ("p_value", "p_adjusted", *(f"p_{name}" for name in ADJUSTMENTS))
_HEADERS = {
    "mean": "Winsorized mean",
    "n": "n",
    "null": "Null",
    "estimate": "Estimate",
    "std_error": "Std. error",
    "statistic": "Statistic",
    "p_value": "Unadj. p",
    "p_adjusted": "Adj. p",
    "reject": "Reject",
    "critical_value": "Critical value",
    "step": "Step",
    "n_winsorized": "Values winsorized",
    "raw_estimate": "Unwinsorized estimate",
    "raw_std_error": "Unwinsorized std. error",
    "df": "d.f.",
    "normalized": "Normalized difference",
    "chosen_share": "Winsorized per tail",
    "rows_to_overturn": "Rows to overturn",
    "n_total": "N",
    "base": "Weighted control mean",
    "base_sd": "Weighted control SD",
    "p_holm": "Holm p",
    "p_bh": "BH q",
    "p_by": "BY q",
    "p_sharpened": "Sharpened q",
}
FOOT_HEADERS = {
    "control_mean": "Control mean",
    "control_sd": "Control SD",
    "controls": "Controls",
    "fixed_effects": "Fixed effects",
    "weights": "Weights",
    "clusters": "Clusters",
}
Q_VALUES = ("p_bh", "p_by", "p_sharpened")


_IN_FULL = {"p_value": "Unadjusted p-value", "p_adjusted": "Adjusted p-value"}
_BRACKETS = dict.fromkeys(("std_error", "raw_std_error", "sd", "sd_reference"), "()")
_BRACKETS |= {"p_adjusted": "[]", "interval": "", "chosen_share": ""}
# The groups' own statistics stay in the outcome's units, even if units= converts the estimates.
_OF_GROUPS = {"mean", "mean_reference", "sd", "sd_reference", "base", "base_sd", *FOOT_HEADERS}
_IN_UNITS = ("estimate", "raw_estimate", "interval")
_DIVISORS = {"percent": ("base", "mean_reference"), "sd": ("base_sd", "sd_reference")}
_UNIT_SIGNS = {None: "", "percent": " (%)", "sd": " (SD)"}
# A statistic printed beneath an estimate without brackets is named, as in "n=120". It takes its
# prefix from here, or else uses its column heading.
_PREFIXES = {"n": "n", "n_reference": "n", "n_total": "N", "p_value": "p", "statistic": "t"}
_PREFIXES |= {"base": "control mean", "base_sd": "control SD", "normalized": "d"}


def header(field: str, findings: Findings, display: Display) -> str:
    """Give the column heading for the statistic named `field`."""
    if field == "mean" and findings.has_unadjusted_means:
        return f"Unadjusted {'winsorized ' * findings.winsorized}mean"
    if field == "mean" and not findings.winsorized:
        return "Mean"
    names = _HEADERS | _IN_FULL if display.journal else _HEADERS
    level = format_share(1 - findings.options.alpha)
    name = names.get(field) or f"{level} {'CI' if display.pointwise else 'interval'}"
    return name + _UNIT_SIGNS[findings.units] if field in _IN_UNITS else name


def foot_heading(name: str, findings: Findings, labels: Labels) -> Phrase:
    """Label the foot's row of this `name`, or the column that stands for it."""
    if name in FOOT_HEADERS:
        return (FOOT_HEADERS[name],)
    arms = [
        x for x in findings.contrasts if x.factors or x.reference in findings.studies[0].levels[:1]
    ]
    what = "arms" if labels.compares_arms() else "coefficients"
    if name == "equal" and len(arms) == 2:
        return *labels.arm(arms[0]), " = ", *labels.arm(arms[1]), " (p-value)"
    text = {
        "zero": f"All {what} {'at their nulls' if findings.rows['null'].any() else 'zero'}",
        "equal": f"All {what} equal",
        "leads": "Pre-trend test",
        "across_outcomes": "Joint F test",
    }
    return (f"{text[name]} (p-value)",)


def stacked_fields(display: Display, runs: Sequence[Findings]) -> tuple[str, ...]:
    """List the statistics to print one above the other, where a hypothesis gets only one cell."""
    fields = [name for name in display.columns if name not in ("mean", "n", "reject")]
    if not fields:
        raise RobmeansError(Keyword("columns"), " must name a statistic here, such as 'estimate'.")
    if needs_dagger(display, runs):
        fields.insert(fields.index("p_adjusted") + 1 if "p_adjusted" in fields else 1, "reject")
    if any(run.rows["chosen_share"].notna().any() for run in runs):
        fields.append("chosen_share")
    return *fields, *divisor_field(runs, display)


def divisor_field(runs: Sequence[Findings], display: Display) -> tuple[str, ...]:
    """Name the mean or SD that effects are divided by, if the control group's own is another."""
    if not (runs[0].units and {"mean", "control_mean"} & {*display.columns, *display.foot_rows}):
        return ()
    field, shown = _DIVISORS[runs[0].units]
    if "mean" not in display.columns:
        shown = "control_mean" if field == "base" else "control_sd"
    is_shown = (
        np.isclose(x.rows[field], x.rows[shown], rtol=0.005) | x.rows[field].isna() for x in runs
    )
    return () if all(each.all() for each in is_shown) else (field,)


def needs_dagger(display: Display, runs: Sequence[Findings]) -> bool:
    """Say whether rejections need a dagger, as they do unless α is one of the stars' levels."""
    return any(run.options.alpha not in display.stars for run in runs)


def p_figure(
    p: float, thresholds: Sequence[float], brackets: str = "", alone: bool = True
) -> Figure:
    """Format a p-value for a table's cell.

    Pass ``alone=False`` if the column also holds other kinds of number. The p-value is then
    centred, because aligning it on their decimal point would pull it to one side.
    """
    if math.isnan(p):
        return ABSENT
    return Figure(format_p(p, thresholds), brackets, aligned=alone, value=p)


def count_figure(*counts: int) -> Figure:
    """Format a count for a row at a table's foot, centred; or their range, if several differ."""
    value = counts[0] if min(counts) == max(counts) else None
    return Figure(format_range(*counts), aligned=False, value=value)


class Cells:
    """A formatter for the statistics of one outcome in one panel, which also places note letters.

    A letter that applies to all the outcome's hypotheses goes on the outcome's name. Any other goes
    on a cell of its own hypothesis, or on the name if no cell takes it.
    """

    def __init__(
        self, entry: Entry, display: Display, alphas: Sequence[float], letters: Letters
    ) -> None:
        self._stars, self._thresholds = display.stars, (*alphas, *display.stars)
        self._entry, self._display, self._decimals = entry, display, dict[Any, int]()
        self._has_name = True  # The outcome's name takes the letters that no cell does.
        own = {row["position"]: letters.get(row["position"], []) for row in entry.rows}
        self._on_name = {
            x for each in own.values() for x in each if all(x in o for o in own.values())
        }
        self._unplaced = {
            at: [x for x in each if x not in self._on_name] for at, each in own.items()
        }

    def mark_every_cell(self, letters: Letters) -> None:
        """Send every note letter to its cells, even one that applies to all of the outcome's."""
        self._has_name = False
        self._on_name, self._unplaced = set(), {at: letters.get(at, []) for at in self._unplaced}

    def name_marks(self) -> Phrase:
        """Give the note letters for the outcome's name. Call this after `with_marks`.

        They are those that apply to all its hypotheses, and those that no cell has taken.
        """
        letters = self._on_name.union(*self._unplaced.values())
        return (Mark(",".join(sorted(letters))),) if letters else ()

    def stack(self, row: Row, fields: Sequence[str]) -> list[Cell]:
        """Format a hypothesis's `fields` to be printed one above the other, as journals do.

        Those beneath the first are told apart by brackets or a prefix. The field "reject" takes no
        line, and puts a dagger on the number before it if the hypothesis is rejected.
        """
        figures = [self.figure(row, fields[0])]
        if _is_missing(row[fields[0]] if fields[0] in ("estimate", "mean_reference") else 0):
            fields = [field for field in fields if field in _COUNTS or field == fields[0]]
        for field in fields[1:]:
            if field != "reject":
                figures.append(self._beneath(row, field))
            elif row["reject"]:
                figures[-1] = dataclasses.replace(figures[-1], signs=figures[-1].signs + DAGGER)
        return [*figures]

    def with_marks(self, row: Row, stack: list[Cell]) -> list[Cell]:
        """Put a hypothesis's own note letters on the first number that has no stars or dagger.

        The top number of `stack` takes them only if it is the only one.
        """
        for at, cell in enumerate(stack if self._unplaced.get(row["position"]) else ()):
            if isinstance(cell, Figure) and not cell.signs and (at or len(stack) == 1):
                marks = ",".join(self._unplaced.pop(row["position"]))
                return [*stack[:at], dataclasses.replace(cell, marks=marks), *stack[at + 1 :]]
        if not self._has_name and (letters := self._unplaced.get(row["position"])):
            return [*stack, (Mark(",".join(letters)),)]
        return stack

    def figure(self, row: Row, field: str, brackets: str = "") -> Figure:
        """Format one statistic of a hypothesis, with significance stars if it is the estimate."""
        if field == "interval":
            return self._interval(row)
        if field == "reject":
            return Figure("yes" if row["reject"] else "no") if row["tested"] else ABSENT
        if field == "null":
            return Figure(format_exact(row["stated_null"]), value=row["stated_null"])
        value = _normalized(row) if field == "normalized" else row[field]
        if field in ("step", "rows_to_overturn") and not row["reject"]:
            return Figure("") if row["tested"] else ABSENT
        if _is_missing(value):
            return Figure("") if field == "chosen_share" else ABSENT
        if field in (*_P_VALUES, *JOINT_TESTS):
            return p_figure(value, self._thresholds, brackets, field in _P_VALUES and not brackets)
        stars = sum(row["p_adjusted"] <= p for p in self._stars) if field == "estimate" else 0
        return Figure(self._number(row, field, value), brackets, "*" * stars, value=value)

    def _number(self, row: Row, field: str, value: float) -> str:
        """Write a value with the number of decimals that suits the statistic named `field`."""
        if field in _COUNTS:
            return f"{int(value):,}"
        if field == "chosen_share":
            return format_share(value, 3)
        if field == "df":
            return format_number(value, 1)
        if field == "normalized":
            return format_number(value, 3)
        if field in ("statistic", "critical_value"):
            return _statistic(row, field)
        # In the regression style, an outcome's column has one number of decimals if that can serve.
        errors = [x["std_error"] for x in self._entry.rows if x["std_error"] > 0] or [1]
        is_shared = self._display.style == "regression" and max(errors) < 30 * min(errors)
        key = (
            _ALL if is_shared else _scale_of(row),
            "own_std_error" if field in _OF_GROUPS else "std_error",
        )
        if key not in self._decimals:
            self._decimals[key] = _decimals(self._entry, *key, self._display.digits)
        decimals = self._decimals[key]
        # Whatever digits= says, no standard error or significant estimate may round to zero.
        is_finding = row["p_adjusted"] <= max(self._thresholds)
        if field in ("std_error", "raw_std_error") or (
            is_finding and field in ("estimate", "interval")
        ):
            return format_visibly(value, decimals)
        return format_number(value, decimals)

    def _beneath(self, row: Row, field: str) -> Figure:
        """Format a statistic that goes beneath another, in brackets or with a prefix like "n="."""
        columns = self._display.columns
        brackets = _BRACKETS | ({} if "std_error" in columns else {"statistic": "()"})
        figure = self.figure(row, field, brackets.get(field, ""))
        if field in brackets or not figure.number:
            return figure
        prefix = "q" if {field} == set(Q_VALUES) & set(columns) else _PREFIXES.get(field)
        sign = "" if figure.number[0] in "<>" else "="
        return Figure(f"{prefix or _HEADERS[field]}{sign}{figure.number}")

    def _interval(self, row: Row) -> Figure:
        low, high = (row[name] for name in self._display.limits)
        if math.isnan(low) or math.isnan(high):
            return ABSENT
        return Figure(format_interval(low, high, functools.partial(self._number, row, "interval")))


def _is_missing(value: Any) -> bool:
    return value is pd.NA or value != value


def _statistic(row: Row, field: str) -> str:
    """Format a test statistic or its critical value, with two decimals unless they would tie.

    If they would, use up to five decimals to tell them apart.
    """
    size, critical = abs(row["statistic"]), abs(row["critical_value"])
    ties = (places for places in range(2, 6) if round(size, places) != round(critical, places))
    return format_number(row[field], next(ties, 2))


def _normalized(row: Row) -> float:
    """Divide the difference by the root of the groups' average variance (Imbens and Rubin 2015)."""
    spread = math.hypot(row["sd"], row["sd_reference"]) / math.sqrt(2)
    return row["estimate"] / spread if spread > 0 else math.nan


def _scale_of(row: Row) -> object:
    """Give a key that is equal for the estimates that should have the same number of decimals.

    All differences between groups share a key, and so do the coefficients of one term's levels.
    """
    contrast = row["comparison"]
    return None if contrast.group else tuple(name for name, _ in contrast.factors) or contrast.name


def _decimals(
    entry: Entry, scale: object, error: str, digits: int | Mapping[str, int] | None
) -> int:
    """Choose the number of decimals for those of an outcome's estimates whose key is `scale`.

    The user's `digits` come first. Otherwise the standard errors in the column `error` decide.
    """
    chosen = digits.get(entry.outcome) if isinstance(digits, Mapping) else digits
    if chosen is not None:
        return chosen
    rows = [row for row in entry.rows if scale in (_ALL, _scale_of(row))]
    fields = ("estimate", "mean", "mean_reference", "raw_estimate")
    values = (row[field] for row in rows for field in fields if not _is_missing(row[field]))
    return decimals_for((row[error if error in row else "std_error"] for row in rows), values)
