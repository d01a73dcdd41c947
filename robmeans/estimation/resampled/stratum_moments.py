"""Sums of powers of a shuffled dummy net of a few controls, from one product in each stratum.

The dummy's residual is u = t − m − β'z, where m is its stratum's mean and z has the controls. As t
is 0 or 1, Σ uᵖRᵇ is a polynomial in m and β. Its coefficients are the sums of monomials in z and R
over each stratum's treated rows, which one matrix product gives for all the draws.
"""

import math
from collections import Counter
from itertools import combinations_with_replacement, pairwise

import numpy as np

from robmeans.core import Partition, blocks_of

_DEGREE, _MOST_OF_R = 4, 2  # In Σ uᵖRᵇ, p + b is at most 4 and b is at most 2.
_COST_OF_A_STRATUM = 40  # A stratum's polynomial takes as long as the products of so many rows.
_MOST_MONOMIALS = 90  # With more for each row, it is quicker to work out u in every row and draw.
_MOST_VALUES = 2**20  # Making so many monomials × rows takes about 40 MB.
_FEWEST_DRAWS = 64  # Fewer do not repay the making of the monomials.
_FEWEST_IN_PRODUCT = 2**13  # A stratum with fewer rows × draws spends its time on the call.
# The pairs (k, b) whose monomials, of degree k in z and times Rᵇ, are summed over the treated.
_OF_TREATED = [(k, b) for b in range(_MOST_OF_R + 1) for k in range(_DEGREE - b)]


def polynomial_pays(strata: Partition, n_controls: int, n_draws: int) -> bool:
    """Tell whether `StratumMoments` is quicker than working out u in every row and draw."""
    count, n_rows = math.comb(n_controls + _DEGREE, _DEGREE - 1), len(strata.codes)
    rows_each = n_rows / len(strata.labels)
    is_small = count * (1 + _COST_OF_A_STRATUM / rows_each) <= _MOST_MONOMIALS
    has_draws = n_draws >= _FEWEST_DRAWS and rows_each * n_draws >= _FEWEST_IN_PRODUCT
    return is_small and has_draws and count * n_rows <= _MOST_VALUES


class StratumMoments:
    """Computes Σ uᵖRᵇ over the `counted` rows, which must be in the order of the `strata`.

    `controls` is z, as columns × rows, and `values` is R. `to_fit` is (1 + controls) × rows. Summed
    over a stratum's treated rows it gives m, and then what that stratum adds to β.
    """

    def __init__(
        self,
        strata: Partition,
        controls: np.ndarray,
        values: np.ndarray,
        counted: np.ndarray,
        to_fit: np.ndarray,
    ) -> None:
        self._ends = np.append(0, np.cumsum(np.bincount(strata.codes))).tolist()
        of_controls = _monomials(controls * counted)
        monomials = {
            (k, b): of_controls[k] * factor
            for b, factor in enumerate([counted, counted * values, counted * values * values])
            for k in range(_DEGREE + 1 - b)
        }
        self._totals = {key: strata.sum(each) for key, each in monomials.items()}
        parts = [to_fit, *(monomials[key] for key in _OF_TREATED)]
        self._splits = np.cumsum([len(each) for each in parts])
        # Rows of zeros make up a multiple of eight, for which the product is a fifth faster.
        self._factors = np.vstack([*parts, np.zeros((-self._splits[-1] % 8, len(values)))])
        self.values_each = len(self._factors) * len(strata.labels)  # held for each draw

    def sums(
        self, labels: np.ndarray, unit: np.ndarray, wanted: set[tuple[int, int]]
    ) -> tuple[dict[tuple[int, int], np.ndarray], np.ndarray, np.ndarray]:
        """Give by draw the sum for each `wanted` (p, b), and then m and β, each something × draws.

        `labels` is units × draws of t, and `unit` says whose label each row takes.
        """
        treated = np.empty((len(self._ends) - 1, len(self._factors), labels.shape[1]))
        for total, (start, end) in zip(treated, pairwise(self._ends), strict=True):
            factors, units = self._factors[:, start:end], unit[start:end]
            first, *others = blocks_of(end - start, labels.shape[1])
            np.matmul(factors[:, first], labels[units[first]].astype(float), out=total)
            for block in others:
                total += factors[:, block] @ labels[units[block]].astype(float)
        fit, *parts, _ = np.split(treated, self._splits, axis=1)
        means, slopes = fit[:, 0], fit[:, 1:].sum(axis=0)
        # The powers of t − m are `powers` where t is 0, and `gains` more where t is 1.
        powers, gains = ([x[0] for x in _monomials(each[None])] for each in (-means, 1 - means))
        for gain, power in zip(gains, powers, strict=True):
            gain -= power
        found = {key: np.zeros(labels.shape[1]) for key in wanted}
        terms = [x * _orders(len(slopes), k) for k, x in enumerate(_monomials(-slopes))]
        of_treated = dict(zip(_OF_TREATED, parts, strict=True))
        # By the binomial theorem, uᵖ is a sum of C(p, k)·(t − m)ᵖ⁻ᵏ·(−β'z)ᵏ.
        for (k, b), totals in self._totals.items():
            if (k, b) in of_treated:
                by_stratum = np.einsum("smd,md->sd", of_treated[k, b], terms[k])
            for p in (p for p, own in wanted if own == b and p >= k):
                term = (totals @ powers[p - k] * terms[k]).sum(axis=0)
                if p > k:
                    term += np.einsum("sd,sd->d", gains[p - k], by_stratum)
                found[p, b] += math.comb(p, k) * term
        return found, means, slopes


def _monomials(variables: np.ndarray) -> list[np.ndarray]:
    """List for each degree from 0 all products of so many `variables`, along the first axis."""
    products: dict[tuple[int, ...], np.ndarray] = {(): np.ones(variables.shape[1:])}
    found = [products[()][None]]
    for degree in range(1, _DEGREE + 1):
        chosen = list(combinations_with_replacement(range(len(variables)), degree))
        found.append(np.empty((len(chosen), *variables.shape[1:])))
        for each, out in zip(chosen, found[-1], strict=True):
            products[each] = np.multiply(products[each[:-1]], variables[each[-1]], out=out)
    return found


def _orders(n_variables: int, degree: int) -> np.ndarray:
    """Count the orders in which each of a degree's `_monomials` can be written, as a column."""
    chosen = combinations_with_replacement(range(n_variables), degree)
    repeats = [math.prod(map(math.factorial, Counter(each).values())) for each in chosen]
    return math.factorial(degree) / np.array(repeats, dtype=float)[:, None]
