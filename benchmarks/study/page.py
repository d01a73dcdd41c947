"""The study's tables and figure."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.pages import ROOT, fill_page, markdown_table
from benchmarks.study import truth
from benchmarks.study.cells import CELLS, Cell

Found = dict[str, dict[str, float]]  # by cell, then by "method: measure"

METHODS = {
    "Welch + Holm": "Welch",
    "Romano–Wolf": "raw R–W",
    "winsorize + Holm": "1% + Holm",
    "published sidak": "publ. Šidák",
    "published bootstrap": "publ. boot.",
    "default": "default",
    "permutation": "permut.",
    "romano-wolf": "R–W",
    "worst case": "worst case",
}
AUTO = {"auto": "worst case, auto"}
TOO_HIGH = 0.065  # two simulation standard errors above 0.05
HOLDS = 0.075  # up to this error rate, cautions should be rare


def write_page(found: Found) -> None:
    def table(cells: list[Cell], columns: dict[str, str]) -> str:
        rows = [
            _named(cell) + [_shown(key, found.get(cell.key, {}).get(key)) for key in columns]
            for cell in cells
        ]
        return markdown_table(["data", "n", "d", "η", *columns.values()], rows, 2)

    def of(measure: str, methods: dict[str, str] = METHODS) -> dict[str, str]:
        return {f"{method}: {measure}": label for method, label in methods.items()}

    blocks = {name: table(_section(name), of("error")) for name in ("clean", "sparse", "skewed")}
    ours = {name: METHODS[name] for name in ("default", "permutation", "romano-wolf")}
    blocks["winsorized null"] = table(_section("winsorized null"), of("error", ours))
    blocks["corrupt"] = table(_section("corrupt"), of("error", METHODS | AUTO))
    blocks["power"] = table(_section("power"), of("power", METHODS | AUTO))
    blocks["power error"] = table(_section("power"), of("error", METHODS | AUTO))
    for name in ("attacked", "attacked regression"):
        blocks[name] = table(_section(name), _ATTACK_COLUMNS)
    blocks["designs"] = table(_section("designs"), _DESIGN_COLUMNS)
    blocks["coverage"] = _coverage(found)
    blocks["factors"] = _factors(found)
    blocks["regression"] = table(_section("regression"), _REGRESSION_COLUMNS)
    blocks |= {name: table(_section(name), _EQUATION_COLUMNS) for name in ("equations", "time")}
    blocks["unequal"] = table(_section("unequal"), _BESIDE_WELCH | {"romano-wolf: error": "R–W"})
    blocks["deep"] = table(_section("deep"), _BESIDE_WELCH)
    blocks |= _cautions(found, table)
    blocks["exact"] = "\n".join(
        f"The published `exact`, run on {cell.name} only, has an error rate of "
        f"{found[cell.key]['exact: error']:.3f}."
        for cell in CELLS
        if "exact" in cell.also
    )
    fill_page("study-tables.md", blocks)
    _figure(found)


_ATTACK_COLUMNS = {
    "default: error": "default error",
    "worst case: error": "worst case error",
    "worst case: power": "worst case power",
    "auto: error": "auto error",
    "auto: power": "auto power",
    "auto: share": "share cut",
}
_BOOTSTRAP_COLUMNS = {"romano-wolf: error": "R–W error", "romano-wolf: power": "R–W power"}
_DESIGN_COLUMNS = {
    "default: error": "error",
    "default: power": "power",
    "default: coverage": "coverage",
    "permutation: error": "permut. error",
    "permutation: power": "permut. power",
    **_BOOTSTRAP_COLUMNS,
}
_REGRESSION_COLUMNS = {
    "least squares: error": "OLS error",
    "least squares: power": "OLS power",
    "default: error": "error",
    "default: power": "power",
    "default: coverage": "coverage",
    **_BOOTSTRAP_COLUMNS,
}
_EQUATION_COLUMNS = {"textbook: error": "textbook error", **_REGRESSION_COLUMNS}
_BESIDE_WELCH = {"Welch + Holm: error": "Welch", "default: error": "default"}


def _section(name: str) -> list[Cell]:
    return [cell for cell in CELLS if cell.section == name]


def _named(cell: Cell) -> list[str]:
    return [cell.name, cell.size, str(cell.d), f"{cell.contamination:g}"]


def _shown(key: str, value: float | None) -> str:
    if value is None:
        return "–"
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


def _factors(found: Found) -> str:
    """A factor moves a winsorized mean by less than it moves the mean."""
    methods, rows = ("default", "permutation", "romano-wolf"), []
    for cell in (cell for cell in _section("power") if cell.factor != 1):
        levels = 0.0, truth.level_of(cell)
        means, winsorized = (truth.winsorized_difference(cell.key, 0, level) for level in levels)
        covered = (f"{found[cell.key][f'{method}: coverage']:.3f}" for method in methods)
        rows.append([*_named(cell), f"{means:.2f}", f"{winsorized:.2f}", *covered])
    header = ["data", "n", "d", "η", "in means", "in winsorized means"]
    return markdown_table([*header, *(METHODS[method] for method in methods)], rows, 2)


def _cautions(found: Found, table: Callable[[list[Cell], dict[str, str]], str]) -> dict[str, str]:
    """Where the null is the winsorized value, the data are those of a cell in which it is not."""
    cells = [c for c in CELLS if c.key in found and c.section != "winsorized null"]
    error, warning = (
        {cell.key: found[cell.key][key] for cell in cells}
        for key in ("default: error", "cautions: warning")
    )
    holding = [
        c for c in cells if error[c.key] <= HOLDS and "cautions: flattened" not in found[c.key]
    ]
    noisy = [cell for cell in holding if warning[cell.key] > 0.1]
    columns = {"default: error": "error", "cautions: warning": "calls that warn"}
    return {
        "false alarms": f"In the {len(holding)} cells where the error rate is at most {HOLDS} and "
        f"winsorizing leaves no group constant, {np.mean([warning[c.key] for c in holding]):.1%} "
        f"of calls warn. The share is above 10% in these {len(noisy)}:\n\n{table(noisy, columns)}",
        "true alarms": table(
            [cell for cell in cells if error[cell.key] > HOLDS],
            columns | {"cautions: advised error": "error after the advice"},
        ),
    }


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
    names = {
        "Romano–Wolf": "Romano–Wolf on raw means",
        "winsorize + Holm": "clip at 1% + Holm",
        "published bootstrap": "calibrate=False",
        "default": "the default",
        "permutation": 'method="permutation"',
        "romano-wolf": 'method="romano-wolf"',
        "worst case": "worst_case=True",
    }
    axes[0].set_yticks(range(len(methods)), [names.get(method, method) for method in methods])
    axes[0].invert_yaxis()
    figure.supxlabel(
        "Familywise error rate at a nominal 0.05, one point a cell (square-root scale)"
    )
    figure.savefig(ROOT / "docs" / "images" / "study.png", dpi=110)
