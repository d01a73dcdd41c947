"""The worst that replaced rows can have done to an estimate."""

import numpy as np

from robmeans.core import ratio
from robmeans.design import Design, Hypotheses
from robmeans.estimation import Estimates, FitRecord, Ranks, bounds_at, rows_in_share


def has_bound(design: Design) -> bool:
    """The bound is exact for plain winsorized means. For a regression it is only approximate."""
    return not design.adjusted and design.weights is None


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
    """The fewest rows, replaced in each group, that could undo each rejection; else zero."""
    grids = hypotheses.scatter(reject), hypotheses.scatter(margin)
    return hypotheses.gather(list(map(_fewest_rows, hypotheses.designs, estimates.records, *grids)))


def _bounds(design: Design, record: FitRecord) -> np.ndarray:
    """(below, above) × outcomes × contrasts × subgroups."""
    if record.regression and design.adjusted:
        return np.array([record.regression.corruption_bound] * 2)
    assert record.groups is not None
    ranks = record.cuts.ranks
    replaced = rows_in_share(design.contamination[:, None, None], ranks.n)
    outcomes = np.arange(len(design.outcomes))
    bounds = np.zeros((2, *design.shape))
    for (arm, subgroup), table in record.groups.bounds.items():
        own = bounds_at(table, outcomes, replaced[arm, :, subgroup])
        for contrast in np.flatnonzero(design.contrasts[:, arm]):
            weight = design.contrasts[contrast, arm]
            # A difference falls when its reference rises.
            bounds[:, :, contrast, subgroup] += abs(weight) * (own if weight > 0 else own[::-1])
    two_valued = _without_tails(design, ranks)
    share = _weighted_sums(design, ratio(replaced, ranks.n))[two_valued]
    bounds[:, two_valued] = share * design.two_valued_gap[two_valued, None, None]
    return bounds


def _fewest_rows(
    design: Design, record: FitRecord, reject: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    assert record.groups is not None
    rows, ranks = np.zeros(design.shape, dtype=np.intp), record.cuts.ranks
    by_one_row = design.two_valued_gap[:, None, None] * _weighted_sums(design, ratio(1.0, ranks.n))
    for contrast, subgroup in zip(*np.nonzero(reject.any(axis=0)), strict=True):
        outcomes = np.flatnonzero(reject[:, contrast, subgroup])
        needed, weights = margin[outcomes, contrast, subgroup], design.contrasts[contrast]
        tables = {
            arm: record.groups.bounds[arm, subgroup] for arm in np.flatnonzero(weights).tolist()
        }
        width = min(table.shape[2] for table in tables.values())
        largest_move = sum(
            abs(weights[arm]) * table[(needed * weights[arm] < 0).astype(np.intp), outcomes, :width]
            for arm, table in tables.items()
        )
        fewest = np.where(
            _without_tails(design, ranks)[outcomes],
            np.ceil(ratio(np.abs(needed), by_one_row[outcomes, contrast, subgroup])),
            (largest_move < np.abs(needed)[:, None]).sum(axis=1),
        )
        rows[outcomes, contrast, subgroup] = np.maximum(fewest, 1)
    return rows


def _weighted_sums(design: Design, by_arm: np.ndarray) -> np.ndarray:
    """Σ|c| × value over the arms of each contrast: outcomes × contrasts × subgroups."""
    return np.einsum("ca,aos->ocs", np.abs(design.contrasts), by_arm)


def _without_tails(design: Design, ranks: Ranks) -> np.ndarray:
    """Two-valued outcomes left whole: a replaced row can only have taken the other value."""
    return (design.two_valued_gap > 0) & (ranks.k == 1).all(axis=(0, 2, 3))
