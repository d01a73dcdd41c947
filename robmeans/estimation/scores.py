"""The map between a t statistic and the normal score on which the step-down runs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

_UNDERFLOW = 1e-290


class Scale(Protocol):
    def score(self, t: np.ndarray) -> np.ndarray:
        """The normal score of each hypothesis's statistic."""

    def statistic(self, score: np.ndarray) -> np.ndarray:
        """The statistic at which each hypothesis reaches that score."""


class NormalScale:
    """The published procedure takes the statistic as it is."""

    def score(self, t: np.ndarray) -> np.ndarray:
        return t

    def statistic(self, score: np.ndarray) -> np.ndarray:
        return score


@dataclass(frozen=True, eq=False)
class StudentScale:
    """Hall's transformation for skew, then Student's t."""

    df: np.ndarray
    kappa: np.ndarray
    cautious: bool  # one sample: of the plain and the transformed t, the one nearer zero counts
    shrink: np.ndarray | float = 1.0  # below 1 where a clustered standard error is biased down

    def score(self, t: np.ndarray) -> np.ndarray:
        t = np.clip(t * self.shrink, -1e90, 1e90)  # its cube must stay finite
        bend = self.kappa * t / 3
        straightened = t * (1 + bend + bend * bend / 3) + self.kappa / 6
        if self.cautious:
            straightened = np.where(np.abs(t) < np.abs(straightened), t, straightened)
        return np.copysign(normal_score(np.abs(straightened), self.df), straightened)

    def statistic(self, score: np.ndarray) -> np.ndarray:
        tail = special.ndtr(-np.abs(score))
        quantile = np.copysign(special.stdtrit(self.df, np.where(tail > 0, tail, 0.5)), score)
        # The closed inverse, arranged so that it holds at κ = 0 as well.
        shifted = quantile - self.kappa / 6
        root = np.cbrt(1 + self.kappa * shifted)
        t = 3 * shifted / (root * root + root + 1)
        if self.cautious:
            t = np.where(score > 0, np.maximum(t, quantile), np.minimum(t, quantile))
        return np.where(tail > 0, t, np.copysign(np.inf, score)) / self.shrink


def normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The z whose normal upper tail equals Student's upper tail at t ≥ 0."""
    t, df = np.broadcast_arrays(t, df)
    score = _hills_expansion(t, df)
    beyond = ~((df >= 200) & (t <= 6))
    score[beyond] = _from_tail(t[beyond], df[beyond])
    return score


def _hills_expansion(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """G. W. Hill's series (1970). Where used it errs by under 1e-12, in a tenth of the time."""
    a = df - 0.5
    b, y = 48 * a * a, a * np.log1p(t * t / df)
    with np.errstate(invalid="ignore", divide="ignore"):
        correction = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
        return ((correction + y + 3) / b + 1) * np.sqrt(y)


def _from_tail(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    tail = special.stdtr(df, -t)
    score = -special.ndtri(tail)
    far = tail < _UNDERFLOW
    if far.any():
        score[far] = -special.ndtri_exp(_log_far_tail(t[far], df[far]))
    return score


def _log_far_tail(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """log P(T > t) by the hypergeometric series, whose terms fall like 1/t² for t above 36."""
    half, odds = df / 2, df / t / t
    term, series = np.ones_like(t), np.ones_like(t)
    for i in range(8):
        term = -term * odds * (i + 0.5) / (half + 1 + i)
        series += term
    log_base = np.logaddexp(0, 2 * np.log(t) - np.log(df))
    constant = np.log(df) + special.betaln(half, 0.5)
    return np.log(series) + 0.5 * np.log1p(odds) - half * log_base - constant
