"""What the fit of one equation gives, whether by the regression or by its fast path for groups."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from robmeans.core import Hypotheses, Partition, Study, Tuning, blocks_of, lambdas, limits
from robmeans.design import Design
from robmeans.estimation.covariances import Covariances
from robmeans.estimation.estimator import Estimates, Status
from robmeans.estimation.winsorizing import Cuts, GroupStatistics, Ranks, Request, by_contrast

# Lower thresholds would miss fewer bad cases, and would warn more often without need.
MOVED = 0.5  # Winsorizing must move an estimate by so many standard errors to earn a caution.
SUSPECT = 2.5  # A z statistic of this size is enough for a caution, beside other evidence.


class ControlMeans:
    """The denominators of effects in per cent or in SDs: outcomes × contrasts × subgroups.

    They are NaN where a contrast has no control group. docs/methods.md, "Effects in per cent".
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.base, self.base_error, self.base_sd = np.full((3, *shape), np.nan)  # mean, SE and SD
        self.base_correlation = np.zeros(shape)  # of that mean with the estimate
        self.raw_base = np.full(shape, np.nan)  # the mean with nothing winsorized


@dataclass(eq=False, kw_only=True)
class Symptoms:
    """The signs of trouble in one equation's fit, from which `diagnose` makes the cautions.

    Each but the last two broadcasts to outcomes × contrasts × subgroups, and most are masks. A sign
    is *clear* if its z statistic is significant at a familywise 1%.
    """

    flattened: Any  # Winsorizing made the outcome constant in a group.
    skew: Any  # A clear skew is large enough to misstate the p-value.
    # A clear skew makes winsorizing raise, or lower, the estimate. Both hold if either may.
    leans_up: Any
    leans_down: Any
    codes: Any  # Codes for a missing answer survive the cuts.
    other_arms: Any  # The reference group seems to hold the rows of another treatment arm.
    mostly_zeros: Any  # Over half of a group is zero, and the shares cut are shares of all rows.
    uneven_zeros: Any  # In addition, the share of zeros clearly goes with what is tested.
    has_bound: Any  # The user stated a contamination above zero.
    jump: Any = False  # A cut lies among ties, beside a gap that could move the estimate.
    uneven_clipping: Any = False  # The groups clearly lose different amounts to their cuts.
    suspect_clipping: Any = False  # They may do so, with a z statistic above `SUSPECT`.
    lopsided: Any = False  # They may do so even relative to each group's own spread.
    # Only a regression measures the rest. Those without a comment are named as their `Concern`.
    spreads_differ: Any = True  # The groups differ in spread.
    adjusted: Any = False  # The cuts are not each group's own, on the outcome itself.
    anderson_rubin: Any = False  # The test holds however weak the instrument is.
    few_clusters: Any = False
    few_events: Any = False
    few_df: Any = False
    lone_cohort: Any = False
    dominant_row: Any = False
    negative_variance: Any = False
    weak_instruments: Any = False
    deep_cut: Any = False
    uncut_outliers: Any = False
    uneven_shares: Any = False
    first_stage_cut: Any = False
    dominant_cluster: Any = -1  # the code of the cluster that an estimate mostly rests on, if any
    code_values: Sequence[float] = ()  # the `codes` that were found
    # By variable, this marks the hypotheses whose cuts fall mostly on one of its levels.
    one_level: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Symptoms"], hypotheses: Hypotheses) -> "Symptoms":
        """Join the equations' arrays into flat ones, with an entry for each hypothesis."""
        names = [each.name for each in fields(cls)][:-2]
        flat: dict[str, Any] = {x: hypotheses.gather(vars(y)[x] for y in parts) for x in names}
        return cls(**flat)


