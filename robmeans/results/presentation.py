"""The methods by which a result shows itself: tables and plots."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.core import checks_keywords, given_keywords
from robmeans.report import (
    TABLE_OPTIONS,
    Findings,
    Group,
    Names,
    Row,
    Summary,
    plot_distribution,
    plot_estimates,
    plot_steps,
    read_display,
    result_table,
)
from robmeans.results.exports import Exports
from robmeans.results.maketables import MaketablesHooks
from robmeans.results.rank_table import PAPER_ALPHAS, PAPER_DRAWS, RankTable, critical_rank_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
            Measure from the null, in each outcome's standard errors. By default this is done when
            those differ more than tenfold.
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
        findings = self._with_adjustments(display.adjust)
        return Summary(functools.partial(result_table, findings, display))

    def _with_adjustments(self, methods: Sequence[str]) -> Findings:
        if not methods:
            return self._findings
        adjusted = self.adjust(*methods)
        rows = self._findings.rows.assign(**{name: adjusted[name].to_numpy() for name in methods})
        return dataclasses.replace(self._findings, rows=rows)
