"""Winsorizing a column at its percentiles, as Stata's winsor2 does before any regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, tail_shares


def percentile_ranks(share: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the two ranks, counted from a tail's end, whose values average to Stata's percentile.

    With P = share × n, that is x(⌊P⌋ + 1), or if P is whole, the mean of x(P) and x(P + 1). The
    tolerance allows for 0.29 × 100 falling just short of 29 in floating point.
    """
    inner = np.floor(share * n + 1e-9).astype(np.intp) + 1
    return np.maximum(inner - (share * n < inner - 1 + 1e-9), 1), inner


def clipped_at_percentiles(values: np.ndarray, share: Any, by: Sequence[Any]) -> np.ndarray:
    """Clip a vector at the percentiles that leave this `share`, or (low, high), in its tails.

    They are those of each combination of the vectors in `by`, where a missing label is one more.
    Missing values stay missing.
    """
    if share is None:
        raise RobmeansError("Give the share to cut from each tail, such as 0.01 for 1%.")
    shares, level = np.array(tail_shares(share))[:, None], np.zeros(len(values), dtype=np.intp)
    for labels in by:
        codes, distinct = pd.factorize(pd.Series(labels))
        level = pd.factorize(level * (len(distinct) + 1) + codes + 1)[0]
    ordered, sizes = values[np.lexsort((values, level))], np.bincount(level)
    n, first = np.bincount(level, ~np.isnan(values)).astype(np.intp), np.cumsum(sizes) - sizes
    ranks = np.array(percentile_ranks(shares, n))
    low, high = ordered[first + ranks[:, 0] - 1], ordered[first + np.maximum(n - ranks[:, 1], 0)]
    low, high = (np.where(x[0] == x[1], x[0], x[0] / 2 + x[1] / 2) for x in (low, high))
    return np.clip(values, low[level], high[level])
