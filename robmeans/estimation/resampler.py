"""What every way of resampling offers to the step-down."""

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import blocks_of

# Larger batches have less overhead. Smaller ones take less memory, and are easier to share among
# workers. Each batch has its own seed, so changing these sizes changes the draws.
_VALUES_AT_ONCE = 2**23
_MOST_DRAWS_AT_ONCE = 1250
# The batches on all threads together hold about so many numbers, or 200 MB. Beside its draws, each
# has working arrays of a fixed size, and up to three copies of the outcomes.
_VALUES_ON_ALL_THREADS, _WORKING_VALUES = 3 * 2**23, 2**21


@dataclass(frozen=True, eq=False)
class Targets:
    """The hypotheses to be scored in each draw, in the order of the step-down: weakest first.

    A draw's score matters only where it could raise that draw's running maximum, or lies close to
    the observed one. Any other may be approximate, and `in_doubt` gives the exact rule.
    """

    rows: np.ndarray  # their positions in the family's list
    observed: np.ndarray  # their evidence; NaN where nothing is compared with it
    evidence: Callable[[np.ndarray], np.ndarray]  # `Sides.evidence`, which turns scores into it


class Resampler(abc.ABC):
    """A way to draw the statistics under the null, by permutation or by bootstrap."""

    # The draws in a batch depend on the problem alone, so any number of workers draws the same.
    batch_size: int
    batches_at_once: int  # So many fit in memory together, each on its own thread.
    # If the draws impose the null, intervals need the scores of `about_the_estimates`.
    imposes_null = False

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Make `size` random draws of labels, counts or multipliers, as draws × rows or units."""

    @abc.abstractmethod
    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield the scores of the `wanted` hypotheses in order, in blocks of hypotheses × draws.

        A score is zero where a draw leaves nothing to test.
        """

    def count_if_at_most(self, limit: int) -> int | None:
        """Count the possible draws, if they can be listed and number at most `limit`."""
        return None

    def every(self) -> Iterator[np.ndarray]:
        """List all possible draws in batches, where `count_if_at_most` gives a count."""
        return iter(())

    def about_the_estimates(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of hypotheses × draws of scores, with the estimates taken as the truth.

        Intervals use these. They differ from `scores` only if the resampler imposes the null, and
        only each draw's largest and smallest score need be exact.
        """
        return self.scores(draws, wanted)

    def _size_batches(self, values_each: int, outcome_values: int) -> None:
        """Size the batches, for draws of `values_each` numbers from data of `outcome_values`."""
        self.batch_size = int(np.clip(_VALUES_AT_ONCE // values_each, 8, _MOST_DRAWS_AT_ONCE))
        held = self.batch_size * int(values_each) + 3 * outcome_values + _WORKING_VALUES
        self.batches_at_once = max(_VALUES_ON_ALL_THREADS // held, 1)


def in_blocks(scores: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
    """Yield the `wanted` rows of `scores`, which is all hypotheses × draws, in blocks of 256."""
    return (scores[wanted.rows[block]] for block in blocks_of(len(wanted.rows), 1, 256))
