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


@dataclass(frozen=True, eq=False)
class Targets:
    """Hypotheses in the order of the step-down, weakest first.

    A draw's score matters only where it could raise that draw's running maximum, or lies close to
    the observed one. Any other may be approximate.
    """

    rows: np.ndarray  # their positions in the family's list
    observed: np.ndarray  # their evidence; NaN where nothing is compared with it
    evidence: Callable[[np.ndarray], np.ndarray]  # `Sides.evidence`, which turns scores into it


class Resampler(abc.ABC):
    # The draws in a batch depend on the problem alone, so any number of workers draws the same.
    batch_size: int
    # If the draws impose the null, intervals need the scores of `about_the_estimates`.
    imposes_null = False

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draws × rows or units: labels, counts or multipliers."""

    @abc.abstractmethod
    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Blocks of the wanted hypotheses × draws; zero where there is nothing to test."""

    def count_if_at_most(self, limit: int) -> int | None:
        """Count the possible draws, if they can be listed and number at most `limit`."""
        return None

    def every(self) -> Iterator[np.ndarray]:
        """List all possible draws in batches, where `count_if_at_most` gives a count."""
        return iter(())

    def about_the_estimates(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """The same, in draws where the estimates are the truth."""
        return self.scores(draws, wanted)


def draws_at_once(values_each: int) -> int:
    return int(np.clip(_VALUES_AT_ONCE // values_each, 8, _MOST_DRAWS_AT_ONCE))


def in_blocks(scores: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
    """From the scores of all hypotheses, in the order of their list."""
    return (scores[wanted.rows[block]] for block in blocks_of(len(wanted.rows), 1, 256))
