"""The estimator for independent groups: the paper's, and our calibration of it.

It is the fast path of the regression in `regression/`, which gives the same calibrated test.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import Progress, blocks_of, length_of, ratio
from robmeans.design import Design
from robmeans.estimation.covariances import Covariances, affords_noise
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.scale import Scale, error_if_separated, guarded_df
from robmeans.estimation.winsorizing import (
    Cuts,
    GroupStatistics,
    Moments,
    Ranks,
    Request,
    Rule,
    Sorted,
    bound_table,
    by_contrast,
    is_flat,
    rows_in_share,
    unit_residuals,
    winsorize,
)

ByGroup = dict[tuple[int, int], np.ndarray]  # The keys are an arm and a subgroup.


@dataclass(frozen=True, eq=False)
class Comparison:
    """Contrasts of group means. Arrays are outcomes × contrasts × subgroups or draws."""

    estimate: np.ndarray
    std_error: np.ndarray
    scale: Scale
    arm_error: np.ndarray  # the standard error of each arm's mean, with arms first


def compare(
    arms: Moments,
    contrasts: np.ndarray,
    pooled: bool,
    rule: Rule,
    null: np.ndarray | float = np.nan,
) -> Comparison:
    """Estimate each contrast Σc·mean of the arms, with its standard error and its `Scale`.

    `arms` holds arms × outcomes × subgroups or draws, and `contrasts` is contrasts × arms. The
    standard error is Welch's, √Σ(c²v/n), with one variance v for all arms if `pooled`. The degrees
    of freedom and the skew κ follow docs/methods.md, "The calibration". Groups that are constant
    have a standard error only if they differ, and their `null` is not NaN.
    """
    n, ddof = np.maximum(arms.n, 2.0), rule.ddof
    if pooled:
        divisor = np.maximum(arms.n - ddof, 0).sum(axis=0)
        arm_error = ratio(length_of(arms.root_squares), np.sqrt(divisor)) / np.sqrt(n)
    else:
        arm_error = arms.root_squares / np.sqrt(n * (n - ddof))
    results, shape = [], (arms.n.shape[1], len(contrasts), 1)
    nulls = np.broadcast_to(null, np.broadcast_shapes(np.shape(null), shape)).swapaxes(0, 1)
    for contrast, own_null in zip(contrasts, nulls, strict=True):
        used = np.flatnonzero(contrast)
        weight = contrast[used, None, None]
        estimate = (weight * arms.centre[used]).sum(axis=0)
        estimate = estimate + (weight * arms.offset[used]).sum(axis=0)
        errors, sizes = np.abs(weight) * arm_error[used], weight * weight / n[used]
        error = length_of(errors)  # Welch's, √Σc²v/n
        if len(used) > 1 and not error.all():
            own = error_if_separated(estimate, own_null, n[used].sum(axis=0))
            differ = np.abs(estimate) > 1e-12 * np.abs(arms.centre[used]).max(axis=0)
            error = np.where(separated := (error == 0) & differ & (own > 0), own, error)
            errors = np.where(separated, error * np.sqrt(sizes / sizes.sum(axis=0)), errors)
        if pooled:
            df = np.broadcast_to(arms.df.sum(axis=0), error.shape)
        else:
            df = guarded_df(np.square(ratio(errors, error)), sizes, arms.df[used])
        # γ is the skewness of all the groups' centred pseudo-values together.
        root_squares = length_of(arms.root_squares[used])
        share = ratio(arms.root_squares[used], root_squares)
        cubes = (arms.mean_skewness[used] * share * share * share).sum(axis=0)
        skewness = np.sqrt(n[used].sum(axis=0)) * cubes
        # Hall (1992) corrects for the skewness of the estimate, κ = γ·Σ(c³/n²)/(Σc²/n)^1.5.
        kappa = skewness * (weight * sizes / n[used]).sum(axis=0) / sizes.sum(axis=0) ** 1.5
        if_equal = root_squares * np.sqrt(sizes.sum(axis=0) / (n[used] - ddof).sum(axis=0))
        pooled_ratio = np.ones_like(error) if pooled else ratio(if_equal, error)
        results.append((estimate, error, np.maximum(df, 1), kappa, pooled_ratio))
    estimate, error, df, kappa, pooled_ratio = (
        np.stack(each, axis=1) for each in zip(*results, strict=True)
    )
    if not rule.calibrated:
        return Comparison(estimate, error, Scale(np.array(np.inf)), arm_error)
    one_sample = ~np.isclose(contrasts.sum(axis=1), 0)[:, None]
    return Comparison(estimate, error, Scale(df, kappa, pooled_ratio, one_sample), arm_error)


class GroupFit(EquationFit):
    """The fit of independent samples, each winsorized at its own cuts (docs/methods.md)."""

    groups: GroupStatistics

    def __init__(self, design: Design, ranks: Ranks, request: Request, progress: Progress) -> None:
        super().__init__(design, ranks, request)
        self.groups = groups = GroupStatistics(self.cuts)
        self._bounds: ByGroup = {}  # Each is a `bound_table`.
        # By outcome and subgroup, this is the distance between the common cuts where they are used.
        self._common_span = np.zeros(ranks.n.shape[1:])
        self._is_constant = np.zeros(ranks.n.shape, dtype=bool)  # before winsorizing
        residuals = self._winsorize(progress)
        asked = design.contrasts, request.pooled, request.rule
        # Groups that only winsorizing made constant are no evidence of a difference.
        is_constant = by_contrast(design, np.all, self._is_constant)
        compared = compare(groups.moments, *asked, np.where(is_constant, design.nulls, np.nan))
        influence = None
        if request.influence:
            residuals = _pooled_residuals(residuals, groups) if request.pooled else residuals
            influence = _influence(design, residuals, compared, request.pooled)
        raw = compare(groups.raw_moments, *asked)
        self.raw_estimate, self.raw_std_error = raw.estimate, raw.std_error
        self._record_control_means(compared)
        if request.covariances and len(design.contrasts) > 1:
            self._record_covariances(compared)
        self.estimates = Estimates(
            estimate=compared.estimate,
            std_error=compared.std_error,
            scale=compared.scale,
            influence=influence,
            null=design.nulls,
            status=self._status_by_counts(),
            separated=is_constant & (compared.std_error > 0),
        )
        if request.common_cuts:
            self.estimates = replace(self.estimates, at_common_cuts=self._at_common_cuts())

    def allowances(self) -> np.ndarray:
        """Bound each estimate's move by Σ|c| × its groups' bounds, with ⌊ηn⌋ rows replaced in each.

        The result is (below, above) × outcomes × contrasts × subgroups.
        """
        design = self.design
        bounds, outcomes = np.zeros((2, *design.shape)), np.arange(len(design.outcomes))
        replaced = rows_in_share(design.contamination[:, None, None], self.ranks.n)
        for arm, subgroup in self._bounds:
            count = replaced[arm, :, subgroup, None]
            own = self._mean_bounds(arm, subgroup, outcomes, count)[..., 0]
            for contrast in np.flatnonzero(design.contrasts[:, arm]):
                weight = design.contrasts[contrast, arm]
                # A difference falls when its reference rises.
                bounds[:, :, contrast, subgroup] += abs(weight) * own[:: int(np.sign(weight))]
        return bounds

    def rows_to_overturn(self, reject: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Count the fewest replaced rows per group that could move a rejection by its `margin`.

        Arrays are outcomes × contrasts × subgroups. The count is zero where nothing was rejected.
        """
        rows, whole = np.zeros(self.design.shape, dtype=np.intp), self._uncut_short_scale
        for kind, most in ((~whole, self.ranks.k.max()), (whole, self.ranks.n.max())):
            replaced, rejected = np.arange(most + 1)[None], reject & kind[:, None, None]
            for contrast, subgroup in zip(*np.nonzero(rejected.any(axis=0)), strict=True):
                every = np.flatnonzero(rejected[:, contrast, subgroup])
                weights = self.design.contrasts[contrast]
                for own in (every[block] for block in blocks_of(len(every), most)):
                    needed, largest = margin[own, contrast, subgroup, None], 0.0
                    for arm in np.flatnonzero(weights).tolist():
                        fall, rise = self._mean_bounds(arm, subgroup, own, replaced)
                        move = np.where(needed * weights[arm] < 0, rise, fall)
                        largest += abs(weights[arm]) * move
                    rows[own, contrast, subgroup] = (largest < np.abs(needed)).sum(axis=1)
        return rows

    def moved_values(self) -> np.ndarray:
        """Give the cut that each value beyond it was moved to: outcomes × rows, and else NaN."""
        design, values = self.design, self.design.outcomes
        low, high = (x[design.arm, :, design.subgroup].T for x in (self.cuts.low, self.cuts.high))
        return np.where((values < low) | (values > high), np.clip(values, low, high), np.nan)

    def shares_cut(self) -> np.ndarray:
        """Give (k − 1)/n for the low tail, as arms × outcomes × subgroups; NaN if unusable."""
        ranks = self.ranks
        return np.where(ranks.usable, ratio(ranks.k[..., 0] - 1.0, ranks.n), np.nan)

    def uneven_zeros(self) -> np.ndarray:
        """Compute the two-proportion |z| for the groups' shares of zeros, for each hypothesis.

        With p the pooled share, it is |p₁ − p₀| / √(p(1 − p)(1/n₁ + 1/n₀)).
        """
        design, zeros, n = self.design, self.cuts.n_zeros, self.ranks.n
        pooled = ratio(by_contrast(design, np.sum, zeros), by_contrast(design, np.sum, n))
        variance = pooled * (1 - pooled) * by_contrast(design, np.sum, ratio(1.0, n))
        return ratio(by_contrast(design, np.ptp, ratio(zeros, n)), np.sqrt(variance))

    def _record_control_means(self, compared: Comparison) -> None:
        """Note each reference group's mean, whose whole error enters its difference, negated."""
        means, groups, mean = self.control_means, self.groups, self.groups.mean
        for at, contrast in enumerate(self.design.study.contrasts):
            if contrast.group:
                arm = self.design.study.levels.index(contrast.reference)
                means.base[:, at], means.base_sd[:, at] = mean[arm], groups.sd[arm]
                means.base_error[:, at] = error = compared.arm_error[arm]
                means.base_correlation[:, at] = -ratio(error, compared.std_error[:, at])
                means.raw_base[:, at] = groups.centre[arm] + groups.raw_offset[arm]

    def _record_covariances(self, compared: Comparison) -> None:
        """Note the contrasts' covariance Σ cc′v/n, in which each arm's v has n − 1 degrees."""
        weights, n = self.design.contrasts, self.groups.moments.n.T  # subgroups × outcomes × arms
        errors = ratio(compared.arm_error, compared.arm_error.max(axis=0)).T
        for subgroup, (own, error) in enumerate(zip(n, errors, strict=True)):
            found, expected = (
                (weights * x[:, None]) @ weights.T for x in (error**2, ratio(1, own))
            )
            noise = None
            if affords_noise(len(weights), 1):
                size = ratio(1.0, own * np.sqrt(np.maximum(own - 1, 0)))
                noise = np.einsum("ba,sa,ta->bast", size, weights, weights)
            for outcome, each in enumerate(Covariances.of(found, expected, noise).by_outcome()):
                self.covariances[outcome, subgroup] = each

    def _winsorize(self, progress: Progress) -> ByGroup:
        """Winsorize every group, and record its statistics and its bounds for corrupt rows.

        Return each group's `unit_residuals`, as outcomes × its rows, if influence values were asked
        for, and else an empty dictionary.
        """
        design, ranks, request = self.design, self.ranks, self.request
        n_outcomes, residuals = len(design.outcomes), {}
        for arm, subgroup in np.ndindex(design.n_arms, design.n_subgroups):
            rows, width = design.rows_of(subgroup, arm), ranks.k[arm, :, subgroup].max()
            if not len(rows):
                continue
            if request.influence:
                residuals[arm, subgroup] = np.empty((n_outcomes, len(rows)), dtype=np.float32)
            if request.describe:
                self._bounds[arm, subgroup] = np.empty((2, n_outcomes, width))
            for block in blocks_of(n_outcomes, len(rows)):
                where = arm, block, subgroup
                values = design.outcomes[block].take(rows, axis=1)
                sample = Sorted(np.sort(values, axis=1), ranks.n[where])
                for_mean = for_spread = winsorize(sample, ranks.k[where], request.rule.calibrated)
                if request.rule is Rule.PUBLISHED:
                    for_spread = winsorize(sample, ranks.k_cov[where], extended=False)
                self.groups.record(where, sample, for_mean, for_spread)
                self._is_constant[where] = is_flat(sample.values[:, 0], sample.at(sample.n))
                if request.influence:
                    has_gaps = sample.n.min() < len(rows)
                    residuals[arm, subgroup][block] = unit_residuals(values, for_spread, has_gaps)
                if request.describe:
                    table = bound_table(sample, ranks.k[where], width)
                    self._bounds[arm, subgroup][:, block] = table
                    self.groups.describe(where, values, sample, for_mean)
                progress.advance(values.size)
        return residuals

    def _at_common_cuts(self) -> Estimates | None:
        """Estimate again, with every group clipped at the widest cuts, where cuts lie among ties.

        There, chance puts one group's cut on a mass point and the other's beyond it, and the means
        differ by far more than their standard error allows. Common cuts take that away, and still
        let no value beyond a cut in. Other hypotheses keep their numbers; None means that all do.
        """
        design, first = self.design, self.estimates
        concerned = _cut_apart_among_ties(design, self.groups) & first.varies
        outcomes = np.flatnonzero(concerned.any(axis=(1, 2)))
        if not len(outcomes):
            return None
        low, high = _widest_cuts(design, self.cuts)
        self._common_span = np.where(concerned.any(axis=1), high[0] - low[0], 0.0)
        clipped, uncut = _clipped_alike(design, self.ranks, low, high, outcomes)
        bare = Request(rule=self.request.rule, pooled=self.request.pooled)
        second = GroupFit(clipped, uncut, bare, Progress(False)).estimates
        replaced = concerned[outcomes] & second.varies

        def merged(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            """Copy `ours`, taking `theirs`, at common cuts, for the hypotheses concerned."""
            values = np.array(np.broadcast_to(ours, design.shape))
            values[outcomes] = np.where(replaced, theirs, values[outcomes])
            return values

        scale = map(merged, vars(first.scale).values(), vars(second.scale).values())
        return replace(
            first,
            estimate=merged(first.estimate, second.estimate),
            std_error=merged(first.std_error, second.std_error),
            scale=Scale(*scale),
        )

    @cached_property
    def _uncut_short_scale(self) -> np.ndarray:
        """Mark the uncut outcomes on a short scale, along which alone a corrupt row can move."""
        return (self.design.short_range > 0) & (self.ranks.k == 1).all(axis=(0, 2, 3))

    def _mean_bounds(
        self, arm: int, subgroup: int, outcomes: np.ndarray, replaced: np.ndarray
    ) -> np.ndarray:
        """Bound how far one group's mean can fall and rise if so many of its rows were `replaced`.

        `replaced` is outcomes × counts, or 1 × counts, and the result is (fall, rise) × outcomes ×
        counts. It is infinite where a cut itself could be corrupt.
        """
        column, table = outcomes[:, None], self._bounds[arm, subgroup]
        share, width = ratio(replaced, self.ranks.n[arm, column, subgroup]), table.shape[2]
        moves = np.where(
            replaced < width, table[:, column, np.minimum(replaced, width - 1)], np.inf
        )
        moves = np.where(
            self._uncut_short_scale[column], self.design.short_range[column] * share, moves
        )
        # The second test, at common cuts, lets a row move from one of those to the other.
        return np.maximum(moves, self._common_span[column, subgroup] * share)


def _pooled_residuals(residuals: ByGroup, groups: GroupStatistics) -> ByGroup:
    """Give every arm the residuals of all arms side by side, for a pooled covariance.

    Each array is outcomes × all rows of the subgroup, and each outcome's vector has length 1. The
    arrays in `residuals` are rescaled in place.
    """
    length = groups.moments.root_squares
    share = ratio(length, length_of(length)).astype(np.float32)
    for (arm, subgroup), values in residuals.items():
        values *= share[arm, :, subgroup, None]
    together = {
        subgroup: np.concatenate([v for (_, s), v in residuals.items() if s == subgroup], axis=1)
        for subgroup in {subgroup for _, subgroup in residuals}
    }
    return {(arm, subgroup): together[subgroup] for arm, subgroup in residuals}


def _influence(design: Design, residuals: ByGroup, compared: Comparison, pooled: bool) -> Influence:
    """Build the hypotheses × units influence matrix from each group's residuals of length 1.

    Each group gives a piece, weighted by its coefficient in the contrast × its mean's standard
    error / the contrast's. If `pooled`, the arms share residuals, and a lone contrast has weight 1.
    """
    outcome, pieces = np.arange(len(design.outcomes))[:, None, None], []
    for (arm, subgroup), values in residuals.items():
        weight = np.zeros(design.shape)
        rows = design.rows_of(subgroup, arm)
        if pooled and design.shape[1] == 1:
            # Every arm would repeat the same rows, and a single contrast needs them once.
            if any(other < arm and own == subgroup for other, own in residuals):
                continue
            weight[..., subgroup] = 1.0
        else:
            weight[..., subgroup] = design.contrasts[:, arm] * ratio(
                compared.arm_error[arm, :, subgroup, None], compared.std_error[..., subgroup]
            )
        pieces.append(Piece(values, outcome, weight, design.unit[rows]))
    return Influence(pieces)


def _cut_apart_among_ties(design: Design, groups: GroupStatistics) -> np.ndarray:
    """Mark the hypotheses whose groups have different cuts in a tail, one of them among ties.

    The result is outcomes × contrasts × subgroups.
    """
    in_low_tail, in_high_tail = [
        by_contrast(design, np.any, tied) & (by_contrast(design, np.ptp, cuts) != 0)
        for tied, cuts in zip(groups.among_ties, _cuts_under_null(design, groups.cuts), strict=True)
    ]
    return in_low_tail | in_high_tail


def _widest_cuts(design: Design, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """Find the lowest low cut and the highest high cut of the usable arms.

    Both are arms × outcomes × subgroups, as each arm's are shifted by its effect under the null.
    """
    (low, high), usable = _cuts_under_null(design, cuts), cuts.ranks.usable
    return (
        np.where(usable, low, np.inf).min(axis=0) + _null_offset(design),
        np.where(usable, high, -np.inf).max(axis=0) + _null_offset(design),
    )


def _clipped_alike(
    design: Design, ranks: Ranks, low: np.ndarray, high: np.ndarray, outcomes: np.ndarray
) -> tuple[Design, Ranks]:
    """Return the design of these `outcomes` clipped at `low` and `high`, with ranks of 1.

    `low` and `high` are arms × all outcomes × subgroups. Ranks of 1 cut nothing further.
    """
    values = design.outcomes[outcomes]
    for arm, subgroup in np.ndindex(design.n_arms, design.n_subgroups):
        where = arm, outcomes, subgroup, None
        rows = (design.arm == arm) & (design.subgroup == subgroup) & ranks.usable[where]
        np.clip(values, low[where], high[where], out=values, where=rows)
    n, usable = ranks.n[:, outcomes], ranks.usable[:, outcomes]
    whole = np.ones_like(ranks.k[:, outcomes])
    return (
        replace(design.of_outcomes(outcomes), outcomes=values),
        Ranks(n, n, whole, whole, usable, ranks.family_size),
    )


def _cuts_under_null(design: Design, cuts: Cuts) -> np.ndarray:
    """Subtract each arm's null effect from its cuts: (low, high) × arms × outcomes × subgroups."""
    return np.array([cuts.low, cuts.high]) - _null_offset(design)


def _null_offset(design: Design) -> np.ndarray:
    """Give how far the null puts each arm from the reference, as arms × outcomes × 1."""
    return (np.arange(design.n_arms) > 0)[:, None, None] * design.null[:, None]
