"""What each way of winsorizing a regression takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robmeans.core import ratio
from robmeans.design import Design
from robmeans.estimation.regression.least_squares import Residuals
from robmeans.estimation.winsorizing import CellRanks, CutCell, Percentiles, Ranks, winsorize_cells

# Values are capped here, in units of the clipped range, so that their squares cannot overflow.
LARGEST_VALUE = 1e100
_FEW_DIGITS = 2e-15  # of a number: about ten times the spacing of the floats around it


@dataclass(frozen=True, eq=False)
class Block:
    """Some outcomes in one subgroup, which are fitted together.

    `rows` lists the subgroup's rows of the design, in the order of the strata and then of the arms.
    """

    design: Design
    ranks: Ranks
    outcomes: slice
    subgroup: int
    rows: np.ndarray
    cell_ranks: CellRanks  # of these outcomes alone

    @property
    def where(self) -> tuple[slice, slice, int]:
        """Give the block's index in an array of outcomes × contrasts × subgroups."""
        return self.outcomes, slice(None), self.subgroup

    @property
    def k_residual(self) -> np.ndarray:
        """Give the ranks of the one pair of cuts for all residuals: outcomes × (low, high)."""
        assert self.ranks.k_residual is not None
        return self.ranks.k_residual[self.outcomes, self.subgroup]

    @cached_property
    def values(self) -> np.ndarray:
        """Give the outcomes as observed, with NaN where missing: outcomes × rows."""
        return self.design.outcomes[self.outcomes].take(self.rows, axis=1)

    @cached_property
    def in_sample(self) -> np.ndarray:
        """Mark the outcomes × rows that are observed, and in an arm that can be compared."""
        usable = self.ranks.usable[:, self.outcomes, self.subgroup].T
        observed = ~np.isnan(self.values)
        return observed if usable.all() else observed & usable[:, self.design.arm[self.rows]]

    @cached_property
    def counted(self) -> np.ndarray | None:
        """Mark the outcomes × rows that count towards a share to cut, or give None if all do."""
        return None if self.design.share_of == "rows" else self.values != 0

    @cached_property
    def arms(self) -> dict[int, np.ndarray]:
        """Map each arm that has rows to their places among the block's rows."""
        arm_of = self.design.arm[self.rows]
        present = np.flatnonzero(np.bincount(arm_of)).tolist()
        return {arm: np.flatnonzero(arm_of == arm) for arm in present}

    def winsorized_arms(
        self, values: np.ndarray, k: np.ndarray, extended: bool = True
    ) -> list[CutCell]:
        """Winsorize `values` (outcomes × rows) in each arm that has rows, ignoring any controls.

        `k` has the least ranks of the cuts for the whole design: arms × outcomes × subgroups ×
        (low, high). With `extended`, the tails' extensions for the pseudo-values are found too.
        """
        weights = self.design.weights
        if weights is not None:
            weights = weights[self.rows] * self.in_sample[: 1 if self.in_sample.all() else None]
        least = k[list(self.arms), self.outcomes, self.subgroup]
        places = list(self.arms.values())
        return winsorize_cells(values, places, least, weights, self.counted, extended=extended)


@dataclass(frozen=True, eq=False)
class Clipping:
    """What was done to the values that are cut, which with controls are the residuals.

    Arrays are outcomes × rows, in the fit's unit, and zero in unused rows.
    """

    before: np.ndarray  # as ranked
    after: np.ndarray  # as clipped
    beyond: np.ndarray  # −1 below the low cut, 1 above the high one, else 0
    cuts: np.ndarray  # (low, high) × outcomes × cells
    cell: np.ndarray  # by row: the index of its cell
    flattened: np.ndarray  # outcomes × cells: whether winsorizing left no variation

    def excess(self, outcomes: np.ndarray) -> np.ndarray:
        """Give what was cut off each row, up to the distance between its cuts: outcomes × rows.

        `outcomes` lists the positions of the outcomes wanted.
        """
        width = self._width(outcomes)
        return np.clip(self.before[outcomes] - self.after[outcomes], -width, width)

    def relative_excess(self, outcomes: np.ndarray) -> np.ndarray:
        """Give what was cut off each row over the distance between its cuts, kept within ±1.

        `outcomes` lists the positions of the outcomes wanted, and the result is those × rows.
        """
        return ratio(self.excess(outcomes), self._width(outcomes))

    def _width(self, outcomes: np.ndarray) -> np.ndarray:
        """Give the distance between each row's cuts, for the listed `outcomes` × rows."""
        return (self.cuts[1] - self.cuts[0])[outcomes].take(self.cell, axis=1)


