"""Some rows of a frame, or its rows with a few columns shuffled. Nothing is copied until read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robmeans.design.columns import Columns


class RowView(Columns):
    def __init__(
        self, base: Columns, rows: np.ndarray, sources: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`sources` gives, for the columns that it names, the rows to read in place of `rows`."""
        self._base, self._rows, self._sources = base, rows, sources or {}
        self.selectable = base.selectable

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._base

    @property
    def known(self) -> list[str]:
        return self._base.known

    def row_name(self, position: int) -> str:
        return self._base.row_name(self._rows[position])

    def stored_labels(self, kind: str) -> Mapping[Any, Any]:
        return self._base.stored_labels(kind)

    def require(self, name: str) -> None:
        self._base.require(name)

    def series(self, name: str) -> pd.Series:
        rows = self._sources.get(name, self._rows)
        return self._base.series(name).take(rows).reset_index(drop=True)

    def is_numeric(self, name: str) -> bool:
        return self._base.is_numeric(name)

    def copy_numbers(
        self, names: list[str], rows: np.ndarray, out: np.ndarray, slots: np.ndarray
    ) -> None:
        self._base.copy_numbers(names, self._rows[rows], out, slots)
