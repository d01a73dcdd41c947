"""An equation's regressions, a block of outcomes at a time, each by the estimator that it needs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from robmeans.core import blocks_of
from robmeans.design import Design, compact
from robmeans.estimation.regression import corruption
from robmeans.estimation.regression.block import Block, Solution
from robmeans.estimation.regression.controls import count_controls, regressors_of
from robmeans.estimation.regression.group_cuts import fit_at_group_cuts
from robmeans.estimation.regression.instruments import TwoStages, endogenous_designs
from robmeans.estimation.regression.model import Model, Subgroup, combines_arms
from robmeans.estimation.regression.shared_cuts import (
    fit_at_outcome_cuts,
    fit_at_residual_cuts,
    scaled_fit,
)
from robmeans.estimation.regression.two_steps import TwoStepFit
from robmeans.estimation.winsorizing import (
    SPARE_ROWS,
    CellRanks,
    Percentiles,
    Ranks,
    Request,
    Rule,
    cell_ranks,
    percentiles_of,
    ranks_of,
)

# Each cell costs a block some overhead, so designs with many cells get blocks up to so many times
# as large. Larger ones fit the cache less well.
_MOST_ENLARGED = 32
# Fits are kept between batches of draws up to so many values, or 64 MB. This trades memory for the
# time of fitting again.
_MOST_KEPT = 2**23
_ESTIMATES_ALONE = Request(rule=Rule.CALIBRATED)

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class BlockFit:
    """One block's outcomes, the right side of their regressions, and the solution."""

    block: Block
    model: Model
    solution: Solution

    def for_resampling(self) -> "BlockFit":
        """Drop the parts that only a table reads, since a resampler keeps its fits in memory."""
        lean = replace(
            self.solution, clipping=None, cells=None, extension=None, through_fit=None, bounds=None
        )
        return replace(self, solution=lean)


class _Left:
    """The left side of some regressions, with its cuts: outcomes, or an endogenous variable."""

    def __init__(self, design: Design, ranks: Ranks) -> None:
        self.design, self.ranks, self._cell_ranks = design, ranks, dict[int, CellRanks]()
        with np.errstate(all="ignore"):
            has_percentiles = design.cuts == "outcome"
            self._percentiles = (
                percentiles_of(design, ranks.family_size) if has_percentiles else None
            )

    def cell_ranks(self, subgroup: Subgroup) -> CellRanks:
        """Give the ranks of the cuts in this subgroup's cells."""
        if (index := subgroup.index) not in self._cell_ranks:
            cells, rows = subgroup.cells, subgroup.rows
            self._cell_ranks[index] = cell_ranks(self.design, self.ranks, cells, rows, index)
        return self._cell_ranks[index]

    def block(self, subgroup: Subgroup, outcomes: slice) -> Block:
        """Select these outcomes in this subgroup."""
        where = outcomes, subgroup.index, subgroup.rows
        return Block(self.design, self.ranks, *where, self.cell_ranks(subgroup).of(outcomes))

    def solve(self, block: Block, model: Model, request: Request = _ESTIMATES_ALONE) -> Solution:
        """Fit one of its blocks."""
        solution = _solve(block, model, request, self._percentiles)
        # An exact fit to values far from zero leaves the noise of their own last digits.
        if (solution.rounding > model.fit.noise).any():
            is_exact = np.abs(solution.residuals.values).max(axis=1) <= solution.rounding
            solution = replace(solution, constant=solution.constant | is_exact[:, None])
        return replace(solution, residuals=model.with_reaches(solution.residuals))


def fits_of(
    design: Design, ranks: Ranks, request: Request = _ESTIMATES_ALONE
) -> Iterator[BlockFit]:
    """Fit all of an equation's regressions, and yield them by subgroup and block of outcomes."""
    sides = _left_sides(design, ranks)
    for index in range(design.n_subgroups):
        subgroup = Subgroup(design, ranks, index)
        yield from _fits(sides, subgroup, _blocks(sides, subgroup), request)


def fit_of(design: Design, ranks: Ranks, outcome: int, index: int) -> BlockFit:
    """Fit one outcome in the subgroup of that index, with all that a table needs."""
    subgroup, request = Subgroup(design, ranks, index), replace(_ESTIMATES_ALONE, describe=True)
    return next(_fits(_left_sides(design, ranks), subgroup, [slice(outcome, outcome + 1)], request))


def _left_sides(design: Design, ranks: Ranks) -> list[_Left]:
    """List the outcomes, and then each endogenous variable on the rows of every outcome."""
    sides = [_Left(design, ranks)]
    for own in endogenous_designs(design):
        own_ranks = ranks_of(own, Rule.CALIBRATED, ranks.family_size, ranks.n)
        sides.append(_Left(own, replace(own_ranks, usable=ranks.usable)))
    return sides


def _fits(
    sides: list[_Left], subgroup: Subgroup, blocks: Iterable[slice], request: Request
) -> Iterator[BlockFit]:
    """Fit these blocks of outcomes in one subgroup."""
    (left, *endogenous), model, stages = sides, None, None
    for outcomes in blocks:
        block = left.block(subgroup, outcomes)
        with np.errstate(all="ignore"):
            if model is None or not subgroup.shared:
                batch = slice(1) if subgroup.shared else outcomes
                in_sample = block.in_sample[: 1 if subgroup.shared else None]
                regressors = regressors_of(
                    block, in_sample, subgroup.cells.codes, subgroup.patterns
                )
                model = Model(left.design, subgroup, in_sample, regressors)
                if endogenous:
                    solvers = [partial(x.solve, x.block(subgroup, batch)) for x in endogenous]
                    stages = TwoStages(model, solvers)
                    model = stages.model
            solution = left.solve(block, model, request)
            if stages:
                solution = stages.second_stage(block, solution)
        fit = BlockFit(block, model, solution)
        yield fit if request.describe else fit.for_resampling()
        del fit, solution  # The next block can then reuse its memory.


