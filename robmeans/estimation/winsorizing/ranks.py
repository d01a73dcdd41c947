"""How many rows each group has, and at which order statistics it is cut."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robmeans.core import outcome_blocks
from robmeans.design import Design, Hypotheses
from robmeans.estimation.winsorizing.rules import Calibrated, Rule

FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Ranks:
    """Arms on the first axis; then, for a Design, outcomes × subgroups.

    A rank k has a last axis for the low and the high tail, and k − 1 rows of that tail move.
    """

    n: np.ndarray
    k: np.ndarray
    k_cov: np.ndarray  # for the published covariance
    usable: np.ndarray  # enough rows, and less than half of each tail clipped
    family_size: int
    k_residual: np.ndarray | None = None  # of each adjusted regression: outcomes × subgroups

    @property
    def df(self) -> np.ndarray:
        return unclipped_df(self.n, self.k) * self.usable


def unclipped_df(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    """One less than the rows that do not move (Tukey and McLaughlin 1963)."""
    return n - k[..., 0] - k[..., 1] + 1


def ranks_of(design: Design, rule: Rule, family_size: int, n: np.ndarray | None = None) -> Ranks:
    """`n` is the design's `observed_counts`, if they are known."""
    n = observed_counts(design) if n is None else n
    if design.adjusted:
        return _residual_ranks(design, n, family_size)
    ranks = cut_ranks(design, n, slice(None), family_size, rule if design.plain else Calibrated())
    return _where_usable(n, ranks.k, ranks.k_cov, _compared(design, ranks.usable), family_size)


def cut_ranks(
    design: Design, n: np.ndarray, block: slice | np.ndarray, family_size: int, rule: Rule
) -> Ranks:
    """For groups that keep their own cuts. `n` is arms × the block's outcomes × anything."""
    first, second, first_cov, second_cov = design.lambdas.T[..., None, None]
    eta, shares = design.contamination[:, None, None], design.shares[block, None]
    has_tails = ~(rule.calibrated & (design.two_valued_gap[block, None] > 0))
    by_level = has_tails & np.isnan(shares[..., 0])
    own = by_level * _level(first, second, eta, family_size, n)
    cov = by_level * _level(first_cov, second_cov, eta, family_size**2, n)
    levels = rule.shares(own, cov, (n >= FEWEST_ROWS) & (own < 0.5))
    k, k_cov = (_rank(level, shares * has_tails[..., None], n) for level in levels)
    usable = (n >= FEWEST_ROWS) & (np.maximum(own, cov) < 0.5) & (unclipped_df(n, k) >= rule.ddof)
    return _where_usable(n, k, k_cov, usable, family_size)


def _where_usable(
    n: np.ndarray, k: np.ndarray, k_cov: np.ndarray, usable: np.ndarray, family_size: int
) -> Ranks:
    if not usable.all():
        k, k_cov = (np.where(usable[..., None], each, 1) for each in (k, k_cov))
    return Ranks(n, k, k_cov, usable, family_size)


def _average_contamination(design: Design, n: np.ndarray) -> np.ndarray:
    """The groups' bounds, averaged over the rows that `n` counts by arm."""
    return np.tensordot(design.contamination, n, 1) / np.maximum(n.sum(axis=0), 1)


def _residual_ranks(design: Design, n: np.ndarray, family_size: int) -> Ranks:
    """One level for all rows of a regression. The arms' own ranks serve their means alone."""
    usable = _compared(design, n >= FEWEST_ROWS)
    rows, eta = (n * usable).sum(axis=0), _average_contamination(design, n * usable)
    first, second = design.lambdas.max(axis=0)[:2]
    has_tails, shares = design.two_valued_gap[:, None] == 0, design.shares[:, None]
    level = (has_tails & np.isnan(shares[..., 0])) * _level(first, second, eta, family_size, rows)
    shares = shares * has_tails[..., None]
    k = _rank(level, shares, rows)
    usable &= (level < 0.5) & (unclipped_df(rows, k) >= 1)
    own = np.where(usable[..., None], np.minimum(_rank(level, shares, n), n[..., None] // 2), 1)
    return Ranks(
        n, own, own, usable, family_size, np.where(usable.sum(axis=0)[..., None] > 0, k, 1)
    )


def _level(
    first: np.ndarray, second: np.ndarray, eta: np.ndarray, d: int, n: np.ndarray
) -> np.ndarray:
    """The paper's winsorizing level, ε = λ1·η + λ2·log(dn)/n."""
    rows = np.maximum(n, 1)
    return first * eta + second * (math.log(max(d, 1)) + np.log(rows)) / rows


def _rank(level: np.ndarray, shares: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The paper's k = ⌈εn⌉; or, where shares are fixed, the k at which ⌊share × n⌋ rows move."""
    k = np.maximum(np.ceil(level * n), 1).astype(np.intp)[..., None]
    if np.isnan(shares).all():
        return np.broadcast_to(k, (*k.shape[:-1], 2))
    return np.where(np.isnan(shares), k, rows_in_share(np.nan_to_num(shares), n[..., None]) + 1)


def _compared(design: Design, usable: np.ndarray) -> np.ndarray:
    """The arms that take part in a contrast of usable arms."""
    contrasts = by_contrast(design, np.all, usable)
    return np.array([contrasts[:, of_arm].any(axis=1) for of_arm in design.compared.T])


def by_contrast(design: Design, reduce: Callable[..., Any], by_arm: np.ndarray) -> np.ndarray:
    """Outcomes × contrasts × subgroups: a reduction over the arms that each contrast compares."""
    return np.stack([reduce(by_arm[arms], axis=0) for arms in design.compared], axis=1)


def family_size_of(hypotheses: Hypotheses, counts: Sequence[np.ndarray]) -> int:
    """The hypotheses with enough rows. `counts` has each equation's `observed_counts`."""
    pairs = zip(hypotheses.designs, counts, strict=True)
    enough = [by_contrast(design, np.all, n >= FEWEST_ROWS) for design, n in pairs]
    return int(hypotheses.gather(enough).sum())


def rows_in_share(share: np.ndarray, n: np.ndarray) -> np.ndarray:
    """⌊share × n⌋, allowing for 0.29 × 100 falling just short of 29 in floating point."""
    return np.floor(share * n + 1e-9).astype(np.intp)


def corrupt_in_regression(design: Design, ranks: Ranks, block: slice = slice(None)) -> np.ndarray:
    """⌊ηn⌋ for all the rows of each regression: outcomes × subgroups."""
    n = ranks.n[:, block] * ranks.usable[:, block]
    return rows_in_share(_average_contamination(design, n), n.sum(axis=0))


def observed_counts(design: Design) -> np.ndarray:
    """Arms × outcomes × subgroups."""
    n_outcomes, n_rows = design.outcomes.shape
    n_cells = design.n_arms * design.n_subgroups
    cell = design.arm * design.n_subgroups + design.subgroup
    counts = np.tile(np.bincount(cell, minlength=n_cells), (n_outcomes, 1))
    for block in outcome_blocks(n_outcomes, n_rows):
        outcome, row = np.divmod(np.flatnonzero(np.isnan(design.outcomes[block])), n_rows)
        missing = np.bincount(outcome * n_cells + cell[row], minlength=counts[block].size)
        counts[block] -= missing.reshape(-1, n_cells)
    return counts.reshape(n_outcomes, design.n_arms, -1).transpose(1, 0, 2)
