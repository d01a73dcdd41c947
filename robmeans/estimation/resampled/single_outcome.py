"""The sums of a regression on shuffled labels, for one outcome, one regressor and no clusters.

An outcome with its own rows or baseline shares no work with the others, so this is most of a
survey's permutation test. Let v be the root of a row's weight w, and u the regressor net of the
controls. The residuals are e = r − βvu, so every sum expands into Σ uᵖ × (what no draw changes).
"""

from functools import cached_property

import numpy as np

from robmeans.core import Partition, blocks_of
from robmeans.estimation.resampled.residual_sums import (
    LoadingSums,
    NullResiduals,
    ResidualSums,
)
from robmeans.estimation.resampled.rounding import has_cancelled
from robmeans.estimation.resampled.stratum_moments import StratumMoments, polynomial_pays

_VALUES_AT_ONCE = 2**17  # Smaller blocks fit the cache better, but make threads wait on each other.
_MOMENTS_AT_ONCE = 2**21  # The strata's sums of monomials take up to 16 MB.
# For p from 1 to 4, these are the (a, b) of the sums Σ uᵖ·wᵃ·(vr)ᵇ that a statistic needs.
_SUMS = {
    1: [(0, 1), (1, 1), (1, 2)],
    2: [(1, 0), (0, 0), (2, 0), (0, 2), (2, 1)],
    3: [(0, 0), (3, 0), (1, 1)],
    4: [(2, 0)],
}
# `StratumMoments` serves the rows of full weight, unless more than this share have less.
_MOST_LOWERED = 0.2


class SingleOutcome:
    """Regresses the one outcome of `null` on labels, beside the `strata` and the controls' `basis`.

    `unit` says whose label each row takes, and `doses` has any number that a label stands for.
    """

    def __init__(
        self,
        null: NullResiduals,
        strata: Partition,
        basis: np.ndarray,
        unit: np.ndarray,
        doses: np.ndarray | None,
    ) -> None:
        self._strata, self._unit, self._doses = strata, unit, doses
        v = null.level
        self._w, self._vr = w, vr = v * v, v * null.values[0]
        self._share = w / strata.spread(strata.sum(w))
        self._to_slopes, self._controls = basis * v, basis / v
        self._lowered = np.flatnonzero(w < w.max())
        self._squares, self._cubes = vr @ vr, vr @ (vr * vr)
        self._largest = 1.0 if doses is None else float(np.square(doses).max())

    def uses_moments(self, n_draws: int) -> bool:
        """Tell whether so many draws go by `StratumMoments`, which reads labels by column."""
        is_even = self._doses is None and len(self._lowered) <= _MOST_LOWERED * len(self._unit)
        return is_even and polynomial_pays(self._strata, len(self._controls), n_draws)

    def sums(
        self, labels: np.ndarray, contrasts: np.ndarray
    ) -> tuple[LoadingSums, ResidualSums, np.ndarray]:
        """Compute the sums under draws × units of `labels`, and mark draws that have lost digits.

        `contrasts` has each hypothesis's weight on the regressor. A name below lists what is
        summed: `u2_wr2` is Σ u²wr².
        """
        if by_moments := self.uses_moments(len(labels)):
            blocks = blocks_of(len(labels), self._moments.values_each, _MOMENTS_AT_ONCE)
            parts = [self._from_moments(labels[block]) for block in blocks]
        else:
            blocks = blocks_of(len(labels), len(self._unit), _VALUES_AT_ONCE)
            factors = self._factors(slice(None))
            parts = [_power_sums(self._net_of_controls(labels[block]), factors) for block in blocks]
        (u_vr, u_wvr, u_w2r2), second, (u3, u3_w3, u3_wvr), (u4_w2,) = (
            np.hstack(each)[..., None, None] for each in zip(*parts, strict=True)
        )
        (u2_w, u2, u2_w2, u2_wr2, u2_w2vr), n = second, len(self._unit)
        slope, scale = u_vr / u2_w, contrasts[:, None] / u2_w
        sizes = u2_wr2 + slope**2 * u4_w2, self._squares + slope**2 * u2_w2
        variance, squares = sizes[0] - 2 * slope * u3_wvr, sizes[1] - 2 * slope * u_wvr
        cubes = self._cubes - slope * (3 * u_w2r2 - slope * (3 * u2_w2vr - slope * u3_w3))
        root, df = np.sqrt(u2_w), u2_w**2 / u4_w2 - 1
        moments = scale**2 * u2 / n, scale**3 * u3 / n
        cancelled = has_cancelled(variance, sizes[0]) | has_cancelled(squares, sizes[1])
        cancelled |= has_cancelled(u2_w, np.array(self._largest))
        if by_moments:  # The polynomial's terms are as large as if u were 1 in every row.
            cancelled |= has_cancelled(variance, self._squares)
            cancelled |= has_cancelled(u4_w2, self._w @ self._w)
        return (
            LoadingSums(scale * root, scale**2 * u2_w, df, *moments),
            ResidualSums(u_vr / root, scale**2 * variance, squares, cubes),
            cancelled[:, 0, 0],
        )

    def _factors(self, rows: slice | np.ndarray) -> list[np.ndarray]:
        """Give what multiplies each power of u in the `_SUMS`, as sums × these rows."""
        w, vr = self._w[rows], self._vr[rows]
        of_w, of_vr = (w**0, w, w * w, w * w * w), (1.0, vr, vr * vr)
        return [np.array([of_w[a] * of_vr[b] for a, b in each]) for each in _SUMS.values()]

    @cached_property
    def _moments(self) -> StratumMoments:
        """Prepare the sums over the rows of full weight."""
        counted, to_fit = self._w == self._w.max(), np.vstack([self._share, self._to_slopes])
        return StratumMoments(self._strata, self._controls, self._vr, counted, to_fit)

    def _from_moments(self, labels: np.ndarray) -> list[np.ndarray]:
        """Compute the `_SUMS` by a polynomial, and row by row only where weights are lowered."""
        wanted, rows = {(p, b) for p, each in _SUMS.items() for _, b in each}, self._lowered
        sums, means, slopes = self._moments.sums(labels.T, self._unit, wanted)
        u = labels.T[self._unit[rows]] - means[self._strata.codes[rows]]
        u -= self._controls[:, rows].T @ slopes
        found, full = _power_sums(u.T, self._factors(rows)), self._w.max()
        for own, (p, each) in zip(found, _SUMS.items(), strict=True):
            own += [full**a * sums[p, b] for a, b in each]
        return found

    def _net_of_controls(self, labels: np.ndarray) -> np.ndarray:
        """Give u, the regressor's residuals on the strata and the controls: draws × rows."""
        labels = labels.take(self._unit, axis=1)
        u = labels.astype(float) if self._doses is None else self._doses[labels].astype(float)
        u -= self._strata.spread(self._strata.sum(u * self._share))
        if len(self._controls):
            u -= np.array([np.dot(u, each) for each in self._to_slopes]).T @ self._controls
        return u


def _power_sums(u: np.ndarray, factors: list[np.ndarray]) -> list[np.ndarray]:
    """Sum u, u² and so on (draws × rows) times each one's `factors`, as factors × draws."""
    # A few products with vectors take half the time of one with a thin matrix.
    found, power = [np.array([np.dot(u, each) for each in factors[0]])], u * u
    for own in factors[1:]:
        found.append(np.array([np.dot(power, each) for each in own]))
        if own is not factors[-1]:
            power *= u
    return found
