"""What every way of resampling offers to the step-down."""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from robmeans.core import outcome_blocks
from robmeans.design import Design
from robmeans.estimation.regression import count_columns

_VALUES_AT_ONCE = 2**23
_MOST_DRAWS_AT_ONCE = 1250
_MOST_KEPT = 2**23

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Wanted:
    """Hypotheses in the order of the step-down, weakest first.

    A draw's score matters only where it could raise that draw's running maximum, or lies close to
    the observed one. Any other may be approximate.
    """

    rows: np.ndarray
    observed: np.ndarray  # their evidence; NaN where nothing is compared with it
    evidence: Callable[[np.ndarray], np.ndarray]  # of a score


class Resampler(abc.ABC):
    batch_size: int  # it depends on the problem alone, so any number of workers draws the same
    in_words: str | None = None  # a sentence for a table's note
    imposes_null = False  # so that intervals need draws of their own

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draws × rows or units: labels, counts or multipliers."""

    @abc.abstractmethod
    def scores(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        """Blocks of the wanted hypotheses × draws; zero where there is nothing to test."""

    def about_the_estimates(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        """The same, in draws where the estimates are the truth."""
        return self.scores(draws, wanted)


class KeptIfSmall(Generic[Item]):
    """The fits that every batch of draws needs. Large ones are made again, to bound the memory."""

    def __init__(self, make: Callable[[], Iterator[Item]], designs: Sequence[Design]) -> None:
        size = sum(
            each.outcomes.size * (4 + count_columns(each) + 4 * len(each.contrasts))
            for each in designs
        )
        self._make, self._kept = make, list(make()) if size <= _MOST_KEPT else None

    def __iter__(self) -> Iterator[Item]:
        return self._make() if self._kept is None else iter(self._kept)


def draws_at_once(values_each: int) -> int:
    return int(np.clip(_VALUES_AT_ONCE // values_each, 8, _MOST_DRAWS_AT_ONCE))


def in_blocks(scores: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
    """From the scores of all hypotheses, in the order of their list."""
    return (scores[wanted.rows[block]] for block in outcome_blocks(len(wanted.rows), 1, 256))
