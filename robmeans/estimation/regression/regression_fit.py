"""The general estimator: for controls, tested terms, weights, clusters and time."""

import math
from dataclasses import replace

import numpy as np

from robmeans.core import (
    Caution,
    Concern,
    Partition,
    Progress,
    StandardErrors,
    Study,
    Winsorizing,
    limits,
    ratio,
    require_memory,
    sum_of_squares,
    to_unit_length,
)
from robmeans.design import Design
from robmeans.estimation.equation_fit import SUSPECT, EquationFit, Symptoms, range_of
from robmeans.estimation.estimator import Denominators, Estimates, Status
from robmeans.estimation.influence import Influence, Piece
from robmeans.estimation.regression.block import Block, Bounds
from robmeans.estimation.regression.control_means import moved_values, record_control_means
from robmeans.estimation.regression.controls import wild_shares
from robmeans.estimation.regression.description import RegressionFacts
from robmeans.estimation.regression.fits import BlockFit, count_columns, fits_of
from robmeans.estimation.regression.least_squares import (
    FEW_DF,
    LEAST_DF,
    NO_LOADING,
    ClusterSandwich,
    Residuals,
    RowSandwich,
    Spread,
    Tests,
    window_centres,
)
from robmeans.estimation.regression.model import combines_arms
from robmeans.estimation.scale import Scale, error_if_separated
from robmeans.estimation.winsorizing import GroupStatistics, Ranks, Request

_BEYOND_NOISE = 1000  # An exact fit has an effect if that is so many times its rounding error.
# A standard error is rounding error if residuals below this, on a scale of one, would give it.
_LEAST_RESIDUAL = 1e-14
_UNEVEN_SHARES = 0.3  # A bias of so many standard errors raises an error rate of 5% to about 6%.
_DEEP_CUT = 0.3  # Beyond this share of a tail, the standard error can be a quarter too small.
# Regressors that lie far out earn a caution in at least so many rows, if that is over so many times
# the rows that the contamination bound admits. Smaller numbers would warn of more clean data.
_FEWEST_LOWERED, _TIMES_THE_BOUND = 10, 2
# If one row has over the first share of a slope's Σ loading², extreme regressors are why a test
# cannot be made. Over the second, they earn a caution even if it can.
_FEW_ROWS_MATTER, _ONE_ROW_MATTERS = 0.2, 0.8


