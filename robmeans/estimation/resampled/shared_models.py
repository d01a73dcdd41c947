"""Joining the blocks of outcomes that have the same regressors, so that they share each draw."""

import itertools
from collections.abc import Iterator

from robmeans.estimation.regression import BlockFit

_JOINED_VALUES = 2**20  # outcomes × rows that are added to a run's first block, or 8 MB


def sharing_a_model(fits: Iterator[BlockFit]) -> Iterator[list[BlockFit]]:
    """Yield the fits in runs of consecutive outcomes that have the same rows and regressors."""
    for _, alike in itertools.groupby(fits, key=lambda fit: fit.model):
        for first in alike:
            yield [first, *itertools.islice(alike, _JOINED_VALUES // first.block.values.size)]
