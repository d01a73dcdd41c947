"""How many rows each group has, and at which order statistics it is cut."""

from dataclasses import dataclass

import numpy as np

from robmeans.design.layout import Design
from robmeans.estimation.blocks import outcome_blocks
from robmeans.estimation.rules import Rule

FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Ranks:
    """Arms on the first axis; then, for a Design, outcomes × subgroups."""

    n: np.ndarray
    k: np.ndarray
    k_cov: np.ndarray  # for the published covariance, and for covariates
    usable: np.ndarray  # enough rows, and less than half of each tail clipped
    family_size: int


def ranks_of(design: Design, rule: Rule, family_size: int | None = None) -> Ranks:
    """The cut ranks. The family is the hypotheses that have enough rows, unless it is given."""
    n = _observed_counts(design)
    if family_size is None:
        family_size = int(in_all_arms(design.contrasts, n >= FEWEST_ROWS).sum())
    ranks = cut_ranks(n, design.contamination, design.lambdas, family_size, rule)
    compared = in_all_arms(design.contrasts, ranks.usable)
    usable = np.array([compared[arm != 0].any(axis=0) for arm in design.contrasts.T])
    k, k_cov = np.where(usable, ranks.k, 1), np.where(usable, ranks.k_cov, 1)
    return Ranks(n, k, k_cov, usable, family_size)


def cut_ranks(
    n: np.ndarray, contamination: np.ndarray, lambdas: np.ndarray, family_size: int, rule: Rule
) -> Ranks:
    by_arm = (-1, *[1] * (n.ndim - 1))
    eta = contamination.reshape(by_arm)
    first, second, first_cov, second_cov = (column.reshape(by_arm) for column in lambdas.T)
    rows, log_d = np.maximum(n, 1), np.log(max(family_size, 1))
    own = first * eta + second * (log_d + np.log(rows)) / rows
    cov = first_cov * eta + second_cov * (2 * log_d + np.log(rows)) / rows
    mean, cov = rule.shares(own, cov, (n >= FEWEST_ROWS) & (own < 0.5))
    k, k_cov = np.ceil(mean * n).astype(np.intp), np.ceil(cov * n).astype(np.intp)
    usable = (n >= FEWEST_ROWS) & (np.maximum(own, cov) < 0.5) & (n - 2 * k + 1 >= rule.ddof)
    return Ranks(n, np.where(usable, k, 1), np.where(usable, k_cov, 1), usable, family_size)


def in_all_arms(contrasts: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """For each contrast, whether something holds in every arm that it compares."""
    return np.array([holds[contrast != 0].all(axis=0) for contrast in contrasts])


def corrupt_rows(contamination: np.ndarray, n: np.ndarray) -> np.ndarray:
    """⌊ηn⌋, allowing for 0.29 × 100 falling just short of 29 in floating point."""
    return np.floor(contamination * n + 1e-9).astype(np.intp)


def _observed_counts(design: Design) -> np.ndarray:
    n_outcomes, n_rows = design.outcomes.shape
    n_cells = design.n_arms * design.n_subgroups
    cell = design.arm * design.n_subgroups + design.subgroup
    counts = np.tile(np.bincount(cell, minlength=n_cells), (n_outcomes, 1))
    for block in outcome_blocks(n_outcomes, n_rows):
        outcome, row = np.divmod(np.flatnonzero(np.isnan(design.outcomes[block])), n_rows)
        missing = np.bincount(outcome * n_cells + cell[row], minlength=counts[block].size)
        counts[block] -= missing.reshape(-1, n_cells)
    return counts.reshape(n_outcomes, design.n_arms, -1).transpose(1, 0, 2)
