"""When a sum of squares that was expanded into matrix products can be trusted."""

import numpy as np

SCORES_AT_ONCE = 2**15  # Turning t into a score takes many passes, which so stay in the cache.
# A sum that is this share of its terms has lost three of its sixteen digits, and the matching sum
# of cubes under five. That leaves scores well within the 1e-9 at which they count as tied.
_LEAST_SHARE = 1e-3


def has_cancelled(squares: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Mark the expanded sums of `squares` that must be computed again from the residuals.

    `size` is the sum of the expansion's positive terms, which sets its rounding error.
    """
    return ~(squares >= _LEAST_SHARE * size)
