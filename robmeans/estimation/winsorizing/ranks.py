"""The ranks at which groups are cut, from the paper's level ε or from shares that are fixed."""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robmeans.core import blocks_of, limits, ratio
from robmeans.design import Design

# Among a handful of non-zero values, the level's second term alone would cut half of them.
_MOST_OF_FEW_NONZERO = 0.25
# Among many cells, chance puts more than their share of the corrupt rows in some. So each is cut
# deeper, by this many standard deviations of that count. Three would keep them from ruining an
# estimate, but they would still push the cuts far enough out to cost power.
CHANCE_MARGIN = 5


class Rule(enum.Enum):
    """How independent groups are winsorized and studentized."""

    PUBLISHED = enum.auto()  # Kock and Preinerstorfer's: the covariance has a level of its own.
    TEXTBOOK = enum.auto()  # Their mean, with Welch's standard error of the clipped values.
    CALIBRATED = enum.auto()  # docs/methods.md, "The calibration".

    @property
    def calibrated(self) -> bool:
        """Say whether the corrections of docs/methods.md, "The calibration", apply."""
        return self is Rule.CALIBRATED

    @property
    def ddof(self) -> int:
        """Give what a variance's divisor takes off n: 0 in the published procedure, and else 1."""
        return int(self is not Rule.PUBLISHED)


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked of the winsorized estimator. Whatever is not asked for is not computed."""

    rule: Rule
    alpha: float = 0.05  # It guides the choice of shares under winsorize="auto".
    two_sided: bool = True
    pooled: bool = False  # All groups are taken to have the same covariance.
    standard_errors: bool = True  # A permutation test's null fit needs only its residuals.
    influence: bool = False  # influence values, for methods that need the correlations
    covariances: bool = False  # each outcome's own, for joint tests
    describe: bool = False  # raw estimates, cuts, bounds and the shapes of tails
    common_cuts: bool = False  # a second estimate where cuts lie among ties
    uncorrected: bool = False  # HC0 or CR0 standard errors, which permutation compares with
    keeps_fits: bool = False  # The wild bootstrap will resample the regressions' residuals.
    worst_case: bool = False  # Decisions will rest on the bounds for corrupt rows.
    anderson_rubin: bool = True  # With one instrument, its reduced form is what is tested.


@dataclass(frozen=True, eq=False)
class Ranks:
    """The groups' sizes and the ranks of their cuts, as arms × outcomes × subgroups or draws.

    A rank k has a last axis for the low and the high tail, and k − 1 rows of that tail move.
    """

    n: np.ndarray  # the values observed
    counted: np.ndarray  # what a share is a share of: the n rows, or the non-zero values
    k: np.ndarray  # the ranks of the cuts for the mean
    k_cov: np.ndarray  # the ranks for the published covariance
    usable: np.ndarray  # enough rows, and less than half of each tail clipped
    family_size: int  # the paper's d
    k_residual: np.ndarray | None = None  # of each adjusted regression: outcomes × subgroups

    @property
    def df(self) -> np.ndarray:
        """Give each group's degrees of freedom, n − k_low − k_high + 1; zero if unusable."""
        return unclipped_df(self.n, self.k) * self.usable


