"""The standard errors that a table shows for fitted models, and the correlation between them.

They are each library's own, rebuilt from the rows' influence values. A unit is a row or a cluster.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import ratio, require_memory, sum_of_squares
from robmeans.estimation import two_way_root, two_way_variance
from robmeans.models.model import Model, Sandwich, Unusable

_SIGNS = (1, 1, -1)  # V = V₁ + V₂ − V₁₂ (Cameron, Gelbach and Miller 2011)
_UNSOLVED = 0.1  # standard errors by which one more Newton step may move an estimate
_SEPARATED = 1e-5  # the robust variance over the classical one, when an estimate runs to infinity


class Terms(NamedTuple):
    """What each unit adds to the errors of some estimates, small-sample factors included.

    There is an entry for each partition: of rows, of clusters, or for two-way clusters' three.
    """

    values: list[np.ndarray]  # hypotheses × units; their Gram matrices make up the covariance
    units: list[np.ndarray]  # the units' codes, which all models share

    def variance(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the variances, and mark where a one-way one replaces a negative two-way one."""
        parts = [sum_of_squares(each) for each in self.values]
        return two_way_variance(*parts) if len(parts) > 1 else (parts[0], parts[0] < 0)

    def plus(self, other: "Terms", factor: np.ndarray | float) -> "Terms":
        """Give the terms of these estimates plus `factor` times the `other` ones."""
        units, values = list(map(np.union1d, self.units, other.units)), []
        for at, every in enumerate(units):
            values.append(np.zeros((len(self.values[at]), len(every))))
            values[at][:, every.searchsorted(self.units[at])] = self.values[at]
            values[at][:, every.searchsorted(other.units[at])] += factor * other.values[at]
        return Terms(values, units)


def terms_of(
    model: Model, influence: np.ndarray, codes: list[np.ndarray], sandwich: Sandwich
) -> Terms:
    """Sum the `influence` (hypotheses × rows) by unit, as the library's `sandwich` does.

    `codes` has each row's unit in each partition.
    """
    if sandwich.vcov.startswith("CR"):
        units = [np.flatnonzero(np.bincount(each)) for each in codes]
        sums = [np.array([np.bincount(own, x) for x in influence]) for own in codes]
        values = [each[:, used] for each, used in zip(sums, units, strict=True)]
    else:  # MacKinnon and White's (1985) HC2 and HC3 divide by powers of 1 − leverage.
        units, kept = codes, 1.0
        if power := {"HC2": 1, "HC3": 2}.get(sandwich.vcov):
            leverage = model.weights * (model.bread @ model.columns * model.columns).sum(axis=0)
            kept = np.maximum(1 - leverage, 0.0) ** power
        values = [ratio(influence, np.sqrt(model.copies * kept))]
    return Terms([x * np.sqrt(f) for x, f in zip(values, sandwich.factors, strict=True)], units)


def require_reproduced(terms: Terms, weights: np.ndarray, stated: np.ndarray) -> None:
    """Refuse a fit whose `stated` covariance (k × k) gives `weights` other variances than ours."""
    parts = np.array([sum_of_squares(each) for each in terms.values])
    own = np.einsum("hk,kl,hl->h", weights, stated, weights)
    if not (np.abs(own - _SIGNS[: len(parts)] @ parts) <= 1e-4 * parts.max(axis=0)).all():
        raise Unusable(
            "has robust standard errors that its scores do not reproduce, so its correlation "
            "with other models is unknown. Refit it with ordinary robust or clustered standard "
            "errors and with centred regressors, or use stepdown_estimates()."
        )


def require_solution(model: Model, weights: np.ndarray, influence: np.ndarray) -> None:
    """Refuse estimates at which the scores do not sum to zero, or which are really infinite."""
    variance, bread = sum_of_squares(influence), model.bread[: len(model.names)]
    dispersion = np.mean(model.copies * model.weights * model.precision * model.residuals**2)
    classical = dispersion * np.einsum("hk,kl,hl->h", weights, bread, weights)
    solved = influence.sum(axis=1) ** 2 <= _UNSOLVED**2 * variance
    if not (solved & (model.is_linear | (variance >= _SEPARATED * classical))).all():
        raise Unusable(
            "has not converged in a tested coefficient, or fits its outcome exactly. Check that "
            "the outcome varies in every group: one with no events has an infinite coefficient, "
            "and needs a linear model. stepdown() can test an exact fit. Otherwise refit it with a "
            "tighter tolerance."
        )


def joint_root(parts: list[Terms]) -> np.ndarray:
    """Give a hypotheses × units matrix whose Gram matrix has the correlation of all these `parts`.

    A unit that a model did not use has no influence on it.
    """
    ends, stacks = np.cumsum([len(each.values[0]) for each in parts]), []
    for at in range(len(parts[0].units)):
        n_units = max(each.units[at].max() for each in parts) + 1
        require_memory(24 * ends[-1] * n_units, f"Correlating {ends[-1]:,} hypotheses")
        stacks.append(np.zeros((ends[-1], n_units)))
        for each, end in zip(parts, ends, strict=True):
            stacks[at][end - len(each.values[at]) : end, each.units[at]] = each.values[at]
    return stacks[0] if len(stacks) == 1 else two_way_root(*(each @ each.T for each in stacks))
