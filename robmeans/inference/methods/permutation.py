"""Westfall and Young's step-down on the calibrated normal scores."""

import math
from collections.abc import Iterator

import numpy as np

from robmeans.core import Keyword, Options, Progress, RobmeansError, outcome_blocks, run_tasks
from robmeans.design import Assignments, Hypotheses, covariates_predict_group
from robmeans.estimation import ReassignedScores
from robmeans.inference.family import Family
from robmeans.inference.methods.maxima import Maxima, Records, scan, tolerated_draws
from robmeans.inference.stepdown import Effort, Source, Step, monotone

# Scores that differ by rounding alone are ties, and a tie counts as reaching the statistic.
_TIE = 1e-9
_VALUES_AT_ONCE = 2**23


class Permutation(Source):
    def __init__(
        self, family: Family, hypotheses: Hypotheses, options: Options, progress: Progress
    ) -> None:
        self.family, (design,) = family, hypotheses.designs
        assignments = Assignments(design)
        total = assignments.count_if_at_most(options.draws)
        # Random draws need the observed assignment added; a full list already holds it.
        draws, self._offset = (total, 0) if total else (options.draws, 1)
        self._tolerated = tolerated_draws(family.alpha, draws, self._offset)
        if self._tolerated < 0 and not total:
            raise RobmeansError(
                Keyword("draws", int(draws)),
                " is too few for a permutation test at ",
                Keyword("alpha", float(family.alpha)),
                ": no p-value could fall below it. Use ",
                Keyword("draws", math.ceil(1 / family.alpha)),
                " or more.",
            )
        self.effort = Effort(
            draws=draws,
            enumerated=bool(total),
            remark=assignments.in_words,
            ignores_covariates=covariates_predict_group(design, assignments.shuffling),
        )
        scores = ReassignedScores(hypotheses, assignments, family.size, options.pooled)
        batches = _batches(assignments, draws, bool(total), options.seed)
        self._maxima, self._reached_alone = Maxima(len(family.order)), np.zeros(len(family.order))
        progress.start("Permuting", draws)
        tasks = ((scores, family, batch) for batch in batches)
        for records, alone in run_tasks(_score_batch, tasks, options.n_jobs):
            self._maxima.add(records)
            self._reached_alone += alone
            progress.advance(len(records.start))

    def critical_value(self, active: int) -> float:
        value = self._maxima.critical_value(active, self._tolerated)
        # If no assignment at all would be rejected, no interval can exclude anything either.
        hopeless = self.effort.enumerated and value >= self._maxima.over(active).max() > 2 * _TIE
        return np.inf if hopeless else value

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        return monotone(self._share(self._maxima.reached))

    def p_values(self) -> np.ndarray:
        return self._share(self._reached_alone)

    def _share(self, reached: np.ndarray) -> np.ndarray:
        # (1 + e)/(1 + B), which is valid at any B (Phipson and Smyth 2010).
        return (reached + self._offset) / (self._maxima.draws + self._offset)


Batch = np.ndarray | tuple[np.random.SeedSequence, int]  # assignments, or how to draw them


def _batches(assignments: Assignments, draws: int, every: bool, seed: int) -> Iterator[Batch]:
    """Sizes and seeds depend on the problem alone, so any number of workers draws the same."""
    design = assignments.design
    widest = max(len(design.arm) * max(design.n_arms, 2), int(np.prod(design.shape)))
    size = int(np.clip(_VALUES_AT_ONCE // widest, 8, 1250 if design.plain else 50))
    if every:
        yield from assignments.every(size)
        return
    for number, block in enumerate(outcome_blocks(draws, 1, size)):
        yield np.random.SeedSequence(seed, spawn_key=(number,)), block.stop - block.start


def _score_batch(
    scores: ReassignedScores, family: Family, batch: Batch
) -> tuple[Records, np.ndarray]:
    if isinstance(batch, tuple):
        batch = scores.assignments.draw(np.random.default_rng(batch[0]), batch[1])
    evidence = family.sides.evidence(scores(batch))
    # Rounding up to a grid also hides how many threads summed a product.
    evidence = np.ceil(evidence / _TIE + 1 + np.abs(evidence)) * _TIE
    ordered = evidence[family.order]
    evidence[family.order] = -np.inf
    blocks = (ordered[block] for block in outcome_blocks(len(ordered), 1, 256))
    records = scan(blocks, evidence.max(axis=0), family.evidence, absolute=False)
    return records, np.count_nonzero(ordered >= family.evidence[:, None], axis=1)
