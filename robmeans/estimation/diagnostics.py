"""The cautions about estimates: cases in which the test errs too often, or means nothing.

The work has two stages. `_symptoms` measures symptoms in each equation's fit, such as a skew or one
group losing more to its cuts than another. `diagnose` then combines them with the decisions,
because most symptoms matter only if winsorizing moved the estimate, or if the null was rejected. No
caution changes a number. Their words are in `report/notes/cautions.py`.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robmeans.core import (
    Caution,
    Concern,
    Hypotheses,
    codes_in,
    length_of,
    listing,
    may_hold_codes,
    ratio,
)
from robmeans.design import Design
from robmeans.estimation.equation_fit import MOVED, SUSPECT, EquationFit, Symptoms
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.scale import sidak_critical_value
from robmeans.estimation.winsorizing import NORMAL_ASYMMETRY, GroupStatistics, Ranks, by_contrast

# Each threshold trades missed warnings against needless ones. docs/study-tables.md, "Cautions",
# shows how often the cautions appear.

# A cut among ties matters if crossing a nearby gap would move a mean by so many standard errors.
_JUMP = 0.5
# A skew or a difference in spread counts as real if it is significant at this familywise level.
_CLEAR_EVIDENCE = 0.01
# Where most of the family shows such a trait, a z statistic of this size is enough.
_HINT = 0.75
# Skew matters if it misstates a tail probability by a factor of exp(1.1), which is about 3.
_TAIL_ERROR = 1.1
# Outliers matter if the raw estimate lies so many standard errors beyond the winsorized one. The
# smaller distance needs clear evidence of uneven clipping, and the larger one only a suspicion.
_PULL, _GROSS_PULL = 2, 10


class _Asymmetry(NamedTuple):
    """How skewed outcomes bear on the estimates. Arrays have an entry for each hypothesis."""

    skew: np.ndarray  # the estimate's skewness κ, beyond what the calibration takes out
    # Sample skewness is too noisy to judge by alone, so this z statistic uses sturdier measures.
    z: np.ndarray
    lean: np.ndarray  # +1 if winsorizing raises the estimate, −1 if it lowers it, 0 if unknown


def diagnose(
    fits: Sequence[EquationFit],
    hypotheses: Hypotheses,
    estimates: Estimates,
    reject: np.ndarray,
    fragile: np.ndarray,
) -> list[Caution]:
    """List every caution about the estimates, each with a mask of the hypotheses it concerns.

    A mask may mark none. `reject` marks the rejections, and `fragile` those of them that the stated
    contamination could have made. Both have an entry for each hypothesis.
    """
    tested, varies, request = estimates.tested, estimates.varies, fits[0].request
    raw = hypotheses.gather(fit.raw_estimate for fit in fits)
    by_equation = list(map(_symptoms, fits))
    seen = Symptoms.joined(by_equation, hypotheses)
    flattened, uneven = tested & seen.flattened, seen.uneven_clipping

    # `away` is how far winsorizing moved the estimate away from its null, in standard errors. It
    # is negative where the raw estimate lies further out.
    distance = estimates.estimate - estimates.null
    side = np.sign(distance)
    away = side * estimates.studentize(estimates.estimate - raw)

    # Outliers that pull the raw estimate outward can make a false rejection, because the cuts
    # follow them a little. This is raised only if the user has said that rows may be corrupt.
    gross = seen.suspect_clipping & (-away > _GROSS_PULL) & (fragile | ~reject)
    pulled = (gross | (uneven & (-away > _PULL) & fragile)) & seen.has_bound & ~flattened
    # An effect that multiplies an outcome shrinks too, but each group loses alike for its spread.
    outliers = pulled & seen.lopsided

    # Winsorizing can itself make a false rejection: of two skewed groups with equal means, the
    # wider one loses more to its cuts, and so the estimate drifts away from the null.
    leans_away = np.where(side > 0, seen.leans_up, seen.leans_down)
    is_further = np.abs(distance) > np.abs(raw - estimates.null)
    drifted = (away > MOVED) & (is_further | reject)
    moved = drifted & ((leans_away & seen.spreads_differ) | (uneven & seen.adjusted))

    # Equal shares of the rows are unequal parts of the non-zero values, whichever way that leans.
    matters = moved | pulled | (drifted & (reject | seen.suspect_clipping))
    zeros = varies & ~flattened & seen.uneven_zeros & matters

    # The side on which a ratio lies depends on the sign of its first stage, which may be wrong.
    weak = tested & seen.weak_instruments
    allows_for_weak = seen.anderson_rubin & request.two_sided

    # The caution about zeros names the cause, so it replaces those that name only a symptom.
    marks = {
        Concern.FLATTENED_ZEROS: flattened & seen.mostly_zeros,
        Concern.FLATTENED: flattened & ~seen.mostly_zeros,
        Concern.CONSTANT: tested & ~varies & ~flattened,
        Concern.SEPARATED: varies & estimates.separated,
        Concern.JUMP: varies & ~flattened & seen.jump & (not request.rule.calibrated),
        Concern.UNCUT_OUTLIERS: varies & seen.uncut_outliers & seen.has_bound,
        Concern.ZEROS: zeros,
        Concern.MOVED: varies & moved & ~zeros,
        Concern.FEW_EVENTS: reject & seen.few_events & ~flattened,
        Concern.DEEP_CUT: varies & seen.deep_cut,
        Concern.UNEVEN_SHARES: varies & seen.uneven_shares,
        Concern.FIRST_STAGE_CUT: tested & seen.first_stage_cut,
        Concern.OUTLIERS: varies & outliers & ~zeros & (not request.worst_case),
        Concern.FEW_CLUSTERS: tested & seen.few_clusters & (not request.rule.calibrated),
        Concern.FEW_DF: varies & seen.few_df,
        Concern.LONE_COHORT: varies & seen.lone_cohort & request.rule.calibrated,
        Concern.LONE_COHORT_UNSEEN: varies & seen.lone_cohort & (not request.rule.calibrated),
        Concern.DOMINANT_ROW: tested & seen.dominant_row,
        Concern.NEGATIVE_VARIANCE: varies & seen.negative_variance,
        Concern.WEAK_INSTRUMENTS: weak & ~allows_for_weak,
        Concern.WEAK_INSTRUMENT: weak & allows_for_weak,
    }

    # The remaining cautions name something: a transform, some codes, a cluster or an arm.
    skewed, designs = varies & seen.skew & ~zeros, [fit.design for fit in fits]
    codes = sorted({round(code, 2) for own in by_equation for code in own.code_values})
    clusters = dict.fromkeys(
        [(each.variable, name) for each in design.clusters for name in each.names][code]
        for design, own in zip(designs, by_equation, strict=True)
        for code in np.unique(own.dominant_cluster)
        if code >= 0
    )
    columns = " and ".join(dict.fromkeys(column for column, _ in clusters))
    arms = dict.fromkeys(name for design in designs for name in design.other_arms)
    one_level = [own.one_level for own in by_equation]
    return [
        *(Caution(key, where) for key, where in marks.items()),
        *(
            Caution(
                Concern.ONE_LEVEL,
                varies & hypotheses.gather(own.get(name, False) for own in one_level),
                {"variable": name},
            )
            for name in dict.fromkeys(itertools.chain(*one_level))
        ),
        Caution(Concern.SKEW, skewed, {"transform": _skew_remedy(designs) if skewed.any() else ""}),
        Caution(Concern.CODES, tested & seen.codes, {"either": [f"{x:.12g}" for x in codes[:6]]}),
        Caution(
            Concern.DOMINANT_CLUSTER,
            tested & (seen.dominant_cluster >= 0),
            {"variable": columns, "levels": listing([name for _, name in clusters], 3)},
        ),
        Caution(
            Concern.OTHER_ARMS, tested & seen.other_arms, {"either": [f"{x} = 1" for x in arms]}
        ),
    ]


def _skew_remedy(designs: Sequence[Design]) -> str:
    """Name a transform against skew that every outcome's values allow, in any unit of measure."""
    least = min(np.fmin.reduce(design.outcomes, axis=None) for design in designs)
    return "log" if least > 0 else "sqrt" if least == 0 else "np.cbrt"


