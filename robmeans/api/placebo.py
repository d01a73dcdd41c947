"""An analysis rerun on shuffled labels, where every rejection is a false one."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from scipy import special

from robmeans.api.pipeline import analyse, checked_options, rejections_of
from robmeans.core import (
    Options,
    Progress,
    RobmeansError,
    RobmeansWarning,
    require_count,
    run_tasks,
)
from robmeans.design import Assignments, Hypotheses, covariates_predict_group, hypotheses_from_frame
from robmeans.results import PlaceboResult

_RUNS_AT_ONCE = 20
_CONFOUNDED = (
    "Covariates predict the group and the shuffled labels do not, so these runs leave that part of "
    "the design untested. If treatment was assigned within strata, put them after '|'."
)


def placebo(formula: str, data: Any, *, runs: int = 1000, **options: Any) -> PlaceboResult:
    """Rerun an analysis on shuffled group labels, and count the runs with any rejection.

    Labels move as in ``method="permutation"``: by whole clusters, within strata and subgroups. One
    sample has its signs about the null flipped instead. Shuffling makes the groups alike, and
    flipping makes a sample symmetric, so a placebo says nothing of errors that come from unequal
    shapes, from one sample's skew, or from corruption that sits in one group.

    Parameters
    ----------
    formula, data
        As for `stepdown`.
    runs : int
        The number of shuffles.
    **options
        Those of `stepdown`. ``n_jobs`` spreads the runs over joblib workers.

    Returns
    -------
    PlaceboResult

    Raises
    ------
    RobmeansError
        If `stepdown` would, if clusters are neither all in one group nor mostly mixed, or if the
        fixed effects leave the labels no room to move.
    """
    require_count("runs", runs, least=1)
    checked = checked_options(options)
    hypotheses = hypotheses_from_frame(formula, data, checked)
    (design,) = hypotheses.designs
    assignments = Assignments(design)
    if assignments.shuffling.gridlocked or assignments.count_if_at_most(1):
        raise RobmeansError(
            "placebo cannot be combined with these fixed effects or clusters: labels are shuffled "
            "within their cells, where few or none can move, as in a panel with unit and period "
            "effects. Run it on each unit's change over time instead, with one row for each unit."
        )
    quick = dataclasses.replace(checked, method="sidak", progress=False)
    rows = analyse(hypotheses, quick).tidy()[["outcome", "contrast", "subgroup"]].copy()
    remarks = [assignments.in_words]
    if covariates_predict_group(design, assignments.shuffling):
        remarks.append(_CONFOUNDED)
        warnings.warn(_CONFOUNDED, RobmeansWarning, stacklevel=2)
    batches = [range(runs)[i : i + _RUNS_AT_ONCE] for i in range(0, runs, _RUNS_AT_ONCE)]
    rejections, with_any = np.zeros(len(rows), dtype=np.int64), 0
    with Progress(checked.progress) as progress:
        progress.start("Placebo runs", runs)
        tasks = ((hypotheses, assignments, checked, batch) for batch in batches)
        for rejected in run_tasks(_run_batch, tasks, checked.n_jobs):
            rejections += rejected.sum(axis=0)
            with_any += int(rejected.any(axis=1).sum())
            progress.advance(len(rejected))
    without = runs - with_any
    return PlaceboResult(
        runs=int(runs),
        runs_with_rejection=with_any,
        error_rate=with_any / runs,
        conf_low=float(special.betaincinv(with_any, without + 1, 0.025)) if with_any else 0.0,
        conf_high=float(special.betaincinv(with_any + 1, without, 0.975)) if without else 1.0,
        alpha=checked.alpha,
        seed=checked.seed,
        _rows=rows.assign(rejections=rejections, rejection_rate=rejections / runs),
        _shuffling=" ".join(remarks),
    )


def _run_batch(
    hypotheses: Hypotheses, assignments: Assignments, options: Options, numbers: range
) -> np.ndarray:
    """Runs × hypotheses. Each run has its own seed, so the workers' number changes nothing."""
    rejected = np.zeros((len(numbers), len(hypotheses)), dtype=bool)
    for row, number in zip(rejected, numbers, strict=True):
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(1, number)))
        shuffled = hypotheses.with_designs([assignments.apply(assignments.draw(rng, 1)[0])])
        own = dataclasses.replace(options, seed=int(rng.integers(2**63)), progress=False, n_jobs=1)
        row[:] = rejections_of(shuffled, own)
    return rejected
