"""Signs that a hypothesis is in a case where the test errs too often, or means nothing."""

from typing import Any

import numpy as np

from robmeans.core import Options, codes_in, length_of, may_hold_codes, ratio
from robmeans.design import Design, Hypotheses
from robmeans.estimation import (
    MOVED,
    SUSPECT,
    Estimates,
    FitRecord,
    GroupStatistics,
    Status,
    by_contrast,
)
from robmeans.inference.asymmetry import asymmetry_of, weights_on_means
from robmeans.inference.decide import Decisions
from robmeans.inference.family import Sides

FEW_CLUSTERS = 15
WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb
_FEW_DF = 3  # a variance estimated on fewer is often off by a factor of ten
_DEEP_CUT = 0.3  # of a group, in one tail. Beyond it the standard error can be a quarter too small
_JUMP = 0.5  # in standard errors
_CLEAR_EVIDENCE = 0.01  # the familywise level at which a skew or a spread counts as real
_TAIL_ERROR = 1.1  # the log of the factor by which skew misstates a tail probability
_PULL, _GROSS_PULL = 2, 10  # standard errors from the winsorized estimate to the raw one

# In the order in which a table letters them.
DIAGNOSTICS = (
    *(status.name.lower() for status in Status if status != Status.TESTED),
    "flattened_zeros", "flattened", "constant", "codes", "jump", "uncut_outliers",
    "zeros", "moved", "skew",
    "deep_cut", "outliers", "few_clusters", "few_df", "weak_instruments", "dominant_cluster",
    "unsettled", "confounded_shuffle", "few_assignments", "other_arms",
)  # fmt: skip


def diagnose(
    hypotheses: Hypotheses,
    estimates: Estimates,
    decisions: Decisions,
    fragile: np.ndarray,
    options: Options,
) -> dict[str, np.ndarray]:
    """For each diagnostic, the hypotheses that it concerns."""
    tested, varies = estimates.status == Status.TESTED, estimates.varies
    errors = hypotheses.scatter(estimates.std_error)
    by_equation = list(map(_signs, hypotheses.designs, estimates.records, errors))

    def sign(key: str) -> np.ndarray:
        return hypotheses.gather([signs.get(key, False) for signs in by_equation])

    flattened, uneven = tested & sign("flattened"), sign("uneven_clipping")
    # Winsorizing that moves an estimate away from its null can make a false rejection. So can
    # outliers that pull the raw estimate further away, as the cuts follow them a little.
    distance = estimates.estimate - estimates.null
    side = np.sign(distance)
    away = side * estimates.studentize(estimates.estimate - estimates.raw_estimate)
    gross = sign("suspect_clipping") & (-away > _GROSS_PULL) & (fragile | ~decisions.reject)
    pulled = (gross | (uneven & (-away > _PULL) & fragile)) & sign("has_bound") & ~flattened
    # An effect that multiplies an outcome shrinks too, but each group loses alike for its spread.
    outliers = pulled & sign("lopsided")
    leans_away = np.where(side > 0, sign("leans_up"), sign("leans_down"))
    is_further = np.abs(distance) > np.abs(estimates.raw_estimate - estimates.null)
    drifted = (away > MOVED) & (is_further | decisions.reject)
    moved = drifted & ((leans_away & sign("spreads_differ")) | (uneven & sign("adjusted")))
    # Equal shares of the rows are unequal parts of the non-zero values, whichever way that leans.
    matters = moved | pulled | (drifted & (decisions.reject | sign("suspect_clipping")))
    zeros = varies & ~flattened & sign("uneven_zeros") & matters
    other_arms = [bool(each.other_arms) for each in hypotheses.descriptions]
    return {
        **{each.name.lower(): estimates.status == each for each in Status if each != Status.TESTED},
        "flattened_zeros": flattened & sign("mostly_zeros"),
        "flattened": flattened & ~sign("mostly_zeros"),
        "constant": tested & ~varies & ~flattened,
        "codes": tested & sign("codes"),
        "jump": varies & ~flattened & sign("jump") & (not options.calibrate),
        "uncut_outliers": varies & sign("uncut_outliers") & sign("has_bound"),
        "zeros": zeros,
        "moved": varies & moved & ~zeros,
        "skew": varies & sign("skew") & ~zeros,
        "deep_cut": varies & sign("deep_cut"),
        "outliers": varies & outliers & ~zeros & (not options.worst_case),
        "few_clusters": tested & sign("few_clusters") & (not options.calibrate),
        "few_df": varies & sign("few_df"),
        "weak_instruments": tested & sign("weak_instruments"),
        "dominant_cluster": tested & sign("dominant_cluster"),
        "unsettled": varies & sign("unsettled"),
        "confounded_shuffle": tested & decisions.effort.ignores_covariates,
        "few_assignments": tested & np.isinf(decisions.steps[0].critical_value),
        "other_arms": tested & hypotheses.gather(other_arms),
    }


