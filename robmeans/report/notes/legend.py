"""The sentences that say how to read a table's cells."""

from collections.abc import Sequence

from robmeans.report.cells import DAGGER, Cells
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_exact
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row, Selection
from robmeans.report.table import Phrase, joined

_ADJUSTMENTS = {
    "holm": "Holm p (familywise)",
    "bh": "BH q (Benjamini–Hochberg false discovery rate)",
    "sharpened": "Sharpened q (two-stage false discovery rate)",
}
_BENEATH = {
    "std_error": "standard errors in parentheses",
    "p_adjusted": "adjusted p-values in brackets",
    "chosen_share": "the share winsorized per tail last",
    "reject": f"{DAGGER} rejected",
}
UNADJUSTED_MEANS = "Means are not regression-adjusted, so they do not differ by the estimate."
_MOST_MOVED = 4  # estimates that one line can give
_BOTH = ("raw_estimate", "raw_std_error", "estimate", "std_error")
_OVERTURN = "Rows to overturn: the fewest corrupt rows that could have produced the rejection."


def legend(display: Display, selection: Selection, beneath: Sequence[str]) -> list[str]:
    """`beneath` names what is stacked under the estimates, unless a heading says so."""
    sentences = [
        _stacking(beneath),
        _intervals(selection) if "interval" in display.columns else "",
        _OVERTURN * ("rows_to_overturn" in display.columns),
        _adjustments(display.adjust),
        _stars(display),
    ]
    return list(filter(None, sentences))


def moved_estimates(rows: Sequence[Row], labels: Labels, display: Display, alpha: float) -> Phrase:
    """Give both numbers for each estimate that winsorizing moved by over its standard error."""
    moved = [r for r in rows if abs(r["estimate"] - r["raw_estimate"]) > r["std_error"] > 0]
    moved = [row for row in moved if row["n_winsorized"]]
    if not moved:
        return ()
    several = len({row["comparison"] for row in rows}) > 1
    parts: list[Phrase] = []
    for row in moved[:_MOST_MOVED]:
        cells = Cells(Entry(row["outcome"], [row]), display, [alpha], {})
        raw, raw_error, estimate, error = (cells.figure(row, field).number for field in _BOTH)
        contrast = labels.contrast(row["comparison"], always=True) if several else ()
        name = joined([labels.outcome(row), contrast, labels.subgroup(row)])
        parts.append((*name, f" from {raw} ({raw_error}) to {estimate} ({error})"))
    if rest := len(moved) - len(parts):
        parts.append((f"and {rest:,} more, which the column raw_estimate shows",))
    return "Winsorizing moved by over a standard error: ", *joined(parts, "; "), "."


def _stacking(beneath: Sequence[str]) -> str:
    sentence = "; ".join(_BENEATH[field] for field in beneath if field in _BENEATH)
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""


def _stars(display: Display) -> str:
    levels = enumerate(display.stars, 1)
    keys = ", ".join(f"{'*' * count} p ≤ {format_exact(level)}" for count, level in levels)
    if keys and "p_adjusted" not in display.columns:
        return f"Stars follow the adjusted p-values, which are not shown: {keys}."
    return f"Adjusted {keys}." if keys else ""


def _intervals(selection: Selection) -> str:
    if any(row["reject"] and row["step"] > 1 for row in selection.rows()):
        return "Intervals are simultaneous, and can cover a null that the step-down rejects."
    return "Intervals are simultaneous."


def _adjustments(methods: Sequence[str]) -> str:
    if not methods:
        return ""
    meanings = " or ".join(_ADJUSTMENTS[method] for method in methods)
    return f"Decisions do not use {meanings}, computed from the family's unadjusted p-values."
