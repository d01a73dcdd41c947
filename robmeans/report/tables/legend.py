"""The notes that say how to read a table, and their place among the others."""

from collections.abc import Sequence

from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_exact
from robmeans.report.options import Display
from robmeans.report.selection import Selection
from robmeans.report.table import Phrase
from robmeans.report.tables.cautions import Cautions
from robmeans.report.tables.cells import DAGGER
from robmeans.report.tables.notes import describe

_ADJUSTMENTS = {
    "holm": "Holm p (familywise)",
    "bh": "BH q (Benjamini–Hochberg false discovery rate)",
    "sharpened": "Sharpened q (two-stage false discovery rate)",
}
_BENEATH = {
    "std_error": "standard errors in parentheses",
    "p_adjusted": "adjusted p-values in brackets",
    "reject": f"{DAGGER} rejected",
}


def table_notes(
    runs: Sequence[Findings],
    labels: Labels,
    display: Display,
    selection: Selection,
    cautions: Cautions,
    beneath: Sequence[str],
) -> list[Phrase]:
    """Every note of a table. `beneath` names what is stacked under the estimates."""
    reading = [
        _stacking(beneath),
        _stars(display.stars),
        _intervals(selection) if "interval" in display.columns else "",
        _adjustments(display.adjust),
    ]
    return [
        *((opening,) for opening in (display.note, selection.omission) if opening),
        *describe(runs, labels),
        *((sentence,) for sentence in reading if sentence),
        *cautions.unmarked_notes(" on rows not shown" if selection.omission else ""),
        *cautions.marked_notes(),
    ]


def _stacking(beneath: Sequence[str]) -> str:
    sentence = "; ".join(_BENEATH[field] for field in beneath if field in _BENEATH)
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""


def _stars(levels: Sequence[float]) -> str:
    keys = [f"{'*' * count} p ≤ {format_exact(level)}" for count, level in enumerate(levels, 1)]
    return f"Adjusted p-values: {', '.join(keys)}." if keys else ""


def _intervals(selection: Selection) -> str:
    if any(row["reject"] and row["step"] > 1 for row in selection.rows()):
        return "Intervals are simultaneous; one rejected after the first step may cover the null."
    return "Intervals are simultaneous."


def _adjustments(methods: Sequence[str]) -> str:
    if not methods:
        return ""
    meanings = " or ".join(_ADJUSTMENTS[method] for method in methods)
    return f"Decisions do not use {meanings}, computed from the family's unadjusted p-values."
