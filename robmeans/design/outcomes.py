"""The left of a formula becomes the outcome matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robmeans.core import Baseline, Keyword, RobmeansError, name_of, require_memory, suggestion
from robmeans.design.data import Columns, as_numbers, require_finite
from robmeans.design.formulas import (
    Factor,
    Formula,
    Selector,
    columns_used,
    evaluate_column,
    matching,
)
from robmeans.design.regressors import baseline_columns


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


def outcome_matrix(chosen: dict[str, bool], columns: Columns, rows: np.ndarray) -> np.ndarray:
    """Read these rows into a new float64 array of outcomes × rows, with NaN where missing.

    `chosen` says of each outcome whether it is an expression. An infinity is an error.
    """
    names = list(chosen)
    require_memory(
        16 * len(names) * len(rows), f"Testing {len(names):,} outcomes on {len(rows):,} rows"
    )
    matrix = np.empty((len(names), len(rows)))
    is_code = np.fromiter(chosen.values(), dtype=bool, count=len(names))
    plain = [name for name in names if not chosen[name]]
    columns.copy_numbers(plain, rows, matrix, np.flatnonzero(~is_code))
    for slot in np.flatnonzero(is_code):
        values = evaluate_column(Factor(names[slot], is_code=True), columns)
        matrix[slot] = as_numbers(values, f"Outcome {names[slot]!r}", columns)[rows]
    for slot in np.flatnonzero(np.isinf(matrix).any(axis=1)):
        require_finite(matrix[slot], f"Outcome {names[slot]!r}", columns, rows)
    return matrix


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
            "cluster, the time or the weight. Give it one role."
        )


def _used_in_transforms(formula: Formula, columns: Columns) -> set[str]:
    """Name the columns that the expressions on the left of the formula read."""
    transforms = [f for _, f in formula.outcomes if isinstance(f, Factor) and f.is_code]
    return {name for factor in transforms for name in columns_used(factor, columns)}


def two_valued_gap(matrix: np.ndarray) -> np.ndarray:
    """Give, for each outcome of outcomes × rows, max − min if it has two values, and else 0."""

    def between_ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give (whether a value lies strictly between min and max, max − min) on the last axis."""
        low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
        return ((values > low[..., None]) & (values < high[..., None])).any(axis=-1), high - low

    gap = np.zeros(len(matrix))
    with np.errstate(over="ignore"):
        # The first few values rule out most outcomes.
        for row in np.flatnonzero(~between_ends(matrix[:, :16])[0]):
            has_third, distance = between_ends(matrix[row])
            gap[row] = 0.0 if has_third or np.isnan(distance) else distance
    return gap
