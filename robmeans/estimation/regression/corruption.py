"""How far replacing a few rows could have moved a regression's estimates, to first order."""

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.least_squares import Projection
from robmeans.estimation.regression.residuals import ResidualFit
from robmeans.estimation.winsorizing import Sorted, bound_table


def corruption_table(block: Block, fit: Projection, found: ResidualFit) -> np.ndarray:
    """Outcomes × contrasts × rows replaced, from none up, in the residuals' unit.

    A row moves an estimate by its loading times the change in its clipped residual, over the slope.
    Replacing r rows can also have drawn the cuts in, so they are taken r ranks further out.
    """
    ranks = block.cuts.ranks
    assert ranks.k_residual is not None
    k, two_valued = ranks.k_residual[block.outcomes, block.subgroup], block.design.two_valued_gap
    # An outcome of two values is left whole, so its bound never runs out.
    width = len(block.rows) + 1 if two_valued[block.outcomes].any() else int(k.max())
    r = np.arange(width)
    residuals = np.where(block.in_sample, found.raw_residuals, np.nan)
    sample = Sorted(np.sort(residuals, axis=1), block.in_sample.sum(axis=1))
    distance = sample.from_top(k[:, 1:] - r) - sample.at(k[:, :1] - r)
    largest = np.sort(np.abs(fit.loadings))[..., :-width:-1]
    loadings, squares = np.zeros((2, *fit.loadings.shape[:2], width))
    np.cumsum(largest, axis=2, out=loadings[..., 1:])
    np.cumsum(largest * largest, axis=2, out=squares[..., 1:])
    # A replaced row can leave the slope, and pull one more out of it. Half of a group is too many.
    lost = 2 * ratio(squares, sum_of_squares(fit.loadings)[..., None])
    slope = np.asarray(found.residuals.slope)[..., None] - lost
    table = ratio(loadings * distance[:, None], slope)
    if fit.total_loading.any():  # an intercept also moves with the cuts, as a mean does
        of_a_mean = np.nan_to_num(bound_table(sample, k, width).max(axis=0), posinf=0.0)
        table += np.abs(fit.total_loading)[..., None] * of_a_mean[:, None]
    table = np.where((r < k.min(axis=1)[:, None, None]) & (slope > 0), table, np.inf)
    return np.where(two_valued[block.outcomes, None, None] > 0, loadings, table)