class RegressionFit(EquationFit):
    """One equation, fitted by a regression for each outcome and subgroup (docs/regression.md).

    Arrays are outcomes × contrasts × subgroups, unless they say otherwise.
    """

    def __init__(self, design: Design, ranks: Ranks, request: Request, progress: Progress) -> None:
        super().__init__(design, ranks, request)
        n_columns = count_columns(design)
        require_memory(64 * len(design.arm) * n_columns, f"A regression on {n_columns:,} columns")
        has_means = design.tested is None or design.tests_intercept
        self.groups = GroupStatistics(self.cuts) if has_means else None
        self.facts = facts = RegressionFacts(design)
        self.raw_estimate, self.raw_std_error = facts.raw_estimate, facts.raw_std_error
        self._bounds: list[tuple[tuple[slice, slice, int], Bounds]] = []  # by `Block.where`
        self.block_fits: list[BlockFit] = []  # It is filled in only if the request keeps the fits.
        self._tests, common = Tests(design.shape), Tests(design.shape)
        self._separated = np.zeros(design.shape, dtype=bool)
        self.uncorrected_error = np.zeros(design.shape)  # It is filled in only on request.
        # A ratio is tested through its reduced form, unless the ordinary t-test was asked for.
        self.tests_ratios = bool(design.ratio_contrasts) and request.anderson_rubin
        noise = np.zeros((3, *design.shape))  # the arrays of `Denominators`
        store, own_store = (
            InfluenceStore(design) if request.influence and wanted else None
            for wanted in (True, self.tests_ratios)
        )
        for fit in fits_of(design, ranks, request):
            block, model, solution = fit.block, fit.model, fit.solution
            spread = _spread_of(solution.residuals, fit)
            tested = self._at_nulls(fit, spread, solution.at_null)
            _record(self._tests, fit, solution.estimate, tested)
            self._record_separation(fit)
            if second := solution.second:
                own = self._at_nulls(fit, _spread_of(second.residuals, fit), second.at_null)
                _record(common, fit, second.estimate, own)
                common.std_error[block.where] *= second.concerned
            if self.tests_ratios:
                noise[:, *block.where] = _noise_of_ratios(fit, spread, tested)
            facts.record(fit)
            if request.describe:
                facts.describe(fit, self._tests.std_error[block.where], self.cuts, self.groups)
                record_control_means(fit, spread, self.control_means)
            if request.covariances and len(design.contrasts) > 1:
                self._record_covariances(fit)
            if request.uncorrected:
                own_error = self._separated[block.where], self._tests.std_error[block.where]
                self.uncorrected_error[block.where] = np.where(*own_error, _uncorrected_error(fit))
            if solution.bounds:
                self._bounds.append((block.where, solution.bounds))
            if store:
                store.put(block, model.subgroup.partitions, tested.influence)
            if own_store:
                own_store.put(block, model.subgroup.partitions, spread.influence)
            if request.keeps_fits:
                self.block_fits.append(fit.for_resampling())
            progress.advance(block.values.size)
            del fit, block, solution, spread, tested  # The next block can then reuse their memory.
        first = self._estimates_of(self._tests, self._status())
        influence = store.influence() if store else None
        self.estimates = replace(first, influence=influence, separated=self._separated)
        if self.tests_ratios:
            influence = own_store.influence() if own_store else None
            error = np.where(noise[0] == 0, first.std_error * self._separated, noise[0])
            denominators = Denominators(error, noise[1], noise[2] * ~self._separated, influence)
            self.estimates = replace(self.estimates, denominators=denominators)
        # Where the fit at common cuts gives no usable test, the first test stands in for it.
        if (replaced := first.varies & (common.std_error > 0) & (common.df > LEAST_DF)).any():
            for name, values in vars(common).items():
                np.copyto(values, getattr(self._tests, name), where=~replaced)
            second_test = self._estimates_of(common, np.asarray(first.status))
            self.estimates = replace(self.estimates, at_common_cuts=second_test)

    def allowances(self) -> np.ndarray:
        """Bound how far below and above each estimate the clean one lies, if ⌊ηn⌋ rows differ.

        The result is (below, above) × outcomes × contrasts × subgroups. See docs/regression.md,
        "Worst case".
        """
        allowances = np.zeros((2, *self.design.shape))
        for where, bounds in self._bounds:
            allowances[:, *where] = bounds.allowance
        return allowances

    def rows_to_overturn(self, reject: np.ndarray, margin: np.ndarray) -> np.ndarray:
        """Count the fewest replaced rows of each cell whose allowance reaches the `margin`.

        A positive margin is compared with the allowance below the estimate, and a negative one with
        that above. Both arrays and the result are outcomes × contrasts × subgroups.
        """
        rows = np.zeros(self.design.shape, dtype=np.intp)
        for where, bounds in self._bounds:
            needed = margin[where][..., None]
            rows[where] = (np.where(needed > 0, *bounds.table) < np.abs(needed)).sum(axis=2)
        return rows

    def rows_allowed_in_all(self) -> np.ndarray:
        """Count the rows that the bound admits in the largest cell; −1 where cells are groups."""
        allowed = super().rows_allowed_in_all()
        for where, bounds in self._bounds:
            *_, subgroup = where
            if self.facts.cells[subgroup].traits or not self.design.cuts_arms_apart:
                allowed[where] = bounds.rows_allowed[:, None]
        return allowed

    def lags(self) -> np.ndarray:
        """Give each hypothesis's Newey–West lags, which are zero if rows have no order in time."""
        return self.facts.lags

    def moved_values(self) -> np.ndarray:
        """Fit again, and give each moved value's fitted value plus its cut: outcomes × rows."""
        values = np.full(self.design.outcomes.shape, np.nan)
        for fit in fits_of(self.design, self.ranks, self.request):
            values[fit.block.outcomes, fit.block.rows] = moved_values(fit)
        return values

    def shares_cut(self) -> np.ndarray:
        """Give the (least, most) share that a cell's tail was to lose: 2 × outcomes × subgroups."""
        return self.facts.shares

    def uneven_zeros(self) -> np.ndarray:
        """Give each hypothesis's |z| for whether being zero goes with what is tested."""
        return self.facts.uneven_zeros

    def skew_from_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the skew that unequal spreads add to each coefficient, and its z statistic."""
        return self.facts.skew, self.facts.skew_evidence

    def with_own_symptoms(self, found: Symptoms, clear: float) -> Symptoms:
        """Add to those `found` the symptoms that only a regression measures.

        A z statistic above `clear` counts as real evidence.
        """
        design, facts = self.design, self.facts
        contrasts = np.arange(len(design.contrasts))[:, None]
        is_one_row = facts.largest_row_share > _ONE_ROW_MATTERS
        found = replace(
            found,
            few_clusters=(facts.fewest_clusters < limits.FEW_CLUSTERS) & (design.tested is None),
            few_df=(self._tests.df < FEW_DF) & ~is_one_row,
            few_events=facts.few_events,
            lone_cohort=facts.lone_cohort,
            dominant_row=is_one_row,
            negative_variance=self._tests.is_negative,
            weak_instruments=facts.first_stage_f < limits.WEAK_F,
            dominant_cluster=facts.dominant_cluster,
            deep_cut=design.adjusted & (facts.deepest_share > _DEEP_CUT),
            uncut_outliers=facts.uncut_outliers,
            one_level=facts.one_level,
            uneven_shares=facts.uneven_shares > _UNEVEN_SHARES,
            first_stage_cut=facts.first_stage_f < facts.raw_first_stage_f / 2,
            anderson_rubin=self.tests_ratios & np.isin(contrasts, design.ratio_contrasts),
        )
        if not (design.adjusted or design.cuts == "outcome"):
            return found
        return replace(
            found,
            adjusted=True,
            uneven_clipping=facts.uneven_clipping > clear,
            suspect_clipping=facts.uneven_clipping > SUSPECT,
            # Groups also differ in spread if their strata do, which the cuts allow for.
            spreads_differ=facts.uneven_spread > clear,
            lopsided=facts.uneven_relative > SUSPECT,
        )

    def study(self) -> Study:
        """Complete the table's facts with the dropped controls, cuts and standard errors."""
        study, design = super().study(), self.design
        never, sometimes = self._collinear_terms()
        n_far_out = int(self.facts.far_out.sum())
        # The count is over all outcomes, and each one's baseline may be extreme in other rows.
        n_regressions = 1 if design.baseline is None else len(design.outcomes)
        admitted = wild_shares(design).max() * len(design.arm) * n_regressions
        if n_far_out >= _FEWEST_LOWERED and n_far_out > _TIMES_THE_BOUND * admitted:
            study = replace(study, cautions=(*study.cautions, Caution(Concern.LOWERED_WEIGHTS)))
        return replace(
            study,
            adjusted=design.has_controls,
            covariates=tuple(term for term in study.covariates if term not in never),
            collinear=(*study.collinear, *never),
            sometimes_collinear=tuple(sometimes),
            n_downweighted=int(self.facts.downweighted.sum()),
            extreme_terms=self._extreme_terms(),
            winsorizing=self._with_cells(study.winsorizing),
            standard_errors=self._standard_errors(),
        )

    def _at_nulls(self, fit: BlockFit, spread: Spread, at_null: dict[int, Residuals]) -> Spread:
        """Give the `spread` that is tested, which for a ratio is that with its null imposed."""
        for at, residuals in at_null.items() if self.tests_ratios else ():
            spread = spread.with_contrast(at, _spread_of(residuals, fit))
        return spread

    def _record_covariances(self, fit: BlockFit) -> None:
        """Note the covariance of each outcome's contrasts, if rows or clusters are independent."""
        block, sandwich = fit.block, fit.model.sandwich
        if isinstance(sandwich, RowSandwich | ClusterSandwich):
            found = sandwich.covariances(fit.solution.residuals, self.request.rule.calibrated)
            for outcome, own in enumerate(found.by_outcome(), block.outcomes.start):
                self.covariances[outcome, block.subgroup] = own

    def _record_separation(self, fit: BlockFit) -> None:
        """Give a test to the block's estimates that fit their rows exactly, and are not zero."""
        model, solution, where, tests = fit.model, fit.solution, fit.block.where, self._tests
        if tests.std_error[where].all():
            return
        sizes, noise = np.abs(model.fit.loadings), np.maximum(model.fit.noise, solution.rounding)
        misfit = (sizes @ np.abs(model.fit.residuals(solution.outcome))[..., None])[..., 0]
        least = noise[:, None] * sizes.sum(axis=2)
        found = (tests.std_error[where] == 0) & (misfit <= least) & ~tests.is_mean[where]
        found &= np.abs(solution.estimate) > _BEYOND_NOISE * least * solution.unit[:, None]
        if not found.any():
            return
        informs = 1.0 * (sizes > NO_LOADING * sizes.max(axis=2, keepdims=True))
        units = model.subgroup.partitions[:2] or filter(None, [model.subgroup.periods])
        n = np.count_nonzero(informs, axis=2)
        for each in units:
            n = np.minimum(n, np.count_nonzero(each.sum(informs), axis=2))
        df = model.sandwich(Residuals(1.0 * model.in_sample)).df  # as if all rows varied alike
        null = np.broadcast_to(self.design.nulls, self.design.shape)[where]
        error = error_if_separated(solution.estimate, null, n)
        for own, value in ((tests.std_error, error), (tests.df, df), (tests.kappa, 0.0)):
            np.copyto(own[where], value, where=found)
        self._separated[where] = found & (error > 0)

    def _status(self) -> np.ndarray:
        """Give each hypothesis its `Status`: the first reason, if any, why it is untestable."""
        status, facts, tests = self._status_by_counts(), self.facts, self._tests
        is_unsound = facts.mostly_clipped & (tests.std_error > 0)
        by_few_rows = facts.largest_row_share > _FEW_ROWS_MATTER
        for reason, applies in (
            (Status.NOT_IDENTIFIED, ~facts.identified),
            (Status.UNSETTLED, facts.unsettled),
            (Status.EXTREME_REGRESSORS, by_few_rows & (is_unsound | ~(tests.df > 0))),
            (Status.MOSTLY_CLIPPED, is_unsound),
            (
                Status.TOO_FEW_UNITS,
                (facts.fewest_clusters < 2) | ~((tests.df > LEAST_DF) | by_few_rows),
            ),
        ):
            status[(status == Status.TESTED) & applies] = reason
        return status

    def _estimates_of(self, tests: Tests, status: np.ndarray) -> Estimates:
        """Turn `tests` into `Estimates`, without influence values.

        Their scale is the calibrated one if that was asked for, and else Student's t with the
        textbook degrees of freedom. `status` has each hypothesis's `Status`.
        """
        design, scale = self.design, Scale(np.fmax(tests.textbook_df, LEAST_DF))
        if self.request.rule.calibrated:
            # For a mean the transformation can only take evidence away, so a series has it.
            transformed = design.cluster is None and (design.period is None or tests.is_mean)
            scale = tests.scale(status == Status.TESTED, transformed)
        return Estimates(tests.estimate, tests.std_error, scale, None, design.nulls, status)

    def _collinear_terms(self) -> tuple[list[str], list[str]]:
        """List the controls that every regression dropped, and those that only some did."""
        design, fitted = self.design, self.estimates.tested.any(axis=1)
        terms, dropped = list(design.covariate_terms), self.facts.dropped_controls
        n_own = 0 if design.baseline is None else design.baseline.shape[1]
        start = dropped.shape[2] - len(terms) - n_own  # Indicators of fixed effects come first.
        dropped, own = np.split(dropped[..., start:], [len(terms)], axis=2)
        if design.baseline is not None:
            exists = np.any(design.baseline[:, None, : design.n_baselines], axis=3)
            lost_own = (own[..., : design.n_baselines] & exists).any(axis=2, keepdims=True)
            terms, dropped = [*terms, "baseline"], np.concatenate([dropped, lost_own], axis=2)
        never, sometimes = list[str](), list[str]()
        for term in dict.fromkeys(terms if fitted.any() else ()):
            lost = dropped[fitted][:, np.array(terms) == term].all(axis=1)
            if lost.any():
                (never if lost.all() else sometimes).append(term)
        return never, sometimes

    def _extreme_terms(self) -> tuple[str, ...]:
        """Name the terms whose extreme values lowered some row's weight."""
        design = self.design
        effects = [""] * sum(design.indicator_levels)
        terms = *design.leading_terms, *effects, *design.covariate_terms
        found = np.flatnonzero(self.facts.extreme_columns)
        return tuple(
            dict.fromkeys(terms[at] if at < len(terms) else "the baseline" for at in found)
        )

    def _with_cells(self, winsorizing: Winsorizing) -> Winsorizing:
        """Add to `winsorizing` which kind of cuts was made, and the variables that form the cells.

        The kind can differ from what was asked, as a slope has one cell and small cells share cuts.
        """
        design, facts, cells = self.design, self.facts, self.facts.cells.values()
        traits = dict.fromkeys(trait.variable for each in cells for trait in each.traits)
        traits.pop(design.cut_by.variable if design.cut_by else "", None)
        named = [design.study.group, *(each.variable for each in design.cell_variables)]
        has_cuts = self.estimates.tested & self.cuts.n_changed.any(axis=0)[:, None]
        cuts = "outcome" if design.cuts == "outcome" else "group"
        if design.adjusted and design.cuts != "outcome":
            cuts = ("cell" if traits else "group") if facts.own_cells.any() else "residuals"
        share_cuts = any(each.groups_share_cuts for each in cells)
        if design.cut_by and cuts == "group" and (design.has_controls or share_cuts):
            is_by_arm = design.n_arms > 1 and design.cuts == "group" and not share_cuts
            cuts = "group" if is_by_arm else "residuals"
        return replace(
            winsorizing,
            cuts=cuts,
            cell_variables=tuple(filter(None, named)) if traits else (),
            cell_controls=tuple(name for name in traits if name not in named),
            has_small_cells=bool((has_cuts & (facts.own_cells < list(map(len, cells)))).any())
            and not design.cut_by,
            groups_share_cuts=share_cuts,
            cuts_first_stage=bool((~np.isnan(facts.raw_first_stage_f)).any()),
            uncut_share=float(facts.uncut_share.max()),
            deepest_share=float(facts.deepest_share.max()),
        )

    def _standard_errors(self) -> StandardErrors:
        """Gather what a table's note says of the covariance, the first stage and the periods."""
        design, facts, tested = self.design, self.facts, self.estimates.tested
        uses_leverage = self.request.rule.calibrated or design.covariance == "HC2"
        errors = StandardErrors(
            vcov=design.covariance,
            even_leverage=bool(design.n_iterated and uses_leverage),
            first_stage_f=range_of(facts.first_stage_f[tested & ~np.isnan(facts.first_stage_f)]),
            classical_f=bool(facts.classical_f[tested].any()),
            anderson_rubin=self.tests_ratios,
        )
        if design.period is None or not (used := self.units_used[0]).any():
            return errors
        period, subgroup = design.period[used], design.subgroup[used]
        n_periods = len(np.unique(period))
        return replace(
            errors,
            n_periods=n_periods,
            n_empty_periods=int(np.ptp(period)) + 1 - n_periods,
            is_panel=len(np.unique(period * design.n_subgroups + subgroup)) < len(period),
            lags=range_of(facts.lags[tested]),
        )


