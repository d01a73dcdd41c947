"""The permutation test: the draws are other assignments of the labels."""

import numpy as np

from robmeans.core import Options, Progress
from robmeans.design import Assignments, Hypotheses, covariates_predict_group
from robmeans.estimation import Request, shuffles_of
from robmeans.inference.family import Family
from robmeans.inference.methods.resampling import TIE, Resampling, seeded_batches
from robmeans.inference.stepdown import Effort


class Permutation(Resampling):
    def __init__(
        self,
        family: Family,
        hypotheses: Hypotheses,
        request: Request,
        options: Options,
        progress: Progress,
    ) -> None:
        (design,) = hypotheses.designs
        assignments = Assignments(design)
        total = assignments.count_if_at_most(options.draws)
        draws = total or options.draws
        super().__init__(family, draws, bool(total), "a permutation test")
        self.effort = Effort(
            draws=draws,
            enumerated=bool(total),
            remark=assignments.in_words,
            ignores_covariates=covariates_predict_group(design, assignments.shuffling),
        )
        resampler = shuffles_of(hypotheses, assignments, request)
        size = resampler.batch_size
        batches = assignments.every(size) if total else seeded_batches(draws, size, options.seed)
        # Another assignment can give variance to a hypothesis that has none under this one.
        always = np.setdiff1d(np.arange(len(hypotheses)), family.order)
        progress.start("Permuting", draws)
        self._run(resampler, always, batches, options, progress)

    def critical_value(self, active: int) -> float:
        value = super().critical_value(active)
        # If no assignment at all would be rejected, no interval can exclude anything either.
        hopeless = self.effort.enumerated and value >= self._maxima.over(active).max() > 2 * TIE
        return np.inf if hopeless else value
