"""What estimation is asked for, and what it hands on."""

import enum
from dataclasses import dataclass

import numpy as np

from robmeans.core import ratio
from robmeans.design import Cells, Design
from robmeans.estimation.influence import Influence
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import (
    FEWEST_ROWS,
    Cuts,
    GroupStatistics,
    Ranks,
    Rule,
    by_contrast,
)

MOVED = 0.5  # standard errors: so far must winsorizing move an estimate for a caution
SUSPECT = 2.5  # a z statistic that is enough for a caution beside other evidence


@dataclass(frozen=True, kw_only=True)
class Request:
    rule: Rule
    pooled: bool = False
    influence: bool = False  # methods that ignore correlation do without
    describe: bool = False  # what only a table needs: raw estimates, cuts, shapes of tails
    common_cuts: bool = False  # a second estimate where cuts lie among ties
    worst_case: bool = False  # decisions will rest on the bounds for corrupt rows
    family_size: int | None = None  # held fixed when labels are reassigned


class Status(enum.IntEnum):
    TESTED = 0
    TOO_FEW_ROWS = 1  # these alone are no part of the family
    ALL_CLIPPED = 2
    NOT_IDENTIFIED = 3
    TOO_FEW_UNITS = 4
    MOSTLY_CLIPPED = 5


@dataclass(frozen=True, eq=False)
class Bounds:
    """How far below and above the estimates the clean ones can lie, if rows were replaced."""

    table: np.ndarray  # (below, above) × outcomes × contrasts × rows replaced, from none up
    allowance: np.ndarray  # the same, at the number of rows that the contamination bound admits
    rows_allowed: np.ndarray  # by outcome: that number, or the largest of any cell


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionFacts:
    """For the notes and diagnostics: outcomes × contrasts × subgroups, unless it says otherwise."""

    fewest_clusters: np.ndarray  # in either of the groups compared; infinite without clusters
    dominant_cluster: np.ndarray  # its code, or −1
    unsettled: np.ndarray
    uncut_outliers: np.ndarray  # more gross values gather in a cell than its own cuts remove
    # Where an estimate has MOVED, z statistics for whether what is tested goes with these:
    uneven_clipping: np.ndarray  # the amount that is cut off, if there are controls
    uneven_relative: np.ndarray  # that amount over the distance between the cuts
    uneven_spread: np.ndarray  # the size of the residuals, if they are cut by cell
    uneven_zeros: np.ndarray  # being zero
    skew_from_spread: tuple[np.ndarray, np.ndarray]  # of tested coefficients; else zeros
    df: np.ndarray  # the calibrated test's, whichever test is run
    first_stage_f: np.ndarray  # NaN without instruments
    classical_f: np.ndarray  # whether that F is the classical one, as no robust one exists
    lags: np.ndarray
    shares: tuple[np.ndarray, np.ndarray]  # the least and most of a tail to be cut from a cell
    deepest_share: np.ndarray  # the most that a cell did lose, if that is much more; else zero
    own_cells: np.ndarray  # how many cells have their own cuts
    cells: list[Cells]  # by subgroup
    bounds: list[tuple[slice, int, Bounds]]  # some outcomes, a subgroup, and their bounds
    dropped_covariates: np.ndarray  # outcomes × subgroups × columns, baselines last
    downweighted: np.ndarray  # by row: whether a wild covariate lowered its weight anywhere


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What the fit of one equation has to tell, beside its estimates."""

    cuts: Cuts
    groups: GroupStatistics | None = None  # None without groups, unless an intercept is tested
    regression: RegressionFacts | None = None  # None for independent samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """An entry for each hypothesis. An estimator gives them in its equation's `shape`."""

    estimate: np.ndarray
    std_error: np.ndarray
    null: np.ndarray
    status: np.ndarray
    scale: Scale
    influence: Influence | None
    raw_estimate: np.ndarray  # this and the next are sound only if the request was to describe
    raw_std_error: np.ndarray
    records: tuple[FitRecord, ...]  # by equation
    at_common_cuts: "Estimates | None" = None
    label_blind: "Estimates | None" = None  # what a regression's permutation test rests on

    @property
    def family_size(self) -> int:
        """d: the hypotheses that have enough rows."""
        return self.records[0].cuts.ranks.family_size

    @property
    def readings(self) -> list["Estimates"]:
        """The estimates that must all support a rejection."""
        return [self, *filter(None, (self.at_common_cuts, self.label_blind))]

    @property
    def varies(self) -> np.ndarray:
        """The hypotheses that can be rejected at all."""
        return (self.status == Status.TESTED) & (self.std_error > 0)

    def studentize(self, distance: np.ndarray) -> np.ndarray:
        """distance / standard error, and zero where there is no variance."""
        return np.where(self.varies, ratio(distance, self.std_error), 0.0)


def status_of(design: Design, ranks: Ranks) -> np.ndarray:
    enough = by_contrast(design, np.all, ranks.n >= FEWEST_ROWS)
    usable = by_contrast(design, np.all, ranks.usable)
    return np.select([~enough, ~usable], [Status.TOO_FEW_ROWS, Status.ALL_CLIPPED], Status.TESTED)
