"""The population's winsorized means, from many clean samples of a cell set end to end."""

import dataclasses
import functools
import math

import numpy as np

from benchmarks.study.cells import CELLS, Cell

_ROWS = 1_000_000  # of the first group


def level_of(cell: Cell, worst_case: bool = False) -> float:
    """The paper's ε, of the smaller group."""
    n = min(map(int, cell.size.split(" / ")))
    return (2 if worst_case else 1.01) * cell.contamination + 0.1 * math.log(cell.d * n) / n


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
