"""The permutation test with controls, clusters or weights (docs/resampling.md, "Permutation").

Outcomes are winsorized once, blind to the labels, so each assignment is least squares alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, sum_of_squares
from robmeans.design import Design
from robmeans.estimation.equation_fit import EquationFit
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.regression import BlockFit, CachedFits, fits_of, orthonormal_loadings
from robmeans.estimation.resampled.permutations import Permutations
from robmeans.estimation.resampler import Targets, draws_at_once, in_blocks
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Ranks, Rule, Sorted, ranks_of

_VALUES_AT_ONCE = 2**16  # draws × regressors × rows, so that a block stays in the cache


@dataclass(frozen=True, eq=False)
class NullFit:
    """The regression without the groups, of some outcomes that share their rows in one subgroup.

    Arrays of values are multiplied by the root of the weights.
    """

    outcomes: slice
    subgroup: int
    n_rows: int
    n_parameters: int  # of the controls and fixed effects
    unit: np.ndarray  # by row: whose label it takes
    level: np.ndarray  # a column of ones
    basis: np.ndarray  # the controls within the strata, orthonormal: columns × rows
    residuals: np.ndarray  # outcomes × rows
    strata: Partition | None
    clusters: Partition | None


class Statistics(NamedTuple):
    """A t statistic under each assignment, and the fields of the `Scale` that scores it."""

    t: np.ndarray  # with the HC0 or CR0 standard error
    df: np.ndarray
    kappa: np.ndarray
    pooled_ratio: np.ndarray
    shrink: np.ndarray  # turns t into that of HC1 or CR1


def null_fits(design: Design, unit_of_row: np.ndarray, family_size: int) -> Iterator[NullFit]:
    """Yield the winsorized fits on the controls alone, for every outcome and subgroup."""
    blind = _without_groups(design)
    for fit in fits_of(blind, ranks_of(blind, Rule.CALIBRATED, family_size)):
        model, block = fit.model.fit, fit.block
        values = fit.solution.residuals.values if design.n_arms > 1 else _clipped_about_zero(fit)
        for batch, weights in enumerate(model.weights):
            if not len(used := np.flatnonzero(weights)):
                continue
            own = slice(0, len(values)) if len(model.weights) == 1 else slice(batch, batch + 1)
            rows, level = block.rows[used], np.sqrt(weights[used])
            stratum = model.strata.codes[used] if model.strata and design.n_arms > 1 else None
            found = NullFit(
                slice(block.outcomes.start + own.start, block.outcomes.start + own.stop),
                block.subgroup,
                len(used),
                int(model.n_parameters[batch]) - (design.n_arms == 1),
                unit_of_row[rows],
                level,
                model.basis[batch][:, used],
                values[own][:, used] * level,
                None if stratum is None else Partition(stratum),
                None if design.cluster is None else Partition(design.cluster[rows]),
            )
            yield _condensed(found)


def _without_groups(design: Design) -> Design:
    """Give the design with all arms merged into one, so that its cuts ignore the labels.

    One stratum of all rows gives a design without controls one pair of cuts as well.
    """
    return replace(
        design,
        arm=np.zeros_like(design.arm),
        n_arms=1,
        contrasts=np.ones((1, 1)),
        contamination=design.contamination[design.arm].mean(keepdims=True),
        lambdas=design.lambdas.max(axis=0, keepdims=True),
        discrete_controls={},
        fixed_effects=design.fixed_effects or (np.zeros_like(design.arm),),
    )


def _clipped_about_zero(fit: BlockFit) -> np.ndarray:
    """Clip one sample at ±c and divide by c: outcomes × rows, and zero where missing.

    As many rows are clipped as the two usual cuts would clip. No flip of signs can move c.
    """
    block = fit.block
    k = block.k_residual
    sizes = Sorted(np.sort(np.abs(block.values), axis=1), block.in_sample.sum(axis=1))
    cut = sizes.from_top(k.sum(axis=1) - 1)[:, None]
    return np.nan_to_num(ratio(np.clip(block.values, -cut, cut), cut))


def _condensed(fit: NullFit) -> NullFit:
    """Give an equivalent fit with fewer rows, or the same fit if that would save none.

    The rows that share a label, a stratum and a cluster are replaced by a few with the same
    cross-products. A draw's cost then does not grow with the rows.
    """
    if fit.clusters is None:
        return fit
    stratum = fit.strata.codes if fit.strata else np.zeros_like(fit.unit)
    cells, width = Partition(fit.unit * (stratum.max() + 1) + stratum), len(fit.basis) + 1
    if len(cells.labels) * width >= fit.n_rows:
        return fit
    columns = np.vstack([fit.level, fit.basis])
    size = np.linalg.norm(fit.level)
    columns[0] /= size
    gram, products = (
        np.stack([cells.sum(column * others) for column in columns]).transpose(2, 0, 1)
        for others in (columns, fit.residuals)
    )
    strength, axes = np.linalg.eigh(gram)
    root = np.sqrt(np.where(strength > 1e-13 * strength[:, -1:], strength, 0.0))[..., None]
    columns = (root * axes.swapaxes(1, 2)).reshape(-1, width).T
    residuals = ratio(axes.swapaxes(1, 2) @ products, root).reshape(-1, len(fit.residuals)).T
    first = np.unique(cells.codes, return_index=True)[1].repeat(width)
    return replace(
        fit,
        unit=fit.unit[first],
        level=columns[0] * size,
        basis=np.ascontiguousarray(columns[1:]),
        residuals=np.ascontiguousarray(residuals),
        strata=fit.strata and Partition(stratum[first]),
        clusters=Partition(fit.clusters.codes[first]),
    )


class ShuffledRegression(Permutations):
    """The permutation test that regresses the null fit's residuals on each draw's labels."""

    def __init__(self, fit: EquationFit) -> None:
        super().__init__(fit)
        design, units = self._design, self.assignments.unit_of_row
        self._calibrated = fit.request.rule.calibrated
        self.batch_size = draws_at_once(max(units.max() + 1, 5 * int(np.prod(design.shape))))
        self._fits = CachedFits(partial(null_fits, design, units, fit.ranks.family_size), [design])
        self._skews = design.n_arms > 1 and not self.assignments.scheme.within_clusters

    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores."""
        t, scale = self._statistics(draws)
        return in_blocks(scale.score(t), wanted)

    def observed(self, fit: EquationFit, estimates: Estimates) -> Estimates:
        """Give the estimates that are shown, studentized as the draws are, with the permutation
        test's own statistic as their `label_blind` version.

        Both must support a rejection. Where the groups differ in spread, cuts that ignore the
        labels follow the wider group, and the test's own statistic would reject far too often.
        """
        t, found = self._statistics(self.assignments.observed[None])
        error, own = (
            self._uncorrected_errors(fit.design, fit.ranks),
            {name: np.broadcast_to(values, t.shape)[:, 0] for name, values in vars(found).items()},
        )
        scale = Scale(**own | {"shrink": own["shrink"] * _ratio_or_one(estimates.std_error, error)})
        shown = replace(estimates, scale=scale)
        return replace(shown, label_blind=replace(shown, estimate=shown.null + t[:, 0] * error))

    @np.errstate(all="ignore")
    def _uncorrected_errors(self, design: Design, ranks: Ranks) -> np.ndarray:
        """Compute the HC0 or CR0 standard error of each estimate that is shown, as a flat list."""
        errors = np.zeros(design.shape)
        for fit in fits_of(design, ranks):
            residuals, loadings = fit.solution.residuals, fit.model.fit.loadings
            scores, clusters = residuals.scores(loadings), fit.model.subgroup.clusters
            variance = sum_of_squares(clusters.sum(scores) if clusters else scores)
            error = np.sqrt(variance + residuals.hidden_variance(loadings)) / residuals.slope
            errors[fit.block.where] = fit.solution.unit[:, None] * error
        return errors.reshape(-1)

    @np.errstate(all="ignore")
    def _statistics(self, labels: np.ndarray) -> tuple[np.ndarray, Scale]:
        """Compute t with the HC0 or CR0 standard error, and the scale that gives its score.

        `labels` is draws × units, and the results are hypotheses × draws.
        """
        found = np.zeros((5, *self._design.shape, len(labels)))
        for fit in self._fits:
            each = len(fit.level) * max(self._design.n_arms - 1, self._design.shape[1])
            for block in blocks_of(len(labels), each, _VALUES_AT_ONCE):
                where = slice(None), fit.outcomes, slice(None), fit.subgroup, block
                own = Statistics(*found[where].swapaxes(2, 3))
                self._fill(own, fit, labels[block].take(fit.unit, axis=1))
        t, df, kappa, pooled_ratio, shrink = np.nan_to_num(
            found.reshape(5, -1, len(labels)), copy=False
        )
        shrink[shrink == 0] = 1.0
        if not self._calibrated:
            return t, Scale(np.array(np.inf), shrink=shrink)
        return t, Scale(np.maximum(df, 1.0), kappa, pooled_ratio, shrink=shrink)

    def _fill(self, found: Statistics, fit: NullFit, labels: np.ndarray) -> None:
        """Write into `found` (outcomes × draws × contrasts) the statistics of the regression of the
        fit's residuals on `labels` (draws × rows)."""
        axes, loadings = self._regressors(fit, labels)
        by_unit = fit.clusters.sum if fit.clusters else lambda by_row: by_row
        squares, n_units = loadings * loadings, len(by_unit(fit.level))
        shares = by_unit(squares)
        found.df[:] = ratio(np.square(shares.sum(axis=2)), sum_of_squares(shares)) - 1
        found.shrink[:] = np.sqrt(_inverse_hc1_factor(fit, axes.shape[1]))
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
            found.t[outcome] = ratio(estimates[..., outcome], np.sqrt(variance))
            if self._calibrated and self._skews:
                totals = by_unit(residuals * fit.level)
                own = sum_of_squares(totals)[:, None] / n_units * second
                cubes = np.einsum("bu,bu->b", totals * totals, totals)[:, None] / n_units * third
                found.kappa[outcome] = ratio(cubes, own**1.5)
                found.pooled_ratio[outcome] = np.sqrt(ratio(own, variance))

    def _regressors(self, fit: NullFit, labels: np.ndarray) -> tuple[np.ndarray, ...]:
        """Residualize the arms' dummies on the controls, under `labels` (draws × rows).

        This gives an orthonormal basis of them (draws × dummies × rows), and the loadings (draws ×
        contrasts × rows) whose product with an outcome is a contrast's estimate.
        """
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


def _inverse_hc1_factor(fit: NullFit, n_tested: int) -> float:
    """Give (n − K)/n for HC1, or (n − K)/(n − 1) · (G − 1)/G for CR1 with G clusters.

    K counts the fit's parameters and the `n_tested` columns of the groups.
    """
    spare = max(fit.n_rows - fit.n_parameters - n_tested, 1)
    if fit.clusters is None:
        return spare / fit.n_rows
    return spare / max(fit.n_rows - 1, 1) * (1 - 1 / len(fit.clusters.labels))


def _ratio_or_one(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Give top / bottom where both are positive, and 1 elsewhere."""
    return np.where((top > 0) & (bottom > 0), ratio(top, bottom), 1.0)
