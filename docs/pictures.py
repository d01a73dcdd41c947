"""Redraw the pictures of the manual. The table needs pdflatex and pdftoppm."""

import contextlib
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy import stats

DOCS = Path(__file__).resolve().parent
IMAGES = DOCS / "images"
BLUE, ORANGE = "#0072B2", "#D55E00"
DOCUMENT = r"""\documentclass{article}
\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs,graphicx}
\pagestyle{empty}\begin{document}\input{table.tex}\end{document}
"""


def run_examples(page: Path) -> dict[str, Any]:
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    names: dict[str, Any] = {}
    exec("\n".join(blocks), names)
    return names


def readme_table() -> None:
    run_examples(DOCS.parent / "README.md")
    Path("paper.tex").write_text(DOCUMENT)
    for command in (
        "pdflatex -halt-on-error paper",
        "pdftoppm -png -r 150 -singlefile paper.pdf page",
    ):
        subprocess.run(command.split(), check=True, stdout=subprocess.DEVNULL)
    page = plt.imread("page.png")
    rows, columns = np.nonzero(page.min(axis=2) < 1)
    inked = page[rows.min() - 15 : rows.max() + 15, columns.min() - 15 : columns.max() + 15]
    plt.imsave(IMAGES / "table.png", inked)


def plots() -> None:
    names = run_examples(DOCS / "plots.md")
    result = names["result"]
    drawn = {
        "estimates": result.plot(),
        "steps": result.plot_steps(),
        "distribution": result.plot_distribution("outpdol", names["df"]),
    }
    for name, ax in drawn.items():
        ax.figure.savefig(IMAGES / f"plot-{name}.png", dpi=100)


def event_study() -> None:
    result = run_examples(DOCS / "difference-in-differences.md")["staggered"]
    result.plot_event_study().savefig(IMAGES / "plot-event-study.png", dpi=100)


def power() -> None:
    plan = run_examples(DOCS / "planning.md")["plan"]
    plan.plot().figure.savefig(IMAGES / "plot-power.png", dpi=100)


def ideas() -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    _winsorizing(axes[0])
    _stepping_down(axes[1])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGES / "ideas.png", dpi=120)


def _winsorizing(ax: Axes) -> None:
    values = np.array([-14, -4, *np.linspace(2, 16, 16), 27, 48])
    rank, low, high = np.arange(1, 21), values[2], values[-3]
    moved = values.clip(low, high)
    changed = moved != values
    for cut, name, at, side in ((low, "lower cut", 11, "top"), (high, "upper cut", 6, "bottom")):
        ax.axhline(cut, color="0.5", linestyle="--", linewidth=1)
        ax.text(at, cut + (0.6 if side == "bottom" else -0.8), name, va=side, color="0.3")
    ax.scatter(
        rank[changed], values[changed], facecolor="white", edgecolor=ORANGE, label="as recorded"
    )
    ax.scatter(rank, moved, color=BLUE, zorder=3, label="as averaged")
    arrow = {"arrowstyle": "->", "color": ORANGE, "shrinkA": 4, "shrinkB": 3}
    for at, start, end in zip(rank[changed], values[changed], moved[changed], strict=True):
        ax.annotate("", (at, end), (at, start), arrowprops=arrow)
    ax.set(title="Winsorizing", xlabel="Twenty values, sorted", ylabel="Outcome", xticks=[])
    ax.legend(frameon=False, loc="upper left")


def _stepping_down(ax: Axes) -> None:
    statistics, rank = np.array([4.4, 3.6, 3.0, 2.42, 0.9]), np.arange(1, 6)
    ax.bar(rank[:4], statistics[:4], 0.5, color=BLUE, label="rejected")
    ax.bar(rank[4:], statistics[4:], 0.5, color="0.75", label="not rejected")
    for step, left in enumerate((5, 2, 1), 1):
        critical = stats.norm.isf((1 - 0.95 ** (1 / left)) / 2)
        ax.hlines(critical, 5.6 - left, 5.4, color=ORANGE)
        ax.text(5.5, critical, f"step {step}: {critical:.2f}", va="center", color=ORANGE)
    ax.text(5.5, 2.95, "critical value", va="center", color=ORANGE)
    ax.set(title="The step-down test", xlabel="Five hypotheses, strongest first", xticks=rank)
    ax.set(ylabel="Statistic, in absolute value", xlim=(0.5, 7))
    ax.legend(frameon=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        readme_table()
        plots()
        event_study()
        power()
        ideas()
