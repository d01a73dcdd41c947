"""The sentences that say how to read a table's cells."""

import math
from collections.abc import Sequence

from robmeans.report.cells import DAGGER
from robmeans.report.findings import Findings
from robmeans.report.numbers import format_exact
from robmeans.report.options import Display
from robmeans.report.selection import Selection
from robmeans.report.units import UNIT_NAMES

_ADJUSTMENTS = {
    "holm": "Holm's p-values",
    "bh": "Benjamini–Hochberg q-values",
    "sharpened": "sharpened q-values",
}
_BALANCE = (
    "Normalized differences divide by the root of the groups' average variance. The joint test is "
    "of the largest t statistic, and is no F test."
)
_BENEATH = {
    "std_error": "standard errors in parentheses",
    "p_adjusted": "adjusted p-values in brackets",
    "p_value": "p is unadjusted",
    "chosen_share": "the share winsorized per tail last",
    "reject": f"{DAGGER} rejected",
}
UNADJUSTED_MEANS = "Means are not regression-adjusted."
_OVERTURN = "Rows to overturn: the fewest corrupt rows that could have produced the rejection."


def legend(
    runs: Sequence[Findings], display: Display, selection: Selection, beneath: Sequence[str]
) -> list[str]:
    """Write the sentences that explain a table's units, intervals, stars and other notation.

    `beneath` names the statistics printed under each estimate that no heading explains.
    """
    sentences = [
        _stacking(beneath),
        _units(runs, selection),
        _intervals(selection, display) if "interval" in display.columns else "",
        _BALANCE if display.style == "balance" else "",
        _OVERTURN * ("rows_to_overturn" in display.columns),
        _adjustments(display.adjust),
        _stars(display),
    ]
    return list(filter(None, sentences))


def _stacking(beneath: Sequence[str]) -> str:
    """Say what is printed beneath each estimate, such as standard errors in parentheses."""
    sentence = "; ".join(_BENEATH[field] for field in beneath if field in _BENEATH)
    return f"{sentence[0].upper()}{sentence[1:]}." if sentence else ""


def _stars(display: Display) -> str:
    if not display.stars:
        return ""
    unseen = "" if "p_adjusted" in display.columns else " (not shown)"
    return f"Stars mark adjusted p ≤ {', '.join(map(format_exact, display.stars))}{unseen}."


def _units(runs: Sequence[Findings], selection: Selection) -> str:
    if runs[0].units is None:
        return ""
    sentence = f"Effects are in {UNIT_NAMES[runs[0].units]}"
    if any(study.adjusted for run in runs for study in run.studies):
        sentence += ", weighted as in the regression"
    if any(row["tested"] and math.isnan(row["estimate"]) for row in selection.rows()):
        sentence += "; NA where that could be zero or does not exist"
    return f"{sentence}."


def _intervals(selection: Selection, display: Display) -> str:
    if display.pointwise:
        return "Intervals are pointwise."
    rejected = (row for row in selection.rows() if row["reject"])
    if any(x["step"] > 1 or x["conf_low"] <= x["null"] <= x["conf_high"] for x in rejected):
        return "Intervals are simultaneous, and can cover a null that the step-down rejects."
    return "Intervals are simultaneous."


def _adjustments(methods: Sequence[str]) -> str:
    """Say that the other multiplicity adjustments shown, such as Holm's, decide no rejection."""
    if not methods:
        return ""
    meanings = " or ".join(_ADJUSTMENTS[method] for method in methods)
    return f"Decisions do not use the {meanings}."
