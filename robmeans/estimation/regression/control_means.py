"""The winsorized outcome of a regression, and its mean in the control group."""

import numpy as np

from robmeans.core import count_true, ratio
from robmeans.estimation.equation_fit import ControlMeans
from robmeans.estimation.regression.block import Solution
from robmeans.estimation.regression.fits import BlockFit
from robmeans.estimation.regression.least_squares import Spread
from robmeans.estimation.regression.shared_cuts import LARGEST_VALUE

# A coefficient compares two sets of rows if at most this share of the control rows' loadings is
# positive. In a difference in differences a third is, and no one mean is the control's.
_MOST_POSITIVE = 0.1


def winsorized_outcome(solution: Solution) -> np.ndarray:
    """Take what is beyond the cuts off the outcome: outcomes × rows, on the solution's scale."""
    if solution.clipping is None:
        assert solution.clipped is not None
        return solution.clipped
    outcome, before = (
        np.clip(x, -LARGEST_VALUE, LARGEST_VALUE)
        for x in (solution.outcome, solution.clipping.before)
    )
    return (outcome - before) + solution.clipping.after


def moved_values(fit: BlockFit) -> np.ndarray:
    """Give a block's winsorized values in their own units, and NaN for those that did not move."""
    solution, winsorized = fit.solution, winsorized_outcome(fit.solution)
    if solution.clipping:
        moved = solution.clipping.beyond != 0
        return np.where(moved, solution.centre + solution.unit[:, None] * winsorized, np.nan)
    values = np.full(winsorized.shape, np.nan)
    for cell in solution.cells or ():
        cut = np.clip(cell.values, cell.cut.low.cut[:, None], cell.cut.high.cut[:, None])
        values[:, cell.places] = np.where(cut != cell.values, cut, np.nan)
    return values


def record_control_means(fit: BlockFit, spread: Spread, means: ControlMeans) -> None:
    """Average the winsorized outcome over each contrast's control rows, weighted by |loading|.

    The weights make the mean describe the population that the estimate does. Its influence values
    are those weights times the fitted values plus the residuals behind the estimate's own.
    """
    block, model, solution = fit.block, fit.model, fit.solution
    if not block.design.compares_groups:
        return
    unit, origin = solution.unit, solution.centre[:, 0]
    offset = (solution.centre - origin[:, None]) / unit[:, None]
    values, raw = winsorized_outcome(solution), solution.outcome + offset
    if solution.clipping:
        # An outlier can stay in the effect of its pair, but no value leaves the range of the rest.
        stays = block.in_sample & (solution.clipping.beyond == 0)
        low = solution.outcome.min(axis=1, keepdims=True, where=stays, initial=np.inf)
        high = solution.outcome.max(axis=1, keepdims=True, where=stays, initial=-np.inf)
        values = np.clip(values, low, high) * block.in_sample
    values = values + offset
    fitted, residuals = values - model.fit.residuals(values), solution.residuals
    for at in range(block.design.shape[1]):
        rows = np.flatnonzero(block.design.control_rows(at)[block.rows])
        where = block.outcomes, at, block.subgroup
        loadings = model.fit.loadings[:, at].take(rows, axis=1)
        total = np.abs(loadings).sum(axis=1, keepdims=True)
        is_comparison = np.maximum(loadings, 0).sum(axis=1, keepdims=True) < _MOST_POSITIVE * total
        weights = np.where(is_comparison, np.abs(loadings) / total, np.nan)
        if not is_comparison.any():
            continue
        n, own = count_true(weights > 0), values.take(rows, axis=1)
        mean = (weights * own).sum(axis=1, keepdims=True)
        variance = (weights * np.square(own - mean)).sum(axis=1) * n / (n - 1)
        means.base[where], means.base_sd[where] = (
            origin + unit * mean[:, 0],
            unit * np.sqrt(variance),
        )
        means.raw_base[where] = origin + unit * (weights * raw.take(rows, axis=1)).sum(axis=1)
        slope = np.broadcast_to(residuals.slope, solution.estimate.shape)[:, at, None]
        pseudo = fitted.take(rows, axis=1) + residuals.values.take(rows, axis=1) / slope
        scores = weights * (pseudo - (weights * pseudo).sum(axis=1, keepdims=True))
        length, n, correlation = model.spread_beside(scores, rows, spread.influence[:, at])
        means.base_error[where] = unit * length * np.sqrt(ratio(n, n - 1))
        means.base_correlation[where] = correlation
