"""Printing and exporting, for any result that has a summary table.

Each method spells its keywords out, so that ``help()`` and editors can show them.
"""

import abc
from collections.abc import Mapping
from typing import Any, Literal

from robmeans.core import Destination, checks_keywords, given_keywords
from robmeans.report import (
    LATEX_OPTIONS,
    Digits,
    IntervalKind,
    Label,
    Names,
    Note,
    Placement,
    Stars,
    Style,
    Summary,
    Units,
)


class Exports(abc.ABC):
    @abc.abstractmethod
    def _summary(self, options: dict[str, Any]) -> Summary:
        """The table. It refuses by name an option that cannot apply to it."""

    @checks_keywords()
    def summary(
        self,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> Summary:
        """The table of results, to print or to export.

        A sensitivity table has no ``std_errors``. A placebo's takes ``labels``, ``top``, ``title``,
        ``note`` and ``remedies``, and one of attrition also ``digits``, ``stars`` and the options
        that choose rows.

        Parameters
        ----------
        style : {"standard", "journal", "balance", "regression"}
            ``"journal"`` numbers the columns, and shows the control mean over its standard
            deviation, each effect over its standard error, N and a joint test. ``"balance"`` shows
            every group's mean, standard deviation and size, and the normalized differences.
            ``"regression"`` has a column for each outcome and a row for each arm or term, with
            the statistics in `columns` beneath each estimate.
        columns : list of str
            By default ``mean``, ``n``, ``estimate``, ``std_error``, ``p_adjusted`` and ``reject``.
            Also ``interval``, ``statistic``, ``p_value``, ``critical_value``, ``step``,
            ``n_winsorized``, ``raw_estimate``, ``df``, ``normalized`` and ``rows_to_overturn``.
        intervals : bool or {"simultaneous", "pointwise"}
            Add intervals. True gives the simultaneous ones.
        units : {"percent", "sd"}, optional
            Show effects in per cent of the control mean, or in the control group's standard
            deviations.
        adjust : {"holm", "bh", "sharpened", "by"} or a list of them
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
            A title of your own, and a sentence to open the note with. ``note=False`` drops the
            note, and keeps any cautions.
        remedies : bool
            Whether cautions come with their advice. By default on screen, and not in a file.
        foot : list of str
            The rows of the foot, in order: ``control_mean``, ``control_sd``, ``n``, ``clusters``,
            ``controls``, ``fixed_effects``, ``weights``, ``winsorized``, ``first_stage_f``,
            ``draws``, and the joint tests ``zero``, ``equal``, ``leads``, ``across_outcomes`` and
            ``max_t``. Where outcomes run down the rows, those that differ by outcome are columns.

        Raises
        ------
        RobmeansError
            If an option, column or outcome is unknown, or an option cannot apply.

        Examples
        --------
        >>> table = result.summary(title="Spending by plan")
        """
        return self._summary(given_keywords(locals()))

    @checks_keywords()
    def to_text(
        self,
        path: Destination | None = None,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> str:
        """Return the whole table as text, and write it to `path` if given.

        `path` may also be a pipe or an open buffer. The keywords are those of `summary`.

        Raises
        ------
        RobmeansError
            If an option is invalid or the file cannot be written.

        Examples
        --------
        >>> text = result.to_text("table.txt", labels={"outpdol": "Outpatient spending"})
        """
        return self._summary(given_keywords(locals(), "path")).to_text(path)

    @checks_keywords()
    def to_html(
        self,
        path: Destination | None = None,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> str:
        """The same as `to_text`, in HTML.

        Examples
        --------
        >>> html = result.to_html("table.html")
        """
        return self._summary(given_keywords(locals(), "path")).to_html(path)

    @checks_keywords()
    def to_markdown(
        self,
        path: Destination | None = None,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> str:
        """The same as `to_text`, in Markdown.

        Examples
        --------
        >>> markdown = result.to_markdown(note=False)
        """
        return self._summary(given_keywords(locals(), "path")).to_markdown(path)

    @checks_keywords()
    def to_latex(
        self,
        path: Destination | None = None,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
        caption: Label | None = None,
        label: str | None = None,
        environment: Literal["table", "longtable", "tabular"] | None = None,
    ) -> str:
        """The same as `to_text`, in LaTeX. For the last three keywords see `Summary.as_latex`.

        Examples
        --------
        >>> latex = result.to_latex("table.tex", caption="Spending", label="tab:spending")
        """
        summary = self._summary(given_keywords(locals(), "path", *LATEX_OPTIONS))
        return summary.to_latex(path, caption=caption, label=label, environment=environment)

    @checks_keywords()
    def to_docx(
        self,
        path: Destination,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> None:
        """Write the table to a Word document. It needs the extra ``word``. See `to_text`.

        Examples
        --------
        >>> result.to_docx("table.docx")
        """
        self._summary(given_keywords(locals(), "path")).to_docx(path)

    @checks_keywords()
    def to_excel(
        self,
        path: Destination,
        *,
        style: Style = "standard",
        columns: Names = None,
        intervals: IntervalKind = False,
        units: Units = None,
        adjust: Names = None,
        std_errors: Placement = None,
        stars: Stars = None,
        digits: Digits = None,
        labels: Mapping[Any, Any] | None = None,
        order: Names = "formula",
        outcomes: Names = None,
        only_rejected: bool = False,
        top: int | None = None,
        title: Label | None = None,
        note: Note = None,
        remedies: bool | None = None,
        foot: Names = None,
    ) -> None:
        """Write the table to an Excel workbook, whose cells keep every digit. See `to_text`.

        Examples
        --------
        >>> result.to_excel("table.xlsx")
        """
        self._summary(given_keywords(locals(), "path")).to_excel(path)

    def __repr__(self) -> str:
        return repr(self._summary({}))

    def _repr_html_(self) -> str:
        return self._summary({})._repr_html_()

    def _repr_latex_(self) -> str:
        return self._summary({})._repr_latex_()
