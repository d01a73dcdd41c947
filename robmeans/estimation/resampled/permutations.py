"""What the two permutation tests share: their draws are assignments of the groups' labels."""

from collections.abc import Iterator

import numpy as np

from robmeans.design import Assignments
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.resampler import Resampler


class Permutations(Resampler):
    """A draw has a label for each unit. A subclass computes the scores under it."""

    def __init__(self, fit: EquationFit) -> None:
        self.assignments, self._request = Assignments(fit.design), fit.request
        self._design = self.assignments.design  # Any null has been taken off its outcomes.

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.assignments.draw(rng, size)

    def count_if_at_most(self, limit: int) -> int | None:
        return self.assignments.count_if_at_most(limit)

    def every(self) -> Iterator[np.ndarray]:
        return self.assignments.every(self.batch_size)

    def observed(self, fit: EquationFit, estimates: Estimates) -> Estimates:
        """Give the fit's `estimates`, which are a flat list, on the scale of the draws."""
        return estimates
