"""The study's tables and figure."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.pages import ROOT, fill_page, markdown_table
from benchmarks.study.cells import CELLS, DEFAULT_ONLY, Cell

Found = dict[str, dict[str, float]]  # by cell, then by "method: measure"

METHODS = {
    "Welch + Holm": "Welch",
    "Romano–Wolf": "R–W",
    "winsorize + Holm": "1% + Holm",
    "published sidak": "publ. Šidák",
    "published bootstrap": "publ. boot.",
    "default": "default",
    "permutation": "permut.",
    "worst case": "worst case",
}
NOTES = ("flattened", "jump", "moved", "skew", "fragile")
TOO_HIGH = 0.065  # two simulation standard errors above 0.05


def write_page(found: Found) -> None:
    def table(cells: list[Cell], columns: dict[str, str], default: str = "–") -> str:
        rows = [
            [cell.name, cell.size, str(cell.d), f"{cell.contamination:g}"]
            + [_shown(key, found.get(cell.key, {}).get(key), default) for key in columns]
            for cell in cells
        ]
        return markdown_table(["data", "n", "d", "η", *columns.values()], rows, 2)

    def of(measure: str, methods: dict[str, str] = METHODS) -> dict[str, str]:
        return {f"{method}: {measure}": label for method, label in methods.items()}

    plain = [cell for cell in CELLS if cell.section not in DEFAULT_ONLY]
    blocks = {name: table(_section(name), of("error")) for name in ("clean", "sparse", "skewed")}
    blocks["corrupt"] = table(_section("corrupt"), of("error"))
    blocks["power"] = table(_section("power"), of("power"))
    blocks["power error"] = table(_section("power"), of("error"))
    blocks["designs"] = table(_section("designs"), _DESIGN_COLUMNS)
    notes = {f"default: note {key}": key for key in NOTES} | {"default: warning": "warning"}
    notes |= {"default: silent error": "unmarked error"}
    blocks["diagnostics"] = table(plain, notes, default="")
    blocks["coverage"] = _coverage(found)
    blocks["regression"] = table(_section("regression"), _REGRESSION_COLUMNS)
    blocks |= {name: table(_section(name), _EQUATION_COLUMNS) for name in ("equations", "time")}
    blocks |= {name: table(_section(name), _BESIDE_WELCH) for name in ("unequal", "deep")}
    blocks["exact"] = "\n".join(
        f"The published `exact`, run on {cell.name} only, has an error rate of "
        f"{found[cell.key]['exact: error']:.3f}."
        for cell in CELLS
        if "exact" in cell.also
    )
    fill_page("study.md", blocks)
    _figure(found)


_DESIGN_COLUMNS = {
    "default: error": "error",
    "default: power": "power",
    "default: coverage": "coverage",
    "permutation: error": "permut. error",
    "permutation: power": "permut. power",
}


_REGRESSION_COLUMNS = {
    "least squares: error": "OLS error",
    "least squares: power": "OLS power",
    "default: error": "error",
    "default: power": "power",
    "default: coverage": "coverage",
}
_EQUATION_COLUMNS = {"textbook: error": "textbook error", **_REGRESSION_COLUMNS}
_BESIDE_WELCH = {"Welch + Holm: error": "Welch", "default: error": "default"}


def _section(name: str) -> list[Cell]:
    return [cell for cell in CELLS if cell.section == name]


def _shown(key: str, value: float | None, default: str = "–") -> str:
    if value is None or (not value and not default):
        return default
    if key.endswith("error"):
        return f"**{value:.3f}**" if value > TOO_HIGH else f"{value:.3f}"
    return f"{value:.3f}" if key.endswith("coverage") or value < 0.01 else f"{value:.2f}"


def _values(found: Found, cells: list[Cell], key: str) -> list[float]:
    return [found[cell.key][key] for cell in cells if key in found[cell.key]]


def _coverage(found: Found) -> str:
    methods = list(METHODS)[3:]
    rows = []
    for section in ("clean", "sparse", "power", "skewed", "corrupt"):
        ranges = [_values(found, _section(section), f"{method}: coverage") for method in methods]
        rows.append([section, *(f"{min(each):.2f} to {max(each):.2f}" for each in ranges)])
    return markdown_table(["cells", *(METHODS[method] for method in methods)], rows, 1)


def _figure(found: Found) -> None:
    methods = [method for method in METHODS if method != "published sidak"]
    panels = {
        "Clean or sparse data": ["clean", "sparse"],
        "Skew in one sample, or unequal spread": ["skewed"],
        "One group corrupt": ["corrupt"],
    }
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, (title, sections) in zip(axes, panels.items(), strict=True):
        cells = [cell for cell in CELLS if cell.section in sections]
        for position, method in enumerate(methods):
            errors = np.array(_values(found, cells, f"{method}: error"))
            heights = position + np.linspace(-0.2, 0.2, len(errors))
            colours = np.where(errors > TOO_HIGH, "#D55E00", "#0072B2")
            ax.scatter(errors, heights, s=14, c=colours, clip_on=False, zorder=3)
        ax.axvline(0.05, color="0.3", linestyle="--", linewidth=1)
        ax.set_xscale("function", functions=(lambda x: np.sqrt(np.abs(x)), np.square))
        ax.set(title=title, xlim=(0, 1), xticks=[0, 0.05, 0.2, 0.5, 1])
        ax.set_xticklabels(["0", "0.05", "0.2", "0.5", "1"])
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="0.92")
    axes[0].set_yticks(range(len(methods)), methods)
    axes[0].invert_yaxis()
    figure.supxlabel(
        "Familywise error rate at a nominal 0.05, one point a cell (square-root scale)"
    )
    figure.savefig(ROOT / "docs" / "images" / "study.png", dpi=110)
