"""Several results in one table."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from robmeans.core import RobmeansError, checks_keywords, given_keywords, name_of, require_choice
from robmeans.report import (
    SIDE_BY_SIDE_OPTIONS,
    TABLE_OPTIONS,
    Digits,
    Headings,
    IntervalKind,
    Label,
    Latex,
    Names,
    Note,
    Placement,
    Stars,
    Style,
    Summary,
    Units,
    read_display,
    summary_of,
    table_of,
)
from robmeans.results.stepdown import StepdownResult


@checks_keywords()
def table(
    results: Mapping[Any, StepdownResult] | Sequence[StepdownResult],
    *,
    layout: Literal["panels", "columns"] = "panels",
    style: Style = "journal",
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
    """Join results in one table. Each keeps its own adjustment for multiple testing.

    Parameters
    ----------
    results : {name: StepdownResult} or a list of results
        The names head the panels or the columns.
    layout : {"panels", "columns"}
        Families of outcomes one below the other; or specifications side by side, over rows that
        say which controls, fixed effects, weights and clusters each has. Side by side, outcomes
        share a row if they have the same name or the same label.
    style, intervals, stars, digits, labels, order, outcomes, only_rejected, top, title, note
        As in `StepdownResult.summary`, but in the journal style by default.
    units, columns, adjust, remedies, foot
        The same.
    std_errors
        The same, for panels only.

    Returns
    -------
    Summary
        Print it, or export it with ``to_latex``, ``to_docx``, ``to_excel`` and the rest.

    Raises
    ------
    RobmeansError
        If `results` holds anything else, or an option is invalid or cannot apply to the layout.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> spending = rm.stepdown("outpdol + drugdol ~ plan", people, rng=1)
    >>> visits = rm.stepdown("mdvis + totadm ~ plan", people, rng=1)
    >>> latex = rm.table({"Spending": spending, "Visits": visits}).to_latex("families.tex")
    """
    options = given_keywords(locals(), "results", "layout")
    require_choice("layout", layout, ("panels", "columns"))
    names, members = _named(results)
    valid = SIDE_BY_SIDE_OPTIONS if layout == "columns" else TABLE_OPTIONS
    display = read_display([member._findings for member in members], options, valid)
    runs = tuple(member._as_shown(display) for member in members)
    in_panels = layout == "panels"
    headings = Headings(names, f"Step-down tests, by {'family' if in_panels else 'specification'}")
    return summary_of(table_of, runs, headings, in_panels, display=display)


def _named(results: object) -> tuple[list[Label], list[StepdownResult]]:
    pairs = [("", each) for each in results] if isinstance(results, list | tuple) else []
    pairs = list(results.items()) if isinstance(results, Mapping) else pairs
    if not pairs or not all(isinstance(each, StepdownResult) for _, each in pairs):
        raise RobmeansError(
            "table() joins results of stepdown(). Give it a dict of them, such as "
            "{'Health': first, 'Income': second}, or a list."
        )
    names: list[Label] = [name if isinstance(name, Latex) else name_of(name) for name, _ in pairs]
    return names, [each for _, each in pairs]
