"""The table of attrition: the shares missing, their differences, and Lee's bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

from robmeans.report.cells import Cells, Letters, count_figure, needs_dagger
from robmeans.report.findings import Findings
from robmeans.report.labels import NEWLINE, Labels
from robmeans.report.notes import CautionMarks, Member, legend, table_notes
from robmeans.report.numbers import decimals_for, format_share
from robmeans.report.options import Display
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, Row, select
from robmeans.report.table import Cell, Column, Panel, Phrase, Record, Table, joined
from robmeans.report.tables.foot import Foot, Place, usual_foot

_NOTE = (
    "Lee (2009) bounds are on the effect for those who would be observed in either group, if "
    "treatment moves attrition only one way. Their intervals are pointwise (Imbens and Manski "
    "2004). Only attrition is tested."
)
_STRATA = (
    "The shares missing are compared within strata. For the effects and bounds, every group is "
    "weighted to the whole sample's mix of strata."
)
_RATES = ("n", "n_reference", "mean", "mean_reference", "estimate", "std_error")


def attrition_table(findings: Findings, display: Display, on_screen: bool) -> Table:
    """Build the attrition table, with a panel for each contrast and subgroup.

    `findings` holds the tests of whether the share missing differs between groups. Its rows also
    have the columns of `LeeBounds`, and the effect on the observed outcomes in ``effect`` and
    ``effect_std_error``.
    """
    display = replace(display, usual_foot=usual_foot(display))
    findings = findings.with_joint_tests(display.foot_rows, display.foot is not None)
    screen = (SCREEN_ROWS, SCREEN_TOP) if on_screen else None
    selection = select(findings.rows, display, panel_by=("subgroup", "contrast"), screen=screen)
    labels, marks = Labels(findings, display.labels), CautionMarks(display.advises(on_screen))
    letters = marks.add(findings.diagnostics, [row["position"] for row in selection.rows()])
    contrast, *others = findings.contrasts
    group = contrast.group or ""
    names = [labels.control(contrast.reference, group), labels.arm(contrast)]
    if others:
        is_shared = all(each.reference == contrast.reference for each in others)
        names = [
            names[0] if is_shared else ("Second group",),
            ("Treated" if is_shared else "First group",),
        ]
    shares, bounds = ("Share missing",), ("Lee bounds",)
    columns = [
        *(Column(name, shares) for name in names),
        Column(("Difference",), shares),
        Column(("Effect on the", NEWLINE, "observed")),
        Column(("Lower",), bounds),
        Column(("Upper",), bounds),
        Column((f"{format_share(1 - findings.options.alpha)} CI",), bounds),
    ]
    panels, sentences = [], legend([findings], display, selection, ("std_error", "p_adjusted"))
    for entries in selection.panels:
        first = entries[0].rows[0]
        heading = labels.subgroup(first), labels.contrast(first["comparison"]) if others else ()
        records = _records(entries, findings, display, labels, letters)
        sizes = [[count_figure(int(first[name]))] for name in ("n_reference", "n")]
        records.append(Record(("N",), [*sizes, *[[]] * (len(columns) - 2)]))
        panels.append(Panel(joined(heading, "; "), records))
    if any(not record.stacks[0] for panel in panels for record in panel.records):
        sentences.insert(0, "Where the shares missing are blank, they are those of the row above.")
    foot = Foot([Place(findings, labels, list(selection.rows()))], display.foot_rows, display)
    closing = [Record(x.stub, [*x.stacks, *[[]] * (len(columns) - 1)], 3) for x in foot.records]
    first_notes: list[Phrase] = [(_NOTE,), *[(_STRATA,)] * bool(findings.studies[0].strata)]
    member = Member(findings, labels, "", sentences, selection.omission)
    table = Table(
        title=("Attrition, by ", *labels.term(group))
        if display.title is None
        else (display.title,),
        stub_header=() if display.journal else ("Outcome",),
        columns=columns,
        panels=[*panels, Panel((), closing)] if closing else panels,
        notes=table_notes([member], display, marks, "", ["n", *foot.kinds], first_notes),
    )
    return (table.numbered() if display.journal else table).evened()


def _records(
    entries: Sequence[Entry], findings: Findings, display: Display, labels: Labels, letters: Letters
) -> list[Record]:
    """Build each outcome's row. Shares missing that repeat those of the row above are left out."""
    records, alphas, above = [], [findings.options.alpha], None
    test = ["estimate", "std_error", "p_adjusted", *["reject"] * needs_dagger(display, [findings])]
    for entry in entries:
        (row,) = entry.rows
        digits = max(3, decimals_for([row["std_error"]], []) - 1)
        shares = Cells(entry, replace(display, digits=digits), alphas, letters)
        rates: list[list[Cell]] = [
            shares.stack(row, x) for x in (["mean_reference"], ["mean"], test)
        ]
        # Only attrition is tested, so the effect gets an adjusted p-value of 1, and so no stars.
        effect = row | {
            "estimate": row["effect"],
            "std_error": row["effect_std_error"],
            "p_adjusted": 1,
        }
        effects = Cells(Entry(entry.outcome, [effect]), display, alphas, {})
        stacks = [
            *([[]] * 3 if above and _has_same_rates(row, above) else rates),
            effects.stack(effect, ["estimate", "std_error"]),
            *(effects.stack(effect, [name]) for name in ("lee_low", "lee_high", "interval")),
        ]
        records.append(Record((*labels.outcome(row), *shares.name_marks()), stacks))
        above = row
    return records


def _has_same_rates(row: Row, other: Row) -> bool:
    return all(math.isclose(row[name], other[name], abs_tol=1e-12) for name in _RATES)
