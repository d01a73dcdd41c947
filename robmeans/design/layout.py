"""What the design stage hands on: arrays for the statistics, names for the report."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The numbers of an analysis. Hypotheses run over outcomes × contrasts × subgroups."""

    outcomes: np.ndarray  # outcomes × rows; NaN where missing
    two_valued_gap: np.ndarray  # by outcome: the distance between its values if it has two, else 0
    arm: np.ndarray  # each row's group; 0 is the reference
    n_arms: int
    pairwise: bool = False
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

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Contrasts × arms: +1 for the level, −1 for its reference."""
        arms = np.eye(self.n_arms)
        if self.n_arms == 1:
            return arms
        references = range(self.n_arms if self.pairwise else 1)
        return np.array([arms[a] - arms[r] for r in references for a in range(r + 1, self.n_arms)])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.outcomes), len(self.contrasts), self.n_subgroups

    @property
    def adjusted(self) -> bool:
        """Whether anything but the groups is on the right of the regression."""
        return self.covariates is not None or self.baseline is not None or bool(self.fixed_effects)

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
    """The names that go with a Design, and an account of what was left out of it."""

    formula: str | None = None
    outcomes: list[str]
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
