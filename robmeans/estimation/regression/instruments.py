"""Two-stage least squares through winsorized reduced forms (docs/regression.md, "Instruments").

1. Each endogenous variable d is regressed on the instruments and controls, and winsorized as an
   outcome would be.
2. Two-stage least squares on the winsorized d has loadings a, which lie in the span of those same
   regressors. So an estimate Σ a·y is a contrast of the reduced form's coefficients.
3. The outcome y is winsorized in its reduced form, with that contrast as the hypothesis.
4. A row's influence on the estimate is its influence on Σ a·y, less β times that on Σ a·d.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.design import Design, short_range
from robmeans.estimation.factored import Factored
from robmeans.estimation.regression.block import Block, FirstStage, Solution
from robmeans.estimation.regression.least_squares import Projection, Residuals, TwoWaySandwich
from robmeans.estimation.regression.model import Model, Sandwich

# A robust variance below this share of the classical one, in any direction, is one that the
# residuals cannot show: as when the instruments are judges, and so are the clusters.
_SINGULAR = 0.05


def endogenous_designs(design: Design) -> Iterator[Design]:
    """Yield for each endogenous variable the design with that in place of every outcome.

    It is cut at the outcome's shares, but under winsorize="auto" at the usual ones. If most of it
    is one value, such as a dose of zero, they are shares of its other values, since a share of all
    rows could cut away the take-up. That value is then subtracted.
    """
    is_missing = np.isnan(design.outcomes) if design.n_endogenous else np.False_
    shares = np.where(design.automatic[:, None], np.nan, design.shares)
    for at, has_tails in enumerate(design.endogenous_tails, -design.n_endogenous):
        assert design.tested is not None
        mass = _mass_point(design.tested[at])
        values, is_cut = design.tested[at] - (mass or 0.0), has_tails and design.cuts != "outcome"
        yield replace(
            design,
            outcomes=np.where(is_missing, np.nan, values),
            outcomes_left_out=None,
            short_range=short_range(values[None], design.cuts).repeat(len(shares)),
            shares=shares if is_cut else np.zeros(shares.shape),
            share_of=design.share_of if mass is None else "nonzero",
        )


def _mass_point(values: np.ndarray) -> float | None:
    """Give the value that over half of the rows have, if there is one."""
    median = float(np.median(values))
    return median if np.mean(values == median) > 0.5 else None


@dataclass(frozen=True, eq=False)
class ReducedForm(Model):
    """The regression on instruments and controls, whose contrasts are the two-stage estimates.

    Its `regressors` have zeros for the endogenous columns, because a weight that depended on those
    would depend on the error. The next two are batch × endogenous columns × rows, standardized.
    """

    observed: np.ndarray
    winsorized: np.ndarray

    @cached_property
    def second_stage(self) -> Projection:
        """Give two-stage least squares on the winsorized endogenous variables."""
        return self._two_stages(self.winsorized, self._leverage_weights)

    @cached_property
    def fit(self) -> Projection:
        """Give the reduced form's least squares, with the loadings of `second_stage`."""
        tested, instruments, controls = self._columns(self.regressors.values)
        columns = np.concatenate([tested[:, : self.endogenous.start], instruments], axis=1)
        contrasts = self.second_stage.loadings @ columns.swapaxes(1, 2)
        weights = self._sampling_weights, self._leverage_weights
        fit = Projection(*weights, columns, controls, self.subgroup.absorbed, contrasts)
        fit.identified = self.second_stage.identified
        return fit

    @cached_property
    def raw_fit(self) -> Projection:
        """Give ordinary two-stage least squares."""
        lowered = self._leverage_weights < 1
        if self.winsorized is self.observed and not lowered.any():
            return self.second_stage
        return self._two_stages(self.observed, np.ones(lowered.shape))

    @cached_property
    def sandwich(self) -> Sandwich:
        """Give the covariance estimator, whose leverages are those of the second stage."""
        return self._sandwich_of(self.second_stage, self._compared)

    @property
    def endogenous(self) -> slice:
        """Give the places of the endogenous columns among the regressors."""
        return _endogenous_columns(self.design)

    def first_stage_f(self, endogenous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give `_weakest_first_stage` for these endogenous values, batch × columns × rows."""
        tested, instruments, controls = self._columns(self.regressors.values)
        exogenous = np.concatenate([controls, tested[:, : self.endogenous.start]], axis=1)
        weights = self._sampling_weights, self._leverage_weights
        fit = Projection(*weights, instruments, exogenous, self.subgroup.absorbed, None)
        sandwich = self._sandwich_of(fit, Factored(np.ones((1, *instruments.shape[1:]))))
        return _weakest_first_stage(fit, sandwich, endogenous)

    def _two_stages(self, endogenous: np.ndarray, leverage_weights: np.ndarray) -> Projection:
        """Set up two-stage least squares, with these values of the endogenous columns."""
        values = self.regressors.values.copy()
        values[:, self.endogenous] = endogenous
        tested, instruments, controls = self._columns(values)
        spanning = np.concatenate([tested[:, : self.endogenous.start], instruments], axis=1)
        columns = tested, controls, self.subgroup.absorbed
        return Projection(
            self._sampling_weights, leverage_weights, *columns, self._contrasts, spanning
        )


class TwoStages:
    """The first stages of one model, and the step from its reduced forms to its estimates.

    `model` has the observed regressors. Each of `solvers` fits one endogenous variable on a model.
    """

    def __init__(self, model: Model, solvers: Sequence[Callable[[Model], Solution]]) -> None:
        regressors, columns = model.regressors, _endogenous_columns(model.design)
        observed, self._reach = regressors.values[:, columns], regressors.reach[:, columns]
        known = model.design, model.subgroup, model.in_sample, regressors.without(columns)
        self.model = ReducedForm(*known, observed, observed)
        self._firsts = [solve(self.model) for solve in solvers]
        if any(each.clipping and each.clipping.beyond.any() for each in self._firsts):
            assert model.design.tested is not None
            values = [
                (_mass_point(d) or 0.0) + x.centre + x.unit[:, None] * x.winsorized_outcome()
                for d, x in zip(model.design.tested[columns], self._firsts, strict=True)
            ]
            centred = np.stack(values, axis=1) - regressors.centre[:, columns, None]
            winsorized = ratio(centred, self._reach[..., None])
            winsorized = np.where(model.in_sample[:, None], winsorized, 0.0)
            self.model = replace(self.model, winsorized=winsorized)
            # The cuts stay where they are, but the influence values need the new loadings.
            self._firsts = [solve(self.model) for solve in solvers]
        # This turns a first stage's residuals into those of its standardized column.
        self._scale = ratio(np.stack([each.unit for each in self._firsts], axis=1), self._reach)

    def second_stage(self, block: Block, reduced: Solution) -> Solution:
        """Turn the outcomes' reduced form into the solution of two-stage least squares."""
        model, design, outcome = self.model, block.design, reduced.winsorized_outcome()
        slopes = model.second_stage.instrumented_coefficients(outcome)[:, model.endogenous]
        # With more instruments than are needed, the residuals also have a part that they explain.
        explained = None
        if design.instruments is not None and len(design.instruments) > design.n_endogenous:
            structural = model.second_stage.residuals(outcome)
            explained = Residuals(structural - model.fit.residuals(structural))

        def at_estimate(residuals: Residuals) -> Residuals:
            """Take β times each first stage's residuals off those of the reduced form."""
            for first, slope in zip(self._firsts, (slopes * self._scale).T, strict=True):
                residuals = residuals.plus(first.residuals, -slope, model.fit)
            if explained:
                residuals = residuals.plus(explained, np.ones(len(outcome)), model.fit)
            # A perfect fit leaves rounding noise, not variance.
            is_perfect = ~model.fit.without_noise(residuals.values).any(axis=1)
            noise = Residuals(
                residuals.values, slope=residuals.slope, influence=residuals.influence
            )
            return residuals.plus(noise, np.where(is_perfect, -1.0, 0.0), model.fit)

        def at_null(residuals: Residuals) -> dict[int, Residuals]:
            """Give for each ratio the reduced form's residuals of y − β₀·d, for its null β₀."""
            nulls = np.broadcast_to(design.nulls, design.shape)[block.where] / reduced.unit[:, None]
            return {
                at: residuals.plus(own, -nulls[:, at], model.fit)
                for at, own in self._first_stage.residuals.items()
            }

        second = reduced.second and replace(
            reduced.second,
            residuals=at_estimate(reduced.second.residuals),
            at_null=at_null(reduced.second.residuals),
        )
        unsound, unsettled = np.zeros((2, *reduced.estimate.shape), dtype=bool)
        for each in (reduced, *self._firsts):
            unsound |= each.mostly_clipped
            unsettled |= each.unsettled
        return replace(
            reduced,
            residuals=at_estimate(reduced.residuals),
            at_null=at_null(reduced.residuals),
            second=second,
            first_stage=self._first_stage,
            mostly_clipped=unsound,
            unsettled=unsettled,
        )

    @cached_property
    def _first_stage(self) -> FirstStage:
        """Measure the first stage's strength, and give what the tests of ratios need of it."""
        model, design, first = self.model, self.model.design, self._firsts[0]
        # The F statistic must allow for the cuts, so its residuals are those of the first stages.
        values = model.winsorized.copy()
        for at, own in enumerate(each.residuals for each in self._firsts):
            slope = (
                own.slope.mean(axis=1, keepdims=True) if isinstance(own.slope, np.ndarray) else 1
            )
            values[:, at] += own.values / slope * self._scale[:, at, None]
            values[:, at] -= model.fit.residuals(model.winsorized[:, at])
        nothing = Residuals(0 * first.residuals.values, slope=first.residuals.slope)
        residuals = {
            at: nothing.plus(first.residuals, first.unit / design.contrasts[at, -1], model.fit)
            for at in design.ratio_contrasts
        }
        sign = np.sign(model.fit.estimates(model.regressors.values[:, model.endogenous.stop]))
        f, is_classical = model.first_stage_f(np.nan_to_num(values))
        raw_f = (
            None if model.winsorized is model.observed else model.first_stage_f(model.observed)[0]
        )
        return FirstStage(f, is_classical, raw_f, sign, residuals)


def _endogenous_columns(design: Design) -> slice:
    """Give the places of the endogenous columns, which are the last of those tested."""
    return slice(design.contrasts.shape[1] - design.n_endogenous, design.contrasts.shape[1])


def _weakest_first_stage(
    fit: Projection, sandwich: Sandwich, endogenous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the robust Wald F of the excluded instruments, with the equation's own covariance.

    With several endogenous regressors it is the least of Sanderson and Windmeijer's (2016)
    conditional F. Where that covariance is singular, the classical F counts if it is smaller, and
    the second result marks that. `fit` has orthonormal directions of the instruments for its
    contrasts, and `endogenous` is batch × regressors × rows.
    """
    coefficients = endogenous @ fit.loadings.swapaxes(1, 2)
    # A row of this inverse takes from one regressor what the others' fitted values explain.
    apart = np.linalg.pinv(coefficients @ coefficients.swapaxes(1, 2)) @ endogenous
    restrictions = fit.identified.sum(axis=1) - endogenous.shape[1] + 1
    least, is_least_classical = np.full(len(endogenous), np.inf), np.zeros(len(endogenous), bool)
    for values in apart.swapaxes(0, 1):
        residuals, estimates = fit.residuals(values), fit.estimates(values)
        spread = sandwich(Residuals(residuals))
        if isinstance(sandwich, TwoWaySandwich):
            spread = spread._replace(influence=sandwich.root(spread.influence))
        unit = ratio(spread.influence, np.sqrt(sum_of_squares(spread.influence))[..., None])
        correlation, t = unit @ unit.swapaxes(1, 2), ratio(estimates, spread.std_error)[..., None]
        inverse = np.linalg.pinv(correlation, 1e-10, hermitian=True)
        robust = ratio((t.swapaxes(1, 2) @ inverse @ t)[:, 0, 0], restrictions)
        # The directions are orthonormal, so their classical covariance is σ² times the identity.
        squares = (fit.weights * residuals * residuals).sum(axis=1)
        variance = ratio(squares, fit.n_rows - fit.n_parameters)
        classical = ratio(sum_of_squares(estimates), restrictions * variance)
        covariance = correlation * spread.std_error[:, None] * spread.std_error[..., None]
        seen = np.linalg.eigvalsh(covariance) > _SINGULAR * variance[:, None]
        is_singular = seen.sum(axis=1) < fit.identified.sum(axis=1)
        # With no robust variance at all, the robust F is zero and says nothing either.
        is_classical = is_singular & ((classical < robust) | ~seen.any(axis=1))
        f = np.where(is_classical, classical, robust)
        # With full compliance the first stage is exact, and F stays infinite.
        exact = sum_of_squares(residuals) <= 1e-20 * sum_of_squares(values)
        is_weaker = ~exact & (f < least)
        least[is_weaker], is_least_classical[is_weaker] = f[is_weaker], is_classical[is_weaker]
    return least, is_least_classical
