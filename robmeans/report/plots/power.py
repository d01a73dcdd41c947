"""A plan's plot: the power of each hypothesis against the size of the trial."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from robmeans.report.labels import Labels
from robmeans.report.options import read_display
from robmeans.report.plan import Plan
from robmeans.report.plots.canvas import GREY, Key, axes_of, draw_legend, remark
from robmeans.report.table import joined, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 8  # Of more hypotheses, only those with the least power are drawn.
_DASHES = "-", "--", ":", "-."


def plot_power(
    plan: Plan, powers_at: Callable[[float], np.ndarray], ax: "Axes | None", options: dict[str, Any]
) -> "Axes":
    """Plot power from half of the smallest planned size to twice the largest, with a dot at each.

    `powers_at` takes a size, and gives cuts × (hypotheses, any effect, all effects).
    """
    run, effect = plan.run, plan.effect
    labels = Labels(run, read_display([run], options, ("labels",)).labels)
    names = [plain(joined(labels.hypothesis(row))) for row in run.rows.to_dict("records")]
    least = max(min(plan.sizes) / 2, 2 * len(plan.shares))
    sizes = np.union1d(np.geomspace(least, 2 * max(plan.sizes), 30), plan.sizes)
    curves = np.stack(list(map(powers_at, sizes)), axis=1)
    with_effect = np.flatnonzero(effect) if effect.any() else np.arange(len(effect))
    shown = np.sort(with_effect[curves[0].mean(axis=0)[with_effect].argsort()[:_MOST_LINES]])
    lines = [(names[at], at, f"C{number}") for number, at in enumerate(shown)]
    lines += [("All effects", -1, "black")] * bool(np.count_nonzero(effect) > 1)
    ax, planned = axes_of(ax, 7, 4), np.isin(sizes, plan.sizes).tolist()
    keys: list[Key] = [(name, {"color": colour}) for name, _, colour in lines]
    for number, (cut, curve) in enumerate(zip(plan.cut_names, curves, strict=True)):
        dashes = _DASHES[number % len(_DASHES)]
        keys += [(cut, {"color": GREY, "linestyle": dashes})] * bool(cut)
        for _, at, colour in lines:
            ax.plot(sizes, curve[:, at], dashes, color=colour, marker="o", markevery=planned)
    ax.axhline(plan.power, color=GREY, linewidth=0.8, zorder=1)
    ax.set(xlabel=f"{plan.unit_name.capitalize()} in the trial", ylabel="Power", ylim=(0, 1.02))
    draw_legend(ax, keys, loc="center left", bbox_to_anchor=(1, 0.5))
    remark(ax, f"The {len(shown)} effects with the least power" * (len(shown) < len(with_effect)))
    return ax
