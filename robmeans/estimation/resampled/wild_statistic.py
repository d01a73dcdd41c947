"""One hypothesis's t in each draw of the wild bootstrap, from sums by unit.

With multipliers v, the estimate moves by s'v, and the units' scores are s̃v − K(Rv): R refits the
regression, and K takes the refit out (Roodman, MacKinnon, Nielsen and Webb 2019).
"""

from typing import Any

import numpy as np

from robmeans.core import accumulate, ratio
from robmeans.estimation.regression import BlockFit


class WildStatistic:
    """The bootstrap t of one block's hypotheses. `units` gives each row's multiplier."""

    def __init__(self, fit: BlockFit, units: np.ndarray, n_units: int, calibrated: bool) -> None:
        from scipy import sparse

        self._model, self._residuals = fit.model.fit, fit.solution.residuals
        self._studentizing, self._lags = fit.model.sandwich.studentizing(calibrated), fit.model.lags
        self._units, self._n_units, rows = units, n_units, np.arange(len(units))
        self._to_units = sparse.csr_array((np.ones(len(rows)), (units, rows)), (n_units, len(rows)))

    def __call__(
        self, outcome: int, contrast: int, shift: float, v: np.ndarray, are_signs: bool
    ) -> np.ndarray:
        """Compute one hypothesis's t in each draw of the multipliers `v` (units × draws).

        `shift` is the estimate's distance from the value imposed, in the residuals' unit.
        """
        model, batch = self._model, outcome * (len(self._model.weights) > 1)
        loadings, studentizing = (
            model.loadings[batch, contrast],
            self._studentizing[batch, contrast],
        )
        root, basis = model.root_weight[batch, 0], model.basis[batch]
        regressors = ratio(basis if model.structural is None else model.structural[batch], root)
        residuals, added = self._unrestricted(outcome, contrast)
        in_basis = basis @ ratio(loadings, root)
        residuals += shift / (in_basis @ in_basis) * (in_basis @ regressors)
        by_row = [loadings * residuals + added, studentizing * residuals + added]
        moved, scores = (self._to_units @ each for each in by_row)
        parts = [self._dense(basis * (root * residuals), regressors * studentizing)]
        if model.strata:
            level = model.strata.spread(ratio(1.0, np.sqrt(model.stratum_weight[batch, 0])))
            refit, removal = level * root * root * residuals, level * studentizing
            if len(model.strata.labels) == 1:
                own = self._dense(refit[None], removal[None])
                parts = [(np.vstack([parts[0][0], own[0]]), np.vstack([parts[0][1], own[1]]))]
            else:
                parts.append((self._by_stratum(refit), self._by_stratum(removal)))
        lags = None if self._lags is None else int(self._lags[batch])
        if are_signs:
            return _t_of_signs(moved, scores, parts, v)
        left = scores[:, None] * v
        for refit, removal in parts:
            left -= removal.T @ (refit @ v)
        left = left if lags is None else moving_sums(left, lags)
        return ratio(moved @ v, np.sqrt(np.einsum("ub,ub->b", left, left)))

    def _unrestricted(self, outcome: int, contrast: int) -> tuple[np.ndarray, np.ndarray | float]:
        """Give by row the residuals with no null imposed, and what is added to their scores.

        Both are divided by the slope of the estimating equation.
        """
        found = self._residuals
        slope = found.slope[outcome, contrast] if isinstance(found.slope, np.ndarray) else 1.0
        added = 0.0 if found.added_scores is None else found.added_scores[outcome, contrast]
        return found.values[outcome] / slope, added / slope

    def _dense(self, refit: np.ndarray, removal: np.ndarray) -> tuple[Any, Any]:
        """Sum each of two arrays of regressors × rows by unit, to give regressors × units."""
        return (self._to_units @ refit.T).T, (self._to_units @ removal.T).T

    def _by_stratum(self, values: np.ndarray) -> Any:
        """Sum the rows' `values` into a sparse matrix of strata × units."""
        from scipy import sparse

        strata = self._model.strata
        assert strata is not None
        shape = len(strata.labels), self._n_units
        return sparse.csr_array((values, (strata.codes, self._units)), shape)


def _t_of_signs(
    moved: np.ndarray, scores: np.ndarray, parts: list[tuple[Any, Any]], signs: np.ndarray
) -> np.ndarray:
    """Compute t = s'v / ‖s̃v − ΣK'Rv‖ for each draw v of `signs` (units × draws).

    s is `moved` and s̃ is `scores`, by unit. `parts` has the pairs (R, K), each regressors × units.
    As v² = 1, the square expands into products, and no units × draws array is written.
    """
    refit, removal = parts[0]
    products = np.vstack([moved, refit, removal * scores]) @ signs
    estimate, *dense = np.split(products, [1, 1 + len(refit)])
    terms = [dense, *([r @ signs, (k * scores).tocsr() @ signs] for r, k in parts[1:])]
    variance = np.full(signs.shape[1], scores @ scores)
    for (_, own), (change, overlap) in zip(parts, terms, strict=True):
        pull = sum((own @ k.T) @ term[0] for (_, k), term in zip(parts, terms, strict=True))
        variance += np.einsum("pb,pb->b", change, pull - 2 * overlap)
    return ratio(estimate[0], np.sqrt(variance * (variance > 1e-13 * (scores @ scores))))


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
