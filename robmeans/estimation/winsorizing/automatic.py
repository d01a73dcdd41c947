"""The share of each tail that gives an outcome its shortest interval, for `winsorize="auto"`.

It is found from all rows together. The labels enter only through the sizes of the groups.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from robmeans.core import blocks_of, count_true, ratio
from robmeans.design import Design
from robmeans.estimation.winsorizing.ranks import (
    Request,
    Rule,
    counts_towards_shares,
    family_size_of,
    observed_counts,
    ranks_of,
    rows_in_share,
)
from robmeans.estimation.winsorizing.samples import Sorted, bound_table, winsorize

# These shares are tried beside the usual one. Each costs another winsorizing of every outcome.
_GRID = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25)
# A tail is not sparse if this share of the rows lies strictly beyond the median. Without ties,
# about half of them do.
_DENSE = 0.4


def with_chosen_shares(designs: list[Design], request: Request) -> list[Design]:
    """Give the designs with a share filled in for each outcome that has winsorize="auto"."""
    if not any(design.automatic.any() for design in designs):
        return designs
    size = family_size_of(designs, [observed_counts(each) for each in designs])
    critical = -special.ndtri(request.alpha / (2 * max(size, 1)))
    return [_with_shares(design, size, critical, request.worst_case) for design in designs]


@np.errstate(all="ignore")
def _with_shares(design: Design, family_size: int, critical: float, worst_case: bool) -> Design:
    """Return the design with each automatic outcome's share set to give its shortest interval.

    `critical` is the critical value of that interval. See docs/methods.md, "Choosing the cut".
    """
    shares, least = design.shares.copy(), _usual_shares(design, family_size)
    contamination = design.contamination[design.arm].mean()
    error_factor, bound_factor = _contrast_factors(design)
    chosen = np.flatnonzero(design.automatic & ~np.isnan(least))
    for outcomes in (chosen[block] for block in blocks_of(len(chosen), len(design.arm))):
        sample = Sorted.of(values := design.outcomes[outcomes])
        counted = count_true(counts_towards_shares(design, values))
        corrupt = rows_in_share(contamination, counted)
        allowed_for = corrupt if worst_case else np.zeros_like(corrupt)
        grid = np.maximum(least[outcomes], np.array([0.0, *_GRID])[:, None])
        ranks = np.minimum(rows_in_share(grid, counted), sample.n // 2) + 1
        lengths = [
            _half_length(sample, k, allowed_for, critical * error_factor, bound_factor)
            for k in ranks
        ]
        allowed = _spares_sparse_tails(sample, ranks, corrupt) | (grid == grid[0])
        best = np.where(allowed, np.nan_to_num(lengths, nan=np.inf), np.inf).argmin(axis=0)
        has_tails = design.short_range[outcomes] == 0
        shares[outcomes] = (grid[best, np.arange(len(outcomes))] * has_tails)[:, None]
    return replace(design, shares=shares)


def _usual_shares(design: Design, family_size: int) -> np.ndarray:
    """Give for each outcome the largest share that the paper's level would cut from a group.

    It is at least the contamination bound, and NaN for an outcome that cannot be tested.
    """
    ranks = ranks_of(design, Rule.CALIBRATED, family_size)
    n, k = ranks.counted, ranks.k
    if ranks.k_residual is not None and not design.cuts_arms_apart:
        n, k = (n * ranks.usable).sum(axis=0, keepdims=True), ranks.k_residual[None]
    shares = ratio(k[..., 0] - 1.0, n).max(axis=(0, 2))
    # A bound so high that nothing can be tested must not become no cut at all.
    usable = ranks.usable.any(axis=(0, 2))
    return np.where(usable, np.maximum(shares, design.contamination.max()), np.nan)


def _contrast_factors(design: Design) -> tuple[float, float]:
    """Give the factors that turn the overall mean's standard error and allowance into a contrast's.

    They are √Σ(c²/p) and Σ|c|, averaged over the contrasts, where p is a group's share of the rows.
    """
    if design.tested is not None:
        return 2.0, 2.0  # These are the factors of two equal groups.
    share = np.bincount(design.arm, minlength=design.n_arms) / len(design.arm) / design.n_subgroups
    error = np.sqrt(np.square(design.contrasts) @ ratio(1.0, share))
    return float(error.mean()), float(np.abs(design.contrasts).sum(axis=1).mean())


def _half_length(
    sample: Sorted, k: np.ndarray, corrupt: np.ndarray, error_factor: float, bound_factor: float
) -> np.ndarray:
    """Compute for each outcome the half-length of its interval if both tails are cut at rank k.

    It is `error_factor` × the winsorized mean's standard error, plus `bound_factor` × its allowance
    for `corrupt` replaced rows.
    """
    both = np.stack([k, k], axis=1)
    cut = winsorize(sample, both, extended=True)
    table = bound_table(sample, both, corrupt.max() + 1)
    allowance = table[:, np.arange(len(k)), corrupt].mean(axis=0)
    return error_factor * np.sqrt(cut.squares) * cut.span / sample.n + bound_factor * allowance


def _spares_sparse_tails(sample: Sorted, ranks: np.ndarray, corrupt: np.ndarray) -> np.ndarray:
    """Mark the candidate `ranks`, shares × outcomes, that leave over half of a sparse tail uncut.

    Other ranks must be ruled out, as the interval is shortest of all where the cut has flattened
    the outcome. A tail that the usual rank already flattens is not protected.
    """
    median = sample.at(sample.n // 2 + 1)[:, None]
    needed, clear = np.minimum(2 * ranks + corrupt, _DENSE * sample.n), True
    for beyond in ((sample.values < median).sum(axis=1), (sample.values > median).sum(axis=1)):
        clear = clear & ((beyond >= needed) | (beyond < ranks[0]))
    return np.asarray(clear)
