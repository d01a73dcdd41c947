"""An event study's plot: coefficients against time, with a panel for each outcome."""

import math
import re
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from robmeans.core import Keyword, RobmeansError, import_extra
from robmeans.report.events import EventTimes, event_times
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import format_share
from robmeans.report.options import ROW_OPTIONS, read_display
from robmeans.report.plots.canvas import AS_TYPED, GREY, axes_of, draw_legend
from robmeans.report.render import wrap
from robmeans.report.selection import Entry, select
from robmeans.report.table import joined, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12  # More panels than this would not be legible on a page.
_MOST_TICKS, _MOST_LONG_TICKS = 13, 9
_TIMES_THE_MEDIAN = 2.5  # A longer interval than this does not set the scale of its panel.
_DOT: dict[str, Any] = {"marker": "o", "color": "C0", "linestyle": "", "markersize": 5}
_OMITTED: dict[str, Any] = _DOT | {"marker": "D", "color": GREY}
_LONGER: dict[str, Any] = {"color": "C0", "linestyle": "", "markersize": 5, "clip_on": False}
_POINTWISE: dict[str, Any] = {"color": "C0", "linewidth": 1.5}
_SIMULTANEOUS: dict[str, Any] = {"color": "C0", "linewidth": 6, "alpha": 0.25}


def plot_event_study(findings: Findings, axes: Any, options: dict[str, Any]) -> "Figure":
    """Plot an event study on `axes`, or on a new figure if that is None, and return the figure."""
    events = event_times(findings)
    if events is None:
        raise RobmeansError(
            "An event study needs the levels of one term to be tested, and those must be numbers "
            "or dates, as with 'y ~ treated:C(since) | unit + year' and ",
            Keyword("test", "treated:C(since)"),
            ". Make periods with other names an ordered categorical.",
        )
    display = read_display([findings], options, ROW_OPTIONS)
    selection = select(findings.rows, display, screen=(_MOST_PANELS,) * 2)
    entries, labels = list(selection.entries()), Labels(findings, display.labels)
    figure, panels = _panels(axes, len(entries))
    for ax, entry in zip(panels, entries, strict=True):
        _draw_panel(ax, entry, events, labels)
    level = format_share(1 - findings.options.alpha)
    keys = [
        ("Rejected", _DOT),
        ("Not rejected", _DOT | {"markerfacecolor": "white"}),
        (f"{level} pointwise", _POINTWISE),
        (f"{level} simultaneous", _SIMULTANEOUS | {"solid_capstyle": "butt"}),
    ]
    if any(period.contrast is None for period in events.periods):
        keys.append(("Omitted", _OMITTED))
    if any(line.get_gid() == "longer" for ax in panels for line in ax.lines):
        keys.append(("Longer", _LONGER | {"marker": "^"}))
    if axes is None:
        draw_legend(figure, keys, selection.omission, loc="outside lower center", ncols=len(keys))
    elif panels:
        draw_legend(panels[0], keys, selection.omission)
    return figure


def _panels(axes: Any, count: int) -> tuple["Figure", list["Axes"]]:
    """Give the figure and `count` Axes, taken from the caller's `axes` or from a new grid."""
    if axes is not None:
        given = [axes_of(each, 0, 0) for each in np.ravel(np.array(axes, dtype=object))]
        if len(given) < max(count, 1):
            raise RobmeansError(
                f"ax must hold an Axes for each of {count} panels; got {len(given)}."
            )
        return cast("Figure", given[0].figure), given[:count]
    pyplot = import_extra("matplotlib.pyplot", "Plots")
    across = 1 if count < 2 else 2 if count in (2, 4) else 3
    down = max(math.ceil(count / across), 1)
    size = 6.5 + 1.5 * (across - 1), 0.6 + (3.4 if count == 1 else 2.7) * down
    figure = pyplot.figure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(down, across, at + 1) for at in range(count)]
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _draw_panel(ax: "Axes", entry: Entry, events: EventTimes, labels: Labels) -> None:
    """Draw one outcome's coefficients, with their pointwise and simultaneous intervals."""
    by_contrast = {row["comparison"]: row for row in entry.rows}
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    for time, _, contrast in events.periods:
        if contrast is None:
            ax.plot(time, 0, gid="omitted", **_OMITTED)
        elif row := by_contrast.get(contrast):
            face = "C0" if row["reject"] else "white"
            ax.plot(time, row["estimate"], markerfacecolor=face, gid="estimate", zorder=3, **_DOT)
    shown = [(time, by_contrast[each]) for time, _, each in events.periods if each in by_contrast]
    # An interval far longer than the others, as a small cohort's can be, runs off the panel.
    lengths = [length for _, x in shown if (length := x["conf_high"] - x["conf_low"]) > 0]
    longest = _TIMES_THE_MEDIAN * np.median(lengths or [0.0])
    usual = [row for _, row in shown if row["conf_high"] - row["conf_low"] <= longest]
    ends = [0.0, *(row["estimate"] for _, row in shown)]
    ends += [row[end] for row in usual for end in ("conf_low", "conf_high")]
    low, high = min(finite := list(filter(math.isfinite, ends))), max(finite)
    margin = 0.08 * (high - low) or 1.0
    ax.set_ylim(low := low - margin, high := high + margin)
    for kind, style in (("conf", _SIMULTANEOUS), ("pointwise", _POINTWISE)):
        limits = ([row[f"{kind}_{end}"] for _, row in shown] for end in ("low", "high"))
        lows, highs = (np.clip(each, low, high) for each in limits)
        ax.vlines([time for time, _ in shown], lows, highs, gid=kind, **style)
    for end, edge, marker, sign in (("conf_low", low, 11, -1), ("conf_high", high, 10, 1)):
        if beyond := [time for time, row in shown if sign * (row[end] - edge) > 0]:
            ax.plot(beyond, [edge] * len(beyond), gid="longer", marker=marker, **_LONGER)
    times = [period.time for period in events.periods]
    if times[0] < 0 <= times[-1]:  # Treatment starts at event time zero.
        start = (max(t for t in times if t < 0) + min(t for t in times if t >= 0)) / 2
        ax.axvline(start, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    names = [plain((labels.level(each.level, events.variable),)) for each in events.periods]
    step = math.ceil(len(times) / (_MOST_TICKS if max(map(len, names)) < 3 else _MOST_LONG_TICKS))
    first = times.index(0) % step if 0 in times else 0
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if max(map(len, names)) > 4 else {}
    ticks = [re.sub(r"(?<!\w)-(?=\d)", "−", name) for name in names[first::step]]
    ax.set_xticks(times[first::step], ticks, **slant, **AS_TYPED)
    ax.set_xlabel(plain(labels.term(events.variable)), **AS_TYPED)
    ax.set_ylabel("Coefficient")
    title = plain(joined([labels.outcome(entry.rows[0]), labels.subgroup(entry.rows[0])]))
    ax.set_title("\n".join(wrap(title, 36)), loc="left", fontsize="medium", **AS_TYPED)
