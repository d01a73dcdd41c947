"""Westfall and Young's step-down on the maxima of resampled scores, whatever draws them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import Keyword, Options, Progress, RobmeansError, outcome_blocks, run_tasks
from robmeans.estimation import Resampler, Wanted
from robmeans.inference.family import Family
from robmeans.inference.methods.maxima import Maxima, Records, scan, tolerated_draws
from robmeans.inference.stepdown import Source, Step, monotone

# Scores that differ by rounding alone are ties, and a tie counts as reaching the statistic.
TIE = 1e-9
_VALUES_AT_ONCE = 2**16

Batch = np.ndarray | tuple[np.random.SeedSequence, int]  # draws, or how to make them


@dataclass(frozen=True, eq=False)
class Tally:
    """A batch of draws."""

    records: Records
    reached_alone: np.ndarray  # by hypothesis: the draws whose own score reaches its evidence
    extremes: np.ndarray | None  # (−least, greatest) × draws, of the scores about the estimates


class Resampling(Source):
    _keeps_extremes = False

    def __init__(self, family: Family, draws: int, enumerated: bool, name: str) -> None:
        # Random draws need the observed sample added; a full list already holds it.
        self.family, self._offset = family, int(not enumerated)
        self._tolerated = tolerated_draws(family.alpha, draws, self._offset)
        if self._tolerated < 0 and not enumerated:
            raise RobmeansError(
                Keyword("draws", int(draws)),
                f" is too few for {name} at ",
                Keyword("alpha", float(family.alpha)),
                ": no p-value could fall below it. Use ",
                Keyword("draws", math.ceil(1 / family.alpha)),
                " or more.",
            )
        self._maxima, self._reached_alone = Maxima(len(family.order)), np.zeros(len(family.order))
        self._extremes: list[np.ndarray] = []

    def _run(
        self,
        resampler: Resampler,
        always: np.ndarray,
        batches: Iterable[Batch],
        options: Options,
        progress: Progress,
    ) -> None:
        """`always` are hypotheses that cannot be rejected, but count in every draw's maximum."""
        tasks = ((resampler, self.family, always, each, self._keeps_extremes) for each in batches)
        for found in run_tasks(tally, tasks, options.n_jobs):
            self._maxima.add(found.records)
            self._reached_alone += found.reached_alone
            self._extremes += [] if found.extremes is None else [found.extremes]
            progress.advance(len(found.records.start))

    def critical_value(self, active: int) -> float:
        return self._maxima.critical_value(active, self._tolerated)

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        return monotone(self._share(self._maxima.reached))

    def p_values(self) -> np.ndarray:
        return self._share(self._reached_alone)

    def _share(self, reached: np.ndarray) -> np.ndarray:
        # (1 + e)/(1 + B), which is valid at any B (Phipson and Smyth 2010).
        return (reached + self._offset) / (self._maxima.draws + self._offset)


def seeded_batches(draws: int, size: int, seed: int) -> Iterator[Batch]:
    for number, block in enumerate(outcome_blocks(draws, 1, size)):
        yield np.random.SeedSequence(seed, spawn_key=(number,)), block.stop - block.start


def tally(
    resampler: Resampler, family: Family, always: np.ndarray, batch: Batch, extremes: bool
) -> Tally:
    if isinstance(batch, tuple):
        batch = resampler.draw(np.random.default_rng(batch[0]), batch[1])
    evidence_of, size = family.sides.evidence, len(batch)
    observed = np.concatenate([np.full(len(always), np.nan), family.evidence])
    wanted = Wanted(np.concatenate([always, family.order]), observed, evidence_of)
    bar, alone = observed - TIE * (1 + np.abs(observed)), np.zeros(len(observed), dtype=np.intp)
    start = np.full(size, 0.0 if family.n_inert > len(always) else -np.inf)
    ends = np.full((2, size), -np.inf)

    def evidence() -> Iterator[np.ndarray]:
        first = 0
        for scores in resampler.scores(batch, wanted):
            if extremes and not resampler.imposes_null:
                _widen(ends, scores)
            for block in outcome_blocks(len(scores), size, _VALUES_AT_ONCE):
                own, rows = (
                    evidence_of(scores[block]),
                    slice(first + block.start, first + block.stop),
                )
                alone[rows] = (own >= bar[rows, None]).sum(axis=1, dtype=np.uint32)
                yield own
            first += len(scores)

    records = scan(evidence(), start, family.evidence, False, len(always), _rounded_up)
    if extremes and resampler.imposes_null:
        for scores in resampler.about_the_estimates(batch, wanted):
            _widen(ends, scores)
    return Tally(records, alone[len(always) :], _rounded_up(ends) if extremes else None)


def _widen(ends: np.ndarray, scores: np.ndarray) -> None:
    np.maximum(ends, [-scores.min(axis=0), scores.max(axis=0)], out=ends)


def _rounded_up(evidence: np.ndarray) -> np.ndarray:
    """To a grid, which also hides how many threads summed a product."""
    size = np.abs(np.nan_to_num(evidence, neginf=0.0))
    return np.ceil(evidence / TIE + 1 + size) * TIE
