"""An analysis rerun on shuffled labels, where every rejection is a false one."""

import dataclasses
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from robmeans._errors import RobmeansError, RobmeansWarning
from robmeans._options import Options, read_options, require_count
from robmeans._parallel import run_tasks
from robmeans._pipeline import analyse, run_test
from robmeans._progress import Progress
from robmeans.design.assignments import Assignments
from robmeans.design.frames import design_from_frame
from robmeans.design.shuffling import covariates_predict_group
from robmeans.report.summary import Summary, plain_summary

_RUNS_AT_ONCE = 20
_SHOWN = 10
_CONFOUNDED = (
    "Covariates predict the group and the shuffled labels do not, so these runs leave that part of "
    "the design untested. If treatment was assigned within strata, put them after '|'."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboResult:
    """How often an analysis rejects when its labels carry no information.

    Attributes
    ----------
    runs : int
        The number of shuffles.
    runs_with_rejection : int
        Those in which any hypothesis was rejected.
    error_rate : float
        Their share, which should be about `alpha` or below.
    conf_low, conf_high : float
        The exact (Clopper–Pearson) 95% interval for that share.
    alpha : float
        The familywise level of the analysis.
    seed : int
        Pass this as ``rng`` to get the same numbers again.
    """

    runs: int
    runs_with_rejection: int
    error_rate: float
    conf_low: float
    conf_high: float
    alpha: float
    seed: int
    _rows: pd.DataFrame = field(repr=False)
    _shuffling: str = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """A row for each hypothesis, with the share of runs that rejected it."""
        return self._rows.copy()

    def summary(self) -> Summary:
        """The error rate, and the hypotheses rejected most often, as a table."""
        worst = self._rows[self._rows["rejections"] > 0].nlargest(_SHOWN, "rejections")
        several = ["outcome", *(k for k in ("contrast", "subgroup") if self._rows[k].nunique() > 1)]
        rows = [["Any hypothesis", f"{self.runs_with_rejection:,}", f"{self.error_rate:.3f}"]]
        rows += [
            [", ".join(row[several]), f"{row['rejections']:,}", f"{row['rejection_rate']:.3f}"]
            for _, row in worst.iterrows()
        ]
        verdict = "above" if self.conf_low > self.alpha else "not clearly above"
        notes = [
            f"The error rate, {self.error_rate:.3f} (95% interval {self.conf_low:.3f} to "
            f"{self.conf_high:.3f}), is {verdict} the level {self.alpha:g}.",
            *["Use method='permutation'."] * (self.conf_low > self.alpha),
            f"{self._shuffling} {self.runs:,} runs, seed {self.seed}.",
            "A placebo cannot show errors that come from groups of unequal shape, from skew in one "
            "sample or from corruption of one group.",
        ]
        return plain_summary("Placebo runs", ["Rejected", "Runs", "Share"], rows, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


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
    checked = read_options(options)
    design, description = design_from_frame(formula, data, checked)
    assignments = Assignments(design)
    if assignments.shuffling.gridlocked or assignments.count_if_at_most(1):
        raise RobmeansError(
            "placebo cannot be combined with these fixed effects or clusters: labels are shuffled "
            "within their cells, where few or none can move, as in a panel with unit and period "
            "effects. Run it on each unit's change over time instead, with one row for each unit."
        )
    quick = dataclasses.replace(checked, method="sidak", progress=False)
    rows = analyse(design, description, quick).tidy()[["outcome", "contrast", "subgroup"]].copy()
    remarks = [assignments.in_words]
    if covariates_predict_group(design, assignments.shuffling):
        remarks.append(_CONFOUNDED)
        warnings.warn(_CONFOUNDED, RobmeansWarning, stacklevel=2)
    batches = [range(runs)[i : i + _RUNS_AT_ONCE] for i in range(0, runs, _RUNS_AT_ONCE)]
    rejections, with_any = np.zeros(len(rows), dtype=np.int64), 0
    with Progress(checked.progress) as progress:
        progress.start("Placebo runs", runs)
        tasks = ((assignments, checked, batch) for batch in batches)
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


def _run_batch(assignments: Assignments, options: Options, numbers: range) -> np.ndarray:
    """Runs × hypotheses. Each run has its own seed, so the workers' number changes nothing."""
    rejected = np.zeros((len(numbers), int(np.prod(assignments.design.shape))), dtype=bool)
    for row, number in zip(rejected, numbers, strict=True):
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=(1, number)))
        shuffled = assignments.apply(assignments.draw(rng, 1)[0])
        own = dataclasses.replace(options, seed=int(rng.integers(2**63)), progress=False, n_jobs=1)
        decisions = run_test(shuffled, own, describe=False)[1]
        row[:] = False if decisions is None else decisions.reject
    return rejected
