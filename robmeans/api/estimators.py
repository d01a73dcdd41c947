"""The published estimators of mean and covariance, on their own."""

from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, Tuning, limits, read_options, require_memory
from robmeans.design import design_from_arrays
from robmeans.estimation import Ranks, Rule, Sorted, Winsorized, ranks_of, winsorize


def winsorized_mean(x: Any, *, contamination: float = 0.0, tuning: Tuning | None = None) -> Any:
    """Each column's mean, clipped at its k-th smallest and k-th largest value, k = ⌈εn⌉.

    Parameters
    ----------
    x : array-like or DataFrame
        Rows × outcomes. Each column uses its own observed rows.
    contamination : float
        A bound on the share of corrupt rows.
    tuning : Tuning, optional
        The constants in ε, which also grows with the number of columns.

    Returns
    -------
    Series for a DataFrame, float for a vector, and else an array.

    Raises
    ------
    RobmeansError
        If a column is not numeric or has too few values, or ε reaches 1/2.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm

    The lowest value becomes 2 and the highest 9:

    >>> rm.winsorized_mean([1, 2, 3, 4, 5, 6, 7, 8, 9, 1000], contamination=0.1)
    5.5
    """
    values, ranks = _read(x, contamination, tuning)
    cut = _winsorized(values, ranks.n, ranks.k)
    mean = cut.centre + cut.offset * cut.span
    if isinstance(x, pd.DataFrame):
        return pd.Series(mean, index=x.columns)
    return float(mean[0]) if np.ndim(x) == 1 else mean


def winsorized_cov(x: Any, *, contamination: float = 0.0, tuning: Tuning | None = None) -> Any:
    """The covariance matrix, with divisor n, of the columns clipped at the level ε'.

    Parameters
    ----------
    x : array-like or DataFrame
        Rows × outcomes, none missing.
    contamination : float
        A bound on the share of corrupt rows.
    tuning : Tuning, optional
        The constants in ε'.

    Returns
    -------
    DataFrame for a DataFrame, and else an array of outcomes × outcomes.

    Raises
    ------
    RobmeansError
        If a value is missing or not numeric, there are too few rows, or ε' reaches 1/2.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie()
    >>> rm.winsorized_cov(people[["outpdol", "drugdol"]], contamination=0.01).round(1)
             outpdol  drugdol
    outpdol   4525.5    840.8
    drugdol    840.8    652.2
    """
    values, ranks = _read(x, contamination, tuning)
    if np.isnan(values).any():
        raise RobmeansError("winsorized_cov needs complete rows. Drop those with missing values.")
    require_memory(8 * len(values) ** 2, f"The covariance of {len(values):,} outcomes")
    cut = _winsorized(values, ranks.n, ranks.k_cov)
    centred = (cut.clip(values) - cut.offset[:, None]) * cut.span[:, None]
    cov = centred @ centred.T / values.shape[1]
    return pd.DataFrame(cov, x.columns, x.columns) if isinstance(x, pd.DataFrame) else cov


def _read(x: Any, contamination: float, tuning: Tuning | None) -> tuple[np.ndarray, Ranks]:
    options = read_options({"contamination": contamination, "tuning": tuning, "calibrate": False})
    design = design_from_arrays(x, None, options)
    ranks = ranks_of(design, Rule.PUBLISHED, len(design.outcomes))
    if not ranks.usable.all():
        at = int(ranks.usable.argmin())
        raise RobmeansError(
            f"Column {design.study.outcomes[at]!r} has {ranks.n.flat[at]} values. It needs at "
            f"least {limits.FEWEST_ROWS}, and a contamination bound that clips under half of each "
            "tail."
        )
    return design.outcomes, ranks


def _winsorized(values: np.ndarray, n: np.ndarray, k: np.ndarray) -> Winsorized:
    sample = Sorted(np.sort(values, axis=1), n.reshape(-1))
    return winsorize(sample, k.reshape(-1, 2), extended=False)
