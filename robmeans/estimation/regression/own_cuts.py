"""Groups with weights or clusters but no controls. Each is winsorized at its own cuts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import ratio
from robmeans.estimation.regression.block import Block, Fitted
from robmeans.estimation.regression.least_squares import Projection, Residuals
from robmeans.estimation.winsorizing import (
    GroupStatistics,
    Sorted,
    Where,
    Winsorized,
    ranks_at_equal_weight,
    tail_extensions,
    unclipped_df,
    winsorize,
)


@dataclass(frozen=True, eq=False)
class CutArm:
    where: Where
    places: np.ndarray  # among the block's rows
    values: np.ndarray
    sample: Sorted
    cut: Winsorized


def cut_arms(block: Block, groups: GroupStatistics) -> Iterator[CutArm]:
    """Winsorize each arm, and record its cuts and its mean."""
    design, ranks = block.design, block.cuts.ranks
    arm_of = design.arm[block.rows]
    present = np.flatnonzero(np.bincount(arm_of)).tolist()
    places = [np.flatnonzero(arm_of == arm) for arm in present]
    values = [block.values.take(own, axis=1) for own in places]
    n, k, usable = (
        x[present, block.outcomes, block.subgroup] for x in (ranks.n, ranks.k, ranks.usable)
    )
    weights = [None if design.weights is None else design.weights[block.rows[p]] for p in places]
    k = k if design.weights is None else ranks_at_equal_weight(values, weights, k)
    for i, arm in enumerate(present):
        where, sample = (arm, block.outcomes, block.subgroup), Sorted(np.sort(values[i], 1), n[i])
        cut = winsorize(sample, np.where(usable[i, :, None], k[i], 1), extended=not design.adjusted)
        groups.record(where, sample, cut, cut)
        if (weight := weights[i]) is not None:
            clipped, seen = np.nan_to_num(cut.clip(values[i])), ~np.isnan(values[i])
            mean = ratio(clipped @ weight, seen @ weight)
            variance = ratio((seen * np.square(clipped - mean[:, None])) @ weight, seen @ weight)
            groups.offset[where] = cut.span * mean
            groups.sd[where] = cut.span * np.sqrt(ratio(variance * n[i], n[i] - 1))
        yield CutArm(where, places[i], values[i], sample, cut)


def fit_at_own_cuts(block: Block, fit: Projection, describe: bool) -> Fitted:
    """Each arm is taken about its own centre, and all in one unit, so that none loses digits."""
    groups, ranks = block.groups, block.cuts.ranks
    assert groups is not None
    arms = list(cut_arms(block, groups))
    own_unit = np.array([np.where(ranks.usable[arm.where], arm.cut.span, 0.0) for arm in arms])
    unit = np.where(own_unit.any(axis=0), own_unit.max(axis=0), 1.0)
    parts = []
    for arm, own in zip(arms, own_unit, strict=True):
        n, k = ranks.n[arm.where], ranks.k[arm.where]
        unclipped = np.broadcast_to(ratio(unclipped_df(n, k), n - 1)[:, None], arm.values.shape)
        parts.append([*_by_row(arm, block.in_sample[:, arm.places], own / unit, unit), unclipped])
        if describe:
            groups.record_bounds(arm.where, arm.sample)
            groups.describe(arm.where, arm.values, arm.sample, arm.cut)
    # Without strata, the block's rows are in the order of the arms.
    raw, clipped, pseudo, variance, cubes, unclipped = map(np.hstack, zip(*parts, strict=True))
    centre = np.nan_to_num(groups.centre[:, block.outcomes, block.subgroup])
    centres = centre.T @ block.design.contrasts.T
    return Fitted(
        estimate=centres + unit[:, None] * fit.estimates(clipped),
        raw_estimate=centres + unit[:, None] * fit.estimates(raw),
        unit=unit,
        residuals=Residuals(fit.residuals(pseudo), unclipped, variance, cubes),
    )


def _by_row(
    arm: CutArm, in_sample: np.ndarray, rescale: np.ndarray, unit: np.ndarray
) -> list[np.ndarray]:
    values, cut = arm.values, arm.cut
    raw = np.where(in_sample, (values - cut.centre[:, None]) / unit[:, None], 0.0)
    clipped = np.where(in_sample, cut.clip(values) * rescale[:, None], 0.0)
    pseudo, variance, cubes = clipped.copy(), np.zeros(values.shape), np.zeros(values.shape)
    for tail in tail_extensions(values, cut):
        extension, share = tail.extension * rescale[tail.cells // values.shape[1]], tail.share
        pseudo.reshape(-1)[tail.cells] += extension * share
        variance.reshape(-1)[tail.cells] += extension**2 * share * (1 - share)
        cubes.reshape(-1)[tail.cells] += extension**3 * share * (1 - share) * (1 - 2 * share)
    return [raw, clipped, pseudo, variance, cubes]
