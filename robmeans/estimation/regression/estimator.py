"""Estimation for all but independent samples: controls, tested terms, weights, dependence."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from robmeans.core import Progress, require_memory
from robmeans.design import Design
from robmeans.estimation.estimates import (
    Estimates,
    FitRecord,
    RegressionFacts,
    Request,
    Status,
    status_of,
)
from robmeans.estimation.regression.block import Block
from robmeans.estimation.regression.controls import count_controls
from robmeans.estimation.regression.description import Numbers, describe
from robmeans.estimation.regression.fits import Fit, count_columns, fits_of
from robmeans.estimation.regression.influence_store import InfluenceStore
from robmeans.estimation.regression.least_squares import Spread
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
    # `second` has the tests at common cuts, for the hypotheses that need one.
    found, second = _Found(design), _Found(design)
    dropped = np.zeros((n_outcomes, n_subgroups, count_controls(design)), dtype=bool)
    downweighted = np.zeros(len(design.arm), dtype=bool)
    bounds, cells = [], {}
    store = InfluenceStore(design) if request.influence else None
    for fit in fits_of(design, ranks, request):
        block, model, fitted = fit.block, fit.model, fit.fitted
        spread = model.sandwich(fitted.residuals)
        test = _test(fit, fitted.estimate, spread)
        found.put(block, {**test, **_facts(fit, spread)})
        if fitted.second:
            again = _test(fit, fitted.second.estimate, model.sandwich(fitted.second.residuals))
            second.put(block, {**again, "concerned": fitted.second.concerned})
        if request.describe:
            found.put(block, describe(fit, np.asarray(test["std_error"]), cuts, groups))
        dropped[block.outcomes, block.subgroup] = model.fit.dropped
        downweighted[block.rows] |= (model.fit.leverage_weights < 1).any(axis=0)
        cells[block.subgroup] = model.subgroup.cells
        if fitted.bounds:
            bounds.append((block.outcomes, block.subgroup, fitted.bounds))
        if store:
            store.put(block, model.subgroup.clusters, spread.influence)
        progress.advance(block.values.size)
    status = _status(status_of(design, ranks), found)
    facts = RegressionFacts(
        fewest_clusters=found["fewest"],
        dominant_cluster=found["dominant"].astype(np.intp),
        unsettled=found["unsettled"] > 0,
        uneven_clipping=found["uneven_clipping"],
        uneven_relative=found["uneven_relative"],
        uneven_spread=found["uneven_spread"],
        uncut_outliers=found["uncut_outliers"] > 0,
        uneven_zeros=found["uneven_zeros"],
        skew_from_spread=(found["skew"], found["skew_evidence"]),
        df=found["df"],
        first_stage_f=found["first_stage_f"],
        classical_f=found["classical_f"] > 0,
        lags=found["lags"].astype(np.intp),
        shares=(found["least_share"], found["most_share"]),
        deepest_share=found["deepest_share"],
        own_cells=found["own_cells"].astype(np.intp),
        cells=list(cells.values()),
        bounds=bounds,
        dropped_covariates=dropped,
        downweighted=downweighted,
    )
    first = Estimates(
        estimate=found["estimate"],
        std_error=found["std_error"],
        null=design.nulls,
        status=status,
        scale=_calibrated(design, found, status) if request.rule.calibrated else _textbook(found),
        influence=store.influence() if store else None,
        raw_estimate=found["raw_estimate"],
        raw_std_error=found["raw_std_error"],
        records=(FitRecord(cuts, groups, facts),),
    )
    replaced = first.varies & (second["concerned"] * second["std_error"] > 0) & (second["df"] > 0.5)
    if not replaced.any():
        return first
    both = dict(found) | {
        name: np.where(replaced, own, found[name]) for name, own in second.items()
    }
    scale = _calibrated(design, both, status)
    common = replace(first, estimate=both["estimate"], std_error=both["std_error"], scale=scale)
    return replace(first, at_common_cuts=common)


class _Found(defaultdict[str, np.ndarray]):
    """Named arrays of outcomes × contrasts × subgroups, which are zero until they are filled."""

    def __init__(self, design: Design) -> None:
        super().__init__(lambda: np.zeros(design.shape))

    def put(self, block: Block, numbers: Numbers) -> None:
        for name, values in numbers.items():
            self[name][block.outcomes, :, block.subgroup] = values


def _test(fit: Fit, estimate: np.ndarray, spread: Spread) -> Numbers:
    """Give an estimate with all that its calibrated test needs."""
    projection, design = fit.model.fit, fit.block.design
    std_error = np.where(fit.fitted.constant, 0.0, fit.fitted.unit[:, None] * spread.std_error)
    # Without variance the degrees of freedom are moot, unless the fit has used them all up.
    spare = (projection.n_rows > projection.n_parameters)[:, None]
    undefined = (spread.df == 0) & (design.cluster is not None or design.period is not None)
    return {
        "estimate": estimate,
        "std_error": std_error,
        "df": np.where(std_error > 0, spread.df, spare & ~undefined),
        "kappa": spread.kappa,
        "pooled_ratio": spread.pooled_ratio,
        "shrink": spread.shrink,
    }


def _facts(fit: Fit, spread: Spread) -> Numbers:
    model = fit.model
    return {
        "textbook_df": spread.textbook_df,
        "first_stage_f": model.first_stage.f[:, None],
        "classical_f": model.first_stage.is_classical[:, None],
        "lags": 0 if model.lags is None else model.lags[:, None],
        "one_sample": model.fit.total_loading != 0,
        "fewest": model.fewest_clusters,
        "dominant": model.dominant_cluster,
        "identified": model.fit.identified,
        "mostly_clipped": fit.fitted.mostly_clipped,
        "unsettled": fit.fitted.unsettled,
    }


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
