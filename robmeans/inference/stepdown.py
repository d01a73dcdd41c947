"""The step-down loop: the order in which it meets the hypotheses, and what it needs of a method."""

import abc
from dataclasses import dataclass

import numpy as np
from scipy import special

from robmeans.core import Keyword, Options, Progress, Simulation, require_memory
from robmeans.estimation import Estimates, Resampling, sidak_critical_value


@dataclass(frozen=True)
class Sides:
    """The alternative hypothesis, which turns normal scores into evidence and p-values."""

    alternative: str

    @property
    def both(self) -> bool:
        """Say whether the test is two-sided."""
        return self.alternative == "two-sided"

    @property
    def sign(self) -> int:
        """Give −1 if the alternative is "less", and else +1."""
        return -1 if self.alternative == "less" else 1

    def evidence(self, score: np.ndarray) -> np.ndarray:
        """Turn scores z into evidence, of which more is stronger: |z|, or z or −z if one-sided."""
        return np.abs(score) if self.both else self.sign * score

    def least_evidence(self, scores: list[np.ndarray]) -> np.ndarray:
        """Give each hypothesis's weakest evidence among several arrays of scores.

        A two-sided test has zero evidence where the scores point in opposite directions.
        """
        low, high = np.min(scores, axis=0), np.max(scores, axis=0)
        if self.both:
            return np.abs(np.clip(0.0, low, high))
        return low if self.sign > 0 else -high

    def p_value(self, evidence: np.ndarray) -> np.ndarray:
        """Compute the unadjusted normal p-value Φ(−evidence), doubled if the test is two-sided."""
        # Below the smallest float, that float is a true bound and zero is not.
        return np.maximum((1 + self.both) * special.ndtr(-evidence), np.finfo(float).tiny)

    def bound(self, alpha: float, active: int) -> float:
        """Compute the critical value for `active` hypotheses that holds under any correlation.

        It is Šidák's if the test is two-sided, and else Bonferroni's.
        """
        if self.both:
            return sidak_critical_value(alpha, active)
        return float(-special.ndtri(alpha / active))

    def bounded_p(self, evidence: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Compute Šidák's p-value 1 − (1 − p)^active, or if one-sided Bonferroni's, active × p."""
        p = self.p_value(evidence)
        if not self.both:
            return np.minimum(active * p, 1.0)
        return -np.expm1(active * special.log1p(-p))


@dataclass(frozen=True, eq=False)
class Family:
    """The hypotheses that can be rejected, weakest first, so that an active set is a prefix.

    The family's other members are inert: they have no variance or cannot be tested. They are always
    active.
    """

    order: np.ndarray  # their positions in the list of all hypotheses
    evidence: np.ndarray  # in that order, so rising
    size: int  # the paper's d, which counts the other members too
    sides: Sides
    alpha: float

    @property
    def n_inert(self) -> int:
        """Count the members of the family that cannot be rejected."""
        return self.size - len(self.order)

    def bound(self, active: int) -> float:
        """Give Šidák's or Bonferroni's critical value for the active and inert hypotheses."""
        return self.sides.bound(self.alpha, active + self.n_inert)

    def bounded_p(self) -> np.ndarray:
        """Give each hypothesis's Šidák or Bonferroni p-value, among it and all weaker ones."""
        active = np.arange(1, len(self.order) + 1) + self.n_inert
        return self.sides.bounded_p(self.evidence, active)


@dataclass(frozen=True)
class Step:
    """One step of the step-down. Its counts leave out the inert hypotheses."""

    active: int  # This many of the weakest hypotheses were tested.
    kept: int  # This many of the weakest were not rejected.
    critical_value: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The inputs from which a method computes its critical values."""

    family: Family
    estimates: Estimates
    resampling: Resampling | None  # for the methods that resample
    options: Options
    progress: Progress

    def require_room_for_draws(self) -> None:
        """Refuse more draws than there is memory for. Each keeps about 2 + log(d) maxima."""
        draws = int(self.options.draws)
        records = draws * (2 + np.log(self.family.size))
        require_memory(24 * records, Keyword("draws", draws, f"draws={draws:,}"), "Use fewer draws")


class Source(abc.ABC):
    """A source of critical values and p-values. Arrays follow the family's order, weakest first."""

    simulation = Simulation()

    def __init__(self, problem: Problem) -> None:
        self.family, self._progress = problem.family, problem.progress

    @abc.abstractmethod
    def critical_value(self, active: int) -> float:
        """Give the critical value when the weakest `active` hypotheses remain."""

    @abc.abstractmethod
    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give the smallest familywise level at which each hypothesis is rejected."""

    def p_values(self) -> np.ndarray:
        """Give each hypothesis's unadjusted p-value, from the normal distribution."""
        return self.family.sides.p_value(self.family.evidence)

    def interval_scores(self, first: Step) -> tuple[float, float]:
        """Give the least and the greatest score at which a value is inside its interval."""
        return -first.critical_value, first.critical_value

    def pointwise_scores(self) -> np.ndarray:
        """Give the evidence at which each hypothesis's unadjusted p-value equals α."""
        return np.full(len(self.family.order), self.family.sides.bound(self.family.alpha, 1))

    def global_test(self, first: Step, strongest_p: float) -> tuple[float, float]:
        """Give the critical value and the p-value of the test that all nulls hold.

        By default they are the first step's, and `strongest_p`, the smallest adjusted p-value.
        """
        return first.critical_value, strongest_p


def step_down(source: Source) -> list[Step]:
    """Reject what exceeds the critical value, repeat until nothing does, and list the steps."""
    family = source.family
    steps, active = [], len(family.order)
    while active + family.n_inert:
        critical_value = source.critical_value(active)
        kept = min(active, int(np.searchsorted(family.evidence, critical_value, side="right")))
        steps.append(Step(active, kept, critical_value))
        if kept == active:
            break
        active = kept
    return steps or [Step(0, 0, np.inf)]  # An empty family rejects nothing.


def monotone(p: np.ndarray) -> np.ndarray:
    """Raise each p-value, in a vector that is weakest first, to the largest of those after it.

    No hypothesis is then rejected before a stronger one is.
    """
    return np.maximum.accumulate(p[::-1])[::-1]
