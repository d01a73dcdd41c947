"""A long frame, read as if it were the wide one."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError, name_of, require_memory
from robmeans.design.data.coding import code_levels
from robmeans.design.data.columns import Columns, as_numbers


class LongColumns(Columns):
    """A long frame seen as a wide one, with a row for each unit and a column for each name.

    `long` names the columns (unit, name, value). Any other column describes the unit.
    """

    _row_word = "unit"

    def __init__(self, frame: pd.DataFrame, long: tuple[Hashable, Hashable, Hashable]) -> None:
        self._long = Columns(frame)
        self._roles = unit, name, value = [name_of(label) for label in long]
        unit_of_row, self.index = pd.factorize(self._long.series(unit))
        self._unit_of_row = unit_of_row.astype(np.min_scalar_type(-len(self.index) - 1))
        del unit_of_row
        coded = code_levels(self._long.series(name), name, self._long, by_appearance=True)
        for column, codes in ((unit, self._unit_of_row), (name, coded.codes)):
            if codes.min() < 0:
                raise RobmeansError(
                    f"{column!r} is missing in {self._long.row_name(int(codes.argmin()))} of the "
                    "long data, so its value belongs nowhere. Fill it in or drop the row."
                )
        require_memory(9 * len(coded.names) * len(self.index), "The wide form of the long data")
        wide = np.full((len(coded.names), len(self.index)), np.nan)
        self._require_one_row_each(coded.codes, coded.names)
        wide[coded.codes, self._unit_of_row] = as_numbers(
            self._long.series(value), f"Column {value!r}", self._long
        )
        # Units are numbered as they appear, so the running maximum rises at each one's first row.
        self._first_row = np.searchsorted(
            np.maximum.accumulate(self._unit_of_row),
            np.arange(len(self.index), dtype=self._unit_of_row.dtype),
        )
        super().__init__(pd.DataFrame(wide.T, self.index, columns=list(coded.names), copy=False))
        self._attrs = frame.attrs
        self._names.update(self._long.known)
        self.known = [*self.selectable, *(c for c in self._long.known if c not in self._roles[1:])]

    def require(self, name: str) -> None:
        """Refuse a name that is unknown or ambiguous, or is the column of names or of values."""
        super().require(name)
        if name in self._position and name in self._long:
            raise RobmeansError(
                f"{name!r} is both a column of the long data and a name in {self._roles[1]!r}. "
                "Rename one."
            )
        if name in self._roles[1:]:
            raise RobmeansError(
                "With ",
                Keyword("long", ...),
                f", the formula names the entries of {self._roles[1]!r}, not the column "
                f"{name!r}. Write '. ~ treat' to test them all.",
            )

    def series(self, name: str) -> pd.Series:
        """Read a column by unit. One that describes the unit must be the same in all its rows."""
        if name in self._position:
            return super().series(name)
        self.require(name)
        values = self._long.series(name)
        codes, kinds = pd.factorize(values)
        codes = codes.astype(np.min_scalar_type(-len(kinds) - 1))
        differs = np.flatnonzero(codes != codes[self._first_row][self._unit_of_row])
        if len(differs):
            unit = self._unit_of_row[differs[0]]
            first, second = values.iloc[[self._first_row[unit], differs[0]]].tolist()
            raise RobmeansError(
                f"In the long data, {self.row_name(unit)} has both {first!r} and {second!r} for "
                f"{name!r}. It must be the same in all of a unit's rows; if identifiers restart "
                "in each group, make them unique."
            )
        return values.iloc[self._first_row].reset_index(drop=True)

    def _require_one_row_each(self, name_of_row: np.ndarray, names: tuple[str, ...]) -> None:
        """Refuse a unit with two rows for one name. `name_of_row` has codes into `names`."""
        filled = np.zeros((len(names), len(self.index)), dtype=bool)
        filled[name_of_row, self._unit_of_row] = True
        if np.count_nonzero(filled) < len(name_of_row):
            cells = pd.Series(name_of_row * len(self.index) + self._unit_of_row)
            row = int(cells.duplicated().argmax())
            raise RobmeansError(
                f"In the long data, {self.row_name(self._unit_of_row[row])} has more than one row "
                f"for {names[name_of_row[row]]!r}. Drop or average the repeats, or name a unit "
                "column that tells them apart."
            )
