"""The worst that replaced rows can have done to an estimate."""

import numpy as np

from robmeans.core import outcome_blocks, ratio
from robmeans.design import Design, Hypotheses
from robmeans.estimation import (
    Estimates,
    FitRecord,
    Ranks,
    bounds_at,
    rows_in_share,
)


def has_bound(design: Design) -> bool:
    """A corrupt endogenous value moves the first stage, which is not winsorized."""
    return design.instruments is None


def contamination_bounds(
    hypotheses: Hypotheses, estimates: Estimates
) -> tuple[np.ndarray, np.ndarray]:
    """How far below and above each estimate the clean one can lie, with ⌊ηn⌋ rows replaced."""
    below, above = zip(*map(_bounds, hypotheses.designs, estimates.records), strict=True)
    return hypotheses.gather(below), hypotheses.gather(above)


def fragile(
    hypotheses: Hypotheses, estimates: Estimates, reject: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    """The rejections that the stated contamination could have made.

    `margin` is how far an estimate lies above (or, if negative, below) the acceptance region.
    """
    stated = hypotheses.gather([design.contamination.any() for design in hypotheses.designs])
    if not stated.any():
        return stated
    below, above = contamination_bounds(hypotheses, estimates)
    return stated & reject & (np.where(margin > 0, below, above) >= np.abs(margin))


def rows_to_overturn(
    hypotheses: Hypotheses, estimates: Estimates, reject: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    """The fewest rows, of each cell or of all that share cuts, that could undo each rejection."""
    grids = hypotheses.scatter(reject), hypotheses.scatter(margin)
    return hypotheses.gather(list(map(_fewest_rows, hypotheses.designs, estimates.records, *grids)))


def _bounds(design: Design, record: FitRecord) -> np.ndarray:
    """(below, above) × outcomes × contrasts × subgroups."""
    bounds = np.zeros((2, *design.shape))
    if record.regression:
        for block, subgroup, found in record.regression.bounds:
            bounds[:, block, :, subgroup] = found.allowance
        return bounds
    assert record.groups is not None
    ranks = record.cuts.ranks
    replaced = rows_in_share(design.contamination[:, None, None], ranks.n)
    outcomes = np.arange(len(design.outcomes))
    for arm, subgroup in record.groups.bounds:
        own = _moves(design, record, arm, subgroup, outcomes, replaced[arm, :, subgroup, None])
        for contrast in np.flatnonzero(design.contrasts[:, arm]):
            weight = design.contrasts[contrast, arm]
            # A difference falls when its reference rises.
            bounds[:, :, contrast, subgroup] += abs(weight) * own[:: int(np.sign(weight)), :, 0]
    return bounds


def _fewest_rows(
    design: Design, record: FitRecord, reject: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    rows = np.zeros(design.shape, dtype=np.intp)
    if record.regression:
        for outcomes, subgroup, bounds in record.regression.bounds:
            needed = margin[outcomes, :, subgroup, None]
            table = np.where(needed > 0, *bounds.table)
            rows[outcomes, :, subgroup] = (table < np.abs(needed)).sum(axis=2)
        return np.maximum(rows, 1) * reject
    ranks = record.cuts.ranks
    whole = _without_tails(design, ranks)
    for kind, most in ((~whole, ranks.k.max()), (whole, ranks.n.max())):
        replaced, rejected = np.arange(most + 1)[None], reject & kind[:, None, None]
        for contrast, subgroup in zip(*np.nonzero(rejected.any(axis=0)), strict=True):
            every, weights = (
                np.flatnonzero(rejected[:, contrast, subgroup]),
                design.contrasts[contrast],
            )
            for own in (every[block] for block in outcome_blocks(len(every), most)):
                needed, largest = margin[own, contrast, subgroup, None], 0.0
                for arm in np.flatnonzero(weights).tolist():
                    fall, rise = _moves(design, record, arm, subgroup, own, replaced)
                    largest += abs(weights[arm]) * np.where(needed * weights[arm] < 0, rise, fall)
                rows[own, contrast, subgroup] = (largest < np.abs(needed)).sum(axis=1)
    return np.maximum(rows, 1) * reject


def _moves(
    design: Design,
    record: FitRecord,
    arm: int,
    subgroup: int,
    outcomes: np.ndarray,
    replaced: np.ndarray,
) -> np.ndarray:
    """(fall, rise) of a plain group's mean × those outcomes × the numbers of rows `replaced`."""
    assert record.groups is not None
    ranks, column = record.cuts.ranks, outcomes[:, None]
    n = ranks.n[arm, column, subgroup]
    moves = np.where(
        _without_tails(design, ranks)[column],
        design.two_valued_gap[column] * ratio(replaced, n),
        bounds_at(record.groups.bounds[arm, subgroup], column, replaced),
    )
    # The second test, at common cuts, lets a row move from one of those to the other.
    return np.maximum(moves, record.groups.common_span[column, subgroup] * ratio(replaced, n))


def _without_tails(design: Design, ranks: Ranks) -> np.ndarray:
    """Two-valued outcomes left whole: a replaced row can only have taken the other value."""
    return (design.two_valued_gap > 0) & (ranks.k == 1).all(axis=(0, 2, 3))
