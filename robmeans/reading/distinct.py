"""A column of cells, held as its distinct values so that each is interpreted once."""

import decimal
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, name_of
from robmeans.reading.doubts import Doubt, excerpt
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import MISSING_SIGNS, MISSING_WORDS, clean, number_in, without_unit

FEW_LEVELS = 10  # A column with at most this many distinct values may hold categories.


@dataclass(frozen=True)
class DistinctCells:
    """One column of a file, stored as its distinct values and each row's index among them."""

    name: str
    codes: np.ndarray  # for each row, the index of its value in `values`
    values: list[Any]  # text, numbers and None (missing), in order of appearance
    raw: RawTable
    options: ReadOptions

    @cached_property
    def counts(self) -> np.ndarray:
        """Count the rows that hold each entry of `values`."""
        return np.bincount(self.codes, minlength=len(self.values))

    @cached_property
    def present(self) -> list[int]:
        """List the indices of the `values` that are not missing, if the column holds numbers.

        Words such as NA count as missing here, unless `keep_values` lists them for this column.
        """
        absent = {None, *(MISSING_WORDS - set(self.options.keep_values.get(self.name, ())))}
        return [at for at, value in enumerate(self.values) if value not in absent]

    @cached_property
    def readings(self) -> dict[str, list[Any]]:
        """Map each decimal mark to the non-missing values read as numbers with that mark.

        Each list is in the order of `present`, and has None for a value that is not a number.
        """
        values = [self.values[at] for at in self.present]
        if self.name in self.options.as_numbers:
            values = [without_unit(v) if isinstance(v, str) else v for v in values]
        return {
            mark: [number_in(v, mark) if isinstance(v, str) else v for v in values] for mark in ".,"
        }

    @cached_property
    def words(self) -> list[int]:
        """List the indices of the non-missing `values` that are not numbers."""
        pairs = zip(self.present, *self.readings.values(), strict=True)
        return [at for at, point, comma in pairs if point is None and comma is None]

    def first_misfit(self, mark: str) -> int:
        """Give the index of the first non-missing value that this decimal `mark` cannot parse."""
        return self.present[self.readings[mark].index(None)]

    def expand(self, values: Sequence[Any], dtype: Any) -> pd.Series:
        """Build the whole column from `values`, which has one entry for each distinct value."""
        return pd.Series(np.array(values, dtype=dtype)[self.codes])

    def show(self, at: int) -> str:
        """Quote the value at index `at` for a message, with the row where it first occurs."""
        row = int(np.argmax(self.codes == at))
        return f"{excerpt(name_of(self.values[at]))} ({self.raw.place(row)})"

    def doubt(self, finding: str, *, asks: bool = True, hides_numbers: bool = False) -> Doubt:
        """Make a `Doubt` about this column, whose message is its name followed by `finding`."""
        return Doubt(f"Column {self.name!r} {finding}", asks, self.name, hides_numbers)

    def spell(self, option: str, value: Any = None) -> str:
        """Write an option as the user would type it to apply it to this column alone."""
        return self.options.spell(option, [self.name] if value is None else {self.name: value})


def holds_cells(column: pd.Series) -> bool:
    """Tell whether a column holds text or numbers as Python objects, to be read one by one.

    A column of dates, lists or categories does not, nor does one with a numeric dtype.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind not in "OU":
        return False
    kind = pd.api.types.infer_dtype(column)
    if kind in ("mixed", "mixed-integer"):
        return all(isinstance(cell, str | int | float) for cell in column)
    return kind in ("string", "integer", "floating", "mixed-integer-float", "decimal", "empty")


def cells_of(name: str, column: pd.Series, raw: RawTable, options: ReadOptions) -> DistinctCells:
    """Give a column's distinct values, trimmed and recoded, with None for any surely missing."""
    # pandas can factorize a column of its string dtype without copying it to Python objects.
    is_text = isinstance(column.dtype, pd.StringDtype)
    codes, distinct = pd.factorize(column if is_text else column.to_numpy(dtype=object))
    changes = options.recode.get(name, {})
    absent = (MISSING_SIGNS - options.kept_in(name)) | options.missing_in(name) | {""}
    values: list[Any] = []
    unmet = dict(changes)
    for value in distinct.tolist():
        if isinstance(value, decimal.Decimal):
            value = int(value) if value == value.to_integral_value() else float(value)
        text = clean(value) if isinstance(value, str) else name_of(value)
        if text in changes:
            unmet.pop(text, None)
            value = text = changes[text]
        values.append(None if text in absent else text if isinstance(value, str) else value)
    if unmet:
        old, new = next(iter(unmet.items()))
        raise RobmeansError(
            f"Column {name!r} has no value {old!r}. Correct or drop "
            f"{options.spell('recode', {name: {old: new}})}."
        )
    codes = np.where(codes < 0, len(values), codes)
    return DistinctCells(name, codes, [*values, None], raw, options)
