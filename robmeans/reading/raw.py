"""The table that each file format's reader gives, before its values are interpreted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import blocks_of, name_of
from robmeans.reading.dates import TimeFormat
from robmeans.reading.doubts import Doubt


@dataclass(kw_only=True)
class RawTable:
    """A file's columns as its reader found them, with their names, labels and row numbers.

    A column holds numbers if the reader is sure of them, and otherwise the cells as they were
    written. Columns are identified by their position in the file, counted from 0.
    """

    names: list[str]  # The names are as in the file, so some may be empty or repeated.
    rows: np.ndarray  # each row's number in the file, counted from 1
    unit: str  # what messages call a row: "line", "row" or, if transposed, "column"
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # Its column labels are positions.
    wanted: list[int] = field(default_factory=list)  # the positions of the columns to read
    typed: bool = False  # whether the file declares each column's type, as Stata's files do
    separator: str | None = None
    # These are the decimal marks that some column needs for its first rows to be numbers.
    decimal_marks: set[str] = field(default_factory=set)
    variable_labels: dict[int, str] = field(default_factory=dict)
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    # For each column, this says how its numbers encode dates or durations, if they do.
    clocks: list[TimeFormat | None] = field(default_factory=list)
    # For each column that cannot be used, this gives the reason, such as merged cells.
    flaws: dict[int, str] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def place(self, position: Any) -> str:
        """Say where the row at `position` is in the file, as in "line 12"."""
        return f"{self.unit} {self.rows[position]}"


def typed_table(
    frame: pd.DataFrame, labels: Mapping[str, Any], codes: Mapping[str, Any]
) -> RawTable:
    """Build a `RawTable` from the data of a file that declares its columns' types.

    `labels` has the variable labels and `codes` has the value labels, both by column name.
    """

    def tidied(own: Mapping[Any, str]) -> dict[Any, str]:
        """Give one column's value labels, with codes such as 1.0 turned into integers."""
        return {k if isinstance(k, str) or k % 1 else int(k): text for k, text in own.items()}

    return RawTable(
        names=list(map(name_of, frame)),
        frame=frame.set_axis(range(frame.shape[1]), axis=1),
        rows=np.arange(1, len(frame) + 1),
        unit="row",
        typed=True,
        variable_labels={at: labels[name] for at, name in enumerate(frame) if labels.get(name)},
        value_labels={at: tidied(codes[name]) for at, name in enumerate(frame) if codes.get(name)},
    )


def number_blocks(frame: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the numeric columns in blocks, each as its column labels and a columns × rows array."""
    places = np.flatnonzero([dtype.kind in "iuf" for dtype in frame.dtypes])
    for block in blocks_of(len(places), len(frame), 2**20) if len(places) else ():
        part = frame if len(places[block]) == frame.shape[1] else frame.iloc[:, places[block]]
        yield part.columns.to_numpy(), part.to_numpy(dtype=float, na_value=np.nan).T


def replaced(frame: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Give `frame` with the columns of `new` in place of those that have the same labels.

    They are replaced all at once, because replacing them one by one takes quadratic time.
    """
    if new.empty:
        return frame
    return pd.concat([frame.drop(columns=list(new)), new], axis=1)[frame.columns]
