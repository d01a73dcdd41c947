"""Numbers that stand for a missing answer, such as -99."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import RobmeansError, codes_in, warn
from robmeans.reading.doubts import Doubt
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import number_in

_ANSWER = (
    r"(do ?n.?t|do(es)? not) know|refus(ed?|al)|declined?|missing|not (applicable|asked|stated)"
    r"|inapplicable|no (answer|response)|(prefer|rather) not|dk|n/?a"
)
# This matches labels for nonresponse, as in "8. Don't know", "DK/NA" or "Prefer not to say".
_NO_ANSWER = re.compile(rf"\W*(\d+\W+)?(({_ANSWER})\b(( to)? (answer|say))?(\W+or)?\W*)+", re.I)


def apply_codes(name: str, column: pd.Series, options: ReadOptions) -> pd.Series:
    """Give a numeric column with the numbers listed in `na_values` set to missing."""
    for code in _numbers(options.missing_in(name)):
        column = column.mask(_equals(column, code))
    return column


def recode_numbers(name: str, column: pd.Series, options: ReadOptions) -> pd.Series:
    """Give a numeric column with the replacements in the `recode` option made."""
    recoded = column
    for old, new in options.recode.get(name, {}).items():
        before, after = number_in(old, "."), number_in(new, ".")
        if before is None or after is None:
            raise RobmeansError(
                f"Column {name!r} holds numbers, so {options.spell('recode', {name: {old: new}})} "
                "must turn a number into a number."
            )
        if not _equals(column, before).any():
            warn(f"Column {name!r} has no value {old!r}, so there is none to recode.")
        recoded = recoded.astype(float).mask(_equals(column, before), after)
    return recoded


def code_doubts(
    name: str, column: pd.Series, labels: dict[Any, str], raw: RawTable, options: ReadOptions
) -> list[Doubt]:
    """Give a `Doubt` if a numeric column seems to hold codes for a missing answer.

    These are conventional codes, such as -99, that stand apart from the column's other values, and
    values whose label in `labels` means a nonresponse, such as "Don't know".
    """
    values = column.to_numpy(dtype=float, na_value=np.nan)
    found = {c for c, text in labels.items() if _NO_ANSWER.fullmatch(text) and (values == c).any()}
    kept = [_equals(column, number) for number in _numbers(options.kept_in(name))]
    found |= set(codes_in(values, amid_values=True))
    rows = np.flatnonzero(np.isin(values, list(found)) & ~np.any(kept, axis=0))
    if not len(rows):
        return []
    codes = [round(c, 2) if c % 1 else int(c) for c in np.unique(values[rows]).tolist()]
    shown = " and ".join(f"{c} ({labels[c]!r})" if c in labels else str(c) for c in codes)
    message = (
        f"Column {name!r} has {shown} in {len(rows):,} row(s), first in {raw.place(rows[0])}, "
        "which looks like a code for a missing answer. If it is, pass "
        f"{options.spell('na_values', {name: codes})}; if it is a true value, "
        f"{options.spell('keep_values', {name: codes})}."
    )
    return [Doubt(message, True, name)]


def _numbers(texts: Iterable[str]) -> list[float]:
    """Parse the texts that are numbers, and leave out the rest."""
    return [number for text in texts if (number := number_in(text, ".")) is not None]


def _equals(column: pd.Series, number: float) -> np.ndarray:
    """Mark the rows that equal `number`, whether stored in double or in single precision."""
    # Stata's floats have single precision, so a stored -99.9 does not equal Python's -99.9.
    same = [number, float(np.float32(number))] if number % 1 else [number]
    return np.isin(column.to_numpy(dtype=float, na_value=np.nan), same)
