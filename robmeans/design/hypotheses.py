"""The list of hypotheses: what the design stage hands on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robmeans.design.design import Description, Design


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A row for each hypothesis, held as columns. Rows can be any, and in any order.

    An estimator works on a whole equation at once. `gather` picks the list's rows from what it
    finds, and the later stages see only those.
    """

    designs: tuple[Design, ...]
    descriptions: tuple[Description, ...]
    equation: np.ndarray
    outcome: np.ndarray  # this and the next two count within the equation
    contrast: np.ndarray
    subgroup: np.ndarray

    @classmethod
    def of(cls, equations: Iterable[tuple[Design, Description]]) -> "Hypotheses":
        """Every outcome of each equation with each of its contrasts, in each subgroup."""
        designs, descriptions = zip(*equations, strict=True)
        grids = [np.indices((1, *each.shape), dtype=np.int32).reshape(4, -1) for each in designs]
        for number, grid in enumerate(grids):
            grid[0] = number
        return cls(designs, descriptions, *np.concatenate(grids, axis=1))

    def __len__(self) -> int:
        return len(self.equation)

    def with_designs(self, designs: Iterable[Design]) -> "Hypotheses":
        """The same questions about other data."""
        return replace(self, designs=tuple(designs))

    def gather(self, by_equation: Sequence[Any]) -> np.ndarray:
        """Each row's entry, from arrays that broadcast to their equations' `shape`."""
        parts = [
            np.broadcast_to(values, design.shape).reshape(-1)
            for values, design in zip(by_equation, self.designs, strict=True)
        ]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts))[self.position]

    def scatter(self, values: np.ndarray) -> list[np.ndarray]:
        """The reverse of `gather`, with zeros where the list has no row."""
        flat = np.zeros(self._starts[-1], dtype=values.dtype)
        flat[self.position] = values
        parts = np.split(flat, self._starts[1:-1])
        return [part.reshape(each.shape) for part, each in zip(parts, self.designs, strict=True)]

    @cached_property
    def position(self) -> np.ndarray:
        """Each row's place among all that the equations offer, flattened and set end to end."""
        _, contrasts, subgroups = np.array([each.shape for each in self.designs]).T
        within = self.outcome * contrasts[self.equation] + self.contrast
        return self._starts[self.equation] + within * subgroups[self.equation] + self.subgroup

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(math.prod(each.shape) for each in self.designs)])
