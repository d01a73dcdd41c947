"""The t statistics of many outcomes in each draw of the wild bootstrap, from sums by unit.

With multipliers v, the estimate moves by s'v, and the units' scores are s̃v − K'(Rv): R refits the
regression, and K takes the refit out (Roodman, MacKinnon, Nielsen and Webb 2019). s, s̃ and R are
linear in the residuals. Imposing the null adds to those a multiple of one column, so the same
matrix products give the draws with the null imposed and without.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robmeans.core import accumulate, blocks_of, ratio, sum_of_squares
from robmeans.estimation.regression import BlockFit
from robmeans.estimation.resampled.rounding import (
    COST_OF_RESIDUALS,
    LEAST_ROUGH_SQUARES,
    LEAST_ROUGH_VARIANCE,
    LEAST_SHARE,
    has_cancelled,
)

_VALUES_AT_ONCE = 2**20  # in the left factor of a matrix product or in its result, or 8 MB
_PAIRED_VALUES = 2**15  # pairs × rows that are refitted at once, so that they stay in the cache
_PERFECT_FIT = 1e-22  # Scores under 1e-11 of their size before the refit are rounding error.

Matrix = Any  # dense for the regressors, and sparse for the strata


class Units:
    """The rows' units, which share a multiplier. `of_row` numbers them from 0 to `count` − 1."""

    def __init__(self, of_row: np.ndarray, count: int) -> None:
        from scipy import sparse

        self.of_row, self.count, n = of_row, count, len(of_row)
        self._members = sparse.csr_array((np.ones(n), (of_row, np.arange(n))), (count, n))
        self.are_rows = bool((np.diff(self._members.indptr) == 1).all())

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum anything × rows by unit, to give anything × units."""
        if self.are_rows:
            return values.take(self._members.indices, axis=1)
        return (self._members @ values.T).T

    def sum_by_stratum(self, values: np.ndarray, stratum: np.ndarray) -> Matrix:
        """Sum columns × rows by `stratum` and unit, into a sparse (strata · columns) × units."""
        from scipy import sparse

        place = stratum * len(values) + np.arange(len(values))[:, None]
        cells = place.reshape(-1), np.tile(self.of_row, len(values))
        return sparse.csr_array((values.reshape(-1), cells), (place.max() + 1, self.count))


class Outcomes(NamedTuple):
    """Some outcomes' part in one contrast. The first two are divided by `Residuals.slope`."""

    residuals: np.ndarray  # with no null imposed: outcomes × rows
    # This is the rows' influence beyond loading × residual, or outcomes × 1 zeros if there is none.
    added: np.ndarray
    shift: np.ndarray  # the estimate's distance from its null, in the residuals' unit: outcomes × 1

    def at(self, index: np.ndarray | slice) -> "Outcomes":
        """Select some of the outcomes."""
        return Outcomes(*(each[index] for each in self))


class UnitSums(NamedTuple):
    """Sums by unit for some columns of residuals."""

    scores: np.ndarray  # s̃: columns × units
    refits: list[Matrix]  # R, of the regressors and of any strata: (their number · columns) × units


class Quadratic(NamedTuple):
    """The terms of the variance at a shift δ, a + δ·`cross` + δ²·c: columns × draws.

    The last column is the one that imposing the null adds δ times, and its `variance` is c.
    """

    variance: np.ndarray  # a, with no null imposed
    cross: np.ndarray
    size: np.ndarray  # of the positive terms in `variance`


