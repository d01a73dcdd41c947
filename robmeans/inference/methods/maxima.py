"""Each draw's maximum over every active set, without a draws × hypotheses array.

Walking from the weakest hypothesis to the strongest, a draw's running maximum rises about log(d)
times. Those records are all that is kept.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from robmeans.core import accumulate

EMPTY = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Records:
    """The points at which each draw's running maximum rises, for one batch of draws."""

    start: np.ndarray  # by draw: its maximum over the hypotheses that are always active
    position: np.ndarray  # by record, in rising order: the hypothesis that set it
    draw: np.ndarray  # by record: the draw that it belongs to
    value: np.ndarray  # by record: the new maximum
    reached: np.ndarray  # by hypothesis: draws whose maximum up to it reaches its evidence

    def maxima(self, active: int) -> np.ndarray:
        """Give each draw's maximum when the weakest `active` hypotheses remain."""
        maxima, end = self.start.copy(), np.searchsorted(self.position, active)
        np.maximum.at(maxima, self.draw[:end], self.value[:end])
        return maxima


class Maxima:
    """The running maxima of all draws, collected batch by batch.

    `reached` counts for each hypothesis the draws whose maximum, over it and all weaker ones,
    reaches its evidence.
    """

    def __init__(self, n_hypotheses: int) -> None:
        self._batches: list[Records] = []
        self.reached = np.zeros(n_hypotheses, dtype=np.intp)
        self.draws = 0

    def add(self, batch: Records) -> None:
        """Keep a batch's records, and add its counts to the totals."""
        self.reached += batch.reached
        self.draws += len(batch.start)
        self._batches.append(replace(batch, reached=EMPTY))

    def over(self, active: int) -> np.ndarray:
        """Give every draw's maximum when the weakest `active` hypotheses remain."""
        return np.concatenate([batch.maxima(active) for batch in self._batches])

    def critical_value(self, active: int, tolerated: int) -> float:
        """Give the least value that at most `tolerated` maxima over the `active` set exceed.

        It is infinite if `tolerated` is negative, as nothing can then be rejected.
        """
        if tolerated < 0:
            return np.inf
        return order_statistic(self.over(active), self.draws - tolerated)


def order_statistic(values: np.ndarray, rank: int) -> float:
    """Give the rank-th smallest of the values, counted from 1."""
    return float(np.partition(values, rank - 1)[rank - 1])


def tolerated_draws(alpha: float, draws: int, offset: int) -> int:
    """Find the most draws e that may reach a statistic, with (e + offset)/(draws + offset) ≤ alpha.

    The result is negative if even e = 0 gives a p-value above alpha.
    """
    total = draws + offset
    count = int(alpha * total) + 1
    while count / total > alpha:
        count -= 1
    return count - offset


def block_maxima(block: np.ndarray, absolute: bool) -> np.ndarray:
    """Give each draw's largest value, or absolute value, in a block of hypotheses × draws."""
    top = block.max(axis=0)
    return np.maximum(top, -block.min(axis=0)) if absolute else top


def scan(
    blocks: Iterable[np.ndarray],
    start: np.ndarray,
    evidence: np.ndarray,
    absolute: bool,
    n_always: int = 0,
    rounded: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Records:
    """Find where each draw's running maximum rises, in blocks of hypotheses × draws, weakest first.

    `start` is each draw's maximum before the first block, and `evidence` the observed statistics in
    rising order. With `absolute`, the maxima are of absolute values. The first `n_always` rows are
    in every active set, and have no entry in `evidence`. `rounded` is applied to the maxima, and
    must keep them in order.
    """
    running, first = start.copy(), -n_always
    found = [(EMPTY, EMPTY, start[:0], start[:0])]
    for block in blocks:
        rising = np.flatnonzero(block_maxima(block, absolute) > running)
        path = np.empty((len(block) + 1, len(rising)), dtype=start.dtype)
        path[0] = running[rising]
        path[1:] = block if len(rising) == len(running) else block.take(rising, axis=1)
        if absolute:
            np.abs(path[1:], out=path[1:])
        accumulate(np.maximum, path)
        running[rising] = path[-1]
        cells = np.flatnonzero(path[1:] > path[:-1])
        row, column = np.divmod(cells, max(len(rising), 1))
        found.append((first + row, rising[column], path[1:].take(cells), path.take(cells)))
        first += len(block)
    position, draw, value, previous = map(np.concatenate, zip(*found, strict=True))
    start, value, previous, early = rounded(start), rounded(value), rounded(previous), position < 0
    if early.any():
        np.maximum.at(start, draw[early], value[early])
        position, draw, value, previous = (x[~early] for x in (position, draw, value, previous))
    reached = _count_reached(evidence, start, position, value, previous)
    return Records(start, position.astype(np.int32), draw.astype(np.int32), value, reached)


def _count_reached(
    evidence: np.ndarray,
    start: np.ndarray,
    position: np.ndarray,
    value: np.ndarray,
    previous: np.ndarray,
) -> np.ndarray:
    """Count for each hypothesis the draws whose running maximum there reaches its evidence.

    `start` has an entry for each draw. Each record raised a draw's maximum from `previous` to
    `value` at the hypothesis `position`. It is the first to reach those later hypotheses whose
    evidence it has just passed. They form a range, so the ranges' ends are counted and summed.
    """
    counts = value >= evidence[position]
    low = np.maximum(position[counts], np.searchsorted(evidence, previous[counts], side="right"))
    high = np.searchsorted(evidence, np.concatenate([start, value[counts]]), side="right")
    size = len(evidence) + 1
    change = np.bincount(low, minlength=size) - np.bincount(high, minlength=size)
    return len(start) + np.cumsum(change[:-1])
