"""What the study records about one sample. A cell's result is the mean over its samples."""

import numpy as np
import pandas as pd

from benchmarks.study.cell import Cell

Measures = dict[str, float]
Found = dict[str, Measures]  # by cell, then by "method: measure"

ALPHA = 0.05
TOO_HIGH = 0.065  # two simulation standard errors above 0.05
HOLDS = 0.075  # Up to this error rate cautions should be rare, and above it nearly certain.


def error_and_power(cell: Cell, reject: np.ndarray) -> Measures:
    """Record whether any true null is rejected, and the share of the false nulls that are."""
    has_effect, measures = cell.has_effect(len(reject)), {}
    if not has_effect.all():
        measures["error"] = reject[~has_effect].any()
    if has_effect.any():
        measures["power"] = reject[has_effect].mean()
    return measures


def measures_of(cell: Cell, table: pd.DataFrame, true_values: np.ndarray) -> Measures:
    """Measure a result's tidy table, given the true value for each of the d outcomes."""
    measures = error_and_power(cell, table["reject"].to_numpy())
    estimate = table["estimate"].to_numpy()
    if cell.section in ("scales", "regression"):
        t = estimate / table["std_error"].to_numpy()
        measures["mean t"] = np.nanmean(t[~cell.has_effect(len(table))])
    if cell.section == "effects":
        sidak_level = 1 - (1 - ALPHA) ** (1 / len(table))
        measures["power"] = np.mean(table["p_value"].to_numpy() <= sidak_level)
        measures["estimate"] = estimate.mean()
    if cell.section in _WITH_COVERAGE:
        values = true_values.repeat(len(table) // cell.d)
        low, high = table["conf_low"].to_numpy(), table["conf_high"].to_numpy()
        measures["coverage"] = not np.any((low > values) | (high < values))
    if cell.attack and table["chosen_share"].notna().any():
        measures["share"] = table["chosen_share"].mean()
    return measures


_WITH_COVERAGE = (
    "clean", "sparse", "power", "skewed", "corrupt", "designs", "regression", "equations", "time",
)  # fmt: skip


def disagreement(cell: Cell, first: pd.DataFrame, second: pd.DataFrame) -> Measures:
    """Average |second − first| over the outcomes, in units of the first table's standard error.

    Each of an outcome's hypotheses has its own measures: "estimate 0", "std_error 0" and so on.
    """
    measures = {}
    for column in ("estimate", "std_error"):
        change = np.abs(second[column].to_numpy() - first[column].to_numpy())
        by_term = (change / first["std_error"].to_numpy()).reshape(cell.d, -1).mean(axis=0)
        measures |= {f"{column} {term}": value for term, value in enumerate(by_term)}
    return measures


def values_of(found: Found, cells: list[Cell], key: str) -> list[float]:
    """Collect one measure from the cells that have it."""
    return [found[cell.key][key] for cell in cells if key in found.get(cell.key, {})]
