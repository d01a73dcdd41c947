"""Labels become integer codes: groups, subgroups, clusters and strata."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Keyword, RobmeansError, listing, name_of, suggestion
from robmeans.design.data.columns import Columns


@dataclass(frozen=True, eq=False)
class Coded:
    """A categorical variable as an integer code for each row, with its levels' names and values."""

    variable: str  # its name
    codes: np.ndarray  # by row: the position of its level, or −1
    names: tuple[str, ...]  # by level: its value label if it has one, else its value as text
    values: tuple[Any, ...]  # by level: its value in the data

    def among(self, rows: np.ndarray) -> "Coded":
        """Restrict the variable to these rows, none missing, and to the levels that they use."""
        codes = self.codes[rows]
        return self._with_levels(codes, np.flatnonzero(np.bincount(codes)).tolist())

    def with_first(self, levels: Iterable[int]) -> "Coded":
        """Renumber the levels so that those with these codes come first, in this order."""
        order = dict.fromkeys([*levels, *range(len(self.names))])
        return self._with_levels(self.codes, list(order))

    def with_new_level(self, name: str, is_member: np.ndarray) -> "Coded":
        """Add a last level of this name, and move into it the rows marked in `is_member`."""
        while name in self.names:  # The data have a level of that name already.
            name = f"({name})"
        codes = np.where(is_member, len(self.names), self.codes)
        return Coded(self.variable, codes, (*self.names, name), (*self.values, None))

    def find(self, key: object, option: str) -> int:
        """Find the code of the level that a caller's key stands for, by its name or its value.

        It is an error if there is none, and the error names the `option` that gave the key.
        """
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
        """Keep only these levels, renumbered in this order, and translate `codes` to match."""
        if levels == list(range(len(self.names))):
            return replace(self, codes=codes)
        new_code = np.full(len(self.names) + 1, -1, dtype=np.intp)  # The last keeps −1 as −1.
        new_code[levels] = np.arange(len(levels))
        names = tuple(self.names[level] for level in levels)
        return Coded(self.variable, new_code[codes], names, tuple(self.values[i] for i in levels))


def code_levels(
    values: pd.Series, variable: str, columns: Columns, *, by_appearance: bool = False
) -> Coded:
    """Code a column's values, with the levels in category order, or else sorted.

    With `by_appearance`, they come in the order of the rows instead of sorted. Blank text is a
    missing label, as in Stata. `columns` holds any value labels of the `variable`.
    """
    sort = not by_appearance or isinstance(values.dtype, pd.CategoricalDtype)
    try:
        codes, uniques = pd.factorize(values, sort=sort)
    except TypeError:
        raise RobmeansError(
            f"The values of {variable!r} cannot be put in order. Make them all text or all numbers."
        ) from None
    levels = uniques.tolist()
    is_integer = uniques.dtype.kind in "iu"  # Those need no checks, and may be many.
    blank = np.array([isinstance(x, str) and not x.strip() for x in (() if is_integer else levels)])
    if blank.any():
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        levels = [level for level, is_blank in zip(levels, blank, strict=True) if not is_blank]
    names = list(map(str if is_integer else name_of, levels))
    if len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()].tolist()
        raise RobmeansError(
            f"{variable!r} holds {listing(twice)} both as a number and as text. Use one type."
        )
    return Coded(variable, codes, _labelled(names, columns.value_labels(variable)), tuple(levels))


def crossed(codes: list[np.ndarray], n_rows: int) -> np.ndarray:
    """Give each row a code for its combination of these codes, or −1 if any of them is missing."""
    joint = np.zeros(n_rows, dtype=np.intp)
    missing = np.zeros(n_rows, dtype=bool)
    for part in codes:
        missing |= part < 0
        joint = joint * (part.max() + 2) + part + 1
        is_small = joint.max(initial=0) < n_rows  # Counting is then quicker than sorting.
        joint = compact(joint) if is_small else np.unique(joint, return_inverse=True)[1]
    return np.where(missing, -1, joint)


def compact(codes: np.ndarray) -> np.ndarray:
    """Renumber non-negative codes as 0, 1, 2, … without gaps, keeping their order."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def varies_within(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Tell for each group whether its rows differ in `codes`. Both arguments are by row."""
    one_of = np.empty(groups.max() + 1, dtype=codes.dtype)
    one_of[groups] = codes
    differs = codes != one_of[groups]
    return np.bincount(groups, differs) > 0 if differs.any() else np.zeros(len(one_of), dtype=bool)


def _labelled(names: list[str], value_labels: Mapping[Any, str]) -> tuple[str, ...]:
    """Replace each level's name by any value label, with the names in brackets if labels repeat."""
    if not value_labels:
        return tuple(names)
    label_of = {name_of(code): str(label) for code, label in value_labels.items()}
    shown = [label_of.get(name) or name for name in names]
    if len(set(shown)) == len(shown):
        return tuple(shown)
    return tuple(f"{label} ({name})" for label, name in zip(shown, names, strict=True))
