"""The cells of one outcome: each statistic formatted at the precision of its row."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import pandas as pd

from robmeans.report.findings import ADJUSTMENTS, Findings
from robmeans.report.numbers import (
    confidence,
    decimals_for,
    format_exact,
    format_interval,
    format_number,
    format_p,
)
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row
from robmeans.report.table import Cell, Figure, Mark, Phrase
from robmeans.report.tables.cautions import Cautions

DAGGER = "†"
ABSENT = Figure("NA")
_COUNTS = ("n", "n_reference", "n_winsorized", "step")
_P_VALUES = ("p_value", "p_adjusted", *ADJUSTMENTS)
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
    "df": "d.f.",
    "chosen_share": "Cut per tail",
    "holm": "Holm p",
    "bh": "BH q",
    "sharpened": "Sharpened q",
}


def header(field: str, findings: Findings) -> str:
    if field == "mean" and not findings.winsorized:
        return "Mean"
    return (
        f"{confidence(findings.procedure.alpha)} interval"
        if field == "interval"
        else _HEADERS[field]
    )


class Cells:
    """Formats the statistics of one entry."""

    def __init__(self, entry: Entry, display: Display, alpha: float, cautions: Cautions) -> None:
        self._stars = display.stars
        self._thresholds = (alpha, *display.stars)
        scales = set(map(_scale_of, entry.rows))
        self._decimals = {scale: _decimals(entry, scale, display.digits) for scale in scales}
        self._cautions = cautions
        letters = [cautions.letters(row["position"]) for row in entry.rows]
        self._common = [letter for letter in letters[0] if all(letter in own for own in letters)]
        self._marked: set[int] = set()

    def common_marks(self) -> Phrase:
        """Marks that hold for every hypothesis of the entry, and so go on its name."""
        return (Mark(",".join(self._common)),) if self._common else ()

    def stack(self, row: Row, fields: Sequence[str]) -> list[Cell]:
        """Statistics one above the other, told apart by their brackets as journals do."""
        figures = [self.figure(row, fields[0])]
        if pd.isna(row["estimate"]) and fields[0] == "estimate":
            fields = fields[:1]
        for field in fields[1:]:
            if field != "reject":
                figures.append(self._beneath(row, field))
            elif row["reject"]:
                figures[-1] = dataclasses.replace(figures[-1], signs=DAGGER)
        return [*figures]

    def with_marks(self, row: Row, stack: list[Cell]) -> list[Cell]:
        """Put a hypothesis's own marks on the first of its stacks."""
        position = row["position"]
        own = [letter for letter in self._cautions.letters(position) if letter not in self._common]
        if not own or position in self._marked:
            return stack
        self._marked.add(position)
        at = min(1, len(stack) - 1)  # the standard error has no stars to crowd
        cell = stack[at]
        assert isinstance(cell, Figure)
        return [*stack[:at], dataclasses.replace(cell, marks=",".join(own)), *stack[at + 1 :]]

    def figure(self, row: Row, field: str) -> Figure:
        if field == "interval":
            return self._interval(row)
        if field == "reject":
            return Figure("yes" if row["reject"] else "no") if row["tested"] else ABSENT
        if field == "null":
            return Figure(format_exact(row["stated_null"]))
        value = row[field]
        if pd.isna(value):
            blank = field == "chosen_share" or (field == "step" and row["tested"])
            return Figure("") if blank else ABSENT
        if field == "chosen_share":
            return Figure(f"{100 * value:.3g}%", aligned=False)
        if field in _COUNTS:
            return Figure(f"{int(value):,}")
        if field in _P_VALUES:
            return Figure(format_p(value, self._thresholds))
        if field == "df":
            return Figure(format_number(value, 1))
        if field in ("statistic", "critical_value"):
            return Figure(_statistic(row, field))
        stars = sum(row["p_adjusted"] <= level for level in self._stars) * (field == "estimate")
        return Figure(format_number(value, self._decimals[_scale_of(row)]), signs="*" * stars)

    def _beneath(self, row: Row, field: str) -> Figure:
        figure = self.figure(row, field)
        if field in ("n", "n_reference"):
            return Figure(f"n={figure.number}", aligned=False)
        if field == "chosen_share":
            return Figure(figure.number and f"cut {figure.number}", aligned=False)
        brackets = {"std_error": "()", "p_adjusted": "[]"}.get(field, "")
        return dataclasses.replace(figure, brackets=brackets)

    def _interval(self, row: Row) -> Figure:
        low, high = row["conf_low"], row["conf_high"]
        if math.isnan(low) or math.isnan(high):
            return Figure("NA", aligned=False)
        return Figure(format_interval(low, high, self._decimals[_scale_of(row)]), aligned=False)


def _statistic(row: Row, field: str) -> str:
    """Two decimals, or more where the statistic would seem to tie with its critical value."""
    size, critical = abs(row["statistic"]), abs(row["critical_value"])
    ties = (places for places in range(2, 6) if round(size, places) != round(critical, places))
    return format_number(row[field], next(ties, 2))


def _scale_of(row: Row) -> str | None:
    """Differences between groups share the outcome's units. Each coefficient has its own."""
    return None if row["comparison"].group else row["contrast"]


def _decimals(entry: Entry, scale: str | None, digits: int | Mapping[str, int] | None) -> int:
    chosen = digits.get(entry.outcome) if isinstance(digits, Mapping) else digits
    if chosen is not None:
        return chosen
    rows = [row for row in entry.rows if _scale_of(row) == scale]
    fields = ("estimate", "mean", "mean_reference", "raw_estimate")
    values = (row[field] for row in rows for field in fields if not pd.isna(row[field]))
    return decimals_for((row["std_error"] for row in rows), values)
