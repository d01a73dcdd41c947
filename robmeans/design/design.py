"""One equation: arrays for the statistics, and names for the report."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robmeans.core import Contrast


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The numbers of one right side, and of the outcomes that share it.

    A contrast is a row of any weights: on the groups' means, or on the coefficients of `tested`.
    With `tested` there are no groups, and all rows are in arm 0.
    """

    outcomes: np.ndarray  # outcomes × rows; NaN where missing
    two_valued_gap: np.ndarray  # by outcome: the distance between its values if it has two, else 0
    arm: np.ndarray  # each row's group; 0 is the reference
    n_arms: int
    tested: np.ndarray | None = None  # regressors × rows
    contrasts: np.ndarray
    subgroup: np.ndarray
    n_subgroups: int = 1
    null: np.ndarray  # by outcome
    contamination: np.ndarray  # by arm
    lambdas: np.ndarray  # arms × 4
    covariates: np.ndarray | None = None  # columns × rows
    categorical_covariates: tuple[np.ndarray, ...] = ()  # the codes behind their indicators
    baseline: np.ndarray | None = None  # outcomes × rows; zeros for an outcome that has none
    fixed_effects: tuple[np.ndarray, ...] = ()
    cluster: np.ndarray | None = None
    weights: np.ndarray | None = None
    row: np.ndarray  # each one's place in the data
    unit: np.ndarray  # that, or its cluster's: equations are correlated through these

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the estimates that the equation offers: outcomes × contrasts × subgroups."""
        return len(self.outcomes), len(self.contrasts), self.n_subgroups

    @cached_property
    def compared(self) -> np.ndarray:
        """Contrasts × arms: whose rows each contrast rests on."""
        if self.tested is not None:
            return np.ones((len(self.contrasts), 1), dtype=bool)
        return self.contrasts != 0

    @cached_property
    def tests_intercept(self) -> bool:
        """Then its column of ones is the first that is tested."""
        return self.tested is not None and bool((self.tested[0] == 1).all())

    @property
    def adjusted(self) -> bool:
        """Whether anything but the groups is on the right of the regression."""
        others = self.tested, self.covariates, self.baseline
        return any(each is not None for each in others) or bool(self.fixed_effects)

    @property
    def plain(self) -> bool:
        """Whether the groups are just independent samples."""
        return not self.adjusted and self.cluster is None and self.weights is None

    def of_outcomes(self, chosen: np.ndarray) -> "Design":
        return replace(
            self,
            outcomes=self.outcomes[chosen],
            two_valued_gap=self.two_valued_gap[chosen],
            null=self.null[chosen],
            baseline=None if self.baseline is None else self.baseline[chosen],
        )

    def rows_of(self, subgroup: int, arm: int) -> np.ndarray:
        return np.flatnonzero((self.subgroup == subgroup) & (self.arm == arm))


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """The names that go with a Design, and a count of what was left out of it."""

    formula: str | None = None
    outcomes: list[str]
    contrasts: tuple[Contrast, ...]
    group: str | None = None
    levels: tuple[str, ...] = ()
    by: str | None = None
    subgroups: tuple[str, ...] = ()
    covariate_of_column: tuple[str, ...] = ()  # the term behind each column of Design.covariates
    collinear: tuple[str, ...] = ()
    fixed_effects: tuple[str, ...] = ()
    cluster: str | None = None
    cluster_names: tuple[str, ...] = ()
    weights: str | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    values_left_out: dict[str, int] = field(default_factory=dict)  # of single outcomes, by reason
    other_arms: tuple[str, ...] = ()  # covariates that look like dummies for further arms
    labels: dict[Any, Any] = field(default_factory=dict)
