"""One model's influence values and standard errors, and the calibration of its t statistics.

With Q an orthonormal basis of the weighted regressors and u the working residuals, an estimate
errs by about Σ aᵢuᵢ, where its loadings a lie in the span of Q. A unit is a row or a cluster.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import ratio, sum_of_squares
from robmeans.estimation import two_way_variance
from robmeans.models.model import Model, Sandwich, Unusable

_SIGNS = (1, 1, -1)  # V = V₁ + V₂ − V₁₂ (Cameron, Gelbach and Miller 2011)
_SINGULAR = 1e-13  # an eigenvalue of the regressors' Gram matrix, with its diagonal scaled to one
_UNSOLVED = 0.1  # standard errors by which one more Newton step may move an estimate
_SEPARATED = 1e-5  # the robust variance over the pooled one, when an estimate runs to infinity
# If residuals show under a fifth of the variance of units that hold over a tenth of the whole, as
# with a lone treated cluster, that variance cannot be estimated.
_LEAST_SHOWN, _MOST_UNSEEN = 0.2, 0.1


class Calibration(NamedTuple):
    """What the calibrated test takes from one partition into units, or from all of them."""

    variance: float  # corrected for leverage
    df: float  # zero if the variance cannot be estimated
    pooled: float  # the variance if all units had the same distribution
    skew: float  # the third cumulant in that case, over that variance
    either_side: bool = False  # The partitions disagree about the sign of the skew.


class Variances(NamedTuple):
    """Arrays have an entry, or a row, for each hypothesis."""

    influence: list[np.ndarray]  # by partition, hypotheses × units; their Gram matrices make up V
    shown: np.ndarray  # the library's own
    is_negative: np.ndarray  # There the library's is not positive, and a one-way variance is shown.
    calibration: np.ndarray  # hypotheses × the fields of `Calibration`


def variances(
    model: Model,
    weights: np.ndarray,
    partitions: list[np.ndarray],
    sandwich: Sandwich,
    stated: np.ndarray | None,
) -> Variances:
    """Find the variances of `weights` @ coefficients, and check them against `stated` (k × k)."""
    basis, loadings = _orthonormal(model.regressors, weights)
    influence = (model.scores @ (model.bread @ weights.T)).T
    regressors = model.regressors
    residuals = np.einsum("nk,nk->n", model.scores[:, : regressors.shape[1]], regressors)
    residuals = ratio(residuals, sum_of_squares(regressors))
    _require_solution(model, influence, np.mean(residuals**2) * sum_of_squares(loadings))
    copies = np.ones(len(basis)) if model.copies is None else model.copies
    kept = np.maximum(1 - ratio(sum_of_squares(basis), copies), 0.0)  # 1 − leverage
    if partitions:
        by_unit = [np.array([np.bincount(codes, x) for x in influence]) for codes in partitions]
    else:  # MacKinnon and White's (1985) HC2 and HC3 divide by powers of 1 − leverage.
        power = {"HC2": 1, "HC3": 2}.get(sandwich.vcov, 0)
        by_unit = [ratio(influence, np.sqrt(copies * kept**power))]
    by_unit = [x * np.sqrt(factor) for x, factor in zip(by_unit, sandwich.factors, strict=True)]
    parts = np.array([sum_of_squares(each) for each in by_unit])
    shown = _SIGNS[: len(parts)] @ parts
    if stated is not None:
        own = np.einsum("hk,kl,hl->h", weights, stated, weights)
        if not (np.abs(own - shown) <= 1e-4 * parts.max(axis=0)).all():
            raise Unusable(
                "has robust standard errors that its scores do not reproduce, so its correlation "
                "with other models is unknown. Refit it with ordinary robust or clustered standard "
                "errors and with centred regressors, or use stepdown_estimates()."
            )
    units = _Units(model, basis, residuals, copies, kept, sandwich.n_absorbed)
    calibration = [units.calibrate(*x, partitions) for x in zip(influence, loadings, strict=True)]
    shown, is_negative = two_way_variance(*parts) if len(parts) > 1 else (shown, shown < 0)
    return Variances(by_unit, shown, is_negative, np.array(calibration))


def _orthonormal(regressors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give Q (n × rank) and the loadings X(X'X)⁻¹c (hypotheses × n), if each c is identified."""
    gram = regressors.T @ regressors
    length = np.sqrt(np.diag(gram))
    length[length == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(length, length))
    spanned, scaled = values > _SINGULAR * values[-1], weights / length
    if (sum_of_squares(scaled @ vectors[:, ~spanned]) > 1e-10 * sum_of_squares(scaled)).any():
        raise Unusable(
            "does not identify a tested coefficient: its term is constant, or the other terms "
            "determine it. Drop one of those and refit, or test something else."
        )
    root = vectors[:, spanned] / np.sqrt(values[spanned])
    basis = regressors @ (root / length[:, None])
    return basis, scaled @ root @ basis.T


