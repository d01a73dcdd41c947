"""Quantiles of the normal maximum by randomized quasi-Monte Carlo (Algorithms 2 and 5)."""

import math
from typing import Any

import numpy as np
from scipy import special

from robmeans.core import Simulation
from robmeans.inference.methods.gaussian import Gaussian
from robmeans.inference.methods.maxima import Maxima, tolerated_draws
from robmeans.inference.stepdown import Problem, Source, Step, monotone, step_down

# Points are added until `_STANDARD_ERRORS` standard errors of every critical value are within
# `TOLERANCE`. Halving the tolerance takes up to four times the points.
TOLERANCE = 0.01
_STANDARD_ERRORS = 4
# The spread among so many independent scramblings gives that standard error.
_REPLICATES = 32
# Each round adds so many points to each replicate. Sobol' points are balanced in powers of two.
_POINTS = 512
# This bounds the time, at 2²¹ points in all. The error is reported even if it is still too large.
_MOST_ROUNDS = 128
# Beyond the leading principal axes, Sobol' points are no better than random ones.
_SOBOL_AXES = 32


class Exact(Source):
    """The method that integrates the distribution of the largest of correlated normals.

    It adds Sobol' points until independent scramblings agree on every step's critical value.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy.stats import qmc

        super().__init__(problem)
        family, progress = problem.family, problem.progress
        self._gaussian = gaussian = Gaussian(problem, by_block=False)
        self._maxima = Maxima(len(family.order))
        gaussian.rotate_to_principal_axes()
        axes = min(gaussian.width(len(family.order)), _SOBOL_AXES)
        engines = [qmc.Sobol(axes, seed=gaussian.rng) for _ in range(_REPLICATES if axes else 0)]
        # At first, each replicate should have about 20 points beyond the critical value.
        done, wanted = 0, min(max(4, math.ceil(20 / family.alpha / _POINTS)), _MOST_ROUNDS)
        while done < wanted:
            points = (wanted - done) * _REPLICATES * _POINTS
            progress.start("Integrating", points * len(family.order))
            for _ in range(wanted - done):
                self._add_round(engines)
            done = wanted
            error = max(self._numerical_error(step) for step in step_down(self))
            if error > TOLERANCE:
                # The error falls as 1/√points. It is noisy, so the points at most triple.
                wanted = min(math.ceil(done * (error / TOLERANCE) ** 2), 3 * done, _MOST_ROUNDS)
        self.simulation = Simulation(draws=self._maxima.draws, numerical_error=error)

    def critical_value(self, active: int) -> float:
        """Give the 1 − α quantile of the normal maximum when `active` hypotheses remain."""
        tolerated = tolerated_draws(self.family.alpha, self._maxima.draws, offset=0)
        low, high = self._known_range(active)
        return float(np.clip(self._maxima.critical_value(active, tolerated), low, high))

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give for each hypothesis the share of points whose maximum reaches its evidence.

        The share is kept between the unadjusted p-value and Šidák's, and made monotone.
        """
        integrated, bound = self._maxima.reached / self._maxima.draws, self.family.bounded_p()
        # Too few points reach a far tail to measure it, and there the bound is all but tight.
        resolution = min(30 / self._maxima.draws, self.family.alpha)
        return monotone(np.clip(np.maximum(integrated, resolution), self.p_values(), bound))

    def _known_range(self, active: int) -> tuple[float, float]:
        """Bound the critical value by those under perfect correlation and under none."""
        return self.family.sides.bound(self.family.alpha, 1), self.family.bound(active)

    def _add_round(self, engines: list[Any]) -> None:
        """Draw `_POINTS` more points from each of the Sobol' `engines`, and keep their maxima."""
        active = len(self.family.order)
        # The half step keeps a point off the corner, whose normal quantile is infinite.
        even = [special.ndtri(engine.random(_POINTS).T + 2.0**-31) for engine in engines]
        leading = np.concatenate(even, axis=1) if even else np.zeros((0, _REPLICATES * _POINTS))
        first = 0
        for batch in self._gaussian.batches(leading.shape[1], active):
            multipliers = self._gaussian.multipliers(batch, active)
            multipliers[: len(leading)] = leading[:, first : first + batch]
            self._maxima.add(self._gaussian.records(multipliers))
            first += batch

    def _numerical_error(self, step: Step) -> float:
        """Estimate the error of a step's critical value, as four standard errors over replicates.

        It is at most the width of the known range, and equals that if a replicate expects fewer
        than five points beyond the critical value.
        """
        low, high = self._known_range(step.active)
        maxima = self._maxima.over(step.active).reshape(-1, _REPLICATES, _POINTS)
        if self.family.alpha * len(maxima) * _POINTS < 5:
            return high - low
        quantiles = np.quantile(maxima, 1 - self.family.alpha, axis=(0, 2))
        spread = _STANDARD_ERRORS * float(quantiles.std(ddof=1)) / math.sqrt(_REPLICATES)
        return max(0.0, min(spread, high - low))
