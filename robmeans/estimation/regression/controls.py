"""A regression's columns, and the weights that tame their wild values."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import count_true, ratio
from robmeans.design import Design
from robmeans.estimation.regression.block import Block
from robmeans.estimation.winsorizing import Sorted, is_flat

# A row keeps its full weight up to so many reaches from the median. Fewer would limit a corrupt
# covariate's pull further, and take weight from more clean rows.
_REACHES = 3
# A regressor with no more values than this is a dummy or a product of some, and is never extreme.
_FEW_VALUES = 5
# Distances are capped at so many reaches, so that squares stay finite. Such a row has next to no
# weight left.
_FARTHEST = 1e60


@dataclass(frozen=True, eq=False)
class Standardized:
    """Regressors about their medians, in units of a distance that corrupt rows cannot stretch.

    Of a regressor's m distances that are not zero, that *reach* is the (min(⌊ηn⌋, ⌊m/2⌋) + 1)-th
    largest. So one that is mostly zeros is judged by its other values. If over half of those
    distances are the same, as when such a regressor is centred and interacted, m leaves them out.
    """

    values: np.ndarray  # batch × columns × rows
    centre: np.ndarray  # batch × columns
    reach: np.ndarray  # batch × columns

    def leverage_weights(self, endogenous: slice) -> np.ndarray:
        """Compute each row's weight min(1, 3 × reach / distance)², the least over the columns.

        The result is batch × rows, and the `endogenous` columns are left out. These are Mallows'
        weights. They depend on the regressors alone, and so cannot bias a test. Clipping a
        regressor can, as the model no longer holds in the clipped column.
        """
        distances = np.abs(self.values)
        # A weight that depended on an endogenous regressor would depend on the error.
        distances[:, endogenous] = 0.0
        return np.square(_REACHES / distances.max(axis=1, initial=_REACHES))


def count_controls(design: Design) -> int:
    """Count the columns of covariates, of baselines and of fixed effects that are not absorbed."""
    shared = 0 if design.covariates is None else len(design.covariates)
    indicators = sum(int(codes.max()) + 1 for codes in design.indicator_effects)
    return shared + indicators + (0 if design.baseline is None else design.baseline.shape[1])


def regressors_of(block: Block, in_sample: np.ndarray, corrupt: np.ndarray) -> Standardized:
    """Gather a block's regressors, and standardize each by its median and reach.

    The columns come in the order: tested terms, instruments, indicators of small fixed effects,
    covariates and baselines. `in_sample` is batch × rows, and `corrupt` is ⌊ηn⌋ for each batch.
    """
    design, rows = block.design, block.rows
    columns = [] if design.tested is None else [x[None, rows] for x in design.tested]
    columns += [] if design.instruments is None else [x[None, rows] for x in design.instruments]
    for codes in design.indicator_effects:
        columns += [1.0 * (codes[None, rows] == level) for level in range(codes.max() + 1)]
    columns += [] if design.covariates is None else [x[None, rows] for x in design.covariates]
    if design.baseline is not None:
        columns += list(design.baseline[block.outcomes].take(rows, axis=2).swapaxes(0, 1))
    values = np.empty((len(in_sample), len(columns), len(rows)))
    centre, reach = np.empty((2, len(in_sample), len(columns)))
    for at, column in enumerate(columns):
        centred, centre[:, at], reach[:, at] = _centred(column, in_sample, corrupt)
        np.clip(ratio(centred, reach[:, at, None]), -_FARTHEST, _FARTHEST, out=values[:, at])
    return Standardized(values, centre, reach)


def _centred(
    values: np.ndarray, in_sample: np.ndarray, corrupt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centre one regressor at its median, and find its reach.

    Return the centred values (batch × rows, zero outside `in_sample`), and then the centre and the
    reach, which are by batch. The reach is defined in docs/regression.md, "Extreme covariates",
    where r is `corrupt`. A regressor of two values is centred at the lower one, and its reach is
    their distance.
    """
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    # With no value between its least and its greatest, the regressor is an indicator.
    if not ((values > low[:, None]) & (values < high[:, None])).any():
        reach = np.where(is_flat(low, high), 0.0, high - low)
        return np.where(in_sample, values - low[:, None], 0.0), low, reach
    n = in_sample.sum(axis=1)
    sample = Sorted(np.sort(np.where(in_sample, values, np.nan), axis=1), n)
    median = (sample.at((n + 1) // 2) / 2 + sample.at(n // 2 + 1) / 2)[:, None]
    centred = np.where(in_sample, values - median, 0.0)
    centred[is_flat(np.minimum(values, median), np.maximum(values, median))] = 0.0
    distances, batch = np.sort(np.abs(centred), axis=1), np.arange(len(n))
    m = count_true(distances > 0)
    alike = count_true(distances == distances[batch, -(m // 2) - 1, None]) * (m > 0)
    rank = np.minimum(corrupt, (m - alike * (2 * alike > m)) // 2) + 1
    rank[count_true(np.diff(sample.values, axis=1) > 0) < _FEW_VALUES] = 1
    return centred, median[:, 0], distances[batch, -rank]
