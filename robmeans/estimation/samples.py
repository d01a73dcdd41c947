"""Estimation for independent samples: one or many arms, subgroups, missing values."""

import numpy as np

from robmeans._progress import Progress
from robmeans.design.layout import Design
from robmeans.estimation.blocks import outcome_blocks
from robmeans.estimation.cells import Cells
from robmeans.estimation.compare import Comparison, compare, length_of
from robmeans.estimation.estimates import Estimates, by_hypothesis, null_of, status_of
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.pseudo import ratio, unit_residuals
from robmeans.estimation.ranks import Ranks
from robmeans.estimation.request import Request
from robmeans.estimation.winsorize import Sorted

Residuals = dict[tuple[int, int], np.ndarray]  # by arm and subgroup


def estimate_samples(
    design: Design, ranks: Ranks, request: Request, progress: Progress
) -> Estimates:
    cells = Cells(ranks, len(design.arm))
    residuals = _winsorize_groups(design, cells, request, progress)
    contrasts, rule = design.contrasts, request.rule
    compared = compare(cells.moments, contrasts, request.pooled, rule.ddof)
    influence = None
    if request.influence:
        if request.pooled:
            residuals = _pool(residuals, cells)
        influence = _influence(design, residuals, compared, request.pooled)
    return Estimates(
        estimate=by_hypothesis(compared.estimate),
        std_error=by_hypothesis(compared.std_error),
        null=null_of(design),
        status=status_of(design, ranks),
        scale=rule.scale(
            by_hypothesis(compared.df),
            by_hypothesis(compared.kappa),
            by_hypothesis(compared.pooled_ratio),
            design.n_arms == 1,
        ),
        cells=cells,
        influence=influence,
        raw_estimate=by_hypothesis(
            np.array(
                [_contrast(c, cells.centre) + _contrast(c, cells.raw_offset) for c in contrasts]
            )
        ),
    )


def _contrast(contrast: np.ndarray, by_arm: np.ndarray) -> np.ndarray:
    return by_arm[contrast > 0].sum(axis=0) - by_arm[contrast < 0].sum(axis=0)


def _winsorize_groups(
    design: Design, cells: Cells, request: Request, progress: Progress
) -> Residuals:
    ranks, n_outcomes = cells.ranks, len(design.outcomes)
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
            cells.record(where, sample, for_mean, for_spread)
            if request.influence:
                has_missing = sample.n.min() < len(rows)
                residuals[arm, subgroup][block] = unit_residuals(values, for_spread, has_missing)
            if request.describe:
                cells.record_shifts(where, sample)
                cells.describe(where, rows, values, sample, for_mean)
            progress.advance(values.size)
    return residuals


def _pool(residuals: Residuals, cells: Cells) -> Residuals:
    """Every arm's mean takes its correlations from the residuals of all arms together."""
    length = cells.moments.length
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
    outcome = np.indices(design.shape)[0].reshape(-1)
    if pooled and design.n_arms == 2:
        # Both arms would repeat the same rows, and a single contrast needs them once.
        own = np.indices(design.shape)[2].reshape(-1)
        by_subgroup = {subgroup: values for (_, subgroup), values in residuals.items()}
        return Influence([Piece(v, outcome, (own == s) * 1.0) for s, v in by_subgroup.items()])
    pieces = []
    for (arm, subgroup), values in residuals.items():
        weight = np.zeros(compared.std_error.shape)
        weight[..., subgroup] = design.contrasts[:, arm, None] * ratio(
            compared.arm_error[arm, :, subgroup], compared.std_error[..., subgroup]
        )
        pieces.append(Piece(values, outcome, by_hypothesis(weight)))
    return Influence(pieces)
