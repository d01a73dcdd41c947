"""Display names: the raw-LaTeX label, and finding the label of a name."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from robmeans.core import Contrast, RobmeansError, name_of
from robmeans.report.findings import Findings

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
        self._layers = [_by_name(own or {}), _by_name(findings.labels)]

    def variable(self, name: str) -> Label:
        """The label of an outcome or of any other column."""
        return self._find(name, within=None, flat=True)

    def outcome(self, row: Mapping[str, Any]) -> tuple[Label, ...]:
        """Among several equations, with the number by which the notes know its own."""
        number = f" ({row['equation'] + 1})" if len(self._findings.studies) > 1 else ""
        return self.variable(row["outcome"]), *filter(None, [number])

    def level(self, name: str, group: str | None) -> Label:
        return self._find(name, within=group, flat=True)

    def reference(self, name: str, group: str | None) -> tuple[Label, ...]:
        """A level as it reads after "from" or "minus", where a bare 0 would pass for zero."""
        label = self.level(name, group)
        return ("group ", label) if _NUMERAL.fullmatch(str(label)) else (label,)

    def subgroup(self, row: Mapping[str, Any]) -> tuple[Label, ...]:
        """A heading for a subgroup. A bare code means little, so it keeps its variable's name."""
        by, name = row["by"], row["subgroup"]
        if not by:
            return ()
        label = self._find(name, within=by, flat=not self._means_something_else(name))
        return self.variable(by), ": ", label

    def contrast(self, contrast: Contrast) -> tuple[Label, ...]:
        group = contrast.group
        if contrast.is_mean:
            return ("Mean",) if len(self._findings.contrasts) > 1 else ()
        if group is None:
            return self._coefficient(contrast)
        level, reference = self.level(contrast.level, group), self.level(contrast.reference, group)
        prefix = (self.variable(group), ": ") if len(self._findings.groups) > 1 else ()
        return *prefix, level, MINUS, reference

    def group_prefix(self, group: str) -> tuple[Label, ...]:
        """What a level needs before it, where a table has more than one group variable."""
        return (self.variable(group), ": ") if sum(map(bool, self._findings.groups)) > 1 else ()

    def hypothesis(self, row: Mapping[str, Any]) -> list[tuple[Label, ...]]:
        """Its outcome, and whatever else tells it from the others."""
        contrast = self.contrast(row["comparison"]) if len(self._findings.contrasts) > 1 else ()
        return list(filter(None, [self.outcome(row), contrast, self.subgroup(row)]))

    def _coefficient(self, contrast: Contrast) -> tuple[Label, ...]:
        """Its own label, or else one made of its parts: "Arm: cash × Female"."""
        if (label := self.variable(contrast.name)) != contrast.name:
            return (label,)
        pieces: list[Label] = []
        for name, level in contrast.factors:
            pieces += [
                " × ",
                self.variable(name),
                *((": ", self.level(level, name)) if level else ()),
            ]
        for part in () if pieces else contrast.name.split(" - "):
            pieces += [MINUS, part]
        return tuple(pieces[1:])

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
        others = [each for s in self._findings.studies for each in (*s.levels, *s.variables)]
        return name in others or bool((self._findings.rows["outcome"] == name).any())


def _by_name(labels: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name_of(key): _by_name(value) if isinstance(value, Mapping) else value
        for key, value in labels.items()
        if value is not None
    }


def _as_label(value: object) -> Label:
    return value if isinstance(value, Latex) else name_of(value)


def hypothesis_names(findings: Findings) -> list[str]:
    """Without labels: each row's outcome, and whatever else tells it from the others."""
    names = []
    for row in findings.rows[["outcome", "equation", "contrast", "by", "subgroup"]].to_dict(
        "records"
    ):
        parts = [row["outcome"] + f" ({row['equation'] + 1})" * (len(findings.studies) > 1)]
        parts += [row["contrast"]] * (len(findings.contrasts) > 1)
        names.append(", ".join(parts + [f"{row['by']}={row['subgroup']}"] * bool(row["by"])))
    return names
