"""Rows that are alone in a level of a fixed effect.

The effect fits such a row exactly, so it says nothing. Counting it would still change the
winsorizing level and the number of clusters, so it is left out, as reghdfe and pyfixest do.
"""

import numpy as np

REASON = "alone in a level of a fixed effect"


def singletons(effects: list[np.ndarray], cell: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Among the observed rows, those that are alone, or become so once the others are gone.

    A `cell` (a group in a subgroup) that would lose every row keeps them all, so that its
    hypotheses stay in the table, marked untestable.
    """
    kept, before = observed.copy(), -1
    while before != (count := int(np.count_nonzero(kept))):
        before = count
        for codes in effects:
            kept &= (np.bincount(codes, kept) > 1)[codes]
    alone = observed & ~kept
    return alone & (np.bincount(cell, kept) > 0)[cell] if alone.any() else alone


def blank_singletons(effects: list[np.ndarray], cell: np.ndarray, outcomes: np.ndarray) -> int:
    """Set missing the values that other missing values have left alone, and count them."""
    count = 0
    for values in outcomes:
        if (missing := np.isnan(values)).any():
            alone = singletons(effects, cell, ~missing)
            values[alone] = np.nan
            count += int(np.count_nonzero(alone))
    return count
