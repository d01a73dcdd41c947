"""The t statistics and normal scores of a regression on shuffled labels, for many outcomes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from robmeans.core import Partition, blocks_of, ratio, share_with_idle_threads, sum_of_squares
from robmeans.estimation.regression import orthonormal_loadings
from robmeans.estimation.resampled.residual_sums import (
    VALUES_AT_ONCE,
    Expansion,
    LoadingSums,
    NullResiduals,
    Regressors,
    ResidualSums,
)
from robmeans.estimation.resampled.rounding import (
    COST_OF_RESIDUALS,
    LEAST_ROUGH_DF,
    LEAST_ROUGH_SQUARES,
    LEAST_ROUGH_VARIANCE,
    SCORES_AT_ONCE,
    in_doubt,
    rough_normal_score,
)
from robmeans.estimation.resampled.single_outcome import SingleOutcome
from robmeans.estimation.resampler import Targets
from robmeans.estimation.scale import Scale, error_if_separated

_MOST_VALUES = 2**21  # in all the left factors of a block's products, or 16 MB
_FEWEST_DRAWS = 32  # A product with fewer spends its time reading the outcomes, not multiplying.
_COST_OF_A_FACTOR = 30  # of writing a left factor, in the unit of `COST_OF_RESIDUALS`
_PERFECT_FIT = 1e-24  # Residuals under 1e-12 of the outcome are rounding error, and no variance.
_NO_EFFECT = 1e-12  # Nor is an estimate that explains under this share of the outcome an effect.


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

    def scale(self, calibrated: bool) -> Scale:
        """Give the scale that turns t into a score, which unless `calibrated` is HC1's t."""
        if not calibrated:
            return Scale(np.array(np.inf), shrink=self.shrink)
        return Scale(np.maximum(self.df, 1.0), self.kappa, self.pooled_ratio, shrink=self.shrink)


