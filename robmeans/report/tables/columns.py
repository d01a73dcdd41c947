"""The columns of a result's table, and the hypotheses and statistics that fill each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robmeans.core import Contrast
from robmeans.report.cells import divisor_field, foot_heading, header, needs_dagger
from robmeans.report.findings import JOINT_TESTS, Findings
from robmeans.report.labels import NEWLINE, Labels
from robmeans.report.notes import nulls_differ
from robmeans.report.options import Display
from robmeans.report.selection import Entry, Row, Selection
from robmeans.report.table import REPEATED, Column, Phrase

_GROUP_FIELDS = ("mean", "n")
_UNITS = {"percent": "%", "sd": "SDs"}
_RAW_FIELDS = ("raw_estimate", "raw_std_error")
# With outcomes down the rows, these rows of the foot become columns.
AS_COLUMNS = ("control_mean", "control_sd", "zero", "equal", "leads")
_OF_OUTCOME = ("null", "chosen_share", "n_total", *AS_COLUMNS)


@dataclass(frozen=True)
class Slot:
    """A column of the table, with the source of its numbers.

    `sources` maps each contrast that can fill the column to its fields, which are the statistics
    printed one above the other in a cell. `of_contrast` says that the column describes a contrast,
    rather than a group or an outcome.
    """

    column: Column
    sources: dict[Contrast, tuple[str, ...]]
    of_contrast: bool = False

    def source(self, entry: Entry) -> tuple[Row, tuple[str, ...]] | None:
        """Find the hypothesis and the fields that fill this column in the table row `entry`.

        A tested hypothesis is preferred, as an untestable one may lack a group's mean.
        """
        found = [
            (row, fields) for row in entry.rows if (fields := self.sources.get(row["comparison"]))
        ]
        return max(found, key=lambda source: source[0]["tested"], default=None)


@dataclass(frozen=True)
class Company:
    """What one panel must know about all the panels of its table, to share their columns."""

    several: bool = False  # At least one panel has several contrasts.
    unlike: bool = False  # The panels' contrasts have different names.


class Plan:
    """The layout of the columns for one analysis.

    `beneath` names the statistics printed under each estimate. `n_closes_panels` says whether the
    sample sizes go in a row at the end of each panel.
    """

    def __init__(
        self,
        findings: Findings,
        display: Display,
        labels: Labels,
        selection: Selection,
        company: Company,
    ) -> None:
        self._findings, self._labels, self._selection = findings, labels, selection
        self._journal, self._unlike = display.style == "journal", company.unlike
        self._balance = display.style == "balance"
        # Estimates supplied without a model belong to no named term.
        self._is_bare = findings.studies[0].model == ""
        self._header = partial(header, findings=findings, display=display)
        shown = selection.rows() if selection.panels else findings.rows.head(1).to_dict("records")
        self._contrasts = list(dict.fromkeys(row["comparison"] for row in shown))
        self._fields = _fields(findings, display)
        self._several = several = company.several or len(findings.contrasts) > 1
        by_default = (several or display.journal) and display.std_errors is None
        stack = display.std_errors == "beneath" or by_default or display.stacks_all
        self._by_field = several and stack
        absorbed = _beneath(self._fields, several or display.stacks_all) if stack else ()
        beneath = [field for field in absorbed if field != "reject"]
        has_dagger = (display.journal or "reject" in absorbed) and needs_dagger(display, [findings])
        if has_dagger and "p_adjusted" in beneath:
            beneath.insert(beneath.index("p_adjusted") + 1, "reject")
        self.beneath = tuple(beneath)
        all_have_means = all(each.group or each.is_mean for each in findings.contrasts)
        both = stack and all_have_means and set(_GROUP_FIELDS) <= set(self._fields)
        self.n_closes_panels = both and _sizes_are_constant(selection)
        # A balance table with two groups has room for a separate column of each group's size.
        self._n_beneath = both and not self.n_closes_panels and (several or not self._balance)
        if self.n_closes_panels or self._n_beneath:
            absorbed += ("n",)
        self._raw_beneath = ("raw_std_error",) * (stack and set(_RAW_FIELDS) <= set(self._fields))
        absorbed += self._raw_beneath
        self._fields = [field for field in self._fields if field not in absorbed]

    def slots(self) -> list[Slot]:
        """List the table's columns from left to right, each with the source of its numbers."""
        slots: list[Slot] = []
        for run in self._runs():
            if run[0] in _OF_OUTCOME:
                name: Phrase = (self._header(run[0]),) if run[0] not in AS_COLUMNS else ()
                name = name or foot_heading(run[0], self._findings, self._labels)
                column = Column(name, unit=REPEATED)
                slots.append(Slot(column, dict.fromkeys(self._contrasts, (run[0],))))
            elif run[0] == "mean" and self._journal:
                slots += self._control_slots()
            elif run[0] == "mean" and self._balance:
                slots += self._balance_slots()
            elif run[0] in _GROUP_FIELDS:
                has_slots = self._balance and "mean" in self._fields
                slots += [] if has_slots else self._group_slots(run[0])
            else:
                slots += [
                    self._contrast_slot(each, field) for each in self._contrasts for field in run
                ]
        return slots

    def _runs(self) -> list[list[str]]:
        """Split the statistics into blocks of adjacent columns under a contrast's heading."""
        runs: list[list[str]] = []
        alone = (*_GROUP_FIELDS, *_OF_OUTCOME)
        for field in self._fields:
            if self._by_field or not runs or field in alone or runs[-1][0] in alone:
                runs.append([])
            runs[-1].append(field)
        return runs

    def _contrast_slot(self, contrast: Contrast, field: str) -> Slot:
        title: Phrase = (self._header(field),)
        name: Phrase = self._labels.contrast(contrast, always=self._several)
        column = Column(title, spanner=() if self._is_bare else name)
        if self._by_field and _share_a_reference(self._findings.contrasts):
            title = ("Difference from ",) if field == "estimate" else (*title, ", against ")
            spanner = (*title, *self._labels.reference(contrast.reference, contrast.group))
            if field == "estimate" and self._findings.units:
                spanner += (f", in {_UNITS[self._findings.units]}",)
            column = Column((self._labels.level(contrast.level, contrast.group),), spanner)
        elif self._by_field:
            column = Column(name, spanner=title)
        elif self._balance and not self._several:
            difference = (
                ("Difference", NEWLINE, "(SE)")
                if self.beneath == ("std_error",)
                else ("Difference",)
            )
            column = Column(difference if field == "estimate" else title)
        elif self._journal and not self._several:
            column = Column(self._effect(contrast) if field == "estimate" else title)
        beneath = {"estimate": self.beneath, "raw_estimate": self._raw_beneath}.get(field, ())
        column = replace(column, unit=contrast.level or contrast.name)
        return Slot(column, {contrast: (field, *beneath)}, of_contrast=True)

    def _effect(self, contrast: Contrast) -> Phrase:
        """Write the heading of the estimate's column in a journal-style table with one contrast."""
        beneath = " (SE)" * (self.beneath == ("std_error",))
        if self._findings.units:
            beneath = f", {_UNITS[self._findings.units]}{beneath}"
        if self._unlike or self._is_bare:
            return ("Estimate" + beneath,)
        if contrast.is_mean:
            return ("Mean" + beneath,)
        kind = "effect" if contrast.group else "coefficient"
        return *self._labels.effect(contrast), NEWLINE, kind + beneath

    def _control_slots(self) -> list[Slot]:
        """Give the columns of the reference groups' means, with standard deviations beneath."""
        references = dict.fromkeys(
            (s.group, s.levels[0]) for s in self._findings.studies if s.group
        )
        slots = []
        for group, level in references:
            found = self._level_slots(group, level, (), ("mean", "sd"))
            for slot in found:
                name = slot.column.header
                if len(found) == len(references) == 1:
                    name = ("Control",) if self._unlike else self._labels.control(level, group)
                slots.append(
                    Slot(Column((*name, NEWLINE, "mean (SD)"), unit=REPEATED), slot.sources)
                )
        return slots

    def _balance_slots(self) -> list[Slot]:
        """Give a balance table's columns for each group's mean, standard deviation and size."""
        fields = ("mean", "sd", "n") if self._n_beneath else ("mean", "sd")
        columns = {fields: "Mean (SD)"} | ({("n",): "N"} if "n" in self._fields else {})
        return [
            Slot(replace(slot.column, header=(name,), spanner=slot.column.header), slot.sources)
            if len(columns) > 1
            else Slot(replace(slot.column, spanner=(name,)), slot.sources)
            for group, level in self._levels()
            for own, name in columns.items()
            for slot in self._level_slots(group, level, (), own)
        ]

    def _levels(self) -> list[tuple[str, str]]:
        studies = self._findings.studies
        return list(dict.fromkeys((s.group, x) for s in studies if s.group for x in s.levels))

    def _group_slots(self, field: str) -> list[Slot]:
        """Give a column of means or sizes (`field`) for each group, and if needed for all rows."""
        title = (self._header(field),)
        fields = ("mean", "n") if self._n_beneath else (field,)
        slots = [
            slot for each in self._levels() for slot in self._level_slots(*each, title, fields)
        ]
        whole = [c for c in self._contrasts if c.is_mean or (c.group is None and field == "n")]
        column = Column(("All rows",), title) if slots else Column(title)
        return slots + [Slot(column, dict.fromkeys(whole, fields))] * bool(whole)

    def _level_slots(
        self, group: str, level: str, title: Phrase, fields: tuple[str, ...]
    ) -> list[Slot]:
        """Give one group's column, or one per contrast if its values differ between contrasts."""
        name = self._labels.group(level, group)
        of_reference = tuple(f"{field}_reference" for field in fields)
        sources = {
            each: fields if level == each.level else of_reference
            for each in self._contrasts
            if each.group == group and level in (each.level, each.reference)
        }
        is_reference = any(
            (s.group, *s.levels[:1]) == (group, level) for s in self._findings.studies
        )
        unit = REPEATED if is_reference else level
        if self._agree(sources):
            return [Slot(Column(name, title, unit=unit), sources)] if sources else []
        slots = []
        for each, own in sources.items():
            other = self._labels.level(each.reference if level == each.level else each.level, group)
            slots.append(
                Slot(Column((*name, " (with ", other, ")"), title, unit=unit), {each: own})
            )
        return slots

    def _agree(self, sources: dict[Contrast, tuple[str, ...]]) -> bool:
        """Tell whether a group has the same values in all its contrasts, so one column suffices."""
        for entry in self._selection.entries():
            rows = [row for row in entry.rows if row["tested"] and row["comparison"] in sources]
            stacks = [[row[field] for field in sources[row["comparison"]]] for row in rows]
            for values in zip(*stacks, strict=True):
                if not math.isclose(min(values), max(values), rel_tol=1e-14):
                    return False
        return True