class EquationFit(abc.ABC):
    """The fit of one equation. Arrays are outcomes × contrasts × subgroups unless they say so.

    Attributes other than `estimates` are filled in only if `request.describe` is set.
    """

    estimates: Estimates
    raw_estimate: np.ndarray  # with nothing winsorized
    raw_std_error: np.ndarray
    groups: GroupStatistics | None  # None for tested coefficients, unless one is the intercept

    def __init__(self, design: Design, ranks: Ranks, request: Request) -> None:
        self.design, self.ranks, self.request, self.cuts = design, ranks, request, Cuts(ranks)
        self.control_means = ControlMeans(design.shape)
        self.covariances: dict[tuple[int, int], Covariances] = {}  # by outcome and subgroup

    @abc.abstractmethod
    def allowances(self) -> np.ndarray:
        """Bound how far from each estimate the clean one lies, if ⌊ηn⌋ rows were replaced.

        The result is (below, above) × outcomes × contrasts × subgroups. See docs/methods.md, "Worst
        case".
        """

    @abc.abstractmethod
    def rows_to_overturn(self, reject: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Count the fewest replaced rows of each cell that could undo each rejection.

        That is the first count whose allowance reaches the `margin`, the signed distance from the
        acceptance region to the estimate. Arrays are outcomes × contrasts × subgroups.
        """

    @abc.abstractmethod
    def moved_values(self) -> np.ndarray:
        """Give what winsorizing made of each value that it moved: outcomes × rows, and else NaN."""

    @abc.abstractmethod
    def shares_cut(self) -> np.ndarray:
        """Give the shares that were to be cut from the low tail, or NaN where none applies.

        The result is groups or cells × outcomes × subgroups.
        """

    @abc.abstractmethod
    def uneven_zeros(self) -> np.ndarray:
        """Compute each hypothesis's |z| for whether being zero goes with what is tested."""

    def with_own_symptoms(self, found: Symptoms, clear: float) -> Symptoms:
        """Add to those `found` the symptoms that only this estimator measures.

        A z statistic above `clear` counts as real evidence.
        """
        return found

    def skew_from_spread(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Give the skew that unequal spreads add to tested coefficients, and its z statistic."""
        return 0.0, 0.0

    def lags(self) -> np.ndarray:
        """Give the lags of the standard errors, which are zero unless rows are ordered in time."""
        return np.zeros(self.design.shape, dtype=np.intp)

    def rows_allowed_in_all(self) -> np.ndarray:
        """Count the corrupt rows admitted in the largest cell, or give −1 if cells are groups."""
        return np.full(self.design.shape, -1)

    def study(self) -> Study:
        """Return the design's `Study`, completed with what was missing and what was winsorized."""
        design, study = self.design, self.design.study
        n_observed = int(self.ranks.n.sum()) + sum(study.values_left_out.values())
        bounds = design.contamination.tolist()
        by_level = dict(zip(study.levels, bounds, strict=False))
        is_short = design.short_range > 0
        would_be_cut = (design.shares != 0).any(axis=1) | design.automatic
        is_calibrated = self.request.rule.calibrated or not design.plain
        shares = self.shares_cut()
        is_whole = is_short[:, None] & (shares == 0)
        shares = shares[~np.isnan(shares) & ~is_whole & np.isnan(design.shares[:, :1])]
        is_tuned = (design.lambdas != lambdas(Tuning(), self.request.worst_case)).any()
        winsorizing = replace(
            study.winsorizing,
            n_changed=int(self.cuts.n_changed.sum()),
            contamination=by_level if len(set(bounds)) > 1 else bounds[0],
            share_range=range_of(shares),
            fixed_shares=_fixed_shares(design),
            has_chosen_shares=bool(design.automatic.any()),
            spares_short_scale=bool(is_calibrated and (is_short & would_be_cut).any()),
            lambdas=tuple(map(tuple, design.lambdas.tolist())) if is_tuned else (),
            share_of=design.share_of,
            cuts_asked=design.cuts,
        )
        n_missing = design.outcomes.size - n_observed
        _, counts = self.units_used
        return replace(
            study,
            n_missing=n_missing,
            winsorizing=winsorizing,
            rows_used=range_of(counts[0][counts[0] > 0]),
            clusters_used={
                coded.variable: range_of(own[own > 0])
                for coded, own in zip(design.clusters, counts[1:], strict=True)
                if own.any()
            },
        )

    @cached_property
    def units_used(self) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that some estimate uses, and count each regression's rows and clusters.

        The counts are (rows, and clusters by each column) × outcomes × subgroups.
        """
        design, ranks = self.design, self.ranks
        usable, used = ranks.n >= limits.FEWEST_ROWS, np.zeros(len(design.arm), dtype=bool)
        usable &= usable.sum(axis=0) >= min(design.n_arms, 2)  # A lone arm is compared with none.
        counts = np.zeros((1 + len(design.clusters), *usable.shape[1:]), dtype=np.intp)
        counts[0] = (ranks.n * usable).sum(axis=0)
        for subgroup in range(design.n_subgroups):
            rows, n = np.flatnonzero(design.subgroup == subgroup), counts[0, :, subgroup]
            clusters = [Partition(coded.codes[rows]) for coded in design.clusters]
            counts[1:, n == len(rows), subgroup] = np.c_[[len(each.labels) for each in clusters]]
            used[rows] = (n == len(rows)).any()
            partial = np.flatnonzero((n > 0) & (n < len(rows)))
            for own in (partial[block] for block in blocks_of(len(partial), len(rows))):
                if not clusters and used[rows].all():
                    break
                seen = ~np.isnan(design.outcomes[np.ix_(own, rows)])
                seen &= usable[:, own, subgroup].T[:, design.arm[rows]]
                used[rows] |= seen.any(axis=0)
                for at, each in enumerate(clusters, 1):
                    counts[at, own, subgroup] = np.count_nonzero(each.sum(1.0 * seen), axis=1)
        return used, counts

    def _status_by_counts(self) -> np.ndarray:
        """Give each hypothesis's `Status`: untestable if a group is tiny or cut by half."""
        enough = by_contrast(self.design, np.all, self.ranks.n >= limits.FEWEST_ROWS)
        usable = by_contrast(self.design, np.all, self.ranks.usable)
        return np.select(
            [~enough, ~usable], [Status.TOO_FEW_ROWS, Status.ALL_CLIPPED], Status.TESTED
        )


def range_of(values: np.ndarray) -> tuple[Any, ...]:
    """Give the least and the greatest of a vector, or nothing if it is empty."""
    return (values.min().item(), values.max().item()) if len(values) else ()


def _fixed_shares(design: Design) -> dict[tuple[float, float], tuple[str, ...]]:
    """Map each (low, high) pair of shares that the user fixed to the names of its outcomes.

    If one pair serves all outcomes, it maps to no names.
    """
    fixed = np.flatnonzero(~np.isnan(design.shares[:, 0]) & ~design.automatic)
    outcomes: dict[tuple[float, float], list[str]] = {}
    for at, (low, high) in zip(fixed.tolist(), design.shares[fixed].tolist(), strict=True):
        outcomes.setdefault((low, high), []).append(design.study.outcomes[at])
    everyone = len(outcomes) == 1 and len(fixed) == len(design.shares)
    return {shares: () if everyone else tuple(names) for shares, names in outcomes.items()}
