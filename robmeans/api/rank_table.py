"""The table from which to choose the number of bootstrap draws."""

from collections.abc import Iterable

from robmeans.results import PAPER_ALPHAS, PAPER_DRAWS, PAPER_SIZES, RankTable, rank_table


def critical_rank_table(
    *,
    draws: int | Iterable[int] = PAPER_DRAWS,
    alpha: float | Iterable[float] = PAPER_ALPHAS,
    d: int | Iterable[int] = PAPER_SIZES,
) -> RankTable:
    """Tabulate m(B, α, d)/B, by default over the paper's grid.

    Parameters
    ----------
    draws : int or list of int
        Numbers of bootstrap draws, B.
    alpha : float or list of float
        Familywise levels.
    d : int or list of int
        Numbers of hypotheses.

    Raises
    ------
    RobmeansError
        If a list is empty or a value is out of range.

    References
    ----------
    Kock, A. B. and D. Preinerstorfer (2026). "Adversarially robust multiple testing in high
    dimensions." Preliminary version, July.

    Examples
    --------
    >>> import robmeans as rm
    >>> rm.critical_rank_table(draws=[1000, 10_000], alpha=0.05, d=100).tidy()
         d  alpha  draws  rank   ratio
    0  100   0.05   1000   978  0.9780
    1  100   0.05  10000  9601  0.9601
    """
    return rank_table(draws, alpha, d)
