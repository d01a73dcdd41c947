"""The result of one analysis at several contamination bounds, or at several shares winsorized."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robmeans.core import checks_keywords, given_keywords
from robmeans.report import (
    SIDE_BY_SIDE_OPTIONS,
    Headings,
    IntervalKind,
    Names,
    Summary,
    Units,
    plot_sensitivity,
    read_display,
    sensitivity_headings,
    summary_of,
    table_of,
)
from robmeans.results.exports import Exports
from robmeans.results.stepdown import StepdownResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Exports):
    """The same analysis, with the same seed, at each of several bounds or shares.

    It prints and exports through the ``summary`` and ``to_`` methods of a `StepdownResult`.

    Attributes
    ----------
    contamination : tuple of float
        Each run's bound, in rising order.
    results : tuple of StepdownResult
        The result at each.
    winsorize : tuple
        Each run's share, if those are what varies; and else empty.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.sensitivity("outpdol ~ plan", people, contamination=[0, 0.05], rng=1)
    >>> result.tidy()["estimate"].round(1).tolist()
    [-24.2, -24.6]
    >>> ax = result.plot()
    """

    contamination: tuple[float, ...]
    results: tuple[StepdownResult, ...]
    winsorize: tuple[Any, ...] = ()

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self.results[0].seed

    def tidy(self, *, units: Units = None) -> pd.DataFrame:
        """Each result's ``tidy()``, one below the other, behind a ``contamination`` column.

        If the shares vary, a last column ``winsorize`` has them. `units` is as for one result.
        """
        frames = [result.tidy(units=units) for result in self.results]
        for frame, share in zip(frames, self.winsorize, strict=False):
            frame["winsorize"] = [share] * len(frame)
        table = pd.concat(frames, ignore_index=True)
        table.insert(0, "contamination", np.repeat(self.contamination, len(frames[0])))
        return table

    @checks_keywords()
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        standardize: bool | None = None,
        units: Units = None,
        intervals: IntervalKind = True,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
    ) -> "Axes":
        """Plot each estimate and its interval at every bound or share.

        Takes the options of `StepdownResult.plot`, less ``unwinsorized``.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or an option is invalid.
        """
        options = given_keywords(locals(), "ax", "standardize")
        runs = [result._findings for result in self.results]
        return plot_sensitivity(runs, self._headings, ax, standardize, options)

    @property
    def _headings(self) -> Headings:
        return sensitivity_headings(self.contamination, self.winsorize)

    def _summary(self, options: dict[str, Any]) -> Summary:
        display = read_display([x._findings for x in self.results], options, SIDE_BY_SIDE_OPTIONS)
        runs = tuple(result._as_shown(display) for result in self.results)
        return summary_of(table_of, runs, self._headings, False, display=display)
