"""What estimation hands on."""

import enum
from dataclasses import dataclass

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.cells import Cells
from robmeans.estimation.influence import Influence
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import FEWEST_ROWS, Ranks, in_all_arms
from robmeans.estimation.scores import Scale


class Status(enum.IntEnum):
    TESTED = 0
    TOO_FEW_ROWS = 1  # these alone are no part of the family
    ALL_CLIPPED = 2
    NOT_IDENTIFIED = 3
    TOO_FEW_UNITS = 4
    MOSTLY_CLIPPED = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionFacts:
    """What the notes and the diagnostics need to know. By hypothesis, unless it says otherwise."""

    fewest_clusters: np.ndarray  # in either of the groups compared; infinite without clusters
    dominant_cluster: np.ndarray  # its code, or −1
    unsettled: np.ndarray
    corruption_bound: np.ndarray  # with controls: what ⌊ηn⌋ replaced outcomes could do, roughly
    dropped_covariates: np.ndarray  # outcomes × subgroups × columns, baseline last
    downweighted: np.ndarray  # by row: whether a wild covariate lowered its weight anywhere


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """One entry for each hypothesis, in the order outcomes × contrasts × subgroups."""

    estimate: np.ndarray
    std_error: np.ndarray
    null: np.ndarray
    status: np.ndarray
    scale: Scale
    cells: Cells
    influence: Influence | None
    raw_estimate: np.ndarray  # sound only if the request was to describe
    regression: RegressionFacts | None = None  # None for independent samples
    at_common_cuts: "Estimates | None" = None

    @property
    def readings(self) -> list["Estimates"]:
        """The estimates that must all support a rejection."""
        return [self] if self.at_common_cuts is None else [self, self.at_common_cuts]

    @property
    def varies(self) -> np.ndarray:
        """The hypotheses that can be rejected at all."""
        return (self.status == Status.TESTED) & (self.std_error > 0)

    def studentize(self, distance: np.ndarray) -> np.ndarray:
        """distance / standard error, and zero where there is no variance."""
        return np.where(self.varies, ratio(distance, self.std_error), 0.0)


def by_hypothesis(by_contrast: np.ndarray) -> np.ndarray:
    """Flatten contrasts × outcomes × subgroups into the order of the hypotheses."""
    return by_contrast.swapaxes(0, 1).reshape(-1)


def null_of(design: Design) -> np.ndarray:
    return np.repeat(design.null, len(design.contrasts) * design.n_subgroups)


def status_of(design: Design, ranks: Ranks) -> np.ndarray:
    enough = in_all_arms(design.contrasts, ranks.n >= FEWEST_ROWS)
    usable = in_all_arms(design.contrasts, ranks.usable)
    status = np.select([~enough, ~usable], [Status.TOO_FEW_ROWS, Status.ALL_CLIPPED], Status.TESTED)
    return by_hypothesis(status)
