"""The sentences beneath a table that say what was tested, and how."""

import math
from collections.abc import Sequence

from robmeans.report.findings import Findings, Procedure
from robmeans.report.labels import Labels
from robmeans.report.numbers import count_or_none, counted, format_exact, format_ratio
from robmeans.report.table import Phrase, plain
from robmeans.report.tables.cautions import Cautions
from robmeans.report.tables.equations import describe_equations

_SIDES = {
    "two-sided": "Two-sided",
    "greater": "One-sided (greater than the null)",
    "less": "One-sided (less than the null)",
}


def footer(findings: Findings) -> list[str]:
    """The note as plain sentences, for a sheet that has a ``note`` column in place of marks."""
    cautions = Cautions(findings.diagnostics, shown=()).unmarked_notes("")
    return [plain(note) for note in [*describe([findings], Labels(findings)), *cautions]]


def describe(runs: Sequence[Findings], labels: Labels) -> list[Phrase]:
    """The note on one analysis, or on one that was run at several contamination bounds."""
    procedure = runs[0].procedure
    sentences = [
        *describe_equations(runs, labels),
        (f"{_test(runs[0])} {_family(runs)}.",),
        _worst_case(procedure),
        _simulation([run.procedure for run in runs]),
    ]
    return [sentence for sentence in sentences if sentence]


def _test(findings: Findings) -> str:
    procedure = findings.procedure
    traits = [procedure.title]
    traits.append(
        "calibrated"
        if procedure.calibrate
        else "published procedure"
        if findings.published
        else "ordinary t-tests"
    )
    if procedure.pooled:
        traits.append("pooled variance")
    return (
        f"{_SIDES[procedure.alternative]} step-down test ({', '.join(traits)}) "
        f"at familywise level α = {format_exact(procedure.alpha)}"
    )


def _family(runs: Sequence[Findings]) -> str:
    findings = runs[0]
    rows, sizes = findings.rows, [run.procedure.family_size for run in runs]
    counts = {noun: rows[noun].nunique() for noun in ("outcome", "contrast", "subgroup")}
    makeup = " × ".join(
        counted(n, noun) for noun, n in counts.items() if n > 1 or noun == "outcome"
    )
    if math.prod(counts.values()) != len(rows) or len(findings.studies) > 1:
        equations = counted(len(findings.studies), "equation")
        makeup = f"{counted(counts['outcome'], 'outcome')} in {equations}"
    if len(set(sizes)) > 1:
        return f"over {makeup} (d = {', '.join(f'{size:,}' for size in sizes)}, by bound)"
    if sizes[0] < len(rows):
        makeup += f", less {len(rows) - sizes[0]:,} untestable"
    family = f"over a family of d = {counted(sizes[0], 'hypothesis', 'hypotheses')} ({makeup})"
    if makeup == counted(sizes[0], "outcome"):
        family = f"over a family of d = {makeup}"
    if len(runs) > 1:
        return f"{family}, at each bound separately"
    rejected = int(rows["reject"].sum())
    return f"{family}; {count_or_none(rejected)} rejected"


def _worst_case(procedure: Procedure) -> Phrase:
    if not procedure.worst_case:
        return ()
    return ("Tests and intervals allow for the worst case that the contamination bound permits.",)


def _simulation(procedures: Sequence[Procedure]) -> Phrase:
    first = procedures[0]
    if first.draws is None:
        return ()
    if first.enumerated:
        return (f"All B = {first.draws:,} assignments were enumerated.",)
    parts = [f"B = {first.draws:,} {first.draws_noun}"]
    ranks = dict.fromkeys(each.rank for each in procedures if each.rank is not None)
    if ranks:
        ratios = (format_ratio(rank, first.draws, 4) for rank in ranks)
        parts.append(f"m(B,α,d)/B = {' or '.join(ratios)}")
    errors = [each.numerical_error for each in procedures if each.numerical_error is not None]
    if errors:
        parts.append(f"numerical error of the critical values {max(errors):.2g}")
    parts.append(f"seed {first.seed}")
    return (
        ", ".join(parts) + ("; adjusted p-values depend on α." if first.depends_on_alpha else "."),
    )
