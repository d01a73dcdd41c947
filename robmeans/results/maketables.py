"""A result in the shape that the maketables package reads."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.report import Findings, Labels, format_exact, format_range, hypothesis_names, plain

_STAT_LABELS = {"family_size": "Hypotheses in family", "contamination": "Contamination bound"}


class MaketablesHooks:
    """The attributes that maketables looks for."""

    if TYPE_CHECKING:

        @property
        def _findings(self) -> Findings: ...

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        rows = self._findings.rows
        names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_adjusted": "p"}
        if self._findings.options.alpha == 0.05:
            names |= {"conf_low": "ci95l", "conf_high": "ci95u"}
        table = rows[list(names)].rename(columns=names)
        return table.set_axis(pd.Index(_keys(self._findings), name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        if len(self._findings.contrasts) > 1:
            return "Difference" if all(self._findings.groups) else "Estimate"
        return (
            plain(Labels(self._findings).contrast(self._findings.contrasts[0])) or "Winsorized mean"
        )

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        labelled = map(Labels(self._findings).hypothesis, self._findings.rows.to_dict("records"))
        names = (", ".join(map(plain, parts)) for parts in labelled)
        return dict(zip(_keys(self._findings), names, strict=True))

    @property
    def __maketables_fixef_string__(self) -> str | None:
        """Those that every equation has."""
        first, studies = self._findings.studies[0], self._findings.studies
        return (
            "+".join(e for e in first.fixed_effects if all(e in s.fixed_effects for s in studies))
            or None
        )

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        cluster = self._findings.studies[0].cluster
        kind = (
            "pooled"
            if self._findings.options.pooled
            else "HAC"
            if self._findings.studies[0].time
            else "hetero"
        )
        return {"vcov_type": "CRV" if cluster else kind, "clustervar": cluster}

    def __maketables_stat__(self, key: str) -> Any:
        bounds = dict.fromkeys(
            _stated(study.winsorizing.contamination) for study in self._findings.studies
        )
        studies = self._findings.studies
        clusters = [min(x.cluster_ranges.values()) for x in studies if x.cluster]
        known = {
            "N": _count([n for each in studies for n in each.rows_used or [each.n_rows]]),
            "n_clusters": _count([n for each in clusters for n in each]),
            "family_size": self._findings.family_size,
            "contamination": "; ".join(bounds),
        }
        return known.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(_STAT_LABELS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *_STAT_LABELS]


def _keys(findings: Findings) -> list[str]:
    """maketables reads ":" in a name as an interaction, and "[" and "C(" as a category. With
    look-alikes in their place it keeps the name whole, and shows its label."""
    names = hypothesis_names(findings)
    return [name.replace(":", "∶").replace("[", "［").replace("C(", "C（") for name in names]


def _count(counts: list[int]) -> int | str | None:
    """Give the count that all estimates share, or else their range as text, or None if unknown."""
    if not all(counts or [0]):
        return None
    return counts[0] if min(counts) == max(counts) else format_range(*counts)


def _stated(bound: float | dict[str, float]) -> str:
    if isinstance(bound, dict):
        return ", ".join(f"{format_exact(share)} in {name}" for name, share in bound.items())
    return format_exact(bound)
