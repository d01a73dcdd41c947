"""The result of an analysis of attrition."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.core import Concern, require_choice
from robmeans.report import (
    ROW_OPTIONS,
    Findings,
    Summary,
    attrition_table,
    notes_of,
    read_display,
    summary_of,
)
from robmeans.results.exports import Exports

_OPTIONS = (*ROW_OPTIONS, "style", "digits", "stars", "title", "note", "remedies", "foot")
_NAMES = {"mean": "missing", "mean_reference": "missing_reference", "estimate": "difference"}
_COLUMNS = (
    "outcome", "contrast", "subgroup", "n", "n_reference", "missing", "missing_reference",
    "difference", "std_error", "p_value", "p_adjusted", "reject", "effect", "effect_std_error",
    "trimmed", "lee_low", "lee_high", "conf_low", "conf_high", "note",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class AttritionResult(Exports):
    """The share of each outcome that is missing in each group, and bounds on the effects.

    It prints and exports through the ``summary`` and ``to_`` methods of a `StepdownResult`.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> lost = (people["plan"] == "95%") & (people.index % 10 == 0)
    >>> result = rm.attrition("outpdol ~ plan", people.assign(outpdol=people["outpdol"][~lost]))
    >>> result.tidy()[["missing", "missing_reference", "reject"]].round(2)
       missing  missing_reference  reject
    0     0.09                0.0    True
    """

    _findings: Findings

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self._findings.options.seed

    def tidy(self) -> pd.DataFrame:
        """A row for each outcome and comparison, always with the same columns.

        ``missing`` and ``missing_reference`` are the shares missing, of ``n`` and ``n_reference``
        rows. ``difference``, ``std_error``, ``p_value``, ``p_adjusted`` and ``reject`` test those.
        ``effect`` is the winsorized effect on the observed rows, and ``lee_low`` and ``lee_high``
        bound it, with the interval ``conf_low`` to ``conf_high``. ``trimmed`` is the share of the
        better observed group's values that the bounds trim.
        """
        return self._findings.rows.rename(columns=_NAMES)[list(_COLUMNS)].copy()

    def _summary(self, options: dict[str, Any]) -> Summary:
        display = read_display([self._findings], options, _OPTIONS)
        require_choice("style", display.style, ("standard", "journal"))
        return summary_of(attrition_table, self._findings, display=display)


def attrition_result(
    missing: Findings, effects: Findings, bounds: Mapping[str, np.ndarray]
) -> AttritionResult:
    """Join the tests of the shares `missing` with the `effects` and their `bounds`.

    That an outcome is never missing is no cause for a caution, and nor is attrition itself.
    """
    diagnostics = (
        *(
            each
            for each in missing.diagnostics
            if each.key in (Concern.FEW_CLUSTERS, Concern.FEW_ASSIGNMENTS)
        ),
        *(each for each in effects.diagnostics if each.key != Concern.ATTRITION),
    )
    rows = missing.rows.assign(
        **{name: values.reshape(-1) for name, values in bounds.items()},
        effect=effects.rows["estimate"],
        effect_std_error=effects.rows["std_error"],
        note=notes_of(diagnostics, len(missing.rows)),
    )
    # The rates rest on every row and cluster, and the effects on those with an outcome.
    (study,) = effects.studies
    clusters = {name: (own[0], study.clusters[name]) for name, own in study.cluster_ranges.items()}
    study = replace(study, rows_used=(), clusters_used=dict(clusters))
    return AttritionResult(replace(missing, rows=rows, studies=(study,), diagnostics=diagnostics))
