"""What a table, its cautions and its plots need to know of a regression, beside the estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robmeans.core import count_true, ratio
from robmeans.design import Cells, Design
from robmeans.estimation.estimates import MOVED, SUSPECT
from robmeans.estimation.regression.block import Block, Clipping, Fitted
from robmeans.estimation.regression.fits import Fit, fit_of
from robmeans.estimation.regression.tail_shape import goes_with_tested, skew_from_spread
from robmeans.estimation.winsorizing import (
    CutCell,
    Cuts,
    GroupStatistics,
    Ranks,
    Sorted,
    is_much_deeper,
)

# A residual is gross if it is so many times as far from the median as the next one in, and further
# than the distance between the outcome's own cuts, which is the fit's unit.
_GROSS = 10

Numbers = dict[str, np.ndarray | float]  # each broadcasts to outcomes × contrasts


def describe(
    fit: Fit, std_error: np.ndarray, cuts: Cuts, groups: GroupStatistics | None
) -> Numbers:
    """Record one block's cuts and its groups' means, and give the fields of `RegressionFacts`."""
    numbers = {**_unwinsorized(fit), **_shares_cut(fit)}
    if groups:
        _record_groups(fit.block, fit.fitted, groups)
    if fit.fitted.clipping and fit.fitted.cells:
        numbers["uncut_outliers"] = _uncut_outliers(fit, fit.fitted.cells)
    if fit.fitted.clipping:
        _record_clipping(fit.block, fit.fitted.clipping, fit.fitted.unit, cuts)
    moved = np.abs(fit.fitted.estimate - numbers["raw_estimate"]) > MOVED * std_error
    return numbers | _evidence_of_bias(fit, moved.any(axis=1))


def _unwinsorized(fit: Fit) -> Numbers:
    """Run least squares with nothing winsorized, and with no row's weight lowered."""
    model, fitted = fit.model, fit.fitted
    size = np.abs(fitted.outcome).max(axis=1)  # an outlier's square could overflow
    residuals = model.raw_fit.residuals(ratio(fitted.outcome, size[:, None]))
    unit = fitted.unit[:, None]
    return {
        "raw_estimate": fitted.level + unit * model.raw_fit.estimates(fitted.outcome),
        "raw_std_error": model.raw_sandwich.std_error(residuals) * size[:, None] * unit,
    }


def _shares_cut(fit: Fit) -> Numbers:
    """Give the least and the greatest share of a tail that the options ask to cut from a cell."""
    block, fitted, by_cell = fit.block, fit.fitted, fit.model.subgroup.cell_ranks
    if fitted.percentiles:
        share = fitted.percentiles.share[block.outcomes, None]
        return {"least_share": share, "most_share": share}
    own, counted, k = (x[:, block.outcomes] for x in (by_cell.own, by_cell.counted, by_cell.k))
    if fitted.cells is None:
        assert block.ranks.k_residual is not None
        k = block.ranks.k_residual[None, block.outcomes, block.subgroup]
        counted = counted.sum(axis=0, keepdims=True)
        share = np.where(counted > 0, (k[..., 0] - 1) / counted, np.nan).T
        return {"least_share": share, "most_share": share, "own_cells": 0}
    shares = np.where(own & (counted > 0), (k[..., 0] - 1) / counted, np.nan)
    changed = np.array([_rows_changed(cell) for cell in fitted.cells])
    deeper = own[..., None] & is_much_deeper(changed, k - 1)
    return {
        "least_share": np.fmin.reduce(shares)[:, None],
        "most_share": np.fmax.reduce(shares)[:, None],
        "deepest_share": ratio(changed * deeper, counted[..., None]).max(axis=(0, 2))[:, None],
        "own_cells": own.sum(axis=0)[:, None],
    }


def _rows_changed(cell: CutCell) -> np.ndarray:
    """Count the values beyond a cell's cuts: outcomes × (low, high)."""
    beyond = cell.values < cell.cut.low.cut[:, None], cell.values > cell.cut.high.cut[:, None]
    return np.stack(list(map(count_true, beyond)), axis=1)


