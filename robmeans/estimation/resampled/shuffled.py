"""The permutation test with controls, clusters or weights (docs/resampling.md, "Permutation").

Outcomes are winsorized once, blind to the labels, so each assignment is least squares alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from robmeans.core import Partition, ratio
from robmeans.design import Design
from robmeans.estimation.estimator import Estimates
from robmeans.estimation.regression import BlockFit, CachedFits, RegressionFit, fits_of
from robmeans.estimation.resampled.permutations import Permutations
from robmeans.estimation.resampled.shared_models import in_order, places_in, sharing_a_model
from robmeans.estimation.resampled.shuffled_statistic import NullFit, ShuffledStatistic, Statistics
from robmeans.estimation.resampler import Targets, in_blocks
from robmeans.estimation.scale import Scale
from robmeans.estimation.winsorizing import Request, Rule, Sorted, ranks_of


def null_fits(design: Design, unit_of_row: np.ndarray, family_size: int) -> Iterator[NullFit]:
    """Yield the winsorized fits on the controls alone, for every outcome and subgroup."""
    blind = _without_groups(design)
    ranks = ranks_of(blind, Rule.CALIBRATED, family_size)
    request = Request(rule=Rule.CALIBRATED, standard_errors=False)
    for run in sharing_a_model(fits_of(blind, ranks, request)):
        model, block = run[0].model.fit, run[0].block
        values = np.vstack(
            [
                x.solution.residuals.values if design.n_arms > 1 else _clipped_about_zero(x)
                for x in run
            ]
        )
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
                model.basis.values[batch].take(used, axis=1),
                values[own].take(used, axis=1) * level,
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

    def __init__(self, fit: RegressionFit, design: Design) -> None:
        """Prepare to shuffle the arms of `design`, which is the fit's own or its reduced form."""
        super().__init__(design, fit.request)
        design, units = self._design, self.assignments.unit_of_row
        self._calibrated = fit.request.rule.calibrated
        self._size_batches(
            max(units.max() + 1, 5 * int(np.prod(design.shape))), design.outcomes.size
        )
        self._fits = CachedFits(partial(null_fits, design, units, fit.ranks.family_size), [design])
        within_clusters = self.assignments.scheme.within_clusters
        self._skews = self._calibrated and design.n_arms > 1 and not within_clusters
        self._latest: tuple[NullFit, ShuffledStatistic] | None = None

    @np.errstate(all="ignore")
    def scores(self, draws: np.ndarray, wanted: Targets) -> Iterator[np.ndarray]:
        """Yield blocks of the wanted hypotheses × draws of normal scores."""
        shape, in_layout = self._design.shape, cache(partial(np.asarray, draws))
        scores = np.zeros((*shape, len(draws)))
        places = places_in(wanted, scores[..., 0].size).reshape(shape)
        for fit in self._fits:
            place = places[fit.outcomes, :, fit.subgroup].reshape(-1)
            rows = in_order(place)
            targets = Targets(rows, wanted.observed[place[rows]], wanted.evidence)
            # The last fit's statistic is kept, so a design with one fit prepares it only once.
            if (latest := self._latest) is None or latest[0] is not fit:
                self._latest = latest = fit, self._statistic_of(fit)
            labels = in_layout(order="F" if latest[1].reads_by_unit(len(draws)) else "C")
            scores[fit.outcomes, :, fit.subgroup] = latest[1].scores(labels, targets)
        return in_blocks(scores.reshape(-1, len(draws)), wanted)

    def observed(self, fit: RegressionFit, estimates: Estimates) -> Estimates:
        """Give the estimates that are shown, studentized as the draws are, with the permutation
        test's own statistic as their `label_blind` version.

        Both must support a rejection. Where the groups differ in spread, cuts that ignore the
        labels follow the wider group, and the test's own statistic would reject far too often.
        """
        assert fit.request.uncorrected
        found, error = self._observed_statistics(), fit.uncorrected_error.reshape(-1)
        shrink = found.shrink * _ratio_or_one(estimates.std_error, error)
        own = vars(found._replace(shrink=shrink).scale(self._calibrated))
        scale = Scale(**{name: np.broadcast_to(own[name], error.shape) for name in own})
        shown = replace(estimates, scale=scale)
        return replace(shown, label_blind=replace(shown, estimate=shown.null + found.t * error))

    @np.errstate(all="ignore")
    def _observed_statistics(self) -> Statistics:
        """Compute each hypothesis's statistics under the actual labels; with no rows, t is 0."""
        found = np.zeros((len(Statistics._fields), *self._design.shape, 1))
        Statistics(*found).shrink[:] = 1.0
        for fit in self._fits:
            own = self._statistic_of(fit).statistics(self.assignments.observed[None])
            found[:, fit.outcomes, :, fit.subgroup] = own
        return Statistics(*found.reshape(len(found), -1))

    def _statistic_of(self, fit: NullFit) -> ShuffledStatistic:
        """Prepare the regression of that null fit's residuals on shuffled labels."""
        design = self._design
        return ShuffledStatistic(fit, design.contrasts, self._calibrated, self._skews, design.doses)


def _ratio_or_one(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Give top / bottom where both are positive, and 1 elsewhere."""
    return np.where((top > 0) & (bottom > 0), ratio(top, bottom), 1.0)
