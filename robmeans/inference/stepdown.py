"""The step-down loop, and what it needs from a source of critical values."""

import abc
from dataclasses import dataclass

import numpy as np

from robmeans.inference.family import Family


@dataclass(frozen=True)
class Step:
    active: int  # the weakest so many were tested
    kept: int  # and the weakest so many survived
    critical_value: float


@dataclass(frozen=True)
class Effort:
    """How a source came by its critical values."""

    draws: int | None = None
    depends_on_alpha: bool = False  # its adjusted p-values do
    rank: int | None = None
    numerical_error: float | None = None
    enumerated: bool = False
    remark: str | None = None
    ignores_covariates: bool = False  # labels were shuffled across covariates that predict them


class Source(abc.ABC):
    """A method of testing. Arrays follow the family's order."""

    family: Family
    effort = Effort()

    @abc.abstractmethod
    def critical_value(self, active: int) -> float:
        """The critical value when the weakest `active` hypotheses remain."""

    @abc.abstractmethod
    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """The smallest familywise level at which each hypothesis falls."""

    def p_values(self) -> np.ndarray:
        return self.family.sides.p_value(self.family.evidence)

    def interval_scores(self, first: Step) -> tuple[float, float]:
        """The least and the greatest score at which a value is inside its interval."""
        return -first.critical_value, first.critical_value

    def global_test(self, first: Step, strongest_p: float) -> tuple[float, float]:
        """The critical value and p-value of the test that all nulls hold."""
        return first.critical_value, strongest_p


def step_down(source: Source) -> list[Step]:
    """Reject what exceeds the critical value, and go again on the rest until nothing does."""
    family = source.family
    steps, active = [], len(family.order)
    while active + family.n_inert:
        critical_value = source.critical_value(active)
        kept = min(active, int(np.searchsorted(family.evidence, critical_value, side="right")))
        steps.append(Step(active, kept, critical_value))
        if kept == active:
            break
        active = kept
    return steps


def monotone(p: np.ndarray) -> np.ndarray:
    """No hypothesis falls before a stronger one has."""
    return np.maximum.accumulate(p[::-1])[::-1]
