"""The left of a formula becomes the outcome matrix."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import (
    Baseline,
    Keyword,
    RobmeansError,
    limits,
    name_of,
    require_memory,
    suggestion,
)
from robmeans.design.data import Columns, as_numbers, code_levels, is_numeral, require_finite
from robmeans.design.formulas import (
    Factor,
    Formula,
    Selector,
    column_name,
    columns_used,
    evaluate_column,
    matching,
)
from robmeans.design.regressors import baseline_columns

# Each outcome's name has whether it is an expression; or, for a level's indicator, its values.
Chosen = Mapping[str, bool | np.ndarray]

# A short scale has at most so many equal steps, and no wider gap between the values that occur. So
# a 9 for "no answer" on a scale of 1 to 5 is still a tail.
_MOST_STEPS, _WIDEST_GAP = 10, 3


def select_outcomes(
    formula: Formula, columns: Columns, reserved: set[str], baseline: Baseline
) -> dict[str, bool]:
    """List the outcomes in formula order, as {name: whether it is an expression, not a column}.

    `reserved` has the columns with another role. Selectors skip those and the baselines.
    """
    chosen: dict[str, bool] = {}
    taken = reserved | baseline_columns(baseline, columns)
    has_dot = False
    for adding, item in formula.outcomes:
        if isinstance(item, Selector):
            has_dot |= item.kind == "."
            used = taken | _used_in_transforms(formula, columns) if item.kind == "." else taken
            free = [name for name in columns.selectable if name not in used]
            free = list(filter(columns.is_numeric, free)) if item.kind == "." else free
            found = dict.fromkeys(matching(item, free), False)
        else:
            _require_usable(item, columns, reserved if adding else set())
            found = {item.text: item.is_code}
        if adding:
            chosen.update(found)
        elif removed := found.keys() & chosen.keys():
            for name in removed:
                del chosen[name]
        elif not has_dot:  # After a dot, removing a column that was never numeric is harmless.
            last = next(reversed(chosen), "post")
            raise RobmeansError(
                f"'- {item.text}' removed nothing: in a formula a minus takes an outcome off the "
                f"list. For a difference write I({last} - {item.text})."
            )
    if not chosen:
        raise RobmeansError("The formula removes every outcome that it adds. Leave at least one.")
    return chosen


def with_levels_apart(
    chosen: Chosen, columns: Columns
) -> tuple[Chosen, dict[str, tuple[str, str]]]:
    """Replace each outcome in C(), or that holds labels, by an indicator for each of its levels.

    The second result gives the variable and the level behind the name of each indicator.
    """
    found: dict[str, bool | np.ndarray] = {}
    indicators = {}
    for name, is_code in chosen.items():
        factor = Factor(name, bool(is_code))
        if not _is_categorical(factor, columns):
            found[name] = is_code
            continue
        coded = code_levels(evaluate_column(factor, columns), column_name(factor, columns), columns)
        if len(coded.names) > limits.MOST_LEVELS:
            raise RobmeansError(
                f"Outcome {name!r} has {len(coded.names):,} levels, and each would be a test. "
                f"Merge them into at most {limits.MOST_LEVELS}, or give each its number."
            )
        for code, level in enumerate(coded.names):
            indicators[own := f"{coded.variable}[{level}]"] = coded.variable, level
            found[own] = np.where(coded.codes < 0, np.nan, coded.codes == code)
    return found, indicators


def _is_categorical(factor: Factor, columns: Columns) -> bool:
    """Tell whether an outcome is in C(), or is a column of labels of which none is a numeral."""
    if factor.is_code:
        return re.fullmatch(r"C\(([^()]|\([^()]*\))*\)", factor.text) is not None
    if columns.has_number_type(factor.text):
        return False
    present = columns.series(factor.text).dropna().tolist()
    is_text = all(isinstance(each, str) and not is_numeral(each) for each in present)
    return is_text and any(map(str.strip, present))


def outcome_matrix(chosen: Chosen, columns: Columns, rows: np.ndarray) -> np.ndarray:
    """Read these rows into a new float64 array of outcomes × rows, with NaN where missing.

    An infinity is an error.
    """
    names = list(chosen)
    require_memory(
        16 * len(names) * len(rows), f"Testing {len(names):,} outcomes on {len(rows):,} rows"
    )
    matrix = np.empty((len(names), len(rows)))
    is_plain = np.array([each is False for each in chosen.values()], dtype=bool)
    plain = list(itertools.compress(names, is_plain))
    columns.copy_numbers(plain, rows, matrix, np.flatnonzero(is_plain))
    for slot in np.flatnonzero(~is_plain):
        values = outcome_series(names[slot], chosen[names[slot]], columns)
        matrix[slot] = as_numbers(values, f"Outcome {names[slot]!r}", columns)[rows]
    for slot in np.flatnonzero(np.isinf(matrix).any(axis=1)):
        require_finite(matrix[slot], f"Outcome {names[slot]!r}", columns, rows)
    return matrix


def outcome_series(name: str, source: bool | np.ndarray, columns: Columns) -> pd.Series:
    """Give one outcome's values in every row, from its name and its entry in `Chosen`."""
    if isinstance(source, np.ndarray):
        return pd.Series(source)
    return evaluate_column(Factor(name, source), columns)


