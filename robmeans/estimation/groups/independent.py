"""Estimation for independent samples: one or many arms, subgroups, missing values."""

from dataclasses import replace
from functools import partial

import numpy as np

from robmeans.core import Progress, length_of, outcome_blocks, ratio
from robmeans.design import Design
from robmeans.estimation.estimates import Estimates, FitRecord, Request, status_of
from robmeans.estimation.groups.common_cuts import at_common_cuts
from robmeans.estimation.groups.contrasts import Comparison, compare
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.winsorizing import Cuts, GroupStatistics, Ranks, Sorted, unit_residuals

Residuals = dict[tuple[int, int], np.ndarray]  # by arm and subgroup


def estimate_groups(
    design: Design, ranks: Ranks, request: Request, progress: Progress
) -> Estimates:
    groups = GroupStatistics(Cuts(ranks))
    residuals = _winsorize_groups(design, groups, request, progress)
    compared = compare(groups.moments, design.contrasts, request.pooled, request.rule)
    influence = None
    if request.influence:
        if request.pooled:
            residuals = _pool(residuals, groups)
        influence = _influence(design, residuals, compared, request.pooled)
    raw = compare(groups.raw_moments, design.contrasts, request.pooled, request.rule)
    first = Estimates(
        estimate=compared.estimate,
        std_error=compared.std_error,
        null=design.nulls,
        status=status_of(design, ranks),
        scale=compared.scale,
        influence=influence,
        raw_estimate=raw.estimate,
        raw_std_error=raw.std_error,
        records=(FitRecord(groups.cuts, groups),),
    )
    if not request.common_cuts:
        return first
    bare = Request(rule=request.rule, pooled=request.pooled)
    refit = partial(estimate_groups, request=bare, progress=Progress(False))
    return replace(first, at_common_cuts=at_common_cuts(design, first, refit))


def _winsorize_groups(
    design: Design, groups: GroupStatistics, request: Request, progress: Progress
) -> Residuals:
    ranks, n_outcomes = groups.ranks, len(design.outcomes)
    residuals: Residuals = {}
    for arm, subgroup in np.ndindex(design.n_arms, design.n_subgroups):
        rows = design.rows_of(subgroup, arm)
        if not len(rows):
            continue
        if request.influence:
            residuals[arm, subgroup] = np.empty((n_outcomes, len(rows)), dtype=np.float32)
        for block in outcome_blocks(n_outcomes, len(rows)):
            where = arm, block, subgroup
            values = design.outcomes[block].take(rows, axis=1)
            sample = Sorted(np.sort(values, axis=1), ranks.n[where])
            for_mean, for_spread = request.rule.samples(sample, ranks.k[where], ranks.k_cov[where])
            groups.record(where, sample, for_mean, for_spread)
            if request.influence:
                has_missing = sample.n.min() < len(rows)
                residuals[arm, subgroup][block] = unit_residuals(values, for_spread, has_missing)
            if request.describe:
                groups.record_bounds(where, sample)
                groups.describe(where, values, sample, for_mean)
            progress.advance(values.size)
    return residuals


def _pool(residuals: Residuals, groups: GroupStatistics) -> Residuals:
    """Every arm's mean takes its correlations from the residuals of all arms together."""
    length = groups.moments.root_squares
    share = ratio(length, length_of(length)).astype(np.float32)
    for (arm, subgroup), values in residuals.items():
        values *= share[arm, :, subgroup, None]
    together = {
        subgroup: np.concatenate([v for (_, s), v in residuals.items() if s == subgroup], axis=1)
        for subgroup in {subgroup for _, subgroup in residuals}
    }
    return {(arm, subgroup): together[subgroup] for arm, subgroup in residuals}


def _influence(
    design: Design, residuals: Residuals, compared: Comparison, pooled: bool
) -> Influence:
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
