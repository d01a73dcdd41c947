"""A table that renders on demand in any format."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from robmeans.core import Destination, printable, write_whole
from robmeans.report.labels import Latex
from robmeans.report.options import Display
from robmeans.report.render import (
    render_docx,
    render_html,
    render_latex,
    render_markdown,
    render_notebook_latex,
    render_text,
    render_workbook,
)
from robmeans.report.table import Table

LATEX_OPTIONS = ("caption", "label", "environment")


class Summary:
    """A table with its title and notes. Get one from a result's ``summary()``.

    Printed or shown in a notebook, a long table keeps its strongest rows and says how many it left
    out. The ``as_`` and ``to_`` methods give every row.

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.stepdown("outpdol + inpdol ~ plan", people, contamination=0.01, rng=1)
    >>> table = result.summary(style="journal")
    >>> table.as_text().splitlines()[0]
    'Step-down tests of winsorized means, by plan'
    >>> latex = table.to_latex("table.tex", label="tab:spending")
    >>> table.to_excel("table.xlsx")
    """

    def __init__(self, build: Callable[[bool], Table]) -> None:
        self._build = build  # It builds the table for the screen if given True, else for a file.

    def as_text(self) -> str:
        """Return the table as plain text, at most 100 columns wide."""
        return render_text(self._build(False))

    def as_html(self) -> str:
        """Return the table as an HTML fragment, whose styles affect nothing else on the page."""
        return render_html(self._build(False))

    def as_markdown(self) -> str:
        """Return the table as GitHub-flavoured Markdown."""
        return render_markdown(self._build(False))

    def as_latex(
        self,
        *,
        caption: str | Latex | None = None,
        label: str | None = None,
        environment: str | None = None,
    ) -> str:
        r"""Return the table as LaTeX, whose first line names the packages that it needs.

        Parameters
        ----------
        caption : str or Latex, optional
            By default the title.
        label : str, optional
            The key for ``\ref``.
        environment : {"table", "longtable", "tabular"}, optional
            By default a ``table``, turned sideways if need be. One that would overrun a page is a
            ``longtable``, or if it is wide continues in further floats. A bare ``tabular`` has no
            caption, and its notes are comments.

        Raises
        ------
        RobmeansError
            If an option is invalid, or a bare ``tabular`` is given a caption or label.

        Warns
        -----
        RobmeansWarning
            If the table has characters that pdflatex cannot set. They are left as they are.
        """
        return render_latex(self._build(False), caption, label, environment)

    def to_text(self, path: Destination | None = None) -> str:
        """Return `as_text`, and write it to `path`, if given, as UTF-8.

        In every ``to_`` method, `path` may also be a pipe or an open buffer, which stays open.
        Word and Excel need a binary buffer.

        Raises
        ------
        RobmeansError
            If the file cannot be written.
        """
        return _saved(self.as_text(), path)

    def to_html(self, path: Destination | None = None) -> str:
        """Return `as_html`, and write it to `path`, if given. Raises as `to_text` does."""
        return _saved(self.as_html(), path)

    def to_markdown(self, path: Destination | None = None) -> str:
        """Return `as_markdown`, and write it to `path`, if given. Raises as `to_text` does."""
        return _saved(self.as_markdown(), path)

    def to_latex(
        self,
        path: Destination | None = None,
        *,
        caption: str | Latex | None = None,
        label: str | None = None,
        environment: str | None = None,
    ) -> str:
        """Return `as_latex`, and write it to `path`, if given.

        Raises
        ------
        RobmeansError
            If an option is invalid or the file cannot be written.
        """
        return _saved(self.as_latex(caption=caption, label=label, environment=environment), path)

    def to_docx(self, path: Destination) -> None:
        """Write the table and its notes to a Word document.

        Raises
        ------
        RobmeansError
            If python-docx is not installed or the file cannot be written.
        """
        write_whole(path, render_docx(self._build(False)))

    def to_excel(self, path: Destination) -> None:
        """Write the table and its notes to an Excel workbook, whose cells keep every digit.

        Raises
        ------
        RobmeansError
            If the file cannot be written.
        """
        write_whole(path, render_workbook({"table": self._build(False)}))

    def __repr__(self) -> str:
        return printable(render_text(self._build(True)), sys.stdout).rstrip("\n")

    def _repr_html_(self) -> str:
        return render_html(self._build(True))

    def _repr_latex_(self) -> str:
        return render_notebook_latex(self._build(True))


def summary_of(build: Callable[..., Table], *subject: Any, display: Display) -> Summary:
    """Give the table that `build` makes of the `subject`. An impossible foot is refused at once."""
    if display.foot:
        build(*subject, display, True)
    return Summary(functools.partial(build, *subject, display))


def always(table: Table) -> Callable[[bool], Table]:
    """Give a picklable function that returns this table both for the screen and for files."""
    return functools.partial(_same, table)


def _same(table: Table, on_screen: bool) -> Table:
    return table


def _saved(content: str, path: Destination | None) -> str:
    """Return `content`, after writing it to `path` if there is one."""
    if path is not None:
        write_whole(path, content)
    return content
