"""Which quickly computed scores can be trusted, and which must be computed again exactly.

A sum of squares that is expanded into matrix products can cancel. A rough score, in float32, is
good enough only where it neither raises its draw's maximum nor lies close to the observed score.
"""

import numpy as np

from robmeans.core import accumulate

SCORES_AT_ONCE = 2**15  # Turning t into a score takes many passes, which so stay in the cache.
# The least share of its terms that an expanded sum of squares must keep. In float64 it has then
# lost three digits, and the matching sum of cubes under five, which is well within the 1e-9 at
# which scores count as tied. In float32 both have lost less than one.
LEAST_SHARE: dict[type, float] = {np.float64: 1e-3, np.float32: 0.25}
# A float32 product errs by about 1e-7 of the sum of its terms' sizes. Where the variance is at
# least this share of that sum's square, t errs by about 3e-5: well within `greatest_error`.
LEAST_ROUGH_VARIANCE = 1e-5
LEAST_ROUGH_SQUARES = 1e-12  # on a scale of one; the powers of much smaller values underflow
LEAST_ROUGH_DF = 5  # With fewer, the later terms of Hill's series are no longer small.
# Roughly what forming one outcome's residuals and summing their powers costs for each row and draw,
# in multiply-adds of a float64 matrix product. It only chooses among ways to the same p-values.
COST_OF_RESIDUALS = 100
# Hypotheses with less evidence are weak, as `in_doubt` uses the word. Any value gives the same
# p-values, and the median of |z| leaves the fewest scores to compute again.
_WEAK = 0.67


def has_cancelled(squares: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Mark the expanded sums of `squares` that must be computed again from the residuals.

    `size` is the sum of the expansion's positive terms, which sets its rounding error.
    """
    return ~(squares - LEAST_SHARE[squares.dtype.type] * size >= 0)  # An overflow gives NaN.


def rough_normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Turn Student's t into ±√((df − ½) log(1 + t²/df)), the first term of Hill's (1970) series."""
    x = t * t / df
    rounded = 1 + x  # log1p is slow, so what this rounds away is added back.
    logarithm = np.log(rounded) + (x - (rounded - 1)) / rounded
    return np.copysign(np.sqrt((df - 0.5) * logarithm), t)


def greatest_error(score: np.ndarray, least_df: float) -> np.ndarray:
    """Bound the error of a rough score near `score`, which is t itself if `least_df` is infinite.

    Rounding is allowed 2·10⁻⁴(1 + z²). A rough normal score also omits the second term of Hill's
    series, z(z² + 3)/(48(df − ½)²), which is allowed for with 40 in place of 48.
    """
    square = score * score
    return 2e-4 * (1 + square) + np.abs(score) * (square + 3) / (40 * (least_df - 0.5) ** 2)


def in_doubt(
    evidence: np.ndarray, observed: np.ndarray, running: np.ndarray, least_df: float
) -> np.ndarray:
    """Find the flat positions in rough `evidence` (hypotheses × draws) that must be made exact.

    They are NaN, or within `greatest_error` of the `observed` evidence or of the draw's running
    maximum. `running` has those maxima before this block, and is raised in place.

    Among the weak hypotheses, which come first, a maximum above `_WEAK` may stay rough until the
    last of them. It reaches their evidence either way. Nor can it be a critical value, since a step
    ends among them only if one is rejected, which needs a critical value below `_WEAK`.
    """
    path = np.fmax(evidence, running)
    accumulate(np.maximum, path)
    running[:] = path[-1]
    path -= 2 * greatest_error(np.maximum(np.abs(running), 3), least_df)
    observed = observed.astype(np.float32)[:, None]
    is_close = np.abs(evidence - observed) <= greatest_error(observed, least_df)
    raises = ~(evidence < path)
    if n_weak := np.count_nonzero(~(observed >= _WEAK)):
        own, clear = evidence[:n_weak], _WEAK + 2 * greatest_error(np.array(_WEAK), least_df)
        raises[:n_weak] &= ~((clear < own) & (own < path[n_weak - 1]))
    return np.flatnonzero(is_close | raises)


def near_extremes(scores: np.ndarray, least_df: float) -> np.ndarray:
    """Find the flat positions in rough `scores` (hypotheses × draws) that are NaN, or that could be
    their draw's largest or smallest."""
    low, high = np.fmin.reduce(scores), np.fmax.reduce(scores)
    margin = 2 * greatest_error(np.maximum(np.maximum(-low, high), 3), least_df)
    return np.flatnonzero(~((low + margin < scores) & (scores < high - margin)))
