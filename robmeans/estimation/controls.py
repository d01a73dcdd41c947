"""The columns that a regression adjusts for, with wild values winsorized."""

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.winsorize import Sorted, is_flat


def count_controls(design: Design) -> int:
    shared = 0 if design.covariates is None else len(design.covariates)
    indicators = sum(int(codes.max()) + 1 for codes in design.fixed_effects[1:])
    return shared + (design.baseline is not None) + indicators


def control_columns(
    design: Design, block: slice, rows: np.ndarray, used: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """Batch × columns × rows: indicators of further fixed effects, covariates, the baseline.

    Numeric ones are winsorized over the `used` rows of all arms together, by `moved` rows a tail.
    """
    columns = [
        np.broadcast_to(codes[rows] == level, used.shape)
        for codes in design.fixed_effects[1:]
        for level in range(codes.max() + 1)
    ]
    if design.covariates is not None and design.numeric_covariate is not None:
        for values, numeric in zip(design.covariates, design.numeric_covariate, strict=True):
            columns.append(_prepared(values[rows], used, moved * numeric))
    if design.baseline is not None:
        own = design.baseline[block].take(rows, axis=1)
        low, high = np.fmin.reduce(own, axis=1)[:, None], np.fmax.reduce(own, axis=1)[:, None]
        columns.append(_prepared(own, used, moved * ((own > low) & (own < high)).any(axis=1)))
    if not columns:
        return np.zeros((len(used), 0, len(rows)))
    return np.stack(columns, axis=1, dtype=float)


def _prepared(values: np.ndarray, used: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Clipped, centred and scaled, so that a covariate's units cannot cost digits."""
    sample = Sorted(np.sort(np.where(used, values, np.nan), axis=1), used.sum(axis=1))
    low, high = sample.at(moved + 1)[:, None], sample.from_top(moved + 1)[:, None]
    centred = np.clip(values, low, high) - sample.at(sample.n // 2 + 1)[:, None]
    return np.where(used, ratio(centred, np.where(is_flat(low, high), 0.0, high - low)), 0.0)
