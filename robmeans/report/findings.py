"""What an analysis found, as plain data: all that the report stage is given."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from robmeans.core import Contrast

TIDY_COLUMNS = (
    "outcome", "contrast", "subgroup", "n", "n_reference", "mean", "mean_reference", "estimate",
    "std_error", "statistic", "p_value", "p_adjusted", "conf_low", "conf_high", "critical_value",
    "step", "reject", "n_winsorized", "raw_estimate", "note", "df", "sd_reference",
    "chosen_share", "raw_std_error",
)  # fmt: skip
_MOST_NAMED = 3  # outcomes, where a note calls an equation by them
ADJUSTMENTS = ("holm", "bh", "sharpened")


@dataclass(frozen=True)
class Diagnostic:
    """A caution about some hypotheses."""

    key: str  # a stable short name, such as "flattened"
    text: str  # a lower-case clause, as it stands in the note column
    remedy: str  # a full sentence
    rows: tuple[int, ...]  # positions in Findings.rows


@dataclass(frozen=True)
class Study:
    """The design and the rows behind one equation."""

    formula: str | None  # None for arrays
    group: str | None  # None for one sample
    levels: tuple[str, ...]  # the reference first; empty for one sample
    contrasts: tuple[Contrast, ...]
    by: str | None
    subgroups: tuple[str, ...]  # empty without `by`
    covariates: tuple[str, ...]  # terms as typed, less the collinear ones
    has_baseline: bool  # outcomes have a covariate of their own
    fixed_effects: tuple[str, ...]
    cluster: str | None
    n_clusters: int | None
    weights: str | None
    n_rows: int  # rows analysed (units, for long data)
    left_out: dict[str, int]  # rows left out, by a reason such as "missing treat"
    n_missing: int  # single outcome values missing from the rows analysed
    n_winsorized: int  # outcome values or residuals that changed, each counted once
    cut: tuple[float, ...]  # the least and most of a tail that the bound had cut; else empty
    contamination: float | dict[str, float]  # one bound, or one for each level
    tuning: str | None  # the λ in words, unless they are the paper's defaults
    remarks: tuple[str, ...]  # sentences for the footer: covariance, collinearity, shuffling
    adjusted: bool = False  # the estimates are a regression's, and not differences of the means
    cuts: str = "group"  # the cuts that were made: "group", "cell", "residuals" or "outcome"
    share_of: str = "rows"
    cell_remarks: tuple[str, ...] = ()  # sentences that follow the one on winsorizing
    plain: bool = True  # independent samples, which the paper covers
    where: str | None = None
    time: str | None = None
    endogenous: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    # The levels that the tested terms leave out, by variable.
    references: dict[str, tuple[str, ...]] = field(default_factory=dict)
    first_stage_f: tuple[float, ...] = ()  # the least and the greatest
    # The (low, high) shares that the caller fixed, each with its outcomes; with none if it is all.
    shares: dict[tuple[float, float], tuple[str, ...]] = field(default_factory=dict)

    @property
    def winsorized(self) -> bool:
        return self.n_winsorized > 0

    @property
    def cuts_residuals(self) -> bool:
        return self.adjusted and self.cuts != "outcome"

    @property
    def variables(self) -> tuple[str, ...]:
        named = self.group, self.by, self.cluster, self.weights, self.time
        terms = *self.covariates, *self.fixed_effects, *self.endogenous, *self.instruments
        return *filter(None, named), *terms


@dataclass(frozen=True)
class Procedure:
    """The test that was run."""

    method: str
    title: str  # the test's name in a note; empty for Kock and Preinerstorfer's
    source: str  # what its critical values come from, such as "bootstrap draws"
    calibrate: bool
    alpha: float
    alternative: str
    pooled: bool
    worst_case: bool
    family_size: int  # d
    draws: int | None  # B; the points of "exact"; None for "sidak"
    depends_on_alpha: bool  # its adjusted p-values do
    enumerated: bool  # the permutation test used every assignment
    rank: int | None  # m(B, α, d), for "bootstrap"
    numerical_error: float | None  # of the critical values of "exact"
    seed: int
    published: bool = False  # for plain groups, it is one of the paper's algorithms


@dataclass(frozen=True, eq=False)
class Findings:
    """One analysis.

    ``rows`` has a row for each hypothesis: any list of them, in any order. Beside TIDY_COLUMNS it
    has ``equation`` (a place in ``studies``), ``comparison`` (a Contrast), ``by`` (the subgroup's
    variable, or ""), ``null``, ``stated_null`` (its part that the contrast's name does not
    show), ``n_total`` (the outcome's values in all groups), ``fragile``, ``tested`` (False where
    untestable) and ``score`` (the evidence on the scale on which the step-down ran: larger is
    stronger under every alternative; NaN where there is none).

    ``steps`` has a row for each step: ``step`` (from 1), ``active``, ``critical_value`` (on the
    scale of ``score``) and ``rejected`` (a count).
    """

    rows: pd.DataFrame
    steps: pd.DataFrame
    studies: tuple[Study, ...]
    procedure: Procedure
    diagnostics: tuple[Diagnostic, ...]
    labels: dict[Any, Any]  # the caller's `labels`, over the frame's variable labels
    n_rows: int  # in any equation
    n_clusters: int | None
    p_global: float  # of the test that every null holds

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

    @property
    def winsorized(self) -> bool:
        return any(study.winsorized for study in self.studies)

    @property
    def has_unadjusted_means(self) -> bool:
        """Whether any groups' means ignore controls that their estimated difference allows for."""
        return any(study.adjusted and study.group for study in self.studies)

    @property
    def published(self) -> bool:
        """Whether the test is the paper's, to the letter."""
        return self.procedure.published and all(study.plain for study in self.studies)

    @property
    def names(self) -> list[str]:
        """All that a label can stand for."""
        names = [*self.rows["outcome"].unique(), *(each.name for each in self.contrasts)]
        names += [name for each in self.contrasts for part in each.factors for name in part]
        for study in self.studies:
            names += [*study.variables, *study.levels, *study.subgroups]
        return list(dict.fromkeys(names))