def _require_solution(model: Model, influence: np.ndarray, pooled: np.ndarray) -> None:
    """Refuse estimates at which the scores do not sum to zero, or which are really infinite."""
    variance = sum_of_squares(influence)
    solved = influence.sum(axis=1) ** 2 <= _UNSOLVED**2 * variance
    if not (solved & (model.is_linear | (variance >= _SEPARATED * pooled))).all():
        raise Unusable(
            "has not converged in a tested coefficient, or fits its outcome exactly. Check that "
            "the outcome varies in every group: one with no events has an infinite coefficient, "
            "and needs a linear model. Otherwise refit it with a tighter tolerance."
        )


class _Units(NamedTuple):
    """What the calibration of all of a model's hypotheses shares. Arrays run over its rows."""

    model: Model
    basis: np.ndarray
    residuals: np.ndarray
    copies: np.ndarray
    kept: np.ndarray
    n_absorbed: int

    def calibrate(
        self, influence: np.ndarray, loadings: np.ndarray, partitions: list[np.ndarray]
    ) -> Calibration:
        """Calibrate one hypothesis. Two-way, no field is bolder than in either one-way test."""
        rows = self._by_row(influence, loadings)
        found = [self._by_cluster(influence, loadings, codes) for codes in partitions] or [rows]
        variance = np.array([each.variance for each in found])
        # Absorbed effects are not in Q. Their leverage is taken as even.
        spare = self.copies.sum() - self.basis.shape[1]
        left = max(1 - self.n_absorbed / spare, 1 / spare)
        side, skews = np.copysign(1.0, rows.skew), [each.skew for each in (rows, *found[:2])]
        either_side = len(found) > 1 and min(skews) < 0 < max(skews)
        return Calibration(
            variance=max(*variance[:2], _SIGNS[: len(found)] @ variance) / left,
            df=min(rows.df * left, *(each.df for each in found[:2])),
            pooled=max(each.pooled for each in (rows, *found[:2])) / left,
            skew=max(skews, key=abs if either_side else lambda skew: side * skew),
            either_side=either_side,
        )

    def _by_row(self, influence: np.ndarray, loadings: np.ndarray) -> Calibration:
        each = ratio(1.0, self.copies)  # A row's sums are shared among its copies.
        length = loadings * np.sqrt(each)
        size = length * length * (1.0 if self.model.weights is None else self.model.weights)
        errors = loadings * self.residuals * each
        return _calibration(influence * each, errors, length, self.kept, size, self.copies)

    def _by_cluster(self, influence: np.ndarray, a: np.ndarray, codes: np.ndarray) -> Calibration:
        from scipy import sparse

        squares = np.bincount(codes, a * a)
        fitted = sparse.csc_array((a, codes, np.arange(len(a) + 1))) @ self.basis  # Q_g'a_g
        kept = np.maximum(1 - ratio(sum_of_squares(fitted), squares), 0.0)
        length = np.copysign(np.sqrt(squares), np.bincount(codes, a * a * a))
        size = (
            squares
            if self.model.weights is None
            else np.bincount(codes, a * a * self.model.weights)
        )
        errors = np.bincount(codes, a * self.residuals)
        return _calibration(
            np.bincount(codes, influence), errors, length, kept, size, np.ones(len(size))
        )


def _calibration(
    influence: np.ndarray,
    errors: np.ndarray,
    length: np.ndarray,
    kept: np.ndarray,
    size: np.ndarray,
    copies: np.ndarray,
) -> Calibration:
    """Calibrate on one partition. Each array has an entry for each unit.

    `errors` are the units' Σ aᵢuᵢ, and `length` their ±‖a‖. If rows are independent with equal
    variance, a unit's squared influence is too small by the factor `kept`, 1 − ‖Q'a‖²/‖a‖².
    Dividing by it gives HC2 for rows, and CR2 where the regressors are dummies for groups of
    clusters. The degrees of freedom are Satterthwaite's, for variances in proportion to `size`.
    """
    squares = length * length
    share = ratio(size, copies @ size)
    df = (copies @ (share * kept)) / (copies @ (share * share))
    if copies @ (share * (kept < _LEAST_SHOWN)) > _MOST_UNSEEN:
        df = 0.0
    counted = copies * (squares > 1e-20 * squares.max())
    standard = errors / np.where(counted > 0, length, np.inf)
    second = counted * standard * standard
    pooled = second.sum() * ratio(copies @ squares, counted @ kept)
    third = second @ standard / counted.sum() * (copies @ (squares * length))
    variance = copies @ ratio(influence * influence, np.where(kept > 1e-9, kept, 0.0))
    return Calibration(variance, df, pooled, float(ratio(third, pooled)))
