"""The stages' arrays and the design's names become a result."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import listing
from robmeans.design import Design, Hypotheses
from robmeans.estimation import (
    Estimates,
    FitRecord,
    Status,
    by_contrast,
    rows_in_share,
)
from robmeans.inference import Decisions, Inference, Intervals, uncut_codes
from robmeans.report import Findings
from robmeans.results.call import Call
from robmeans.results.cautions import about_the_design, in_words, notes_of
from robmeans.results.distribution import CutPoints
from robmeans.results.stepdown import StepdownResult
from robmeans.results.study import procedure_of, studies_of


def assemble(
    hypotheses: Hypotheses, call: Call, estimates: Estimates, inference: Inference
) -> StepdownResult:
    options = call.options
    decisions, designs = inference.decisions, hypotheses.designs
    named = _named_in_cautions(hypotheses, estimates, "codes" in inference.diagnostics)
    diagnostics = in_words(inference, named, hypotheses, options)
    diagnostics += about_the_design(hypotheses, estimates)
    columns = {
        **_names(hypotheses),
        **_groups(hypotheses, estimates),
        **_numbers(estimates, decisions, inference.intervals),
        "stated_null": hypotheses.gather([design.null[:, None, None] for design in designs]),
        "chosen_share": hypotheses.gather(
            [np.where(d.automatic, d.shares[:, 0], np.nan)[:, None, None] for d in designs]
        ),
        "fragile": inference.fragile,
        "note": notes_of(diagnostics, len(hypotheses)),
    }
    if inference.rows_to_overturn is not None:
        columns |= _rows_allowed(hypotheses, estimates)
        columns["rows_to_overturn"] = inference.rows_to_overturn
    clustered = designs[0].cluster is not None
    findings = Findings(
        rows=pd.DataFrame(columns, copy=False),
        steps=_steps(decisions),
        studies=studies_of(hypotheses, options, estimates, decisions),
        procedure=procedure_of(options, estimates, decisions),
        diagnostics=diagnostics,
        labels=hypotheses.descriptions[0].labels,
        p_global=decisions.global_test.pvalue,
        n_rows=_count_distinct([design.row for design in designs]),
        n_clusters=_count_distinct([design.unit for design in designs]) if clustered else None,
    )
    cuts = tuple(CutPoints.of(record.cuts) for record in estimates.records)
    kept = estimates.influence.small_correlation() if estimates.influence else None
    return StepdownResult(findings, call, decisions.global_test, cuts, kept)


def _rows_allowed(hypotheses: Hypotheses, estimates: Estimates) -> dict[str, Any]:
    """Count the rows that the bound admits: by group, or else as one number for a regression."""
    pairs = list(zip(hypotheses.designs, estimates.records, strict=True))
    by_arm = [rows_in_share(d.contamination[:, None, None], r.cuts.ranks.counted) for d, r in pairs]
    columns = _by_group(hypotheses, "rows_allowed", by_arm)
    in_all = hypotheses.gather([_allowed_in_regression(*pair) for pair in pairs])
    columns["rows_allowed"] = np.where(in_all >= 0, in_all, columns["rows_allowed"])
    columns["rows_allowed_reference"][in_all >= 0] = pd.NA
    return columns


def _allowed_in_regression(design: Design, record: FitRecord) -> np.ndarray:
    """Give the rows admitted in its largest cell, or −1 where the cells are just the groups."""
    allowed = np.full(design.shape, -1)
    if facts := record.regression:
        for outcomes, subgroup, bounds in facts.bounds:
            if facts.cells[subgroup].traits or not design.cuts_arms_apart:
                allowed[outcomes, :, subgroup] = bounds.rows_allowed[:, None]
    return allowed


def _count_distinct(codes: list[np.ndarray]) -> int:
    return int(np.count_nonzero(np.bincount(np.concatenate(codes))))


def _named_in_cautions(
    hypotheses: Hypotheses, estimates: Estimates, has_codes: bool
) -> dict[str, str]:
    clusters, arms = dict[str, None](), dict[str, None]()
    for description, record in zip(hypotheses.descriptions, estimates.records, strict=True):
        codes = np.unique(record.regression.dominant_cluster) if record.regression else ()
        clusters |= dict.fromkeys(description.cluster_names[code] for code in codes if code >= 0)
        arms |= dict.fromkeys(description.other_arms)
    variable = hypotheses.descriptions[0].cluster
    found = map(uncut_codes, hypotheses.designs, estimates.records) if has_codes else ()
    missing = sorted({round(code, 2) for each in found for own in each.values() for code in own})
    return {
        "codes": " or ".join(f"{code:.12g}" for code in missing[:6]),
        "clusters": f"one cluster ({variable} {listing(list(clusters), 3)})",
        "tested": "the group" if all(d.tested is None for d in hypotheses.designs) else "the term",
        "other_arms": " or ".join(f"{name} = 1" for name in arms),
    }


def _names(hypotheses: Hypotheses) -> dict[str, Any]:
    def column(by_equation: Iterable[Sequence[Any]], position: Any) -> Any:
        lists = list(by_equation)
        starts = np.cumsum([0, *map(len, lists)])[hypotheses.equation]
        return pd.Index(list(itertools.chain(*lists))).array.take(starts + position)

    names, contrast = hypotheses.descriptions, hypotheses.contrast
    return {
        "equation": hypotheses.equation,
        "outcome": column((each.outcomes for each in names), hypotheses.outcome),
        "contrast": column(([c.name for c in each.contrasts] for each in names), contrast),
        "comparison": column((each.contrasts for each in names), contrast),
        "by": column(([each.by or ""] for each in names), 0),
        "subgroup": column((each.subgroups or [""] for each in names), hypotheses.subgroup),
    }


def _groups(hypotheses: Hypotheses, estimates: Estimates) -> dict[str, Any]:
    records = estimates.records
    means = [r.groups.mean if r.groups else np.full(r.cuts.low.shape, np.nan) for r in records]
    spreads = [
        np.where(np.isnan(m), np.nan, r.groups.sd if r.groups else 0.0)
        for m, r in zip(means, records, strict=True)
    ]
    changed = [
        by_contrast(design, np.sum, record.cuts.n_changed)
        for design, record in zip(hypotheses.designs, records, strict=True)
    ]
    return {
        **_by_group(hypotheses, "n", [record.cuts.ranks.n for record in records]),
        **_by_group(hypotheses, "mean", means),
        "sd_reference": _by_group(hypotheses, "sd", spreads)["sd_reference"],
        "n_total": hypotheses.gather([r.cuts.ranks.n.sum(axis=0)[:, None] for r in records]),
        "n_winsorized": hypotheses.gather(changed),
    }


def _by_group(hypotheses: Hypotheses, name: str, by_arm: Sequence[np.ndarray]) -> dict[str, Any]:
    """A quantity for each hypothesis's group, and one for its reference if it has that.

    A contrast that is no difference of two groups gets the total of a count, and no mean.
    """
    is_count, levels, references = by_arm[0].dtype.kind != "f", [], []
    for design, names, values in zip(
        hypotheses.designs, hypotheses.descriptions, by_arm, strict=True
    ):
        level = by_contrast(design, np.sum, values)
        reference = np.full(design.shape, np.nan)
        for at, contrast in enumerate(names.contrasts):
            if contrast.group:
                level[:, at] = values[names.levels.index(contrast.level)]
                reference[:, at] = values[names.levels.index(contrast.reference)]
            elif not (contrast.is_mean or is_count):
                level[:, at] = np.nan
        levels.append(level)
        references.append(reference)
    of_reference: Any = hypotheses.gather(references)
    if is_count:
        absent = np.isnan(of_reference)
        of_reference = pd.arrays.IntegerArray(np.nan_to_num(of_reference).astype(np.int64), absent)
    return {name: hypotheses.gather(levels), f"{name}_reference": of_reference}


def _numbers(estimates: Estimates, decisions: Decisions, intervals: Intervals) -> dict[str, Any]:
    tested = estimates.status == Status.TESTED
    if_tested = {
        "estimate": estimates.estimate,
        "std_error": estimates.std_error,
        "statistic": estimates.studentize(estimates.estimate - estimates.null),
        "critical_value": intervals.critical_value,
        "raw_estimate": estimates.raw_estimate,
        "raw_std_error": estimates.raw_std_error,
        "df": estimates.scale.df,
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
