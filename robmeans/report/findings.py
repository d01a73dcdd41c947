"""What an analysis found, as plain data: all that the report stage is given."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from robmeans.core import Concern, Contrast, Options, Simulation, Study

TIDY_COLUMNS = (
    "outcome", "contrast", "subgroup", "n", "n_reference", "mean", "mean_reference", "estimate",
    "std_error", "statistic", "p_value", "p_adjusted", "conf_low", "conf_high", "critical_value",
    "step", "reject", "n_winsorized", "raw_estimate", "note", "df", "sd_reference",
    "chosen_share", "raw_std_error", "pointwise_low", "pointwise_high",
)  # fmt: skip
_MOST_NAMED = 3  # outcomes, where a note calls an equation by them
ADJUSTMENTS = ("holm", "bh", "sharpened")


@dataclass(frozen=True)
class Diagnostic:
    """A caution about some hypotheses."""

    key: Concern
    text: str  # a lower-case clause, as it stands in the note column
    remedy: str  # a full sentence
    rows: tuple[int, ...]  # positions in Findings.rows


@dataclass(frozen=True, eq=False)
class Findings:
    """One analysis.

    ``rows`` has a row for each hypothesis: any list of them, in any order. Beside TIDY_COLUMNS it
    has ``equation`` (a place in ``studies``), ``comparison`` (a Contrast), ``by`` (the subgroup's
    variable, or ""), ``null``, ``stated_null`` (its part that the contrast's name does not
    show), ``n_total`` (the outcome's values in all groups), ``sd`` (of its group), the
    columns that `units.py` describes, ``tested`` (False where
    untestable) and ``score`` (the evidence on the scale on which the step-down ran: larger is
    stronger under every alternative; NaN where there is none).

    ``steps`` has a row for each step: ``step`` (from 1), ``active``, ``critical_value`` (on the
    scale of ``score``) and ``rejected`` (a count).
    """

    rows: pd.DataFrame
    steps: pd.DataFrame
    studies: tuple[Study, ...]
    options: Options
    family_size: int  # the paper's d
    simulation: Simulation
    diagnostics: tuple[Diagnostic, ...]
    n_rows: int  # in any equation
    n_clusters: int | None  # Two-way, it is the smaller count.
    p_global: float  # of the test that every null holds
    units: str | None = None  # of the estimates, if they are not the outcome's own

    @cached_property
    def contrasts(self) -> tuple[Contrast, ...]:
        return tuple(dict.fromkeys(each for study in self.studies for each in study.contrasts))

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        """The contrasts' variables; None for those that compare no groups."""
        return tuple(dict.fromkeys(each.group for each in self.contrasts))

    @cached_property
    def numbers_equations(self) -> bool:
        """Whether their outcomes are too many, or too alike, to call the equations by."""
        if len(self.studies) == 1:
            return False
        pairs = self.rows[["equation", "outcome"]].drop_duplicates()
        is_long = pairs["equation"].value_counts().max() > _MOST_NAMED
        return bool(is_long or pairs["outcome"].duplicated().any())

    def clusters_used(self, name: str) -> list[int]:
        """List counts that span the clusters, by the column of this name, that an estimate uses."""
        return [n for study in self.studies for n in study.cluster_ranges.get(name, ())]

    @property
    def winsorized(self) -> bool:
        return any(study.winsorized for study in self.studies)

    @property
    def from_elsewhere(self) -> bool:
        """Whether the estimates are another library's, which this package only adjusts."""
        return self.studies[0].model is not None

    @property
    def has_unadjusted_means(self) -> bool:
        """Whether any groups' means ignore controls that their estimated difference allows for."""
        return any(study.adjusted and study.group for study in self.studies)

    @property
    def names(self) -> list[str]:
        """All that a label can stand for."""
        names = [*self.rows["outcome"].unique(), *(each.name for each in self.contrasts)]
        names += [name for each in self.contrasts for part in each.factors for name in part]
        for study in self.studies:
            names += [*study.variables, *study.levels, *study.subgroups, *(study.minus or ())]
            names += itertools.chain(*study.indicators.values())
        return list(dict.fromkeys(names))