def count_columns(design: Design) -> int:
    """Count the columns of tested terms, instruments and controls, but not those of the arms."""
    tested = sum(len(each) for each in (design.tested, design.instruments) if each is not None)
    return count_controls(design) + tested


def _blocks(sides: list[_Left], subgroup: Subgroup) -> Iterator[slice]:
    """Divide the outcomes into blocks that fit the cache, and that have one estimator each."""
    design, ranks = sides[0].design, sides[0].ranks
    has_cells = np.array([each.cell_ranks(subgroup).own.any(axis=0) for each in sides])
    (n_outcomes, n_contrasts, _), n_controls = design.shape, count_controls(design)
    # Outcomes that share a design need its columns only for the rows in their tails.
    tails = 0 if ranks.k_residual is None else 2 * int(ranks.k_residual.max())
    n_cells = len(subgroup.cells) if has_cells.any() else 1
    n_kept = design.n_arms if combines_arms(design) else n_contrasts
    # Cuts by cell have an equation for each coefficient that compares cells. Each outcome needs
    # them in its cells' tails, and in all rows unless the outcomes share those.
    n_equations, n_rows = (
        min(n_cells - 1, count_columns(design) + design.n_arms),
        len(subgroup.rows),
    )
    needs_all = not subgroup.shared or design.share_of == "nonzero"
    in_equations = n_rows if needs_all else min(n_rows, 2 * (tails + SPARE_ROWS * n_cells))
    size = max(n_rows * n_kept, in_equations * n_equations)
    size += n_controls * max(tails, n_controls) // 8
    size *= 1 if subgroup.shared else 1 + count_columns(design) // 4
    size //= min(max(n_cells // 2, 1), _MOST_ENLARGED)
    by_cell = has_cells | (not design.adjusted)
    for block in blocks_of(n_outcomes, size):
        changes = block.start + 1 + np.flatnonzero(np.diff(by_cell[:, block]).any(axis=0))
        ends = [block.start, *changes.tolist(), block.stop]
        yield from map(slice, ends[:-1], ends[1:])


def _solve(
    block: Block, model: Model, request: Request, percentiles: list[Percentiles] | None
) -> Solution:
    """Fit a block with the cuts that its design calls for, and bound it if a table needs that.

    The cuts are the outcome's `percentiles` if those are given. Otherwise they are by cell, or one
    pair for all residuals if no cell has cuts of its own.
    """
    fit, design = model.fit, block.design
    # No bound is known for what corrupt rows do through a first stage, or through pooled cohorts.
    needs_bounds = request.describe and design.instruments is None and not design.cohorts
    if percentiles is not None:
        level = (
            np.zeros_like(block.rows) if design.cut_by is None else design.cut_by.codes[block.rows]
        )
        cells = [percentiles[at] for at in np.unique(level)], compact(level)
        solution = fit_at_outcome_cuts(block, fit, *cells)
        bounds = corruption.bounds_at_outcome_cuts(block, fit, *cells) if needs_bounds else None
        return replace(solution, bounds=bounds)
    first = scaled_fit(block, model.coefficients) if design.adjusted else None
    pools_cohorts = design.cohorts and design.cohorts.share_event_times
    if first and not (block.cell_ranks.own.any() or pools_cohorts):
        bounds = corruption.bounds_at_residual_cuts(block, fit, first) if needs_bounds else None
        return replace(fit_at_residual_cuts(first, fit, request.standard_errors), bounds=bounds)
    if first:
        solution = TwoStepFit(block, model, first).solve(
            request.common_cuts, request.standard_errors
        )
    else:
        solution = fit_at_group_cuts(block, model, request.common_cuts)
    bounds = corruption.bounds_by_cell(block, model, solution, first) if needs_bounds else None
    if bounds and first and request.worst_case:
        difference = solution.estimate - solution.level - first.unit[:, None] * first.fit.estimate
        anywhere = corruption.bounds_at_residual_cuts(block, fit, first)
        bounds = corruption.widen_allowance(bounds, anywhere, difference)
    return replace(solution, bounds=bounds)


def can_keep_fits(designs: Sequence[Design]) -> bool:
    """Say whether these equations are small enough for all their fits to stay in memory."""
    sizes = (x.outcomes.size * (4 + count_columns(x) + 5 * len(x.contrasts)) for x in designs)
    return sum(sizes) <= _MOST_KEPT


class CachedFits(Generic[Item]):
    """The fits that every batch of draws needs, to be iterated over many times.

    `make` yields them. They are kept if `designs` are small enough, and else made again on each
    pass, to bound the memory.
    """

    def __init__(self, make: Callable[[], Iterator[Item]], designs: Sequence[Design]) -> None:
        self._make, self._kept = make, list(make()) if can_keep_fits(designs) else None

    def __iter__(self) -> Iterator[Item]:
        return self._make() if self._kept is None else iter(self._kept)
