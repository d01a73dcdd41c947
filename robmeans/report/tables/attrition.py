"""The table of attrition: the shares missing, their differences, and Lee's bounds."""

from dataclasses import replace

from robmeans.report.cells import Cells, Letters, count_figure, needs_dagger
from robmeans.report.findings import Findings
from robmeans.report.labels import NEWLINE, Labels
from robmeans.report.notes import CautionMarks, Member, legend, table_notes
from robmeans.report.numbers import format_share
from robmeans.report.options import Display
from robmeans.report.selection import SCREEN_ROWS, SCREEN_TOP, Entry, select
from robmeans.report.table import Column, Panel, Record, Table, joined
from robmeans.report.tables.foot import inference_rows

_NOTE = (
    "Lee (2009) bounds are on the effect for those who would be observed in either group, if "
    "treatment moves attrition only one way. Their intervals are pointwise (Imbens and Manski "
    "2004)."
)


def attrition_table(findings: Findings, display: Display, on_screen: bool) -> Table:
    """Build the attrition table, with a panel for each contrast and subgroup.

    `findings` holds the tests of whether the share missing differs between groups. Its rows also
    have the columns of `LeeBounds`, and the effect on the observed outcomes in ``effect`` and
    ``effect_std_error``.
    """
    screen = (SCREEN_ROWS, SCREEN_TOP) if on_screen else None
    selection = select(findings.rows, display, panel_by=("subgroup", "contrast"), screen=screen)
    labels, marks = Labels(findings, display.labels), CautionMarks(display.advises(on_screen))
    letters = marks.add(findings.diagnostics, [row["position"] for row in selection.rows()])
    contrast, *others = findings.contrasts
    group = contrast.group or ""
    names = [labels.group(level, group) for level in (contrast.reference, contrast.level)]
    shares, bounds = ("Share missing",), ("Lee bounds",)
    columns = [
        *(Column(name, shares) for name in ([("Reference",), ("Group",)] if others else names)),
        Column(("Difference", NEWLINE, "(SE)"), shares),
        Column(("Adjusted", NEWLINE, "p-value"), shares),
        Column(("Effect on the", NEWLINE, "observed (SE)")),
        Column(("Lower",), bounds),
        Column(("Upper",), bounds),
        Column((f"{format_share(1 - findings.options.alpha)} CI",), bounds),
    ]
    panels = []
    for entries in selection.panels:
        first = entries[0].rows[0]
        heading = labels.subgroup(first), labels.contrast(first["comparison"]) if others else ()
        records = [_record(each, findings, display, labels, letters) for each in entries]
        sizes = [[count_figure(int(first[name]))] for name in ("n_reference", "n")]
        records.append(Record(("N",), [*sizes, *[[]] * (len(columns) - 2)]))
        panels.append(Panel(joined(heading, "; "), records))
    foot = [
        Record(each.stub, [*[[]] * 3, *each.stacks, *[[]] * 4])
        for each in inference_rows([findings], display)
    ]
    member = Member(
        findings, labels, "", legend([findings], display, selection, ()), selection.omission
    )
    table = Table(
        title=("Attrition, by ", *labels.term(group))
        if display.title is None
        else (display.title,),
        stub_header=() if display.journal else ("Outcome",),
        columns=columns,
        panels=[*panels, Panel((), foot)] if foot else panels,
        notes=table_notes([member], display, marks, "", ["sizes"], [(_NOTE,)]),
    )
    return table.numbered() if display.journal else table


def _record(
    entry: Entry, findings: Findings, display: Display, labels: Labels, letters: Letters
) -> Record:
    """Build one outcome's row: the shares missing, their test, the effect and its Lee bounds."""
    (row,), alphas = entry.rows, [findings.options.alpha]
    shares = Cells(entry, replace(display, digits=3), alphas, letters)
    # Only attrition is tested, so the effect gets an adjusted p-value of 1, which gives no stars.
    effect = row | {
        "estimate": row["effect"],
        "std_error": row["effect_std_error"],
        "p_adjusted": 1,
    }
    effects = Cells(Entry(entry.outcome, [effect]), display, alphas, {})
    stacks = [
        *(shares.stack(row, [name]) for name in ("mean_reference", "mean")),
        shares.stack(row, ["estimate", "std_error"]),
        shares.stack(
            row, ["p_adjusted", "reject"] if needs_dagger(display, [findings]) else ["p_adjusted"]
        ),
        effects.stack(effect, ["estimate", "std_error"]),
        *(effects.stack(effect, [name]) for name in ("lee_low", "lee_high", "interval")),
    ]
    return Record((*labels.outcome(row), *shares.name_marks()), stacks)
