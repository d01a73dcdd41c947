"""The figure of error rates in docs/study.md."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.pages import ROOT
from benchmarks.study.cells import CELLS
from benchmarks.study.measures import TOO_HIGH, Found, values_of

_LABELS = {
    "Welch + Holm": "Welch + Holm",
    "Romano–Wolf": "Romano–Wolf on raw means",
    "winsorize + Holm": "clip at 1% + Holm",
    "published": "calibrate=False",
    "default": "the default",
    "permutation": 'method="permutation"',
    "romano-wolf": 'method="romano-wolf"',
    "auto": 'worst case, "auto"',
}


def draw_figure(found: Found) -> None:
    """Plot each method's error rate in the cells that run it, and save the figure in docs/."""
    panels = {
        "Clean or sparse data": ["clean", "sparse"],
        "Skew in one sample, or unequal spread": ["skewed"],
        "One group corrupt": ["corrupt"],
    }
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, (title, sections) in zip(axes, panels.items(), strict=True):
        cells = [cell for cell in CELLS if cell.section in sections]
        for position, method in enumerate(_LABELS):
            errors = np.array(values_of(found, cells, f"{method}: error"))
            if not len(errors):
                ax.text(0.45, position, "not run", color="0.5", ha="center", va="center", size=8)
            heights = position + np.linspace(-0.2, 0.2, len(errors))
            colours = np.where(errors > TOO_HIGH, "#D55E00", "#0072B2")
            ax.scatter(errors, heights, s=14, c=colours, clip_on=False, zorder=3)
        ax.axvline(0.05, color="0.3", linestyle="--", linewidth=1)
        ax.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
        ax.set(title=title, xlim=(0, 1), xticks=[0, 0.05, 0.2, 0.5, 1])
        ax.set_xticklabels(["0", "0.05", "0.2", "0.5", "1"])
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="0.92")
    axes[0].set_yticks(range(len(_LABELS)), list(_LABELS.values()))
    axes[0].set_ylim(len(_LABELS) - 0.5, -0.5)
    figure.supxlabel(
        "Familywise error rate at a nominal 0.05, one point a design (square-root scale)"
    )
    figure.savefig(ROOT / "docs" / "images" / "study.png", dpi=110)