def _uncut_outliers(fit: Fit, cells: list[CutCell]) -> np.ndarray:
    """Mark the outcomes × contrasts with a cell whose cuts let gross values through.

    Those lie beyond a wide gap, and are few enough for one pair of cuts to have clipped them.
    """
    block, found = fit.block, np.zeros((len(fit.fitted.estimate), len(cells)))
    assert block.ranks.k_residual is not None
    k_in_all = block.ranks.k_residual[block.outcomes, block.subgroup]
    outcomes = np.arange(len(found))[:, None]
    for at, cell in enumerate(cells):
        assert cell.order is not None
        n, order = cell.sample.n, Sorted(cell.order, cell.sample.n)
        at_median = block.values[outcomes, order.at(n[:, None] // 2 + 1)]
        for tail, inward in enumerate((Sorted.at, Sorted.from_top)):
            last = np.minimum(k_in_all[:, tail], n // 3)[:, None]
            if last.max() <= cell.k[:, tail].min():
                continue
            rank = np.arange(cell.k[:, tail].min(), last.max() + 1)[None]
            distance = np.abs(inward(cell.sample, rank) - cell.cut.centre[:, None])
            is_gap = distance[:, :-1] > np.maximum(_GROSS * distance[:, 1:], 1.0)
            is_gap &= (rank[:, :-1] >= cell.k[:, tail, None]) & (rank[:, 1:] <= last)
            if is_gap.any():  # The step from a mass at the median, such as zeros, is no such gap.
                is_gap &= block.values[outcomes, inward(order, rank[:, 1:])] != at_median
                found[:, at] += is_gap.any(axis=1)
    return found @ block.design.compared[:, fit.model.subgroup.cells.arm].T > 0


def _evidence_of_bias(fit: Fit, moved: np.ndarray) -> Numbers:
    """Give z statistics for the ways in which the cuts can go with what is tested.

    They matter only for the outcomes that winsorizing has `moved`.
    """
    block, model, clipping = fit.block, fit.model, fit.fitted.clipping
    residuals = fit.fitted.residuals.values
    numbers: Numbers = {}

    def evidence(by_row: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray) -> np.ndarray:
        z = np.zeros(fit.fitted.estimate.shape)
        if wanted.any():
            outcomes = np.flatnonzero(wanted | (not model.subgroup.shared))
            z[outcomes] = goes_with_tested(model, by_row(outcomes))
        return z

    if clipping:
        numbers["uneven_clipping"] = uneven = evidence(clipping.excess, moved)
        is_uneven = (uneven > SUSPECT).any(axis=1)
        numbers["uneven_relative"] = evidence(clipping.relative_excess, moved & is_uneven)
        by_cell = moved & (fit.fitted.cells is not None)
        numbers["uneven_spread"] = evidence(lambda at: np.abs(residuals[at]), by_cell)
    zeros = block.in_sample & (block.values == 0)
    numbers["uneven_zeros"] = evidence(lambda at: 1.0 * zeros[at], moved & zeros.any(axis=1))
    if block.design.tested is not None:
        skew = skew_from_spread(model, residuals, block.in_sample)
        numbers["skew"], numbers["skew_evidence"] = skew or (0.0, 0.0)
    return numbers


def _record_groups(block: Block, fitted: Fitted, groups: GroupStatistics) -> None:
    """Record each group's winsorized mean. With controls it is not adjusted for them."""
    if fitted.percentiles:
        values = np.clip(block.values, *fitted.percentiles.cuts[:, block.outcomes, None])
        arms = block.winsorized_arms(values, np.ones_like(block.ranks.k), extended=False)
    elif fitted.clipping or fitted.cells is None:
        arms = block.winsorized_arms(block.values, block.ranks.k, extended=False)
    else:
        arms = fitted.cells
    for arm, cell in zip(block.arms, arms, strict=True):
        where = arm, block.outcomes, block.subgroup
        groups.record(where, cell.sample, cell.cut, cell.cut)
        if block.design.weights is not None:
            weights = block.design.weights[block.rows[cell.places]]
            groups.record_weighted(where, cell.values, weights, cell.cut)
        if fitted.clipping is None:
            groups.describe(where, cell.values, cell.sample, cell.cut)
        else:
            used = block.in_sample.take(cell.places, axis=1)
            residuals = np.where(used, fitted.residuals.values.take(cell.places, axis=1), np.nan)
            groups.describe_residuals(where, residuals, fitted.unit)


def _record_clipping(block: Block, clipping: Clipping, unit: np.ndarray, cuts: Cuts) -> None:
    """Record by arm how many values moved, and the outermost cuts of its cells."""
    for arm, places in block.arms.items():
        where = arm, block.outcomes, block.subgroup
        cells = np.flatnonzero(np.bincount(clipping.cell[places]))
        values, beyond = (each.take(places, axis=1) for each in (block.values, clipping.beyond))
        cuts.count(where, values, beyond != 0)
        cuts.low[where] = clipping.cuts[0][:, cells].min(axis=1) * unit
        cuts.high[where] = clipping.cuts[1][:, cells].max(axis=1) * unit
        cuts.flattened[where] = clipping.flattened[:, cells].any(axis=1)


@dataclass(frozen=True, eq=False)
class CutValues:
    """What is winsorized in one regression: its residuals, or with cuts="outcome" its outcome."""

    values: np.ndarray  # by row; NaN where unused
    cells: Cells
    cuts: np.ndarray  # (low, high) × cells
    own: np.ndarray  # by cell: whether those cuts are its own
    recorded: Cuts  # as an analysis of the same data recorded them


@np.errstate(all="ignore")
def cut_values(design: Design, ranks: Ranks, outcome: int, subgroup: int) -> CutValues:
    """Fit one outcome in one subgroup again, for a plot."""
    fit, recorded = fit_of(design, ranks, outcome, subgroup), Cuts(ranks)
    block, fitted, cells = fit.block, fit.fitted, fit.model.subgroup.cells
    assert fitted.clipping is not None
    _record_clipping(block, fitted.clipping, fitted.unit, recorded)
    values, cuts = fitted.clipping.before * fitted.unit, fitted.clipping.cuts[:, 0] * fitted.unit
    if fitted.percentiles:
        values, cuts = block.values, fitted.percentiles.cuts[:, block.outcomes]
    own = fit.model.subgroup.cell_ranks.own[:, outcome]
    values = np.where(block.in_sample, values, np.nan)[0]
    return CutValues(values, cells, np.broadcast_to(cuts, (2, len(cells))), own, recorded)
