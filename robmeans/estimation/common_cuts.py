"""A second estimate for outcomes whose cuts lie among ties.

There, chance puts one group's cut on a mass point and the other's beyond it, and the winsorized
means differ by far more than their standard error allows. Clipping every group at the same, widest
cuts takes that away, and still lets no value beyond a cut in. A rejection must hold both ways.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.cells import Cells
from robmeans.estimation.estimates import Estimates
from robmeans.estimation.ranks import Ranks
from robmeans.estimation.scores import StudentScale


def at_common_cuts(
    design: Design, first: Estimates, fit: Callable[[Design, Ranks], Estimates]
) -> Estimates | None:
    """`first`, with other numbers for the hypotheses concerned; None if there are none."""
    concerned = _cut_apart_among_ties(design, first.cells) & first.varies.reshape(design.shape)
    outcomes = np.flatnonzero(concerned.any(axis=(1, 2)))
    if not len(outcomes):
        return None
    second = fit(*_clipped_alike(design, first.cells, outcomes))
    source = np.flatnonzero(concerned[outcomes].reshape(-1) & second.varies)
    target = np.arange(concerned.size).reshape(design.shape)[outcomes].reshape(-1)[source]

    def merged(ours: np.ndarray | float, theirs: np.ndarray | float) -> np.ndarray:
        values = np.full(concerned.size, ours)
        values[target] = np.broadcast_to(theirs, second.estimate.shape)[source]
        return values

    old, new = first.scale, second.scale
    assert isinstance(old, StudentScale) and isinstance(new, StudentScale)
    return dataclasses.replace(
        first,
        estimate=merged(first.estimate, second.estimate),
        std_error=merged(first.std_error, second.std_error),
        scale=StudentScale(
            merged(old.df, new.df),
            merged(old.kappa, new.kappa),
            merged(old.pooled_ratio, new.pooled_ratio),
            old.one_sample,
            merged(old.shrink, new.shrink),
            old.transformed,
        ),
    )


def _cut_apart_among_ties(design: Design, cells: Cells) -> np.ndarray:
    """Outcomes × contrasts × subgroups."""
    marks, cuts = [], _cuts_under_null(design, cells)
    for contrast in design.contrasts:
        arms = np.flatnonzero(contrast)
        apart = cuts[:, arms[0]] != cuts[:, arms[-1]]
        marks.append((cells.among_ties[:, arms].any(axis=1) & apart).any(axis=0))
    return np.stack(marks, axis=1)


def _clipped_alike(design: Design, cells: Cells, outcomes: np.ndarray) -> tuple[Design, Ranks]:
    ranks = cells.ranks
    low, high = _cuts_under_null(design, cells)
    low = np.where(ranks.usable, low, np.inf).min(axis=0) + _null_shift(design)
    high = np.where(ranks.usable, high, -np.inf).max(axis=0) + _null_shift(design)
    values = design.outcomes[outcomes]
    for arm, subgroup in np.ndindex(design.n_arms, design.n_subgroups):
        where = arm, outcomes, subgroup, None
        rows = (design.arm == arm) & (design.subgroup == subgroup) & ranks.usable[where]
        np.clip(values, low[where], high[where], out=values, where=rows)
    n, usable = ranks.n[:, outcomes], ranks.usable[:, outcomes]
    return (
        dataclasses.replace(design.of_outcomes(outcomes), outcomes=values),
        Ranks(n, np.ones_like(n), np.ones_like(n), usable, ranks.family_size),
    )


def _cuts_under_null(design: Design, cells: Cells) -> np.ndarray:
    return np.array([cells.low, cells.high]) - _null_shift(design)


def _null_shift(design: Design) -> np.ndarray:
    """How far the null puts each arm from the reference."""
    return (np.arange(design.n_arms) > 0)[:, None, None] * design.null[:, None]
