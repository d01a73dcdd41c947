"""How far replacing a few rows could have moved a regression's estimates.

The bounds are approximate. docs/regression.md, "Worst case", has the formulas.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.block import Block, Bounds, Solution
from robmeans.estimation.regression.least_squares import NO_LOADING, Projection
from robmeans.estimation.regression.model import Model
from robmeans.estimation.regression.shared_cuts import ScaledFit
from robmeans.estimation.winsorizing import (
    Joined,
    Percentiles,
    bound_table,
    corrupt_in_regression,
    rows_in_share,
)

# Up to 32 MB of sorted loadings are kept, which spares each further outcome their sorting.
_MOST_KEPT = 2**22


class _CellMoves(NamedTuple):
    """How far replacing r of a cell's rows can move its clipped values, for r = 0, 1, and so on."""

    rows: np.ndarray  # the cell's places among the block's rows
    moves: np.ndarray  # (fall, rise) × outcomes × r, for the sum of the cell's clipped values
    allowed: np.ndarray  # by outcome: the r that the contamination bound admits


def bounds_at_residual_cuts(block: Block, fit: Projection, scaled: ScaledFit) -> Bounds:
    """Bound the estimates with one pair of cuts, for rows replaced anywhere in the regression.

    A row moves an estimate by its loading times the change in its clipped residual, over the slope.
    Replacing r rows can also have drawn the cuts in, so they are taken r ranks further out.
    """
    k, found = block.k_residual, scaled.fit
    is_short = block.design.short_range[block.outcomes] > 0
    # An outcome on a short scale is left whole, so its bound never runs out.
    width = len(block.rows) + 1 if is_short.any() else int(k.max())
    r = np.arange(width)
    sample = found.influence.ranked.sample
    distance = sample.from_top(k[:, 1:] - r) - sample.at(k[:, :1] - r)
    largest = fit.by_contrast(lambda a: np.sort(np.abs(a))[..., :-width:-1].copy())
    loadings, squares = np.zeros((2, *largest.shape[:2], width))
    np.cumsum(largest, axis=2, out=loadings[..., 1:])
    np.cumsum(largest * largest, axis=2, out=squares[..., 1:])
    # A replaced row can leave the slope, and pull one more out of it. Half of a group is too many.
    lost = 2 * ratio(squares, fit.loading_squares[..., None])
    slope = found.slope[..., None] - lost
    table = ratio(loadings * distance[:, None], slope)
    # An intercept also moves with the cuts, as a mean does.
    if fit.total_loading.any():
        of_a_mean = np.nan_to_num(bound_table(sample, k, width).max(axis=0), posinf=0.0)
        table += np.abs(fit.total_loading)[..., None] * of_a_mean[:, None]
    table = np.where((r < k.min(axis=1)[:, None, None]) & (slope > 0), table, np.inf)
    table = scaled.unit[:, None, None] * np.where(is_short[:, None, None], loadings, table)
    table, allowed = np.broadcast_to(table, (2, *table.shape)), _allowed_in_all(block)
    return Bounds(table, _read_table(table, allowed), allowed)


def bounds_at_outcome_cuts(
    block: Block, fit: Projection, percentiles: list[Percentiles], cell: np.ndarray
) -> Bounds:
    """Bound the estimates on an outcome that is clipped at the `percentiles` of each row's `cell`.

    See docs/regression.md, "Worst case".
    """
    cells, is_counted = [], block.in_sample & (True if block.counted is None else block.counted)
    eta = block.design.contamination[block.design.arm[block.rows]]
    for at, own in enumerate(percentiles):
        rows = np.flatnonzero(cell == at)
        allowed = rows_in_share(is_counted.take(rows, axis=1) @ eta[rows], np.ones(1))
        cells.append(_CellMoves(rows, own.moves[:, block.outcomes], allowed))
    return _sum_over_cells(block, fit, cells, 0.0, {})


def bounds_by_cell(
    block: Block, model: Model, solution: Solution, first: ScaledFit | None
) -> Bounds:
    """Bound the estimates with cuts by cell, for r rows replaced in each cell.

    A cell adds the bound of its winsorized mean, times its size, times the mean of its r largest
    loadings (docs/regression.md, "Worst case").
    """
    assert solution.cells is not None
    subgroup, ranks = model.subgroup, block.cell_ranks
    eta = block.design.contamination[subgroup.cells.arm, None]
    allowed = rows_in_share(eta, ranks.counted)
    width, cells = max(int(cell.k.max()) for cell in solution.cells), []
    r, joined = np.arange(width), Joined.of_cells([cell.sample for cell in solution.cells])
    table = bound_table(joined, np.vstack([cell.k for cell in solution.cells]), width)
    by_cell = np.split(table * joined.n[:, None], len(solution.cells), axis=1)
    for at, (cell, moves) in enumerate(zip(solution.cells, by_cell, strict=True)):
        moves = np.where(ranks.own[at, :, None], moves, 0.0)
        if first is not None:
            k = block.k_residual.min(axis=1, keepdims=True)
            if_shared = np.where(r < k, r * np.ptp(first.fit.cuts, axis=1)[:, None], np.inf)
            moves = np.where(ranks.shared[at, :, None], if_shared, moves)
            moves *= solution.unit[:, None]
        cells.append(_CellMoves(cell.places, moves, allowed[at]))
    # The second test, at common cuts, lets a row move from one of those to the other.
    least_move = solution.second.width if solution.second else 0.0
    return _sum_over_cells(block, model.fit, cells, least_move, model.extreme_loadings)


