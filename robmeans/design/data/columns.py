"""Columns of the caller's frame, read by name and never changed."""

import decimal
import numbers
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError, listing, name_of, suggestion
from robmeans.design.habits import translation

# So many values are converted at once: more would need fewer calls of pandas, but a larger copy.
_COPY_BLOCK = 2**22
EXACT_INTEGERS = 2**53  # From here on, float64 cannot tell neighbouring integers apart.


class Columns:
    """The columns of a wide frame, read by name. Integer labels are reached by their text.

    `selectable` lists the columns that a selector may pick as outcomes, and `known` all those that
    a formula may name. They differ only for long data.
    """

    _row_word = "row"

    def __init__(self, frame: pd.DataFrame) -> None:
        # The frame is held without its attrs, which pandas would copy at every look-up.
        self._frame = pd.DataFrame(frame, copy=False)
        self._attrs, self.index = frame.attrs, frame.index
        self.selectable = [name_of(label) for label in frame.columns.tolist()]
        self.known = self.selectable
        self._names = set(self.selectable)
        self._position = {name: i for i, name in enumerate(self.selectable)}
        self._repeated: set[str] = set()
        if len(self._position) < len(self.selectable):
            self._repeated = {name for name, n in Counter(self.selectable).items() if n > 1}
        dtypes = self._frame.dtypes.tolist()
        is_real = {dtype: _is_real(dtype) for dtype in set(dtypes)}
        self._real = np.array([is_real[dtype] for dtype in dtypes], dtype=bool)

    def __len__(self) -> int:
        return len(self._frame)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def row_name(self, position: int) -> str:
        """Name the row in this position for an error message, by its index label."""
        return f"{self._row_word} {self.index[position : position + 1].tolist()[0]!r}"

    def stored_labels(self, kind: str) -> Mapping[Any, Any]:
        """Give the "variable_labels" or "value_labels" that `read_table` left, by column."""
        labels = self._attrs.get(kind)
        return labels if isinstance(labels, Mapping) else {}

    def value_labels(self, name: str) -> Mapping[Any, str]:
        """Give a column's {code: label}, which is empty if it has no value labels."""
        return self.stored_labels("value_labels").get(name, {})

    def require(self, name: str) -> None:
        """Refuse a name that no column has, or that two have."""
        if name not in self:
            # The column nearest to Stata's i.site is site, which would fit another model.
            habit = translation(name) if name.rpartition(".")[2] in self else ""
            raise RobmeansError(
                f"The data have no column {name!r}. ", habit or suggestion(name, self.known)
            )
        if name in self._repeated:
            raise RobmeansError(f"The data have two columns named {name!r}. Rename or drop one.")

    def series(self, name: str) -> pd.Series:
        """Read a column, indexed from 0, in a type in which pandas sees every missing value."""
        self.require(name)
        return _plain(self._frame.iloc[:, self._position[name]]).reset_index(drop=True)

    def has_number_type(self, name: str) -> bool:
        """Tell, without reading it, whether a column is stored as numbers or booleans."""
        return name in self._position and bool(self._real[self._position[name]])

    def is_numeric(self, name: str) -> bool:
        """Tell whether a selectable column holds numbers, whatever its storage."""
        position = self._position[name]
        return bool(self._real[position]) or holds_numbers(_plain(self._frame.iloc[:, position]))

    def copy_numbers(
        self, names: list[str], rows: np.ndarray, out: np.ndarray, slots: np.ndarray
    ) -> None:
        """Write these rows of the named columns, as float64, to `out[slots]`.

        `out` is outcomes × rows, and `slots` has a position in it for each name.
        """
        for name in self._repeated.intersection(names):
            self.require(name)
        # A column that describes the units of long data has no position in the wide frame.
        positions = np.array([self._position.get(name, -1) for name in names], dtype=np.intp)
        is_real = self._real[positions] & (positions >= 0)
        kept = slice(None) if len(rows) == len(self) else rows
        real = np.flatnonzero(is_real)
        width = max(1, _COPY_BLOCK // len(self))
        for start in range(0, len(real), width):
            block = real[start : start + width]
            out[slots[block]] = _floats(self._frame.iloc[:, positions[block]]).T[:, kept]
        for i in np.flatnonzero(~is_real):
            out[slots[i]] = as_numbers(self.series(names[i]), f"Outcome {names[i]!r}", self)[kept]


class RowView(Columns):
    """Some rows of other `Columns`, read without copying the frame.

    `sources` gives, for the columns that it names, the rows that `series` reads in place of `rows`.
    A placebo shuffles its treatments in this way.
    """

    def __init__(
        self, base: Columns, rows: np.ndarray, sources: Mapping[str, np.ndarray] | None = None
    ) -> None:
        vars(self).update(vars(base))  # The names, types and labels are those of `base`.
        self._base, self._rows, self._sources = base, rows, sources or {}

    def __len__(self) -> int:
        return len(self._rows)

    def row_name(self, position: int) -> str:
        return self._base.row_name(self._rows[position])

    def require(self, name: str) -> None:
        self._base.require(name)

    def series(self, name: str) -> pd.Series:
        rows = self._sources.get(name, self._rows)
        return self._base.series(name).take(rows).reset_index(drop=True)

    def copy_numbers(
        self, names: list[str], rows: np.ndarray, out: np.ndarray, slots: np.ndarray
    ) -> None:
        self._base.copy_numbers(names, self._rows[rows], out, slots)


def as_frame(data: Any) -> pd.DataFrame:
    """Convert a pandas, polars or Arrow frame to pandas, and refuse one without rows."""
    frame = data if isinstance(data, pd.DataFrame) else _to_pandas(data)
    if not len(frame):
        raise RobmeansError("The data have no rows. Check the filter that made them.")
    return frame


def holds_numbers(values: pd.Series) -> bool:
    """Tell whether a column is numeric, whatever its storage. A categorical one is not."""
    if _is_real(values.dtype):
        return True
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    present = values.dropna()
    return len(present) > 0 and all(map(_is_number, present))


def as_numbers(values: pd.Series, what: str, columns: Columns) -> np.ndarray:
    """Convert a column to float64, with NaN where missing, and refuse any entry that is no number.

    The error begins with `what`, such as "Outcome 'y'", and names the row through `columns`.
    """
    if _is_real(values.dtype):
        return _floats(values)
    present = np.flatnonzero(values.notna().to_numpy())
    items = values.to_numpy(dtype=object)[present]
    non_numbers = [i for i, item in enumerate(items) if not _is_number(item)]
    if non_numbers and all(isinstance(item, str) and not is_numeral(item) for item in items):
        raise _labels_error(values, what)
    if non_numbers:
        # In a column read as text, the entry to blame is the one that is not even a numeral.
        first = next((i for i in non_numbers if not is_numeral(items[i])), non_numbers[0])
        raise RobmeansError(
            f"{what} must hold numbers, but {columns.row_name(present[first])} holds the "
            f"{'text' if isinstance(items[first], str) else 'value'} {items[first]!r}. Correct it "
            "or set it to missing, and convert the column with ",
            Keyword("as_numbers", text="pandas.to_numeric"),
            ".",
        )
    result = np.full(len(values), np.nan)
    result[present] = items
    return result


def require_finite(values: np.ndarray, what: str, columns: Columns, rows: np.ndarray) -> None:
    """Refuse an infinity among `values`, which stand for those rows of the data."""
    infinite = np.flatnonzero(np.isinf(values))
    if len(infinite):
        raise RobmeansError(
            f"{what} is {values[infinite[0]]} in {columns.row_name(rows[infinite[0]])}. Set "
            "infinite values to missing or to a finite number; for logs of zeros use log1p()."
        )


def _is_number(item: object) -> bool:
    """Tell whether an object is a real number, a decimal or a boolean. Text never is."""
    return isinstance(item, numbers.Real | decimal.Decimal | np.bool_)


def is_numeral(item: Any) -> bool:
    """Tell whether `float` can read an object, as it can the text "1.5"."""
    try:
        float(item)
    except (TypeError, ValueError):
        return False
    return True


def _labels_error(values: pd.Series, what: str) -> RobmeansError:
    """Build the error for a column of labels, such as Yes and No, that says how to number them."""
    levels = [level for level in pd.factorize(values, sort=True)[1] if level.strip()]
    levels.sort(key=lambda level: level.lower() == "yes")
    codes = {level: code for code, level in enumerate(levels[:10])}
    return RobmeansError(
        f"{what} must hold numbers, but it holds the labels {listing(levels)}. Give each label "
        "its number, with ",
        Keyword("recode", text=f"df[{values.name!r}].map({codes}).astype(float)"),
        ".",
        f" A formula can also test a share, as I(`{values.name}` == {levels[1]!r})."
        if len(levels) == values.nunique() == 2
        else "",
    )


def _plain(values: pd.Series) -> pd.Series:
    """Convert the types in which pandas overlooks a missing value.

    Nullable and Arrow floats can hold NaN beside null, and an Arrow dictionary a null level.
    """
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        return values.astype(np.float64)
    if not (isinstance(values.dtype, pd.ArrowDtype) and _is_dictionary(values.dtype.pyarrow_dtype)):
        return values
    chunks = values.array.__arrow_array__().chunks
    entries = [pd.Index(chunk.dictionary.to_pylist(), dtype=object) for chunk in chunks]
    levels = entries[0].append(entries[1:]).dropna().unique()
    ordered = bool(values.dtype.pyarrow_dtype.ordered)
    # Unordered levels come in order of appearance, which must not pick the reference.
    levels = levels if ordered else levels.sort_values()
    codes = [
        np.append(levels.get_indexer(own), -1)[chunk.indices.cast("int64").fill_null(-1).to_numpy()]
        for chunk, own in zip(chunks, entries, strict=True)
    ]
    labels = pd.Categorical.from_codes(np.concatenate(codes), levels.tolist(), ordered)
    return pd.Series(labels, name=values.name)


def _is_dictionary(arrow_type: Any) -> bool:
    """Tell whether an Arrow type is dictionary-encoded, without importing pyarrow."""
    return hasattr(arrow_type, "index_type")


def _is_real(dtype: Any) -> bool:
    """Tell whether a dtype is boolean, integer or floating-point."""
    return dtype.kind in "biuf"


def _floats(values: pd.Series | pd.DataFrame) -> np.ndarray:
    return values.astype(np.float64).to_numpy()


def _to_pandas(data: Any) -> pd.DataFrame:
    """Convert a polars or Arrow frame to pandas, keeping dictionaries and long integers exact."""
    if type(data).__module__.partition(".")[0] not in ("polars", "pyarrow") or not (
        hasattr(data, "to_pandas") and hasattr(data, "columns")
    ):
        raise RobmeansError(
            f"data must be a pandas, polars or Arrow frame; got a {type(data).__name__}. "
            "Read a file with read_table(), collect a lazy frame, or use stepdown_arrays()."
        )
    options = {"types_mapper": lambda kind: pd.ArrowDtype(kind) if _is_dictionary(kind) else None}
    try:
        frame = data.to_pandas(**options)
    except ImportError:
        raise RobmeansError("Reading a polars frame needs pyarrow: pip install pyarrow") from None
    # Integers with a null became floats. Only long identifiers need the slow, exact conversion.
    ends = pd.concat([frame.max(numeric_only=True), frame.min(numeric_only=True)])
    is_rounded = (ends.dropna().astype(float).abs() >= EXACT_INTEGERS).any()
    return data.to_pandas(integer_object_nulls=True, **options) if is_rounded else frame
