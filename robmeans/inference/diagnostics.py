"""Signs that a hypothesis is in one of the cases where the error rate is known to slip."""

from typing import Any

import numpy as np

from robmeans.core import length_of, ratio
from robmeans.design import Design, Hypotheses
from robmeans.estimation import MOVED, Estimates, FitRecord, GroupStatistics, Status, by_contrast
from robmeans.inference.decide import Decisions
from robmeans.inference.family import Sides

FEW_CLUSTERS = 15
WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb
_FEW_DF = 4  # below it, Satterthwaite's approximation fails (Tipton 2015)
_JUMP = 0.5  # in standard errors
_CLEAR_EVIDENCE = 0.01  # the familywise level at which a skew or a spread counts as real
_HINT = 0.75  # a z statistic
_TAIL_ERROR = 1.1  # the log of the factor by which skew misstates a tail probability


# In the order in which a table letters them.
DIAGNOSTICS = (
    *(status.name.lower() for status in Status if status != Status.TESTED),
    "flattened", "constant", "jump", "moved", "skew", "fragile", "few_clusters", "few_df",
    "weak_instruments", "dominant_cluster",
    "unsettled", "confounded_shuffle", "few_assignments", "other_arms",
)  # fmt: skip


def diagnose(
    hypotheses: Hypotheses, estimates: Estimates, decisions: Decisions, moved: np.ndarray
) -> dict[str, np.ndarray]:
    """For each diagnostic, the hypotheses that it concerns."""
    tested, varies = estimates.status == Status.TESTED, estimates.varies
    errors = hypotheses.scatter(estimates.std_error)
    by_equation = list(map(_signs, hypotheses.designs, estimates.records, errors))

    def sign(key: str) -> np.ndarray:
        return hypotheses.gather([signs.get(key, False) for signs in by_equation])

    flattened = tested & sign("flattened")
    other_arms = [bool(each.other_arms) for each in hypotheses.descriptions]
    return {
        **{each.name.lower(): estimates.status == each for each in Status if each != Status.TESTED},
        "flattened": flattened,
        "constant": tested & ~varies & ~flattened,
        "jump": varies & ~flattened & sign("jump"),
        "moved": (sign("one_sample") | sign("uneven_clipping")) & (moved > MOVED),
        "skew": varies & sign("skew"),
        "few_clusters": tested & sign("few_clusters"),
        "few_df": varies & sign("few_df"),
        "weak_instruments": tested & sign("weak_instruments"),
        "dominant_cluster": tested & sign("dominant_cluster"),
        "unsettled": varies & sign("unsettled"),
        "confounded_shuffle": tested & decisions.effort.ignores_covariates,
        "few_assignments": tested & np.isinf(decisions.steps[0].critical_value),
        "other_arms": tested & hypotheses.gather(other_arms),
    }


def _signs(design: Design, record: FitRecord, std_error: np.ndarray) -> dict[str, Any]:
    """What one equation's fit shows, in arrays that broadcast to its `shape`."""
    signs: dict[str, Any] = {"flattened": by_contrast(design, np.any, record.cuts.flattened)}
    if groups := record.groups:
        # Of tested coefficients, only one that includes the intercept is like a mean.
        weights = design.contrasts if design.tested is None else design.contrasts[:, :1]
        jumps = [np.abs(c[:, None, None] * groups.jump).max(axis=0) for c in weights]
        signs["jump"] = np.stack(jumps, axis=1) > _JUMP * std_error
        signs["skew"] = _skew_misleads(weights, groups, std_error)
        signs["one_sample"] = (design.n_arms == 1) & (weights[:, :1] != 0)
    if facts := record.regression:
        signs["few_clusters"] = (facts.fewest_clusters < FEW_CLUSTERS) & (design.tested is None)
        has_own_caution = design.tested is None and design.period is None
        signs["few_df"] = (facts.df < _FEW_DF) & (not has_own_caution)
        clear = Sides("two-sided").bound(_CLEAR_EVIDENCE, record.cuts.ranks.family_size)
        signs["uneven_clipping"] = facts.uneven_clipping > clear
        signs["weak_instruments"] = facts.first_stage_f < WEAK_F
        signs["dominant_cluster"] = facts.dominant_cluster >= 0
        signs["unsettled"] = facts.unsettled
    return signs


def _skew_misleads(
    weights: np.ndarray, groups: GroupStatistics, std_error: np.ndarray
) -> np.ndarray:
    """Whether the skew that the calibration leaves would triple a tail probability.

    By an Edgeworth expansion, a skew κ of the estimate multiplies the tail beyond c by about
    exp(κc³/3). Sample skewness is too noisy to judge by alone, so the data must also show, by
    sturdier measures, that they are asymmetric and that the groups' spreads differ.
    """
    sides, size = Sides("two-sided"), groups.ranks.family_size
    clear, critical = sides.bound(_CLEAR_EVIDENCE, size), sides.bound(0.05, size)
    marks = []
    for contrast, error in zip(weights, std_error.swapaxes(0, 1), strict=True):
        arms = np.flatnonzero(contrast)
        if not len(arms):
            marks.append(np.zeros(error.shape, dtype=bool))
            continue
        n, weight = np.maximum(groups.ranks.n[arms], 1), contrast[arms, None, None]
        # For normal data, √n × asymmetry has a standard deviation of 0.95.
        asymmetry = np.abs((groups.asymmetry[arms] * n).sum(axis=0)) / np.sqrt(n.sum(axis=0)) / 0.95
        left = (groups.mean_skewness[arms] * n**1.5).sum(axis=0) / n.sum(axis=0)
        if len(arms) == 1:
            left, shown = left / np.sqrt(n[0]), _clearly_above(asymmetry, clear)
        else:
            spread = groups.distance[arms]
            left = left * (_imbalance(spread, n, weight) - _imbalance(1, n, weight))
            # Spreads are about as uncertain as means, clusters and weights included.
            noise = np.maximum(error, length_of(groups.root_squares[arms] / n))
            unequal = ratio(np.ptp(spread, axis=0), noise)
            shown = _clearly_above(np.minimum(asymmetry, unequal), clear)
        marks.append(shown & (np.abs(left) * critical**3 / 3 > _TAIL_ERROR))
    return np.stack(marks, axis=1)


def _clearly_above(z: np.ndarray, clear: float) -> np.ndarray:
    """Where most of a family shows a trait, a hint of it counts: the samples that mislead are the
    very ones that happened to miss their tail."""
    common = (z > clear).any() and (z > _HINT + 1).mean() > 0.5
    return z > (_HINT if common else clear)


def _imbalance(spread: np.ndarray | float, n: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The skew of a difference of means, for each unit of skewness in the rows."""
    error = weight * spread / np.sqrt(n)
    error = ratio(error, np.abs(error).max(axis=0))
    return ratio((error**3 / np.sqrt(n)).sum(axis=0), (error**2).sum(axis=0) ** 1.5)
