"""What a table, its cautions and its plots need to know of a regression, beside the estimates."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robmeans.core import Partition, count_true, ratio, sum_of_squares
from robmeans.design import Cells, Design
from robmeans.estimation.equation_fit import MOVED, SUSPECT
from robmeans.estimation.regression.block import Block, Clipping, Solution
from robmeans.estimation.regression.controls import count_controls
from robmeans.estimation.regression.fits import BlockFit, count_columns, fit_of
from robmeans.estimation.regression.least_squares import ClusterSandwich, Residuals, RowSandwich
from robmeans.estimation.regression.model import Model
from robmeans.estimation.winsorizing import (
    NORMAL_ASYMMETRY,
    CutCell,
    Cuts,
    GroupStatistics,
    Ranks,
    Sorted,
    is_much_deeper,
    winsorize_cells,
)

# A residual is gross if it is so many times as far from the median as the next one in, and further
# than the distance between the outcome's own cuts, which is the fit's unit. A smaller
# factor would catch more outliers, and also more of the ordinary gaps in a heavy tail.
_GROSS = 10
# If an estimate's skewness is bounded by this, no difference in spread could make it matter.
_SLIGHT_SKEW = 0.01
# Winsorizing falls on one level if that has over half of what is cut off the longer tail, and loses
# over so many times the usual share of its rows. Chance could do so with fewer than the second.
_TIMES_THE_SHARE, _FEWEST_LOST = 3, 6
# In an interaction of a few cells, one with fewer non-zero values than this hides its variance.
_MOST_CELLS, _FEWEST_EVENTS = 8, 3


class RegressionFacts:
    """What a table and its cautions report of an equation, filled in as the blocks are fitted.

    Arrays are outcomes × contrasts × subgroups, unless they are made with another shape.
    """

    def __init__(self, design: Design) -> None:
        shape = n_outcomes, _, n_subgroups = design.shape
        self.identified, self.mostly_clipped, self.unsettled = np.zeros((3, *shape), dtype=bool)
        self.fewest_clusters = np.zeros(shape)  # in either group; infinite without clusters
        self.largest_row_share = np.zeros(shape)  # of a slope's Σ loading²
        self.dominant_cluster = np.zeros(shape, dtype=np.intp)  # its code, or −1
        self.first_stage_f, self.first_stage_sign = np.full((2, *shape), np.nan)  # if instrumented
        self.raw_first_stage_f = np.full(shape, np.nan)  # if an endogenous value is winsorized
        self.lone_cohort = np.zeros(shape, dtype=bool)  # It rests on cohorts of one cluster.
        self.classical_f = np.zeros(shape, dtype=bool)  # No robust F exists.
        self.lags, self.own_cells = np.zeros((2, *shape), dtype=np.intp)  # cells with own cuts
        self.cells: dict[int, Cells] = {}  # by subgroup
        self.dropped_controls = np.zeros((n_outcomes, n_subgroups, count_controls(design)), bool)
        self.downweighted, self.far_out = np.zeros((2, len(design.arm)), bool)  # for any outcome
        self.extreme_columns = np.zeros(count_columns(design), dtype=bool)  # which lowered those
        self.raw_estimate, self.raw_std_error = np.zeros((2, *shape))
        self.untreated = np.full((2, n_outcomes, n_subgroups), np.nan)  # their mean and their SD
        self.shares = np.zeros((2, n_outcomes, n_subgroups))  # the least and most asked of a cell
        self.deepest_share = np.zeros(shape)  # the most that a cell lost, if that is much more
        self.uneven_shares = np.zeros(shape)  # their bias in standard errors, with `cut_by`
        self.uncut_share = np.zeros(shape)  # of the rows, in cells of `cut_by` that lose none
        # This marks, by a control's name, where winsorizing falls mostly on one of its levels.
        self.one_level: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(shape, dtype=bool))
        self.uncut_outliers, self.few_events = np.zeros((2, *shape), dtype=bool)
        # Where an estimate has MOVED, these are z statistics for whether what is tested goes with:
        self.uneven_clipping = np.zeros(shape)  # the amount that is cut off, if there are controls;
        self.uneven_relative = np.zeros(shape)  # that amount over the distance between the cuts;
        self.uneven_spread = np.zeros(shape)  # the size of the residuals, if they are cut by cell;
        self.uneven_zeros = np.zeros(shape)  # and being zero.
        self.skew, self.skew_evidence = np.zeros((2, *shape))  # from `_skew_from_spread`

    def record(self, fit: BlockFit) -> None:
        """Note what every analysis needs of a block, beside its estimates."""
        block, model, where = fit.block, fit.model, fit.block.where
        self.identified[where] = model.fit.identified
        self.mostly_clipped[where] = fit.solution.mostly_clipped
        self.unsettled[where] = fit.solution.unsettled
        self.fewest_clusters[where] = model.fewest_clusters
        self.largest_row_share[where] = model.largest_row_share
        self.lags[where] = 0 if model.lags is None else model.lags[:, None]
        if isinstance(model.sandwich, ClusterSandwich):
            self.lone_cohort[where] = model.sandwich.rests_on_lone_cohorts
        self.cells[block.subgroup] = model.subgroup.cells
        if stage := fit.solution.first_stage:
            self.first_stage_f[where], self.first_stage_sign[where] = stage.f[:, None], stage.sign
            self.classical_f[where] = stage.is_classical[:, None]
            if stage.raw_f is not None:
                self.raw_first_stage_f[where] = stage.raw_f[:, None]

    def describe(
        self, fit: BlockFit, std_error: np.ndarray, cuts: Cuts, groups: GroupStatistics | None
    ) -> None:
        """Note what only a table needs of a block, and fill in its part of `cuts` and `groups`.

        `std_error` is that of the block's estimates, outcomes × contrasts.
        """
        block, model, solution, where = fit.block, fit.model, fit.solution, fit.block.where
        self.dominant_cluster[where] = model.dominant_cluster
        self.dropped_controls[block.outcomes, block.subgroup] = model.fit.dropped
        self.downweighted[block.rows] |= (model.fit.leverage_weights < 1).any(axis=0)
        if (model.fit.leverage_weights < 1).any():
            self.extreme_columns |= model.regressors.extreme_columns(block.design.tests_slope)
        self.far_out[block.rows] |= model.regressors.is_far_out.any(axis=0)
        self._record_unwinsorized(fit)
        self._record_shares(fit)
        if groups:
            _record_groups(block, solution, groups)
        if (untreated := block.design.untreated) is not None and untreated[block.rows].any():
            self.untreated[:, block.outcomes, block.subgroup] = _mean_and_sd(
                fit, untreated[block.rows]
            )
        if (
            2 < len(cells := model.subgroup.cells) <= _MOST_CELLS
            and block.design.tested is not None
        ):
            events = cells.partition.sum(1.0 * (block.in_sample & (block.values != 0)))
            is_sparse = 2 * events.sum(axis=1) < count_true(block.in_sample)
            self.few_events[where] = (is_sparse & (events.min(axis=1) < _FEWEST_EVENTS))[:, None]
        if solution.clipping and solution.cells:
            self.uncut_outliers[where] = _uncut_outliers(fit, solution.cells)
        if solution.clipping:
            _record_clipping(block, solution.clipping, solution.unit, cuts)
            self._record_levels(fit, solution.clipping)
        moved = np.abs(solution.estimate - self.raw_estimate[where]) > MOVED * std_error
        self._record_evidence_of_bias(fit, moved.any(axis=1))

    def _record_unwinsorized(self, fit: BlockFit) -> None:
        """Note the least-squares estimates and standard errors, with no cuts or lost weight."""
        model, solution, where = fit.model, fit.solution, fit.block.where
        size = np.abs(solution.outcome).max(axis=1)[:, None]  # An outlier's square could overflow.
        residuals = model.raw_fit.residuals(ratio(solution.outcome, size))
        unit = solution.unit[:, None]
        estimate = solution.level + unit * model.raw_fit.estimates(solution.outcome)
        self.raw_estimate[where] = np.where(model.raw_fit.identified, estimate, np.nan)
        self.raw_std_error[where] = model.raw_sandwich.std_error(residuals) * size * unit

    def _record_shares(self, fit: BlockFit) -> None:
        """Note the shares of a tail that were to be cut from the cells, and any far deeper cut."""
        block, solution, by_cell = fit.block, fit.solution, fit.block.cell_ranks
        least_and_most = self.shares[:, block.outcomes, block.subgroup]
        own, counted, k = by_cell.own, by_cell.counted, by_cell.k
        if solution.percentiles:
            shares = np.array([each.share[block.outcomes] for each in solution.percentiles])
            least_and_most[:] = shares.min(axis=0), shares.max(axis=0)
        elif solution.cells is None or not own.any():
            total = counted.sum(axis=0)
            least_and_most[:] = np.where(total > 0, (block.k_residual[:, 0] - 1) / total, np.nan)
        else:
            shares = np.where(own & (counted > 0), (k[..., 0] - 1) / counted, np.nan)
            least_and_most[:] = np.fmin.reduce(shares), np.fmax.reduce(shares)
            changed = np.array([_rows_changed(cell) for cell in solution.cells])
            changed *= own[..., None] & is_much_deeper(changed, k - 1)
            deepest = ratio(changed, counted[..., None]).max(axis=(0, 2))
            self.deepest_share[block.where] = deepest[:, None]
            self.own_cells[block.where] = own.sum(axis=0)[:, None]

    def _record_levels(self, fit: BlockFit, clipping: Clipping) -> None:
        """Note how evenly the levels of `cut_by` are cut, or without it any level that needs it."""
        block, design, n = fit.block, fit.block.design, count_true(fit.block.in_sample)[:, None]
        if design.cut_by:
            cells = Partition(clipping.cell)
            lost = cells.sum(1.0 * (clipping.beyond != 0))
            is_uncut = (lost == 0) & lost.any(axis=1, keepdims=True)
            uncut = cells.sum(1.0 * block.in_sample) * is_uncut
            self.uncut_share[block.where] = ratio(uncut.sum(axis=1, keepdims=True), n)
            # If a clipped row moves by a standard deviation, this is the bias from unequal shares.
            ranks, projection = block.cell_ranks, fit.model.fit
            by_cell = ratio(ranks.k.max(axis=2) - 1.0, ranks.counted).T
            share = by_cell.take(fit.model.subgroup.cells.codes, axis=1) * block.in_sample
            bias = projection.estimates(share - ratio(share.sum(axis=1, keepdims=True), n))
            length = np.sqrt(projection.loading_squares)
            self.uneven_shares[block.where] = ratio(np.abs(bias), length)
            return
        if not (controls := fit.model.subgroup.small_controls):
            return
        amount = (clipping.before - clipping.after) * (clipping.beyond != 0)
        amount = np.maximum(amount * np.sign(amount.sum(axis=1, keepdims=True)), 0.0)
        for name, levels in controls.items():
            lost, own = levels.sum(1.0 * (amount > 0)), levels.sum(amount)
            usual = lost.sum(axis=1, keepdims=True) * ratio(levels.sum(1.0 * block.in_sample), n)
            is_one = (lost >= _FEWEST_LOST) & (lost > _TIMES_THE_SHARE * usual)
            is_one &= 2 * own > own.sum(axis=1, keepdims=True)
            self.one_level[name][block.where] = is_one.any(axis=1, keepdims=True)

    def _record_evidence_of_bias(self, fit: BlockFit, moved: np.ndarray) -> None:
        """Note z statistics for the ways in which the cuts can go with what is tested.

        `moved` marks the outcomes for which winsorizing moved an estimate enough to matter.
        """
        block, model, clipping, where = fit.block, fit.model, fit.solution.clipping, fit.block.where
        residuals = fit.solution.residuals.values

        def evidence(by_row: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray) -> np.ndarray:
            """Compute |z| for each contrast of a derived outcome: outcomes × contrasts.

            `by_row` turns a list of outcomes into their derived values, outcomes × rows. An outcome
            that the mask `wanted` leaves out may be skipped, and then has zeros.
            """
            z = np.zeros(fit.solution.estimate.shape)
            if wanted.any():
                outcomes = np.flatnonzero(wanted | (not model.subgroup.shared))
                z[outcomes] = _association_z(model, by_row(outcomes))
            return z

        if clipping:
            self.uneven_clipping[where] = uneven = evidence(clipping.excess, moved)
            is_uneven = (uneven > SUSPECT).any(axis=1)
            self.uneven_relative[where] = evidence(clipping.relative_excess, moved & is_uneven)
            by_cell = moved & (fit.solution.cells is not None)
            self.uneven_spread[where] = evidence(lambda at: np.abs(residuals[at]), by_cell)
        zeros = block.in_sample & (block.values == 0)
        self.uneven_zeros[where] = evidence(lambda at: 1.0 * zeros[at], moved & zeros.any(axis=1))
        if block.design.tested is not None:
            skew = _skew_from_spread(model, residuals, block.in_sample)
            self.skew[where], self.skew_evidence[where] = skew or (0.0, 0.0)


def _rows_changed(cell: CutCell) -> np.ndarray:
    """Count the values beyond a cell's cuts: outcomes × (low, high)."""
    beyond = cell.values < cell.cut.low.cut[:, None], cell.values > cell.cut.high.cut[:, None]
    return np.stack(list(map(count_true, beyond)), axis=1)


