"""Estimation with covariates, fixed effects, clusters or weights."""

from collections import defaultdict

import numpy as np

from robmeans._memory import require_memory
from robmeans._progress import Progress
from robmeans.design.layout import Design
from robmeans.estimation.adjusted import fit_adjusted, winsorized_fit
from robmeans.estimation.blocks import outcome_blocks
from robmeans.estimation.cells import Cells
from robmeans.estimation.controls import count_controls
from robmeans.estimation.estimates import Estimates, RegressionFacts, Status, null_of, status_of
from robmeans.estimation.fitted import Block
from robmeans.estimation.influence_store import InfluenceStore
from robmeans.estimation.model import Model, Subgroup
from robmeans.estimation.own_cuts import fit_at_own_cuts
from robmeans.estimation.ranks import Ranks
from robmeans.estimation.request import Request
from robmeans.estimation.scores import StudentScale


def estimate_regression(
    design: Design, ranks: Ranks, request: Request, progress: Progress
) -> Estimates:
    n_outcomes, n_contrasts, n_subgroups = design.shape
    n_controls = count_controls(design)
    require_memory(64 * len(design.arm) * n_controls, f"A regression on {n_controls:,} columns")
    cells = Cells(ranks, len(design.arm))
    found: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(design.shape))
    dropped = np.zeros((n_outcomes, n_subgroups, n_controls), dtype=bool)
    downweighted = np.zeros(len(design.arm), dtype=bool)
    store = InfluenceStore(design) if request.influence else None
    for index in range(n_subgroups):
        subgroup, model = Subgroup(design, ranks, index), None
        rows = subgroup.rows
        # Outcomes that share a design need its columns only for the rows in their tails.
        tails = 0 if ranks.k_residual is None else 2 * int(ranks.k_residual.max())
        size = len(rows) * n_contrasts + n_controls * max(tails, n_controls) // 8
        size *= 1 if subgroup.shared else 1 + n_controls // 4
        for outcomes in outcome_blocks(n_outcomes, size):
            block = Block(design, cells, outcomes, index, rows)
            if model is None or not subgroup.shared:
                model = Model(subgroup, block)
            numbers, influence = _fit(block, model, request.describe)
            for name, values in numbers.items():
                found[name][outcomes, :, index] = values
            dropped[outcomes, index] = model.fit.dropped
            downweighted[rows] |= (model.fit.leverage_weights < 1).any(axis=0)
            if store:
                store.put(index, subgroup.clusters, outcomes, influence)
            progress.advance(block.values.size)
    flat = {name: values.reshape(-1) for name, values in found.items()}
    status = _status(status_of(design, ranks), flat)
    shrink = np.where(status == Status.TESTED, flat["shrink"], 1.0)
    df = np.fmax(flat["df"], 0.5)
    return Estimates(
        estimate=flat["estimate"],
        std_error=flat["std_error"],
        null=null_of(design),
        status=status,
        scale=StudentScale(
            df,
            flat["kappa"],
            flat["pooled_ratio"],
            design.n_arms == 1,
            shrink,
            design.cluster is None,
        ),
        cells=cells,
        influence=store.influence() if store else None,
        raw_estimate=flat["raw"],
        regression=RegressionFacts(
            fewest_clusters=flat["fewest"],
            dominant_cluster=flat["dominant"].astype(np.intp),
            unsettled=flat["unsettled"] > 0,
            corruption_bound=flat["corruption_bound"],
            dropped_covariates=dropped,
            downweighted=downweighted,
        ),
    )


def residuals_of(design: Design, ranks: Ranks, outcome: int, index: int) -> tuple[np.ndarray, ...]:
    """One adjusted regression's residuals before clipping, NaN where unused; and its two cuts."""
    subgroup = Subgroup(design, ranks, index)
    block = Block(design, Cells(ranks, 0), slice(outcome, outcome + 1), index, subgroup.rows)
    with np.errstate(all="ignore"):
        found, _, unit = winsorized_fit(block, Model(subgroup, block).fit)
    residuals = np.full(len(design.arm), np.nan)
    residuals[subgroup.rows] = np.where(block.used, found.raw_residuals * unit, np.nan)[0]
    return residuals, found.cuts[0] * unit


def _fit(
    block: Block, model: Model, describe: bool
) -> tuple[dict[str, np.ndarray | float], np.ndarray]:
    """Numbers by outcome and contrast, and the influence values."""
    fit = model.fit
    if block.design.adjusted:
        fitted = fit_adjusted(block, fit, model.raw_fit if describe else None)
    else:
        fitted = fit_at_own_cuts(block, fit, describe)
    spread = model.sandwich(fitted.residuals)
    # Without variance the degrees of freedom are moot, unless the fit has used them all up.
    spare = (fit.n_rows > fit.n_parameters)[:, None]
    numbers = {
        "estimate": fitted.estimate,
        "std_error": fitted.unit[:, None] * spread.std_error,
        "raw": fitted.raw_estimate,
        "df": np.where(spread.std_error > 0, spread.df, spare),
        "kappa": spread.kappa,
        "pooled_ratio": spread.pooled_ratio,
        "shrink": spread.shrink,
        "fewest": model.fewest_clusters,
        "dominant": model.dominant_cluster,
        "identified": fit.identified,
        "mostly_clipped": fitted.mostly_clipped,
        "unsettled": fitted.unsettled,
        "corruption_bound": fitted.corruption_bound,
    }
    return numbers, spread.influence


def _status(status: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    for reason, holds in (
        (Status.NOT_IDENTIFIED, found["identified"] == 0),
        (Status.MOSTLY_CLIPPED, (found["mostly_clipped"] > 0) & (found["std_error"] > 0)),
        (Status.TOO_FEW_UNITS, (found["fewest"] < 2) | ~(found["df"] > 0.5)),
    ):
        status[(status == Status.TESTED) & holds] = reason
    return status