@dataclass(frozen=True, eq=False)
class Bounds:
    """How far below and above the estimates the clean ones can lie, if rows were replaced."""

    table: np.ndarray  # (below, above) × outcomes × contrasts × rows replaced, from none up
    allowance: np.ndarray  # the table at the number of rows that the contamination bound admits
    rows_allowed: np.ndarray  # by outcome: that number, or the largest of any cell


@dataclass(frozen=True, eq=False)
class SecondFit:
    """The regression fitted again, with all cells clipped at the widest of their cuts.

    Where a cut lies among ties, a rejection must hold in this fit too.
    """

    concerned: np.ndarray  # outcomes × contrasts: where a rejection needs its support
    estimate: np.ndarray
    residuals: Residuals
    width: np.ndarray  # by outcome: the distance between those cuts; zero if none is concerned
    at_null: dict[int, Residuals] = field(default_factory=dict)  # as in `Solution`


class FirstStage(NamedTuple):
    """What tests and tables need of a first stage. The first axis of each array is the batch."""

    f: np.ndarray  # the F statistic of the weakest endogenous regressor
    is_classical: np.ndarray  # Its robust covariance was singular, or nearly.
    raw_f: np.ndarray | None  # the F with nothing winsorized, if any endogenous value was
    # The last two serve the contrasts that are a ratio, and are by contrast.
    sign: np.ndarray  # +1 if the estimate has the sign of the reduced form, and −1 if the opposite
    residuals: dict[int, Residuals]  # those of the denominator, over its size


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A block's estimates and residuals, by whichever way of winsorizing was chosen.

    Arrays are outcomes × contrasts, unless they say otherwise. The estimates are in the outcomes'
    own units.
    """

    estimate: np.ndarray
    residuals: Residuals
    unit: np.ndarray  # of the residuals, by outcome
    outcome: np.ndarray  # outcomes × rows: as observed, centred and in that unit
    centre: np.ndarray  # what was taken from it, in its own units: outcomes × rows, or × 1
    level: np.ndarray  # what the centring took from the estimates
    clipped: np.ndarray | None = None  # the winsorized `outcome`, if there are no controls
    extension: np.ndarray | None = (
        None  # outcomes × rows: what cells' own cuts add to pseudo-values
    )
    # For weights of batch × means × rows, this gives each row's influence on those means of the
    # winsorized outcome through the fit with one pair of cuts, if there is one.
    through_fit: Callable[[np.ndarray], np.ndarray] | None = None
    clipping: Clipping | None = None  # None for cuts by cell without controls
    cells: list[CutCell] | None = None  # if they have their own cuts
    percentiles: list[Percentiles] | None = None  # by cell, of all the design's outcomes
    constant: np.ndarray | bool = False  # winsorizing left the cells compared with no variation
    mostly_clipped: np.ndarray | bool = False  # too much of a group is cut for a test
    unsettled: np.ndarray | bool = False  # the iteration did not converge
    second: SecondFit | None = None  # if a cut lies among ties
    bounds: Bounds | None = None  # if a table needs them, and there are no instruments
    first_stage: FirstStage | None = None
    # For each contrast that is a ratio, these are the residuals with the effect held at its null.
    at_null: dict[int, Residuals] = field(default_factory=dict)

    @property
    def rounding(self) -> np.ndarray:
        """Give by outcome the rounding error of values as far from zero as these, in `unit`s."""
        return _FEW_DIGITS * np.abs(self.centre).max(axis=1) / self.unit

    def within_range(self, in_sample: np.ndarray) -> np.ndarray:
        """Give `winsorized_outcome`, kept within the range of the values that were not clipped.

        A clipped value is a fitted value plus a cut, which is wild if a pair's fixed effect has
        absorbed an outlier, or if a covariate is wild. No mean should follow those.
        """
        if self.clipping is None:
            return self.winsorized_outcome()
        stays = in_sample & (self.clipping.beyond == 0)
        low = self.outcome.min(axis=1, keepdims=True, where=stays, initial=np.inf)
        high = self.outcome.max(axis=1, keepdims=True, where=stays, initial=-np.inf)
        return np.clip(self.winsorized_outcome(), low, high) * in_sample

    def winsorized_outcome(self) -> np.ndarray:
        """Take what is beyond the cuts off the outcome: outcomes × rows, on `outcome`'s scale."""
        if self.clipping is None:
            assert self.clipped is not None
            return self.clipped
        outcome, before = (
            np.clip(x, -LARGEST_VALUE, LARGEST_VALUE) for x in (self.outcome, self.clipping.before)
        )
        return (outcome - before) + self.clipping.after
