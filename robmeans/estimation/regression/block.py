"""What the two ways of winsorizing a regression take and give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robmeans.design import Design
from robmeans.estimation.regression.least_squares import Residuals
from robmeans.estimation.winsorizing import Cuts, GroupStatistics


@dataclass(frozen=True, eq=False)
class Block:
    """Some outcomes in one subgroup. Its rows are in the order of the strata, then of the arms."""

    design: Design
    cuts: Cuts
    groups: GroupStatistics | None
    outcomes: slice
    subgroup: int
    rows: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        return self.design.outcomes[self.outcomes].take(self.rows, axis=1)

    @cached_property
    def in_sample(self) -> np.ndarray:
        """Outcomes × rows: observed, and in an arm that can be compared."""
        usable = self.cuts.ranks.usable[:, self.outcomes, self.subgroup].T
        observed = ~np.isnan(self.values)
        return observed if usable.all() else observed & usable[:, self.design.arm[self.rows]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """Outcomes × contrasts."""

    estimate: np.ndarray
    raw_estimate: np.ndarray | float
    unit: np.ndarray  # of the residuals, by outcome
    residuals: Residuals
    mostly_clipped: np.ndarray | bool = False
    unsettled: np.ndarray | bool = False
    excess: np.ndarray | None = None  # by row: what was cut off, up to the distance of the cuts
    corruption_table: np.ndarray | None = None  # also by the number of rows replaced
