"""What an analysis found, as plain data: all that the report stage is given."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

TIDY_COLUMNS = (
    "outcome", "contrast", "subgroup", "n", "n_reference", "mean", "mean_reference", "estimate",
    "std_error", "statistic", "p_value", "p_adjusted", "conf_low", "conf_high", "critical_value",
    "step", "reject", "n_winsorized", "raw_estimate", "note",
)  # fmt: skip
ADJUSTMENTS = ("holm", "bh", "sharpened")


@dataclass(frozen=True)
class Diagnostic:
    """A caution about some hypotheses."""

    key: str  # a stable short name, such as "flattened"
    text: str  # a lower-case clause, as it stands in the note column
    remedy: str  # a full sentence
    rows: tuple[int, ...]  # positions in Findings.rows
    warns: bool = True


@dataclass(frozen=True)
class Study:
    """The design and the rows behind a result."""

    formula: str | None  # None for arrays
    group: str | None  # None for one sample
    levels: tuple[str, ...]  # the reference first; empty for one sample
    pairwise: bool
    by: str | None
    subgroups: tuple[str, ...]  # empty without `by`
    covariates: tuple[str, ...]  # terms as typed, less the collinear ones
    has_baseline: bool  # outcomes have a covariate of their own
    fixed_effects: tuple[str, ...]
    cluster: str | None
    n_clusters: int | None
    weights: str | None
    n_rows: int  # rows analysed (units, for long data)
    level_sizes: tuple[int, ...]  # those rows by level
    left_out: dict[str, int]  # rows left out, by a reason such as "missing treat"
    n_missing: int  # single outcome values missing from the rows analysed
    n_winsorized: int  # outcome values or residuals that changed, each counted once
    n_rows_winsorized: int  # rows in which any did
    labels: dict[Any, Any]  # the caller's `labels`, over the frame's variable labels
    remarks: tuple[str, ...]  # sentences for the footer: covariance, collinearity, shuffling
    adjusted: bool = False  # there are controls, so residuals were winsorized and not outcomes


@dataclass(frozen=True)
class Procedure:
    """The test that was run."""

    method: str
    calibrate: bool
    alpha: float
    alternative: str
    pooled: bool
    worst_case: bool
    contamination: float | dict[str, float]  # one bound, or one for each level
    tuning: str | None  # the λ in words, unless they are the paper's defaults
    family_size: int  # d
    draws: int | None  # B; the points of "exact"; None for "sidak"
    enumerated: bool  # the permutation test used every assignment
    rank: int | None  # m(B, α, d), for "bootstrap"
    numerical_error: float | None  # of the critical values of "exact"
    seed: int


@dataclass(frozen=True, eq=False)
class Findings:
    """One analysis.

    ``rows`` has a row for each hypothesis, ordered by outcome, then contrast, then subgroup. Beside
    TIDY_COLUMNS it has ``level`` and ``reference`` (the contrast's groups; "" for one sample),
    ``null``, ``tested`` (False where untestable) and ``score`` (the evidence on the scale on which
    the step-down ran: larger is stronger under every alternative; NaN where there is none).

    ``steps`` has a row for each step: ``step`` (from 1), ``active``, ``critical_value`` (on the
    scale of ``score``) and ``rejected`` (a count).
    """

    rows: pd.DataFrame
    steps: pd.DataFrame
    study: Study
    procedure: Procedure
    diagnostics: tuple[Diagnostic, ...]
