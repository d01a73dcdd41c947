"""Groups compared with covariates, baselines or fixed effects. The residuals are winsorized.

Cutting each arm at its own quantiles would take more from an arm that the controls place higher,
and the gap would be read as an effect.
"""

import dataclasses

import numpy as np

from robmeans.estimation.fitted import Block, Fitted
from robmeans.estimation.own_cuts import cut_arms
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import corrupt_in_regression
from robmeans.estimation.residual_cuts import NOISE, ResidualFit, fit_by_residuals
from robmeans.estimation.winsorize import Sorted, is_flat

_WILD = 1e100  # further out, in units of the clipped range, a value's square would overflow


def fit_adjusted(block: Block, fit: Projection, raw_fit: Projection | None) -> Fitted:
    """With `raw_fit`, the regression without leverage weights, it also describes the fit."""
    found, raw, unit = winsorized_fit(block, fit)
    fitted = Fitted(
        estimate=unit[:, None] * found.estimate,
        raw_estimate=0.0,
        unit=unit,
        residuals=found.residuals,
        mostly_clipped=_mostly_clipped(fit, found),
        unsettled=~found.settled[:, None],
    )
    if raw_fit is None:
        return fitted
    flattened = np.ptp(found.cuts, axis=1) <= NOISE
    if flattened.any():  # unless the fit was perfect to begin with
        flattened &= np.abs(raw_fit.residuals(np.clip(raw, -_WILD, _WILD))).max(axis=1) > NOISE
    for arm in cut_arms(block):
        used = block.used[:, arm.places]
        clipped = np.where(used, found.residuals.values[:, arm.places], np.nan)
        beyond = found.beyond[:, arm.places] != 0
        block.cells.describe_residuals(arm.where, block.rows[arm.places], clipped, beyond, unit)
        block.cells.low[arm.where], block.cells.high[arm.where] = found.cuts.T * unit
        block.cells.flattened[arm.where] = flattened
    return dataclasses.replace(
        fitted,
        raw_estimate=unit[:, None] * raw_fit.estimates(raw),
        corruption_bound=unit[:, None] * _corruption_bound(block, fit, found),
    )


def winsorized_fit(block: Block, fit: Projection) -> tuple[ResidualFit, np.ndarray, np.ndarray]:
    """The fit; the outcome about its median; and the unit of both, the outcome's clipped range."""
    k_residual = block.cells.ranks.k_residual
    assert k_residual is not None
    k, used = k_residual[block.outcomes, block.subgroup], block.used
    sample = Sorted(np.sort(np.where(used, block.values, np.nan), axis=1), used.sum(axis=1))
    low, high = sample.at(k), sample.from_top(k)
    flat = is_flat(low, high)
    unit = np.where(flat, 1.0, high - low)
    raw = np.where(used, (block.values - sample.at(sample.n // 2 + 1)[:, None]) / unit[:, None], 0)
    reach = np.where(flat, 0.0, _WILD)[:, None]
    return fit_by_residuals(fit, np.clip(raw, -reach, reach), np.where(flat, 1, k)), raw, unit


def _mostly_clipped(fit: Projection, found: ResidualFit) -> np.ndarray:
    """Where over half of one side of a contrast lies beyond one cut.

    A group smaller than k can fit its outliers and leave all its other rows to be clipped.
    """
    sides = np.maximum(fit.loadings, 0.0), np.maximum(-fit.loadings, 0.0)
    tails = np.stack([found.beyond < 0, found.beyond > 0], axis=2, dtype=float)
    return np.any([(side @ tails).max(axis=2) > 0.5001 * side.sum(axis=2) for side in sides], 0)


def _corruption_bound(block: Block, fit: Projection, found: ResidualFit) -> np.ndarray:
    """To first order, a replaced outcome moves an estimate by |a| × (distance of the cuts)/s."""
    corrupt = corrupt_in_regression(block.design, block.cells.ranks, block.outcomes, block.subgroup)
    largest = np.sort(np.abs(fit.loadings), axis=2)[..., ::-1][..., : corrupt.max()]
    total = (largest * (np.arange(corrupt.max()) < corrupt[:, None, None])).sum(axis=2)
    gap = block.design.two_valued_gap[block.outcomes] > 0
    distance = np.where(gap, 1.0, np.ptp(found.cuts, axis=1))
    return ratio(total * distance[:, None], np.asarray(found.residuals.slope))
