"""Other ways in which the rows could have been assigned: for permutation tests and placebos."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from robmeans.core import Keyword, incompatible
from robmeans.design.design import Design
from robmeans.design.shuffling import shuffling_of

_MANY_AT_ONCE = 500


class Assignments:
    """Shuffles group labels over units within strata; in one sample, flips units' signs.

    An assignment is a vector with a label for each unit. In one sample, 1 means flipped.
    """

    def __init__(self, design: Design) -> None:
        self.design = _with_null_removed(design)
        self._flips = design.n_arms == 1
        self.shuffling = shuffling = shuffling_of(design)
        stratum = shuffling.stratum
        by_stratum = np.lexsort((stratum, np.bincount(stratum)[stratum]))
        self._stratum = np.cumsum(np.diff(stratum[by_stratum], prepend=-1) != 0) - 1
        self._label = design.arm[shuffling.first_row][by_stratum]
        self.unit_of_row = np.argsort(by_stratum)[shuffling.unit]

    @property
    def observed(self) -> np.ndarray:
        return self._label.astype(np.int8)

    @property
    def in_words(self) -> str:
        units = "whole clusters" if self.shuffling.moves_clusters else "rows"
        if self._flips:
            return f"Signs about the null are flipped for {units}."
        strata = int(self._stratum.max()) + 1
        within = f" within {strata:,} strata" if strata > 1 else ""
        if self.design.cluster is not None and not self.shuffling.moves_clusters:
            within = " within clusters"
        return f"Labels are shuffled over {units}{within}."

    def count_if_at_most(self, limit: int) -> int | None:
        """How many assignments there are, or None if more than the limit."""
        if self._flips:
            log_count = len(self._label) * math.log(2)
        else:
            cells = np.unique(self._stratum * self.design.n_arms + self._label, return_counts=True)
            log_count = _log_factorials(np.bincount(self._stratum)) - _log_factorials(cells[1])
        return round(math.exp(log_count)) if log_count < math.log(limit + 0.5) else None

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Assignments × units, each drawn uniformly."""
        if self._flips:
            return rng.integers(2, size=(size, len(self._label)), dtype=np.int8)
        if self.design.n_arms == 2 and not self._stratum.any() and size >= _MANY_AT_ONCE:
            return _select(rng, len(self._label), self._label.sum(), size).T
        labels = np.tile(self._label, (size, 1))
        start = 0
        for members, count in zip(
            *np.unique(np.bincount(self._stratum), return_counts=True), strict=True
        ):
            # Strata of one size lie side by side, so one call shuffles them all.
            alike = labels[:, start : start + members * count].reshape(size, count, members)
            rng.permuted(alike, axis=2, out=alike)
            start += members * count
        return labels.astype(np.int8)

    def every(self, size: int) -> Iterator[np.ndarray]:
        """All assignments, the observed one among them, `size` at a time."""
        if self._flips:
            choices = [[np.zeros(1, np.int8), np.ones(1, np.int8)]] * len(self._label)
        else:
            strata = np.split(self._label, np.flatnonzero(np.diff(self._stratum)) + 1)
            choices = [list(_arrangements(labels)) for labels in strata]
        combinations = map(np.concatenate, itertools.product(*choices))
        while batch := list(itertools.islice(combinations, size)):
            yield np.array(batch)

    def apply(self, labels: np.ndarray) -> Design:
        """The design under another assignment, in which every null is zero and true."""
        labels = labels[self.unit_of_row]
        if self._flips:
            return dataclasses.replace(
                self.design, outcomes=self.design.outcomes * (1 - 2 * labels)
            )
        return dataclasses.replace(self.design, arm=labels.astype(np.intp))


def _with_null_removed(design: Design) -> Design:
    if not design.null.any():
        return design
    shifted = (np.arange(design.n_arms) > 0) | (design.n_arms == 1)
    if (design.contrasts @ shifted != 1).any():
        raise incompatible(
            "A non-zero null",
            Keyword("contrasts", "pairwise"),
            "when labels are shuffled, all pairs cannot differ by the same amount",
        )
    outcomes = design.outcomes - design.null[:, None] * shifted[design.arm]
    return dataclasses.replace(design, outcomes=outcomes, null=np.zeros_like(design.null))


def _select(rng: np.random.Generator, n: int, chosen: int, size: int) -> np.ndarray:
    """Units × assignments, by selection sampling: for many at once it outruns shuffling each."""
    needed = np.full(size, float(chosen))
    picked = np.empty((n, size), dtype=bool)
    for block in np.array_split(np.arange(n), n // 64 + 1):
        tickets = rng.random((len(block), size))
        tickets *= (n - block)[:, None]
        for unit, ticket in zip(block, tickets, strict=True):
            needed -= np.less(ticket, needed, out=picked[unit])
    return picked.view(np.int8)


def _arrangements(labels: np.ndarray) -> Iterator[np.ndarray]:
    """Each distinct ordering of the labels, once."""
    kinds, counts = np.unique(labels, return_counts=True)
    if len(kinds) == 1:
        yield labels.astype(np.int8)
        return
    rarest = kinds[counts.argmin()]
    for others in _arrangements(labels[labels != rarest]):
        for places in itertools.combinations(range(len(labels)), int(counts.min())):
            yield np.insert(others, np.array(places) - np.arange(len(places)), rarest)


def _log_factorials(counts: np.ndarray) -> float:
    return math.fsum(math.lgamma(count + 1) for count in counts.tolist())
