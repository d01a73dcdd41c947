"""The cells of a design: the sets of rows that are each winsorized at their own quantiles.

Cells are the arms, or the combinations of the discrete variables in the tested terms, such as
treated × post, within each level of any `cut_by`. docs/regression.md, "Cells", has examples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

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
# The groups in a level of `cut_by` share their cuts if `_rounding_bias` exceeds this. A lower value
# would leave less bias, and take their own cuts from more designs.
_MOST_ROUNDING_BIAS = 0.15


@dataclass(frozen=True, eq=False)
class Cells:
    """A division of rows into cells, each of which is winsorized at its own quantiles."""

    codes: np.ndarray  # by row: its cell, from 0
    # This is each cell's arm, or of several arms the one with the highest contamination bound.
    arm: np.ndarray
    holds: np.ndarray  # cells × arms: whether it has rows of that arm
    # Cells with the same code here are cut at one share, and balanced against each other. The code
    # is that of their level of `cut_by`, or else zero.
    level: np.ndarray
    groups_share_cuts: bool  # Each level of `cut_by` is one cell, though its groups were to differ.
    # These variables tell cells apart, beside the arm. Their codes are by cell, and their levels
    # have names such as "female = 1".
    traits: tuple[Coded, ...]

    def __len__(self) -> int:
        return len(self.arm)

    @cached_property
    def by_level(self) -> list[np.ndarray]:
        """The cells that have each code of `level`."""
        return [np.flatnonzero(self.level == each) for each in range(self.level.max() + 1)]

    @cached_property
    def partition(self) -> Partition:
        """The rows grouped by cell, for sums and other statistics within cells."""
        return Partition(self.codes)


def cells_of(design: Design, rows: np.ndarray) -> Cells:
    """Divide these rows of a design into cells, numbered in the order of the arms they hold."""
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
    level, share_cuts = np.zeros_like(codes), False
    if design.cut_by is not None:
        own = _on_rows(design.cut_by, rows)
        sizes = _counts(compact(own.codes), codes)
        share_cuts = design.cuts == "group" and _rounding_bias(sizes) > _MOST_ROUNDING_BIAS
        # A comparison between levels, and not within them, needs all of them cut at one share.
        if sizes.shape[1] == 1 or np.count_nonzero(sizes, axis=1).max() > 1:
            level = compact(own.codes)
        if share_cuts or design.cuts != "group":
            codes, traits = np.zeros_like(codes), []
        codes, traits = compact(codes * len(own.names) + own.codes), [*traits, own]
    one_row = np.empty(codes.max() + 1, dtype=np.intp)
    one_row[codes] = np.arange(len(rows))
    holds = _counts(codes, arm, design.n_arms) > 0
    traits = [_on_rows(each, one_row) for each in traits]
    most_corrupt = np.where(holds, design.contamination, -1).argmax(axis=1)
    return Cells(codes, most_corrupt, holds, level[one_row], share_cuts, tuple(traits))


def _counts(first: np.ndarray, second: np.ndarray, width: int = 0) -> np.ndarray:
    """Count the rows with each pair of two codes, as a matrix of at least `width` columns."""
    shape = first.max() + 1, max(second.max() + 1, width)
    return np.bincount(first * shape[1] + second, minlength=shape[0] * shape[1]).reshape(shape)


def _rounding_bias(sizes: np.ndarray) -> float:
    """Bound the bias, in standard errors, if each group in each level cut one row too few.

    `sizes` counts the rows of levels × groups. A cell cuts a whole number of rows, and the fraction
    that it leaves is a larger share of a small cell than of a large one. Over many levels, those
    differences add up while the noise averages out. With m and n the rows of a level's smallest and
    largest group, and a row moving by a standard deviation, the bias is Σ(n − m)/(n + m) over
    √Σ(nm/(n + m)).
    """
    sizes = sizes[np.count_nonzero(sizes, axis=1) > 1]
    if len(sizes) < 2:
        return 0.0
    n, m = sizes.max(axis=1), np.where(sizes > 0, sizes, np.inf).min(axis=1)
    return float(((n - m) / (n + m)).sum() / np.sqrt((n * m / (n + m)).sum()))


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
    pairs = pd.unique(codes * (periods.max() + 1) + periods)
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
