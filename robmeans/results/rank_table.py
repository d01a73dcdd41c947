"""The table of m(B, α, d)/B, from which to choose the number of bootstrap draws."""

import itertools
from collections.abc import Iterable
from typing import Any

import pandas as pd

from robmeans.core import Keyword, RobmeansError
from robmeans.inference import rank_or_none
from robmeans.report import (
    Column,
    Figure,
    Panel,
    Record,
    Summary,
    Table,
    always,
    as_list,
    format_exact,
    format_ratio,
)

PAPER_DRAWS = (500, 1000, 5000, 10_000, 20_000)
PAPER_ALPHAS = (0.1, 0.05, 0.01)
PAPER_SIZES = (1, 100, 1000, 10_000)

_NOTES = (
    "The bootstrap's critical value is order statistic m(B,α,d) of B simulated maxima, for d "
    "hypotheses at familywise level α.",
    "The nearer m/B is to 1 − α, the less power the simulation costs.",
)

RankGrid = dict[tuple[int, float, int], int | None]  # by d, alpha and draws


class RankTable(Summary):
    """m(B, α, d)/B over a grid. It prints and exports as a `Summary` does.

    Examples
    --------
    >>> import robmeans as rm
    >>> table = rm.critical_rank_table(draws=10_000, alpha=0.05, d=[1, 100])
    >>> table.tidy()["ratio"].tolist()
    [0.958, 0.9601]
    """

    def __init__(self, ranks: RankGrid) -> None:
        super().__init__(always(_table(ranks)))
        self._ranks = ranks

    def tidy(self) -> pd.DataFrame:
        """A row for each point of the grid: ``d``, ``alpha``, ``draws``, ``rank`` and ``ratio``.

        The last two are missing where m does not exist.
        """
        frame = pd.DataFrame(list(self._ranks), columns=["d", "alpha", "draws"])
        frame["rank"] = pd.array(list(self._ranks.values()), dtype="Int64")
        frame["ratio"] = frame["rank"].astype("float64") / frame["draws"]
        return frame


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
    grid = itertools.product(_values("d", d), _values("alpha", alpha), _values("draws", draws))
    ranks: RankGrid = {}
    for size, level, count in grid:
        rank = rank_or_none(count, level, size)
        ranks[int(size), float(level), int(count)] = rank
    return RankTable(ranks)


def _values(option: str, given: object) -> list[Any]:
    if values := as_list(given):
        return values
    raise RobmeansError(Keyword(option), " is empty. Give a number or a list of numbers.")


def _table(ranks: RankGrid) -> Table:
    sizes, levels, counts = (list(dict.fromkeys(axis)) for axis in zip(*ranks, strict=True))
    panels = []
    for size in sizes:
        records = [
            Record((format_exact(level),), [[_ratio(ranks[size, level, B], B)] for B in counts])
            for level in levels
        ]
        panels.append(Panel((f"d = {size:,}",), records))
    absent = ["NA: too few draws for m to exist."] if None in ranks.values() else []
    return Table(
        title=("m(B,α,d)/B",),
        stub_header=("α",),
        columns=[Column((f"{count:,}",), spanner=("Draws, B",)) for count in counts],
        panels=panels,
        notes=[(note,) for note in (*_NOTES, *absent)],
    )


def _ratio(rank: int | None, draws: int) -> Figure:
    return (
        Figure("NA", aligned=False)
        if rank is None
        else Figure(format_ratio(rank, draws, 3), value=rank / draws)
    )
