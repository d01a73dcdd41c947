"""A plot of the step-down procedure: the sorted statistics against each step's critical value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.numbers import counted
from robmeans.report.plots.canvas import AS_TYPED, GREY, Key, axes_of, draw_legend, remark
from robmeans.report.render import wrap
from robmeans.report.table import joined, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 20  # The axis names each hypothesis only if there are at most this many.
# With more hypotheses than this the axis is logarithmic, or rejections would crowd its left edge.
_MOST_LINEAR = 100


def plot_steps(findings: Findings, ax: "Axes | None") -> "Axes":
    rows = findings.rows[findings.rows["score"].notna()]
    if rows.empty or findings.steps.empty:
        raise RobmeansError("No hypothesis could be tested, so there are no steps. See the notes.")
    rows = rows.sort_values("score", ascending=False, kind="stable")
    ax = axes_of(ax, 7, 4.5)
    keys = [*_draw_scores(ax, rows), _draw_critical_values(ax, findings.steps, len(rows))]
    if len(rows) <= _MOST_NAMED:
        names = _names(findings, rows)
        ax.set_xticks(range(1, len(rows) + 1), names, rotation=40, ha="right", **AS_TYPED)
        ax.tick_params(axis="x", labelsize="small")
    else:
        ax.set_xlabel("Hypotheses, from the strongest to the weakest")
    if len(rows) > _MOST_LINEAR:
        ax.set_xscale("log")
    ax.set_ylabel(_score_title(findings))
    draw_legend(ax, keys, loc="upper right")
    rejections = counted(int(rows["reject"].sum()), "rejection")
    steps = counted(len(findings.steps), "step")
    remark(ax, f"{rejections} among {counted(len(rows), 'hypothesis', 'hypotheses')}, in {steps}")
    return ax


def _draw_scores(ax: "Axes", rows: pd.DataFrame) -> list[Key]:
    """Draw each hypothesis's statistic against its rank, and give the legend's entries."""
    scores, rejected = rows["score"].to_numpy(dtype=float), rows["reject"].to_numpy(dtype=bool)
    ranks = np.arange(1, len(rows) + 1)
    many = len(rows) > _MOST_LINEAR
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 2.5 if many else 5}
    keys = [
        ("Rejected", {**dot, "color": "C0"}),
        ("Not rejected", {**dot, "color": GREY, "markerfacecolor": "none"}),
    ]
    for (name, style), chosen in zip(keys, (rejected, ~rejected), strict=True):
        ax.plot(ranks[chosen], scores[chosen], gid=name, rasterized=len(rows) > 2000, **style)
    return keys


def _draw_critical_values(ax: "Axes", steps: pd.DataFrame, count: int) -> Key:
    """Draw the critical values as a staircase, and give its entry in the legend.

    Each step's value spans the hypotheses that it rejected, and the last spans all that remain.
    """
    edges = np.concatenate([[0], steps["rejected"].to_numpy(dtype=float).cumsum()]) + 0.5
    edges[-1] = count + 0.5
    values = steps["critical_value"].to_numpy(dtype=float)
    style: dict[str, Any] = {"color": "C3", "linewidth": 1.2}
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), gid="critical", **style)
    finite = np.isfinite(values).any()
    return ("Critical value of the step" if finite else "Critical value (infinite)"), style


def _names(findings: Findings, rows: pd.DataFrame) -> list[str]:
    names = map(Labels(findings).hypothesis, rows.to_dict("records"))
    return ["\n".join(wrap(plain(joined(name)), 40)) for name in names]


def _score_title(findings: Findings) -> str:
    """Give the vertical axis's title, which names the statistic that the step-down compared."""
    options = findings.options
    title = "statistic" if np.isinf(findings.rows["df"].dropna()).all() else "normal score"
    side = {"two-sided": "absolute ", "greater": "", "less": "negated "}[options.alternative]
    return f"{side}{title}{', worst case' if options.worst_case else ''}".capitalize()