def _spread_of(residuals: Residuals, fit: BlockFit) -> Spread:
    """Apply the fit's sandwich, and set to zero the variances that are rounding error alone.

    That happens if the controls fit exactly the rows on which an estimate rests, but not the rest.
    """
    spread, projection, design = fit.model.sandwich(residuals), fit.model.fit, fit.block.design
    # With instruments a residual is a difference of two fits, and each is exact only to its noise.
    least_residual = projection.noise if design.n_endogenous else _LEAST_RESIDUAL
    least_variance = least_residual**2 * projection.loading_squares if design.adjusted else 0.0
    is_noise = (spread.shown > 0) & (np.maximum(spread.shown, spread.tested) < least_variance)
    if not is_noise.any():
        return spread
    is_kept = ~is_noise if projection.mix is None else ~is_noise.all(axis=1, keepdims=True)
    shown, tested = (each * ~is_noise for each in (spread.shown, spread.tested))
    return spread._replace(
        shown=shown, tested=tested, influence=spread.influence * is_kept[..., None]
    )


def _record(tests: Tests, fit: BlockFit, estimate: np.ndarray, spread: Spread) -> None:
    """Enter in `tests` one block's `estimate` (outcomes × contrasts), which has this `spread`."""
    design, solution = fit.block.design, fit.solution
    std_error = np.where(solution.constant, 0.0, solution.unit[:, None] * spread.std_error)
    by_row = design.cluster is None and design.period is None
    tests.record(fit.block.where, fit.model.fit, estimate, std_error, spread, by_row)


