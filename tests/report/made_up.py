"""Results with numbers set by hand, for the cases that real data reach only by luck."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from robmeans.core.names import MEAN, Contrast
from robmeans.report import Column, Panel, Record, Summary, Table, always
from robmeans.report.findings import Diagnostic, Findings, Procedure, Study
from robmeans.results.presentation import Presentation

AWKWARD = (
    "a_b%&#", "[0, 5)", "*x*", "x|y", "<b>", "{z}", "$1 or $2", "a\\b~c^d", "_lead", "a--b",
    'say "no"', "`q`", "größe", "βeta", "&amp;", "[a](b)",
)  # fmt: skip
_NUMBERS = (
    "mean", "mean_reference", "estimate", "std_error", "statistic", "p_value", "p_adjusted",
    "conf_low", "conf_high", "critical_value", "raw_estimate", "score",
)  # fmt: skip
UNTESTED = dict.fromkeys(_NUMBERS, np.nan) | {"tested": False, "reject": False, "step": pd.NA}
PROCEDURE = Procedure(
    method="bootstrap", calibrate=True, alpha=0.05, alternative="two-sided", pooled=False,
    worst_case=False, title="", source="bootstrap draws", depends_on_alpha=False, family_size=0,
    draws=10_000, enumerated=False, rank=9591, numerical_error=None, seed=7,
)  # fmt: skip
STUDY = Study(
    formula=None, group="treat", levels=(), contrasts=(), by=None, subgroups=(), covariates=(),
    has_baseline=False, fixed_effects=(), cluster=None, n_clusters=None, weights=None, n_rows=201,
    left_out={}, n_missing=0, n_winsorized=12, cut=(0.02, 0.02),
    contamination=0.01, tuning=None, remarks=(),
)  # fmt: skip


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Presentation):
    _findings: Findings

    def cells(self, position, **values):
        rows = self._findings.rows.copy()
        if "null" in values:
            values["stated_null"] = values["null"]
        for name, value in values.items():
            rows.loc[position, name] = value
        return self._with(rows=rows)

    def study(self, **changes):
        return self._with(studies=(dataclasses.replace(self._findings.studies[0], **changes),))

    def labels(self, labels):
        return self._with(labels=labels)

    def procedure(self, **changes):
        return self._with(procedure=dataclasses.replace(self._findings.procedure, **changes))

    def caution(self, text, *rows, remedy="Look again."):
        added = Diagnostic("made up", text, remedy, rows)
        return self._with(diagnostics=(*self._findings.diagnostics, added))

    def _with(self, **changes):
        return Result(dataclasses.replace(self._findings, **changes))


def plain_summary(title, header, rows, notes):
    """A table of ready-made strings."""
    records = [Record((first,), [[(cell,)] for cell in rest]) for first, *rest in rows]
    columns = [Column((name,)) for name in header[1:]]
    notes = [(note,) for note in notes]
    return Summary(always(Table((title,), (header[0],), columns, [Panel((), records)], notes)))


def made_up(outcomes=("y", "z"), levels=("c", "t"), subgroups=(), pairwise=False):
    """Group g has mean 10 + g and 100 + g rows. Evidence rises by row; only the last rejects."""
    pairs = list(itertools.combinations(range(len(levels)), 2))
    pairs = [pair for pair in pairs if pairwise or pair[0] == 0] or [(0, 0)]
    grid = pd.MultiIndex.from_product([list(outcomes), range(len(pairs)), list(subgroups) or [""]])
    rows = grid.to_frame(index=False, name=["outcome", "pair", "subgroup"])
    reference, level = np.array(pairs)[rows.pop("pair")].T
    names = np.array(list(levels) or [""], dtype=object)
    named = zip(names[level], names[reference], strict=True)
    contrasts = [Contrast(f"{a} - {b}", "treat", a, b) if levels else MEAN for a, b in named]
    last = rows.index == len(rows) - 1
    estimate = (level - reference if levels else level + 10).astype(float)
    rows = rows.assign(
        equation=0, comparison=contrasts, contrast=[each.name for each in contrasts],
        by="site" if subgroups else "",
        n=100 + level,
        n_reference=pd.array(100 + reference if levels else [None] * len(rows), "Int64"),
        mean=10.0 + level, mean_reference=10.0 + reference if levels else np.nan,
        estimate=estimate, std_error=1.25, statistic=estimate / 1.25, p_value=0.002,
        p_adjusted=np.where(last, 0.02, 0.4), conf_low=estimate - 2, conf_high=estimate + 3,
        critical_value=2.2, step=pd.array(np.where(last, 1, None), "Int64"), reject=last,
        n_winsorized=6, raw_estimate=estimate + 0.5, note="", null=0.0, stated_null=0.0,
        df=99.0, n_total=201, sd_reference=3.0, tested=True, chosen_share=np.nan,
        score=np.linspace(0, 2, len(rows)) + last,
    )  # fmt: skip
    steps = pd.DataFrame(
        {"step": [1, 2], "active": [len(rows), len(rows) - 1]}
        | {"critical_value": [2.2, 2.1], "rejected": [1, 0]}
    )
    result = Result(Findings(rows, steps, (STUDY,), PROCEDURE, (), {}, 201, None, 0.02))
    return result.procedure(family_size=len(rows)).study(
        group="treat" if levels else None,
        levels=tuple(levels),
        contrasts=tuple(dict.fromkeys(contrasts)),
        by="site" if subgroups else None,
        subgroups=tuple(subgroups),
    )