def widen_allowance(by_cell: Bounds, anywhere: Bounds, difference: np.ndarray) -> Bounds:
    """Widen the allowance of cuts by cell, so that it also holds if corrupt rows gather in one.

    A cell's cuts give way to more than its own share of them, but one pair of cuts does not.
    `difference` is the estimate by cell, less the one at that pair: outcomes × contrasts.
    """
    reach = anywhere.allowance + np.array([difference, -difference])
    return replace(by_cell, allowance=np.maximum(by_cell.allowance, reach))


def _sum_over_cells(
    block: Block,
    fit: Projection,
    cells: list[_CellMoves],
    least_move: np.ndarray | float,
    known: dict[int, np.ndarray],
) -> Bounds:
    """Add up how far the replaced rows of each cell can move the estimates.

    The r replaced rows of a cell are taken to have its largest loadings. Each can move by at least
    `least_move`, which is by outcome. `known` keeps each cell's `_extreme_loadings` for the fit's
    other outcomes.
    """
    gap = block.design.short_range[block.outcomes, None]
    # An outcome on a short scale is left whole, so its bound never runs out.
    width = 1 + max(len(rows) if gap.any() else moves.shape[2] for rows, moves, _ in cells)
    r, factor = np.arange(width), np.ones(fit.weights.shape)
    # A replaced row also moves its stratum's effect, and so the other rows' residuals.
    if fit.strata:
        own_share = fit.weights * fit.strata.spread(ratio(1.0, fit.stratum_weight[:, 0]))
        factor = ratio(1.0, 1 - own_share)
    largest = np.maximum(fit.kept_loadings.max(axis=2), -fit.kept_loadings.min(axis=2))[..., None]
    largest = largest if fit.mix is None else np.abs(fit.mix) @ largest
    negligible = NO_LOADING * largest
    table = np.zeros((2, len(gap), largest.shape[1], width))
    allowance = np.zeros(table.shape[:3])
    for at, (rows, moves, allowed) in enumerate(cells):
        padding = np.full((*moves.shape[:2], max(width - moves.shape[2], 0)), np.inf)
        moves = np.concatenate([moves[..., :width], padding], axis=2)
        moves = np.maximum(np.where(gap > 0, gap * r, moves), np.reshape(least_move, (-1, 1)) * r)
        ends, count = known.get(at), np.clip(r, 1, len(rows))
        if ends is None or ends.shape[3] < count[-1]:
            # Another outcome's cuts can be deeper, so half as many again are kept.
            ends = _extreme_loadings(fit, rows, factor, 3 * width // 2)
            if ends.size * len(cells) <= _MOST_KEPT:
                known[at] = ends
        own = np.zeros(table.shape)
        # Rows with a negative loading lower the estimate when they rise.
        for side, move in ((ends[:, :, 1], moves), (-ends[:, :, 0], moves[::-1])):
            mean = np.maximum(side[..., :width], 0.0).cumsum(axis=2)[..., count - 1] / count
            own = np.maximum(own, np.where(mean > negligible, mean * move[:, :, None], 0.0))
        table += own
        allowance += _read_table(own, np.minimum(allowed, width - 1))
    return Bounds(table, allowance, np.max([cell.allowed for cell in cells], axis=0))


def _extreme_loadings(
    fit: Projection, rows: np.ndarray, factor: np.ndarray, count: int
) -> np.ndarray:
    """List up to `count` of the least and of the greatest loadings × `factor` in these rows.

    `factor` is batch × all rows. The result is batch × contrasts × (least, greatest) × count, with
    the most extreme first.
    """
    own, inward = factor.take(rows, axis=1)[:, None], np.arange(min(count, len(rows)))
    return fit.by_contrast(lambda a: np.sort(a * own)[..., np.array([inward, ~inward])], rows)


def _allowed_in_all(block: Block) -> np.ndarray:
    """Count, by outcome, the ⌊ηn⌋ rows that may be replaced in the whole regression."""
    where = slice(None), block.outcomes, block.subgroup
    counted = block.ranks.counted[where] * block.ranks.usable[where]
    return corrupt_in_regression(block.design, counted)


def _read_table(table: np.ndarray, replaced: np.ndarray) -> np.ndarray:
    """Read a table of bounds at the number of rows `replaced` for each outcome.

    `table` is (below, above) × outcomes × contrasts × rows replaced, and the result lacks the last
    axis. Beyond the table's end, the bound is infinite.
    """
    width, replaced = table.shape[3], replaced[None, :, None, None]
    found = np.take_along_axis(table, np.minimum(replaced, width - 1), axis=3)
    return np.where(replaced < width, found, np.inf)[..., 0]