class InfluenceStore:
    """The blocks' influence values, from which the hypotheses' correlations come.

    Subgroups have rows of their own, so each has its own array. But they may share clusters or
    periods, and then one array holds them all.
    """

    def __init__(self, design: Design) -> None:
        self._design, (n_outcomes, n_contrasts, n_subgroups) = design, design.shape
        self._rows = [np.zeros(0, dtype=np.intp)] * n_subgroups
        self._shared_units = units = _shared_units(design)
        self._mix = design.contrasts if combines_arms(design) else None
        if units is None:
            n_kept = n_contrasts if self._mix is None else design.n_arms
            sizes = np.bincount(design.subgroup).tolist()
            shapes = [(n_outcomes, n_kept, 1, n) for n in sizes]
        else:
            shapes = [(*design.shape, len(units))]
        size = sum(math.prod(shape) for shape in shapes)
        require_memory(4 * size, f"Correlating {np.prod(design.shape):,} hypotheses")
        self._values = [np.zeros(shape, dtype=np.float32) for shape in shapes]

    def put(self, block: Block, clusters: list[Partition], influence: np.ndarray) -> None:
        """Store a block's `influence` values, scaled to length 1 for each hypothesis.

        They are outcomes × contrasts × rows, clusters or windows of time. An outcome's arms, if
        they are yet to be combined, are scaled together.
        """
        self._rows[block.subgroup] = block.rows
        if self._shared_units is not None:
            own = self._values[0][block.outcomes, :, block.subgroup]
            places: np.ndarray | slice = clusters[0].labels if clusters else slice(None)
            if len(clusters) > 1:
                places = self._shared_units.searchsorted(np.hstack([x.labels for x in clusters]))
            own[..., places] = to_unit_length(influence)
        else:
            vectors = influence if self._mix is None else influence.reshape(len(influence), -1)
            own = self._values[block.subgroup][block.outcomes, :, 0]
            own[:] = to_unit_length(vectors).reshape(own.shape)

    def influence(self) -> Influence:
        """Assemble the stored values as the influence values of all the equation's hypotheses."""
        design = self._design
        if (units := self._shared_units) is not None:
            vector = np.arange(math.prod(design.shape)).reshape(design.shape)
            piece = Piece(self._values[0].reshape(-1, len(units)), vector, np.ones(1), units)
            return Influence([piece])
        vector = np.arange(math.prod(design.shape[:2])).reshape(*design.shape[:2], 1)
        own = np.eye(design.n_subgroups)
        pieces = [
            Piece(values.reshape(-1, len(rows)), vector, own[at], design.unit[rows], self._mix)
            for at, (values, rows) in enumerate(zip(self._values, self._rows, strict=True))
        ]
        return Influence(pieces)


