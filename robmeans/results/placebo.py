"""The result of a placebo test."""

from dataclasses import dataclass, field

import pandas as pd

from robmeans.report import Findings, Labels, Summary, joined, plain, plain_summary

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboResult:
    """How often an analysis rejects when its labels carry no information.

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

    def summary(self) -> Summary:
        """The error rate, and the hypotheses rejected most often, as a table."""
        worst = self._rows[self._rows["rejections"] > 0].nlargest(_SHOWN, "rejections")
        labels = Labels(self._findings)
        named = self._findings.rows.loc[worst.index].to_dict("records")
        rows = [["Any hypothesis", f"{self.runs_with_rejection:,}", f"{self.error_rate:.3f}"]]
        rows += [
            [
                plain(joined(labels.hypothesis(name))),
                f"{row['rejections']:,}",
                f"{row['rejection_rate']:.3f}",
            ]
            for name, row in zip(named, worst.to_dict("records"), strict=True)
        ]
        verdict = "above" if self.conf_low > self.alpha else "not clearly above"
        notes = [
            f"The error rate, {self.error_rate:.3f} (95% interval {self.conf_low:.3f} to "
            f"{self.conf_high:.3f}), is {verdict} the level {self.alpha:g}.",
            *["Use method='permutation'."] * (self.conf_low > self.alpha and self._can_permute),
            f"{self._shuffling} {self.runs:,} runs, seed {self.seed}.",
            "A placebo cannot show errors that come from groups of unequal shape, from skew in one "
            "sample or from corruption of one group.",
        ]
        return plain_summary("Placebo runs", ["Rejected", "Runs", "Share"], rows, notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