def _uncut_codes(design: Design, ranks: Ranks) -> dict[int, list[float]]:
    """Find likely codes for a missing answer, such as −99, that winsorizing does not remove.

    The result maps an outcome's position to its codes. They must fill at least three rows, and in
    some group more than the k − 1 rows that move in their tail.
    """
    found = {}
    screened = may_hold_codes(design.outcomes, amid_values=False) & (design.short_range == 0)
    for at in np.flatnonzero(screened).tolist():
        values, k = design.outcomes[at], ranks.k[:, at]
        codes = codes_in(values, amid_values=False)
        rows = np.isin(values, codes)
        counts = np.zeros(k.shape, dtype=int)
        np.add.at(counts, (design.arm[rows], design.subgroup[rows], 1 * (values[rows] > 0)), 1)
        if rows.sum() > 2 and (counts >= k).any():
            found[at] = codes
    return found


def _symptoms(fit: EquationFit) -> Symptoms:
    """Measure the symptoms of trouble in one equation's fit."""
    design, size = fit.design, fit.ranks.family_size
    clear, critical = (sidak_critical_value(alpha, size) for alpha in (_CLEAR_EVIDENCE, 0.05))
    asymmetry, codes = _asymmetry(fit), _uncut_codes(design, fit.ranks)
    is_skewed = np.stack([_clearly_above(z, clear) for z in asymmetry.z.swapaxes(0, 1)], axis=1)
    mostly_zeros = by_contrast(design, np.any, 2 * fit.cuts.n_zeros > fit.ranks.n)
    mostly_zeros &= by_contrast(design, np.any, fit.cuts.n_changed > 0) & (
        design.share_of == "rows"
    )
    found = Symptoms(
        flattened=by_contrast(design, np.any, fit.cuts.flattened),
        # By an Edgeworth expansion, a skew κ multiplies the tail beyond c by about exp(κc³/3).
        skew=is_skewed & (np.abs(asymmetry.skew) * critical**3 / 3 > _TAIL_ERROR),
        leans_up=is_skewed & (asymmetry.lean >= 0),
        leans_down=is_skewed & (asymmetry.lean <= 0),
        codes=np.isin(np.arange(len(design.outcomes)), list(codes))[:, None, None],
        code_values=[code for own in codes.values() for code in own],
        other_arms=bool(design.other_arms),
        mostly_zeros=mostly_zeros,
        uneven_zeros=mostly_zeros & (fit.uneven_zeros() > clear),
        has_bound=design.contamination.any(),
    )
    if groups := fit.groups:
        weights = _weights_on_means(design)
        jumps = [np.abs(c[:, None, None] * groups.jump).max(axis=0) for c in weights]
        found.jump = np.stack(jumps, axis=1) > _JUMP * fit.estimates.std_error
        absolute, relative = np.stack([_uneven_clipping(groups, c) for c in weights], axis=2)
        found.suspect_clipping = absolute > SUSPECT
        # One skewed sample loses more from one tail, and a wider group loses more than another.
        found.uneven_clipping = (design.n_arms > 1) & (absolute > clear)
        found.lopsided = relative > SUSPECT
    return fit.with_own_symptoms(found, clear)