def _fields(findings: Findings, display: Display) -> list[str]:
    """List the statistics to show: those requested, adapted to what the analysis needs."""
    fields = ["n_total" if (display.style, x) == ("journal", "n") else x for x in display.columns]
    has_means = "mean" in fields and any(findings.groups)
    for name in (x for x in display.foot_rows if x in AS_COLUMNS and x in findings.rows):
        if name in JOINT_TESTS:
            fields.append(name)
        elif not (has_means and (name == "control_mean" or display.journal)):
            fields.insert(fields.count("control_mean"), name)
    if findings.groups == (None,) and "estimate" in fields and _estimate_is_mean(findings):
        fields = [field for field in fields if field != "mean"]
    if "estimate" in fields:
        at = fields.index("estimate")
        fields[at:at] = divisor_field([findings], display)
    if findings.rows["chosen_share"].notna().any():
        fields.insert(0, "chosen_share")
    if nulls_differ(findings):
        first = (
            at for at, field in enumerate(fields) if field not in (*_GROUP_FIELDS, *_OF_OUTCOME)
        )
        fields.insert(next(first, len(fields)), "null")
    return fields


def _share_a_reference(contrasts: Sequence[Contrast]) -> bool:
    references = {(each.group, each.reference) for each in contrasts}
    return len(contrasts) > 1 and bool(contrasts[0].group) and len(references) == 1


def _estimate_is_mean(findings: Findings) -> bool:
    rows = findings.rows[["mean", "estimate"]].dropna()
    return np.allclose(rows["mean"], rows["estimate"], rtol=1e-14, atol=0)


def _beneath(fields: Sequence[str], several: bool) -> tuple[str, ...]:
    """Choose which of `fields` go beneath the estimate: all of a contrast's own, if `several`."""
    apart = {"estimate", *_GROUP_FIELDS, *_OF_OUTCOME, *_RAW_FIELDS}
    apart |= set() if "p_adjusted" in fields else {"reject"}
    own = (x for x in fields if x == "std_error" or (several and x not in apart))
    return tuple(own) if "estimate" in fields else ()


def _sizes_are_constant(selection: Selection) -> bool:
    """Tell whether, within each panel, every group has the same size for all outcomes."""
    for panel in selection.panels:
        sizes = set()
        for row in (row for entry in panel for row in entry.rows):
            contrast = row["comparison"]
            sizes.add(((contrast.group, contrast.level), row["n"]))
            if contrast.group:
                sizes.add(((contrast.group, contrast.reference), row["n_reference"]))
        if len(sizes) > len(dict(sizes)):
            return False
    return True
