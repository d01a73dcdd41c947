"""The family of hypotheses as one flat list, which is all that inference sees."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from robmeans.core.study import Study


class Hypotheses:
    """Every outcome of each equation, with each of its contrasts, in each of its subgroups.

    `equation`, `outcome`, `contrast` and `subgroup` have an entry for each hypothesis. The last
    three count within the equation.
    """

    def __init__(self, studies: Iterable[Study]) -> None:
        self.studies = tuple(studies)
        grids = [np.indices(each.shape, dtype=np.int32).reshape(3, -1) for each in self.studies]
        self._sizes = [grid.shape[1] for grid in grids]
        self.equation = np.arange(len(grids), dtype=np.int32).repeat(self._sizes)
        self.outcome, self.contrast, self.subgroup = np.concatenate(grids, axis=1)

    def __len__(self) -> int:
        return len(self.equation)

    def gather(self, by_equation: Iterable[Any]) -> np.ndarray:
        """Join one array for each equation, which broadcasts to its shape, into a flat one."""
        pairs = zip(by_equation, self.studies, strict=True)
        return np.concatenate([np.broadcast_to(x, each.shape).reshape(-1) for x, each in pairs])

    def scatter(self, values: np.ndarray) -> list[np.ndarray]:
        """Split a flat array into one of outcomes × contrasts × subgroups for each equation."""
        parts = np.split(values, np.cumsum(self._sizes)[:-1])
        return [part.reshape(each.shape) for part, each in zip(parts, self.studies, strict=True)]
