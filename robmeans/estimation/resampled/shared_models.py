"""Outcomes that have the same regressors share each draw's work, and are screened together."""

from collections.abc import Iterator

import numpy as np

from robmeans.estimation.regression import BlockFit
from robmeans.estimation.resampler import Targets

_JOINED_VALUES = 2**19  # A run ends once it has about so many outcomes × rows, or 4 MB.


def sharing_a_model(fits: Iterator[BlockFit]) -> Iterator[list[BlockFit]]:
    """Yield the fits in runs of consecutive outcomes that have the same rows and regressors."""
    run: list[BlockFit] = []
    for fit in fits:
        if run and (
            fit.model is not run[0].model or len(run) * run[0].block.values.size > _JOINED_VALUES
        ):
            yield run
            run = []
        run.append(fit)
    yield run


def places_in(wanted: Targets, n_hypotheses: int) -> np.ndarray:
    """Give each hypothesis its place in the order of the step-down, or −1 if it is not wanted."""
    places = np.full(n_hypotheses, -1)
    places[wanted.rows] = np.arange(len(wanted.rows))
    return places


def in_order(places: np.ndarray) -> np.ndarray:
    """Give the indices that sort `places`, leaving out those that are −1."""
    return np.argsort(places)[np.count_nonzero(places < 0) :]
