"""The order statistic m(B, α, d) that the bootstrap takes for its critical value."""

import bisect
import math

import numpy as np
from scipy import special

from robmeans.core import Keyword, RobmeansError, limits, require_alpha, require_count


def critical_rank(draws: int, alpha: float, d: int) -> int:
    """The rank m(B, α, d) of the simulated maximum that serves as critical value.

    It is one more than the (1 − 1/B)^(1/d) quantile of Binomial(B, 1 − α).

    Parameters
    ----------
    draws : int
        The number of bootstrap draws, B.
    alpha : float
        The familywise level.
    d : int
        The number of hypotheses.

    Raises
    ------
    RobmeansError
        If there are too few draws for m to exist. The message names a number that works.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> rm.critical_rank(draws=10_000, alpha=0.05, d=100)
    9601
    """
    rank = rank_or_none(draws, alpha, d)
    if rank is None:
        raise RobmeansError(
            Keyword("draws", int(draws)),
            " is too few for ",
            Keyword("alpha", float(alpha)),
            f" and {d:,} hypotheses: m(B, α, d) does not exist. It does from ",
            Keyword("draws", _fewest_draws(alpha, d)),
            " on, and more give more power.",
        )
    return rank


def rank_or_none(draws: int, alpha: float, d: int) -> int | None:
    """Compute m(B, α, d) as `critical_rank` does, or give None if the draws are too few."""
    require_count("draws", draws, least=2, most=limits.MOST_IN_RANKS)
    require_count("d", d, least=1, most=limits.MOST_IN_RANKS)
    require_alpha(alpha)
    risk = _risk_per_step(draws, d)
    # The binomial's upper tail is an incomplete beta function (DLMF 8.17.5).
    quantile = bisect.bisect_left(
        range(draws), True, key=lambda q: special.betaincc(draws - q, q + 1, alpha) <= risk
    )
    return quantile + 1 if quantile < draws else None


def rank_p_values(reached: np.ndarray, draws: int, d: int) -> np.ndarray:
    """Compute the smallest α at which the critical value of rank m(B, α, d) rejects.

    If e = `reached` of the B maxima reach a statistic, that is the (1 − 1/B)^(1/d) quantile of
    Beta(e + 1, B − e). The result has the shape of `reached`.
    """
    counts, position = np.unique(reached, return_inverse=True)
    levels = special.betainccinv(
        counts + 1, np.maximum(draws - counts, 1), _risk_per_step(draws, d)
    )
    return np.where(counts == draws, 1.0, levels)[position]


def _risk_per_step(draws: int, d: int) -> float:
    """Compute 1 − (1 − 1/B)^(1/d), the chance allowed for a step's critical value to be too low.

    Written that way it would round to zero for large d.
    """
    return -math.expm1(math.log1p(-1 / draws) / d)


def _fewest_draws(alpha: float, d: int) -> int:
    """Find the smallest number of draws B for which the rank m(B, α, d) exists."""

    def exists(draws: int) -> bool:
        """Say whether (1 − α)^B ≤ 1 − (1 − 1/B)^(1/d), so that m is at most B."""
        return draws * math.log1p(-alpha) <= math.log(_risk_per_step(draws, d))

    return 2 + bisect.bisect_left(range(2, 2**62), True, key=exists)
