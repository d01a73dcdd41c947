"""The methods by which a result shows itself: tables and plots."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.core import checks_keywords, given_keywords
from robmeans.report import (
    TABLE_OPTIONS,
    Display,
    Findings,
    Group,
    IntervalKind,
    Names,
    Row,
    Summary,
    Units,
    in_units,
    plot_distribution,
    plot_estimates,
    plot_event_study,
    plot_steps,
    read_display,
    summary_of,
    table_of,
)
from robmeans.results.exports import Exports
from robmeans.results.maketables import MaketablesHooks
from robmeans.results.rank_table import PAPER_ALPHAS, PAPER_DRAWS, RankTable, critical_rank_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Presentation(Exports, MaketablesHooks):
    """Tables and plots of `_findings`. The result class supplies `adjust` and `_distribution`."""

    if TYPE_CHECKING:

        def adjust(self, *methods: str) -> pd.DataFrame: ...

        def _distribution(
            self, outcome: Any, data: Any, subgroup: Any, equation: int | None
        ) -> tuple[list[Group], Row]: ...

    def rank_table(self) -> RankTable:
        """m(B, α, d)/B for this analysis's d, at its own B and α and at the paper's.

        Examples
        --------
        >>> latex = result.rank_table().to_latex("draws.tex")
        """
        findings, draws = self._findings, self._findings.simulation.draws
        own = [draws] if findings.simulation.rank and draws else []
        return critical_rank_table(
            draws=sorted({*PAPER_DRAWS, *own}),
            alpha=sorted({*PAPER_ALPHAS, findings.options.alpha}, reverse=True),
            d=findings.family_size,
        )

    @checks_keywords()
    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        standardize: bool | None = None,
        units: Units = None,
        intervals: IntervalKind = True,
        unwinsorized: bool = True,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
    ) -> "Axes":
        """Plot the estimates with their simultaneous intervals.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        standardize : bool, optional
            Measure from the null, in each outcome's standard errors. False keeps the outcomes' own
            units.
        units : {"percent", "sd"}, optional
            As in `summary`. If standard errors differ more than tenfold between outcomes, the
            default is the first of these that every outcome has, and else to standardize.
        intervals : {"simultaneous", "pointwise"}
            By default the simultaneous ones. False draws none.
        unwinsorized : bool
            Show the unwinsorized estimates too.
        labels, order, outcomes, only_rejected, top
            As in `summary`. Without ``top``, a long list is cut to its strongest rows.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or an option is invalid.

        Examples
        --------
        >>> result.plot(order="evidence").figure.savefig("estimates.pdf")
        """
        options = given_keywords(locals(), "ax", "standardize", "unwinsorized")
        return plot_estimates(self._findings, ax, standardize, unwinsorized, options)

    @checks_keywords()
    def plot_event_study(
        self,
        ax: Any = None,
        *,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
    ) -> "Figure":
        """Plot each period's coefficient with both kinds of interval, in a panel for each outcome.

        Parameters
        ----------
        ax : matplotlib Axes, or a list or array of them, optional
            Where to draw the panels. By default, a new figure.
        labels, order, outcomes, only_rejected, top
            As in `summary`. Without ``top``, the 12 strongest outcomes are drawn.

        Returns
        -------
        matplotlib Figure

        Raises
        ------
        RobmeansError
            If matplotlib is not installed, or what was tested is not the periods of one term.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> firm, year = np.divmod(np.arange(1200), 6)
        >>> sales = np.random.default_rng(0).normal(size=1200) + firm % 2 * (year >= 3)
        >>> panel = pd.DataFrame({"firm": firm, "since": year - 3, "t": firm % 2, "sales": sales})
        >>> events = rm.stepdown(
        ...     "sales ~ t:C(since) | firm + since", panel, test="t:C(since)", reference=-1, rng=1
        ... )
        >>> events.plot_event_study().savefig("events.pdf")
        """
        return plot_event_study(self._findings, ax, given_keywords(locals(), "ax"))

    def plot_steps(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the sorted statistics against the critical value of each step.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or no hypothesis could be tested.

        Examples
        --------
        >>> ax = result.plot_steps()
        """
        return plot_steps(self._findings, ax)

    def plot_distribution(
        self,
        outcome: Hashable,
        data: Any,
        *,
        subgroup: Hashable | None = None,
        equation: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot one outcome's distribution in each group, with its cut points.

        With covariates, fixed effects or ``test=`` it plots the residuals of each group or cell.

        Parameters
        ----------
        outcome : str
            As it is named in ``tidy()``.
        data : DataFrame
            The data that were analysed (for arrays, ``x`` or ``(x, y)``). A result keeps none.
        subgroup : optional
            A level of ``by``, if the analysis has subgroups.
        equation : int, optional
            Its number, from 1, if the outcome is in several.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed, or the outcome or subgroup is unknown.

        Examples
        --------
        >>> ax = result.plot_distribution("outpdol", people)
        """
        return plot_distribution(
            self._findings, *self._distribution(outcome, data, subgroup, equation), ax
        )

    def _summary(self, options: dict[str, Any]) -> Summary:
        display = read_display([self._findings], options, TABLE_OPTIONS)
        return summary_of(table_of, [self._as_shown(display)], None, False, display=display)

    def _as_shown(self, display: Display) -> Findings:
        """Give the findings in the table's units, with a column for each further adjustment."""
        findings = in_units(self._findings, display.units)
        adjusted = {f"p_{name}": self.adjust(name)[name].to_numpy() for name in display.adjust}
        rows = findings.rows.assign(**adjusted) if adjusted else findings.rows
        return replace(findings, rows=rows, joint_tests=self._joint_for_table)

    def _joint_for_table(self, name: str) -> pd.DataFrame:
        """Make the joint tests that a table's foot calls by this name, if there are any."""
        return pd.DataFrame()
