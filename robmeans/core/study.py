"""The facts that a table reports, as plain data. Each is held once, and `report/` words it."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

SINGLETON = "alone in a level of a fixed effect"  # This is a reason for leaving a row out.
EVENT_TIME = "event_time"  # This names the periods since treatment where no column holds them.


def name_of(value: object) -> str:
    """The text of a label or level. A code reads the same as an integer and as a float."""
    if isinstance(value, (str, int)):
        return str(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


Factors = tuple[tuple[str, str], ...]  # a coefficient's variables, each with its level or with ""


@dataclass(frozen=True)
class Contrast:
    """What a hypothesis is about, whatever its outcome."""

    name: str  # as in ``tidy()``
    # Of a difference between two groups: their variable, and the first less the second.
    group: str | None = None
    level: str = ""
    reference: str = ""
    is_mean: bool = False  # of one sample
    factors: Factors = ()  # of a single coefficient
    parts: tuple[tuple[float, Factors], ...] = ()  # of a combination: each weight and coefficient

    @classmethod
    def of(cls, name: str, parts: Sequence[tuple[float, Factors]], null: float) -> "Contrast":
        """Describe the hypothesis that a weighted sum of coefficients equals `null`."""
        if null or not all(factors for _, factors in parts):
            return cls(name)
        if len(parts) == 1 and parts[0][0] == 1:
            return cls(name, factors=parts[0][1])
        return cls(name, parts=tuple(parts))

    @property
    def variables(self) -> Factors:
        """List the variables of all its coefficients, with their levels."""
        return *self.factors, *(each for _, factors in self.parts for each in factors)


MEAN = Contrast("mean", is_mean=True)


class Concern(enum.StrEnum):
    """The kinds of caution. `report/notes/cautions.py` has the words and the advice for each."""

    TOO_FEW_ROWS = enum.auto()
    ALL_CLIPPED = enum.auto()
    NOT_IDENTIFIED = enum.auto()
    TOO_FEW_UNITS = enum.auto()
    MOSTLY_CLIPPED = enum.auto()
    UNSETTLED = enum.auto()
    EXTREME_REGRESSORS = enum.auto()
    FLATTENED_ZEROS = enum.auto()
    FLATTENED = enum.auto()
    CONSTANT = enum.auto()
    SEPARATED = enum.auto()
    CODES = enum.auto()
    JUMP = enum.auto()
    UNCUT_OUTLIERS = enum.auto()
    ZEROS = enum.auto()
    MOVED = enum.auto()
    SKEW = enum.auto()
    FEW_EVENTS = enum.auto()
    DEEP_CUT = enum.auto()
    UNEVEN_SHARES = enum.auto()
    FIRST_STAGE_CUT = enum.auto()
    ONE_LEVEL = enum.auto()
    OUTLIERS = enum.auto()
    FEW_CLUSTERS = enum.auto()
    FEW_DF = enum.auto()
    LONE_COHORT = enum.auto()
    LONE_COHORT_UNSEEN = enum.auto()
    DOMINANT_ROW = enum.auto()
    NEGATIVE_VARIANCE = enum.auto()
    WEAK_INSTRUMENTS = enum.auto()
    WEAK_INSTRUMENT = enum.auto()
    DOMINANT_CLUSTER = enum.auto()
    CONFOUNDED_SHUFFLE = enum.auto()
    ATTRITION = enum.auto()
    FEW_ASSIGNMENTS = enum.auto()
    OTHER_ARMS = enum.auto()
    # The rest are about the rows, periods or terms of an equation.
    LOST_GROUP = enum.auto()
    LOST_PERIODS = enum.auto()
    LOST_ROWS = enum.auto()
    LOST_VALUES = enum.auto()
    EMPTY_PERIODS = enum.auto()
    MERGED_PERIODS = enum.auto()
    EFFECT_AT_ZERO = enum.auto()
    MEASURED_GROUP = enum.auto()
    STAGGERED = enum.auto()
    WEIGHTLESS_ROWS = enum.auto()
    LOWERED_WEIGHTS = enum.auto()


@dataclass(frozen=True, eq=False)
class Caution:
    """A reason to distrust some results."""

    key: Concern
    # It marks the hypotheses concerned. In a `Study` it broadcasts to that equation's `shape`.
    where: np.ndarray | bool = True
    details: Mapping[str, Any] = field(default_factory=dict)  # These fill the blanks of its words.


@dataclass(frozen=True, kw_only=True)
class Winsorizing:
    """What was winsorized in one equation. The defaults say that nothing was."""

    n_changed: int = 0  # outcome values or residuals, each counted once
    contamination: float | dict[str, float] = 0.0  # one bound, or one for each level
    share_range: tuple[float, ...] = ()  # the least and the most of a tail that the bound had cut
    # The (low, high) shares that the caller fixed, each with its outcomes; with none if it is all.
    fixed_shares: dict[tuple[float, float], tuple[str, ...]] = field(default_factory=dict)
    has_chosen_shares: bool = False  # by winsorize="auto"
    spares_short_scale: bool = False  # An outcome of two values, or a few, was left whole.
    lambdas: tuple[tuple[float, ...], ...] = ()  # by group, unless they are the defaults
    share_of: str = "rows"
    cuts_asked: str = "group"
    cuts: str = "group"  # those that were made: "group", "cell", "residuals" or "outcome"
    cell_variables: tuple[str, ...] = ()  # Their combinations are the cells.
    cell_controls: tuple[str, ...] = ()  # Cells are also split by what changes within these.
    has_small_cells: bool = False  # These share one pair of cuts.
    cut_by: tuple[str, ...] = ()  # Each combination of these columns has its own cuts.
    groups_share_cuts: bool = (
        False  # Within such a level, they were too small and unequal to differ.
    )
    cuts_first_stage: bool = False  # Some values of an endogenous variable were winsorized.
    uncut_share: float = 0.0  # the most of an outcome's rows whose level is too small to lose any
    deepest_share: float = 0.0  # the most that a cell lost in a tail, if far more than was asked


@dataclass(frozen=True, kw_only=True)
class StandardErrors:
    """How a regression's standard errors were found."""

    vcov: str
    even_leverage: bool = False  # It was assumed for fixed effects that are absorbed by iteration.
    n_periods: int = 0  # with data; zero unless the rows are ordered in time
    n_empty_periods: int = 0
    is_panel: bool = False
    lags: tuple[int, ...] = ()  # the least and the most
    first_stage_f: tuple[float, ...] = ()  # the least and the greatest
    classical_f: bool = False  # That F is the classical one, as the robust one is not defined.
    anderson_rubin: bool = False  # The effect of an endogenous term is tested by its reduced form.


