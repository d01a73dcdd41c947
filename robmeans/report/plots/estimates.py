"""Plots of estimates with their confidence intervals, with a line for each outcome."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.core import MEAN, Keyword, flag, incompatible
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_share
from robmeans.report.options import PLOT_OPTIONS, Display, read_display
from robmeans.report.plots.canvas import (
    AS_TYPED,
    GREY,
    Key,
    axes_of,
    draw_legend,
    remark,
    series_style,
)
from robmeans.report.render import wrap
from robmeans.report.selection import Entry, Row, Selection, select
from robmeans.report.table import Phrase, joined, plain
from robmeans.report.tables import Headings, select_across
from robmeans.report.units import UNIT_NAMES, UNITS, in_units, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOT_ROWS = 80  # One plot can hold about this many intervals legibly.
# If outcomes' standard errors differ by more than this factor, a shared axis hides the smaller.
_SCALES_DIFFER = 10
_UNWINSORIZED: dict[str, Any] = {"marker": "x", "color": GREY, "linestyle": "", "markersize": 5}


@dataclass(frozen=True)
class _Point:
    """One hypothesis's estimate and confidence interval, in the plot's coordinates."""

    row: Row
    y: float
    height: float  # the vertical space that it takes, where an outcome's line is 1 high
    estimate: float
    low: float
    high: float
    raw: float  # the unwinsorized estimate


def plot_estimates(
    findings: Findings,
    ax: "Axes | None",
    standardize: bool | None,
    unwinsorized: bool,
    options: dict[str, Any],
) -> "Axes":
    """Draw the estimates and intervals of one analysis, with a series for each contrast."""
    display = read_display([findings], options, PLOT_OPTIONS)
    labels = Labels(findings, display.labels)
    most = max(PLOT_ROWS // max(len(findings.contrasts), 2), 5)
    return draw_estimates(
        [findings],
        lambda runs: select(runs[0].rows, display, screen=(most, most)),
        ax,
        display=display,
        heading=labels.subgroup,
        series=lambda row: (row["comparison"], plain(labels.contrast(row["comparison"]))),
        standardize=standardize,
        unwinsorized=flag("unwinsorized", unwinsorized),
    )


def plot_sensitivity(
    runs: Sequence[Findings],
    headings: Headings,
    ax: "Axes | None",
    standardize: bool | None,
    options: dict[str, Any],
) -> "Axes":
    """Draw estimates and intervals, with a series for each amount of winsorizing in `runs`."""
    display = read_display(runs, options, PLOT_OPTIONS)
    labels, most = Labels(runs[0], display.labels), max(PLOT_ROWS // len(runs), 5)

    def heading(row: Row) -> Phrase:
        contrast = labels.contrast(row["comparison"]) if len(runs[0].contrasts) > 1 else ()
        return joined([labels.subgroup(row), contrast], "; ")

    return draw_estimates(
        runs,
        lambda converted: select_across(converted, display, (most, most)),
        ax,
        display=display,
        heading=heading,
        series=lambda row: (row["run"], str(headings.names[row["run"]])),
        series_title="Contamination bound" if headings.by_cuts == "bound" else "Winsorized",
        standardize=standardize,
        unwinsorized=False,
    )


def draw_estimates(
    runs: Sequence[Findings],
    choose: Callable[[Sequence[Findings]], Selection],
    ax: "Axes | None",
    *,
    display: Display,
    heading: Callable[[Row], Phrase],
    series: Callable[[Row], tuple[Hashable, str]],
    series_title: str = "",
    standardize: bool | None,
    unwinsorized: bool,
) -> "Axes":
    """Draw the estimates and intervals of the hypotheses that `choose` selects from `runs`.

    For a hypothesis, `heading` gives the title of its panel, and `series` gives the key and the
    legend text of its series. With a `series_title`, the series are coloured as an ordered scale.
    """
    units, scaled = _units_for(choose(runs), display, standardize)
    runs = [in_units(run, units) for run in runs]
    findings, selection, labels = runs[0], choose(runs), Labels(runs[0], display.labels)
    names = dict(map(series, selection.rows()))
    lines = _lines(selection, heading)
    ax = axes_of(ax, 7.5, max(1.4 + len(lines) * (0.2 + 0.1 * len(names)), 2.6))
    styles = {
        key: series_style(at, len(names), ordered=bool(series_title))
        for at, key in enumerate(names)
    }
    entries = [(y, line) for y, line in enumerate(lines) if isinstance(line, Entry)]
    points = [point for y, entry in entries for point in _points(entry, y, scaled, display.limits)]
    if "interval" not in display.columns:
        points = [replace(point, low=math.nan, high=math.nan) for point in points]
    limits = _limits(points, scaled, unwinsorized)
    for point in points:
        _draw_point(ax, point, styles[series(point.row)[0]], limits, unwinsorized)
    _draw_nulls(ax, points, scaled)
    _name_lines(ax, lines, labels)
    ax.set_xlim(*limits)
    ax.set_xlabel(_axis_title(findings, labels, scaled, len(names) > 1, display), **AS_TYPED)
    keys = [(names[key], styles[key]) for key in names] if len(names) > 1 else []
    colour = GREY if keys else "C0"
    keys += _common_keys(colour, points if unwinsorized else [], limits)
    draw_legend(ax, keys, series_title, loc="upper left", bbox_to_anchor=(1, 1))
    remark(ax, "\n".join(wrap(selection.omission, 70)))
    return ax


def _units_for(
    selection: Selection, display: Display, standardize: bool | None
) -> tuple[str | None, bool]:
    """Choose the axis's units, and say whether to measure in standard errors instead.

    Unless the user chose, outcomes on very different scales are shown in per cent of the control
    mean. If that is not defined for all, they are shown in the control group's standard deviations,
    and failing that in standard errors.
    """
    if standardize is not None and flag("standardize", standardize) and display.units:
        raise incompatible("standardize=True", Keyword("units", ...), "both set the axis's scale")
    spreads = [_unit(entry) for entry in selection.entries() if _unit(entry) > 0]
    differ = bool(spreads) and max(spreads) > _SCALES_DIFFER * min(spreads)
    if display.units or standardize is not None or not differ:
        return display.units, bool(standardize)
    rows = pd.DataFrame([row for row in selection.rows() if row["std_error"] > 0])
    units = next((each for each in UNITS if unit_of(rows, each).notna().all()), None)
    return units, units is None


def _unit(entry: Entry) -> float:
    """Give the largest standard error among an outcome's estimates, or NaN if none is positive.

    Dividing all its estimates by this one number keeps them in the same order.
    """
    return max((row["std_error"] for row in entry.rows if row["std_error"] > 0), default=math.nan)


def _lines(selection: Selection, heading: Callable[[Row], Phrase]) -> list[Entry | str]:
    """List the plot's lines from the top: each panel's title, if any, and then its outcomes."""
    lines: list[Entry | str] = []
    for entries in selection.panels:
        title = plain(heading(entries[0].rows[0]))
        lines += [title, *entries] if title else entries
    return lines


def _points(entry: Entry, y: int, scaled: bool, limits: tuple[str, str]) -> list[_Point]:
    """Place one outcome's estimates around the height `y`, slightly apart from each other.

    If `scaled`, they are measured from the null in units of the outcome's largest standard error.
    `limits` names the columns that hold the intervals' ends.
    """
    count, unit = len(entry.rows), _unit(entry) if scaled else 1.0
    points = []
    for at, row in enumerate(entry.rows):
        fields = ("estimate", *limits, "raw_estimate")
        values = ((row[field] - row["null"] * scaled) / unit for field in fields)
        points.append(
            _Point(
                row,
                y + 0.75 * (at - (count - 1) / 2) / count,
                0.75 / count if count > 1 else 1.0,
                *values,
            )
        )
    return points


def _limits(points: Sequence[_Point], scaled: bool, unwinsorized: bool) -> tuple[float, float]:
    """Give horizontal limits that take in the estimates, the nulls and finite interval ends.

    Unwinsorized estimates count only if they are near, so an extreme one cannot squash the rest.
    """
    ends = [end for point in points for end in (point.estimate, point.low, point.high)]
    ends += [0.0 if scaled else point.row["null"] for point in points]
    ends = [end for end in ends if math.isfinite(end)] or [0.0]
    span = max(ends) - min(ends) or abs(ends[0]) or 1.0
    reach = min(ends) - span / 2, max(ends) + span / 2
    ends += [point.raw for point in points if unwinsorized and reach[0] <= point.raw <= reach[1]]
    return min(ends) - 0.06 * span, max(ends) + 0.06 * span


def _draw_point(
    ax: "Axes", point: _Point, style: dict[str, Any], limits: tuple[float, float], raw: bool
) -> None:
    """Draw an estimate and its interval, or write why there is none. A rejection is filled in.

    With `raw`, also draw the unwinsorized estimate. An arrow at the edge stands for an infinite end
    of the interval, or for an unwinsorized estimate outside the axis's `limits`.
    """
    left, right = limits
    if math.isnan(point.estimate):
        reason = "no variance" if point.row["tested"] else "not tested"
        if point.row.get("own_std_error", 0) > 0:
            reason = "not defined in these units"
        place = ax.get_yaxis_transform()
        ax.text(0.01, point.y, reason, transform=place, va="center", size="x-small", color=GREY)
        return
    if not math.isnan(point.low):
        ends = [max(point.low, left), min(point.high, right)]
        ax.plot(ends, [point.y] * 2, color=style["color"], linewidth=1.4, gid="interval")
    for end, edge, arrow in ((point.low, left, "<"), (point.high, right, ">")):
        if math.isinf(end):
            ax.plot(edge, point.y, marker=arrow, markersize=4, color=style["color"], clip_on=False)
    if raw and left <= point.raw <= right:
        ax.plot(point.raw, point.y, gid="unwinsorized", **_UNWINSORIZED)
    elif raw and not math.isnan(point.raw):
        edge, arrow = (left, "<") if point.raw < left else (right, ">")
        ax.plot(edge, point.y, clip_on=False, **{**_UNWINSORIZED, "marker": arrow})
    face = style["color"] if point.row["reject"] else ax.get_facecolor()
    ax.plot(point.estimate, point.y, markerfacecolor=face, markersize=5, gid="estimate", **style)


def _draw_nulls(ax: "Axes", points: Sequence[_Point], scaled: bool) -> None:
    """Draw one dashed line at the null value, or a short one for each estimate if nulls differ."""
    nulls = [0.0 if scaled else point.row["null"] for point in points]
    style: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1}
    if len(set(nulls)) == 1:
        ax.axvline(nulls[0], **style)
    elif nulls:
        low, high = ([point.y + side * point.height for point in points] for side in (-0.5, 0.5))
        ax.vlines(nulls, low, high, **style)


def _name_lines(ax: "Axes", lines: Sequence[Entry | str], labels: Labels) -> None:
    """Label the vertical axis with the outcomes' names, and with the panels' titles in bold."""
    names = [
        line if isinstance(line, str) else plain(labels.outcome(line.rows[0])) for line in lines
    ]
    ax.set_yticks(range(len(lines)), ["\n".join(wrap(name, 34)) for name in names], **AS_TYPED)
    ax.set_ylim(max(len(lines), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    for y, (line, text) in enumerate(zip(lines, ax.get_yticklabels(), strict=True)):
        if isinstance(line, str):
            text.set_fontweight("bold")
            ax.axhline(y, color=GREY, linewidth=0.6)
        elif y % 2 and len(line.rows) > 1:
            ax.axhspan(y - 0.5, y + 0.5, color=GREY, alpha=0.08, linewidth=0)


def _axis_title(
    findings: Findings, labels: Labels, scaled: bool, several: bool, display: Display
) -> str:
    """Write the horizontal axis's title, which names the estimate, its interval and its units.

    `scaled` says whether the units are standard errors, and `several` whether there are several
    series.
    """
    contrasts, options = findings.contrasts, findings.options
    title = "Difference" if all(findings.groups) else "Estimate"
    if contrasts == (MEAN,):
        title = "Winsorized mean" if findings.winsorized else "Mean"
    elif len(contrasts) == 1:
        title += f" ({plain(labels.contrast(contrasts[0]))})"
    if scaled and findings.rows["null"].any():
        title += " less the null"
    kind = "pointwise" if display.pointwise else "simultaneous"
    kind = f"worst-case {kind}" if options.worst_case else kind
    if "interval" in display.columns:
        title += f", with {format_share(1 - options.alpha)} {kind} intervals"
    lines = wrap(title, 64)
    unit = f"in units of each row's {'largest ' * several}standard error"
    if findings.units:
        unit = f"in {UNIT_NAMES[findings.units]}"
    return "\n".join([*lines, unit] if scaled or findings.units else lines)


def _common_keys(colour: str, raws: Sequence[_Point], limits: tuple[float, float]) -> list[Key]:
    """Give the legend entries that apply to all series: rejected, not rejected and unwinsorized."""
    dot = {"marker": "o", "color": colour, "linestyle": "", "markersize": 5}
    keys = [("Rejected", dot), ("Not rejected", {**dot, "markerfacecolor": "none"})]
    if raws:
        keys.append(("Unwinsorized", _UNWINSORIZED))
    if any(point.raw < limits[0] or point.raw > limits[1] for point in raws):
        keys.append(("Unwinsorized,\noff the scale", {**_UNWINSORIZED, "marker": ">"}))
    return keys