def _uneven_clipping(groups: GroupStatistics, weights: np.ndarray) -> np.ndarray:
    """Compute |z| for whether the groups of one contrast lose different amounts to their cuts.

    With e the amounts cut off a group's n values and c its entry in `weights`, z = Σ(c·Σe/n) /
    √Σ(c²·Σe²/n²). The result is 2 × outcomes × subgroups: first with e in the outcome's units, and
    then with e relative to the distance between the group's cuts.
    """
    relative = weights[:, None, None] * groups.excess / np.maximum(groups.ranks.n, 1)
    span = np.where(groups.ranks.usable, groups.cuts.high - groups.cuts.low, 0.0)
    pairs = relative * span, relative
    return np.array([ratio(np.abs(s.sum(axis=0)), length_of(np.abs(norm))) for s, norm in pairs])


def _asymmetry(fit: EquationFit) -> _Asymmetry:
    """Measure the skew of one equation's estimates, as outcomes × contrasts × subgroups.

    Contrasts of means are measured from their groups, and other coefficients by the fit itself.
    """
    design, std_error = fit.design, fit.estimates.std_error
    skew, z, lean = np.zeros((3, *design.shape))
    skew[:], z[:] = fit.skew_from_spread()
    for at, weights in enumerate(_weights_on_means(design)):
        if fit.groups and weights.any():
            found = _asymmetry_of_contrast(fit.groups, weights, std_error[:, at], design.share_of)
            skew[:, at], z[:, at], lean[:, at] = found
    return _Asymmetry(skew, z, lean)


