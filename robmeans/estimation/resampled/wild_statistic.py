"""The t statistics of many outcomes in each draw of the wild bootstrap, from sums by unit.

With multipliers v, the estimate moves by s'v, and the units' scores are s̃v − K'(Rv): R refits the
regression, and K takes the refit out (Roodman, MacKinnon, Nielsen and Webb 2019). s, s̃ and R are
linear in the residuals. Imposing the null adds to those a multiple of one column, so the same
matrix products give the draws with the null imposed and without.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from robmeans.core import accumulate, blocks_of, ratio
from robmeans.estimation.regression import BlockFit
from robmeans.estimation.resampled.expansion import has_cancelled

_VALUES_AT_ONCE = 2**20  # in one factor of a matrix product or in its result, or 8 MB
_PERFECT_FIT = 1e-22  # Scores under 1e-11 of their size before the refit are rounding error.

Matrix = Any  # dense for the regressors, and sparse for the strata


class UnitSums(NamedTuple):
    """Sums by unit for some columns of residuals. Lists have the regressors, then any strata."""

    moves: np.ndarray  # s: columns × units
    scores: np.ndarray  # s̃: columns × units
    refits: list[Matrix]  # R: (regressors · columns) × units


class WildStatistic:
    """The bootstrap t of one contrast, for the outcomes that share one `batch` of a fit's design.

    `units` gives the index of each row's multiplier, among `n_units`.
    """

    def __init__(
        self,
        fit: BlockFit,
        batch: int,
        contrast: int,
        studentizing: np.ndarray,
        to_units: Matrix,
        units: np.ndarray,
    ) -> None:
        model, self._residuals, self._contrast = fit.model.fit, fit.solution.residuals, contrast
        self._to_units, self._units = to_units, units
        self._loadings, self._studentizing = model.loadings[batch, contrast], studentizing
        self._lags = None if fit.model.lags is None else int(fit.model.lags[batch])
        root, basis = model.root_weight[batch, 0], model.basis[batch]
        regressors = ratio(basis if model.structural is None else model.structural[batch], root)
        in_basis = basis @ ratio(self._loadings, root)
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
        self._removals = [self._by_unit(self._removal)]
        if self._strata:
            self._removals.append(self._by_stratum(self._stratum_removal[None]))

    def __call__(
        self, outcomes: np.ndarray, shifts: np.ndarray, v: np.ndarray, are_signs: bool
    ) -> np.ndarray:
        """Compute t as (null imposed, not imposed) × outcomes × draws, for `v` of units × draws.

        `shifts` has each estimate's distance from its null, in the residuals' unit.
        """
        t = np.empty((2, len(outcomes), v.shape[1]))
        in_doubt = np.ones(t.shape, dtype=bool)
        if are_signs:
            each = len(self._refit) * max(len(self._units), v.shape[1])
            for block in blocks_of(len(outcomes), each, _VALUES_AT_ONCE):
                for draws, *found in self._expanded(outcomes[block], shifts[block], v):
                    t[:, block, draws], in_doubt[:, block, draws] = found
        for version, at in zip(*np.nonzero(in_doubt.any(axis=2)), strict=True):
            draws, shift = in_doubt[version, at], shifts[at] if version == 0 else 0.0
            own = v if draws.all() else v[:, draws]
            t[version, at, draws] = self._direct(outcomes[at], shift, own, are_signs)
        return t

    def _direct(self, outcome: int, shift: float, v: np.ndarray, are_signs: bool) -> np.ndarray:
        """Compute one outcome's t = s'v / ‖s̃v − K'Rv‖ for each draw of `v` (units × draws).

        The estimate is held `shift` below its value. Signs that fit perfectly give zero.
        """
        residuals, added = self._unrestricted(np.array([outcome]))
        sums = self._sums(residuals + shift * self._restriction, added)
        left = sums.scores.T * v
        for refit, removal in zip(sums.refits, self._removals, strict=True):
            left -= removal.T @ (refit @ v)
        left = left if self._lags is None else moving_sums(left, self._lags)
        variance = np.einsum("ub,ub->b", left, left)
        if are_signs:
            variance[variance < _PERFECT_FIT * np.square(sums.scores).sum()] = 0.0
        return ratio(sums.moves[0] @ v, np.sqrt(variance))

    def _expanded(
        self, outcomes: np.ndarray, shifts: np.ndarray, signs: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield runs of draws, their t as `__call__` shapes it, and where that has lost digits.

        As v² = 1, the variance is s̃'s̃ + (Rv)'(KK'Rv − 2Ks̃v), and no units × draws array is
        written. It is a quadratic in the shift, whose column of residuals is the last one here.
        """
        residuals, added = self._unrestricted(outcomes)
        sums = self._sums(
            np.vstack([residuals, self._restriction]), np.pad(added, [(0, 1), (0, 0)])
        )
        n_columns, shift = len(sums.scores), shifts[:, None]
        overlaps = [(self._removals[0][:, None] * sums.scores).reshape(-1, len(signs))]
        if self._strata:
            overlaps.append(self._by_stratum(self._stratum_removal * sums.scores[:, self._units]))
        dense = np.vstack([sums.moves, sums.refits[0], overlaps[0]])
        grams = [[own @ other.T for other in self._removals] for own in self._removals]
        squares = np.einsum("ku,ku->k", sums.scores, sums.scores)[:, None]
        with_last = (sums.scores @ sums.scores[-1])[:, None]
        each = sum(refit.shape[0] for refit in sums.refits)
        for draws in blocks_of(signs.shape[1], each, 2 * _VALUES_AT_ONCE):
            v = np.ascontiguousarray(signs[:, draws])
            moves, change, overlap = np.split(dense @ v, [n_columns, (len(dense) + n_columns) // 2])
            changes = [change, *(refit @ v for refit in sums.refits[1:])]
            changes = [x.reshape(-1, moves.size) for x in changes]
            variance, cross, size = squares, 2 * with_last, squares
            for part, row in enumerate(grams):
                pull = -2 * (overlaps[part] @ v if part else overlap).reshape(-1, moves.size)
                for gram, other in zip(row, changes, strict=True):
                    pull += gram @ other
                change, pull = (x.reshape(-1, *moves.shape) for x in (changes[part], pull))
                variance = variance + np.einsum("pkb,pkb->kb", change, pull)
                cross = cross + np.einsum("pkb,pb->kb", change, pull[:, -1])
                cross += np.einsum("pkb,pb->kb", pull, change[:, -1])
                size = size + np.einsum("p,pkb,pkb->kb", row[part].diagonal(), change, change)
            moves = np.stack([moves[:-1] + shift * moves[-1], moves[:-1]])
            imposed = variance[:-1] + shift * (cross[:-1] + shift * variance[-1])
            variance = np.stack([imposed, variance[:-1]])
            size = np.stack([size[:-1] + shift * shift * size[-1], size[:-1]])
            yield draws, ratio(moves, np.sqrt(variance)), has_cancelled(variance, size)

    def _unrestricted(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the residuals with no null imposed, and what is added to their scores.

        Both broadcast to outcomes × rows, and are divided by the estimating equation's slope.
        """
        found, where = self._residuals, (outcomes, self._contrast)
        slope = found.slope[where][:, None] if isinstance(found.slope, np.ndarray) else 1.0
        if found.added_scores is None:
            return found.values[outcomes] / slope, np.zeros((len(outcomes), 1))
        return found.values[outcomes] / slope, found.added_scores[where] / slope

    def _sums(self, residuals: np.ndarray, added: np.ndarray) -> UnitSums:
        """Compute s, s̃ and R from `residuals` (columns × rows) and what is `added` to scores."""
        refits = [self._by_unit((self._refit[:, None] * residuals).reshape(-1, len(self._units)))]
        if self._strata:
            refits.append(self._by_stratum(self._stratum_refit * residuals))
        moves = self._by_unit(self._loadings * residuals + added)
        return UnitSums(moves, self._by_unit(self._studentizing * residuals + added), refits)

    def _by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sum anything × rows by unit, to give anything × units."""
        return (self._to_units @ values.T).T

    def _by_stratum(self, values: np.ndarray) -> Matrix:
        """Sum columns × rows by stratum and unit, into a sparse (strata · columns) × units."""
        from scipy import sparse

        assert self._strata is not None
        n_columns = len(values)
        place = self._strata.codes * n_columns + np.arange(n_columns)[:, None]
        cells = place.reshape(-1), np.tile(self._units, n_columns)
        shape = len(self._strata.labels) * n_columns, self._to_units.shape[0]
        return sparse.csr_array((values.reshape(-1), cells), shape)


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
