"""Signs that a hypothesis is in one of the cases where the error rate is known to slip."""

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.compare import length_of
from robmeans.estimation.estimates import Estimates, Status, by_hypothesis
from robmeans.estimation.pseudo import ratio
from robmeans.estimation.ranks import in_all_arms
from robmeans.inference.decide import Decisions
from robmeans.inference.family import Sides
from robmeans.inference.worst_case import contamination_bounds

FEW_CLUSTERS = 15
_JUMP = 0.5  # in standard errors
_MOVED = 0.5  # in standard errors
_CLEAR_EVIDENCE = 0.01  # the familywise level at which a skew or a spread counts as real
_HINT = 0.75  # a z statistic
_TAIL_ERROR = 1.1  # the log of the factor by which skew misstates a tail probability


def diagnose(
    design: Design, estimates: Estimates, decisions: Decisions, margin: np.ndarray, worst_case: bool
) -> dict[str, np.ndarray]:
    """For each diagnostic, the hypotheses that it concerns."""
    cells, status, facts = estimates.cells, estimates.status, estimates.regression
    tested, varies = status == Status.TESTED, estimates.varies
    flattened = tested & _in_any_arm(design, cells.flattened)
    jump = by_hypothesis(np.array([cells.jump[c != 0].max(axis=0) for c in design.contrasts]))
    flags = {each.name.lower(): status == each for each in Status if each != Status.TESTED}
    flags["flattened"] = flattened
    flags["constant"] = tested & ~varies & ~flattened
    flags["jump"] = varies & ~flattened & (jump > _JUMP * estimates.std_error)
    if design.n_arms == 1:
        flags["moved"] = moved_by_winsorizing(estimates) > _MOVED
    flags["skew"] = varies & _skew_misleads(design, estimates)
    if design.contamination.any() and decisions.reject.any() and not worst_case:
        if facts and design.adjusted:
            below = above = facts.corruption_bound
        else:
            below, above = contamination_bounds(design, cells)
        flags["fragile"] = decisions.reject & (np.where(margin > 0, below, above) >= np.abs(margin))
    if facts:
        flags["few_clusters"] = tested & (facts.fewest_clusters < FEW_CLUSTERS)
        flags["dominant_cluster"] = tested & (facts.dominant_cluster >= 0)
        flags["unsettled"] = varies & facts.unsettled
    flags["confounded_shuffle"] = tested & decisions.effort.ignores_covariates
    if np.isinf(decisions.steps[0].critical_value):
        flags["few_assignments"] = tested
    return {key: marked for key, marked in flags.items() if marked.any()}


def moved_by_winsorizing(estimates: Estimates) -> np.ndarray:
    """In standard errors."""
    return estimates.studentize(np.abs(estimates.estimate - estimates.raw_estimate))


def _in_any_arm(design: Design, holds: np.ndarray) -> np.ndarray:
    return ~by_hypothesis(in_all_arms(design.contrasts, ~holds))


def _skew_misleads(design: Design, estimates: Estimates) -> np.ndarray:
    """Whether the skew that the calibration leaves would triple a tail probability.

    By an Edgeworth expansion, a skew κ of the estimate multiplies the tail beyond c by about
    exp(κc³/3). Sample skewness is too noisy to judge by alone, so the data must also show, by
    sturdier measures, that they are asymmetric and that the groups' spreads differ.
    """
    cells, errors = estimates.cells, estimates.std_error.reshape(design.shape).swapaxes(0, 1)
    sides, size = Sides("two-sided"), cells.ranks.family_size
    clear, critical = sides.bound(_CLEAR_EVIDENCE, size), sides.bound(0.05, size)
    marks = []
    for contrast, error in zip(design.contrasts, errors, strict=True):
        arms = np.flatnonzero(contrast)
        n, sign = np.maximum(cells.ranks.n[arms], 1), contrast[arms, None, None]
        # For normal data, √n × asymmetry has a standard deviation of 0.95.
        asymmetry = np.abs((cells.asymmetry[arms] * n).sum(axis=0)) / np.sqrt(n.sum(axis=0)) / 0.95
        left = (cells.lean[arms] * n**1.5).sum(axis=0) / n.sum(axis=0)
        if len(arms) == 1:
            left, shown = left / np.sqrt(n[0]), _clearly_above(asymmetry, clear)
        else:
            spread = cells.distance[arms]
            left = left * (_imbalance(spread, n, sign) - _imbalance(1, n, sign))
            # Spreads are about as uncertain as means, clusters and weights included.
            noise = np.maximum(error, length_of(cells.length[arms] / n))
            unequal = ratio(np.abs(spread[0] - spread[1]), noise)
            shown = _clearly_above(np.minimum(asymmetry, unequal), clear)
        marks.append(shown & (np.abs(left) * critical**3 / 3 > _TAIL_ERROR))
    return by_hypothesis(np.array(marks))


def _clearly_above(z: np.ndarray, clear: float) -> np.ndarray:
    """Where most of a family shows a trait, a hint of it counts: the samples that mislead are the
    very ones that happened to miss their tail."""
    common = (z > clear).any() and (z > _HINT + 1).mean() > 0.5
    return z > (_HINT if common else clear)


def _imbalance(spread: np.ndarray | float, n: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """The skew of a difference of means, for each unit of skewness in the rows."""
    error = spread / np.sqrt(n)
    error = ratio(error, error.max(axis=0))
    return ratio((sign * error**3 / np.sqrt(n)).sum(axis=0), (error**2).sum(axis=0) ** 1.5)
