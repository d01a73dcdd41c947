"""The result of a placebo test."""

import functools
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from robmeans.report import (
    Column,
    Display,
    Figure,
    Findings,
    Labels,
    Panel,
    Phrase,
    Record,
    Summary,
    Table,
    joined,
    read_display,
)
from robmeans.results.exports import Exports

_SHOWN = 10
_OPTIONS = ("labels", "top", "title", "note", "remedies")
_LIMITS = (
    "A placebo cannot show errors that come from groups of unequal shape, from skew in one sample "
    "or from corruption of one group."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboResult(Exports):
    """How often an analysis rejects when its labels carry no information.

    It prints and exports through the ``summary`` and ``to_`` methods of a `StepdownResult`.

    Attributes
    ----------
    runs : int
        The number of shuffles.
    runs_with_rejection : int
        Those in which any hypothesis was rejected.
    error_rate : float
        Their share, which should be about `alpha` or below.
    conf_low, conf_high : float
        The exact (Clopper–Pearson) 95% interval for that share.
    alpha : float
        The familywise level of the analysis.
    seed : int
        Pass this as ``rng`` to get the same numbers again.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.placebo("outpdol + inpdol ~ plan", people, runs=100, rng=1)
    >>> result.conf_low < result.alpha < result.conf_high
    True
    >>> result.tidy()[["outcome", "rejections"]]
       outcome  rejections
    0  outpdol           3
    1   inpdol           1
    """

    runs: int
    runs_with_rejection: int
    error_rate: float
    conf_low: float
    conf_high: float
    alpha: float
    seed: int
    _rows: pd.DataFrame = field(repr=False)
    _shuffling: str = field(repr=False)
    _findings: Findings = field(repr=False)  # of the analysis itself, for its names
    _can_permute: bool = field(repr=False)

    def tidy(self) -> pd.DataFrame:
        """A row for each hypothesis, with the share of runs that rejected it."""
        return self._rows.copy()

    def _summary(self, options: dict[str, Any]) -> Summary:
        display = read_display([self._findings], options, _OPTIONS)
        return Summary(functools.partial(self._table, display))

    def _table(self, display: Display, on_screen: bool) -> Table:
        """The error rate, and the hypotheses rejected most often."""
        counts = self._rows["rejections"]
        worst = counts[counts > 0].nlargest(display.top or (_SHOWN if on_screen else len(counts)))
        labels = Labels(self._findings, display.labels)
        names = map(labels.hypothesis, self._findings.rows.loc[worst.index].to_dict("records"))
        records = [self._record(("Any hypothesis",), self.runs_with_rejection)]
        records += map(self._record, map(joined, names), worst.tolist())
        is_high, unseen = self.conf_low > self.alpha, int((counts > 0).sum()) - len(worst)
        notes = [
            display.note,
            f"The error rate, {self.error_rate:.3f} (95% interval {self.conf_low:.3f} to "
            f"{self.conf_high:.3f}), is {'' if is_high else 'not clearly '}above the level "
            f"{self.alpha:g}.",
            is_high
            and self._can_permute
            and display.advises(on_screen)
            and "Use method='permutation'.",
            unseen and f"Hypotheses rejected less often, and not shown: {unseen:,}.",
            f"{self._shuffling} There are {self.runs:,} runs (seed {self.seed}).",
            _LIMITS,
        ]
        return Table(
            title=("Placebo runs" if display.title is None else display.title,),
            stub_header=("Rejected",),
            columns=[Column(("Runs",)), Column(("Share",))],
            panels=[Panel((), records)],
            notes=[(note,) for note in notes if note and display.note is not False],
        )

    def _record(self, name: Phrase, count: int) -> Record:
        share = count / self.runs
        return Record(
            name, [[Figure(f"{count:,}", value=count)], [Figure(f"{share:.3f}", value=share)]]
        )