def _uncut_outliers(fit: BlockFit, cells: list[CutCell]) -> np.ndarray:
    """Mark the outcomes × contrasts with a cell whose cuts let gross values through.

    Those lie beyond a wide gap, and are few enough for one pair of cuts to have clipped them.
    """
    block, found = fit.block, np.zeros((len(fit.solution.estimate), len(cells)))
    k_in_all = block.k_residual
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
    return found @ (fit.model.subgroup.cells.holds @ block.design.compared.T) > 0


def _cut_by_level(block: Block, solution: Solution) -> np.ndarray | None:
    """Give the winsorized outcomes × rows, if the cuts are percentiles or are those of `cut_by`."""
    if not (solution.percentiles or block.design.cut_by):
        return None
    values = solution.centre + solution.unit[:, None] * solution.within_range(block.in_sample)
    if solution.percentiles and solution.clipping:
        cuts = np.stack([each.cuts[:, block.outcomes] for each in solution.percentiles], axis=2)
        values = np.clip(block.values, *cuts.take(solution.clipping.cell, axis=2))
    return np.where(block.in_sample, values, block.values)


def _mean_and_sd(fit: BlockFit, chosen: np.ndarray) -> np.ndarray:
    """Winsorize the `chosen` rows as a group, at their cells' shares, and give 2 × outcomes."""
    block, ranks, weights = fit.block, fit.block.cell_ranks, fit.model.raw_fit.weights
    values, lost = _cut_by_level(block, fit.solution), np.zeros(ranks.k.shape[1:])
    if values is None:
        values, counted = (
            block.values,
            block.in_sample & (True if block.counted is None else block.counted),
        )
        pooled = ratio(block.k_residual - 1.0, ranks.counted.sum(axis=0)[:, None])
        share = np.where(
            ranks.own[..., None], ratio(ranks.k - 1.0, ranks.counted[..., None]), pooled
        )
        counts = fit.model.subgroup.cells.partition.sum(1.0 * (counted & chosen))
        lost = np.einsum("oc,cot->ot", counts, share)
    k, uneven = (
        (lost + 1 + 1e-6).astype(np.intp)[None],
        None if block.design.weights is None else weights,
    )
    (cell,) = winsorize_cells(
        values, [np.flatnonzero(chosen)], k, uneven, block.counted, None, False
    )
    clipped, weights = np.nan_to_num(cell.cut.clip(cell.values)), weights[:, chosen]
    weights, n = weights / weights.sum(axis=1, keepdims=True), cell.sample.n
    mean = (weights * clipped).sum(axis=1)
    variance = (weights * np.square(clipped - mean[:, None])).sum(axis=1) * n / (n - 1)
    return np.array([cell.cut.centre + cell.cut.span * mean, cell.cut.span * np.sqrt(variance)])


