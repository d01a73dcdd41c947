"""One index from several outcomes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from robmeans.core import (
    RobmeansError,
    Winsorize,
    flag,
    listing,
    name_of,
    ratio,
    require_choice,
    tail_shares,
    warn,
)
from robmeans.design import Columns, as_frame, for_outcomes, holds, outcome_matrix, short_range
from robmeans.estimation import Sorted, is_flat, rows_in_share


def summary_index(
    data: Any,
    components: Sequence[Hashable],
    *,
    reference: Any = None,
    method: Literal["mean", "anderson"] = "mean",
    winsorize: Winsorize = None,
    standardize: bool = True,
) -> pd.Series:
    """Combine outcomes into one index, in standard deviations of the reference rows.

    Each component becomes a z-score, by the mean and standard deviation of the reference rows. A
    row's index averages the components that it has, and is missing only if it has none.

    Parameters
    ----------
    data : pandas, polars or Arrow frame
        It is never changed.
    components : list of columns
        A minus before a name, as in ``"-days_ill"``, reverses a column for which less is better.
    reference : array of bool, or str, optional
        The reference rows, usually the control group: ``df.treat == 0`` or ``"treat == 0"``. By
        default, all rows.
    method : {"mean", "anderson"}
        Equal weights (Kling, Liebman and Katz 2007), or the row sums of the inverse of the
        z-scores' covariance over all rows (Anderson 2008).
    winsorize : float, (float, float) or {column: either}, optional
        The share of each tail to cut first, over all rows and before any reversal. A column with
        two values is never cut.
    standardize : bool
        Rescale the index to mean 0 and standard deviation 1 in the reference rows.

    Returns
    -------
    Series
        With the index of `data`.

    Raises
    ------
    RobmeansError
        If a component is not numeric or does not vary in the reference rows, or if Anderson's
        weights do not exist.

    Warns
    -----
    RobmeansWarning
        If Anderson's method gives a component a negative weight.

    References
    ----------
    Anderson, M. L. (2008). "Multiple inference and gender differences in the effects of early
    intervention." Journal of the American Statistical Association 103, 1481–1495.

    Kling, J. R., J. B. Liebman and L. F. Katz (2007). "Experimental analysis of neighborhood
    effects." Econometrica 75, 83–119.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie()
    >>> use = rm.summary_index(people, ["mdvis", "totadm"], reference="plan == 'free'")
    >>> round(float(use[people["plan"] == "95%"].mean()), 2)
    -0.21
    """
    require_choice("method", method, ("mean", "anderson"))
    frame = as_frame(data)
    columns = Columns(frame)
    signs = _signs(components, columns)
    names, rows = list(signs), _reference_rows(reference, frame, columns)
    values = outcome_matrix(dict.fromkeys(names, False), columns, np.arange(len(frame)))
    _cut(values, np.nan_to_num(for_outcomes(winsorize, names, "winsorize", tail_shares, None)))
    scores = np.array(
        [_z(signs[name] * x, rows, repr(name)) for name, x in zip(names, values, strict=True)]
    )
    observed = ~np.isnan(scores)
    weights = _anderson_weights(scores, names) if method == "anderson" else 1.0 * observed
    index = ratio((np.nan_to_num(scores) * weights).sum(axis=0), weights.sum(axis=0))
    index[np.abs(index) < 1e-12] = 0.0  # components that cancel leave rounding noise
    index[~observed.any(axis=0)] = np.nan
    standardized = _z(index, rows, "The index") if flag("standardize", standardize) else index
    return pd.Series(standardized, frame.index, name="index")


def _signs(components: Any, columns: Columns) -> dict[str, float]:
    is_list = isinstance(components, Iterable) and not isinstance(components, str | Mapping)
    given = list(map(name_of, components)) if is_list else []
    signs = {}
    for text in given:
        reversed_ = text.startswith("-") and text not in columns
        columns.require(name := text[1:].strip() if reversed_ else text)
        signs[name] = -1.0 if reversed_ else 1.0
    if not given or len(signs) < len(given):
        raise RobmeansError(
            f"components must list each column once, such as ['a', 'b', '-c']; got {components!r}."
        )
    return signs


def _reference_rows(reference: Any, frame: pd.DataFrame, columns: Columns) -> np.ndarray:
    if reference is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(reference, str):
        return holds(reference, columns, "reference").fillna(False).to_numpy(dtype=bool)
    if isinstance(reference, pd.Series) and not reference.index.equals(frame.index):
        raise RobmeansError(
            "reference has another index than the data. Make it from the same frame."
        )
    marks = pd.Series(np.asarray(reference, dtype=object) if np.ndim(reference) == 1 else [])
    if len(marks) != len(frame) or not all(isinstance(x, bool | np.bool_) for x in marks.dropna()):
        raise RobmeansError(
            "reference must be True or False for each row, such as df.treat == 0, or that "
            "condition as text."
        )
    return marks.astype("boolean").fillna(False).to_numpy(dtype=bool)


def _cut(values: np.ndarray, shares: np.ndarray) -> None:
    sample = Sorted.of(values)
    has_tails = short_range(values, "outcome")[:, None] == 0
    k = rows_in_share(shares * has_tails, sample.n[:, None]) + 1
    np.clip(values, sample.at(k[:, 0])[:, None], sample.from_top(k[:, 1])[:, None], out=values)


def _z(values: np.ndarray, rows: np.ndarray, what: str) -> np.ndarray:
    reference = values[rows & ~np.isnan(values)]
    if len(reference) < 2 or is_flat(reference.min(), reference.max()):
        raise RobmeansError(
            f"{what} does not vary in the reference rows ({len(reference):,} with a value), so it "
            "has no z-score. Drop it, winsorize less, or widen the reference."
        )
    return (values - reference.mean()) / reference.std(ddof=1)


def _anderson_weights(scores: np.ndarray, names: list[str]) -> np.ndarray:
    """Components × rows: Σ⁻¹1, with Σ the covariance of the components that the row has."""
    covariance = pd.DataFrame(scores.T).cov().to_numpy()
    if np.isnan(covariance).any() or np.linalg.eigvalsh(covariance)[0] < 1e-10 * covariance.max():
        raise RobmeansError(
            "Anderson's weights do not exist: some components repeat others, or are too seldom "
            "observed together. Drop those, or use method='mean'."
        )
    negative = [
        n for n, w in zip(names, np.linalg.inv(covariance).sum(axis=1), strict=True) if w < 0
    ]
    if negative:
        warn(
            f"Anderson's index weights {listing(negative)} negatively, so more of it lowers the "
            "index. Check the signs, or use method='mean'."
        )
    patterns, pattern = np.unique(~np.isnan(scores), axis=1, return_inverse=True)
    weights = np.zeros(patterns.shape)
    for own, has in zip(weights.T, patterns.T, strict=True):
        own[has] = np.linalg.solve(covariance[np.ix_(has, has)], np.ones(has.sum()))
    return weights[:, pattern.reshape(-1)]
