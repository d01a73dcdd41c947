"""A second estimate for outcomes whose cuts lie among ties.

There, chance puts one group's cut on a mass point and the other's beyond it, and the winsorized
means differ by far more than their standard error allows. Clipping every group at the same, widest
cuts takes that away, and still lets no value beyond a cut in. A rejection must hold both ways.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from robmeans.design import Design
from robmeans.estimation.estimates import Estimates
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Cuts, GroupStatistics, Ranks, by_contrast


def at_common_cuts(
    design: Design, first: Estimates, fit: Callable[[Design, Ranks], Estimates]
) -> Estimates | None:
    """`first`, with other numbers for the hypotheses concerned; None if there are none."""
    groups = first.records[0].groups
    assert groups is not None
    concerned = _cut_apart_among_ties(design, groups) & first.varies
    outcomes = np.flatnonzero(concerned.any(axis=(1, 2)))
    if not len(outcomes):
        return None
    low, high = _widest_cuts(design, groups.cuts)
    groups.common_span = np.where(concerned.any(axis=1), high[0] - low[0], 0.0)
    second = fit(*_clipped_alike(design, groups.ranks, low, high, outcomes))
    replaced = concerned[outcomes] & second.varies

    def merged(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        values = np.array(np.broadcast_to(ours, design.shape))
        values[outcomes] = np.where(replaced, theirs, values[outcomes])
        return values

    scale = {
        name: merged(old, getattr(second.scale, name)) for name, old in vars(first.scale).items()
    }
    return dataclasses.replace(
        first,
        estimate=merged(first.estimate, second.estimate),
        std_error=merged(first.std_error, second.std_error),
        scale=Scale(**scale),
    )


def _cut_apart_among_ties(design: Design, groups: GroupStatistics) -> np.ndarray:
    """Outcomes × contrasts × subgroups."""
    marks = [
        by_contrast(design, np.any, tied) & (by_contrast(design, np.ptp, cuts) != 0)
        for tied, cuts in zip(groups.among_ties, _cuts_under_null(design, groups.cuts), strict=True)
    ]
    return marks[0] | marks[1]


def _widest_cuts(design: Design, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    (low, high), usable = _cuts_under_null(design, cuts), cuts.ranks.usable
    return (
        np.where(usable, low, np.inf).min(axis=0) + _null_offset(design),
        np.where(usable, high, -np.inf).max(axis=0) + _null_offset(design),
    )


def _clipped_alike(
    design: Design, ranks: Ranks, low: np.ndarray, high: np.ndarray, outcomes: np.ndarray
) -> tuple[Design, Ranks]:
    values = design.outcomes[outcomes]
    for arm, subgroup in np.ndindex(design.n_arms, design.n_subgroups):
        where = arm, outcomes, subgroup, None
        rows = (design.arm == arm) & (design.subgroup == subgroup) & ranks.usable[where]
        np.clip(values, low[where], high[where], out=values, where=rows)
    n, usable = ranks.n[:, outcomes], ranks.usable[:, outcomes]
    whole = np.ones_like(ranks.k[:, outcomes])
    return (
        dataclasses.replace(design.of_outcomes(outcomes), outcomes=values),
        Ranks(n, n, whole, whole, usable, ranks.family_size),
    )


def _cuts_under_null(design: Design, cuts: Cuts) -> np.ndarray:
    return np.array([cuts.low, cuts.high]) - _null_offset(design)


def _null_offset(design: Design) -> np.ndarray:
    """How far the null puts each arm from the reference."""
    return (np.arange(design.n_arms) > 0)[:, None, None] * design.null[:, None]
