"""A result in the shape that the maketables package reads."""

from typing import Any

import pandas as pd

from robmeans.report import Findings, Labels, format_exact, hypothesis_names, plain

STAT_LABELS = {"family_size": "Hypotheses in family", "contamination": "Contamination bound"}


def coefficients(findings: Findings) -> pd.DataFrame:
    rows = findings.rows
    names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_adjusted": "p"}
    if findings.procedure.alpha == 0.05:
        names |= {"conf_low": "ci95l", "conf_high": "ci95u"}
    table = rows[list(names)].rename(columns=names)
    return table.set_axis(pd.Index(_keys(findings), name="Coefficient"))


def variable_labels(findings: Findings) -> dict[str, str]:
    labelled = map(Labels(findings).hypothesis, findings.rows.to_dict("records"))
    names = (", ".join(map(plain, parts)) for parts in labelled)
    return dict(zip(_keys(findings), names, strict=True))


def heading(findings: Findings) -> str:
    if len(findings.contrasts) > 1:
        return "Difference" if all(findings.groups) else "Estimate"
    return plain(Labels(findings).contrast(findings.contrasts[0])) or "Winsorized mean"


def fixed_effects(findings: Findings) -> str | None:
    """Those that every equation has."""
    first, studies = findings.studies[0], findings.studies
    return (
        "+".join(e for e in first.fixed_effects if all(e in s.fixed_effects for s in studies))
        or None
    )


def statistic(findings: Findings, key: str) -> Any:
    bounds = dict.fromkeys(_stated(study.contamination) for study in findings.studies)
    known = {
        "N": findings.n_rows,
        "n_clusters": findings.n_clusters,
        "family_size": findings.procedure.family_size,
        "contamination": "; ".join(bounds),
    }
    return known.get(key)


def covariance(findings: Findings) -> dict[str, str | None]:
    cluster = findings.studies[0].cluster
    kind = (
        "pooled" if findings.procedure.pooled else "HAC" if findings.studies[0].time else "hetero"
    )
    return {"vcov_type": "CRV" if cluster else kind, "clustervar": cluster}


def _keys(findings: Findings) -> list[str]:
    """maketables reads ":" in a name as an interaction, and "[" and "C(" as a category. With
    look-alikes in their place it keeps the name whole, and shows its label."""
    names = hypothesis_names(findings)
    return [name.replace(":", "∶").replace("[", "［").replace("C(", "C（") for name in names]


def _stated(bound: float | dict[str, float]) -> str:
    if isinstance(bound, dict):
        return ", ".join(f"{format_exact(share)} in {name}" for name, share in bound.items())
    return format_exact(bound)