class ShuffledStatistic:
    """Regresses a null fit's residuals on shuffled labels, to test `contrasts` (contrasts × arms).

    `skews` says whether a `calibrated` score is corrected for skew. Labels are draws × units.
    If `doses` has a number for each label, the regression is on that, and not on dummies.
    """

    def __init__(
        self,
        fit: NullFit,
        contrasts: np.ndarray,
        calibrated: bool,
        skews: bool,
        doses: np.ndarray | None = None,
    ) -> None:
        self._fit, self._contrasts, self._calibrated, self._doses = (
            fit,
            contrasts,
            calibrated,
            doses,
        )
        self._n_dummies = dummies = max(contrasts.shape[1] - 1, 1)
        # No statistic depends on the outcome's scale or the weights', so both get length 1.
        values = ratio(fit.residuals, np.sqrt(sum_of_squares(fit.residuals))[:, None])
        level = fit.level / np.linalg.norm(fit.level)
        self._null = NullResiduals(values, level, fit.clusters, skews)
        weight = self._null.by_cluster(level * level)
        self._n_clusters = len(weight)
        self._averaging = level / (fit.clusters.spread(weight) if fit.clusters else weight)
        sizes = np.bincount(fit.clusters.codes) if fit.clusters else np.ones(1)
        pairs = float(sizes @ (sizes - 1) / (2 * sizes.sum()))  # within a cluster, for each row
        self._n_factors = dummies + len(contrasts) * (1 + dummies + int(np.ceil(pairs)))
        self._n_factors += dummies * (1 + dummies) if skews else 0
        cost = self._n_factors * (_COST_OF_A_FACTOR / len(values) + 1)
        self._expands = cost < COST_OF_RESIDUALS and pairs * values.size <= 2 * _MOST_VALUES
        self._single = None
        if fit.strata and not fit.clusters and len(values) == dummies == 1:
            self._single = SingleOutcome(self._null, fit.strata, fit.basis, fit.unit, doses)

    def reads_by_unit(self, n_draws: int) -> bool:
        """Tell whether labels are read faster if each unit's draws lie side by side in memory."""
        return self._single is not None and self._single.uses_moments(n_draws)

    def statistics(self, labels: np.ndarray) -> Statistics:
        """Compute the statistics in float64, as outcomes × contrasts × draws."""
        shape = len(self._null.values), len(self._contrasts), len(labels)
        found = np.empty((len(Statistics._fields), *shape))
        draws = np.arange(len(labels))  # These are yet to be computed.
        if self._single:
            loadings, sums, cancelled = self._single.sums(labels, self._contrasts[:, 1])
            for whole, part in zip(found, self._statistics(loadings, sums), strict=True):
                whole[:] = part.T
            draws = draws[cancelled]

        def fill(block: np.ndarray) -> None:
            regressors = self._regressors(labels[block])
            own = self._statistics(self._loading_sums(regressors), self._exact_sums(regressors))
            for whole, part in zip(found, own, strict=True):
                whole[..., block] = part.T

        share_with_idle_threads(partial(fill, draws[each]) for each in self._blocks(len(draws)))
        return Statistics(*(found if np.isfinite(found).all() else np.nan_to_num(found)))

    def scores(self, labels: np.ndarray, wanted: Targets) -> np.ndarray:
        """Compute the normal scores as outcomes × contrasts × draws, exact where `wanted` asks.

        Its `rows` number this fit's hypotheses, as a flattened outcomes × contrasts.
        """
        size = len(wanted.rows)
        scores = np.zeros((len(self._null.values), len(self._contrasts), len(labels)))

        def screen(block: slice) -> None:
            own = self._screened(self._regressors(labels[block]), wanted)
            scores.reshape(-1, len(labels))[wanted.rows, block] = own

        # A running maximum rises about log d times, and float32 halves the products' cost.
        if size and self._expands and self._pays_to_screen((1 + np.log(size)) / size):
            share_with_idle_threads(partial(screen, block) for block in self._blocks(len(labels)))
            return scores
        found = self.statistics(labels)
        for block in blocks_of(len(scores), scores[0].size, SCORES_AT_ONCE):
            scores[block] = self._scores_of(Statistics(*(each[block] for each in found)))
        return scores

    def _pays_to_screen(self, share_in_doubt: float) -> bool:
        """Say whether float32 saves more than it costs to recompute that share of the scores."""
        return share_in_doubt * len(self._contrasts) * COST_OF_RESIDUALS < self._n_factors / 2

    def _blocks(self, n_draws: int) -> list[slice]:
        """Divide the draws into runs to compute at once."""
        n_outcomes, n_rows = self._null.values.shape
        widest = max(self._n_dummies, len(self._contrasts))
        size = VALUES_AT_ONCE // (n_rows * widest)
        if self._expands:  # The more outcomes a product reads, the more draws should share them.
            size, widest = max(size, _FEWEST_DRAWS, n_outcomes // 2), self._n_factors
        return blocks_of(n_draws, 1, min(size, _MOST_VALUES // (widest * max(n_rows, n_outcomes))))

    def _regressors(self, labels: np.ndarray) -> Regressors:
        """Residualize the arms' dummies under `labels` on the controls and strata."""
        fit, level, labels = self._fit, self._null.level, labels.take(self._fit.unit, axis=1)
        if not fit.strata:  # one sample: to flip a row's outcome is to flip its regressor
            signed = (1 - 2 * labels[:, None]) * level
            return Regressors(signed, signed, signed * signed)
        arms = np.arange(1, self._n_dummies + 1).astype(np.promote_types(labels.dtype, np.uint8))
        labels = labels[:, None]
        columns = (labels == arms[:, None] if self._doses is None else self._doses[labels]) * level
        means = fit.strata.sum(columns * level) / fit.strata.sum(level * level)
        columns -= fit.strata.spread(means) * level
        if len(fit.basis):
            flat = columns.reshape(-1, len(level))
            flat -= np.dot(flat @ fit.basis.T, fit.basis)
        axes, loadings = orthonormal_loadings(columns, self._contrasts[:, 1:])
        return Regressors(axes, loadings, loadings * loadings)

    def _loading_sums(self, regressors: Regressors) -> LoadingSums:
        """Compute the sums of each draw's loadings. Those of m are zero if no skew is wanted."""
        null, loadings = self._null, regressors.loadings
        shares = null.by_cluster(regressors.squared)
        total = shares.sum(axis=2)
        df = ratio(total * total, sum_of_squares(shares)) - 1
        second = third = np.zeros(total.shape)
        if null.skews:  # The estimate is about Σ mean loading × total residual, over the clusters.
            mean = null.by_cluster(loadings * self._averaging)
            second = sum_of_squares(mean) / self._n_clusters
            third = np.einsum("bcg,bcg->bc", mean * mean, mean) / self._n_clusters
        on_axes = loadings @ regressors.axes.swapaxes(1, 2)
        return LoadingSums(on_axes, *(each[..., None] for each in (total, df, second, third)))

    def _exact_sums(self, regressors: Regressors) -> ResidualSums:
        """Compute the residuals' sums in float64, and directly where an expansion loses digits."""
        if not self._expands:
            return self._null.sums(regressors)
        sums, cancelled = self._exact.sums(regressors)
        if cancelled.any():
            draw, outcome = np.nonzero(cancelled)
            exact = self._null.of_pairs(regressors, draw, outcome)
            for whole, part in zip(sums, exact, strict=True):
                whole[draw, :, outcome] = part[..., 0]
        return sums

    def _statistics(self, loadings: LoadingSums, sums: ResidualSums) -> Statistics:
        """Combine the sums into statistics, which broadcast to draws × contrasts × outcomes.

        With the pooled variance v = ΣT²·Σm²/G, the skewness κ is (ΣT³·Σm³/G)/v^1.5.
        """
        rounding = loadings.total * (_PERFECT_FIT / self._n_clusters)
        estimate = np.einsum("bca,bao->bco", loadings.on_axes, sums.coordinates)
        varies = sums.variance > rounding
        error = np.sqrt(np.where(varies, sums.variance, np.inf))  # so that t is 0
        t = estimate / error
        if self._fit.strata and not varies.all():
            separated = ~varies & (estimate * estimate > _NO_EFFECT * loadings.total)
            own = ratio(estimate, error_if_separated(estimate, 0.0, self._n_clusters))
            t = np.where(separated, own, t).astype(t.dtype)
        kappa = pooled_ratio = np.zeros(1, t.dtype)
        if self._null.skews:
            pooled = np.sqrt(sums.squares * loadings.second)
            kappa = ratio(sums.cubes * loadings.third, pooled * pooled * pooled) * varies
            pooled_ratio = pooled / error
        shrink = np.sqrt([_inverse_hc1_factor(self._fit, self._n_dummies)]).astype(t.dtype)
        return Statistics(t, loadings.df, kappa, pooled_ratio, shrink)

    def _scores_of(self, found: Statistics) -> np.ndarray:
        """Turn statistics into exact normal scores, in the shape of t."""
        return found.scale(self._calibrated).score(found.t)

    def _screened(self, regressors: Regressors, wanted: Targets) -> np.ndarray:
        """Give the wanted hypotheses × draws of scores: in float32, but exact where in doubt.

        A score that raises a draw's maximum over all hypotheses also raises that over this fit's.
        """
        loadings, n_draws = self._loading_sums(regressors), len(regressors.axes)
        outcome, contrast = np.divmod(wanted.rows, len(self._contrasts))
        rough, least_df = self._rough_scores(regressors, loadings)
        scores = rough.T[outcome, contrast]
        running = np.full(n_draws, -np.inf, dtype=np.float32)
        cells = in_doubt(wanted.evidence(scores), wanted.observed, running, least_df)
        # The float32 products are now spent, so only the float64 ones, at twice their cost, count.
        if not self._pays_to_screen(len(cells) / scores.size / 2):
            found = self._statistics(loadings, self._exact_sums(regressors))
            return np.nan_to_num(self._scores_of(found)).T[outcome, contrast]
        # In order of draws, each draw's regressors are read from the cache.
        row, draw = np.divmod(cells[np.argsort(cells % n_draws, kind="stable")], n_draws)
        sums = self._null.of_pairs(regressors, draw, outcome[row])
        exact = self._scores_of(self._statistics(LoadingSums(*(x[draw] for x in loadings)), sums))
        scores = scores.astype(float)
        scores[row, draw] = np.nan_to_num(exact[np.arange(len(row)), contrast[row], 0])
        return scores

    def _rough_scores(
        self, regressors: Regressors, loadings: LoadingSums
    ) -> tuple[np.ndarray, float]:
        """Compute float32 scores as draws × contrasts × outcomes, and the least df among them.

        A score is NaN where `greatest_error` might not bound its error.
        """
        sums, cancelled = self._rough.sums(regressors)
        loadings = LoadingSums(*(each.astype(np.float32) for each in loadings))
        unusable = cancelled[:, None] | (sums.variance < LEAST_ROUGH_VARIANCE * loadings.total)
        if self._null.skews:
            unusable |= sums.squares * loadings.second < LEAST_ROUGH_SQUARES * loadings.total
        found = self._statistics(loadings, sums)
        scores, least_df = found.t * found.shrink, np.inf
        if self._calibrated:
            scores = rough_normal_score(found.scale(True).straightened(scores), found.df)
            unusable |= found.df < LEAST_ROUGH_DF
            least_df = max(float(found.df.min()), LEAST_ROUGH_DF)
        np.copyto(scores, np.nan, where=unusable | np.isinf(scores))
        return scores, least_df

    @cached_property
    def _exact(self) -> Expansion:
        """Prepare the outcomes' factors of the products in float64."""
        return Expansion(self._null, np.float64)

    @cached_property
    def _rough(self) -> Expansion:
        """Prepare the outcomes' factors of the products in float32."""
        return Expansion(self._null, np.float32)


def _inverse_hc1_factor(fit: NullFit, n_tested: int) -> float:
    """Give (n − K)/n for HC1, or (n − K)/(n − 1) · (G − 1)/G for CR1 with G clusters.

    K counts the fit's parameters and the `n_tested` columns of the groups.
    """
    spare = max(fit.n_rows - fit.n_parameters - n_tested, 1)
    if fit.clusters is None:
        return spare / fit.n_rows
    return spare / max(fit.n_rows - 1, 1) * (1 - 1 / len(fit.clusters.labels))
