"""The wild bootstrap of regressions: by row, by cluster, or by block of periods.

It resamples the fitted values plus the clipped residuals over their slope. Least squares on that
outcome gives the estimate that is shown, so a draw needs no refit and is linear in its multipliers.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from robmeans.design import Hypotheses
from robmeans.estimation.estimates import Estimates, Request
from robmeans.estimation.regression import Fit, fits_of
from robmeans.estimation.resampled.multipliers import Multipliers
from robmeans.estimation.resampled.resampler import (
    KeptIfSmall,
    Resampler,
    Wanted,
    draws_at_once,
    in_blocks,
)
from robmeans.estimation.resampled.wild_statistic import WildStatistic
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Ranks


class WildBootstrap(Resampler):
    """Each hypothesis has its own null imposed, as in Cameron, Gelbach and Miller (2008)."""

    imposes_null = True

    def __init__(self, hypotheses: Hypotheses, estimates: Estimates, request: Request) -> None:
        self._hypotheses, self._calibrated = hypotheses, request.rule.calibrated
        self._varies, self._df = hypotheses.scatter(estimates.varies), estimates.scale.df
        lags = hypotheses.gather(
            [r.regression.lags if r.regression else 0 for r in estimates.records]
        )
        self._multipliers = Multipliers(
            hypotheses.designs,
            [each.sum(axis=1) > 0 for each in self._varies],
            int(lags[estimates.varies].min(initial=lags.max())),
        )
        self.in_words = self._multipliers.in_words
        self.batch_size = draws_at_once(max(len(self._multipliers.units), 2 * len(hypotheses)))
        self._distance = hypotheses.scatter(estimates.estimate - estimates.null)
        ranks = [record.cuts.ranks for record in estimates.records]
        self._fits = KeptIfSmall(partial(_all_fits, hypotheses, ranks), hypotheses.designs)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._multipliers.draw(rng, size).T

    def scores(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        return self._scores(draws.T, wanted, imposed=True)

    def about_the_estimates(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        return self._scores(draws.T, wanted, imposed=False)

    @np.errstate(all="ignore")
    def _scores(self, draws: np.ndarray, wanted: Wanted, imposed: bool) -> Iterator[np.ndarray]:
        found = [np.zeros((*each.shape, draws.shape[1])) for each in self._hypotheses.designs]
        draws, are_signs = np.ascontiguousarray(draws), self._multipliers.are_signs
        for equation, fit in self._fits:
            block, units = fit.block, self._multipliers.of_rows(fit.block.design, fit.block.rows)
            where = block.outcomes, slice(None), block.subgroup
            shifts = imposed * self._distance[equation][where] / fit.fitted.unit[:, None]
            statistic = WildStatistic(fit, units, len(draws), self._calibrated)
            for at in zip(*np.nonzero(self._varies[equation][where]), strict=True):
                found[equation][where][at] = statistic(at[0], at[1], shifts[at], draws, are_signs)
        t = np.concatenate([each.reshape(-1, draws.shape[1]) for each in found])
        return in_blocks(Scale(self._df[:, None]).score(t[self._hypotheses.position]), wanted)


def _all_fits(hypotheses: Hypotheses, ranks: list[Ranks]) -> Iterator[tuple[int, Fit]]:
    for equation, each in enumerate(zip(hypotheses.designs, ranks, strict=True)):
        yield from zip(itertools.repeat(equation), fits_of(*each))