class WildStatistic:
    """The bootstrap t of one contrast, for the outcomes that share one `batch` of a model.

    The scores whose squares sum to a draw's variance have these `loadings` and this `inflation`,
    both by row. In the methods, the multipliers `v` are units × draws, and `are_signs` says whether
    all are ±1.
    """

    def __init__(
        self,
        fit: BlockFit,
        batch: int,
        contrast: int,
        loadings: np.ndarray,
        inflation: np.ndarray,
        units: Units,
    ) -> None:
        model, studentizing, self._inflation = fit.model.fit, loadings * inflation, inflation
        self._loadings, self._studentizing = model.loadings[batch, contrast], studentizing
        self._units, self._lags = (
            units,
            None if fit.model.lags is None else int(fit.model.lags[batch]),
        )
        root, basis = model.root_weight[batch, 0], model.basis.values[batch]
        regressors = ratio(basis, root)
        whitened = ratio(self._loadings, root)
        in_basis = basis @ whitened
        # A second pass removes what rounding left of nearly collinear regressors.
        self._in_basis = in_basis + basis @ (whitened - in_basis @ basis)
        # What the residuals gain when the estimate is held one unit lower.
        self._restriction = in_basis @ regressors / (in_basis @ in_basis)
        self._refit, self._removal = basis * root, regressors * studentizing
        self._strata = model.strata if model.strata and len(model.strata.labels) > 1 else None
        if model.strata:
            level = model.strata.spread(ratio(1.0, np.sqrt(model.stratum_weight[batch, 0])))
            self._stratum_refit, self._stratum_removal = level * root * root, level * studentizing
            if not self._strata:  # One stratum is an intercept, and joins the regressors.
                self._refit = np.vstack([self._refit, self._stratum_refit])
                self._removal = np.vstack([self._removal, self._stratum_removal])
        self._removals: list[Matrix] = [units.sum(self._removal)]  # K, in the parts that R has
        if self._strata:
            self._removals.append(
                units.sum_by_stratum(self._stratum_removal[None], self._strata.codes)
            )

    def exact(self, outcomes: Outcomes, v: np.ndarray, are_signs: bool) -> np.ndarray:
        """Compute t in float64, as (null imposed, not imposed) × outcomes × draws."""
        t = np.full((2, len(outcomes.shift), v.shape[1]), np.nan)
        if are_signs:
            self.expand(outcomes, v, t)
        missing = np.isnan(t)
        for version, at in zip(*np.nonzero(missing.any(axis=2)), strict=True):
            draws, own = missing[version, at], outcomes.at(slice(at, at + 1))
            if version == 0:
                own = own._replace(residuals=own.residuals + own.shift * self._restriction)
            t[version, at, draws] = self._direct(own, v if draws.all() else v[:, draws], are_signs)
        return t

    def pays_to_screen(self, share_in_doubt: float) -> bool:
        """Say whether float32 saves more than it costs to recompute that share of the statistics.

        It is not used with strata, or for loadings near the ends of its range.
        """
        cost = share_in_doubt * COST_OF_RESIDUALS * len(self._loadings)
        is_in_range = LEAST_ROUGH_SQUARES < sum_of_squares(self._loadings) < 1 / LEAST_ROUGH_SQUARES
        return bool(
            is_in_range and not self._strata and cost < len(self._refit) * self._units.count
        )

    def of_pairs(
        self, outcomes: Outcomes, signs: np.ndarray, at: np.ndarray, draw: np.ndarray, imposed: bool
    ) -> np.ndarray:
        """Compute t in float64 for each pair of outcome `at[i]` and row `draw[i]` of `signs`.

        `signs` is draws × rows. This refits each pair, in a design for which `pays_to_screen`.
        """
        t, residuals = np.empty(len(draw)), outcomes.residuals
        if imposed:
            residuals = residuals + outcomes.shift * self._restriction
        added = outcomes.added
        unrefitted = sum_of_squares(
            self._units.sum(residuals * self._studentizing + added * self._inflation)
        )
        for block in blocks_of(len(draw), signs.shape[1], _PAIRED_VALUES):
            drawn, own_signs = residuals[at[block]], signs[draw[block]].astype(float)
            drawn *= own_signs
            moves, fitted = drawn @ self._loadings, drawn @ self._refit.T @ self._removal
            drawn *= self._studentizing
            drawn -= fitted
            if added.shape[1] > 1:
                rest = np.multiply(added[at[block]], own_signs, out=own_signs)
                moves += rest.sum(axis=1)
                drawn += np.multiply(rest, self._inflation, out=rest)
            variance = sum_of_squares(drawn if self._units.are_rows else self._units.sum(drawn))
            variance[variance < _PERFECT_FIT * unrefitted[at[block]]] = 0.0
            t[block] = ratio(moves, np.sqrt(variance))
        return t

    def _direct(self, outcome: Outcomes, v: np.ndarray, are_signs: bool) -> np.ndarray:
        """Compute one outcome's t = s'v / ‖s̃v − K'Rv‖ in each draw, from its residuals as given.

        Signs that fit perfectly give zero.
        """
        sums = self._sums(outcome.residuals, outcome.added)
        left = sums.scores.T * v
        for refit, removal in zip(sums.refits, self._removals, strict=True):
            left -= removal.T @ (refit @ v)
        left = left if self._lags is None else moving_sums(left, self._lags)
        variance = np.einsum("ub,ub->b", left, left)
        if are_signs:
            variance[variance < _PERFECT_FIT * sum_of_squares(sums.scores)] = 0.0
        moves = self._units.sum(self._loadings * outcome.residuals + outcome.added)[0] @ v
        return ratio(moves, np.sqrt(variance))

    def expand(self, outcomes: Outcomes, signs: np.ndarray, t: np.ndarray) -> None:
        """Fill `t`, shaped as in `exact`, by matrix products in the precision of `signs`.

        It is NaN where they lose too many digits, or a draw has no variance.
        """
        each = 2 * len(self._refit) * max(len(self._loadings), signs.shape[1])
        for block in blocks_of(len(outcomes.shift), each, _VALUES_AT_ONCE):
            self._expand(outcomes.at(block), signs, t[:, block])

    def _expand(self, outcomes: Outcomes, signs: np.ndarray, t: np.ndarray) -> None:
        """Fill `t` as `expand` does, for as many outcomes as one matrix product takes.

        As v² = 1, the variance is s̃'s̃ + (Rv)'(KK'Rv − 2Ks̃v), and no units × draws array is written.
        """
        columns = np.vstack([outcomes.residuals, self._restriction])
        added, precision = np.pad(outcomes.added, [(0, 1), (0, 0)]), signs.dtype
        sums, shift = self._sums(columns, added), outcomes.shift.astype(precision)
        twice = 2 * sums.scores
        overlaps = [(self._removals[0][:, None] * twice).reshape(-1, len(signs))]
        if self._strata:
            by_row = self._stratum_removal * twice[:, self._units.of_row]
            overlaps.append(self._units.sum_by_stratum(by_row, self._strata.codes))
        # The regressors span the loadings, so s'v follows from Rv, but for any added scores.
        extra = [self._units.sum(added)] if added.any() else []
        dense = np.vstack([sums.refits[0], overlaps[0], *extra], dtype=precision)
        width, each = len(overlaps[0]), sum(refit.shape[0] for refit in sums.refits)
        floor = self._least_rough_variance(columns, added) if precision == np.float32 else 0.0
        for draws in blocks_of(signs.shape[1], each, 2 * _VALUES_AT_ONCE):
            v = signs[:, draws]
            change, overlap, added_moves = np.split(dense @ v, [width, 2 * width])
            changes = [change, *(refit @ v for refit in sums.refits[1:])]
            found = self._quadratic(sums.scores, changes, [overlap, *(x @ v for x in overlaps[1:])])
            by_regressor = change.reshape(len(self._refit), -1)[: len(self._in_basis)]
            moves = (self._in_basis.astype(precision) @ by_regressor).reshape(len(columns), -1)
            if extra:
                moves += added_moves
            variance, size = found.variance[:-1], found.size + floor
            imposed = variance + shift * (found.cross[:-1] + shift * found.variance[-1])
            np.copyto(
                imposed, np.nan, where=has_cancelled(imposed, size[:-1] + shift**2 * size[-1])
            )
            np.copyto(variance, np.nan, where=has_cancelled(variance, size[:-1]))
            np.divide(moves[:-1] + shift * moves[-1], np.sqrt(imposed), out=t[0, :, draws])
            np.divide(moves[:-1], np.sqrt(variance), out=t[1, :, draws])

    def _least_rough_variance(self, columns: np.ndarray, added: np.ndarray) -> np.ndarray:
        """Give for each of `columns` (× rows) an addition to its `Quadratic.size`: columns × 1.

        `has_cancelled` then also marks a variance too small beside the float32 error of s'v or Rv.
        """
        weights = np.sqrt(sum_of_squares(self._removals[0]))
        weights[: len(self._in_basis)] += np.abs(self._in_basis)
        terms = np.abs(columns) @ (weights @ np.abs(self._refit)) + np.abs(added).sum(axis=1)
        floor = LEAST_ROUGH_VARIANCE * terms[:, None] ** 2 + LEAST_ROUGH_SQUARES**2
        return (floor / LEAST_SHARE[np.float32]).astype(np.float32)

    def _quadratic(
        self, scores: np.ndarray, changes: list[np.ndarray], overlaps: list[np.ndarray]
    ) -> Quadratic:
        """Expand the variance of each column, and its covariance with the last column.

        `scores` is s̃. The lists have Rv and 2Ks̃v for each part: (its size · columns) × draws.
        """
        shape = len(scores), changes[0].shape[1]
        precision = changes[0].dtype
        variance = size = sum_of_squares(scores)[:, None].astype(precision)
        cross = (2 * scores @ scores[-1:].T).astype(precision)
        changes = [each.reshape(-1, shape[0] * shape[1]) for each in changes]
        for part, grams in enumerate(self._grams):
            own = grams[part].astype(precision)
            pull = own @ changes[part]
            pull -= overlaps[part].reshape(pull.shape)
            if self._strata:
                pull += grams[1 - part] @ changes[1 - part]
            change, pull = changes[part].reshape(-1, *shape), pull.reshape(-1, *shape)
            variance = variance + np.einsum("pkb,pkb->kb", change, pull)
            cross = cross + np.einsum("pkb,pb->kb", change, pull[:, -1])
            cross += np.einsum("pkb,pb->kb", pull, change[:, -1])
            size = size + np.einsum("p,pkb,pkb->kb", own.diagonal(), change, change)
        return Quadratic(variance, cross, size)

    @cached_property
    def _grams(self) -> list[list[Matrix]]:
        """Give the blocks of KK', for each pair of its parts: the regressors, and any strata."""
        return [[own @ other.T for other in self._removals] for own in self._removals]

    def _sums(self, residuals: np.ndarray, added: np.ndarray) -> UnitSums:
        """Compute s̃ and R from `residuals` (columns × rows) and what is `added` to the scores."""
        units = self._units
        refits = [units.sum((self._refit[:, None] * residuals).reshape(-1, residuals.shape[1]))]
        if self._strata:
            refits.append(units.sum_by_stratum(self._stratum_refit * residuals, self._strata.codes))
        return UnitSums(units.sum(self._studentizing * residuals + added * self._inflation), refits)


def moving_sums(values: np.ndarray, lags: int) -> np.ndarray:
    """Sum over the L + 1 periods about each one, down the first axis, and divide by √(L + 1).

    The squares of these sums add up to the Newey–West variance with L = `lags`.
    """
    running = np.zeros((len(values) + lags + 1, *values.shape[1:]))
    running[lags // 2 + 1 :][: len(values)] = values
    accumulate(np.add, running)
    sums = running[lags + 1 :] - running[: len(values)]
    sums *= (lags + 1) ** -0.5
    return sums
