"""The border between estimation and inference: what an estimator must give, and what it may.

It must give `Estimates`. All else is a method of `Estimator` that has a default.
"""

import enum
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robmeans.core import (
    Caution,
    Concern,
    Hypotheses,
    Keyword,
    RobmeansError,
    Scheme,
    Study,
    incompatible,
    ratio,
)
from robmeans.estimation.covariances import Covariances
from robmeans.estimation.influence import Influence
from robmeans.estimation.resampler import Resampler
from robmeans.estimation.scale import Scale


class Status(enum.IntEnum):
    """Whether a hypothesis is tested, or else why not. Each reason is also a `Concern`."""

    TESTED = 0
    TOO_FEW_ROWS = 1  # Only these hypotheses do not count towards the family's size.
    ALL_CLIPPED = 2  # Half of each tail would be winsorized.
    NOT_IDENTIFIED = 3  # The controls or fixed effects determine the tested term.
    TOO_FEW_UNITS = 4  # Too few clusters or rows are left to estimate a variance.
    MOSTLY_CLIPPED = 5  # Over half of a group's residuals would be winsorized.
    UNSETTLED = 6  # The regression did not converge.
    EXTREME_REGRESSORS = 7  # A slope rests on a few rows, which leave it no standard error.


class Denominators(NamedTuple):
    """What a noisy denominator adds to estimates that are ratios, and are tested by the numerator.

    Arrays have an entry for each hypothesis. One that is no ratio has a `relative_error` of zero.
    """

    std_error: np.ndarray  # by the delta method, which is the one that a table shows
    relative_error: np.ndarray  # the denominator's standard error, over its size
    correlation: np.ndarray  # of the denominator with numerator − null × denominator
    influence: Influence | None  # on the ratios themselves


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates and all else that the step-down needs, with an entry for each hypothesis."""

    estimate: np.ndarray
    std_error: np.ndarray  # For a ratio, it and `influence` are those with the null imposed.
    scale: Scale  # It turns t into a normal score.
    influence: Influence | None  # Methods that ignore correlation do without.
    null: np.ndarray | float = 0.0
    status: np.ndarray | Status = Status.TESTED
    separated: np.ndarray | bool = False  # These fit exactly, and have `error_if_separated`.
    # A rejection needs the support of these too: the estimates with all groups cut alike, where
    # cuts lie among ties; and those with cuts that ignore the groups, in a permuted regression.
    at_common_cuts: "Estimates | None" = None
    label_blind: "Estimates | None" = None
    denominators: Denominators | None = None  # if any estimate is tested as a ratio

    @property
    def reported(self) -> "Estimates":
        """Give the estimates with their own standard errors and influence, with no null imposed."""
        if (own := self.denominators) is None:
            return self
        return replace(self, std_error=own.std_error, influence=own.influence)

    @property
    def family_size(self) -> int:
        """Count the hypotheses that have enough rows, which is the paper's d."""
        return int(np.count_nonzero(~self.has_status(Status.TOO_FEW_ROWS)))

    @property
    def versions(self) -> list["Estimates"]:
        """List these estimates, and then any others that must also support a rejection."""
        return [self, *filter(None, (self.at_common_cuts, self.label_blind))]

    @property
    def tested(self) -> np.ndarray:
        """Mark the hypotheses that can be tested, whether or not they have a variance."""
        return self.has_status(Status.TESTED)

    @property
    def varies(self) -> np.ndarray:
        """Mark the hypotheses that can be rejected at all: those tested, with a variance."""
        return self.tested & (self.std_error > 0)

    def has_status(self, status: Status) -> np.ndarray:
        """Mark the hypotheses that have this status."""
        return np.broadcast_to(self.status, self.estimate.shape) == status

    def studentize(self, distance: np.ndarray) -> np.ndarray:
        """Divide each hypothesis's `distance` by its standard error; zero if it has none."""
        return np.where(self.varies, ratio(distance, self.std_error), 0.0)


class Allowances(NamedTuple):
    """How far below and above each estimate the one from uncorrupted data can lie."""

    below: np.ndarray | float = 0.0
    above: np.ndarray | float = 0.0


class Verdict(NamedTuple):
    """What the step-down decided. Arrays have an entry for each hypothesis."""

    reject: np.ndarray
    margin: np.ndarray  # how far the estimate lies above the acceptance region; negative if below


class Resampling(NamedTuple):
    """A way to draw the statistics under the null, and the observed ones to set against them."""

    resampler: Resampler
    observed: Estimates
    scheme: Scheme  # how the draws are made, for the table's note
    cures: Mapping[Concern, np.ndarray | bool] = {}  # where each of these no longer applies
    cautions: Sequence[Caution] = ()  # those that this way of resampling adds


class Estimator:
    """A family of estimates. A subclass overrides whatever more it can offer."""

    kind = "estimates that come without their data"  # It names the estimator in a refusal.

    def __init__(self, studies: Iterable[Study], estimates: Estimates) -> None:
        self.hypotheses, self.estimates = Hypotheses(studies), estimates

    def permutations(self) -> Resampling:
        """Offer the statistics under other assignments of the treatment. The default refuses."""
        raise self._lacks(Keyword("method", "permutation"), "it reassigns the rows")

    def bootstrap(self) -> Resampling:
        """Offer the statistics in bootstrap samples. The default refuses."""
        raise self._lacks(Keyword("method", "romano-wolf"), "it resamples the rows")

    def allowances(self) -> Allowances:
        """Bound how far the admitted corrupt rows can move each estimate. The default refuses."""
        raise self._lacks(Keyword("worst_case", True), "only winsorizing bounds a corrupt row")

    def covariances(self) -> dict[tuple[int, ...], Covariances]:
        """Describe the covariance of each outcome's contrasts, keyed by their positions.

        Joint tests of the others take the family's correlation and their least degrees of freedom.
        """
        return {}

    def studies(self) -> tuple[Study, ...]:
        """Give each equation's facts for the table's note."""
        return self.hypotheses.studies

    def count_units(self) -> tuple[int, dict[str, int]]:
        """Count the rows, and by column any clusters, that some equation uses."""
        largest = max(self.hypotheses.studies, key=lambda study: study.n_rows)
        return largest.n_rows, largest.clusters

    def columns(self, verdict: Verdict) -> dict[str, np.ndarray]:
        """Give by name the result's columns that the estimator knows, such as the groups' means."""
        return {}

    def cautions(self, verdict: Verdict) -> list[Caution]:
        """List the reasons to distrust some of the results, beyond those of the design."""
        return [Caution(Concern.CONSTANT, self.estimates.tested & ~self.estimates.varies)]

    def _lacks(self, option: Keyword, reason: str) -> RobmeansError:
        """Build the error that says why this estimator cannot serve an option."""
        return incompatible(option, self.kind, f"{reason}. Leave that option out.")
