"""The rows in the two tails of a regression's residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Tails:
    """Outcomes × entries, the low tail and then the high one.

    Each tail lists the rows ranked beyond its cut, the row at it, and padding up to `depth`.
    """

    rows: np.ndarray
    values: np.ndarray
    k: np.ndarray  # outcomes × (low, high)
    depth: int

    @cached_property
    def side(self) -> np.ndarray:
        """By entry: 0 in the low tail, 1 in the high one."""
        return np.arange(2 * self.depth) // self.depth

    @cached_property
    def at_cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the entries at the (low, high) cuts."""
        return np.arange(len(self.k))[:, None], self.k - 1 + np.array([0, self.depth])

    @cached_property
    def cuts(self) -> np.ndarray:
        return self.values[self.at_cuts]

    @cached_property
    def outside(self) -> np.ndarray:
        """The entries ranked beyond their cut. Some may tie with it."""
        return np.arange(2 * self.depth) % self.depth < self.k[:, self.side] - 1

    @cached_property
    def excess(self) -> np.ndarray:
        """How far each entry lies beyond its cut."""
        return np.where(self.outside, np.abs(self.values - self.cuts[:, self.side]), 0.0)


def tails_of(residuals: np.ndarray, excluded: np.ndarray | None, k: np.ndarray) -> Tails:
    """`excluded` is infinite for the rows that do not count, and zero for the others."""
    depth, outcome = int(k.max()), np.arange(len(k))[:, None]
    sides = []
    for signed, own in ((residuals, k[:, 0]), (-residuals, k[:, 1])):
        inward = signed if excluded is None else signed + excluded
        outer = np.argpartition(inward, depth - 1, axis=1)[:, :depth]
        if own.min() < depth:
            outer = outer[outcome, np.argsort(inward[outcome, outer], axis=1)]
        sides.append(outer)
    rows = np.concatenate(sides, axis=1)
    return Tails(rows, residuals[outcome, rows], k, depth)
