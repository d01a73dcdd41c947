"""Winsorizing columns at their percentiles, before any analysis."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from robmeans.core import column_names, name_of, require_columns
from robmeans.design import Columns, as_frame, as_numbers, clipped_at_percentiles


def winsorize(
    data: Any,
    columns: Hashable | Sequence[Hashable],
    share: float | Sequence[float] = 0.01,
    *,
    by: Hashable | Sequence[Hashable] | None = None,
) -> pd.DataFrame:
    """Give a copy of the data with these columns clipped at their percentiles, as ``winsor2`` does.

    This is the usual habit, to set beside `stepdown`. A regression on the result takes the cuts as
    known, and a clipped regressor can bias it. A formula can do the same, as in
    ``"winsorize(roa, by=year) ~ winsorize(size, 0.05)"``.

    Parameters
    ----------
    data : pandas, polars or Arrow frame
        It is never changed.
    columns : column or list of columns
        Each uses its own observed rows, and its missing values stay missing.
    share : float or (float, float)
        The share cut from each tail. ``(0, 0.01)`` is the top 1% only. The percentiles are Stata's:
        where share × n is a whole number, the cut lies halfway between two values.
    by : column or list of columns, optional
        Find the percentiles within each of its levels. Rows that lack it form one more level.

    Returns
    -------
    DataFrame
        A pandas frame with the same rows and columns. Those winsorized hold floats.

    Raises
    ------
    RobmeansError
        If a column is not there or is not numeric, or a share is not at least 0 and below 0.5.

    Examples
    --------
    >>> import pandas as pd
    >>> import robmeans as rm
    >>> firms = pd.DataFrame({"roa": [-90, 1, 2, 3, 4, 5, 6, 7, 8, 900]})
    >>> rm.winsorize(firms, "roa", 0.15)["roa"].tolist()
    [1.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 8.0]
    """
    frame = as_frame(data)
    columns = list(columns) if isinstance(columns, pd.Index) else columns
    require_columns("columns", [] if columns is None else columns, " or a list of them")
    require_columns("by", by, " or a list of them")
    source, result = Columns(frame), frame.copy()
    levels, names = list(map(source.series, column_names(by))), list(map(name_of, frame.columns))
    for name in column_names(columns):
        values = as_numbers(source.series(name), f"Column {name!r}", source)
        result.isetitem(names.index(name), clipped_at_percentiles(values, share, levels))
    return result
