"""A plot of one outcome's distribution in each group, with the points where it is winsorized.

With controls it is usually the residuals that are winsorized, and then the plot shows those.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from robmeans.core import RobmeansError
from robmeans.report.findings import Findings
from robmeans.report.labels import Label, Labels
from robmeans.report.numbers import counted
from robmeans.report.plots.canvas import AS_TYPED, GREY, Key, axes_of, draw_legend, remark
from robmeans.report.render import wrap
from robmeans.report.selection import Row
from robmeans.report.table import joined, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group has its name, its values before winsorizing, and its lower and upper cut points.
Group = tuple[str, np.ndarray, float, float]
_BINS = 40
_LOG_SHARE = 0.3  # If one bin holds a larger share, a log scale keeps the tails visible.


def plot_distribution(
    findings: Findings,
    groups: Sequence[Group],
    row: Row,
    ax: "Axes | None",
) -> "Axes":
    """Draw each group's histogram of one outcome, with dashed lines at its cut points.

    `row` is any hypothesis about the outcome and subgroup to draw, and supplies their labels.
    """
    outcome, study = row["outcome"], findings.studies[row["equation"]]
    groups = [(name, values[~np.isnan(values)], low, high) for name, values, low, high in groups]
    groups = [group for group in groups if group[1].size]
    if not groups:
        raise RobmeansError(f"{outcome!r} has no observed values to plot. Choose another outcome.")
    ax, labels = axes_of(ax, 7.5, max(4, 0.8 + 0.55 * len(groups))), Labels(findings)
    everything = np.concatenate([values for _, values, _, _ in groups])
    edges = _bin_edges(everything, [cut for group in groups for cut in group[2:]])
    keys = [
        _draw_group(ax, group, edges, f"C{at % 10}", labels.level(group[0], study.group))
        for at, group in enumerate(groups)
    ]
    keys.append(("Cut points", {"color": GREY, "linestyle": "--", "linewidth": 1}))
    if np.histogram(everything, edges)[0].max() > _LOG_SHARE * everything.size:
        ax.set_yscale("log")
    what = labels.outcome(row)
    if study.adjusted and study.winsorizing.cuts != "outcome":
        what += (", regression residual",)
    ax.locator_params(axis="x", nbins=6)  # A large legend leaves room for only a few ticks.
    ax.set_xlabel(plain(joined([what, labels.subgroup(row)])), **AS_TYPED)
    ax.set_ylabel("Share of the group's rows" + (", unweighted" if study.weights else ""))
    draw_legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1))
    remark(ax, _off_the_scale(everything, edges))
    return ax


def _bin_edges(values: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """Give the edges of histogram bins that reach only somewhat beyond the cut points.

    Over the whole range, one outlier could put all other values in one bin. Whole numbers in a
    short range get a bin each.
    """
    low, high = float(values.min()), float(values.max())
    known = [cut for cut in cuts if np.isfinite(cut)]
    if known and max(known) > min(known):
        margin = (max(known) - min(known)) / 2
        low, high = max(low, min(known) - margin), min(high, max(known) + margin)
    if high - low <= 2 * _BINS and abs(high) < 1e15 and np.all(values == np.round(values)):
        return np.arange(np.ceil(low), np.floor(high) + 2) - 0.5
    if high == low:
        low, high = low - abs(low) / 2, high + abs(high) / 2
    return np.linspace(low, high, _BINS + 1)


def _draw_group(ax: "Axes", group: Group, edges: np.ndarray, colour: str, label: Label) -> Key:
    """Draw one group's histogram and cut points, and give its entry in the legend."""
    level, values, low, high = group
    style: dict[str, Any] = {"color": colour, "linewidth": 1.3}
    ax.stairs(np.histogram(values, edges)[0] / values.size, edges, **style)
    for cut in (low, high):
        if np.isfinite(cut):
            ax.axvline(cut, color=colour, linestyle="--", linewidth=1, gid="cut")
    moved = int(np.count_nonzero((values < low) | (values > high)))
    name = wrap(plain((label,)), 28) if level else []
    cuts = f"cut at {low:z,.6g} and {high:z,.6g}"
    return "\n".join([*name, cuts, f"{moved:,} of {values.size:,} winsorized"]), style


def _off_the_scale(values: np.ndarray, edges: np.ndarray) -> str:
    """Write a remark on the values that lie outside the bins, or "" if there are none."""
    below, above = int((values < edges[0]).sum()), int((values > edges[-1]).sum())
    parts = [f"{counted(below, 'value')} down to {values.min():,.6g}"] if below else []
    parts += [f"{counted(above, 'value')} up to {values.max():,.6g}"] if above else []
    return f"Off the scale: {' and '.join(parts)}" if parts else ""
