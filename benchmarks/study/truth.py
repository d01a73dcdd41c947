"""The population's winsorized means, from many clean samples of a cell set end to end."""

import dataclasses
import functools
import math

import numpy as np

from benchmarks.study.cell import Cell
from benchmarks.study.cells import CELLS

_ROWS = 1_000_000  # of the first group


def true_values(cell: Cell) -> np.ndarray:
    """The population's value of what the default estimates, for each of the d outcomes.

    A shift moves a winsorized mean as it moves the mean, but a factor moves it by less.
    """
    if cell.section == "winsorized null":
        return np.full(cell.d, winsorized_difference(cell.key, 0, level_of(cell)))
    values = np.where(np.arange(cell.d) < cell.false, float(cell.shift), 0.0)
    if cell.section == "power" and cell.factor != 1:
        level = level_of(cell)
        values[: cell.false] = [
            winsorized_difference(cell.key, j, level) for j in range(cell.false)
        ]
    return values


def level_of(cell: Cell) -> float:
    """The paper's ε, of the smaller group."""
    n = min(map(int, cell.size.split(" / ")))
    return 1.01 * cell.contamination + 0.1 * math.log(cell.d * n) / n


@functools.cache
def winsorized_difference(key: str, outcome: int, level: float) -> float:
    """The first group's winsorized mean, less the second's if there is one."""
    means = []
    for values in (group[outcome] for group in _population(key) if group.size):
        k = int(level * len(values))
        means.append(values.clip(values[k], values[-1 - k]).mean(dtype=float))
    return float(means[0] - sum(means[1:]))


@functools.lru_cache(maxsize=1)
def _population(key: str) -> list[np.ndarray]:
    """Each group's outcomes × rows, sorted: those with an effect, or else the first."""
    cell = dataclasses.replace(next(each for each in CELLS if each.key == key), corrupt=None)
    rng, groups = np.random.default_rng(0), ([], [])
    for _ in range(_ROWS // int(cell.size.split(" / ")[0])):
        outcomes, columns = cell.sample(rng)
        for group, arm in zip(groups, (1, 0), strict=True):
            group.append(outcomes[columns["g"] == arm, : max(cell.false, 1)].astype(np.float32))
    return [np.sort(np.concatenate(group).T, axis=1) for group in groups]
