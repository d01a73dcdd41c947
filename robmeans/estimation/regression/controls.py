"""A regression's columns, and the weights that tame their wild values."""

from dataclasses import dataclass

import numpy as np

from robmeans.core import count_true, ratio
from robmeans.design import Design
from robmeans.estimation.regression.block import Block
from robmeans.estimation.winsorizing import Sorted, is_flat

_REACHES = 3  # a row keeps its full weight up to so many reaches from the median
_FEW_VALUES = 5  # a regressor with no more is a dummy, or a product of some, and is never extreme
_FARTHEST = 1e60  # in reaches, so that squares stay finite. Such a row has no weight left


@dataclass(frozen=True, eq=False)
class Standardized:
    """Regressors about their medians, in units of a distance that corrupt rows cannot stretch.

    Of a regressor's m distances that are not zero, that *reach* is the (min(⌊ηn⌋, ⌊m/2⌋) + 1)-th
    largest. So one that is mostly zeros is judged by its other values. If over half of those
    distances are the same, as when such a regressor is centred and interacted, m leaves them out.
    """

    values: np.ndarray  # batch × columns × rows
    centre: np.ndarray  # batch × columns
    reach: np.ndarray

    def leverage_weights(self, endogenous: slice) -> np.ndarray:
        """(3 × reach / distance)², the least over the columns, for rows further out than that.

        These are Mallows' weights. They depend on the regressors alone, and so cannot bias a test.
        Clipping a regressor can, as the model no longer holds in the clipped column.
        """
        distances = np.abs(self.values)
        distances[:, endogenous] = 0.0  # a weight that depended on these would depend on the error
        return np.square(_REACHES / distances.max(axis=1, initial=_REACHES))


def count_controls(design: Design) -> int:
    shared = 0 if design.covariates is None else len(design.covariates)
    indicators = sum(int(codes.max()) + 1 for codes in design.indicator_effects)
    return shared + indicators + (0 if design.baseline is None else design.baseline.shape[1])


def regressors_of(block: Block, in_sample: np.ndarray, corrupt: np.ndarray) -> Standardized:
    """Those tested, instruments, indicators of small fixed effects, covariates and baselines."""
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
    """The values less their centre, that centre, and the reach."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    if not ((values > low[:, None]) & (values < high[:, None])).any():  # an indicator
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
