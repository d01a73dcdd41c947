"""A result in the shape that the maketables package reads."""

from typing import Any

import pandas as pd

from robmeans._findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.model import plain
from robmeans.report.numbers import format_exact

STAT_LABELS = {"family_size": "Hypotheses in family", "contamination": "Contamination bound"}


def coefficients(findings: Findings) -> pd.DataFrame:
    rows = findings.rows
    names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_adjusted": "p"}
    if findings.procedure.alpha == 0.05:
        names |= {"conf_low": "ci95l", "conf_high": "ci95u"}
    table = rows[list(names)].rename(columns=names)
    return table.set_axis(pd.Index(_hypotheses(findings), name="Coefficient"))


def variable_labels(findings: Findings) -> dict[str, str]:
    return dict(zip(_hypotheses(findings), _hypotheses(findings, Labels(findings)), strict=True))


def heading(findings: Findings) -> str:
    study = findings.study
    if study.group is None:
        return "Winsorized mean"
    if len(study.levels) > 2:
        return "Difference"
    return plain(Labels(findings).contrast(study.levels[1], study.levels[0]))


def statistic(findings: Findings, key: str) -> Any:
    bound = findings.procedure.contamination
    if isinstance(bound, dict):
        stated = ", ".join(f"{format_exact(share)} in {name}" for name, share in bound.items())
    else:
        stated = format_exact(bound)
    known = {
        "N": findings.study.n_rows,
        "n_clusters": findings.study.n_clusters,
        "family_size": findings.procedure.family_size,
        "contamination": stated,
    }
    return known.get(key)


def covariance(findings: Findings) -> dict[str, str | None]:
    cluster = findings.study.cluster
    kind = "pooled" if findings.procedure.pooled else "hetero"
    return {"vcov_type": "CRV" if cluster else kind, "clustervar": cluster}


def _hypotheses(findings: Findings, labels: Labels | None = None) -> list[str]:
    """A name for each row: its outcome, and whatever else tells it from the others."""
    study = findings.study
    names = []
    for row in findings.rows[["outcome", "contrast", "level", "reference", "subgroup"]].to_numpy():
        outcome, contrast, level, reference, subgroup = row
        where = f"{study.by}={subgroup}"
        if labels:
            outcome = plain((labels.variable(outcome),))
            contrast = plain(labels.contrast(level, reference))
            where = plain(labels.subgroup(subgroup))
        parts = [outcome, *[contrast] * (len(study.levels) > 2), *[where] * bool(study.by)]
        names.append(", ".join(parts))
    return names
