"""Groups with weights or clusters but no controls. Each is winsorized at its own cuts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.estimation.cells import Where
from robmeans.estimation.fitted import Block, Fitted
from robmeans.estimation.projection import Projection
from robmeans.estimation.pseudo import ratio, tail_pushes
from robmeans.estimation.sandwich import Residuals
from robmeans.estimation.weighting import ranks_at_equal_weight
from robmeans.estimation.winsorize import Sorted, Winsorized, winsorize


@dataclass(frozen=True, eq=False)
class CutArm:
    where: Where
    places: np.ndarray  # among the block's rows
    values: np.ndarray
    sample: Sorted
    cut: Winsorized


def cut_arms(block: Block) -> Iterator[CutArm]:
    """Winsorize each arm, and record its cuts and its mean."""
    design, cells, ranks = block.design, block.cells, block.cells.ranks
    arm_of = design.arm[block.rows]
    present = np.flatnonzero(np.bincount(arm_of)).tolist()
    places = [np.flatnonzero(arm_of == arm) for arm in present]
    values = [block.values.take(own, axis=1) for own in places]
    n, k, usable = (
        x[present, block.outcomes, block.subgroup] for x in (ranks.n, ranks.k, ranks.usable)
    )
    weights = [None if design.weights is None else design.weights[block.rows[p]] for p in places]
    k_low, k_high = (k, k) if design.weights is None else ranks_at_equal_weight(values, weights, k)
    for i, arm in enumerate(present):
        where, sample = (arm, block.outcomes, block.subgroup), Sorted(np.sort(values[i], 1), n[i])
        low, high = np.where(usable[i], [k_low[i], k_high[i]], 1)
        cut = winsorize(sample, low, high, pushed=not design.adjusted)
        cells.record(where, sample, cut, cut)
        if (weight := weights[i]) is not None:
            clipped, seen = np.nan_to_num(cut.clip(values[i])), ~np.isnan(values[i])
            cells.offset[where] = cut.span * ratio(clipped @ weight, seen @ weight)
        yield CutArm(where, places[i], values[i], sample, cut)


def fit_at_own_cuts(block: Block, fit: Projection, describe: bool) -> Fitted:
    """Each arm is taken about its own centre, and all in one unit, so that none loses digits."""
    cells, ranks, arms = block.cells, block.cells.ranks, list(cut_arms(block))
    own_unit = np.array([np.where(ranks.usable[arm.where], arm.cut.span, 0.0) for arm in arms])
    unit = np.where(own_unit.any(axis=0), own_unit.max(axis=0), 1.0)
    parts = []
    for arm, own in zip(arms, own_unit, strict=True):
        n, k = ranks.n[arm.where], ranks.k[arm.where]
        unclipped = np.broadcast_to(ratio(n - 2 * k + 1, n - 1)[:, None], arm.values.shape)
        parts.append([*_by_row(arm, block.used[:, arm.places], own / unit, unit), unclipped])
        if describe:
            cells.record_shifts(arm.where, arm.sample)
            cells.describe(arm.where, block.rows[arm.places], arm.values, arm.sample, arm.cut)
    # Without strata, the block's rows are in the order of the arms.
    raw, clipped, pseudo, variance, cubes, unclipped = map(np.hstack, zip(*parts, strict=True))
    centre = np.nan_to_num(cells.centre[:, block.outcomes, block.subgroup])
    centres = centre.T @ block.design.contrasts.T
    return Fitted(
        estimate=centres + unit[:, None] * fit.estimates(clipped),
        raw_estimate=centres + unit[:, None] * fit.estimates(raw),
        unit=unit,
        residuals=Residuals(fit.residuals(pseudo), unclipped, variance, cubes),
    )


def _by_row(
    arm: CutArm, used: np.ndarray, rescale: np.ndarray, unit: np.ndarray
) -> list[np.ndarray]:
    values, cut = arm.values, arm.cut
    raw = np.where(used, (values - cut.centre[:, None]) / unit[:, None], 0.0)
    clipped = np.where(used, cut.clip(values) * rescale[:, None], 0.0)
    pseudo, variance, cubes = clipped.copy(), np.zeros(values.shape), np.zeros(values.shape)
    for tail in tail_pushes(values, cut):
        push, share = tail.push * rescale[tail.cells // values.shape[1]], tail.share
        pseudo.reshape(-1)[tail.cells] += push * share
        variance.reshape(-1)[tail.cells] += push**2 * share * (1 - share)
        cubes.reshape(-1)[tail.cells] += push**3 * share * (1 - share) * (1 - 2 * share)
    return [raw, clipped, pseudo, variance, cubes]
