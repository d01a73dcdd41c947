"""The extension θ: how far beyond a cut the moved rows stand among the pseudo-values.

A cut is itself an estimate, and placing the moved rows θ beyond it adds that uncertainty to the
variance. θ is measured from the spacings just inside the cut. Ranks count from the outer end of a
tail. See docs/methods.md, "The calibration" and "Deep cuts".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robmeans.core import ratio

# Such a function takes ranks, counted from the outer end of a tail, and gives a value for each.
ByRank = Callable[[np.ndarray], np.ndarray]

# Up to this k, too few rows lie near a cut to show the shape of the tail.
_SHALLOW = 21
# The tail index is capped, so that a noisy estimate cannot inflate θ without limit. The cap still
# leaves room for a tail heavier than Cauchy's, whose index is 1.
_HEAVIEST_INDEX = 1.5


@dataclass(frozen=True, eq=False)
class Window:
    """The spacings inside a cut that measure the density there."""

    k: np.ndarray  # the rank of the cut
    h: np.ndarray  # the number of spacings
    factor: np.ndarray | float = 1.0  # It carries their mean from the window's middle to the cut.

    def extension(self, spacings: np.ndarray) -> np.ndarray:
        """Compute θ, signed outward, from `spacings`, the sum of i·(x(i+1) − x(i)) over the window.

        The window is i = k … k + h − 1, and θ = −factor × spacings/h.
        """
        return spacings * (-self.factor / self.h).astype(spacings.dtype)


def window_inside(n: np.ndarray, k: np.ndarray, at: ByRank, beyond: ByRank) -> Window:
    """Choose the spacings that measure θ for a cut at rank k of n (docs/methods.md, "Deep cuts").

    `at` gives x(rank), and `beyond` the count of values strictly further out than x(rank). All
    arrays have the shape of `k`.
    """
    deep = k > _SHALLOW
    if not deep.any():
        return Window(k, _window_length(k, n // 2))
    # A mass point, such as a sparse outcome's zeros, has no spacings and would dilute the mean.
    # Within a rank's sampling error of the cut, though, the cut can fall on it.
    least = np.minimum(k + np.ceil(2 * np.sqrt(k)).astype(np.intp), n // 2)
    end = np.maximum(beyond(innermost_rank(n, k)), least)
    h = _window_length(k, np.where(deep, end, n // 2))
    phase_in = np.maximum(1 - np.square(ratio(_SHALLOW, k)), 0)
    # In a tail of index ξ the scaled spacings grow outward as rank^−ξ.
    return Window(k, h, (1 + ratio(h, 2 * k)) ** (phase_in * _tail_index(k, end, at)))


def innermost_rank(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Give the highest rank that is read in estimating θ, for a cut at rank k of n values."""
    window_end = k + _window_length(k, n // 2) * (k > 1)
    return np.maximum(window_end, np.minimum(4 * k, n // 2) * (k > _SHALLOW))


def _window_length(k: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Compute the number of spacings, h = max(k, 5), cut short at the rank `end` but at least 1."""
    return np.maximum(1, np.minimum(np.maximum(k, 5), end - k))


def _tail_index(k: np.ndarray, end: np.ndarray, at: ByRank) -> np.ndarray:
    """Compute Pickands's (1975) tail index ξ, from three ranks in a common ratio from k to `end`.

    With m = ⌊√(k·end)⌋, ξ = log[(x(m) − x(k)) / (x(m²/k) − x(m))] / log(m/k), capped at 1.5. Light
    tails and ties give zero.
    """
    middle = np.maximum(np.sqrt(k * end).astype(np.intp), k)
    at_middle, inner = at(middle), middle * middle // np.maximum(k, 1)
    growth = ratio(np.abs(at(k) - at_middle), np.abs(at_middle - at(inner)))
    index = ratio(np.log(np.maximum(growth, 1)), np.log(np.maximum(ratio(middle, k), 1)))
    return np.minimum(index, _HEAVIEST_INDEX)
