"""The cells of a design: the sets of rows that are each winsorized at their own quantiles.

Cells are the arms, or the combinations of the discrete variables in the tested terms, such as
treated × post. docs/regression.md, "Cells", has the rules.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import Partition
from robmeans.design.cell_variables import as_factors
from robmeans.design.data import Coded, compact, varies_within
from robmeans.design.design import Design

# A few strata can be left without a treated row by chance. Rows in which a variable is constant
# form cells of their own only if they are at least so many, and this share of all rows.
_FEWEST_CONSTANT, _LEAST_CONSTANT_SHARE = 20, 0.05
# A value is confined to some periods if it occurs in at most this share of them. It must have so
# many rows in each on average, or it could be missing from the others by chance.
_MOST_PERIODS_SPANNED, _FEWEST_IN_PERIOD = 0.75, 5
# Event time has at least so many values: a reference period, and two others.
_FEWEST_EVENT_TIMES = 3


@dataclass(frozen=True, eq=False)
class Cells:
    """A division of rows into cells, each of which is winsorized at its own quantiles."""

    codes: np.ndarray  # by row: its cell, from 0
    arm: np.ndarray  # by cell: the arm that its rows are in
    # These variables tell cells apart, beside the arm. Their codes are by cell, and their levels
    # have names such as "female = 1".
    traits: tuple[Coded, ...]

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def partition(self) -> Partition:
        """The rows grouped by cell, for sums and other statistics within cells."""
        return Partition(self.codes)


def cells_of(design: Design, rows: np.ndarray) -> Cells:
    """Divide these rows of a design into cells, numbered in the order of the arms."""
    arm, traits = design.arm[rows], []
    if design.cuts == "group":
        traits = [_on_rows(each, rows) for each in design.cell_variables]
        controls = {name: codes[rows] for name, codes in design.discrete_controls.items()}
        tested = [codes for _, codes in as_factors([each.codes for each in traits])]
        for codes in tested if design.n_arms == 1 else [arm]:
            traits += _splits(codes, controls, may_be_event_time=design.n_arms == 1)
    codes = compact(arm)
    for trait in traits:
        codes = compact(codes * len(trait.names) + trait.codes)
    one_row = np.empty(codes.max() + 1, dtype=np.intp)
    one_row[codes] = np.arange(len(rows))
    return Cells(codes, arm[one_row], tuple(_on_rows(each, one_row) for each in traits))


def _splits(
    tested: np.ndarray, controls: dict[str, np.ndarray], may_be_event_time: bool
) -> list[Coded]:
    """Find how the discrete `controls` split the cells of a `tested` factor. All are codes by row.

    Rows are split by whether the factor changes within their level of a control. This finds the
    treated firms and the later years behind a ready-made column for treated × post, and leaves
    alone the strata of an experiment, where the treatment changes in every one.
    """
    splits, controls = [], dict(controls)
    for name, levels in list(controls.items()):
        if _are_further_arms(tested, levels, [controls[x] for x in controls if x != name]):
            splits.append(_every_level(name, controls.pop(name)))
            tested = compact(levels * (tested.max() + 1) + tested)
    for name, levels in controls.items():
        changes = varies_within(tested, levels)[levels]
        if _is_split(changes):
            names = f"no change within {name}", f"a change within {name}"
            splits.append(Coded(name, 1 * changes, names, (False, True)))
        if may_be_event_time and _is_event_time(tested, levels):
            splits.append(_every_level(name, levels))
    return splits


def _is_split(changes: np.ndarray) -> bool:
    """Tell whether `changes` marks some rows, and leaves enough others to form cells."""
    fewest = max(_FEWEST_CONSTANT, _LEAST_CONSTANT_SHARE * len(changes))
    return bool(changes.any() and np.count_nonzero(~changes) >= fewest)


def _are_further_arms(tested: np.ndarray, levels: np.ndarray, others: list[np.ndarray]) -> bool:
    """Tell whether a control's `levels` are further values of the `tested` factor.

    They are if it changes in one level only, as one arm's dummy does where the other arms' are
    zero. In those rows it must also change within each of the `others`, which treated × post does
    not within firms. All arguments are codes by row.
    """
    changes = varies_within(tested, levels)
    if changes.sum() != 1 or not _is_split(rows := changes[levels]):
        return False
    return all(varies_within(tested[rows], each[rows]).any() for each in others)


def _is_event_time(codes: np.ndarray, periods: np.ndarray) -> bool:
    """Tell whether `codes` is to `periods`, both by row, what event time is to calendar time.

    The never treated then have one value in all periods, most other values are confined to a few,
    and most periods have several values. The comparison group must be cut period by period, as the
    treated are.
    """
    if codes.max() + 1 < _FEWEST_EVENT_TIMES:
        return False
    codes, periods = compact(codes), compact(periods)
    pairs = np.unique(codes * (periods.max() + 1) + periods)
    spanned, n_values = map(np.bincount, np.divmod(pairs, periods.max() + 1))
    if spanned.max() < len(n_values):
        return False
    is_confined = spanned <= _MOST_PERIODS_SPANNED * len(n_values)
    is_confined &= np.bincount(codes) >= _FEWEST_IN_PERIOD * spanned
    return bool(2 * is_confined.sum() > len(spanned) and 2 * (n_values > 1).sum() > len(n_values))


def _every_level(name: str, levels: np.ndarray) -> Coded:
    """Make each level of a control, given by row, a split of its own."""
    numbers = range(levels.max() + 1)
    return Coded(name, levels, tuple(f"{name} no. {x + 1}" for x in numbers), tuple(numbers))


def _on_rows(coded: Coded, rows: np.ndarray) -> Coded:
    """Restrict a coded variable to these rows, keeping even the levels that they do not use."""
    return replace(coded, codes=coded.codes[rows])
