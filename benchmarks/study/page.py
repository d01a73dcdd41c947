"""The study's tables, in docs/study-tables.md."""

from collections.abc import Collection

import numpy as np

from benchmarks.pages import fill_page, markdown_table
from benchmarks.study import truth
from benchmarks.study.cell import Cell
from benchmarks.study.cells import CELLS, TRIALS, cells_of
from benchmarks.study.figure import draw_figure
from benchmarks.study.measures import HOLDS, TOO_HIGH, Found, values_of

Columns = dict[str, str]  # the heading of each "method: measure"

METHODS = {
    "Welch + Holm": "Welch",
    "Romano–Wolf": "raw R–W",
    "winsorize + Holm": "1% + Holm",
    "logs + Holm": "logs",
    "published": "published",
    "default": "default",
    "permutation": "permut.",
    "romano-wolf": "R–W",
    "auto": "worst case, auto",
}
_ERRORS = {f"{method}: error": label for method, label in METHODS.items()}
_POWERS = {f"{method}: power": label for method, label in METHODS.items()}


def _columns(methods: dict[str, str], *measures: str) -> Columns:
    return {
        f"{method}: {measure}": f"{label} {measure}".strip()
        for method, label in methods.items()
        for measure in measures
    }


_ATTACKS = {
    "default: error": "default error",
    **_columns({"worst case": "worst case", "auto": "auto"}, "error", "power"),
    "auto: share": "share cut",
}
_DESIGNS = {
    **_columns({"least squares": "OLS"}, "error", "power"),
    **_columns({"default": ""}, "error", "power", "coverage", "mean t"),
    **_columns({"permutation": "permut.", "romano-wolf": "R–W"}, "error", "power"),
}
_CUTS = {"residuals": "residuals", "default": "default"}
# Each section's table has those of these columns that one of its cells measured.
_COLUMNS: dict[str, Columns] = {
    **dict.fromkeys(("clean", "sparse", "skewed", "winsorized null"), _ERRORS),
    **dict.fromkeys(("corrupt", "unequal", "deep"), _ERRORS),
    **dict.fromkeys(("attacked", "attacked regression"), _ATTACKS),
    **dict.fromkeys(("designs", "regression", "equations", "time"), _DESIGNS),
    "power": _POWERS,
    "scales": _columns(_CUTS, "error", "mean t"),
    "effects": {
        "truth: effect": "effect on the mean",
        **_columns({"least squares": "OLS", **_CUTS}, "estimate", "power"),
    },
    "event study": _columns(_CUTS, "error", "power"),
    "zeros": {
        "default: error": "rows error",
        "cautions: unwarned error": "with no warning",
        "default: power": "rows power",
        **_columns({"nonzero": "nonzero"}, "error", "power"),
    },
    "noise control": {"change: estimate 0": "estimate", "change: std_error 0": "standard error"},
    "subgroups": {
        "change: estimate 1": "the quarter's estimate",
        "change: std_error 1": "its standard error",
        "change: estimate 0": "the rest's estimate",
        "change: std_error 0": "its standard error",
    },
}


def write_page(found: Found, finished: Collection[str]) -> None:
    """Rewrite the tables of the `finished` sections, and the summaries if no cell is left."""
    blocks = {x: _table(found, cells_of(x), _COLUMNS[x]) for x in finished if x in _COLUMNS}
    blocks |= {x.section: _trials(found, x.section) for x in TRIALS if x.section in finished}
    if "power" in finished:
        blocks["power error"] = _table(found, cells_of("power"), _ERRORS)
        blocks["factors"] = _factors(found)
    if {cell.section for cell in CELLS} <= set(finished):
        blocks |= {"coverage": _coverage(found), **_cautions(found)}
        draw_figure(found)
    fill_page("study-tables.md", blocks)


