"""Results with numbers set by hand, for the cases that real data reach only by luck."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from robmeans.core.options import Options
from robmeans.core.study import MEAN, Contrast, Simulation, Study, Winsorizing
from robmeans.report.findings import Diagnostic, Findings
from robmeans.report.summary import Summary, always
from robmeans.report.table import Column, Panel, Record, Table
from robmeans.results.presentation import Presentation

AWKWARD = (
    "a_b%&#", "[0, 5)", "*x*", "x|y", "<b>", "{z}", "$1 or $2", "a\\b~c^d", "_lead", "a--b",
    'say "no"', "`q`", "größe", "βeta", "&amp;", "[a](b)",
)  # fmt: skip
_NUMBERS = (
    "mean", "mean_reference", "estimate", "std_error", "statistic", "p_value", "p_adjusted",
    "conf_low", "conf_high", "critical_value", "raw_estimate", "score", "pointwise_low",
    "pointwise_high",
)  # fmt: skip
SWITCHES = ("pooled", "worst_case")
UNTESTED = dict.fromkeys(_NUMBERS, np.nan) | {"tested": False, "reject": False, "step": pd.NA}
OPTIONS, SIMULATION = Options(seed=7), Simulation(draws=10_000, rank=9591)
STUDY = Study(
    outcomes=(), contrasts=(), group="treat", n_rows=201,
    winsorizing=Winsorizing(n_changed=12, share_range=(0.02, 0.02), contamination=0.01),
)  # fmt: skip


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Presentation):
    _findings: Findings

    def cells(self, position, **values):
        rows = self._findings.rows.copy()
        if "null" in values:
            values["stated_null"] = values["null"]
        if "estimate" in values:
            values.setdefault("raw_estimate", values["estimate"])
        for name, value in values.items():
            rows.loc[position, name] = value
        return self._with(rows=rows)

    def study(self, **changes):
        return self._with(studies=(dataclasses.replace(self._findings.studies[0], **changes),))

    def labels(self, labels):
        return self.study(labels=labels)

    def changed(self, **changes):
        """Set each field in whichever of the result's records has it."""

        def updated(record, **parts):
            own = {name: x for name, x in changes.items() if name in vars(record)}
            return dataclasses.replace(record, **parts, **own)

        old, (study,) = self._findings, self._findings.studies
        study = updated(study, winsorizing=updated(study.winsorizing))
        options = old.options
        for name in changes.keys() & {"alpha", "method", "calibrate", "alternative", *SWITCHES}:
            options = dataclasses.replace(options, **{name: changes[name]})
        return Result(
            updated(old, studies=(study,), options=options, simulation=updated(old.simulation))
        )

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
        pointwise_low=estimate - 1, pointwise_high=estimate + 2, raw_std_error=1.5, sd=3.5,
        base=np.nan, base_error=np.nan, base_correlation=np.nan, base_sd=np.nan, raw_base=np.nan,
        score=np.linspace(0, 2, len(rows)) + last,
    )  # fmt: skip
    steps = pd.DataFrame(
        {"step": [1, 2], "active": [len(rows), len(rows) - 1]}
        | {"critical_value": [2.2, 2.1], "rejected": [1, 0]}
    )
    result = Result(
        Findings(rows, steps, (STUDY,), OPTIONS, len(rows), SIMULATION, (), 201, None, 0.02)
    )
    return result.study(
        group="treat" if levels else None,
        levels=tuple(levels),
        contrasts=tuple(dict.fromkeys(contrasts)),
        by="site" if subgroups else None,
        subgroups=tuple(subgroups),
    )
