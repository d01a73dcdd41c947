"""Labels become integer codes: groups, subgroups, clusters and strata."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError, listing, name_of, suggestion
from robmeans.design.data.columns import Columns


@dataclass(frozen=True, eq=False)
class Coded:
    """A variable's levels. A code of −1 is a missing label."""

    variable: str
    codes: np.ndarray
    names: tuple[str, ...]  # value labels, where the frame has them
    values: tuple[Any, ...]

    def among(self, rows: np.ndarray) -> "Coded":
        """Those rows alone, none of them missing, and only the levels that they use."""
        codes = self.codes[rows]
        return self._with_levels(codes, np.flatnonzero(np.bincount(codes)).tolist())

    def with_first(self, levels: Iterable[int]) -> "Coded":
        order = dict.fromkeys([*levels, *range(len(self.names))])
        return self._with_levels(self.codes, list(order))

    def with_new_level(self, name: str, is_member: np.ndarray) -> "Coded":
        codes = np.where(is_member, len(self.names), self.codes)
        return Coded(self.variable, codes, (*self.names, name), (*self.values, None))

    def find(self, key: object, option: str) -> int:
        """The level that a caller's key stands for: its value, or its name as shown."""
        spelt = [name_of(value) for value in self.values]
        for candidates, wanted in (
            (self.names, key), (self.values, key), (self.names, name_of(key)), (spelt, name_of(key))
        ):  # fmt: skip
            for level, candidate in enumerate(candidates):
                if (candidate == wanted) in (True, np.True_):
                    return level
        raise RobmeansError(
            Keyword(option),
            f" names {key!r}, which is no level of {self.variable!r} in the rows analysed. ",
            suggestion(name_of(key), self.names),
        )

    def _with_levels(self, codes: np.ndarray, levels: list[int]) -> "Coded":
        new_code = np.full(len(self.names) + 1, -1, dtype=np.intp)  # The last keeps −1 as −1.
        new_code[levels] = np.arange(len(levels))
        names = tuple(self.names[level] for level in levels)
        return Coded(self.variable, new_code[codes], names, tuple(self.values[i] for i in levels))


def code_levels(
    values: pd.Series, variable: str, columns: Columns, *, by_appearance: bool = False
) -> Coded:
    """Levels in category order, else sorted. Blank text is a missing label, as in Stata."""
    sort = not by_appearance or isinstance(values.dtype, pd.CategoricalDtype)
    try:
        codes, uniques = pd.factorize(values, sort=sort)
    except TypeError:
        raise RobmeansError(
            f"The values of {variable!r} cannot be put in order. Make them all text or all numbers."
        ) from None
    levels = uniques.tolist()
    blank = np.array([isinstance(level, str) and not level.strip() for level in levels], dtype=bool)
    if blank.any():
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        levels = [level for level, is_blank in zip(levels, blank, strict=True) if not is_blank]
    names = [name_of(level) for level in levels]
    if len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()].tolist()
        raise RobmeansError(
            f"{variable!r} holds {listing(twice)} both as a number and as text. Use one type."
        )
    return Coded(variable, codes, _labelled(names, columns.value_labels(variable)), tuple(levels))


def crossed(codes: list[np.ndarray], n_rows: int) -> np.ndarray:
    """One code for each combination that occurs; −1 where any part is missing."""
    joint = np.zeros(n_rows, dtype=np.intp)
    missing = np.zeros(n_rows, dtype=bool)
    for part in codes:
        missing |= part < 0
        joint = np.unique(joint * (part.max() + 2) + part, return_inverse=True)[1]
    return np.where(missing, -1, joint)


def compact(codes: np.ndarray) -> np.ndarray:
    """The same partition, numbered 0, 1, 2, … without gaps."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def varies_within(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each group, whether its rows have more than one code."""
    one_of = np.empty(groups.max() + 1, dtype=codes.dtype)
    one_of[groups] = codes
    return np.bincount(groups, codes != one_of[groups]) > 0


def _labelled(names: list[str], value_labels: Mapping[Any, str]) -> tuple[str, ...]:
    label_of = {name_of(code): str(label) for code, label in value_labels.items()}
    shown = [label_of.get(name) or name for name in names]
    if len(set(shown)) == len(shown):
        return tuple(shown)
    return tuple(f"{label} ({name})" for label, name in zip(shown, names, strict=True))
