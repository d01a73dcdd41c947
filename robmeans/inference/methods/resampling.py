"""Westfall and Young's step-down on resampled scores: permutations, and Romano–Wolf's bootstrap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robmeans.core import Keyword, RobmeansError, Simulation, blocks_of, one_blas_thread, run_tasks
from robmeans.estimation import Resampler, Targets
from robmeans.inference.methods.maxima import (
    EMPTY,
    Maxima,
    Records,
    order_statistic,
    scan,
    tolerated_draws,
)
from robmeans.inference.stepdown import Family, Problem, Source, Step, monotone

# Scores that differ by rounding alone are ties, and a tie counts as reaching the statistic.
TIE = 1e-9
# Scores are tallied in blocks of 512 kB, which a processor's cache can hold.
_VALUES_AT_ONCE = 2**16
# Pointwise intervals rest on the first draws' scores: about so many scores, or 16 MB; but on enough
# draws to expect this many beyond each limit.
_SCORES_KEPT, _FEWEST_BEYOND = 2**22, 20

Batch = np.ndarray | tuple[np.random.SeedSequence, int]  # draws, or a seed and their number


@dataclass(frozen=True, eq=False)
class Tally:
    """What the step-down keeps of one batch of resampled scores."""

    records: Records
    reached_alone: np.ndarray  # by hypothesis: the draws whose own score reaches its evidence
    extremes: np.ndarray | None  # (−least, greatest) × draws, of the scores about the estimates
    evidence: np.ndarray  # hypotheses × the first few draws, in float32


class _Resampled(Source):
    """The max-T step-down, whose critical values are quantiles of the draws' largest scores."""

    _name: str  # the method's name in an error
    _activity: str  # the label of the progress bar
    _keeps_extremes = False  # Equal-tailed intervals need each draw's least and greatest score.

    def __init__(self, problem: Problem, always: np.ndarray = EMPTY) -> None:
        """Make and tally all draws.

        `always` lists the hypotheses that cannot be rejected, but count in every draw's maximum.
        """
        super().__init__(problem)
        problem.require_room_for_draws()
        assert problem.resampling is not None
        family, options, resampler = problem.family, problem.options, problem.resampling.resampler
        total = resampler.count_if_at_most(options.draws)
        draws, enumerated = total or options.draws, bool(total)
        scheme = problem.resampling.scheme
        self.simulation = Simulation(draws=draws, enumerated=enumerated, scheme=scheme)
        # Random draws need the observed sample added; a full list already holds it.
        self._offset, self._imposes_null = int(not enumerated), resampler.imposes_null
        self._tolerated = tolerated_draws(family.alpha, draws, self._offset)
        if self._tolerated < 0 and not enumerated:
            raise RobmeansError(
                Keyword("draws", int(draws)),
                f" is too few for {self._name} at ",
                Keyword("alpha", float(family.alpha)),
                ": no p-value could fall below it. Use ",
                Keyword("draws", math.ceil(1 / family.alpha)),
                " or more.",
            )
        self._maxima, self._reached_alone = Maxima(len(family.order)), np.zeros(len(family.order))
        self._extremes: list[np.ndarray] = []
        size = resampler.batch_size
        batches = resampler.every() if enumerated else seeded_batches(draws, size, options.seed)
        n_kept = max(_SCORES_KEPT // max(len(family.order), 1), int(_FEWEST_BEYOND / family.alpha))
        self._first_draws: list[np.ndarray] = []
        tasks = (
            (resampler, family, always, each, self._keeps_extremes, max(n_kept - at * size, 0))
            for at, each in enumerate(batches)
        )
        self._progress.start(self._activity, draws)
        # The batches take over the threads of BLAS, which would serve the products alone.
        with one_blas_thread() as allowed:
            threads = min(allowed, resampler.batches_at_once)
            for found in run_tasks(tally, tasks, options.n_jobs, threads):
                self._maxima.add(found.records)
                self._reached_alone += found.reached_alone
                self._first_draws.append(found.evidence)
                if found.extremes is not None:
                    self._extremes.append(found.extremes)
                self._progress.advance(len(found.records.start))

    def critical_value(self, active: int) -> float:
        """Give the 1 − α quantile of the draws' maxima when `active` hypotheses remain."""
        return self._maxima.critical_value(active, self._tolerated)

    def p_adjusted(self, steps: list[Step]) -> np.ndarray:
        """Give the adjusted p-values, from the draws whose maximum reaches each statistic."""
        return monotone(self._p_from_counts(self._maxima.reached))

    def p_values(self) -> np.ndarray:
        """Give the unadjusted p-values, from each hypothesis's own resampled scores."""
        return self._p_from_counts(self._reached_alone)

    def pointwise_scores(self) -> np.ndarray:
        """Give the 1 − α quantile of each hypothesis's own evidence in the draws."""
        evidence = np.hstack(self._first_draws)
        rank = evidence.shape[1] - tolerated_draws(
            self.family.alpha, evidence.shape[1], self._offset
        )
        if rank > evidence.shape[1]:
            return np.full(len(evidence), np.inf)
        evidence.partition(rank - 1, axis=1)
        # A draw that ties with the statistic reaches it, though float32 may have rounded it down.
        quantile = evidence[:, rank - 1].astype(float)
        return np.ceil(quantile * 1e5 + 0.5) / 1e5

    def _p_from_counts(self, reached: np.ndarray) -> np.ndarray:
        """Compute p = (1 + e)/(1 + B), where e of the B draws reach a statistic.

        That is valid at any B (Phipson and Smyth 2010). If all possible draws are listed, p = e/B.
        """
        return (reached + self._offset) / (self._maxima.draws + self._offset)


def seeded_batches(draws: int, size: int, seed: int) -> Iterator[Batch]:
    """Yield a seed and a number of draws, at most `size`, for each batch of the `draws`."""
    for number, block in enumerate(blocks_of(draws, 1, size)):
        yield np.random.SeedSequence(seed, spawn_key=(number,)), block.stop - block.start


@one_blas_thread()  # A product's rounding depends on its threads, and pointwise limits show it.
def tally(
    resampler: Resampler,
    family: Family,
    always: np.ndarray,
    batch: Batch,
    extremes: bool,
    keep: int,
) -> Tally:
    """Score one batch of draws, and keep their running maxima and how many reach each statistic.

    `always` lists the hypotheses that count in every maximum but cannot be rejected. With
    `extremes`, each draw's least and greatest score are kept too, for the intervals. So is all
    the evidence of the first `keep` draws.
    """
    if isinstance(batch, tuple):
        batch = resampler.draw(np.random.default_rng(batch[0]), batch[1])
    evidence_of, size = family.sides.evidence, len(batch)
    observed = np.concatenate([np.full(len(always), np.nan), family.evidence])
    wanted = Targets(np.concatenate([always, family.order]), observed, evidence_of)
    bar, alone = observed - TIE * (1 + np.abs(observed)), np.zeros(len(observed), dtype=np.intp)
    start = np.full(size, 0.0 if family.n_inert > len(always) else -np.inf)
    ends = np.full((2, size), -np.inf)
    kept = np.empty((len(observed), min(keep, size)), dtype=np.float32)

    def evidence() -> Iterator[np.ndarray]:
        """Yield the evidence in blocks of hypotheses × draws, and fill in `alone` and `ends`."""
        first = 0
        for scores in resampler.scores(batch, wanted):
            if extremes and not resampler.imposes_null:
                _update_extremes(ends, scores)
            for block in blocks_of(len(scores), size, _VALUES_AT_ONCE):
                own = evidence_of(scores[block])
                rows = slice(first + block.start, first + block.stop)
                alone[rows] = (own >= bar[rows, None]).sum(axis=1, dtype=np.uint32)
                kept[rows] = own[:, :keep]
                yield own
            first += len(scores)

    records = scan(evidence(), start, family.evidence, False, len(always), _rounded_up)
    if extremes and resampler.imposes_null:
        for scores in resampler.about_the_estimates(batch, wanted):
            _update_extremes(ends, scores)
    own = slice(len(always), None)
    return Tally(records, alone[own], _rounded_up(ends) if extremes else None, kept[own])


def _update_extremes(ends: np.ndarray, scores: np.ndarray) -> None:
    """Raise `ends`, (−least, greatest) × draws, in place to cover `scores`, hypotheses × draws."""
    np.maximum(ends, [-scores.min(axis=0), scores.max(axis=0)], out=ends)


def _rounded_up(evidence: np.ndarray) -> np.ndarray:
    """Add the tolerance for ties to the evidence, and round it up to a multiple of `TIE`.

    The rounding also hides the order in which a product was summed.
    """
    size = np.abs(np.nan_to_num(evidence, neginf=0.0))
    return np.ceil(evidence / TIE + 1 + size) * TIE


class Permutation(_Resampled):
    """The permutation test, whose draws are other assignments of the labels."""

    _name, _activity = "a permutation test", "Permuting"

    def __init__(self, problem: Problem) -> None:
        # Another assignment can give variance to a hypothesis that has none under this one.
        super().__init__(problem, np.flatnonzero(~problem.estimates.varies))

    def critical_value(self, active: int) -> float:
        """Give the maxima's 1 − α quantile, or infinity if no possible assignment exceeds it."""
        value = super().critical_value(active)
        # If no assignment at all would be rejected, no interval can exclude anything either.
        hopeless = self.simulation.enumerated and value >= self._maxima.over(active).max() > 2 * TIE
        return np.inf if hopeless else value


class RomanoWolf(_Resampled):
    """The step-down of Romano and Wolf (2005), whose draws are bootstrap samples."""

    _name, _activity = "the Romano–Wolf bootstrap", "Resampling"
    _keeps_extremes = True

    def interval_scores(self, first: Step) -> tuple[float, float]:
        """Give the least and the greatest score inside an equal-tailed interval.

        Each is the 1 − α/2 quantile (one-sided, 1 − α) of the draws' most extreme scores on its
        side.
        """
        draws, family = self._maxima.draws, self.family
        tolerated = tolerated_draws(family.alpha / (1 + family.sides.both), draws, 1)
        if tolerated < 0:
            return -np.inf, np.inf
        ends = np.array([order_statistic(x, draws - tolerated) for x in np.hstack(self._extremes)])
        # With few clusters, draws about the estimates vary too little.
        if self._imposes_null:
            ends = np.maximum(ends, first.critical_value)
        return -ends[0], ends[1]
