"""The methods by which a result shows itself: tables, plots and the hooks of other packages."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from robmeans.report import (
    TABLE_OPTIONS,
    Findings,
    Group,
    Row,
    Summary,
    plot_distribution,
    plot_estimates,
    plot_steps,
    read_display,
    result_table,
)
from robmeans.results import maketables
from robmeans.results.exports import Exports
from robmeans.results.rank_table import PAPER_ALPHAS, PAPER_DRAWS, RankTable, rank_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presentation(Exports):
    """Tables and plots of `_findings`. The result class supplies `adjust` and `_distribution`."""

    if TYPE_CHECKING:

        @property
        def _findings(self) -> Findings: ...

        def adjust(self, *methods: str) -> pd.DataFrame: ...

        def _distribution(
            self, outcome: Any, data: Any, subgroup: Any, equation: int | None
        ) -> tuple[list[Group], Row]: ...

    def summary(self, **options: Any) -> Summary:
        """The table of results, to print or to export in any of four formats.

        Parameters
        ----------
        columns : list of str
            By default ``mean``, ``n``, ``estimate``, ``std_error``, ``p_adjusted`` and ``reject``.
            Also ``interval``, ``statistic``, ``p_value``, ``critical_value``, ``step``,
            ``n_winsorized``, ``raw_estimate`` and ``df``.
        intervals : bool
            Add the simultaneous intervals.
        adjust : {"holm", "bh", "sharpened"} or a list of them
            Add these adjustments of the unadjusted p-values.
        std_errors : {"beside", "beneath"}
            By default beside, and beneath with several arms or where that would be too wide.
        stars : bool or list of float
            Levels of the adjusted p-value that earn a star: by default 0.1, 0.05 and 0.01.
        digits : int or {outcome: int}
            Decimals. By default, those that show three digits of the row's standard error.
        labels : dict
            Display names, over those given to the analysis.
        order : {"formula", "evidence"} or list of outcomes
            Listed outcomes come first.
        outcomes : list of outcomes
            Show only these. The family, and so every p-value, stays as it was.
        only_rejected : bool
            Show only rows with a rejection.
        top : int
            Show only this many rows, the strongest.
        title, note : str or Latex
            A title of your own, and a sentence to open the note with.
        remedies : bool
            False keeps the cautions but drops their advice, which is for the author.

        Raises
        ------
        RobmeansError
            If an option, column or outcome is unknown, or an option cannot apply.
        """
        return self._summary(options, ())

    def rank_table(self) -> RankTable:
        """m(B, α, d)/B for this analysis's d, at its own B and α and at the paper's."""
        procedure = self._findings.procedure
        own = [procedure.draws] if procedure.rank and procedure.draws else []
        return rank_table(
            draws=sorted({*PAPER_DRAWS, *own}),
            alpha=sorted({*PAPER_ALPHAS, procedure.alpha}, reverse=True),
            d=procedure.family_size,
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        standardize: bool | None = None,
        unwinsorized: bool = True,
        **options: Any,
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
        """
        return plot_estimates(self._findings, ax, standardize, unwinsorized, options)

    def plot_steps(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the sorted statistics against the critical value of each step.

        Raises
        ------
        RobmeansError
            If matplotlib is not installed or no hypothesis could be tested.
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

        With covariates, fixed effects or ``test=`` it plots the residuals, as those are cut.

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
        """
        return plot_distribution(
            self._findings, *self._distribution(outcome, data, subgroup, equation), ax
        )

    def _summary(self, options: dict[str, Any], also_valid: Sequence[str]) -> Summary:
        findings = self._findings
        display = read_display(findings, options, (*TABLE_OPTIONS, *also_valid))
        if display.adjust:
            adjusted = self.adjust(*display.adjust)
            columns = {method: adjusted[method].to_numpy() for method in display.adjust}
            findings = dataclasses.replace(findings, rows=findings.rows.assign(**columns))
        return Summary(functools.partial(result_table, findings, display))

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return maketables.coefficients(self._findings)

    @property
    def __maketables_depvar__(self) -> str:
        return maketables.heading(self._findings)

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return maketables.variable_labels(self._findings)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return maketables.fixed_effects(self._findings)

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        return maketables.covariance(self._findings)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(maketables.STAT_LABELS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *maketables.STAT_LABELS]

    def __maketables_stat__(self, key: str) -> Any:
        return maketables.statistic(self._findings, key)