def _table(found: Found, cells: list[Cell], columns: Columns) -> str:
    values = [[_value(found, cell, key) for key in columns] for cell in cells]
    kept = [at for at in range(len(columns)) if any(row[at] is not None for row in values)]
    keys, headings = list(columns), list(columns.values())
    rows = [
        _named(cell) + [_shown(keys[at], row[at]) for at in kept]
        for cell, row in zip(cells, values, strict=True)
    ]
    return markdown_table(["data", "n", "d", "η", *(headings[at] for at in kept)], rows, 2)


def _trials(found: Found, section: str) -> str:
    measures = {trial.name: found[trial.key] for trial in TRIALS if trial.section == section}
    keys = list(next(iter(measures.values())))
    rows = [[name, *(_shown(key, own.get(key)) for key in keys)] for name, own in measures.items()]
    return markdown_table(["data", *keys], rows, 1)


def _value(found: Found, cell: Cell, key: str) -> float | None:
    return cell.effect_on_mean if key == "truth: effect" else found.get(cell.key, {}).get(key)


def _named(cell: Cell) -> list[str]:
    return [cell.name, cell.size, str(cell.d), f"{cell.contamination:g}"]


def _shown(key: str, value: float | None) -> str:
    if value is None or np.isnan(value):
        return "–"
    if key.endswith("error"):
        return f"**{value:.3f}**" if value > TOO_HIGH else f"{value:.3f}"
    if key.endswith(("mean t", "estimate")):
        return f"{value:z.2f}".replace("-", "−")
    is_fine = key.endswith(("coverage", "warn")) or key.startswith("change") or value < 0.01
    return f"{value:.3f}" if is_fine else f"{value:.2f}"


def _coverage(found: Found) -> str:
    """Give the range of each method's coverage, in the sections where every cell runs it."""
    methods, rows = ("published", "default", "permutation", "romano-wolf", "auto"), []
    for section in ("clean", "sparse", "power", "skewed", "corrupt"):
        cells, row = cells_of(section), [section]
        for method in methods:
            values = values_of(found, cells, f"{method}: coverage")
            row.append(
                f"{min(values):.2f} to {max(values):.2f}" if len(values) == len(cells) else "–"
            )
        rows.append(row)
    return markdown_table(["designs", *(METHODS[method] for method in methods)], rows, 1)


def _factors(found: Found) -> str:
    """A factor moves a winsorized mean by less than it moves the mean."""
    rows = []
    for cell in (cell for cell in cells_of("power") if cell.factor != 1):
        levels = 0.0, truth.level_of(cell)
        means, winsorized = (truth.winsorized_difference(cell.key, 0, level) for level in levels)
        covered = found[cell.key]["default: coverage"]
        rows.append([*_named(cell), f"{means:.2f}", f"{winsorized:.2f}", f"{covered:.3f}"])
    header = ["data", "n", "d", "η", "in means", "in winsorized means", "coverage"]
    return markdown_table(header, rows, 2)


def _cautions(found: Found) -> dict[str, str]:
    """Tabulate the warnings in the cells that have true nulls.

    The "winsorized null" cells are left out, as their data are those of the skewed cells.
    """
    cells = [
        cell
        for cell in CELLS
        if "default: error" in found.get(cell.key, {}) and cell.section != "winsorized null"
    ]
    error, warning = (
        {cell.key: found[cell.key][key] for cell in cells}
        for key in ("default: error", "cautions: warning")
    )
    flattened = {"cautions: flattened", "cautions: flattened_zeros"}
    holding = [c for c in cells if error[c.key] <= HOLDS and flattened.isdisjoint(found[c.key])]
    noisy = [cell for cell in holding if warning[cell.key] > 0.1]
    columns = {"default: error": "error", "cautions: warning": "calls that warn"}
    return {
        "false alarms": f"In the {len(holding)} designs where the error rate is at most {HOLDS} "
        f"and winsorizing leaves no group constant, "
        f"{np.mean([warning[c.key] for c in holding]):.1%} of calls warn. "
        f"The share is above 10% in these {len(noisy)}:\n\n"
        f"{_table(found, noisy, columns)}",
        "true alarms": _table(
            found,
            [cell for cell in cells if error[cell.key] > HOLDS],
            columns | {"cautions: advised error": "error after the advice"},
        ),
    }
