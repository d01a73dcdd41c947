"""The map between a t statistic and the normal score on which the step-down runs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from robmeans.core import ratio

# A tail probability below this is close to the smallest float64, so it is computed as a log.
_UNDERFLOW = 1e-290
# These are the second and the third of docs/methods.md, "Guards for small and unequal groups".
# Lower values guard better against overshooting, and correct less of a real skew.
_MOST_SKEW = 0.4  # the largest |κ| that may add evidence
_SLACK = 1.15  # how far the transformed |t| may exceed |t₀|


@dataclass(frozen=True, eq=False)
class Scale:
    """The map from t to a normal score: Hall's transformation, two guards, then Student's t.

    See docs/methods.md, "The calibration". Fields broadcast to the shape of the statistics. The
    formulas are written for κ ≥ 0, and mirrored where it is negative. Each guard is a rising
    function of t, so that a test can be turned into an interval.
    """

    df: np.ndarray  # infinite for the published procedure, which takes t as it is
    kappa: np.ndarray | float = 0.0  # the skewness of the estimate
    pooled_ratio: np.ndarray | float = 1.0  # the standard error under equal variances, over ours
    # This marks a mean or an intercept. Of its t and the transformed t, the one nearer zero counts.
    one_sample: np.ndarray | bool = False
    shrink: np.ndarray | float = 1.0  # the standard error shown, over the one that is tested
    # Where this is False, as with clusters, κ serves the third guard but does not transform t.
    transformed: np.ndarray | bool = True
    # This divides the score of a hypothesis whose resampled statistics spread unusually far.
    width: np.ndarray | float = 1.0
    # Here the sign of κ is in doubt, so the third guard acts on both sides. t is not transformed.
    either_side: np.ndarray | bool = False

    def score(self, t: np.ndarray) -> np.ndarray:
        """Compute the normal score Φ⁻¹(F(t̃)) of each t statistic.

        t̃ is t with its skew taken out, and F is Student's distribution function on `df`.
        """
        t = self.straightened(np.clip(t * self.shrink, -1e90, 1e90))  # Its cube must stay finite.
        return np.copysign(normal_score(np.abs(t), self.df), t) / self.width

    def straightened(self, t: np.ndarray) -> np.ndarray:
        """Take the skew out of t by Hall's transformation, within the guards for small groups.

        Where κt > 0 the transformation uses a capped κ, and elsewhere its size is at most 1.15 |t₀|
        (docs/methods.md, "Guards for small and unequal groups"). The result keeps the precision of
        the arrays given.
        """
        if not np.any(self.kappa):
            return t
        mirror, kappa = self._sign_of_skew(t), np.abs(self.kappa) * self.transformed
        t = mirror * t
        negative = np.minimum(t, 0.0)
        # t₀ takes the variance where the null puts the means, as a score test does.
        variance = np.minimum(1 - self._null_variance_slope * negative, self._null_variance_cap)
        at_null = negative / np.sqrt(variance)
        cap = _hall(t - negative, self._capped_kappa(kappa))
        straightened = np.minimum(np.maximum(_hall(t, kappa), _SLACK * at_null), cap)
        if np.any(self.one_sample):
            nearer = self.one_sample & (np.abs(t) < np.abs(straightened))
            straightened = np.where(nearer, t, straightened)
        return mirror * straightened

    def only_guarded(self, where: np.ndarray | bool = True) -> "Scale":
        """Return a scale that leaves t as it is, but holds a difference's |t| to 1.15 |t₀|.

        That guard acts only on the hypotheses that `where` marks.
        """
        kappa = self.kappa * np.logical_not(self.one_sample) * where
        return Scale(np.full(self.df.shape, np.inf), kappa, self.pooled_ratio, transformed=False)

    def statistic(self, score: np.ndarray) -> np.ndarray:
        """Compute the t statistic at which each hypothesis reaches `score`, inverting `score()`."""
        mirror, kappa = self._sign_of_skew(score), np.abs(self.kappa) * self.transformed
        score = score * self.width
        tail = special.ndtr(-np.abs(score))
        quantile = np.array(np.broadcast_to(score, self.df.shape), dtype=float)
        student = np.isfinite(self.df) & (tail > 0)
        quantile[student] = special.stdtrit(self.df[student], tail[student])
        quantile = np.copysign(quantile, mirror * score)
        capped = _hall_inverse(quantile, self._capped_kappa(kappa))
        # The |t| at which |t₀| reaches the quantile solves a quadratic, up to the pooled variance.
        at_null = np.abs(quantile) / _SLACK
        half = self._null_variance_slope * at_null / 2
        needed = at_null * np.minimum(half + np.hypot(half, 1), np.sqrt(self._null_variance_cap))
        floor = np.where((quantile < 0) & (self.kappa != 0), -needed, np.inf)
        t = np.where(capped > 0, capped, np.minimum(_hall_inverse(quantile, kappa), floor))
        t = np.where(self.one_sample & ((t < quantile) == (quantile > 0)), quantile, t)
        return np.where(tail > 0, mirror * t, np.copysign(np.inf, score)) / self.shrink

    def _capped_kappa(self, kappa: np.ndarray) -> np.ndarray:
        """Compute the |κ| that may add evidence: |κ| − 1/df, kept between 0 and 0.4.

        Chance gives a small group a κ of about 1/df, which among thousands of outcomes would be
        enough for a false rejection.
        """
        return np.clip(kappa - 1 / self.df, 0.0, _MOST_SKEW)

    def _sign_of_skew(self, t: np.ndarray) -> np.ndarray:
        """Give +1 or −1, the sign of κ, by which t is mirrored so that the formulas see κ ≥ 0."""
        if np.any(self.either_side):
            return np.copysign(1.0, np.where(self.either_side, -t, self.kappa))
        return np.copysign(1.0, self.kappa)

    @property
    def _null_variance_slope(self) -> np.ndarray:
        """Give the rate at which the variance of t₀ grows with |t|: μ₃/μ₂ in units of t."""
        return np.abs(self.kappa) * self.pooled_ratio

    @property
    def _null_variance_cap(self) -> np.ndarray:
        """Give the largest variance that t₀ may use, relative to the estimate's own.

        That is the pooled variance, if it is larger. One sample has nothing to pool, and no cap.
        """
        pooled = np.maximum(np.square(self.pooled_ratio), 1.0)
        return np.where(self.one_sample, np.inf, pooled) if np.any(self.one_sample) else pooled


def _hall(t: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Compute Hall's (1992) transformation, t + κt²/3 + κ²t³/27 + κ/6."""
    bend = kappa * t
    return t * ((bend * (1 / 27) + 1 / 3) * bend + 1) + kappa * (1 / 6)