def uncut_codes(design: Design, record: FitRecord) -> dict[int, list[float]]:
    """By outcome: likely codes for a missing answer, in more rows than winsorizing reaches."""
    found = {}
    screened = may_hold_codes(design.outcomes, amid_values=False) & (design.two_valued_gap == 0)
    for at in np.flatnonzero(screened).tolist():
        values, k = design.outcomes[at], record.cuts.ranks.k[:, at]
        codes = codes_in(values, amid_values=False)
        rows = np.isin(values, codes)
        counts = np.zeros(k.shape, dtype=int)
        np.add.at(counts, (design.arm[rows], design.subgroup[rows], 1 * (values[rows] > 0)), 1)
        if rows.sum() > 2 and (counts >= k).any():
            found[at] = codes
    return found


def _signs(design: Design, record: FitRecord, std_error: np.ndarray) -> dict[str, Any]:
    """What one equation's fit shows, in arrays that broadcast to its `shape`."""
    sides, size = Sides("two-sided"), record.cuts.ranks.family_size
    clear, critical = sides.bound(_CLEAR_EVIDENCE, size), sides.bound(0.05, size)
    asymmetry = asymmetry_of(design, record, std_error, clear)
    mostly_zeros, uneven_zeros = _zeros(design, record)
    signs: dict[str, Any] = {
        "flattened": by_contrast(design, np.any, record.cuts.flattened),
        # By an Edgeworth expansion, a skew κ multiplies the tail beyond c by about exp(κc³/3).
        "skew": asymmetry.is_clear & (np.abs(asymmetry.skew) * critical**3 / 3 > _TAIL_ERROR),
        "leans_up": asymmetry.is_clear & (asymmetry.lean >= 0),
        "leans_down": asymmetry.is_clear & (asymmetry.lean <= 0),
        "codes": np.isin(np.arange(len(design.outcomes)), list(uncut_codes(design, record)))[
            :, None, None
        ],
        "adjusted": design.adjusted or design.cuts == "outcome",
        "spreads_differ": True,
        "mostly_zeros": mostly_zeros,
        "uneven_zeros": mostly_zeros & (uneven_zeros > clear),
        "has_bound": design.contamination.any(),
    }
    if groups := record.groups:
        weights = weights_on_means(design)
        jumps = [np.abs(c[:, None, None] * groups.jump).max(axis=0) for c in weights]
        signs["jump"] = np.stack(jumps, axis=1) > _JUMP * std_error
        uneven = np.stack([_uneven_clipping(groups, each) for each in weights], axis=2)
        signs["suspect_clipping"] = uneven[0] > SUSPECT
        # One skewed sample loses more from one tail, and a wider group loses more than another.
        signs["uneven_clipping"] = (design.n_arms > 1) & (uneven[0] > clear)
        signs["lopsided"] = uneven[1] > SUSPECT
    if facts := record.regression:
        signs["few_clusters"] = (facts.fewest_clusters < FEW_CLUSTERS) & (design.tested is None)
        signs["few_df"] = facts.df < _FEW_DF
        signs["weak_instruments"] = facts.first_stage_f < WEAK_F
        signs["dominant_cluster"] = facts.dominant_cluster >= 0
        signs["deep_cut"] = design.adjusted & (facts.deepest_share > _DEEP_CUT)
        signs["uncut_outliers"] = facts.uncut_outliers
        signs["unsettled"] = facts.unsettled
        if signs["adjusted"]:
            signs["uneven_clipping"] = facts.uneven_clipping > clear
            signs["suspect_clipping"] = facts.uneven_clipping > SUSPECT
            # Groups also differ in spread if their strata do, which the cuts allow for.
            signs["spreads_differ"] = facts.uneven_spread > clear
            signs["lopsided"] = facts.uneven_relative > SUSPECT
    return signs


def _zeros(design: Design, record: FitRecord) -> tuple[np.ndarray | bool, np.ndarray | float]:
    """Say where a compared group is mostly zeros, if shares are of rows; and give the size of a z
    statistic for whether the share of zeros goes with what is tested."""
    if design.share_of == "nonzero":
        return False, 0.0
    zeros, n = record.cuts.n_zeros, record.cuts.ranks.n
    mostly = by_contrast(design, np.any, 2 * zeros > n)
    if record.regression:
        return mostly, record.regression.uneven_zeros
    pooled = ratio(by_contrast(design, np.sum, zeros), by_contrast(design, np.sum, n))
    variance = pooled * (1 - pooled) * by_contrast(design, np.sum, ratio(1.0, n))
    return mostly, ratio(by_contrast(design, np.ptp, ratio(zeros, n)), np.sqrt(variance))


def _uneven_clipping(groups: GroupStatistics, weights: np.ndarray) -> np.ndarray:
    """The size of z statistics for whether the groups lose different amounts to their cuts: in
    the outcome's units, and then relative to each group's spread."""
    relative = weights[:, None, None] * groups.excess / np.maximum(groups.ranks.n, 1)
    span = np.where(groups.ranks.usable, groups.cuts.high - groups.cuts.low, 0.0)
    pairs = relative * span, relative
    return np.array([ratio(np.abs(s.sum(axis=0)), length_of(np.abs(norm))) for s, norm in pairs])
