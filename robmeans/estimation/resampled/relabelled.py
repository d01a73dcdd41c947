"""The scores of independent samples under other assignments, each group winsorized afresh."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from robmeans.core import accumulate, blocks_of, ratio, require_memory
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.groups import compare
from robmeans.estimation.resampled.permutations import Permutations
from robmeans.estimation.resampled.pooled_order import WILD, PooledOrder
from robmeans.estimation.resampled.redrawn import Counts, Drawn, RedrawnGroups
from robmeans.estimation.resampler import Targets, draws_at_once, in_blocks
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Moments, by_contrast

_SCREENED_AT_ONCE = 2**20
_ROWS_FOR_ONE_SCORE = 15  # winsorizing so many afresh costs as much as an exact score among many


_WELL_CONDITIONED = 0.01


class RelabelledGroups(Permutations):
    """One sample pools each row with its negative, and a flip picks one."""

    def __init__(self, fit: EquationFit) -> None:
        super().__init__(fit)
        design = self._design
        require_memory(24 * design.outcomes.size, "The permutation test")
        self.batch_size = draws_at_once(
            max(len(design.arm) * max(design.n_arms, 2), int(np.prod(design.shape)))
        )
        self._rows = [np.flatnonzero(design.subgroup == at) for at in range(design.n_subgroups)]
        self._groups = []
        for subgroup, rows in enumerate(self._rows):
            values, flips = design.outcomes.take(rows, axis=1), design.n_arms == 1
            pool = PooledOrder(np.hstack([values, -values]) if flips else values, about_zero=flips)
            self._groups.append(RedrawnGroups(fit, subgroup, [pool] * design.n_arms))

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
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
        return scores.reshape(-1, len(labels))

    def _screened(self, labels: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        counts, running = self._counts(labels, 0), np.full(len(labels), -np.inf, dtype=np.float32)
        for part in blocks_of(len(wanted.rows), len(labels), _SCREENED_AT_ONCE):
            own = Targets(wanted.rows[part], wanted.observed[part], wanted.evidence)
            yield self._rough_then_exact(counts, own, running)

    @np.errstate(all="ignore")
    def _rough_then_exact(
        self, counts: list[Counts], wanted: Targets, running: np.ndarray
    ) -> np.ndarray:
        (groups,), calibrated = self._groups, self._request.rule.calibrated
        outcomes = wanted.rows  # Each outcome is one hypothesis here.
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
        own = labels.T[self.assignments.unit_of_row[self._rows[subgroup]]]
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


def rough_scores(drawn: Drawn, calibrated: bool) -> np.ndarray:
    """The last group's mean, less the first's if there are two. NaN where it is of no use."""
    n, df = drawn.n.astype(np.float32), drawn.df.astype(np.float32)
    per_row, per_square = 1 / n, 1 / (n * (n - 1))
    means = [sums.first * own for sums, own in zip(drawn.sums, per_row, strict=True)]
    squares = [sums.second - sums.first * own for sums, own in zip(drawn.sums, means, strict=True)]
    variances = [own * factor for own, factor in zip(squares, per_square, strict=True)]
    variance = _total(variances)
    clipped = [
        mean if sums.clipped is sums.first else sums.clipped * own
        for sums, mean, own in zip(drawn.sums, means, per_row, strict=True)
    ]
    t = (clipped[1] - clipped[0] if len(n) == 2 else clipped[0]) / np.sqrt(variance)
    if calibrated:
        cubes = [
            sums.third - mean * (sums.second + own + own)
            for sums, mean, own in zip(drawn.sums, means, squares, strict=True)
        ]
        t = _calibrated(t, n, df, _total(squares), _total(cubes), variances[0] / variance, variance)
    size = _total(
        [s.size * (_WELL_CONDITIONED * f) for s, f in zip(drawn.sums, per_square, strict=True)]
    )
    wild = _WELL_CONDITIONED * WILD[np.float32] ** 2 / 2 * per_square.min(axis=0)
    np.copyto(t, np.nan, where=(variance <= size) | (size >= wild))
    np.copyto(t, 0.0, where=(size == 0) | (n == 0).any(axis=0))
    return t


def greatest_error(score: np.ndarray, drawn: Drawn, calibrated: bool) -> np.ndarray:
    """Of a rough score near that one: from rounding, and from the other terms of Hill's series."""
    square, fewest = score * score, float(drawn.df[drawn.n > 0].min(initial=2**40)) - 0.5
    return 2e-4 * (1 + square) + calibrated / (40 * fewest**2) * np.abs(score) * (square + 3)


def _calibrated(
    t: np.ndarray,
    n: np.ndarray,
    df: np.ndarray,
    squares: np.ndarray,
    cubes: np.ndarray,
    first_share: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """As `compare`, without its care for extreme scales."""
    if_equal, skew, per_df = (1 / n).sum(axis=0), 1 / n[-1] ** 2, 1 / df[0]
    if len(n) == 2:
        skew = skew - 1 / n[0] ** 2
        per_df = np.square(first_share) * per_df + np.square(1 - first_share) * (1 / df[1])
        np.maximum(per_df, (1 / (n * n * df)).sum(axis=0) / if_equal**2, out=per_df)
    own_df = 1 / per_df
    if skew.any():
        kappa = (
            cubes * (skew * np.sqrt(n.sum(axis=0)) / if_equal**1.5) / (squares * np.sqrt(squares))
        )
        pooled_ratio = np.sqrt(squares * (if_equal / (n - 1).sum(axis=0)) / variance)
        t = Scale(own_df, kappa, pooled_ratio, one_sample=len(n) == 1).straightened(t)
    # The first term of Hill's series for Student's t. log1p is slow, and needed only near zero.
    x = t * t * per_df
    rounded = 1 + x
    return np.copysign(np.sqrt((own_df - 0.5) * (np.log(rounded) + (x - (rounded - 1)))), t)


def _total(parts: list[np.ndarray]) -> np.ndarray:
    return sum(parts[1:], parts[0])
