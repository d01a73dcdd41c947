"""Romano and Wolf's step-down: the draws are bootstrap samples."""

import numpy as np

from robmeans.core import Options, Progress
from robmeans.estimation import Resampler
from robmeans.inference.family import Family
from robmeans.inference.methods.maxima import order_statistic, tolerated_draws
from robmeans.inference.methods.resampling import Resampling, seeded_batches
from robmeans.inference.stepdown import Effort, Step


class RomanoWolf(Resampling):
    _keeps_extremes = True

    def __init__(
        self, family: Family, resampler: Resampler, options: Options, progress: Progress
    ) -> None:
        super().__init__(family, options.draws, False, "the Romano–Wolf bootstrap")
        self.effort = Effort(draws=options.draws, remark=resampler.in_words)
        self._imposes_null = resampler.imposes_null
        batches = seeded_batches(options.draws, resampler.batch_size, options.seed)
        progress.start("Resampling", options.draws)
        self._run(resampler, np.zeros(0, dtype=np.intp), batches, options, progress)

    def interval_scores(self, first: Step) -> tuple[float, float]:
        """Equal tails: each end may fail in half of α of the draws."""
        draws, family = self._maxima.draws, self.family
        tolerated = tolerated_draws(family.alpha / (1 + family.sides.both), draws, 1)
        if tolerated < 0:
            return -np.inf, np.inf
        ends = np.array([order_statistic(x, draws - tolerated) for x in np.hstack(self._extremes)])
        # With few clusters, draws about the estimates vary too little.
        if self._imposes_null:
            ends = np.maximum(ends, first.critical_value)
        return -ends[0], ends[1]
