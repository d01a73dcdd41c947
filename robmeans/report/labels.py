"""Display names: the raw-LaTeX label, and finding the label of a name."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from robmeans._errors import RobmeansError
from robmeans._findings import Findings
from robmeans._names import name_of

_NUMERAL = re.compile(r"-?[\d.]+")


@dataclass(frozen=True)
class Latex:
    r"""A label, title or note that goes into LaTeX output unescaped.

    Parameters
    ----------
    source : str
        The LaTeX, such as ``r"$\beta$"``.
    text : str, optional
        What text, HTML, Markdown and plots show instead. By default they show the source.

    Raises
    ------
    RobmeansError
        If either is not a string.
    """

    source: str
    _: KW_ONLY
    text: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.source, str) or not isinstance(self.text, str | None):
            raise RobmeansError(
                f"Latex takes strings, such as Latex('$x^2$', text='x squared'); got {self!r}."
            )

    def __str__(self) -> str:
        return self.source if self.text is None else self.text


Label = str | Latex
MINUS = Latex(" $-$ ", text=" - ")


class Labels:
    """The display names of one analysis. A table's own labels go over the study's."""

    def __init__(self, findings: Findings, own: Mapping[Any, Any] | None = None) -> None:
        self._findings = findings
        self._layers = [_by_name(own or {}), _by_name(findings.study.labels)]

    def variable(self, name: str) -> Label:
        """The label of an outcome or of any other column."""
        return self._find(name, within=None, flat=True)

    def level(self, name: str) -> Label:
        return self._find(name, within=self._findings.study.group, flat=True)

    def reference(self, name: str) -> tuple[Label, ...]:
        """A level as it reads after "from" or "minus", where a bare 0 would pass for zero."""
        label = self.level(name)
        return ("group ", label) if _NUMERAL.fullmatch(str(label)) else (label,)

    def subgroup(self, name: str) -> tuple[Label, ...]:
        """A heading for a subgroup. A bare code means little, so it keeps its variable's name."""
        by = self._findings.study.by or ""
        label = self._find(name, within=by, flat=not self._means_something_else(name))
        return self.variable(by), ": ", label

    def contrast(self, level: str, reference: str) -> tuple[Label, ...]:
        if self._findings.study.group is None:
            return ()
        return self.level(level), MINUS, self.level(reference)

    def _find(self, name: str, *, within: str | None, flat: bool) -> Label:
        for layer in self._layers:
            nested = layer.get(within) if within is not None else None
            if isinstance(nested, dict) and name in nested:
                return _as_label(nested[name])
            if flat and name in layer and not isinstance(layer[name], dict):
                return _as_label(layer[name])
        return name

    def _means_something_else(self, name: str) -> bool:
        if not any(name in layer for layer in self._layers):
            return False
        study = self._findings.study
        variables = (study.group, study.by, study.cluster, study.weights)
        others = (*study.levels, *variables, *study.covariates, *study.fixed_effects)
        return name in others or bool((self._findings.rows["outcome"] == name).any())


def _by_name(labels: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name_of(key): _by_name(value) if isinstance(value, Mapping) else value
        for key, value in labels.items()
        if value is not None
    }


def _as_label(value: object) -> Label:
    return value if isinstance(value, Latex) else name_of(value)
