"""The winsorized outcome of a regression, and its mean in the control group."""

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation.equation_fit import ControlMeans
from robmeans.estimation.regression.block import Solution
from robmeans.estimation.regression.fits import BlockFit
from robmeans.estimation.regression.least_squares import NO_LOADING, NOISE, Spread

# A coefficient compares two sets of rows if at most this share of the control rows' loadings is
# positive. In a difference in differences a third is, and no one mean is the control's.
_MOST_POSITIVE = 0.1


def moved_values(fit: BlockFit) -> np.ndarray:
    """Give a block's winsorized values in their own units, and NaN for those that did not move."""
    solution, winsorized = fit.solution, fit.solution.winsorized_outcome()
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
    are those weights times the deviations from it, plus what a row does through the cuts.
    """
    block, model, solution = fit.block, fit.model, fit.solution
    if not block.design.compares_groups:
        return
    unit, origin = solution.unit, solution.centre[:, 0]
    offset = (solution.centre - origin[:, None]) / unit[:, None]
    values, raw = solution.within_range(block.in_sample) + offset, solution.outcome + offset
    projection, unit, origin = model.fit, unit[:, None], origin[:, None]
    influence_length = np.sqrt(projection.squared_lengths(spread.influence))
    extension = np.zeros(values.shape) if solution.extension is None else solution.extension
    stays = block.in_sample & (solution.clipping.beyond == 0 if solution.clipping else True)
    for at in _with_one_control(fit):
        rows = np.flatnonzero(block.design.control_rows(at[0])[block.rows])
        where = block.outcomes, at, block.subgroup
        loadings = projection.combined(projection.kept_loadings, at, rows)
        size = np.abs(loadings)
        total = size.sum(axis=2, keepdims=True)
        is_comparison = np.maximum(loadings, 0).sum(axis=2) < _MOST_POSITIVE * total[..., 0]
        if not is_comparison.any():
            continue
        weights, members = ratio(size, total), size > NO_LOADING * size.max(axis=2, keepdims=True)
        own, own_raw, of_cuts = (x.take(rows, axis=1)[:, None] for x in (values, raw, extension))
        n, mean = members.sum(axis=2), _dot(weights, own)
        deviations = own - mean[..., None]
        variance = _dot(weights, deviations * deviations) * n / (n - 1)
        scores, of_fit = weights * (deviations + of_cuts), _through_fit(solution, weights, rows)
        scores += of_fit.take(rows, axis=2)
        if projection.mix is None:
            averaged = np.zeros(projection.weights.shape, dtype=bool)
            of_fit[..., rows], averaged[:, rows] = scores, members[:, 0]
            beside = model.spread_beside(of_fit[:, 0], averaged, spread.influence[:, at[0]])
            length, n, correlation = (each[:, None] for each in beside)
        else:  # The rows are then independent.
            of_fit[..., rows] = 0.0
            length = np.sqrt(sum_of_squares(scores) + sum_of_squares(of_fit))
            products = _dot(scores, projection.combined(spread.influence, at, rows))
            products += projection.combined(spread.influence @ of_fit.swapaxes(1, 2), at)[..., 0]
            correlation = ratio(products, length * influence_length[:, at])
        # If only clipped rows differ from the rest, what is left of them is no spread to divide by.
        kept = np.where(members & stays.take(rows, axis=1)[:, None], own, np.nan)
        low, high = np.fmin.reduce(kept, axis=2), np.fmax.reduce(kept, axis=2)
        varies = high - low > NOISE
        mean, variance, length = np.where(varies, mean, low), variance * varies, length * varies
        base = origin + unit * mean
        for field, found in (
            (means.base, base * (varies | (np.abs(base) > NOISE * unit))),
            (means.base_sd, unit * np.sqrt(variance)),
            (means.raw_base, origin + unit * _dot(weights, own_raw)),
            (means.base_error, unit * length * np.sqrt(ratio(n, n - 1))),
            (means.base_correlation, correlation),
        ):
            field[where] = np.where(is_comparison, found, np.nan)


def _through_fit(solution: Solution, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give each row's influence on a control mean through the first fit: outcomes × 1 × all rows.

    `weights` is batch × contrasts × the control group's `rows`. This part is small, so pairwise
    contrasts with one control group share that of their average weights.
    """
    n_outcomes, n_rows = solution.outcome.shape
    if solution.through_fit is None:
        return np.zeros((n_outcomes, 1, n_rows))
    average = np.zeros((len(weights), 1, n_rows))
    average[:, 0, rows] = weights.mean(axis=1)
    return solution.through_fit(average)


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
