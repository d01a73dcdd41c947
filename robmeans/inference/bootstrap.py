"""Critical values from the multiplier bootstrap, at the rank m(B, α, d)."""

import numpy as np

from robmeans._progress import Progress
from robmeans.inference.family import Family
from robmeans.inference.gaussian import Gaussian
from robmeans.inference.maxima import Maxima, order_statistic
from robmeans.inference.rank import critical_rank, rank_p_values
from robmeans.inference.stepdown import Effort, Source, Step, monotone


class FreshDraws(Source):
    """Algorithms 3 and 6: new draws at every step."""

    def __init__(
        self,
        family: Family,
        gaussian: Gaussian,
        draws: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.family, self._gaussian, self._rng, self._progress = family, gaussian, rng, progress
        self._draws, self._rank = draws, critical_rank(draws, family.alpha, family.size)
        self.effort = Effort(draws=draws, rank=self._rank)
        self._reached = np.zeros(len(family.order), dtype=np.intp)
        self._first_maxima: np.ndarray | None = None

    def critical_value(self, active: int) -> float:
        self._progress.start(f"Drawing for {active:,} hypotheses", active * self._draws)
        batches = self._gaussian.batches(self._draws, active)
        maxima = np.concatenate([self._gaussian.maxima(self._rng, b, active) for b in batches])
        maxima.sort()
        # A later step overwrites the counts of those that survive this one.
        below = np.searchsorted(maxima, self.family.evidence[:active], side="left")
        self._reached[:active] = self._draws - below
        if self._first_maxima is None:
            self._first_maxima = maxima
        return float(maxima[self._rank - 1])

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        return rank_p_values(self._reached, self._draws, self.family.size)

    def global_test(self, first: Step, strongest_p: float) -> tuple[float, float]:
        assert self._first_maxima is not None
        return _global_test(self._first_maxima, self.family)


class SharedDraws(Source):
    """The calibrated bootstrap: one set of draws for all steps, capped at Šidák's value."""

    def __init__(
        self,
        family: Family,
        gaussian: Gaussian,
        draws: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self.family, active = family, len(family.order)
        self._rank = critical_rank(draws, family.alpha, family.size)
        self.effort = Effort(draws=draws, rank=self._rank)
        self._maxima = Maxima(active)
        progress.start("Drawing", active * draws)
        for batch in gaussian.batches(draws, active):
            self._maxima.add(gaussian.records(gaussian.multipliers(rng, batch, active), rng))

    def critical_value(self, active: int) -> float:
        simulated = order_statistic(self._maxima.over(active), self._rank)
        return min(simulated, self.family.bound(active))

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        simulated = rank_p_values(self._maxima.reached, self._maxima.draws, self.family.size)
        return monotone(np.minimum(simulated, self.family.bounded_p()))

    def global_test(self, first: Step, strongest_p: float) -> tuple[float, float]:
        critical_value, p = _global_test(self._maxima.over(first.active), self.family)
        return min(critical_value, first.critical_value), min(p, strongest_p)


def _global_test(maxima: np.ndarray, family: Family) -> tuple[float, float]:
    """A single comparison needs only the rank m(B, α, 1)."""
    draws = len(maxima)
    reached = np.count_nonzero(maxima >= family.evidence[-1:]) if len(family.order) else draws
    return (
        order_statistic(maxima, critical_rank(draws, family.alpha, 1)),
        float(rank_p_values(np.array([reached]), draws, 1)[0]),
    )
