"""What every way of resampling offers to the step-down."""

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import blocks_of

_VALUES_AT_ONCE = 2**23
_MOST_DRAWS_AT_ONCE = 1250


@dataclass(frozen=True, eq=False)
class Targets:
    """Hypotheses in the order of the step-down, weakest first.

    A draw's score matters only where it could raise that draw's running maximum, or lies close to
    the observed one. Any other may be approximate.
    """

    rows: np.ndarray
    observed: np.ndarray  # their evidence; NaN where nothing is compared with it
    evidence: Callable[[np.ndarray], np.ndarray]  # of a score


class Resampler(abc.ABC):
    batch_size: int  # it depends on the problem alone, so any number of workers draws the same
    imposes_null = False  # so that intervals need draws of their own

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
