"""The distinct rows of a regression's dummies, by which they are tabulated if they are many."""

from typing import NamedTuple

import numpy as np

from robmeans.core import Partition
from robmeans.design import Design, compact, crossed
from robmeans.estimation.factored import FEWEST_TABULATED

_FEWEST_VALUES = 2**17  # So few dummies × rows fit in the cache, where tables gain nothing.
_LEAST_DUMMIES = 2 / 3  # At least this share of the columns must be dummies.
_MOST_ENTRIES = 1 / 2  # Their tables must have at most this share of their entries.


class Patterns(NamedTuple):
    """The rows, grouped so that the arm and every dummy are constant within a group."""

    groups: Partition
    one_row: np.ndarray  # by group: the place of one of its rows
    is_dummy: np.ndarray  # by regressor, in the order of `regressors_of`, up to the baselines


def patterns_of(design: Design, rows: np.ndarray, strata: Partition | None) -> Patterns | None:
    """Group these rows of a design by their dummies, or give None if tables would not pay."""
    if strata is None or design.n_iterated or design.instruments is not None:
        return None
    tested, covariates = (() if x is None else x for x in (design.tested, design.covariates))
    n_indicators = sum(design.indicator_levels)
    most = design.n_arms + len(tested) + n_indicators + len(covariates)
    if most < FEWEST_TABULATED or most * len(rows) < _FEWEST_VALUES:
        return None
    # If the rows are all of the design's, they are put in their order only at the end.
    chosen, order = (slice(None), rows) if len(rows) == len(design.arm) else (rows, slice(None))
    codes, is_dummy = design.arm[chosen].copy(), []
    for effect in design.indicator_effects:
        codes = crossed([codes, effect[chosen]], len(rows))
    count = int(codes.max()) + 1
    for column in (each[chosen] for each in (*tested, *covariates)):
        ones = np.flatnonzero(column != 0)
        is_dummy.append(bool((column[ones] == 1).all()))
        if is_dummy[-1] and len(ones):  # Its ones get new codes, and its zeros keep theirs.
            codes[ones] = count + (own := compact(codes[ones]))
            count += int(own.max()) + 1
        if count > len(rows):  # Many of those codes are no longer used.
            count = int((codes := compact(codes)).max()) + 1
            if count > _MOST_ENTRIES * len(rows):
                return None
    is_dummy[len(tested) : len(tested)] = [True] * n_indicators
    groups, n_dummies = Partition(codes[order]), design.n_arms + sum(is_dummy)
    entries = len(groups.labels) * (len(strata.labels) + n_dummies)
    is_few = n_dummies < max(FEWEST_TABULATED, _LEAST_DUMMIES * most)
    if is_few or entries > _MOST_ENTRIES * n_dummies * len(rows):
        return None
    one_row = np.empty(len(groups.labels), dtype=np.intp)
    one_row[groups.codes] = np.arange(len(rows))
    return Patterns(groups, one_row, np.array(is_dummy, dtype=bool))
