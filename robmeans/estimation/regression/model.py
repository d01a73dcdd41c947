"""A regression's right side: what does not depend on the values of its outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import Partition, count_true, limits, ratio, stable_order, sum_of_squares
from robmeans.design import Design, cells_of
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.cell_contrasts import CellContrasts
from robmeans.estimation.regression.controls import (
    Standardized,
    count_controls,
    wild_shares,
)
from robmeans.estimation.regression.least_squares import (
    Absorbed,
    ClusterSandwich,
    Projection,
    Residuals,
    RowInfluence,
    RowSandwich,
    SerialSandwich,
    TwoWaySandwich,
    nested_in,
    patterns_of,
    rows_compared,
    sandwich_of,
    window_centres,
)
from robmeans.estimation.regression.residuals import Coefficients
from robmeans.estimation.winsorizing import Ranks

# Leverage is capped here, as a row with more has too few others to be predicted from.
MOST_LEVERAGE = 0.5
# A cluster dominates a contrast if it would hold over this share of the variance, were its rows to
# move as one. A lower share would bring the caution sooner, and to more harmless designs.
_DOMINANT = 0.8

Sandwich = RowSandwich | ClusterSandwich | SerialSandwich | TwoWaySandwich


class Subgroup:
    """The rows of one subgroup's regressions, with their arms, fixed effects, clusters and cells.

    `rows` is in the order of the strata and then of the arms, and `arms` has the arms' indicators,
    arms × rows. `shared` says whether all outcomes have the same sample and regressors, so that one
    `Model` serves them all.
    """

    def __init__(self, design: Design, ranks: Ranks, index: int) -> None:
        self.index, rows = index, np.flatnonzero(design.subgroup == index)
        stratum = design.fixed_effects[0] if design.fixed_effects else design.subgroup
        self.rows = rows = rows[np.lexsort((design.arm[rows], stratum[rows]))]
        self.arms = (design.arm[rows] == np.arange(design.n_arms)[:, None]).astype(float)
        # One stratum stands for the intercept, unless the tested columns or the arms hold it.
        has_intercept = design.has_controls or (design.adjusted and design.n_arms > 1)
        absorbs = has_intercept and not design.tests_intercept
        further = design.fixed_effects[1 : 1 + design.n_iterated]
        self.absorbed = Absorbed(
            Partition(stratum[rows]) if absorbs else None,
            [Partition(codes[rows]) for codes in further],
        )
        # These are the codes of the discrete controls that have columns.
        swept = design.fixed_effects[: 1 + design.n_iterated]
        self.factors = [
            codes[rows]
            for codes in design.discrete_controls.values()
            if codes.max() <= count_controls(design) and not any(codes is each for each in swept)
        ]
        self.clusters = None if design.cluster is None else Partition(design.cluster[rows])
        # Two-way, these are the two clusterings and their intersection.
        self.partitions = [self.clusters] if self.clusters else []
        if design.two_way is not None:
            self.partitions = [Partition(codes[rows]) for codes in design.two_way]
        self.periods = None if design.period is None else Partition(design.period[rows])
        n, usable = ranks.n[..., index], ranks.usable[..., index]
        alike = (n == self.arms.sum(axis=1)[:, None]) & (usable == usable[:, :1])
        self.shared = bool(alike.all()) and design.baseline is None and _is_guarded_alike(design)
        effects = [codes[rows] for codes in design.fixed_effects] if self.partitions else []
        self.nested = [nested_in(x, effects, design.n_iterated) for x in self.partitions]
        self.cells, self._discrete_controls = cells_of(design, rows), design.discrete_controls
        self.patterns = patterns_of(design, rows, self.absorbed.strata)

    @cached_property
    def small_controls(self) -> dict[str, Partition]:
        """Group the rows by each discrete control that has few enough levels for `cut_by`."""
        named = self._discrete_controls.items()
        return {x: Partition(own[self.rows]) for x, own in named if own.max() < limits.MOST_LEVELS}

    @cached_property
    def cell_places(self) -> list[np.ndarray]:
        """List, for each cell, the places of its rows among `rows`."""
        codes = self.cells.codes
        return np.split(stable_order(codes), np.cumsum(np.bincount(codes))[:-1])


@dataclass(frozen=True, eq=False)
class Model:
    """The regressors, weights and covariance estimator of a block's regressions.

    The first axis of its arrays is the *batch*: an entry for each of the block's outcomes, or one
    for all if they share their sample and regressors.
    """

    design: Design
    subgroup: Subgroup
    in_sample: np.ndarray  # batch × rows
    regressors: Standardized

    @cached_property
    def fit(self) -> Projection:
        """Give the least-squares projection, in which extreme regressors lower a row's weight."""
        return self._projection(self._leverage_weights)

    @cached_property
    def raw_fit(self) -> Projection:
        """Give the least-squares projection in which no row's weight is lowered."""
        lowered = self._leverage_weights < 1
        return self._projection(np.ones(lowered.shape)) if lowered.any() else self.fit

    @cached_property
    def coefficients(self) -> Coefficients:
        """Give the coefficients of the first fit, as its influence values need them.

        They are those of `fit`, except that several cohorts share one for each event time. A small
        cohort would otherwise fit its own outliers.
        """
        fit, subgroup = self.fit, self.subgroup
        if (cohorts := self.design.cohorts) and cohorts.share_event_times:
            pooling, (tested, controls) = cohorts.by_event_time, self._tested_and_controls
            weights = fit.sampling_weights, fit.leverage_weights
            columns = tested.combined(pooling[None])
            columns = columns if columns.tables else columns.simplified()
            contrasts = self._contrasts @ pooling.T
            fit = Projection(*weights, columns, controls, subgroup.absorbed, contrasts)
        return Coefficients(fit, subgroup.factors)

    @cached_property
    def extreme_loadings(self) -> dict[int, np.ndarray]:
        """Keep each cell's largest loadings, once the bounds have needed them."""
        return {}

    @cached_property
    def sandwich(self) -> Sandwich:
        """Give the covariance estimator for `fit`."""
        return self._sandwich_of(self.fit, self._compared)

    @cached_property
    def raw_sandwich(self) -> Sandwich:
        """Give the covariance estimator for `raw_fit`, in which no row's weight is lowered."""
        if self.raw_fit is self.fit:
            return self.sandwich
        return self._sandwich_of(self.raw_fit, self._compared)

    @cached_property
    def _leverage_weights(self) -> np.ndarray:
        """Give the factor by which extreme regressors lower each row's weight: batch × rows."""
        return self.regressors.leverage_weights(self.design.tests_slope)

    @cached_property
    def _sampling_weights(self) -> np.ndarray:
        """Give the sampling weights as batch × rows, with zeros outside the sample."""
        weights = self.design.weights
        return self.in_sample * (1.0 if weights is None else weights[self.subgroup.rows])

    @cached_property
    def _compared(self) -> Factored:
        """Mark the rows of the groups that each of the fit's `kept_loadings` compares."""
        design, subgroup, patterns = self.design, self.subgroup, self.subgroup.patterns
        if patterns and design.tested is not None:
            patterns = patterns if patterns.is_dummy[: len(design.tested)].all() else None
        places = patterns.one_row if patterns else slice(None)
        marks = subgroup.arms[:, places]
        if design.tested is not None and design.instruments is None:
            tested = design.tested.take(subgroup.rows[places], axis=1)
            marks = rows_compared(tested, design.contrasts)
        elif self.fit.mix is None:
            marks = design.compared @ marks
        if patterns:
            return Factored.by_group(patterns.groups, marks[None]).simplified()
        return Factored(marks[None])

    @cached_property
    def cell_contrasts(self) -> CellContrasts:
        """Describe how the fit compares the cells."""
        own = self.subgroup
        columns = self.regressors, own.arms
        return CellContrasts(self.fit, own.cells, *columns, own.absorbed, own.factors)

    @cached_property
    def cell_leverage(self) -> np.ndarray:
        """Give each row's share of its cell's weight: batch × rows."""
        weights, cells = self.fit.weights, self.subgroup.cells.partition
        return weights * cells.spread(ratio(1.0, cells.sum(weights)))

    @cached_property
    def self_influence(self) -> np.ndarray:
        """Compute h/(1 − h) as batch × rows, where h is the leverage that the controls add.

        Times a clipped residual, it is what the row adds to its own fitted value
        (docs/regression.md, "Cuts by cell", step 1). Left in, that shrinks the residuals inside the
        first fit's cuts and not those outside, and in strata of three rows the standard errors come
        out 7% too small. A pair's residuals shrink together, so pairs get zero.
        """
        fit = self.fit
        leverage = np.clip(fit.leverage - self.cell_leverage, 0.0, MOST_LEVERAGE)
        if fit.strata:
            leverage *= fit.strata.spread(fit.strata.sum(1.0 * self.in_sample) != 2)
        return leverage / (1 - leverage)

    @property
    def lags(self) -> np.ndarray | None:
        """Give Newey and West's lags for each batch, or None if rows are not ordered in time."""
        return self.sandwich.lags if isinstance(self.sandwich, SerialSandwich) else None

    def with_reaches(self, residuals: Residuals) -> Residuals:
        """Add to the influence on a tested slope what each row does through the others' weights."""
        if not (self.design.tests_slope and (self._leverage_weights < 1).any()):
            return residuals
        values = residuals.influence_on(self.fit, slice(None))
        values = values + self.regressors.through_reaches(values)
        return replace(residuals, influence=RowInfluence.of(values, self.fit))

    def spread_beside(
        self, scores: np.ndarray, members: np.ndarray, influence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give by outcome a further estimate's √Σ score², count of units and correlation with ours.

        `scores` is the former's, outcomes × rows, and `members` (batch × rows) marks the rows that
        it averages. `influence` is ours, outcomes × units. The scores are summed by cluster or
        window of time, as the sandwich does.
        """
        subgroup, sandwich = self.subgroup, self.sandwich
        partitions = subgroup.partitions[:2] or filter(None, [subgroup.periods])
        counts = [count_true(each.sum(1.0 * members) > 0) for each in partitions]
        if isinstance(sandwich, TwoWaySandwich):
            scores, influence = sandwich.beside(scores, influence)
        elif units := subgroup.clusters or subgroup.periods:
            scores = units.sum(scores)
        if isinstance(sandwich, SerialSandwich):
            scores = sandwich.moving_sums(scores[:, None])[:, 0]
        length, n = np.sqrt(sum_of_squares(scores)), np.min(counts or [count_true(members)], axis=0)
        lengths = length * np.sqrt(sum_of_squares(influence))
        return length, n, ratio((scores * influence).sum(axis=1), lengths)

    @cached_property
    def fewest_clusters(self) -> np.ndarray | float:
        """Count the clusters in whichever group compared has fewest: batch × contrasts.

        The count is infinite if the rows are not clustered.
        """
        subgroup = self.subgroup
        if subgroup.clusters is None:
            return np.inf
        members = subgroup.arms * self.in_sample[:, None]
        by_arm = np.min([np.count_nonzero(x.sum(members), 2) for x in subgroup.partitions[:2]], 0)
        return np.where(self.design.compared, by_arm[:, None], np.inf).min(axis=2)

    @cached_property
    def dominant_cluster(self) -> np.ndarray | int:
        """Give the code of the cluster that an estimate mostly rests on, or −1: batch × contrasts.

        Such a cluster has over `_DOMINANT` of the sum over clusters of (Σ |loading|)². Two-way,
        the second column's codes follow the first's.
        """
        found: np.ndarray | int = -1
        start = 0
        for coded in self.design.clusters:
            clusters = Partition(start + coded.codes[self.subgroup.rows])
            variance = np.square(clusters.sum(np.abs(self.fit.loadings)))
            dominates = ratio(variance.max(axis=2), variance.sum(axis=2)) > _DOMINANT
            found = np.where(dominates, clusters.labels[variance.argmax(axis=2)], found)
            start += len(coded.names)
        return found

    @cached_property
    def largest_row_share(self) -> np.ndarray | float:
        """Give the largest share of a slope's Σ loading² that one row has: batch × contrasts.

        It is zero unless slopes are tested.
        """
        if not self.design.tests_slope:
            return 0.0
        sizes = np.abs(self.fit.loadings)
        return ratio(1.0, sum_of_squares(ratio(sizes, sizes.max(axis=2, keepdims=True))))

    def _columns(self, values: np.ndarray) -> list[np.ndarray]:
        """Split the regressors' `values` into the tested terms, the instruments and the controls.

        All are batch × columns × rows. This serves only designs that test coefficients.
        """
        design, regressors = self.design, self.regressors
        # An intercept is the fitted value at zero, so the centring must be undone.
        if design.tests_intercept:
            values = values + ratio(regressors.centre, regressors.reach)[..., None]
            values[:, 0] = 1.0
        first_control = values.shape[1] - count_controls(design)
        return np.split(values, [design.contrasts.shape[1], first_control], axis=1)

    @property
    def _contrasts(self) -> np.ndarray:
        """Give the contrasts of the standardized tested columns: batch × contrasts × columns."""
        # A constant column has no reach, and no coefficient: its weight must not vanish.
        reach = self.regressors.reach[:, None, : self.design.contrasts.shape[1]]
        contrasts, dummies = self.design.contrasts, self.design.tested
        if (cohorts := self.design.cohorts) and dummies is not None:
            # Each outcome averages the cohorts by the rows that it has.
            totals = contrasts @ (cohorts.averaged[:, None] == cohorts.averaged)
            by_row = np.zeros((len(self.in_sample), dummies.shape[1]))
            by_row[:, self.subgroup.rows] = self._sampling_weights
            weights = by_row @ dummies.T
            contrasts = totals * cohorts.shares(weights)[:, None]
        return contrasts / np.where(reach > 0, reach, 1.0)

    def _projection(self, leverage_weights: np.ndarray) -> Projection:
        """Set up least squares for the design's contrasts, with these weights (batch × rows).

        `leverage_weights` multiplies the sampling weights.
        """
        design, columns = self.design, self._tested_and_controls
        contrasts = design.contrasts if design.tested is None else self._contrasts
        weights, combine = (self._sampling_weights, leverage_weights), combines_arms(design)
        return Projection(*weights, *columns, self.subgroup.absorbed, contrasts, None, combine)

    @property
    def _tested_and_controls(self) -> tuple[Factored, Factored]:
        """Give the tested terms or else the arms, and the controls, if there are no instruments."""
        design, columns, patterns = self.design, self.regressors.columns, self.subgroup.patterns
        if design.tests_intercept:
            tested, _, controls = self._columns(columns.values)
            return Factored(tested), Factored(controls)
        if design.tested is not None:
            count = len(design.tested)
            return columns.of_columns(slice(count)), columns.of_columns(slice(count, None))
        arms = self.subgroup.arms[None]
        if not patterns:
            return Factored(arms), columns
        unmixed = np.zeros((1, design.n_arms, columns.dense.shape[1]))
        tables = {patterns.groups: arms[..., patterns.one_row]}
        return Factored(columns.dense, unmixed, tables), columns

    def _sandwich_of(self, fit: Projection, compared: Factored) -> Sandwich:
        """Choose the covariance estimator for `fit`: by cluster, over time or by row.

        `compared` is 1 × contrasts × rows, and marks the rows of the groups that each contrast
        compares.
        """
        design, subgroup, vcov = self.design, self.subgroup, self.design.covariance
        if subgroup.periods and design.period is not None:
            centres = window_centres(design.period, design.lags)
            return SerialSandwich(fit, compared, vcov, subgroup.periods, design.lags, centres)
        cohorts = design.cohorts.on_rows(subgroup.rows) if design.cohorts else None
        return sandwich_of(fit, compared, vcov, subgroup.partitions, subgroup.nested, cohorts)


def combines_arms(design: Design) -> bool:
    """Say whether the contrasts are kept as combinations of the arms' coefficients.

    They are if they outnumber the arms, as all pairs do, and the rows are independent.
    """
    is_by_row = design.cluster is None and design.period is None
    return is_by_row and design.tested is None and len(design.contrasts) > design.n_arms


def _is_guarded_alike(design: Design) -> bool:
    """Tell whether all outcomes give the rows the same weights, and cut a first stage alike."""
    if design.tested is None and design.covariates is None:
        return True
    shares = wild_shares(design)
    if any(design.endogenous_tails):
        shares = np.where(design.automatic[:, None], -1.0, np.nan_to_num(design.shares, nan=-1.0))
    return bool((shares == shares[0]).all())
