"""An equation's regressions, a block of outcomes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import outcome_blocks
from robmeans.design import Design
from robmeans.estimation.regression.adjusted import fit_adjusted
from robmeans.estimation.regression.block import Block, Fitted
from robmeans.estimation.regression.controls import count_controls
from robmeans.estimation.regression.model import Model, Subgroup
from robmeans.estimation.regression.own_cuts import fit_at_own_cuts
from robmeans.estimation.winsorizing import Cuts, GroupStatistics, Ranks


@dataclass(frozen=True, eq=False)
class Fit:
    subgroup: Subgroup
    block: Block
    model: Model
    fitted: Fitted


def fits_of(design: Design, ranks: Ranks) -> Iterator[Fit]:
    """With no record kept of the cuts."""
    cuts = Cuts(ranks)
    return recorded_fits(design, cuts, None if design.adjusted else GroupStatistics(cuts), False)


def recorded_fits(
    design: Design, cuts: Cuts, groups: GroupStatistics | None, describe: bool
) -> Iterator[Fit]:
    (n_outcomes, n_contrasts, n_subgroups), ranks = design.shape, cuts.ranks
    n_controls = count_controls(design)
    for index in range(n_subgroups):
        subgroup, model = Subgroup(design, ranks, index), None
        # Outcomes that share a design need its columns only for the rows in their tails.
        tails = 0 if ranks.k_residual is None else 2 * int(ranks.k_residual.max())
        size = len(subgroup.rows) * n_contrasts + n_controls * max(tails, n_controls) // 8
        size *= 1 if subgroup.shared else 1 + count_columns(design) // 4
        for outcomes in outcome_blocks(n_outcomes, size):
            block = Block(design, cuts, groups, outcomes, index, subgroup.rows)
            with np.errstate(all="ignore"):
                if model is None or not subgroup.shared:
                    model = Model(subgroup, block)
                if design.adjusted:
                    fitted = fit_adjusted(block, model.fit, model.raw_fit if describe else None)
                else:
                    fitted = fit_at_own_cuts(block, model.fit, describe)
            yield Fit(subgroup, block, model, fitted)


def count_columns(design: Design) -> int:
    tested = sum(len(each) for each in (design.tested, design.instruments) if each is not None)
    return count_controls(design) + tested