def _record_groups(block: Block, solution: Solution, groups: GroupStatistics) -> None:
    """Record each group's winsorized mean. With controls it is not adjusted for them."""
    if (values := _cut_by_level(block, solution)) is not None:
        arms = block.winsorized_arms(values, np.ones_like(block.ranks.k), extended=False)
    elif solution.clipping or solution.cells is None:
        arms = block.winsorized_arms(block.values, block.ranks.k, extended=False)
    else:
        arms = solution.cells
    for arm, cell in zip(block.arms, arms, strict=True):
        where = arm, block.outcomes, block.subgroup
        groups.record(where, cell.sample, cell.cut, cell.cut)
        if block.design.weights is not None:
            weights = block.design.weights[block.rows[cell.places]]
            groups.record_weighted(where, cell.values, weights, cell.cut)
        if solution.clipping is None:
            groups.describe(where, cell.values, cell.sample, cell.cut)
        else:
            used = block.in_sample.take(cell.places, axis=1)
            residuals = np.where(used, solution.residuals.values.take(cell.places, axis=1), np.nan)
            groups.describe_residuals(where, residuals, solution.unit)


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
    """The values that one regression winsorizes, and their cuts, in the outcome's own units.

    They are its residuals, or with cuts="outcome" the outcome itself.
    """

    values: np.ndarray  # by row; NaN where unused
    cells: Cells
    cuts: np.ndarray  # (low, high) × cells
    own: np.ndarray  # by cell: whether those cuts are its own
    recorded: Cuts  # as an analysis of the same data recorded them


