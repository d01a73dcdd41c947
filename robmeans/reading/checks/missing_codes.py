"""Numbers that stand for a missing answer, such as -99."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError
from robmeans.reading.doubts import Doubt, Gravity
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import number_in

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 7)]
_HIGH_CODES = np.sort([*_NINES, 888.0, 8888, 88888])
_LOW_CODES = np.sort(-np.array([9.0, *_NINES, *_REPEATS]))
_NO_ANSWER = re.compile(
    r"(do ?n.?t|do not|does not) know|refus(ed|al)( to answer)?|missing|not applicable"
    r"|no (answer|response)|dk|n/a",
    re.I,
)


def apply_codes(name: str, column: pd.Series, options: ReadOptions) -> pd.Series:
    """Blank the numbers that the caller declared missing."""
    for code in _numbers(options.missing_in(name)):
        column = column.mask(_equals(column, code))
    return column


def recode_numbers(name: str, column: pd.Series, options: ReadOptions) -> pd.Series:
    """Apply `recode` to a column that the file declares numeric."""
    recoded = column
    for old, new in options.recode.get(name, {}).items():
        before, after = number_in(old, "."), number_in(new, ".")
        if before is None or after is None:
            raise RobmeansError(
                f"Column {name!r} holds numbers, so {options.spell('recode', {name: {old: new}})} "
                "must turn a number into a number."
            )
        recoded = recoded.astype(float).mask(_equals(column, before), after)
    return recoded


def code_doubts(
    name: str, column: pd.Series, labels: dict[int, str], raw: RawTable, options: ReadOptions
) -> list[Doubt]:
    """Ask about conventional codes that stand apart from the column's other values."""
    values = column.to_numpy(dtype=float, na_value=np.nan)
    labelled = [c for c, text in labels.items() if _NO_ANSWER.fullmatch(text) and c in values]
    found = {*labelled, *_low_codes(values), *_high_codes(values)}
    codes = sorted(int(code) for code in found - set(_numbers(options.kept_in(name))))
    if not codes:
        return []
    rows = np.flatnonzero(np.isin(values, codes))
    shown = " and ".join(f"{c} ({labels[c]!r})" if c in labels else str(c) for c in codes)
    message = (
        f"Column {name!r} has {shown} in {len(rows):,} row(s), first in {raw.place(rows[0])}, "
        "which looks like a code for a missing answer. If it is, pass "
        f"{options.spell('na_values', {name: codes})}; if it is a true value, "
        f"{options.spell('keep_values', {name: codes})}."
    )
    return [Doubt(message, Gravity.SUSPECT, name)]


def _numbers(texts: Iterable[str]) -> list[float]:
    return [number for text in texts if (number := number_in(text, ".")) is not None]


def _equals(column: pd.Series, number: float) -> np.ndarray:
    # Stata's floats have single precision, in which -99.9 is another number.
    target = np.float32(number) if column.dtype == np.float32 else number
    return (column == target).to_numpy(dtype=bool, na_value=False)


def _is_among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`np.isin` for sorted codes, without its cost for each call."""
    return codes.take(np.searchsorted(codes, values), mode="clip") == values


def _low_codes(values: np.ndarray) -> list[float]:
    negative = values[values < 0]
    is_code = _is_among(negative, _LOW_CODES)
    if not is_code.any():
        return []
    others = negative[~is_code]
    codes, counts = np.unique(negative[is_code], return_counts=True)
    return [
        code
        for code, count in zip(codes, counts, strict=True)
        if not len(others) or code < 3 * others.min() or _is_spike(code, count, others)
    ]


def _high_codes(values: np.ndarray) -> list[float]:
    high = values[values >= _HIGH_CODES.min()]
    codes = np.unique(high[_is_among(high, _HIGH_CODES)])
    if not len(codes):
        return []
    others = values[~np.isin(values, codes) & ~np.isnan(values)]
    return [code for code in codes if len(others) and code > 2 * others.max()]


def _is_spike(code: float, count: int, others: np.ndarray) -> bool:
    """Among true negative values, a code shows by being far commoner than its neighbours."""
    neighbours = np.count_nonzero(np.abs(others - code) <= max(-code / 10, 2))
    return bool(count >= 3 and count > 3 * neighbours)
