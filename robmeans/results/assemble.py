"""An estimator's family is tested, and becomes a result."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Hypotheses, Options, Progress
from robmeans.estimation import Estimator, Verdict
from robmeans.inference import (
    METHODS,
    Decisions,
    Intervals,
    Wald,
    cautions_of,
    decide,
    intervals_of,
)
from robmeans.report import Findings, in_words, notes_of
from robmeans.results.call import Call
from robmeans.results.stepdown import StepdownResult

_OPTIONAL = (
    "n", "n_reference", "n_total", "mean", "mean_reference", "sd_reference", "chosen_share",
    "rows_allowed_reference", "base", "base_error", "base_sd", "control_mean", "control_sd",
)  # fmt: skip
_ONLY_IF_TESTED = ("estimate", "std_error", "statistic", "critical_value", "df")


def result_of(
    estimator: Estimator, options: Options, progress: Progress, call: Call | None = None
) -> StepdownResult:
    """Run the step-down, and collect all that a result shows. With `call` it can reread data."""
    decisions = decide(estimator, options, progress)
    intervals = intervals_of(decisions, options.alternative)
    verdict = Verdict(decisions.reject, intervals.margin)
    hypotheses = Hypotheses(estimator.studies())
    cautions = cautions_of(estimator, decisions, verdict)
    diagnostics = in_words(cautions, hypotheses, options, METHODS[options.method].shuffles)
    columns = _names(hypotheses) | _numbers(decisions, intervals, estimator.columns(verdict))
    n_rows, clusters = estimator.count_units()
    findings = Findings(
        rows=pd.DataFrame(columns | {"note": notes_of(diagnostics, len(hypotheses))}, copy=False),
        steps=_steps(decisions),
        studies=hypotheses.studies,
        options=options,
        family_size=estimator.estimates.family_size,
        simulation=decisions.simulation,
        diagnostics=diagnostics,
        n_rows=n_rows,
        n_clusters=min(clusters.values(), default=None),
        p_global=decisions.global_test.pvalue,
    )
    influence = estimator.estimates.reported.influence
    correlation = influence.small_correlation() if influence else None
    return StepdownResult(findings, decisions.global_test, correlation, call, Wald.of(estimator))


def _names(hypotheses: Hypotheses) -> dict[str, Any]:
    def column(by_equation: Iterable[Sequence[Any]], position: Any) -> Any:
        lists = list(by_equation)
        starts = np.cumsum([0, *map(len, lists)])[hypotheses.equation]
        return pd.Index(list(itertools.chain(*lists))).array.take(starts + position)

    names, contrast = hypotheses.studies, hypotheses.contrast
    return {
        "equation": hypotheses.equation,
        "outcome": column((each.outcomes for each in names), hypotheses.outcome),
        "contrast": column(([c.name for c in each.contrasts] for each in names), contrast),
        "comparison": column((each.contrasts for each in names), contrast),
        "by": column(([each.by or ""] for each in names), 0),
        "subgroup": column((each.subgroups or [""] for each in names), hypotheses.subgroup),
    }


def _numbers(
    decisions: Decisions, intervals: Intervals, offered: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Give the columns of numbers. Those that the estimator has not `offered` are missing."""
    estimates, size = decisions.estimates, len(decisions.reject)
    columns: dict[str, Any] = {name: np.full(size, np.nan) for name in _OPTIONAL} | {
        "n_winsorized": np.zeros(size, dtype=np.int64),
        "raw_estimate": np.where(estimates.tested, estimates.estimate, np.nan),
        "raw_std_error": np.where(estimates.tested, estimates.std_error, np.nan),
        "stated_null": np.broadcast_to(estimates.null, size),
        **offered,
        "estimate": estimates.estimate,
        "std_error": estimates.reported.std_error,
        "statistic": estimates.studentize(estimates.estimate - estimates.null),
        "critical_value": intervals.critical_value,
        "df": estimates.scale.df,
        "p_value": decisions.p_value,
        "p_adjusted": decisions.p_adjusted,
        "conf_low": intervals.low,
        "conf_high": intervals.high,
        "pointwise_low": intervals.pointwise_low,
        "pointwise_high": intervals.pointwise_high,
        "step": pd.arrays.IntegerArray(decisions.step.astype(np.int64) + 1, ~decisions.reject),
        "reject": decisions.reject,
        "null": np.broadcast_to(estimates.null, size),
        "tested": estimates.tested,
        "score": decisions.evidence,
    }
    for name in _ONLY_IF_TESTED:
        columns[name] = np.where(estimates.tested, columns[name], np.nan)
    for name in ("n_reference", "rows_allowed_reference"):
        columns[name] = pd.array(columns[name], dtype="Int64")
    return columns


def _steps(decisions: Decisions) -> pd.DataFrame:
    steps = decisions.steps
    return pd.DataFrame(
        {
            "step": np.arange(1, len(steps) + 1),
            "active": np.array([step.active + decisions.n_inert for step in steps]),
            "critical_value": np.array([step.critical_value for step in steps]),
            "rejected": np.array([step.active - step.kept for step in steps]),
        },
        copy=False,
    )