@np.errstate(all="ignore")
def cut_values(design: Design, ranks: Ranks, outcome: int, subgroup: int) -> CutValues:
    """Fit one outcome in one subgroup again, and give what was winsorized and where, for a plot."""
    fit, recorded = fit_of(design, ranks, outcome, subgroup), Cuts(ranks)
    block, solution, cells = fit.block, fit.solution, fit.model.subgroup.cells
    assert solution.clipping is not None
    _record_clipping(block, solution.clipping, solution.unit, recorded)
    values = solution.clipping.before * solution.unit
    cuts = solution.clipping.cuts[:, 0] * solution.unit
    if solution.percentiles:
        values, cuts = block.values, np.array([x.cuts[:, outcome] for x in solution.percentiles]).T
    own = block.cell_ranks.own[:, 0]
    values = np.where(block.in_sample, values, np.nan)[0]
    return CutValues(values, cells, np.broadcast_to(cuts, (2, len(cells))), own, recorded)


def _association_z(model: Model, values: np.ndarray) -> np.ndarray:
    """Regress `values` (outcomes × rows) on the model, and give |z| as outcomes × contrasts.

    The standard error is the robust one, or the one under equal variances if that is larger.
    """
    residuals = model.fit.residuals(values)
    if isinstance(model.sandwich, RowSandwich):
        error = model.sandwich.cautious_error(residuals)
    else:
        spread = model.sandwich(Residuals(residuals))
        error = spread.std_error * np.maximum(spread.pooled_ratio / spread.shrink, 1.0)
    return ratio(np.abs(model.fit.estimates(values)), error)


