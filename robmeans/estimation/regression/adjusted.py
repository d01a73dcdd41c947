"""A regression with covariates, baselines or fixed effects. The residuals are winsorized.

Cutting each arm at its own quantiles would take more from an arm that the controls place higher,
and the gap would be read as an effect.
"""

import dataclasses

import numpy as np

from robmeans.core import sum_of_squares
from robmeans.estimation.regression.block import Block, Fitted
from robmeans.estimation.regression.corruption import corruption_table
from robmeans.estimation.regression.least_squares import MOST_UNSEEN, Projection
from robmeans.estimation.regression.own_cuts import cut_arms
from robmeans.estimation.regression.residuals import NOISE, ResidualFit, fit_by_residuals
from robmeans.estimation.winsorizing import Sorted, is_flat

_WILD = 1e100  # further out, in units of the clipped range, a value's square would overflow


def fit_adjusted(block: Block, fit: Projection, raw_fit: Projection | None) -> Fitted:
    """With `raw_fit`, the regression without leverage weights, it also describes the fit."""
    found, raw, centre, unit = winsorized_fit(block, fit)
    # An intercept takes back the median that the outcome was measured from.
    level = centre[:, None] * fit.total_loading
    fitted = Fitted(
        estimate=level + unit[:, None] * found.estimate,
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
    if groups := block.groups:
        clipped = np.where(block.in_sample, found.residuals.values, np.nan)
        for each in cut_arms(block, groups):
            groups.describe_residuals(each.where, clipped.take(each.places, axis=1), unit)
    cuts, arm_of = block.cuts, block.design.arm[block.rows]
    for arm in np.flatnonzero(np.bincount(arm_of)).tolist():
        where, own = (arm, block.outcomes, block.subgroup), arm_of == arm
        cuts.count(where, found.beyond[:, own] != 0)
        cuts.low[where], cuts.high[where] = found.cuts.T * unit
        cuts.flattened[where] = flattened
    return dataclasses.replace(
        fitted,
        excess=_excess(found),
        raw_estimate=level + unit[:, None] * raw_fit.estimates(raw),
        corruption_table=unit[:, None, None] * corruption_table(block, fit, found),
    )


def winsorized_fit(
    block: Block, fit: Projection
) -> tuple[ResidualFit, np.ndarray, np.ndarray, np.ndarray]:
    """The fit and the outcome, both about the third value and in units of the fourth."""
    k_residual = block.cuts.ranks.k_residual
    assert k_residual is not None
    k, in_sample = k_residual[block.outcomes, block.subgroup], block.in_sample
    sample = Sorted(
        np.sort(np.where(in_sample, block.values, np.nan), axis=1), in_sample.sum(axis=1)
    )
    low, high = sample.at(k[:, 0]), sample.from_top(k[:, 1])
    flat = is_flat(low, high)
    unit = np.where(flat, 1.0, high - low)
    centre = np.nan_to_num(sample.at(sample.n // 2 + 1))
    raw = np.where(in_sample, (block.values - centre[:, None]) / unit[:, None], 0.0)
    limit = np.where(flat, 0.0, _WILD)[:, None]
    return (
        fit_by_residuals(fit, np.clip(raw, -limit, limit), np.where(flat[:, None], 1, k)),
        raw,
        centre,
        unit,
    )


def _excess(found: ResidualFit) -> np.ndarray:
    width = np.ptp(found.cuts, axis=1)[:, None]
    return np.clip(found.raw_residuals - found.residuals.values, -width, width)


def _mostly_clipped(fit: Projection, found: ResidualFit) -> np.ndarray:
    """Where over half of one side of a contrast lies beyond one cut.

    A group smaller than k can fit its outliers and leave all its other rows to be clipped.
    """
    sides = np.maximum(fit.loadings, 0.0), np.maximum(-fit.loadings, 0.0)
    tails = np.stack([found.beyond < 0, found.beyond > 0], axis=2, dtype=float)
    # An intercept has hardly a second side, and that little must not condemn it.
    least = MOST_UNSEEN * sum_of_squares(fit.loadings)
    marks = [
        ((side @ tails).max(axis=2) > 0.5001 * side.sum(axis=2)) & (sum_of_squares(side) > least)
        for side in sides
    ]
    return marks[0] | marks[1]