def unclipped_df(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Compute n − k_low − k_high + 1, the degrees of freedom of a winsorized mean.

    It is one less than the rows that do not move (Tukey and McLaughlin 1963). The last axis of `k`
    is (low, high).
    """
    return n - k[..., 0] - k[..., 1] + 1


def ranks_of(design: Design, rule: Rule, family_size: int, n: np.ndarray | None = None) -> Ranks:
    """Count each arm's values and find its cuts' ranks. `n` is `observed_counts`, if known."""
    n = observed_counts(design) if n is None else n
    counted = n
    if design.share_of == "nonzero":
        counted = _count_by_arm(design, partial(counts_towards_shares, design))
    if not design.cuts_arms_apart:
        return _regression_ranks(design, n, counted, family_size)
    rule = rule if design.plain else Rule.CALIBRATED
    own = cut_ranks(design, n, slice(None), family_size, rule, counted)
    usable, k_residual = _in_usable_contrast(design, own.usable), None
    if design.adjusted:
        whole = _regression_ranks(design, n * usable, counted * usable, family_size)
        usable, k_residual = whole.usable, whole.k_residual
    return _uncut_if_unusable(replace(own, usable=usable, k_residual=k_residual))


def cut_ranks(
    design: Design,
    n: np.ndarray,
    block: slice | np.ndarray,
    family_size: int,
    rule: Rule,
    counted: np.ndarray | None = None,
    arms: slice | np.ndarray = slice(None),
    margin: np.ndarray | float = 0.0,
) -> Ranks:
    """Find the ranks of the cuts for groups that are each cut at their own quantiles.

    `block` selects outcomes, and `n` and `counted` are groups × those outcomes × subgroups or
    draws. The groups are the design's arms, or else cells, and `arms` then says whose contamination
    bound and tuning each takes. The bound is raised by `margin` standard deviations of the share
    that chance would put in a group. See docs/methods.md, "The published procedure".
    """
    counted = n if counted is None else counted
    lambda1, lambda2, lambda1_cov, lambda2_cov = design.lambdas[arms].T[..., None, None]
    eta, shares = design.contamination[arms, None, None], design.shares[block, None]
    eta = eta + margin * np.sqrt(ratio(eta, 1.0 * n))
    has_tails = ~(rule.calibrated & (design.short_range[block, None] > 0))
    by_level = has_tails & np.isnan(shares[..., 0])
    nonzero = 1.0 if counted is n else ratio(counted.sum(axis=0), n.sum(axis=0))
    own = by_level * winsorizing_level(lambda1, lambda2, eta, family_size, n, nonzero)
    cov = by_level * winsorizing_level(lambda1_cov, lambda2_cov, eta, family_size**2, n)
    levels = own, cov if rule is Rule.PUBLISHED else own
    if rule.calibrated:  # At different levels, equal distributions would have unequal means.
        largest = np.where((n >= limits.FEWEST_ROWS) & (own < 0.5), own, 0.0).max(axis=0)
        levels = (np.broadcast_to(largest, own.shape),) * 2
    k, k_cov = (_rank(level, shares * has_tails[..., None], counted) for level in levels)
    usable = (
        (n >= limits.FEWEST_ROWS) & (np.maximum(own, cov) < 0.5) & (unclipped_df(n, k) >= rule.ddof)
    )
    return _uncut_if_unusable(Ranks(n, counted, k, k_cov, usable, family_size))


def _uncut_if_unusable(ranks: Ranks) -> Ranks:
    """Return the ranks with k = 1, which cuts nothing, for the groups that cannot be used."""
    if ranks.usable.all():
        return ranks
    k, k_cov = (np.where(ranks.usable[..., None], each, 1) for each in (ranks.k, ranks.k_cov))
    return replace(ranks, k=k, k_cov=k_cov)


def _average_contamination(design: Design, n: np.ndarray) -> np.ndarray:
    """Average the arms' contamination bounds over the rows that `n` counts down its first axis."""
    return np.tensordot(design.contamination, n, 1) / np.maximum(n.sum(axis=0), 1)


def _regression_ranks(
    design: Design, n: np.ndarray, counted: np.ndarray, family_size: int
) -> Ranks:
    """Find the ranks for a regression whose residuals are all cut at one level.

    They are the result's `k_residual`. Its `k` serves only the arms' descriptive means. `n` and
    `counted` are arms × outcomes × subgroups.
    """
    usable = _in_usable_contrast(design, n >= limits.FEWEST_ROWS)
    rows, total = (n * usable).sum(axis=0), (counted * usable).sum(axis=0)
    lambda1, lambda2 = design.lambdas.max(axis=0)[:2]
    eta = _average_contamination(design, n * usable)
    if design.cohorts and design.cohorts.share_event_times:  # One error too many ruins several.
        eta = eta + CHANCE_MARGIN * np.sqrt(ratio(eta, 1.0 * rows))
    has_tails, shares = design.short_range[:, None] == 0, design.shares[:, None]
    level = winsorizing_level(lambda1, lambda2, eta, family_size, rows, ratio(total, rows))
    level, shares = level * (has_tails & np.isnan(shares[..., 0])), shares * has_tails[..., None]
    k = _rank(level, shares, total)
    usable &= (level < 0.5) & (unclipped_df(rows, k) >= 1)
    own = np.minimum(_rank(level, shares, counted), n[..., None] // 2)
    k = np.where(usable.sum(axis=0)[..., None] > 0, k, 1)
    return _uncut_if_unusable(Ranks(n, counted, own, own, usable, family_size, k))


def winsorizing_level(
    lambda1: np.ndarray,
    lambda2: np.ndarray,
    eta: np.ndarray,
    d: int,
    n: np.ndarray,
    nonzero: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Compute the paper's level ε = λ1·η + λ2·log(dn)/n, the share to cut from each tail.

    As a share of the non-zero values, its second term is divided by `nonzero`, their share of the
    rows. That is taken over all groups, so one group's few values do not deepen every cut.
    """
    rows = np.maximum(n, 1)
    of_rows = lambda2 * (math.log(max(d, 1)) + np.log(rows)) / rows
    of_nonzero = np.minimum(ratio(of_rows, np.asarray(nonzero)), _MOST_OF_FEW_NONZERO)
    return lambda1 * eta + np.maximum(of_rows, of_nonzero)


def _rank(level: np.ndarray, shares: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Compute the paper's rank k = ⌈εn⌉ at this level, with a last axis for (low, high).

    Where `shares` is not NaN, k is instead the rank at which ⌊share × n⌋ rows move.
    """
    k = np.maximum(np.ceil(level * n), 1).astype(np.intp)[..., None]
    if np.isnan(shares).all():
        return np.broadcast_to(k, (*k.shape[:-1], 2))
    return np.where(np.isnan(shares), k, rows_in_share(np.nan_to_num(shares), n[..., None]) + 1)


def _in_usable_contrast(design: Design, usable: np.ndarray) -> np.ndarray:
    """Mark the arms that take part in some contrast whose arms are all `usable`.

    Both arrays are arms × outcomes × subgroups.
    """
    contrasts = by_contrast(design, np.all, usable)
    return np.array([contrasts[:, of_arm].any(axis=1) for of_arm in design.compared.T])


def by_contrast(design: Design, reduce: Callable[..., Any], by_arm: np.ndarray) -> np.ndarray:
    """Apply `reduce`, such as `np.sum`, over the arms that each contrast compares.

    `by_arm` is arms × outcomes × subgroups, and the result is outcomes × contrasts × subgroups.
    """
    if design.n_arms == 1:  # All contrasts then have one answer, and tested terms can be many.
        return reduce(by_arm, axis=0)[:, None].repeat(len(design.contrasts), axis=1)
    return np.stack([reduce(by_arm[arms], axis=0) for arms in design.compared], axis=1)


def family_size_of(designs: Sequence[Design], counts: Sequence[np.ndarray]) -> int:
    """Count the hypotheses with enough rows. `counts` has each equation's `observed_counts`."""
    pairs = zip(designs, counts, strict=True)
    return sum(
        int(by_contrast(design, np.all, n >= limits.FEWEST_ROWS).sum()) for design, n in pairs
    )


def counts_towards_shares(design: Design, values: np.ndarray) -> np.ndarray:
    """Mark the values that a share is a share of: all those observed, or the non-zero ones."""
    return np.abs(values) > 0 if design.share_of == "nonzero" else ~np.isnan(values)


def rows_in_share(share: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Compute ⌊share × n⌋, allowing for 0.29 × 100 falling just short of 29 in floating point."""
    return np.floor(share * n + 1e-9).astype(np.intp)


def corrupt_in_regression(design: Design, by_arm: np.ndarray) -> np.ndarray:
    """Count the ⌊ηn⌋ corrupt rows that a whole regression admits, η being the arms' average.

    `by_arm` counts the rows of each arm down its first axis, which the result lacks.
    """
    return rows_in_share(_average_contamination(design, by_arm), by_arm.sum(axis=0))


def observed_counts(design: Design) -> np.ndarray:
    """Count the values that are not missing: arms × outcomes × subgroups."""
    sizes = np.bincount(_arm_and_subgroup(design), minlength=design.n_arms * design.n_subgroups)
    return sizes.reshape(design.n_arms, 1, -1) - _count_by_arm(design, np.isnan)


def _arm_and_subgroup(design: Design) -> np.ndarray:
    """Give each row one code for its arm and its subgroup: arm × n_subgroups + subgroup."""
    return design.arm * design.n_subgroups + design.subgroup


def _count_by_arm(design: Design, holds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Count the outcomes' values that `holds` marks, as arms × outcomes × subgroups."""
    (n_outcomes, n_rows), code = design.outcomes.shape, _arm_and_subgroup(design)
    n_codes = design.n_arms * design.n_subgroups
    counts = np.empty((n_outcomes, n_codes), dtype=np.intp)
    for block in blocks_of(n_outcomes, n_rows):
        outcome, row = np.divmod(np.flatnonzero(holds(design.outcomes[block])), n_rows)
        found = np.bincount(outcome * n_codes + code[row], minlength=counts[block].size)
        counts[block] = found.reshape(-1, n_codes)
    return counts.reshape(n_outcomes, design.n_arms, -1).transpose(1, 0, 2)
