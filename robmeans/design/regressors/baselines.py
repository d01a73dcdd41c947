"""Covariates that belong to one outcome alone."""

import re
from collections.abc import Mapping

import numpy as np

from robmeans.core import Baseline, Keyword, RobmeansError, as_tuple, name_of
from robmeans.design.data import Columns, as_numbers, require_finite
from robmeans.design.regressors.variable import median_filled


def baselines_of(baseline: Baseline, outcome: str) -> list[str]:
    """Name the columns that the option `baseline` makes covariates of this outcome alone.

    A "{}" stands for the outcome's name. In a dict, ``{"{}1": "{}0"}`` pairs ``y1`` with ``y0``.
    """
    if not isinstance(baseline, Mapping):
        baseline = {"{}": baseline or ()}
    found: list[str] = []
    for key, value in baseline.items():
        if (stem := stem_of(name_of(key), outcome)) is not None:
            found += [name_of(column).replace("{}", stem) for column in as_tuple(value)]
    return list(dict.fromkeys(found))


def stem_of(key: str, outcome: str) -> str | None:
    """Give the text that a key's "{}" matches in an outcome's name, or None if it does not fit.

    A key without "{}" fits only the outcome of that name, and gives "{}" itself.
    """
    if "{}" not in key:
        return "{}" if key == outcome else None
    before, _, after = map(re.escape, key.partition("{}"))
    match = re.fullmatch(f"{before}(.+){after}", outcome, flags=re.S)
    return match[1] if match else None


def baseline_columns(baseline: Baseline, columns: Columns) -> set[str]:
    """Name the columns that could be some outcome's baseline, which selectors therefore skip."""
    if not baseline:
        return set()
    keys = map(name_of, baseline) if isinstance(baseline, Mapping) else ()
    return {each for name in (*columns.selectable, *keys) for each in baselines_of(baseline, name)}


def baseline_array(
    baseline: Baseline, outcomes: list[str], columns: Columns, rows: np.ndarray
) -> np.ndarray:
    """Read the baselines as outcomes × baselines × rows, with NaN where they are missing.

    An outcome with fewer baselines than the most has zeros for the rest.
    """
    own = [baselines_of(baseline, name) for name in outcomes]
    array = np.zeros((len(outcomes), max(map(len, own)), len(rows)))
    for outcome, names, values in zip(outcomes, own, array, strict=True):
        for name, column in zip(names, values, strict=False):
            if name == outcome:
                raise RobmeansError(
                    Keyword("baseline"), f" makes {name!r} its own covariate. Name another column."
                )
            column[:] = as_numbers(columns.series(name), f"Baseline {name!r}", columns)[rows]
            require_finite(column, f"Baseline {name!r}", columns, rows)
    return array


def with_indicators(baselines: np.ndarray) -> np.ndarray:
    """Fill the gaps of outcomes × baselines × rows with medians, in place, and add indicators.

    The result has, after the baselines on its second axis, a 0/1 column for each that had gaps.
    """
    gaps = np.isnan(baselines)
    for place in zip(*np.nonzero(gaps.any(axis=2)), strict=True):
        baselines[place] = median_filled(baselines[place])
    return np.concatenate([baselines, gaps[:, gaps.any(axis=(0, 2))]], axis=1)