@dataclass(frozen=True, kw_only=True)
class Staggering:
    """How the cohorts of `sunab` were read. The first three fields name variables."""

    cohort: str
    period: str
    unit: str
    time_unit: str  # the word for one period, such as "month"
    step: float  # the length of a period, if it is a plain number
    is_average: bool  # There is one effect for all treated rows.
    cohort_sizes: tuple[int, ...]  # in units
    n_comparison: int  # the units that the cohorts are compared with
    comparison_codes: tuple[str, ...]  # their values in the cohort column; "" for missing
    is_last_cohort: bool  # They are the last to be treated, as none is never treated.
    n_always: int  # the units that are left out for being treated from the start
    starts_between: bool  # Some cohort's treatment begins between two periods with data.
    has_chosen_reference: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The names and counts behind one equation. Only its outcomes and contrasts are required."""

    outcomes: Sequence[str]
    contrasts: tuple[Contrast, ...]
    formula: str | None = None  # None for arrays
    # For estimates that were made elsewhere, this is their kind, such as "logit"; "" if unknown.
    model: str | None = None
    minus: tuple[str, str] | None = None  # two such models, if it is the first less the second
    # The outcomes that indicate a level of a categorical variable, each with those two.
    indicators: dict[str, tuple[str, str]] = field(default_factory=dict)
    group: str | None = None
    levels: tuple[str, ...] = ()  # of the group, with the reference first
    by: str | None = None
    subgroups: tuple[str, ...] = ()
    coefficients: tuple[str, ...] = ()  # all of the regression's, if any are tested
    # The levels that the tested terms leave out, by variable.
    references: dict[str, tuple[str, ...]] = field(default_factory=dict)
    is_event_study: bool = False  # The call itself says that the tested levels are event times.
    staggering: Staggering | None = None
    untreated: Factors = ()  # the variables and levels that mark the control group of those terms
    arms_apart: bool = False  # No row has two of those treatments.
    n_empty_cells: int = 0  # the coefficients of tested terms that no row informs
    endogenous: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()  # terms as typed, less the collinear ones
    collinear: tuple[str, ...] = ()
    sometimes_collinear: tuple[str, ...] = ()  # for some outcomes or subgroups only
    has_baseline: bool = False
    fixed_effects: tuple[str, ...] = ()
    strata: str | None = None  # Attrition's bounds weight the groups to one mix of its levels.
    adjusted: bool = False  # The estimates are a regression's, and not differences of means.
    cluster: str | None = None  # Two-way, it reads "firm and year".
    n_clusters: int | None = None  # Two-way, it is the smaller count.
    two_way: dict[str, int] = field(default_factory=dict)  # each of two columns' count of clusters
    weights: str | None = None
    time: str | None = None
    time_unit: str = "period"
    where: str | None = None
    n_rows: int = 0  # that were not left out, though some may lack outcomes; units, for long data
    # If estimates use fewer, these are the fewest and the most: of rows, and by column of clusters.
    rows_used: tuple[int, ...] = ()
    clusters_used: dict[str, tuple[int, ...]] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by reason
    values_left_out: dict[str, int] = field(default_factory=dict)  # of single outcomes, by reason
    singletons: tuple[int, int] = (0, 0)  # Of those two, this is the fewest and most by outcome.
    n_missing: int = 0  # outcome values that are missing from the rows analysed
    filled: dict[str, int] = field(default_factory=dict)  # missing values, by covariate
    # By variable, the rows that lack it and stay, because there it only multiplies zeros.
    excused: dict[str, int] = field(default_factory=dict)
    n_downweighted: int = 0  # rows whose weight an extreme control lowered
    extreme_terms: tuple[str, ...] = ()  # the terms that were extreme in those rows
    winsorizing: Winsorizing = Winsorizing()
    standard_errors: StandardErrors | None = None  # None for independent samples
    cautions: tuple[Caution, ...] = ()  # about its rows, periods or terms
    labels: Mapping[Any, Any] = field(default_factory=dict)  # the caller's
    stored_labels: Mapping[Any, Any] = field(default_factory=dict)  # the frame's, of its variables
    value_labels: Mapping[Any, Any] = field(default_factory=dict)  # the frame's, of tested dummies
    # These are columns whose names could be taken for a formula's language, as "R&D" could.
    verbatim: tuple[str, ...] = ()
    # For a tested variable whose data put its levels in order, this has each level's place.
    level_order: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of its hypotheses: outcomes × contrasts × subgroups."""
        return len(self.outcomes), len(self.contrasts), max(len(self.subgroups), 1)

    @property
    def winsorized(self) -> bool:
        return self.winsorizing.n_changed > 0

    @property
    def clusters(self) -> dict[str, int]:
        """The count of clusters for each column that they are by."""
        return self.two_way or ({self.cluster: self.n_clusters or 0} if self.cluster else {})

    @property
    def cluster_ranges(self) -> dict[str, tuple[int, ...]]:
        """The fewest and the most clusters that an estimate uses, for each of their columns."""
        return {name: self.clusters_used.get(name, (n, n)) for name, n in self.clusters.items()}

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column and term that it names, apart from the outcomes."""
        named = (
            self.group,
            self.by,
            *self.clusters,
            self.weights,
            self.time,
            *self.winsorizing.cut_by,
        )
        terms = *self.covariates, *self.fixed_effects, *self.endogenous, *self.instruments
        return *filter(None, named), *terms


class Scheme(NamedTuple):
    """What varies between the draws of a permutation test, a bootstrap or a placebo."""

    kind: str  # a key of the sentences in `report/notes/procedure.py`
    by_cluster: bool = False  # Whole clusters move together.
    n_strata: int = 1
    within_clusters: bool = False
    columns: tuple[str, ...] = ()  # those that are shuffled, if it is not the group's labels


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How the critical values were simulated or integrated. Šidák's bound has the defaults."""

    draws: int | None = None  # B, or the points of numerical integration
    rank: int | None = None  # m(B, α, d)
    depends_on_alpha: bool = False  # The adjusted p-values do.
    numerical_error: float | None = None
    enumerated: bool = False  # The draws are all possible assignments.
    scheme: Scheme | None = None
