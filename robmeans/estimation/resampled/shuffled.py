"""A regression's scores under other assignments, with no refit.

The outcome is winsorized once with the groups left out, so it does not depend on the assignment,
and the test is exact when no row has an effect. Each assignment is then only least squares.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from robmeans.core import outcome_blocks, ratio, sum_of_squares
from robmeans.design import Assignments, Hypotheses
from robmeans.estimation.estimates import Estimates, Request
from robmeans.estimation.regression import fits_of, orthonormal_loadings
from robmeans.estimation.resampled.null_fit import NullFit, null_fits
from robmeans.estimation.resampled.resampler import (
    KeptIfSmall,
    Resampler,
    Wanted,
    draws_at_once,
    in_blocks,
)
from robmeans.estimation.scale import Scale

_VALUES_AT_ONCE = 2**16


class ShuffledRegression(Resampler):
    def __init__(self, hypotheses: Hypotheses, assignments: Assignments, request: Request) -> None:
        assert request.family_size is not None
        self._hypotheses, self._assignments = hypotheses, assignments
        self._design, self._calibrated = assignments.design, request.rule.calibrated
        design, units = assignments.design, assignments.unit_of_row
        self.batch_size = draws_at_once(max(units.max() + 1, 5 * int(np.prod(design.shape))))
        self._fits = KeptIfSmall(partial(null_fits, design, units, request.family_size), [design])
        self._skews = design.n_arms > 1 and (
            design.cluster is None or assignments.shuffling.moves_clusters
        )

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._assignments.draw(rng, size)

    def scores(self, draws: np.ndarray, wanted: Wanted) -> Iterator[np.ndarray]:
        t, scale = self._statistics(draws)
        return in_blocks(scale.score(t), wanted)

    def observed(self, estimates: Estimates) -> Estimates:
        """The estimates that are shown, studentized as the draws are, and the test's own beside.

        Both must support a rejection. Where the groups differ in spread, cuts that ignore the
        labels follow the wider group, and the test's own statistic would reject far too often.
        """
        t, found = self._statistics(self._assignments.observed[None])
        error, own = (
            self._uncorrected_errors(estimates),
            {name: np.broadcast_to(values, t.shape)[:, 0] for name, values in vars(found).items()},
        )
        scale = Scale(**own | {"shrink": own["shrink"] * _or_one(estimates.std_error, error)})
        shown = replace(estimates, scale=scale)
        return replace(shown, label_blind=replace(shown, estimate=shown.null + t[:, 0] * error))

    @np.errstate(all="ignore")
    def _uncorrected_errors(self, estimates: Estimates) -> np.ndarray:
        (design,), errors = self._hypotheses.designs, np.zeros(self._design.shape)
        for fit in fits_of(design, estimates.records[0].cuts.ranks):
            residuals, loadings = fit.fitted.residuals, fit.model.fit.loadings
            scores, clusters = residuals.scores(loadings), fit.model.subgroup.clusters
            variance = sum_of_squares(clusters.sum(scores) if clusters else scores)
            error = np.sqrt(variance + residuals.hidden_variance(loadings)) / residuals.slope
            errors[fit.block.outcomes, :, fit.block.subgroup] = fit.fitted.unit[:, None] * error
        return self._hypotheses.gather([errors])

    @np.errstate(all="ignore")
    def _statistics(self, labels: np.ndarray) -> tuple[np.ndarray, Scale]:
        """Hypotheses × assignments: t with no correction for leverage, and its scale."""
        found = np.zeros((5, *self._design.shape, len(labels)))
        for fit in self._fits:
            each = len(fit.level) * max(self._design.n_arms - 1, self._design.shape[1])
            for block in outcome_blocks(len(labels), each, _VALUES_AT_ONCE):
                where = slice(None), fit.outcomes, slice(None), fit.subgroup, block
                self._fill(found[where].swapaxes(2, 3), fit, labels[block].take(fit.unit, axis=1))
        t, df, kappa, pooled_ratio, shrink = np.nan_to_num(
            found.reshape(5, -1, len(labels))[:, self._hypotheses.position], copy=False
        )
        shrink[shrink == 0] = 1.0
        if not self._calibrated:
            return t, Scale(np.array(np.inf), shrink=shrink)
        return t, Scale(np.maximum(df, 1.0), kappa, pooled_ratio, shrink=shrink)

    def _fill(self, found: np.ndarray, fit: NullFit, labels: np.ndarray) -> None:
        """`found` is the five results × outcomes × assignments × contrasts."""
        axes, loadings = self._regressors(fit, labels)
        by_unit = fit.clusters.sum if fit.clusters else lambda by_row: by_row
        squares, n_units = loadings * loadings, len(by_unit(fit.level))
        shares = by_unit(squares)
        found[1] = ratio(np.square(shares.sum(axis=2)), sum_of_squares(shares)) - 1
        found[4] = np.sqrt(_stata_share(fit, axes.shape[1]))
        # The estimate is about Σ mean loading × total residual, over the units.
        mean = by_unit(loadings * fit.level) / by_unit(fit.level * fit.level)
        second, third = sum_of_squares(mean), np.einsum("bcu,bcu,bcu->bc", mean, mean, mean)
        coordinates, estimates = axes @ fit.residuals.T, loadings @ fit.residuals.T
        for outcome, values in enumerate(fit.residuals):
            residuals = values - np.einsum("ba,ban->bn", coordinates[..., outcome], axes)
            if fit.clusters:
                variance = sum_of_squares(by_unit(loadings * residuals[:, None]))
            else:
                variance = np.einsum("bcn,bn->bc", squares, residuals * residuals)
            # A perfect fit leaves rounding noise, not variance.
            variance[variance < 1e-24 * (values @ values) * shares.sum(axis=2) / n_units] = 0.0
            found[0, outcome] = ratio(estimates[..., outcome], np.sqrt(variance))
            if self._calibrated and self._skews:
                totals = by_unit(residuals * fit.level)
                own = sum_of_squares(totals)[:, None] / n_units * second
                cubes = np.einsum("bu,bu->b", totals * totals, totals)[:, None] / n_units * third
                found[2:4, outcome] = ratio(cubes, own**1.5), np.sqrt(ratio(own, variance))

    def _regressors(self, fit: NullFit, labels: np.ndarray) -> tuple[np.ndarray, ...]:
        """What the controls leave of the groups, made orthonormal; and the contrasts' loadings."""
        design, level = self._design, fit.level / np.linalg.norm(fit.level)
        if not fit.strata:  # one sample: to flip a row's outcome is to flip its regressor
            return ((1 - 2 * labels[:, None]) * level,) * 2
        columns = (labels[:, None] == np.arange(1, design.n_arms)[:, None]) * level
        means = fit.strata.sum(columns * level) / fit.strata.sum(level * level)
        columns -= fit.strata.spread(means) * level
        if len(fit.basis):
            flat = columns.reshape(-1, len(level))
            flat -= (flat @ fit.basis.T) @ fit.basis
        return orthonormal_loadings(columns, design.contrasts[:, 1:])


def _stata_share(fit: NullFit, n_tested: int) -> float:
    """One over the factor of HC1 or CR1, which no assignment changes."""
    spare = max(fit.n_rows - fit.n_parameters - n_tested, 1)
    if fit.clusters is None:
        return spare / fit.n_rows
    return spare / max(fit.n_rows - 1, 1) * (1 - 1 / len(fit.clusters.labels))


def _or_one(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.where((top > 0) & (bottom > 0), ratio(top, bottom), 1.0)
