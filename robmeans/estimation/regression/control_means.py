"""The winsorized outcome of a regression, and its mean in the control group."""

import numpy as np

from robmeans.core import ratio, sum_of_squares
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
    projection, slope = model.fit, np.broadcast_to(residuals.slope, solution.estimate.shape)
    influence_length = np.sqrt(projection.squared_lengths(spread.influence))
    unit, origin = unit[:, None], origin[:, None]
    for at in _with_one_control(fit):
        rows = np.flatnonzero(block.design.control_rows(at[0])[block.rows])
        where = block.outcomes, at, block.subgroup
        loadings = projection.combined(projection.kept_loadings, at, rows)
        total = np.abs(loadings).sum(axis=2, keepdims=True)
        is_comparison = np.maximum(loadings, 0).sum(axis=2, keepdims=True) < _MOST_POSITIVE * total
        weights = np.where(is_comparison, np.abs(loadings) / total, np.nan)
        if not is_comparison.any():
            continue
        own, own_raw, own_fitted, own_residuals = (
            each.take(rows, axis=1)[:, None] for each in (values, raw, fitted, residuals.values)
        )
        n, mean = np.count_nonzero(weights > 0, axis=2), _dot(weights, own)
        variance = _dot(weights, np.square(own - mean[..., None])) * n / (n - 1)
        means.base[where], means.base_sd[where] = origin + unit * mean, unit * np.sqrt(variance)
        means.raw_base[where] = origin + unit * _dot(weights, own_raw)
        pseudo = own_fitted + own_residuals / slope[:, at, None]
        scores = weights * (pseudo - _dot(weights, pseudo)[..., None])
        if projection.mix is None:
            beside = model.spread_beside(scores[:, 0], rows, spread.influence[:, at[0]])
            length, n, correlation = (each[:, None] for each in beside)
        else:  # The rows are then independent.
            length, n = np.sqrt(sum_of_squares(scores)), np.count_nonzero(scores, axis=2)
            paired = projection.combined(spread.influence, at, rows)
            correlation = ratio(_dot(scores, paired), length * influence_length[:, at])
        means.base_error[where] = unit * length * np.sqrt(ratio(n, n - 1))
        means.base_correlation[where] = correlation


def _with_one_control(fit: BlockFit) -> list[list[int]]:
    """List the contrasts in batches: combinations of arms by their reference, and others singly."""
    batches: dict[object, list[int]] = {}
    for at, contrast in enumerate(fit.block.design.study.contrasts):
        is_shared = contrast.group and fit.model.fit.mix is not None
        batches.setdefault((contrast.reference,) if is_shared else at, []).append(at)
    return list(batches.values())


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the products along the last axis."""
    return np.einsum("...i,...i->...", first, second)