def by_outcome(values: Mapping[Any, Any], outcomes: list[str], option: str) -> dict[int, Any]:
    """Turn an option's {outcome: value} into {position in `outcomes`: value}.

    A key that is no outcome is an error.
    """
    slot_of = {name: slot for slot, name in enumerate(outcomes)}
    for name in map(name_of, values):
        if name not in slot_of:
            raise RobmeansError(
                Keyword(option),
                f" names {name!r}, which is not an outcome. {suggestion(name, outcomes)}",
            )
    return {slot_of[name_of(key)]: value for key, value in values.items()}


def _require_usable(factor: Factor, columns: Columns, reserved: set[str]) -> None:
    """Refuse an outcome that names an unknown column, or one `reserved` for another role."""
    if factor.is_code:
        return
    columns.require(factor.text)
    if factor.text in reserved:
        raise RobmeansError(
            f"{factor.text!r} is an outcome and also the group, a covariate, the subgroup, the "
            "cluster, the time, the weight or a level of the cuts. Give it one role."
        )


def _used_in_transforms(formula: Formula, columns: Columns) -> set[str]:
    """Name the columns that the expressions on the left of the formula read."""
    transforms = [f for _, f in formula.outcomes if isinstance(f, Factor) and f.is_code]
    return {name for factor in transforms for name in columns_used(factor, columns)}


def short_range(matrix: np.ndarray, cuts: str) -> np.ndarray:
    """Give, for each outcome of outcomes × rows, max − min if it is on a short scale, and else 0.

    Two values are a short scale. So are a few equal steps, such as ratings from 1 to 5, except
    under `cuts`="outcome", which cuts what Stata's winsor2 would.
    """
    most_steps, found = 1 if cuts == "outcome" else _MOST_STEPS, np.zeros(len(matrix))
    with np.errstate(all="ignore"):
        # The first few values rule out most outcomes.
        gaps = np.nan_to_num(np.diff(np.sort(matrix[:, :16]), axis=1))
        least = gaps.min(axis=1, where=gaps > 0, initial=np.inf)
        for row in np.flatnonzero(gaps.sum(axis=1) <= (most_steps + 0.01) * least):
            values = pd.unique(matrix[row])
            gaps = np.diff(np.sort(values[~np.isnan(values)]))
            if 0 < len(gaps) <= most_steps:
                steps = np.outer(np.arange(1, most_steps + 1), gaps / gaps.sum())
                are_whole = np.abs(steps - np.round(steps).clip(1, _WIDEST_GAP)) < 1e-5
                found[row] = gaps.sum() if len(gaps) == 1 or are_whole.all(axis=1).any() else 0.0
    return found