def _shared_units(design: Design) -> np.ndarray | None:
    """List the units that subgroups can share, or give None if the rows are independent.

    They are the centres of the windows of time, or else each cluster's code in `design.unit`, or in
    `design.two_way`.
    """
    if design.period is not None:
        return window_centres(design.period, design.lags)
    if design.two_way is not None:
        return np.flatnonzero(np.bincount(design.two_way.ravel()))
    if design.cluster is None:
        return None
    units = np.empty(design.cluster.max() + 1, dtype=np.intp)
    units[design.cluster] = design.unit
    return units


@np.errstate(all="ignore")
def _noise_of_ratios(fit: BlockFit, spread: Spread, tested: Spread) -> np.ndarray:
    """Compute the three arrays of `Denominators` for a block, each outcomes × contrasts.

    `spread` is that at the estimates, and `tested` that at the nulls. Two sums with a standard
    error of one and a correlation ρ have a difference whose variance is 2 − 2ρ, which gives ρ.
    """
    model, solution = fit.model, fit.solution
    assert solution.first_stage is not None
    error, correlation = np.zeros((2, *solution.estimate.shape))
    for at, first in solution.first_stage.residuals.items():
        own, error[:, at] = tested.std_error[:, at], model.sandwich(first).std_error[:, at]
        difference = solution.at_null[at].plus(first, -ratio(own, error[:, at]), model.fit)
        correlation[:, at] = 1 - ratio(model.sandwich(difference).std_error[:, at], own) ** 2 / 2
    shown = solution.unit[:, None] * np.where(solution.constant, 0.0, spread.std_error)
    return np.array([shown, error, correlation.clip(-1, 1)])


@np.errstate(all="ignore")
def _uncorrected_error(fit: BlockFit) -> np.ndarray:
    """Compute the HC0 or CR0 standard errors of a block's estimates: outcomes × contrasts.

    A permutation test has at most one ratio, whose standard error is that at its null.
    """
    residuals = fit.solution.at_null.get(0, fit.solution.residuals)
    projection, clusters = fit.model.fit, fit.model.subgroup.clusters
    influence = residuals.influence_on(projection, slice(None))
    variance = sum_of_squares(clusters.sum(influence) if clusters else influence)
    variance += residuals.hidden_variance(projection.loadings) / np.square(residuals.slope)
    return fit.solution.unit[:, None] * np.sqrt(variance)
