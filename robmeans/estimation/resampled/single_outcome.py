"""The sums of a regression on shuffled labels, for one outcome, one regressor and no clusters.

An outcome with its own rows or baseline shares no work with the others, so this is most of a
survey's permutation test. Let v be the root of a row's weight w, and u the regressor net of the
controls. The residuals are e = r − βvu, so every sum expands into Σ uᵖ × (what no draw changes).
"""

import numpy as np

from robmeans.core import Partition, blocks_of
from robmeans.estimation.resampled.residual_sums import (
    LoadingSums,
    NullResiduals,
    ResidualSums,
)
from robmeans.estimation.resampled.rounding import has_cancelled

_VALUES_AT_ONCE = 2**17  # Smaller blocks fit the cache better, but make threads wait on each other.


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
        w, vr = v * v, v * null.values[0]
        self._share = w / strata.spread(strata.sum(w))
        self._to_slopes, self._controls = basis * v, basis / v
        # These multiply u, u², u³ and u⁴.
        self._factors = [
            [vr, w * vr, w * vr * vr],
            [w, np.ones(len(w)), w * w, vr * vr, w * w * vr],
            [np.ones(len(w)), w * w * w, w * vr],
            [w * w],
        ]
        self._squares, self._cubes = vr @ vr, vr @ (vr * vr)
        self._largest = 1.0 if doses is None else float(np.square(doses).max())

    def sums(
        self, labels: np.ndarray, contrasts: np.ndarray
    ) -> tuple[LoadingSums, ResidualSums, np.ndarray]:
        """Compute the sums under draws × units of `labels`, and mark draws that have lost digits.

        `contrasts` has each hypothesis's weight on the regressor. A name below lists what is
        summed: `u2_wr2` is Σ u²wr².
        """
        found = [np.empty((len(each), len(labels))) for each in self._factors]
        for block in blocks_of(len(labels), len(self._unit), _VALUES_AT_ONCE):
            power = u = self._net_of_controls(labels[block])
            for at, factors in enumerate(self._factors):
                power = np.multiply(power, u, out=None if at == 1 else power) if at else u
                # A few products with vectors take half the time of one with a thin matrix.
                found[at][:, block] = [np.dot(power, each) for each in factors]
        (u_vr, u_wvr, u_w2r2), second, (u3, u3_w3, u3_wvr), (u4_w2,) = (
            each[..., None, None] for each in found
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
        return (
            LoadingSums(scale * root, scale**2 * u2_w, df, *moments),
            ResidualSums(u_vr / root, scale**2 * variance, squares, cubes),
            cancelled[:, 0, 0],
        )

    def _net_of_controls(self, labels: np.ndarray) -> np.ndarray:
        """Give u, the regressor's residuals on the strata and the controls: draws × rows."""
        labels = labels.take(self._unit, axis=1)
        u = labels.astype(float) if self._doses is None else self._doses[labels].astype(float)
        u -= self._strata.spread(self._strata.sum(u * self._share))
        if len(self._controls):
            u -= np.array([np.dot(u, each) for each in self._to_slopes]).T @ self._controls
        return u
