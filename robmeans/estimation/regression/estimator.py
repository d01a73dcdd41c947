"""Estimation for all but independent samples: controls, tested terms, weights, dependence."""

from collections import defaultdict

import numpy as np

from robmeans.core import Progress, require_memory
from robmeans.design import Design
from robmeans.estimation.estimates import (
    MOVED,
    Estimates,
    FitRecord,
    RegressionFacts,
    Request,
    Status,
    status_of,
)
from robmeans.estimation.regression.adjusted import winsorized_fit
from robmeans.estimation.regression.block import Block, Fitted
from robmeans.estimation.regression.controls import count_controls
from robmeans.estimation.regression.fits import count_columns, recorded_fits
from robmeans.estimation.regression.influence_store import InfluenceStore
from robmeans.estimation.regression.model import Model, Subgroup
from robmeans.estimation.regression.tail_shape import goes_with_tested, skew_from_spread
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Cuts, GroupStatistics, Ranks


def estimate_regression(
    design: Design, ranks: Ranks, request: Request, progress: Progress
) -> Estimates:
    n_outcomes, _, n_subgroups = design.shape
    n_columns = count_columns(design)
    require_memory(64 * len(design.arm) * n_columns, f"A regression on {n_columns:,} columns")
    cuts = Cuts(ranks)
    groups = GroupStatistics(cuts) if design.tested is None or design.tests_intercept else None
    found: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(design.shape))
    dropped = np.zeros((n_outcomes, n_subgroups, count_controls(design)), dtype=bool)
    downweighted = np.zeros(len(design.arm), dtype=bool)
    tables = []
    store = InfluenceStore(design) if request.influence else None
    for fit in recorded_fits(design, cuts, groups, request.describe):
        block, model = fit.block, fit.model
        numbers, influence = _numbers(block, model, fit.fitted)
        for name, values in numbers.items():
            found[name][block.outcomes, :, block.subgroup] = values
        dropped[block.outcomes, block.subgroup] = model.fit.dropped
        downweighted[block.rows] |= (model.fit.leverage_weights < 1).any(axis=0)
        if fit.fitted.corruption_table is not None:
            tables.append((block.outcomes, block.subgroup, fit.fitted.corruption_table))
        if store:
            store.put(block, fit.subgroup.clusters, influence)
        progress.advance(block.values.size)
    status = _status(status_of(design, ranks), found)
    facts = RegressionFacts(
        fewest_clusters=found["fewest"],
        dominant_cluster=found["dominant"].astype(np.intp),
        unsettled=found["unsettled"] > 0,
        uneven_clipping=found["uneven_clipping"],
        skew_from_spread=(found["skew"], found["skew_evidence"]),
        df=found["df"],
        first_stage_f=found["first_stage_f"],
        lags=found["lags"].astype(np.intp),
        corruption_tables=tables,
        dropped_covariates=dropped,
        downweighted=downweighted,
    )
    return Estimates(
        estimate=found["estimate"],
        std_error=found["std_error"],
        null=design.nulls,
        status=status,
        scale=_calibrated(design, found, status) if request.rule.calibrated else _textbook(found),
        influence=store.influence() if store else None,
        raw_estimate=found["raw"],
        records=(FitRecord(cuts, groups, facts),),
    )


def residuals_of(design: Design, ranks: Ranks, outcome: int, index: int) -> tuple[np.ndarray, ...]:
    """One adjusted regression's residuals before clipping, NaN where unused; and its two cuts."""
    subgroup = Subgroup(design, ranks, index)
    block = Block(design, Cuts(ranks), None, slice(outcome, outcome + 1), index, subgroup.rows)
    with np.errstate(all="ignore"):
        found, _, _, unit = winsorized_fit(block, Model(subgroup, block).fit)
    residuals = np.full(len(design.arm), np.nan)
    residuals[subgroup.rows] = np.where(block.in_sample, found.raw_residuals * unit, np.nan)[0]
    return residuals, found.cuts[0] * unit


def _numbers(
    block: Block, model: Model, fitted: Fitted
) -> tuple[dict[str, np.ndarray | float], np.ndarray]:
    """Numbers by outcome and contrast, and the influence values."""
    fit, spread = model.fit, model.sandwich(fitted.residuals)
    # Without variance the degrees of freedom are moot, unless the fit has used them all up.
    spare = (fit.n_rows > fit.n_parameters)[:, None]
    undefined = (spread.df == 0) & (
        block.design.cluster is not None or block.design.period is not None
    )
    numbers = {
        "estimate": fitted.estimate,
        "std_error": fitted.unit[:, None] * spread.std_error,
        "raw": fitted.raw_estimate,
        "df": np.where(spread.std_error > 0, spread.df, spare & ~undefined),
        "textbook_df": spread.textbook_df,
        "first_stage_f": np.reshape(model.first_stage_f, (-1, 1)),
        "lags": 0 if model.lags is None else model.lags[:, None],
        "kappa": spread.kappa,
        "pooled_ratio": spread.pooled_ratio,
        "shrink": spread.shrink,
        "one_sample": fit.total_loading != 0,
        "fewest": model.fewest_clusters,
        "dominant": model.dominant_cluster,
        "identified": fit.identified,
        "mostly_clipped": fitted.mostly_clipped,
        "unsettled": fitted.unsettled,
    }
    moved = np.abs(fitted.estimate - fitted.raw_estimate) > MOVED * numbers["std_error"]
    if fitted.excess is not None and moved.any():
        # If what is cut off goes with a regressor, the cuts bias its coefficient.
        numbers["uneven_clipping"] = goes_with_tested(model, fitted.excess)
    if fitted.excess is not None and block.design.tested is not None:
        skew = skew_from_spread(model, fitted.residuals.values, block.in_sample)
        numbers["skew"], numbers["skew_evidence"] = skew or (0.0, 0.0)
    return numbers, spread.influence


def _status(status: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    for reason, holds in (
        (Status.NOT_IDENTIFIED, found["identified"] == 0),
        (Status.MOSTLY_CLIPPED, (found["mostly_clipped"] > 0) & (found["std_error"] > 0)),
        (Status.TOO_FEW_UNITS, (found["fewest"] < 2) | ~(found["df"] > 0.5)),
    ):
        status[(status == Status.TESTED) & holds] = reason
    return status


def _calibrated(design: Design, found: dict[str, np.ndarray], status: np.ndarray) -> Scale:
    one_sample = found["one_sample"] > 0
    return Scale(
        df=np.fmax(found["df"], 0.5),
        # With an irrelevant instrument the fit can diverge until its cubes overflow.
        kappa=np.where(np.isfinite(found["kappa"]), found["kappa"], 0.0),
        pooled_ratio=found["pooled_ratio"],
        one_sample=one_sample,
        shrink=np.where(status == Status.TESTED, found["shrink"], 1.0),
        # For a mean the transformation can only take evidence away, so a series may have it.
        transformed=design.cluster is None and (design.period is None or one_sample),
    )


def _textbook(found: dict[str, np.ndarray]) -> Scale:
    return Scale(np.fmax(found["textbook_df"], 0.5))