def _skew_from_spread(
    model: Model, residuals: np.ndarray, in_sample: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Estimate the skewness that a coefficient gains if skewed errors widen with its regressor.

    Return that gain and a z statistic for it, both outcomes × contrasts; or None if the skew is
    slight anyway. `residuals` and `in_sample` are outcomes × rows.

    The errors' spread s is fitted as a line in the loadings a. The gain is the residuals' skewness
    times the change in Σa³/(Σa²)^(3/2) when a becomes a·s. The z statistic is the lesser of those
    for the residuals' asymmetry and for the slope of that line.
    """
    loadings, n = model.fit.loadings, in_sample.sum(axis=1)
    residuals = np.where(in_sample, residuals, 0.0)
    skewness = (_skew_of_sum(residuals) * np.sqrt(n))[:, None]
    if not (np.abs(skewness) * _skew_of_sum(np.abs(loadings)) > _SLIGHT_SKEW).any():
        return None
    median = Sorted(np.sort(np.where(in_sample, residuals, np.nan), axis=1), n).at(n // 2 + 1)
    distance = np.where(in_sample, np.abs(residuals - median[:, None]), 0.0)
    typical = ratio(distance.sum(axis=1), n)
    asymmetry = ratio(ratio(residuals.sum(axis=1), n) - median, typical) * np.sqrt(n)
    slopes = ratio(model.fit.estimates(distance), model.fit.loading_squares)
    gain = np.zeros(slopes.shape)
    for at, own in enumerate(loadings.swapaxes(0, 1)):
        spread = np.maximum(typical[:, None] + slopes[:, at, None] * own, 0.0)
        gain[:, at] = _skew_of_sum(own * spread) - _skew_of_sum(own)
    evidence = np.abs(asymmetry[:, None]) / NORMAL_ASYMMETRY
    return skewness * gain, np.minimum(evidence, _association_z(model, distance))


def _skew_of_sum(terms: np.ndarray) -> np.ndarray:
    """Compute Σx³ / (Σx²)^(3/2) along the last axis.

    That is the skewness of Σ xᵢeᵢ, for independent and like errors e of skewness 1.
    """
    cubes = np.einsum("...i,...i,...i->...", terms, terms, terms)
    return ratio(cubes, sum_of_squares(terms) ** 1.5)
