"""Least squares on an outcome that was winsorized once over all rows, with the cuts as known."""

import numpy as np

from robmeans.estimation.regression.block import Block, Clipping, Fitted
from robmeans.estimation.regression.least_squares import Projection, Residuals
from robmeans.estimation.winsorizing import Percentiles, is_flat


def fit_at_outcome_cuts(block: Block, fit: Projection, percentiles: Percentiles) -> Fitted:
    """Regress the outcome as it is once clipped at its percentiles."""
    low, high = np.nan_to_num(percentiles.cuts[:, block.outcomes])
    flat = is_flat(low, high)
    unit = np.where(flat, 1.0, high - low)
    outcome = np.where(block.in_sample, (block.values - low[:, None]) / unit[:, None], 0.0)
    top = 1.0 - flat[:, None]
    clipped = np.clip(outcome, 0.0, top)
    beyond = (block.values > high[:, None]) * 1 - (block.values < low[:, None])
    beyond *= block.in_sample
    level = low[:, None] * fit.total_loading  # a mean takes back the centre
    return Fitted(
        estimate=level + unit[:, None] * fit.estimates(clipped),
        residuals=Residuals(fit.without_noise(fit.residuals(clipped))),
        unit=unit,
        outcome=outcome,
        level=level,
        percentiles=percentiles,
        clipping=Clipping(
            before=outcome,
            after=clipped,
            beyond=beyond,
            cuts=np.array([0 * top, top]),
            cell=np.zeros(len(block.rows), dtype=np.intp),
            flattened=(flat & beyond.any(axis=1))[:, None],
        ),
    )
