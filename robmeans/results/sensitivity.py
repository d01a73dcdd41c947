"""The result of one analysis at several contamination bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robmeans.core import checks_keywords, given_keywords
from robmeans.report import Names, Summary, plot_sensitivity, sensitivity_summary
from robmeans.results.exports import Exports
from robmeans.results.stepdown import StepdownResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Exports):
    """The same analysis, with the same seed, at each of several bounds.

    It prints and exports through the ``summary`` and ``to_`` methods of a `StepdownResult`.

    Attributes
    ----------
    contamination : tuple of float
        The bounds, in rising order.
    results : tuple of StepdownResult
        The result at each.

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

    @property
    def seed(self) -> int:
        """Pass this as ``rng`` to get the same numbers again."""
        return self.results[0].seed

    def tidy(self) -> pd.DataFrame:
        """Each result's ``tidy()``, one below the other, behind a ``contamination`` column."""
        frames = [result.tidy() for result in self.results]
        table = pd.concat(frames, ignore_index=True)
        table.insert(0, "contamination", np.repeat(self.contamination, len(frames[0])))
        return table

    @checks_keywords()
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        standardize: bool | None = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
    ) -> "Axes":
        """Plot each estimate and its simultaneous interval at every bound.

        Takes the options of `StepdownResult.plot`, less ``unwinsorized``.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or an option is invalid.
        """
        options = given_keywords(locals(), "ax")
        return plot_sensitivity([result._findings for result in self.results], ax, **options)

    def _summary(self, options: dict[str, Any]) -> Summary:
        return sensitivity_summary([result._findings for result in self.results], options)
