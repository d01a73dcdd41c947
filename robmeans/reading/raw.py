"""What each file format hands over, before its values are interpreted."""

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
    """Columns of numbers where the format is sure of them, and of cells where it is not."""

    names: list[str]  # as in the file: some may be empty or repeated
    rows: np.ndarray  # the number by which the file knows each row
    unit: str  # "line", "row" or "column"
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # by position, from 0
    wanted: list[int] = field(default_factory=list)  # the positions that need reading
    typed: bool = False  # the file declares which columns are text
    separator: str | None = None
    decimal_marks: set[str] = field(default_factory=set)  # those that columns of numbers prove
    variable_labels: dict[int, str] = field(default_factory=dict)
    value_labels: dict[int, dict[Any, str]] = field(default_factory=dict)
    clocks: list[TimeFormat | None] = field(default_factory=list)  # for numbers that count time
    flaws: dict[int, str] = field(default_factory=dict)  # why a column cannot be used
    doubts: list[Doubt] = field(default_factory=list)

    def place(self, position: Any) -> str:
        """Where a row is, as a person would look it up."""
        return f"{self.unit} {self.rows[position]}"


def typed_table(
    frame: pd.DataFrame, labels: Mapping[str, Any], codes: Mapping[str, Any]
) -> RawTable:
    """Of a format that declares its types. The labels of variables and of codes come by name."""

    def tidied(own: Mapping[Any, str]) -> dict[Any, str]:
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
    """The positions of some columns of numbers, and their values as columns × rows."""
    places = np.flatnonzero([dtype.kind in "iuf" for dtype in frame.dtypes])
    for block in blocks_of(len(places), len(frame), 2**20) if len(places) else ():
        part = frame if len(places[block]) == frame.shape[1] else frame.iloc[:, places[block]]
        yield part.columns.to_numpy(), part.to_numpy(dtype=float, na_value=np.nan).T


def replaced(frame: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """All at once: one column at a time takes time that grows with their square."""
    if new.empty:
        return frame
    return pd.concat([frame.drop(columns=list(new)), new], axis=1)[frame.columns]