def _hall_inverse(value: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Compute the t whose Hall transformation is `value`, in a form that also holds at κ = 0."""
    shifted = value - kappa / 6
    root = np.cbrt(1 + kappa * shifted)
    return 3 * shifted / (root * root + root + 1)


def sidak_critical_value(alpha: float, d: int) -> float:
    """Give the 1 − α quantile of the largest of d independent |N(0, 1)| (Šidák 1967)."""
    return float(-special.ndtri(-np.expm1(np.log1p(-alpha) / max(d, 1)) / 2))


def error_if_separated(
    estimate: np.ndarray, null: np.ndarray | float, n_units: np.ndarray | int
) -> np.ndarray:
    """Give a standard error to an `estimate` that fits exactly, and is not zero.

    Its residuals show no variance, but those under no effect do, and give about t = √(n − 2) for n
    rows or clusters. No other `null` is rejected more firmly than that.
    """
    distance = np.maximum(np.abs(estimate), np.abs(estimate - null))
    return distance * ratio(1.0, np.sqrt(np.maximum(n_units - 2.0, 0.0)))


def guarded_df(shares: np.ndarray, if_equal: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Compute Welch's degrees of freedom, capped at those that equal variances would give.

    Groups run down the first axis. `shares` are their shares of the estimate's variance, `if_equal`
    is proportional to those shares under equal variances, and `df` is each group's own. Without the
    cap, a small group that happens to look tight would get a large t and many degrees of freedom at
    once.
    """
    expected = ratio(if_equal, if_equal.sum(axis=0))
    return np.minimum(_satterthwaite(shares, df), _satterthwaite(expected, df))


def _satterthwaite(shares: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Compute Satterthwaite's (1946) degrees of freedom, 1/Σ(share²/df), down the first axis."""
    return ratio(1.0, ratio(shares * shares, df).sum(axis=0))


def normal_score(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Compute the z whose normal upper tail equals Student's upper tail at t ≥ 0."""
    t, df = np.broadcast_arrays(t, df)
    normal = np.isinf(df)
    score = np.where(normal, t, _hills_expansion(t, df))
    beyond = ~(normal | ((df >= 200) & (t <= 6)))
    score[beyond] = _score_from_tail(t[beyond], df[beyond])
    return score


def _hills_expansion(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Approximate the normal score of Student's t ≥ 0 by G. W. Hill's series (1970).

    For df ≥ 200 and t ≤ 6 it errs by under 1e-12, in a tenth of the time of the exact formula.
    """
    a = df - 0.5
    with np.errstate(all="ignore"):
        b, y = 48 * a * a, a * np.log1p(t * t / df)
        correction = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
        return ((correction + y + 3) / b + 1) * np.sqrt(y)


def _score_from_tail(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Compute the normal score −Φ⁻¹(P(T > t)) of Student's t, even where that tail underflows."""
    tail = special.stdtr(df, -t)
    score = -special.ndtri(tail)
    far = tail < _UNDERFLOW
    if far.any():
        score[far] = -special.ndtri_exp(_log_far_tail(t[far], df[far]))
    return score


def _log_far_tail(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Compute log P(T > t) for Student's T, far out in the tail.

    It sums the hypergeometric series, whose terms fall like 1/t² for t above 36.
    """
    half, odds = df / 2, df / t / t
    term, series = np.ones_like(t), np.ones_like(t)
    for i in range(8):
        term = -term * odds * (i + 0.5) / (half + 1 + i)
        series += term
    log_base = np.logaddexp(0, 2 * np.log(t) - np.log(df))
    constant = np.log(df) + special.betaln(half, 0.5)
    return np.log(series) + 0.5 * np.log1p(odds) - half * log_base - constant
