"""A normal score for one or two groups in float32, to tell which draws need the exact one."""

import numpy as np

from robmeans.estimation.resampled.pooled_order import WILD
from robmeans.estimation.resampled.redrawn import Drawn
from robmeans.estimation.scale import Scale

_WELL_CONDITIONED = 0.01


def rough_scores(drawn: Drawn, calibrated: bool) -> np.ndarray:
    """The last group's mean, less the first's if there are two. NaN where it is of no use."""
    n, df = drawn.n.astype(np.float32), drawn.df.astype(np.float32)
    per_row, per_square = 1 / n, 1 / (n * (n - 1))
    means = [sums.first * own for sums, own in zip(drawn.sums, per_row, strict=True)]
    squares = [sums.second - sums.first * own for sums, own in zip(drawn.sums, means, strict=True)]
    variances = [own * factor for own, factor in zip(squares, per_square, strict=True)]
    variance = _total(variances)
    clipped = [
        mean if sums.clipped is sums.first else sums.clipped * own
        for sums, mean, own in zip(drawn.sums, means, per_row, strict=True)
    ]
    t = (clipped[1] - clipped[0] if len(n) == 2 else clipped[0]) / np.sqrt(variance)
    if calibrated:
        cubes = [
            sums.third - mean * (sums.second + own + own)
            for sums, mean, own in zip(drawn.sums, means, squares, strict=True)
        ]
        t = _calibrated(t, n, df, _total(squares), _total(cubes), variances[0] / variance, variance)
    size = _total(
        [s.size * (_WELL_CONDITIONED * f) for s, f in zip(drawn.sums, per_square, strict=True)]
    )
    wild = _WELL_CONDITIONED * WILD[np.float32] ** 2 / 2 * per_square.min(axis=0)
    np.copyto(t, np.nan, where=(variance <= size) | (size >= wild))
    np.copyto(t, 0.0, where=(size == 0) | (n == 0).any(axis=0))
    return t


def greatest_error(score: np.ndarray, drawn: Drawn, calibrated: bool) -> np.ndarray:
    """Of a rough score near that one: from rounding, and from the other terms of Hill's series."""
    square, fewest = score * score, float(drawn.df[drawn.n > 0].min(initial=2**40)) - 0.5
    return 2e-4 * (1 + square) + calibrated / (40 * fewest**2) * np.abs(score) * (square + 3)


def _calibrated(
    t: np.ndarray,
    n: np.ndarray,
    df: np.ndarray,
    squares: np.ndarray,
    cubes: np.ndarray,
    first_share: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """As `compare`, without its care for extreme scales."""
    if_equal, skew, per_df = (1 / n).sum(axis=0), 1 / n[-1] ** 2, 1 / df[0]
    if len(n) == 2:
        skew = skew - 1 / n[0] ** 2
        per_df = np.square(first_share) * per_df + np.square(1 - first_share) * (1 / df[1])
        np.maximum(per_df, (1 / (n * n * df)).sum(axis=0) / if_equal**2, out=per_df)
    own_df = 1 / per_df
    if skew.any():
        kappa = (
            cubes * (skew * np.sqrt(n.sum(axis=0)) / if_equal**1.5) / (squares * np.sqrt(squares))
        )
        pooled_ratio = np.sqrt(squares * (if_equal / (n - 1).sum(axis=0)) / variance)
        t = Scale(own_df, kappa, pooled_ratio, one_sample=len(n) == 1).straightened(t)
    # The first term of Hill's series for Student's t. log1p is slow, and needed only near zero.
    x = t * t * per_df
    rounded = 1 + x
    return np.copysign(np.sqrt((own_df - 0.5) * (np.log(rounded) + (x - (rounded - 1)))), t)


def _total(parts: list[np.ndarray]) -> np.ndarray:
    return sum(parts[1:], parts[0])
