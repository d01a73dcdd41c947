"""The labels that tables and plots show for variables, levels and contrasts."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from robmeans.core import EVENT_TIME, Contrast, Factors, RobmeansError, Study, name_of
from robmeans.report.findings import Findings

_NUMERAL = re.compile(r"-?[\d.]+")
_CATEGORICAL = re.compile(r"C\(\s*(`[^`]+`|[^,()]+?)\s*(?:,.*)?\)")
_OUTSIDE_BRACKETS = r"(?:`[^`]*`|\([^()]*\)|[^:])+"
_CODE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\*\*|[<>=!]=|[&|*]""")
_IN_WORDS = {"**": "^", "*": "×", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "&": "and", "|": "or"}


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

    Examples
    --------
    >>> import robmeans as rm
    >>> people = rm.datasets.load_rand_hie().query("plan in ['free', '95%']")
    >>> result = rm.stepdown("outpdol + inpdol ~ plan", people, contamination=0.01, rng=1)
    >>> label = rm.Latex(r"Outpatient, $y_1$", text="Outpatient, y1")
    >>> "$y_1$" in result.to_latex(labels={"outpdol": label})
    True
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
# This marks a line break in a column's heading.
NEWLINE = Latex(r"\ ", text=" ")


class Labels:
    """The display names of the variables, levels and contrasts of one analysis.

    The table's `own` labels take precedence over those given to the analysis, and those over any
    stored in the data frame. A name that has no label is shown as it is.
    """

    def __init__(self, findings: Findings, own: Mapping[Any, Any] | None = None) -> None:
        self._findings = findings
        study = findings.studies[0]
        values = {name: x for each in findings.studies for name, x in each.value_labels.items()}
        self._layers = list(map(_by_name, (own or {}, study.labels, study.stored_labels, values)))
        if study.is_event_study:
            unit = study.staggering.time_unit if study.staggering else "period"
            self._layers.append({EVENT_TIME: f"{unit.capitalize()}s since treatment"})
        names = {name for each in findings.studies for name in each.verbatim}
        whole = [f"{re.escape(name)}(?=:|$)" for name in sorted(names, key=len, reverse=True)]
        self._verbatim, self._factor = names, re.compile("|".join([*whole, _OUTSIDE_BRACKETS]))

    def variable(self, name: str) -> Label:
        """Give the label of an outcome or of any other column of the data."""
        return self._find(name, within=None, flat=True)

    def term(self, name: str) -> tuple[Label, ...]:
        """Label a formula's term without its syntax, so that "C(race):age" reads "race × age"."""
        if (label := self.variable(name)) != name:
            return (label,)
        pieces: list[Label] = []
        for factor in self._factor.findall(name):
            if factor in self._verbatim:
                pieces += [" × ", self.variable(factor)]
                continue
            if inner := _CATEGORICAL.fullmatch(factor) or re.fullmatch(r"I\((.*)\)", factor):
                factor = inner[1]
            label = self.variable(factor.strip("`"))
            pieces += [" × ", without_code(factor) if label == factor.strip("`") else label]
        return tuple(pieces[1:])

    def outcome(self, row: Mapping[str, Any]) -> tuple[Label, ...]:
        """Label a hypothesis's outcome, adding its equation's number if the notes use numbers."""
        number = [f" (eq. {row['equation'] + 1})"] * self._findings.numbers_equations
        name, label = row["outcome"], self.variable(row["outcome"])
        study = self._findings.studies[row["equation"]]
        if label == name and study.minus:
            return self.variable(study.minus[0]), MINUS, self.variable(study.minus[1]), *number
        if label == name and (parts := study.indicators.get(name)):
            return self.variable(parts[0]), ": ", self.level(parts[1], parts[0]), *number
        return label, *number

    def is_dummy(self, group: str | None) -> bool:
        """Tell whether the variable `group` is coded 0/1 or False/True, with no level labelled."""
        levels = {each for s in self._findings.studies if s.group == group for each in s.levels}
        is_bare = all(self.level(code, group) == code for code in levels)
        return levels in ({"0", "1"}, {"False", "True"}) and is_bare

    def group(self, level: str, group: str) -> tuple[Label, ...]:
        """Give the column heading for one level of the variable `group`."""
        if self.is_dummy(group):
            return *self.term(group), f" = {level}"
        has_company = sum(map(bool, self._findings.groups)) > 1
        return *(*self.term(group), ": ") * has_company, self.level(level, group)

    def control(self, level: str, group: str) -> tuple[Label, ...]:
        """Give the control group's heading, which is "Control" for an unlabelled dummy."""
        return ("Control",) if self.is_dummy(group) else self._named_level(level, group)

    def effect(self, contrast: Contrast) -> tuple[Label, ...]:
        """Label a table's only contrast, leaving the reference group for the note to name."""
        if contrast.group is None or self._is_one_minus_zero(contrast):
            return self.contrast(contrast)
        return self._named_level(contrast.level, contrast.group)

    def arm(self, contrast: Contrast) -> tuple[Label, ...]:
        """Label a contrast's row: by its group alone, if every group has the same reference."""
        references = {(x.group, x.reference) for x in self._findings.contrasts if x.group}
        is_shared = contrast.group and len(references) == 1
        return self.effect(contrast) if is_shared else self.contrast(contrast, always=True)

    def compares_arms(self) -> bool:
        """Tell whether each equation tests several treatment arms, whose effects could be equal."""

        def has_arms(study: Study) -> bool:
            treatments = {name for name, _ in study.untreated}
            tested = [each.factors for each in study.contrasts if each.factors]
            are_arms = all(len(each) == 1 and each[0][0] in treatments for each in tested)
            return len(study.levels) > 2 or (len(tested) > 1 and are_arms and study.arms_apart)

        return all(map(has_arms, self._findings.studies))

    def condition(self, variable: str, level: str) -> tuple[Label, ...]:
        """Name the rows at one level of a variable: "Women", or failing a label "female = 1"."""
        label = self._find(level, within=variable, flat=not _NUMERAL.fullmatch(level))
        if _NUMERAL.fullmatch(str(label)) or str(label).lower() in ("yes", "no", "true", "false"):
            return *self.term(variable), " = ", label
        return (label,)

    def level(self, name: str, group: str | None) -> Label:
        label = self._find(name, within=group, flat=group != EVENT_TIME)
        return (
            without_code(name).replace("≤", "≤ ").replace("≥", "≥ ")
            if group == EVENT_TIME and label == name
            else label
        )

    def reference(self, name: str, group: str | None) -> tuple[Label, ...]:
        """Label a level to follow "from" or "minus", writing "group 0" lest 0 be read as zero."""
        label = self.level(name, group)
        return ("group ", label) if _NUMERAL.fullmatch(str(label)) else (label,)

    def subgroup(self, row: Mapping[str, Any]) -> tuple[Label, ...]:
        """Give the heading "variable: level" of a hypothesis's subgroup, or () if it has none."""
        by, name = row["by"], row["subgroup"]
        if not by:
            return ()
        label = self._find(name, within=by, flat=not self._means_something_else(name))
        return self.variable(by), ": ", label

    def contrast(self, contrast: Contrast, always: bool = False) -> tuple[Label, ...]:
        """Label a contrast. A mean that is the only contrast has no label, unless `always`."""
        group = contrast.group
        if contrast.is_mean:
            return ("Mean",) if always or len(self._findings.contrasts) > 1 else ()
        if group is None:
            return self._coefficient(contrast)
        if self._is_one_minus_zero(contrast):
            return self.term(group)
        level, reference = self.level(contrast.level, group), self.level(contrast.reference, group)
        prefix = (*self.term(group), ": ") if len(self._findings.groups) > 1 else ()
        return *prefix, level, MINUS, reference

    def hypothesis(self, row: Mapping[str, Any]) -> list[tuple[Label, ...]]:
        """Label a hypothesis by its outcome, any subgroup, and its contrast if there are others."""
        contrast = self.contrast(row["comparison"]) if len(self._findings.contrasts) > 1 else ()
        return list(filter(None, [self.outcome(row), contrast, self.subgroup(row)]))

    def _is_one_minus_zero(self, contrast: Contrast) -> bool:
        return contrast.level in ("1", "True") and self.is_dummy(contrast.group)

    def _named_level(self, level: str, group: str) -> tuple[Label, ...]:
        """Label a level, writing "variable = 2" where the label alone would be a bare number."""
        label = self.level(level, group)
        return (*self.term(group), " = ", label) if _NUMERAL.fullmatch(str(label)) else (label,)

    def _coefficient(self, contrast: Contrast) -> tuple[Label, ...]:
        """Give a coefficient's label, or build one from its factors, as in "Arm: cash × Female"."""
        label, found = self.variable(contrast.name), _in_subgroup(contrast)
        # Beside "t + t:female", the coefficient of t is the effect for those who are not female.
        others = filter(None, map(_in_subgroup, self._findings.contrasts))
        within = {name: level for effect, name, level in others if effect == contrast.factors}
        for name, level in within.items() if len(within) == 1 else ():
            omitted = self._findings.studies[0].references.get(name, ()) if level else ("0",)
            found = (contrast.factors, name, omitted[0]) if len(omitted) == 1 else None
        if label != contrast.name and not (found and contrast.factors == ((contrast.name, ""),)):
            return (label,)
        if found:
            return *self._product(found[0]), " for ", *self.condition(found[1], found[2] or "1")
        parts = sorted(contrast.parts, key=lambda part: part[0] < 0) or [(1.0, contrast.factors)]
        pieces: list[Label] = []
        if parts[0][1] and parts[0][0] > 0 and all(abs(weight) == 1 for weight, _ in parts):
            for weight, factors in parts:
                pieces += [" + " if weight > 0 else MINUS, *self._product(factors)]
        for part in () if pieces else contrast.name.split(" - "):
            pieces += [MINUS, part]
        return tuple(pieces[1:])

    def _product(self, factors: Factors) -> tuple[Label, ...]:
        """Label one coefficient by its variables and their levels."""
        pieces: list[Label] = []
        for name, level in factors:
            pieces += [" × ", *self.term(name), *(": ", self.level(level, name)) * bool(level)]
        return tuple(pieces[1:])

    def _find(self, name: str, *, within: str | None, flat: bool) -> Label:
        """Look up the label of `name`, or return the name if it has none.

        Each source of labels is searched among the levels of the variable `within` and then, if
        `flat`, among its top-level keys.
        """
        for layer in self._layers:
            nested = layer.get(within) if within is not None else None
            if isinstance(nested, dict) and name in nested:
                return _as_label(nested[name])
            if flat and name in layer and not isinstance(layer[name], dict):
                return _as_label(layer[name])
        return name

    def _means_something_else(self, name: str) -> bool:
        """Tell whether a subgroup's labelled name is also that of a group, variable or outcome."""
        if not any(name in layer for layer in self._layers):
            return False
        others = [each for s in self._findings.studies for each in (*s.levels, *s.variables)]
        return name in others or bool((self._findings.rows["outcome"] == name).any())


