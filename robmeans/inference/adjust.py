"""Other corrections for multiple testing, from the robust p-values."""

import numpy as np


def adjusted(p: np.ndarray, method: str) -> np.ndarray:
    """Adjust a vector of p-values for multiple testing.

    "holm" gives Holm's p-values, "bh" Benjamini and Hochberg's q-values, "by" Benjamini and
    Yekutieli's, and "sharpened" the two-stage q-values.
    """
    from statsmodels.stats.multitest import multipletests

    found = multipletests(p, method={"holm": "holm", "by": "fdr_by"}.get(method, "fdr_bh"))[1]
    return _sharpened(found) if method == "sharpened" else found


def _sharpened(bh: np.ndarray) -> np.ndarray:
    """Compute the least level q at which Benjamini, Krieger and Yekutieli's two stages reject.

    `bh` has the m Benjamini–Hochberg q-values. statsmodels' own two-stage values hold for one level
    only. With q' = q/(1 + q), stage one rejects r hypotheses once q' reaches the r-th smallest
    `bh`, and stage two then rejects those with bh × (m − r)/m at most q'. The first rises with r
    and the second falls, so the least q' is where they cross.
    """
    m = len(bh)
    first_stage = np.concatenate([[0.0], np.sort(bh)])
    crossing = np.searchsorted(first_stage[:-1] * m / (m - np.arange(m)), bh, side="left")
    before = np.maximum(crossing - 1, 0)
    level = np.minimum(first_stage[crossing], bh * (m - before) / m)
    return np.where(level < 0.5, level / np.maximum(1 - level, 0.5), 1.0)
