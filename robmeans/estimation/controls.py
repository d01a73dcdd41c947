"""The columns that a regression adjusts for, and the weights that tame their wild values."""

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.winsorize import Sorted, is_flat

_REACHES = 3  # a row keeps its full weight up to so many reaches from the median
_FARTHEST = 1e60  # in reaches, so that squares stay finite. Such a row has no weight left


def count_controls(design: Design) -> int:
    shared = 0 if design.covariates is None else len(design.covariates)
    indicators = sum(int(codes.max()) + 1 for codes in design.fixed_effects[1:])
    return shared + (design.baseline is not None) + indicators


def control_columns(
    design: Design, block: slice, rows: np.ndarray, used: np.ndarray, corrupt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Batch × columns × rows, and each row's leverage weight. `corrupt` is ⌊ηn⌋, by batch.

    The columns are indicators of further fixed effects, then covariates, then the baseline.
    """
    columns = [
        np.broadcast_to(codes[rows] == level, used.shape)
        for codes in design.fixed_effects[1:]
        for level in range(codes.max() + 1)
    ]
    numeric = [] if design.covariates is None else [x[None, rows] for x in design.covariates]
    if design.baseline is not None:
        numeric.append(design.baseline[block].take(rows, axis=1))
    columns += [in_reaches(values, used, corrupt) for values in numeric]
    stacked = np.stack(columns, 1, dtype=float) if columns else np.zeros((len(used), 0, len(rows)))
    return stacked, leverage_weights(stacked[:, len(columns) - len(numeric) :])


def leverage_weights(columns: np.ndarray) -> np.ndarray:
    """(3 × reach / distance)², the least over the columns, for rows further out than that.

    A weight that depends on the regressors alone cannot bias a test. Clipping a regressor can, as
    the model no longer holds in the clipped column.
    """
    return np.square(_REACHES / np.abs(columns).max(axis=1, initial=_REACHES))


def in_reaches(values: np.ndarray, used: np.ndarray, corrupt: np.ndarray) -> np.ndarray:
    """A regressor about its median, in units of a distance that corrupt rows cannot stretch.

    Of the m distances that are not zero, that reach is the (min(corrupt, ⌊m/2⌋) + 1)-th largest.
    So a covariate that is mostly zeros is judged by its other values.
    """
    low, high = np.fmin.reduce(values, axis=1)[:, None], np.fmax.reduce(values, axis=1)[:, None]
    if not ((values > low) & (values < high)).any():  # an indicator needs no sorting
        return np.where(used, ratio(values - low, np.where(is_flat(low, high), 0.0, high - low)), 0)
    n = used.sum(axis=1)
    sample = Sorted(np.sort(np.where(used, values, np.nan), axis=1), n)
    median = (sample.at((n + 1) // 2) / 2 + sample.at(n // 2 + 1) / 2)[:, None]
    centred = np.where(used, values - median, 0.0)
    centred[is_flat(np.minimum(values, median), np.maximum(values, median))] = 0.0
    rank = np.minimum(corrupt, np.count_nonzero(centred, axis=1) // 2) + 1
    reach = np.sort(np.abs(centred), axis=1)[np.arange(len(n)), -rank]
    return np.clip(ratio(centred, reach[:, None]), -_FARTHEST, _FARTHEST)
