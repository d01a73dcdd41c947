"""One equation as arrays: what the design stage hands to the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robmeans.core import Study, ratio
from robmeans.design.data import Coded

# Indicators give exact leverages, but are dense, so they cost memory and time. These limits are
# those of docs/regression.md, "Several large fixed effects".
MOST_INDICATORS = 1000  # levels of one variable
_MOST_INDICATOR_VALUES = 2 * 10**7  # rows × levels
NEED_LEVERAGE = ("HC2", "HC3", "CR2", "CR3")  # the covariances that use leverages


def count_iterated(effects: Sequence[np.ndarray], vcov: str | None) -> int:
    """Count the fixed effects that are absorbed by iteration, given their codes, largest first.

    The first is swept out, and the last are small enough for indicators, which give exact
    leverages. See docs/regression.md, "Several large fixed effects".
    """
    most = MOST_INDICATORS
    if effects and vcov not in NEED_LEVERAGE:
        most = min(most, _MOST_INDICATOR_VALUES // len(effects[0]))
    return sum(int(codes.max()) >= most for codes in effects[1:])


class Products(NamedTuple):
    """The regressors that are products of variables, such as `t:x` or a square."""

    # The keys count the columns of `tested`, `instruments` and `covariates`, one after another.
    factors: dict[int, tuple[str, ...]]
    values: dict[str, np.ndarray]  # of each of those factors, by row
    unneeded: dict[str, np.ndarray]  # marks any rows in which a factor only multiplies zeros


class Cohorts(NamedTuple):
    """The panel of a regression with a dummy for each cohort in each period."""

    period: np.ndarray  # by row, as are the next two
    cohort: np.ndarray
    unit: np.ndarray
    event_time: np.ndarray  # by tested column
    averaged: np.ndarray  # by tested column: the code of the average that it is part of
    borrows: bool  # A cohort of one cluster is to take its variance from the others.

    def on_rows(self, rows: np.ndarray) -> "Cohorts":
        """Restrict the panel to these rows."""
        return self._replace(
            period=self.period[rows], cohort=self.cohort[rows], unit=self.unit[rows]
        )

    @property
    def by_event_time(self) -> np.ndarray:
        """The matrix that adds up the tested columns of each event time: event times × columns."""
        return 1.0 * (np.unique(self.event_time)[:, None] == self.event_time)

    @property
    def share_event_times(self) -> bool:
        """Whether some event time has more than one cohort."""
        return len(self.by_event_time) < len(self.event_time)

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """Give each column's share of its average, from the `weights` of its rows: … × columns.

        An average with no rows keeps weights on its empty columns, and so is not identified.
        """
        totals = weights @ (self.averaged[:, None] == self.averaged)
        return np.where(totals > 0, ratio(weights, totals), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The numbers of one right side, and of the outcomes that share it.

    A contrast is a row of any weights: on the groups' means, or on the coefficients of `tested`.
    With `tested` there are no groups, and all rows are in arm 0.
    """

    study: Study  # its names, and its counts of what was left out
    outcomes: np.ndarray  # outcomes × rows; NaN where missing
    short_range: np.ndarray  # by outcome: max − min if it has no tails to cut, and else 0
    arm: np.ndarray  # each row's group; 0 is the reference
    n_arms: int
    tested: np.ndarray | None = None  # regressors × rows: any intercept first, the endogenous last
    tests_intercept: bool = False  # whether a contrast gives weight to the intercept
    treatments: tuple[str, ...] = ()  # the data's columns that a placebo shuffles
    # By contrast of tested coefficients, this marks its control group's rows, if it has one.
    reference_rows: dict[int, np.ndarray] = field(default_factory=dict)
    untreated: np.ndarray | None = None  # It marks the rows with every tested treatment at zero.
    tests_slope: bool = False  # whether some hypothesis is about slopes alone
    # The last regressors in `tested` are instrumented. This says of each whether to winsorize it.
    endogenous_tails: tuple[bool, ...] = ()
    instruments: np.ndarray | None = None  # columns × rows
    instrument_stands_alone: bool = False  # It is one variable, and is in no other term.
    cohorts: Cohorts | None = None  # only with sunab()
    doses: np.ndarray | None = None  # by arm: its value, if the arms are those of one number
    with_incomplete_rows: "Design | None" = None  # the design before missing="row" dropped any
    contrasts: np.ndarray  # contrasts × arms, or contrasts × the regressors in `tested`
    subgroup: np.ndarray  # by row: its level of `by`, from 0
    null: np.ndarray  # by outcome: a contrast's value under the null hypothesis
    contrast_null: np.ndarray | float = 0.0  # by contrast: a constant that is added to `null`
    shares: np.ndarray  # outcomes × (low, high): fixed shares to cut; NaN for the paper's level
    automatic: np.ndarray  # by outcome: whether its shares are to be chosen from the data
    cuts: str = "group"  # the option of that name
    share_of: str = "rows"  # the option of that name
    cut_by: Coded | None = None  # the combinations of that option's columns
    # For cuts="outcome", the values that the regression leaves out but the percentiles count.
    outcomes_left_out: np.ndarray | None = None  # outcomes × those rows; NaN elsewhere
    levels_left_out: np.ndarray | None = None  # by those rows: their code in `cut_by`, or −1
    cell_variables: tuple[Coded, ...] = ()  # the discrete variables of the tested terms
    discrete_controls: dict[str, np.ndarray] = field(default_factory=dict)  # name: codes by row
    contamination: np.ndarray  # by arm: η, the bound on the share of corrupt rows
    lambdas: np.ndarray  # arms × 4: the tuning constants λ, two for means and two for covariances
    leading_terms: tuple[str, ...] = ()  # the term behind each column of `tested` and `instruments`
    covariates: np.ndarray | None = None  # columns × rows
    covariate_terms: tuple[str, ...] = ()  # the term behind each of those columns
    products: Products = field(default_factory=lambda: Products({}, {}, {}))
    other_arms: tuple[str, ...] = ()  # covariates that look like dummies for further arms
    categorical_covariates: tuple[np.ndarray, ...] = ()  # the codes behind their indicators
    baseline: np.ndarray | None = None  # outcomes × columns × rows; zeros where one has fewer
    n_baselines: int = 0  # the most that an outcome has; indicators of their gaps follow them
    fixed_effects: tuple[np.ndarray, ...] = ()  # codes by row; the one with most levels first
    cluster: np.ndarray | None = None  # by row: its cluster, from 0; two-way, the first column's
    clusters: tuple[Coded, ...] = ()  # by column, in the order of their names
    # Two-way, this is 3 × rows: the units of each column, and of both together. All equations share
    # these codes, whose remainders on division by 3 are 0, 1 and 2 in turn.
    two_way: np.ndarray | None = None
    period: np.ndarray | None = None  # by row: its period, from 0; empty periods count too
    lags: int | None = None  # Newey–West lags, only if the caller chose them
    vcov: str | None = None  # only if the caller chose one
    weights: np.ndarray | None = None  # by row: sampling weights, scaled to a largest of 1
    row: np.ndarray  # by row: its position in the data
    row_labels: Any = None  # each one's label in the data, as a pandas Index
    unit: np.ndarray  # by row: its position or its cluster, through which equations are correlated

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the equation's estimates, which is outcomes × contrasts × subgroups."""
        return len(self.outcomes), len(self.contrasts), self.n_subgroups

    @property
    def n_subgroups(self) -> int:
        return self.study.shape[2]

    @property
    def n_endogenous(self) -> int:
        return len(self.endogenous_tails)

    @property
    def ratio_contrasts(self) -> list[int]:
        """The contrasts that are one reduced-form coefficient over one first-stage coefficient."""
        if self.instruments is None or len(self.instruments) > 1:
            return []
        return np.flatnonzero(~self.contrasts[:, :-1].any(axis=1)).tolist()

    def noting(self, **facts: Any) -> "Design":
        """Give the same design, with these fields of its `study` replaced."""
        return replace(self, study=replace(self.study, **facts))

    @cached_property
    def compared(self) -> np.ndarray:
        """A mask, contrasts × arms, of the arms on whose rows each contrast rests."""
        if self.tested is not None:
            return np.ones((len(self.contrasts), 1), dtype=bool)
        return self.contrasts != 0

    @property
    def nulls(self) -> np.ndarray:
        """The value of each estimate under its null hypothesis, as outcomes × contrasts × 1."""
        return (self.null[:, None] + self.contrast_null)[..., None]

    @property
    def covariance(self) -> str:
        """The name of the covariance that is shown: `vcov`, or else the design's default.

        That is CR1 with clusters, HC1 with periods (Stata's Newey–West), and otherwise HC2.
        """
        if self.cluster is not None:
            return self.vcov or "CR1"
        return self.vcov or ("HC2" if self.period is None else "HC1")

    @cached_property
    def n_iterated(self) -> int:
        """The number of fixed effects, after the first, that are absorbed by iteration."""
        return count_iterated(self.fixed_effects, self.vcov)

    @property
    def indicator_effects(self) -> tuple[np.ndarray, ...]:
        """The codes by row of each fixed effect that enters the regression as indicators."""
        return self.fixed_effects[1 + self.n_iterated :]

    @cached_property
    def indicator_levels(self) -> list[int]:
        """The number of levels, and so of columns, of each of the `indicator_effects`."""
        return [int(codes.max()) + 1 for codes in self.indicator_effects]

    @property
    def adjusted(self) -> bool:
        """Whether it is a first fit's residuals that are winsorized, unless cuts="outcome"."""
        return self.has_controls or (self.cut_by is not None and self.cuts != "outcome")

    @property
    def has_controls(self) -> bool:
        """Whether the estimates are a regression's, and not differences of the groups' means."""
        if self.fixed_effects or (self.cuts == "residuals" and self.n_arms > 1):
            return True
        return any(each is not None for each in (self.tested, self.covariates, self.baseline))

    @property
    def plain(self) -> bool:
        """Whether the groups are independent samples, each cut at a share of its own rows."""
        if self.adjusted or self.cuts == "outcome" or self.share_of == "nonzero":
            return False
        others = self.cluster, self.weights, self.period, self.vcov, self.doses
        return all(each is None for each in others)

    @property
    def cuts_arms_apart(self) -> bool:
        """Whether each arm has a winsorizing rank of its own, as it has in the paper."""
        if self.adjusted:
            return self.cuts == "group" and self.n_arms > 1
        return self.cuts != "outcome"

    def of_outcomes(self, chosen: np.ndarray) -> "Design":
        """Restrict a comparison of plain groups to the `chosen` outcomes, a mask or positions."""
        return replace(
            self,
            outcomes=self.outcomes[chosen],
            short_range=self.short_range[chosen],
            null=self.null[chosen],
            shares=self.shares[chosen],
            automatic=self.automatic[chosen],
        )

    @property
    def compares_groups(self) -> bool:
        """Whether any contrast may have a control group."""
        return self.n_arms > 1 or bool(self.reference_rows)

    def control_rows(self, contrast: int) -> np.ndarray:
        """Mark the rows of a contrast's control group. None is marked if it has no such group."""
        if self.study.contrasts[contrast].group:
            return self.arm == self.study.levels.index(self.study.contrasts[contrast].reference)
        return self.reference_rows.get(contrast, np.zeros(len(self.arm), dtype=bool))

    def rows_of(self, subgroup: int, arm: int) -> np.ndarray:
        """Give the positions of the design's rows that are in this subgroup and this arm."""
        return np.flatnonzero((self.subgroup == subgroup) & (self.arm == arm))