def _weights_on_means(design: Design) -> np.ndarray:
    """Give the weight of each arm's mean in each contrast, as contrasts × arms.

    Of tested coefficients only an intercept is like a mean, so the others have weight zero.
    """
    if design.tested is None:
        return design.contrasts
    return design.contrasts[:, :1] * design.tests_intercept


def _asymmetry_of_contrast(
    groups: GroupStatistics, weights: np.ndarray, std_error: np.ndarray, share_of: str
) -> _Asymmetry:
    """Measure the skew of the contrast with these `weights` on the arms' means.

    `std_error` and the arrays returned are outcomes × subgroups. One sample has κ = γ/√n, where γ
    is the skewness of the rows, and its z tests whether the winsorized mean differs from the
    median. A difference has the κ that unequal spreads add. That needs both a skew and unequal
    spreads, so its z is the smaller of the z statistics for the two.
    """
    arms = np.flatnonzero(weights)
    n, weight = np.maximum(groups.ranks.n[arms], 1), weights[arms, None, None]
    # Where most values tie at the median, as zeros do, the mean distance from it is only the mean.
    # What a cut at a share of the rows takes depends on how far out the other values lie.
    others = groups.off_median[arms] if share_of == "rows" else np.ones(n.shape)
    asymmetry, spread = (groups.asymmetry[arms] * n).sum(axis=0), groups.distance[arms] / others
    evidence = np.abs(asymmetry) / np.sqrt(n.sum(axis=0)) / NORMAL_ASYMMETRY
    skewness = (groups.mean_skewness[arms] * n**1.5).sum(axis=0) / n.sum(axis=0)
    lean = -np.sign(asymmetry) * np.sign((weight * spread).sum(axis=0))
    if len(arms) == 1:
        return _Asymmetry(skewness / np.sqrt(n[0]), evidence, lean)
    # Spreads are about as uncertain as means, clusters and weights included.
    noise = np.maximum(std_error, length_of(groups.root_squares[arms] / n / others))
    # The calibration takes out the skew that equal spreads would give, and leaves the rest.
    skew = skewness * (_skew_factor(spread, n, weight) - _skew_factor(1, n, weight))
    # The guards already cover a small group that has missed its tail.
    skew *= 2 * np.take_along_axis(n, spread.argmin(axis=0)[None], axis=0)[0] > n.max(axis=0)
    return _Asymmetry(skew, np.minimum(evidence, ratio(np.ptp(spread, axis=0), noise)), lean)


def _clearly_above(z: np.ndarray, clear: float) -> np.ndarray:
    """Mark the z statistics that exceed `clear`, or only `_HINT` if most of them are large.

    `z` is outcomes × subgroups. Where most of a family shows a trait, a hint of it counts, because
    the samples that mislead are the very ones that happened to miss their tail.
    """
    common = (z > clear).any() and (z > _HINT + 1).mean() > 0.5
    return z > (_HINT if common else clear)


def _skew_factor(spread: np.ndarray | float, n: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Compute the skewness of a contrast of means, per unit of skewness in the rows.

    It is Σ(e³/√n) / (Σe²)^1.5 with e = weight × spread/√n. The sums are over the arms, which run
    down the first axis.
    """
    error = weight * spread / np.sqrt(n)
    error = ratio(error, np.abs(error).max(axis=0))
    return ratio((error**3 / np.sqrt(n)).sum(axis=0), (error**2).sum(axis=0) ** 1.5)
