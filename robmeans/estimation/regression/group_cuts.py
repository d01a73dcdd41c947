"""The paper's estimator with weights, clusters or time: each group's outcome has its own cuts.

There are no controls. The standard errors are a sandwich on the residuals of the pseudo-values.
"""

import numpy as np

from robmeans.estimation.regression.block import Block, SecondFit, Solution
from robmeans.estimation.regression.cut_cells import CutCells
from robmeans.estimation.regression.least_squares import Residuals
from robmeans.estimation.regression.model import Model
from robmeans.estimation.winsorizing import Joined


def fit_at_group_cuts(block: Block, model: Model, with_second: bool) -> Solution:
    """Winsorize the outcome in each group, and compare the groups' weighted means.

    `with_second` adds a second fit at common cuts, if some group's cut lies among ties.
    """
    fit, arm = model.fit, model.subgroup.cells.arm
    groups = block.winsorized_arms(block.values, block.ranks.k)
    own = block.cell_ranks.own
    # Each group is centred at its median, so that none loses digits.
    median = np.where(own, [each.cut.centre for each in groups], 0.0).T
    span = np.where(own, [each.cut.span for each in groups], 0.0).max(axis=0)
    unit = np.where(span > 0, span, 1.0)[:, None]
    cut = CutCells(block, model, groups, median, unit)
    centre, level = cut.by_row(median), median @ block.design.contrasts[:, arm].T
    values = np.where(block.in_sample, (block.values - centre) / unit, 0.0)

    clipped, extension, second = cut.clip(values, cut.cuts, 0.0), cut.extension(), None
    null = block.design.null[block.outcomes, None] * (arm > 0)
    samples = [each.sample for each in groups]
    if with_second and (common := cut.common_cuts(Joined.of_cells(samples), null)):
        wider = cut.clip(values, common.cuts, 0.0)
        estimate, residuals = level + unit * fit.estimates(wider), Residuals(fit.residuals(wider))
        second = SecondFit(common.concerned, estimate, residuals, common.width * unit[:, 0])
    return Solution(
        estimate=level + unit * fit.estimates(clipped),
        residuals=Residuals(fit.residuals(clipped + extension.values), *extension[1:]),
        unit=unit[:, 0],
        outcome=values,
        centre=centre,
        level=level,
        clipped=clipped,
        extension=extension.values,
        cells=groups,
        second=second,
    )
