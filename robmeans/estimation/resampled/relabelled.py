"""The scores of independent samples under other assignments, each group winsorized afresh."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from robmeans.core import accumulate, outcome_blocks, ratio, require_memory
from robmeans.design import Assignments, Hypotheses
from robmeans.estimation.estimates import Request
from robmeans.estimation.groups import compare
from robmeans.estimation.resampled.pooled_order import PooledOrder
from robmeans.estimation.resampled.redrawn import Counts, RedrawnGroups
from robmeans.estimation.resampled.resampler import Resampler, Wanted, draws_at_once, in_blocks
from robmeans.estimation.resampled.rough import greatest_error, rough_scores
from robmeans.estimation.winsorizing import Moments, by_contrast

_SCREENED_AT_ONCE = 2**20
_ROWS_FOR_ONE_SCORE = 15  # winsorizing so many afresh costs as much as an exact score among many


class RelabelledGroups(Resampler):
    """One sample pools each row with its negative, and a flip picks one."""

    def __init__(self, hypotheses: Hypotheses, assignments: Assignments, request: Request) -> None:
        self._hypotheses, self._assignments, self._request = hypotheses, assignments, request
        self._design = design = assignments.design
        require_memory(24 * design.outcomes.size, "The permutation test")
        self.batch_size = draws_at_once(
            max(len(design.arm) * max(design.n_arms, 2), int(np.prod(design.shape)))
        )
        self._rows = [np.flatnonzero(design.subgroup == at) for at in range(design.n_subgroups)]
        self._groups = []
        for subgroup, rows in enumerate(self._rows):
            values, flips = design.outcomes.take(rows, axis=1), design.n_arms == 1
            pool = PooledOrder(np.hstack([values, -values]) if flips else values, about_zero=flips)
            self._groups.append(RedrawnGroups(design, subgroup, [pool] * design.n_arms, request))

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._assignments.draw(rng, size)

    def scores(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        design, size = self._design, len(wanted.rows)
        simple = design.shape[1:] == (1, 1) and design.n_arms <= 2 and not self._request.pooled
        # A running maximum rises about log d times.
        if simple and self._pays_to_screen(2 * np.log(size + 1) / size):
            return self._screened(draws, wanted)
        return in_blocks(self.exact_scores(draws), wanted)

    @np.errstate(all="ignore")
    def exact_scores(self, labels: np.ndarray) -> np.ndarray:
        """All hypotheses × assignments."""
        scores = np.empty((*self._design.shape, len(labels)))
        outcomes = np.arange(len(scores))
        for subgroup, groups in enumerate(self._groups):
            counts = self._counts(labels, subgroup)
            for block in groups.blocks(len(outcomes), len(labels)):
                scores[block, :, subgroup] = self._scores_of(
                    groups.moments(counts, outcomes[block])
                )
        return scores.reshape(-1, len(labels))[self._hypotheses.position]

    def _screened(self, labels: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        counts, running = self._counts(labels, 0), np.full(len(labels), -np.inf, dtype=np.float32)
        for part in outcome_blocks(len(wanted.rows), len(labels), _SCREENED_AT_ONCE):
            own = Wanted(wanted.rows[part], wanted.observed[part], wanted.evidence)
            yield self._rough_then_exact(counts, own, running)

    @np.errstate(all="ignore")
    def _rough_then_exact(
        self, counts: list[Counts], wanted: Wanted, running: np.ndarray
    ) -> np.ndarray:
        (groups,), calibrated = self._groups, self._request.rule.calibrated
        outcomes = self._hypotheses.outcome[wanted.rows]
        scores, cells, sizes = np.empty((len(outcomes), len(running))), [], []
        for block in groups.blocks(len(scores), len(running)):
            drawn = groups.drawn(counts, outcomes[block], np.float32)
            scores[block] = rough = rough_scores(drawn, calibrated)
            error = partial(greatest_error, drawn=drawn, calibrated=calibrated)
            found = _in_doubt(wanted.evidence(rough), wanted.observed[block], running, error)
            if not self._pays_to_screen(len(found) / rough.size):
                scores[block] = self._scores_of(groups.moments(counts, outcomes[block]))[:, 0]
                found = found[:0]
            row, draw = np.divmod(found, len(running))
            cells.append(found + block.start * len(running))
            sizes.append(drawn.n[:, row, draw * (drawn.n.shape[2] > 1)])
        row, draw = np.divmod(np.concatenate(cells), len(running))
        if len(row):
            moments = groups.moments_of_pairs(counts, outcomes[row], draw, np.hstack(sizes))
            scores[row, draw] = self._scores_of(moments)[:, 0, 0]
        return scores

    def _pays_to_screen(self, share_in_doubt: float) -> bool:
        return share_in_doubt * len(self._design.arm) < _ROWS_FOR_ONE_SCORE

    def _scores_of(self, moments: Moments) -> np.ndarray:
        """Outcomes × contrasts × assignments."""
        design, request = self._design, self._request
        found = compare(moments, design.contrasts, request.pooled, request.rule)
        varies = by_contrast(design, np.all, moments.n > 0) & (found.std_error > 0)
        return np.where(varies, found.scale.score(ratio(found.estimate, found.std_error)), 0.0)

    def _counts(self, labels: np.ndarray, subgroup: int) -> list[Counts]:
        own = labels.T[self._assignments.unit_of_row[self._rows[subgroup]]]
        if self._design.n_arms == 1:
            return [Counts(np.concatenate([1 - own, own]))]
        return [Counts(own == arm) for arm in range(self._design.n_arms)]


def _in_doubt(
    evidence: np.ndarray,
    observed: np.ndarray,
    running: np.ndarray,
    error: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Flat positions of the rough scores that will not do. It raises `running`, their maxima."""
    path = np.fmax(evidence, running)
    accumulate(np.maximum, path)
    running[:] = path[-1]
    path -= 2 * error(np.maximum(np.abs(running), 3))
    observed = observed.astype(np.float32)[:, None]
    return np.flatnonzero((np.abs(evidence - observed) <= error(observed)) | ~(evidence < path))
