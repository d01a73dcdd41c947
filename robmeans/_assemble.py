"""The stages' arrays and the design's names become a result."""

from typing import Any

import numpy as np
import pandas as pd

from robmeans._account import procedure_of, study_of
from robmeans._cautions import in_words, notes_of
from robmeans._errors import listing
from robmeans._findings import Findings
from robmeans._options import Options
from robmeans._result import Cuts, StepdownResult
from robmeans.design.layout import Description, Design
from robmeans.estimation.estimates import Estimates, Status, by_hypothesis
from robmeans.estimation.ranks import corrupt_rows
from robmeans.inference.decide import Decisions
from robmeans.inference.diagnostics import diagnose, moved_by_winsorizing
from robmeans.inference.family import Sides
from robmeans.inference.intervals import Intervals, intervals_of
from robmeans.inference.worst_case import rows_to_overturn


def assemble(
    design: Design,
    description: Description,
    options: Options,
    estimates: Estimates,
    decisions: Decisions,
) -> StepdownResult:
    cells = estimates.cells
    intervals = intervals_of(estimates, decisions, Sides(options.alternative))
    has_bound = not design.adjusted and design.weights is None
    flags = diagnose(design, estimates, decisions, intervals.margin, options.worst_case)
    if description.other_arms:
        flags["other_arms"] = estimates.status == Status.TESTED
    names, moved = _named_in_cautions(description, estimates), moved_by_winsorizing(estimates)
    diagnostics = in_words(flags, names, moved, options.method, has_bound)
    columns = {
        **_names(design, description),
        **_groups(design, estimates),
        **_numbers(estimates, decisions, intervals),
        "note": notes_of(diagnostics, len(estimates.status)),
    }
    if has_bound:
        allowed = corrupt_rows(design.contamination[:, None, None], cells.ranks.n)
        columns["rows_allowed"], columns["rows_allowed_reference"] = _pair(design, allowed)
        columns["rows_to_overturn"] = rows_to_overturn(
            design, cells, decisions.reject, intervals.margin
        )
    findings = Findings(
        rows=pd.DataFrame(columns, copy=False),
        steps=_steps(decisions),
        study=study_of(design, description, options, estimates, decisions),
        procedure=procedure_of(design, description, options, estimates, decisions),
        diagnostics=diagnostics,
    )
    cuts = Cuts(cells.ranks.n.astype(np.int32), cells.low, cells.high)
    return StepdownResult(findings, options, decisions.global_test, cuts)


def _named_in_cautions(description: Description, estimates: Estimates) -> dict[str, str]:
    codes = np.unique(estimates.regression.dominant_cluster) if estimates.regression else ()
    clusters = [description.cluster_names[code] for code in codes if code >= 0]
    return {
        "clusters": f"one cluster ({description.cluster} {listing(clusters, 3)})",
        "other_arms": " or ".join(f"{name} = 1" for name in description.other_arms),
    }


def _names(design: Design, description: Description) -> dict[str, Any]:
    outcome, contrast, subgroup = np.indices(design.shape).reshape(3, -1)
    levels = description.levels or ("",)
    level = [levels[arm] for arm in design.contrasts.argmax(axis=1)]
    reference = [levels[arm] for arm in design.contrasts.argmin(axis=1)]
    contrasts = [
        f"{a} - {b}" if description.levels else "mean"
        for a, b in zip(level, reference, strict=True)
    ]
    return {
        name: pd.Index(values).array.take(position)
        for name, values, position in (
            ("outcome", description.outcomes, outcome),
            ("contrast", contrasts, contrast),
            ("subgroup", list(description.subgroups or ("",)), subgroup),
            ("level", level, contrast),
            ("reference", reference, contrast),
        )
    }


def _groups(design: Design, estimates: Estimates) -> dict[str, Any]:
    cells = estimates.cells
    n, n_reference = _pair(design, cells.ranks.n)
    mean, mean_reference = _pair(design, cells.mean)
    changed = by_hypothesis(np.array([cells.n_changed[c != 0].sum(0) for c in design.contrasts]))
    return {
        "n": n,
        "n_reference": n_reference,
        "mean": mean,
        "mean_reference": mean_reference,
        "n_winsorized": changed,
    }


def _pair(design: Design, by_arm: np.ndarray) -> tuple[np.ndarray, Any]:
    """A quantity for each hypothesis's level and for its reference, which one sample lacks."""
    level = by_hypothesis(by_arm[design.contrasts.argmax(axis=1)])
    reference = by_hypothesis(by_arm[design.contrasts.argmin(axis=1)])
    absent = np.full(len(level), design.n_arms == 1)
    if by_arm.dtype.kind == "f":
        return level, np.where(absent, np.nan, reference)
    return level, pd.arrays.IntegerArray(reference.astype(np.int64), absent)


def _numbers(estimates: Estimates, decisions: Decisions, intervals: Intervals) -> dict[str, Any]:
    tested = estimates.status == Status.TESTED
    if_tested = {
        "estimate": estimates.estimate,
        "std_error": estimates.std_error,
        "statistic": estimates.studentize(estimates.estimate - estimates.null),
        "critical_value": intervals.critical_value,
        "raw_estimate": estimates.raw_estimate,
    }
    return {
        **{name: np.where(tested, values, np.nan) for name, values in if_tested.items()},
        "p_value": decisions.p_value,
        "p_adjusted": decisions.p_adjusted,
        "conf_low": intervals.low,
        "conf_high": intervals.high,
        "step": pd.arrays.IntegerArray(decisions.step.astype(np.int64) + 1, ~decisions.reject),
        "reject": decisions.reject,
        "null": estimates.null,
        "tested": tested,
        "score": decisions.evidence,
    }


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
