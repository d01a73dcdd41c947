"""The sentences that say how to read a table's cells."""

import math
from collections.abc import Iterator, Sequence

from robmeans.report.cells import DAGGER, Q_VALUES
from robmeans.report.findings import JOINT_TESTS, Findings
from robmeans.report.numbers import format_exact
from robmeans.report.options import Display
from robmeans.report.selection import Selection
from robmeans.report.units import UNIT_NAMES

_ADJUSTMENTS = {
    "holm": "Holm's p-values",
    "bh": "Benjamini–Hochberg q-values",
    "by": "Benjamini–Yekutieli q-values",
    "sharpened": "sharpened q-values",
}
_NORMALIZED = "Normalized differences divide by the root of the groups' average variance."
_BENEATH = {
    "std_error": "standard errors are in parentheses",
    "p_adjusted": "adjusted p-values are in brackets",
    "p_value": "p is the unadjusted p-value",
    "normalized": "d is the normalized difference",
    "chosen_share": "the percentage is the share winsorized per tail",
    "reject": f"{DAGGER} marks a rejection",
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
        _stacking(beneath, display),
        _units(runs, selection),
        _intervals(selection, display) if "interval" in display.columns else "",
        _NORMALIZED * ("normalized" in display.columns),
        _OVERTURN * ("rows_to_overturn" in display.columns),
        _adjustments(display.adjust, beneath),
        _stars(display),
        *_joint_tests(runs, selection),
    ]
    return list(filter(None, sentences))


def _stacking(beneath: Sequence[str], display: Display) -> str:
    """Say what is printed beneath each estimate, such as standard errors in parentheses."""
    words = (
        {} if "std_error" in display.columns else {"statistic": "t statistics are in parentheses"}
    )
    sentence = "; ".join(filter(None, map((_BENEATH | words).get, beneath)))
    return (
        f"{sentence[0].upper() if sentence[1] != ' ' else sentence[0]}{sentence[1:]}."
        if sentence
        else ""
    )


def _joint_tests(runs: Sequence[Findings], selection: Selection) -> Iterator[str]:
    """Say what kind of test the table's joint F tests are, and why any is missing."""
    shown = [name for name in JOINT_TESTS if any(name in run.rows for run in runs)]
    if "across_outcomes" in shown:
        yield "The joint F test takes all outcomes together."
    if shown:
        is_corrected = all(run.options.calibrate for run in runs)
        kind = "allow for small samples (Pustejovsky and Tipton 2018), and " * is_corrected
        yield f"Joint F tests {kind}are not adjusted for multiple testing."
    reasons = (row.get(f"{name}_reason") for row in selection.rows() for name in shown)
    for reason in list(dict.fromkeys(x for x in reasons if x and x == x))[:1]:
        yield f"A joint test is NA because {reason}."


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


def _adjustments(methods: Sequence[str], beneath: Sequence[str]) -> str:
    """Say that the other multiplicity adjustments shown, such as Holm's, decide no rejection."""
    if not methods:
        return ""
    letter = " (q)" * (len(set(Q_VALUES) & set(beneath)) == 1)
    meanings = " or ".join(_ADJUSTMENTS[x] + letter * (x != "holm") for x in methods)
    return f"Stars and rejections do not use the {meanings}."
