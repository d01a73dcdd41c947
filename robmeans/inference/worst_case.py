"""The worst that replaced rows can have done to an estimate."""

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.cells import Cells
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import corrupt_rows
from robmeans.estimation.shifts import shifts_at


def contamination_bounds(design: Design, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """How far below and above each estimate the clean one can lie, with ⌊ηn⌋ rows replaced."""
    replaced = corrupt_rows(design.contamination[:, None, None], cells.ranks.n)
    outcomes = np.arange(len(design.outcomes))
    bounds = np.zeros((2, *design.shape))
    for (arm, subgroup), table in cells.shifts.items():
        shifts = shifts_at(table, outcomes, replaced[arm, :, subgroup])
        for contrast in np.flatnonzero(design.contrasts[:, arm]):
            # A difference falls when its reference rises.
            bounds[:, :, contrast, subgroup] += shifts[:: int(design.contrasts[contrast, arm])]
    two_valued = _without_tails(design, cells)
    for contrast, signs in enumerate(design.contrasts):
        share = ratio(replaced, cells.ranks.n)[signs != 0][:, two_valued].sum(axis=0)
        bounds[:, two_valued, contrast] = share * design.two_valued_gap[two_valued, None]
    return bounds[0].reshape(-1), bounds[1].reshape(-1)


def rows_to_overturn(
    design: Design, cells: Cells, reject: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    """The fewest rows, replaced in each group, that could undo each rejection; else zero.

    `margin` is how far an estimate lies above (or, if negative, below) the acceptance region.
    """
    rows = np.zeros(design.shape, dtype=np.intp)
    reject, margin = reject.reshape(design.shape), margin.reshape(design.shape)
    for contrast, subgroup in zip(*np.nonzero(reject.any(axis=0)), strict=True):
        outcomes = np.flatnonzero(reject[:, contrast, subgroup])
        needed, signs = margin[outcomes, contrast, subgroup], design.contrasts[contrast]
        tables = {arm: cells.shifts[arm, subgroup] for arm in np.flatnonzero(signs).tolist()}
        width = min(table.shape[2] for table in tables.values())
        reach = sum(
            table[(needed * signs[arm] < 0).astype(np.intp), outcomes, :width]
            for arm, table in tables.items()
        )
        falls_short = reach < np.abs(needed)[:, None]
        by_one_row = design.two_valued_gap[outcomes] * ratio(
            1.0, cells.ranks.n[signs != 0][:, outcomes, subgroup]
        ).sum(axis=0)
        fewest = np.where(
            _without_tails(design, cells)[outcomes],
            np.ceil(ratio(np.abs(needed), by_one_row)),
            falls_short.sum(axis=1),
        )
        rows[outcomes, contrast, subgroup] = np.maximum(fewest, 1)
    return rows.reshape(-1)


def _without_tails(design: Design, cells: Cells) -> np.ndarray:
    """Two-valued outcomes left whole: a replaced row can only have taken the other value."""
    return (design.two_valued_gap > 0) & (cells.ranks.k == 1).all(axis=(0, 2))
