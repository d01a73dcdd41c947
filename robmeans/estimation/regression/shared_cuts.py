"""Regressions in which all rows share one pair of cuts: of the residuals, or of the outcome.

The first is the estimator of cuts="residuals", and of a slope or an intercept, which have one cell.
Cuts by cell start from its fitted values. The second is that of cuts="outcome".
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import Partition
from robmeans.estimation.regression.block import LARGEST_VALUE, Block, Clipping, Solution
from robmeans.estimation.regression.least_squares import (
    MOST_UNSEEN,
    NOISE,
    Projection,
    Residuals,
    sides_of,
)
from robmeans.estimation.regression.residuals import Coefficients, ResidualFit, fit_by_residuals
from robmeans.estimation.winsorizing import Percentiles, Sorted, is_flat, typical_size


class ScaledFit(NamedTuple):
    """A fit with one pair of cuts to (outcome − centre) / unit, with those two by outcome."""

    fit: ResidualFit
    outcome: np.ndarray  # outcomes × rows, on that scale; zero in unused rows
    centre: np.ndarray
    unit: np.ndarray
    flat: np.ndarray  # by outcome: nearly all its values are one number, which is then the fit


def scaled_fit(block: Block, coefficients: Coefficients) -> ScaledFit:
    """Fit the regression with one pair of cuts for its residuals, on a standardized outcome.

    The outcome is centred at its median and divided by the distance between its own cuts, so that
    very large or very small values lose no digits.
    """
    k, in_sample = block.k_residual, block.in_sample
    sample = Sorted.of(np.where(in_sample, block.values, np.nan))
    low, high = sample.at(k[:, 0]), sample.from_top(k[:, 1])
    flat, unit = is_flat(low, high), high - low
    centre = np.nan_to_num(sample.at(sample.n // 2 + 1))
    unit[flat] = typical_size(sample.values[flat] - centre[flat, None])
    outcome = np.where(in_sample, (block.values - centre[:, None]) / unit[:, None], 0.0)
    limit = np.where(flat, 0.0, LARGEST_VALUE)[:, None]
    k = np.where(flat[:, None], 1, k)
    found = fit_by_residuals(coefficients, np.clip(outcome, -limit, limit), k)
    return ScaledFit(found, outcome, centre, unit, flat)


def fit_at_residual_cuts(scaled: ScaledFit, fit: Projection, with_influence: bool) -> Solution:
    """Turn a fit to the standardized outcome into the solution for cuts="residuals".

    The estimates go back to the outcome's own units, and the residuals stay in the fit's.
    Without `with_influence`, the solution gives no right standard errors.
    """
    found, outcome, centre, unit, _ = scaled
    flattened = np.ptp(found.cuts, axis=1) <= NOISE
    # Winsorizing has flattened nothing if the fit was perfect to begin with.
    if flattened.any():
        flattened &= (
            np.abs(fit.residuals(np.clip(outcome, -LARGEST_VALUE, LARGEST_VALUE))).max(axis=1)
            > NOISE
        )
    # An intercept takes back the centre.
    level = centre[:, None] * fit.total_loading
    return Solution(
        estimate=level + unit[:, None] * found.estimate,
        residuals=found.with_influence() if with_influence else Residuals(found.clipped),
        unit=unit,
        outcome=outcome,
        centre=centre[:, None],
        level=level,
        through_fit=found.influence.of_winsorized,
        clipping=Clipping(
            before=found.raw_residuals,
            after=found.clipped,
            beyond=found.beyond,
            cuts=found.cuts.T[..., None],
            cell=np.zeros(outcome.shape[1], dtype=np.intp),
            flattened=flattened[:, None],
        ),
        mostly_clipped=mostly_clipped(fit, found.beyond),
        unsettled=~found.settled[:, None],
    )


def mostly_clipped(fit: Projection, beyond: np.ndarray) -> np.ndarray:
    """Mark the outcomes × contrasts where over half of one side lies beyond one cut.

    A group smaller than k can fit its outliers and leave all its other rows to be clipped.
    `beyond` is outcomes × rows, and is −1, 0 or 1.
    """
    rows = np.flatnonzero(beyond.any(axis=0))
    tails = beyond.take(rows, axis=1)[:, None, :, None] == np.array([-1, 1])
    clipped = fit.by_contrast(lambda a: sides_of(a) @ tails, rows).max(axis=3)
    total, squares = fit.sums_by_side
    # An intercept has hardly a second side, and that little must not condemn it.
    matters = squares > MOST_UNSEEN * squares.sum(axis=2, keepdims=True)
    return ((clipped > 0.5001 * total) & matters).any(axis=2)


def fit_at_outcome_cuts(
    block: Block, fit: Projection, percentiles: list[Percentiles], cell: np.ndarray
) -> Solution:
    """Clip the outcome at its `percentiles`, and run least squares with those taken as known.

    There is one entry for each cell, and `cell` has each row's.
    """
    cuts = np.stack([each.cuts[:, block.outcomes] for each in percentiles], axis=2)
    low, high = np.nan_to_num([np.fmin.reduce(cuts[0], axis=1), np.fmax.reduce(cuts[1], axis=1)])
    cuts, unit = np.nan_to_num(cuts), np.where(is_flat(low, high), 1.0, high - low)
    flat, (lowest, highest) = is_flat(*cuts), cuts.take(cell, axis=2)
    beyond = ((block.values > highest) * 1 - (block.values < lowest)) * block.in_sample
    outcome = np.where(block.in_sample, (block.values - low[:, None]) / unit[:, None], 0.0)
    cuts = (np.where(flat, cuts[0], cuts) - low[:, None]) / unit[:, None]
    clipped = np.clip(outcome, *cuts.take(cell, axis=2)) * block.in_sample
    # A mean takes back the centre.
    level = low[:, None] * fit.total_loading
    return Solution(
        estimate=level + unit[:, None] * fit.estimates(clipped),
        residuals=Residuals(fit.without_noise(fit.residuals(clipped))),
        unit=unit,
        outcome=outcome,
        centre=low[:, None],
        level=level,
        percentiles=percentiles,
        clipping=Clipping(
            before=outcome,
            after=clipped,
            beyond=beyond,
            cuts=cuts,
            cell=cell,
            flattened=flat & (Partition(cell).sum(np.abs(beyond)) > 0),
        ),
    )
