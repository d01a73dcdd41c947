"""Critical values from Šidák's bound, and from the multiplier bootstrap at the rank m(B, α, d)."""

import abc
from functools import cached_property

import numpy as np

from robmeans.core import Simulation
from robmeans.inference.methods.gaussian import Gaussian
from robmeans.inference.methods.maxima import Maxima, order_statistic
from robmeans.inference.methods.rank import critical_rank, rank_p_values
from robmeans.inference.stepdown import Problem, Source, Step, monotone


class Sidak(Source):
    """Algorithms 1 and 4 of the paper, whose critical values ignore the correlations."""

    def critical_value(self, active: int) -> float:
        """Give Šidák's critical value (one-sided, Bonferroni's) when `active` hypotheses remain."""
        return self.family.bound(active)

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give the step-down Šidák p-values (one-sided, Holm's), weakest first."""
        return monotone(self.family.bounded_p())


class _Bootstrap(Source):
    """The multiplier bootstrap, whose critical value is the m(B, α, d)-th of B normal maxima."""

    _depends_on_alpha = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem.require_room_for_draws()
        self._gaussian, self._draws = Gaussian(problem), problem.options.draws
        self._rank = critical_rank(self._draws, self.family.alpha, self.family.size)
        self.simulation = Simulation(
            draws=self._draws, rank=self._rank, depends_on_alpha=self._depends_on_alpha
        )

    @abc.abstractmethod
    def _maxima_over(self, active: int) -> np.ndarray:
        """Give each draw's maximum in the step at which `active` hypotheses remained."""

    def global_test(self, first: Step, strongest_p: float) -> tuple[float, float]:
        """Give the global test's critical value and p-value, each at most the step-down's own.

        It is a single comparison, so it needs only the rank m(B, α, 1).
        """
        family, draws, maxima = self.family, self._draws, self._maxima_over(first.active)
        reached = np.count_nonzero(maxima >= family.evidence[-1:]) if len(family.order) else draws
        critical_value = order_statistic(maxima, critical_rank(draws, family.alpha, 1))
        p = float(rank_p_values(np.array([reached]), draws, 1)[0])
        return min(critical_value, first.critical_value), min(p, strongest_p)


class FreshDraws(_Bootstrap):
    """The published bootstrap, Algorithms 3 and 6, which draws afresh at every step."""

    _depends_on_alpha = True

    @cached_property
    def _sorted_maxima(self) -> dict[int, np.ndarray]:
        """Hold each step's simulated maxima in rising order, by the size of its active set."""
        return {}

    def critical_value(self, active: int) -> float:
        """Draw B new maxima over the `active` hypotheses, and give the m(B, α, d)-th smallest."""
        self._progress.start(f"Drawing for {active:,} hypotheses", active * self._draws)
        batches = self._gaussian.batches(self._draws, active)
        maxima = np.concatenate([self._gaussian.maxima(b, active) for b in batches])
        self._sorted_maxima[active] = np.sort(maxima)
        return float(self._sorted_maxima[active][self._rank - 1])

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give each hypothesis's adjusted p-value, from the draws of the step that decided it."""
        evidence = self.family.evidence
        below = np.zeros(len(evidence), dtype=np.intp)
        # A later step overwrites the counts of those that survived an earlier one.
        for active in (step.active for step in steps):
            below[:active] = np.searchsorted(self._sorted_maxima[active], evidence[:active])
        return rank_p_values(self._draws - below, self._draws, self.family.size)

    def _maxima_over(self, active: int) -> np.ndarray:
        return self._sorted_maxima[active]


class SharedDraws(_Bootstrap):
    """The calibrated bootstrap: one set of draws for all steps, capped at Šidák's value."""

    @cached_property
    def _maxima(self) -> Maxima:
        """Make the B draws on first use, and give their maxima over every active set."""
        gaussian, active = self._gaussian, len(self.family.order)
        maxima = Maxima(active)
        self._progress.start("Drawing", active * self._draws)
        for batch in gaussian.batches(self._draws, active):
            maxima.add(gaussian.records(gaussian.multipliers(batch, active)))
        return maxima

    def critical_value(self, active: int) -> float:
        """Give the m(B, α, d)-th smallest maximum over the active set, at most Šidák's value."""
        simulated = order_statistic(self._maxima.over(active), self._rank)
        return min(simulated, self.family.bound(active))

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give the adjusted p-values of the rank rule, each at most Šidák's, weakest first."""
        simulated = rank_p_values(self._maxima.reached, self._draws, self.family.size)
        return monotone(np.minimum(simulated, self.family.bounded_p()))

    def _maxima_over(self, active: int) -> np.ndarray:
        return self._maxima.over(active)
