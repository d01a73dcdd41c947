"""The left side of a regression: outcomes winsorized within each arm."""

from dataclasses import dataclass

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.cells import Cells
from robmeans.estimation.pseudo import ratio, tail_pushes
from robmeans.estimation.weighting import ranks_at_equal_weight
from robmeans.estimation.winsorize import Sorted, Winsorized, winsorize


@dataclass(frozen=True, eq=False)
class Responses:
    """Outcomes × rows, each arm about its own centre and all in `unit`; zero where not `used`."""

    used: np.ndarray
    unit: np.ndarray
    raw: np.ndarray
    clipped: np.ndarray
    pseudo: np.ndarray
    # What sharing a push among tied rows hides of their second and third moments.
    tie_variance: np.ndarray
    tie_cubes: np.ndarray


def winsorize_arms(
    design: Design,
    cells: Cells,
    block: slice,
    subgroup: int,
    arm_rows: list[np.ndarray],
    describe: bool,
) -> Responses:
    """Winsorize a block of outcomes in one subgroup, and record each arm in `cells`."""
    ranks = cells.ranks
    present = [arm for arm, rows in enumerate(arm_rows) if len(rows)]
    values = [design.outcomes[block].take(arm_rows[arm], axis=1) for arm in present]
    n, k, usable = (x[present, block, subgroup] for x in (ranks.n, ranks.k, ranks.usable))
    weights = [None if design.weights is None else design.weights[arm_rows[a]] for a in present]
    k_low, k_high = (k, k) if design.weights is None else ranks_at_equal_weight(values, weights, k)
    samples = [Sorted(np.sort(v, axis=1), size) for v, size in zip(values, n, strict=True)]
    cuts = [
        winsorize(sample, np.where(ok, low, 1), np.where(ok, high, 1), pushed=True)
        for sample, low, high, ok in zip(samples, k_low, k_high, usable, strict=True)
    ]
    own_unit = np.where(usable, [cut.span for cut in cuts], 0.0)
    unit = np.where(own_unit.any(axis=0), own_unit.max(axis=0), 1.0)
    parts = []
    for i, arm in enumerate(present):
        where = arm, block, subgroup
        used = ~np.isnan(values[i]) & usable[i, :, None]
        raw, clipped, *others = _by_row(values[i], cuts[i], used, own_unit[i], unit)
        parts.append([used, raw, clipped, *others])
        cells.record(where, samples[i], cuts[i], cuts[i])
        if describe:
            cells.record_shifts(where, samples[i])
            cells.describe(where, arm_rows[arm], values[i], samples[i], cuts[i])
        if weights[i] is not None:
            cells.offset[where] = unit * ratio(clipped @ weights[i], used @ weights[i])
    used, *arrays = (np.concatenate(arms, axis=1) for arms in zip(*parts, strict=True))
    return Responses(used, unit, *arrays)


def _by_row(
    values: np.ndarray, cut: Winsorized, used: np.ndarray, own_unit: np.ndarray, unit: np.ndarray
) -> list[np.ndarray]:
    rescale = own_unit / unit
    raw = np.where(used, (values - cut.centre[:, None]) / unit[:, None], 0.0)
    clipped = np.where(used, cut.clip(values) * rescale[:, None], 0.0)
    pseudo, variance, cubes = clipped.copy(), np.zeros(values.shape), np.zeros(values.shape)
    for tail in tail_pushes(values, cut):
        push, share = tail.push * rescale[tail.cells // values.shape[1]], tail.share
        pseudo.reshape(-1)[tail.cells] += push * share
        variance.reshape(-1)[tail.cells] += push**2 * share * (1 - share)
        cubes.reshape(-1)[tail.cells] += push**3 * share * (1 - share) * (1 - 2 * share)
    return [raw, clipped, pseudo, variance, cubes]