def _in_subgroup(contrast: Contrast) -> tuple[Factors, str, str] | None:
    """Read "t + t:s" as the effect t in one subgroup, and give t, s and any level of s."""
    if len(contrast.parts) != 2 or any(weight != 1 for weight, _ in contrast.parts):
        return None
    effect, product = sorted((factors for _, factors in contrast.parts), key=len)
    rest = [each for each in product if each not in effect]
    return (effect, *rest[0]) if len(rest) == 1 == len(product) - len(effect) else None


def without_code(expression: str) -> str:
    """Rewrite an expression's Python operators as a paper prints them, except in quoted text."""

    def replaced(found: re.Match[str]) -> str:
        word = _IN_WORDS.get(found[0], found[0].strip("`"))
        return f" {word} " if word in ("and", "or") else word

    return re.sub(r"\bnp\.", "", _CODE.sub(replaced, expression)).replace(" ^ ", "^")


def _by_name(labels: Mapping[Any, Any]) -> dict[str, Any]:
    """Copy nested labels with their keys converted to names, dropping labels that are None."""
    return {
        name_of(key): _by_name(value) if isinstance(value, Mapping) else value
        for key, value in labels.items()
        if value is not None
    }


def _as_label(value: object) -> Label:
    return value if isinstance(value, Latex) else name_of(value)


def hypothesis_names(findings: Findings) -> list[str]:
    """Name each hypothesis by outcome, and by equation, contrast and subgroup where those vary.

    The names are those in the data, not their labels.
    """
    names = []
    for row in findings.rows[["outcome", "equation", "contrast", "by", "subgroup"]].to_dict(
        "records"
    ):
        parts = [row["outcome"] + f" ({row['equation'] + 1})" * (len(findings.studies) > 1)]
        parts += [row["contrast"]] * (len(findings.contrasts) > 1)
        names.append(", ".join(parts + [f"{row['by']}={row['subgroup']}"] * bool(row["by"])))
    return names
