"""What the two permutation tests share: their draws are assignments of the groups' labels."""

from collections.abc import Iterator

import numpy as np

from robmeans.design import Assignments, Design
from robmeans.estimation.resampler import Resampler
from robmeans.estimation.winsorizing import Request


class Permutations(Resampler):
    """A permutation test, in which a draw gives each unit (row or cluster) a group's label."""

    def __init__(self, design: Design, request: Request) -> None:
        self.assignments, self._request = Assignments(design), request
        self._design = self.assignments.design  # Any null has been taken off its outcomes.

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw random assignments: draws × units of labels, or of 1 for a flipped sign."""
        return self.assignments.draw(rng, size)

    def count_if_at_most(self, limit: int) -> int | None:
        """Count the possible assignments, or give None if there are more than `limit`."""
        return self.assignments.count_if_at_most(limit)

    def every(self) -> Iterator[np.ndarray]:
        """Yield every possible assignment once, in batches of draws × units."""
        return self.assignments.every(self.batch_size)
