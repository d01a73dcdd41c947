"""The folded normal, which bounds the worst case's two-sided evidence if a bias leans one way.

The allowances below and above an estimate together span w normal scores. A bias that uses up one
of them leaves the other tail w further away, so the evidence exceeds c > 0 with a chance of at most
Φ(−c) + Φ(−c − w) (Imbens and Manski 2004). docs/methods.md, "A bias leans one way", has the rest.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from robmeans.estimation import Allowances, Estimates

# A calibrated scale flattens in its tails, so a width is the least for scores up to this one, whose
# p-value is 2e-9. Going further would cost small samples most of the gain.
_FURTHEST_SCORE = 6.0
# A family's widths are rounded down to so many of them, or its p-values would take d² terms.
_MOST_WIDTHS = 100
# So many halvings take a critical value to the last digits of a float64.
_HALVINGS = 52


@np.errstate(invalid="ignore")
def widths_of(estimates: Estimates, allowances: Allowances) -> np.ndarray:
    """Give for each hypothesis the least number of normal scores that its two allowances span."""
    span = np.add(*allowances)
    widths = [
        each.scale.least_rise(each.studentize(span), side * _FURTHEST_SCORE)
        for each in estimates.versions
        for side in (-1, 1)
    ]
    return np.fmax(np.min(widths, axis=0), 0.0)


class Folded:
    """The tails of the evidence, for hypotheses with these `widths`, which are weakest first.

    `n_inert` further hypotheses are always active, and count with both their tails.
    """

    def __init__(self, widths: np.ndarray, n_inert: int) -> None:
        self._widths, self._n_inert = widths, n_inert
        self._levels = np.unique(np.sort(widths)[:: 1 + (len(widths) - 1) // _MOST_WIDTHS or 1])
        self._level = np.searchsorted(self._levels, widths, side="right") - 1

    def p_values(self, evidence: np.ndarray) -> np.ndarray:
        """Give each hypothesis's unadjusted p-value, Φ(−e) + Φ(−e − w) at its evidence e."""
        return _as_p_value(_tails(evidence, self._widths), evidence)

    def pointwise_scores(self, alpha: float) -> np.ndarray:
        """Give the evidence at which each hypothesis's unadjusted p-value equals α."""
        return _solve(lambda score: _tails(score, self._widths), alpha, np.ones(len(self._widths)))

    def bounded_p(self, evidence: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Give Bonferroni's p-values: at each `evidence`, the sum of the `active` weakest tails."""
        total = self._n_inert * _tails(evidence, 0.0)
        for level, width in enumerate(self._levels):
            total += np.cumsum(self._level == level)[active - 1] * _tails(evidence, width)
        return _as_p_value(total, evidence)

    def bound(self, alpha: float, active: int) -> float:
        """Give the critical value at which the tails of the `active` weakest sum to α."""
        counts = np.bincount(self._level[:active], minlength=len(self._levels))
        counts, widths = np.append(counts, self._n_inert), np.append(self._levels, 0.0)
        return float(_solve(lambda score: counts @ _tails(score, widths), alpha, counts.sum()))


def _tails(evidence: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """Compute Φ(−evidence) + Φ(−evidence − width)."""
    return special.ndtr(-evidence) + special.ndtr(-evidence - width)


def _as_p_value(tails: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Keep the `tails` between the smallest float and 1, and give 1 where there is no evidence."""
    return np.where(evidence > 0, np.clip(tails, np.finfo(float).tiny, 1.0), 1.0)


def _solve(
    tails: Callable[[np.ndarray], np.ndarray], alpha: float, count: np.ndarray
) -> np.ndarray:
    """Find by bisection the least score ≥ 0 at which `tails`, of `count` hypotheses, is at most α.

    The result has the shape of `count`.
    """
    high = -special.ndtri(alpha / (2 * count))
    low = np.zeros_like(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_enough = tails(middle) <= alpha
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high
