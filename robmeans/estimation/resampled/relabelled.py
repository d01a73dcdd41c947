"""The scores of independent samples under other assignments, each group winsorized afresh."""

from collections.abc import Iterator

import numpy as np

from robmeans.core import blocks_of, ratio, require_memory
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.groups import compare
from robmeans.estimation.resampled.permutations import Permutations
from robmeans.estimation.resampled.pooled_order import LARGEST_SCALED, PooledOrder
from robmeans.estimation.resampled.redrawn import Counts, Drawn, RedrawnGroups
from robmeans.estimation.resampled.rounding import in_doubt, rough_normal_score
from robmeans.estimation.resampler import Targets, in_blocks
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Moments, by_contrast

_SCREENED_AT_ONCE = 2**20  # scores in a block, or 8 MB; its doubtful ones are recomputed together
_ROWS_FOR_ONE_SCORE = 15  # winsorizing so many afresh costs as much as an exact score among many
# If centring leaves less than this share of a sum of squares, two of float32's seven digits are
# gone, and the rough score is not used.
_WELL_CONDITIONED = 0.01


class RelabelledGroups(Permutations):
    """The permutation test of plain groups (docs/resampling.md, "Permutation").

    One sample pools each row with its negative, and a flip of its sign picks one of the two.
    """

    def __init__(self, fit: EquationFit) -> None:
        super().__init__(fit.design, fit.request)
        design = self._design
        require_memory(24 * design.outcomes.size, "The permutation test")
        self._size_batches(
            max(len(design.arm) * max(design.n_arms, 2), int(np.prod(design.shape))),
            design.outcomes.size,
        )
        self._rows = [np.flatnonzero(design.subgroup == at) for at in range(design.n_subgroups)]
        self._groups = []
        for subgroup, rows in enumerate(self._rows):
            pool = PooledOrder(design.outcomes, rows, about_zero=design.n_arms == 1)
            self._groups.append(RedrawnGroups(fit, subgroup, [pool] * design.n_arms))

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores.

        One contrast among many outcomes is screened, so it is exact only where `Targets` asks.
        """
        design, size = self._design, len(wanted.rows)
        simple = design.shape[1:] == (1, 1) and design.n_arms <= 2 and not self._request.pooled
        # A running maximum rises about log d times.
        if simple and self._pays_to_screen(2 * np.log(size + 1) / size):
            return self._screened(draws, wanted)
        return in_blocks(self.exact_scores(draws), wanted)

    @np.errstate(all="ignore")
    def exact_scores(self, labels: np.ndarray) -> np.ndarray:
        """Compute all normal scores (hypotheses × draws) in float64, from draws × units."""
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
        """Yield blocks of the wanted hypotheses × draws of scores, exact only where they matter."""
        counts, running = self._counts(labels, 0), np.full(len(labels), -np.inf, dtype=np.float32)
        for part in blocks_of(len(wanted.rows), len(labels), _SCREENED_AT_ONCE):
            own = Targets(wanted.rows[part], wanted.observed[part], wanted.evidence)
            yield self._rough_then_exact(counts, own, running)

    @np.errstate(all="ignore")
    def _rough_then_exact(
        self, counts: list[Counts], wanted: Targets, running: np.ndarray
    ) -> np.ndarray:
        """Give the wanted hypotheses × draws of scores: in float32, but exact where in doubt.

        `running` has each draw's largest evidence so far, and is raised in place.
        """
        (groups,), calibrated = self._groups, self._request.rule.calibrated
        outcomes = wanted.rows  # Each outcome is one hypothesis here.
        scores, cells, sizes = np.empty((len(outcomes), len(running))), [], []
        for block in groups.blocks(len(scores), len(running)):
            drawn = groups.drawn(counts, outcomes[block], np.float32)
            scores[block] = rough = rough_scores(drawn, calibrated)
            df = least_df(drawn, calibrated)
            found = in_doubt(wanted.evidence(rough), wanted.observed[block], running, df)
            if not self._pays_to_screen(len(found) / rough.size):
                scores[block] = self._scores_of(groups.moments(counts, outcomes[block]))[:, 0]
                found = found[:0]
            row, draw = np.divmod(found, len(running))
            cells.append(found + block.start * len(running))
            sizes.append(drawn.sizes.n[:, row, draw * (drawn.sizes.n.shape[2] > 1)])
        row, draw = np.divmod(np.concatenate(cells), len(running))
        if len(row):
            moments = groups.moments_of_pairs(counts, outcomes[row], draw, np.hstack(sizes))
            scores[row, draw] = self._scores_of(moments)[:, 0, 0]
        return scores

    def _pays_to_screen(self, share_in_doubt: float) -> bool:
        """Say whether recomputing that share of the scores afresh beats computing all exactly."""
        return share_in_doubt * len(self._design.arm) < _ROWS_FOR_ONE_SCORE

    def _scores_of(self, moments: Moments) -> np.ndarray:
        """Turn the arms' moments into normal scores: outcomes × contrasts × draws.

        A contrast with an unusable arm or no variance scores zero. Groups that are constant and
        differ count as separated, even if only winsorizing made them so. That can only raise a
        p-value, as the observed statistic is then zero.
        """
        design, request = self._design, self._request
        found = compare(moments, design.contrasts, request.pooled, request.rule, 0.0)
        varies = by_contrast(design, np.all, moments.n > 0) & (found.std_error > 0)
        return np.where(varies, found.scale.score(ratio(found.estimate, found.std_error)), 0.0)

    def _counts(self, labels: np.ndarray, subgroup: int) -> list[Counts]:
        """Mark, for each arm, the rows of the subgroup's pool that `labels` (draws × units) give
        it."""
        own = labels.T[self.assignments.unit_of_row[self._rows[subgroup]]]
        if self._design.n_arms == 1:
            return [Counts(np.concatenate([1 - own, own]))]
        return [Counts(own == arm) for arm in range(self._design.n_arms)]


def rough_scores(drawn: Drawn, calibrated: bool) -> np.ndarray:
    """Compute in float32 the scores of one mean, or of the second mean less the first.

    The result is outcomes × draws: Welch's t, or if `calibrated` its normal score. It is NaN where
    too many digits are lost, and zero where there is nothing to test.
    """
    n, df = drawn.sizes.n.astype(np.float32), drawn.sizes.df.astype(np.float32)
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
        t = _calibrated_score(
            t, n, df, _total(squares), _total(cubes), variances[0] / variance, variance
        )
    size = _total(
        [s.size * (_WELL_CONDITIONED * f) for s, f in zip(drawn.sums, per_square, strict=True)]
    )
    capped = _WELL_CONDITIONED * LARGEST_SCALED[np.float32] ** 2 / 2 * per_square.min(axis=0)
    np.copyto(t, np.nan, where=(variance <= size) | (size >= capped))
    is_constant = (size == 0) & (len(n) == 1 or clipped[1] == clipped[0])
    np.copyto(t, 0.0, where=is_constant | (n == 0).any(axis=0))
    return t


def least_df(drawn: Drawn, calibrated: bool) -> float:
    """Give the fewest degrees of freedom of any usable group, or infinity if t is left as it is."""
    return float(drawn.sizes.df[drawn.sizes.n > 0].min(initial=2**40)) if calibrated else np.inf


def _calibrated_score(
    t: np.ndarray,
    n: np.ndarray,
    df: np.ndarray,
    squares: np.ndarray,
    cubes: np.ndarray,
    first_share: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """Correct t for skew and turn it into a normal score, as `compare` does, but in float32.

    `n` and `df` are by arm. The rest and the result are outcomes × draws: the central `squares` and
    `cubes` summed over the arms, and the first arm's share of the estimate's `variance`.
    """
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
    return rough_normal_score(t, own_df)


def _total(parts: list[np.ndarray]) -> np.ndarray:
    """Add up the arrays, without the copy that starting from zero would make."""
    return sum(parts[1:], parts[0])
