"""Printing and exporting, for any result that has a summary table."""

import abc
from collections.abc import Sequence
from typing import Any

from robmeans.core import PathLike
from robmeans.report import LATEX_OPTIONS, Summary


class Exports(abc.ABC):
    @abc.abstractmethod
    def _summary(self, options: dict[str, Any], also_valid: Sequence[str]) -> Summary:
        """The table. An error about an unknown option lists `also_valid` with the others."""

    def to_text(self, path: PathLike | None = None, **options: Any) -> str:
        """Return the whole table as text, and write it to `path` if given.

        Takes the options of `summary`.

        Raises
        ------
        RobmeansError
            If an option is invalid or the file cannot be written.
        """
        return self._summary(options, ()).to_text(path)

    def to_html(self, path: PathLike | None = None, **options: Any) -> str:
        """The same as `to_text`, in HTML."""
        return self._summary(options, ()).to_html(path)

    def to_markdown(self, path: PathLike | None = None, **options: Any) -> str:
        """The same as `to_text`, in Markdown."""
        return self._summary(options, ()).to_markdown(path)

    def to_latex(self, path: PathLike | None = None, **options: Any) -> str:
        """The same as `to_text`, in LaTeX.

        Also takes ``caption``, ``label`` and ``environment``: see `Summary.as_latex`.
        """
        latex = {name: options.pop(name) for name in LATEX_OPTIONS if name in options}
        return self._summary(options, LATEX_OPTIONS).to_latex(path, **latex)

    def __repr__(self) -> str:
        return repr(self._summary({}, ()))

    def _repr_html_(self) -> str:
        return self._summary({}, ())._repr_html_()
