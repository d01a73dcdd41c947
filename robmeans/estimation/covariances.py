"""The covariance of one outcome's contrasts and its sampling noise, which joint tests need.

docs/methods.md, "Joint tests", has the formulas.
"""

from typing import NamedTuple

import numpy as np

from robmeans.core import ratio

# The noise of k contrasts takes k⁴ operations for each row or pair of clusters. These limits on k
# and on the operations keep it to a small part of a fit.
_MOST_CONTRASTS, _MOST_OPERATIONS, _MOST_UNITS = 21, 2**29, 100_000


class Covariances(NamedTuple):
    """The estimated covariance V of k contrasts, and how it would vary if all rows were alike.

    Each array has a further first axis while it serves a block of outcomes.
    """

    correlation: np.ndarray  # k × k: that of V
    expected: np.ndarray  # k × k: the mean of V, in any unit
    # This has matrices M (any number × k × k) with Cov(Vₛₜ, Vᵤᵥ) = Σ (MₛᵤMₜᵥ + MₛᵥMₜᵤ), in the unit
    # of `expected`. It is None if they would cost too much.
    noise: np.ndarray | None

    @classmethod
    def of(
        cls, covariance: np.ndarray, expected: np.ndarray, noise: np.ndarray | None
    ) -> "Covariances":
        """Turn a block's `covariance` into a correlation, and keep at most k² noise matrices."""
        error, k = np.sqrt(np.einsum("bss->bs", covariance)), covariance.shape[1]
        correlation = ratio(covariance, error[:, None] * error[..., None])
        correlation[:, np.arange(k), np.arange(k)] = 1.0
        if noise is not None and noise.shape[1] > k * k:
            flat = np.nan_to_num(noise.reshape(len(noise), -1, k * k))
            noise = np.reshape(np.linalg.qr(flat, mode="r"), (len(noise), -1, k, k))
        return cls(correlation, expected, noise)

    def by_outcome(self) -> list["Covariances"]:
        """Split a block's arrays. Those with a first axis of length 1 serve every outcome."""
        mean, noise = self.expected, self.noise
        return [
            Covariances(
                own, mean[at % len(mean)], None if noise is None else noise[at % len(noise)]
            )
            for at, own in enumerate(self.correlation)
        ]


def affords_noise(n_contrasts: int, n_units: int) -> bool:
    """Tell whether to work out the noise from so many rows, or pairs of clusters."""
    is_small = n_contrasts <= _MOST_CONTRASTS and n_units <= _MOST_UNITS
    return is_small and n_units * n_contrasts**4 <= _MOST_OPERATIONS
