"""The sentences beneath a table that say how the hypotheses were tested."""

from collections.abc import Collection, Sequence

from robmeans.report.findings import Findings, Procedure, Study
from robmeans.report.labels import Labels
from robmeans.report.numbers import counted, format_ratio, format_share
from robmeans.report.table import Phrase, joined

_SIDES = {
    "two-sided": "Two-sided",
    "greater": "One-sided (greater than the null)",
    "less": "One-sided (less than the null)",
}


def adjustment(run: Findings, within: str, columns: Collection[str]) -> Phrase:
    """Say how the tests are adjusted, and which p-values the table's `columns` show.

    `within` is "panel" or "column" where each of those is a family, and otherwise empty.
    """
    procedure = run.procedure
    test = procedure.title or "step-down of Kock and Preinerstorfer 2026"
    if not procedure.calibrate:
        test += ", as published" if run.published else ", on ordinary t-tests"
    elif not procedure.title:
        test = f"calibrated {test}"
    if procedure.family_size == 1 and not within:
        return (f"{_SIDES[procedure.alternative]} p-value of a single test ({test}).",)
    family = f"within each {within}" if within else f"for {counted(procedure.family_size, 'test')}"
    subject = "p-values are" if "p_adjusted" in columns else "tests are"
    if "p_value" in columns and "p_adjusted" in columns:
        subject = "p-values are shown both unadjusted and"
    elif "p_value" in columns:
        subject = "p-values are unadjusted. Decisions are"
    return (f"{_SIDES[procedure.alternative]} {subject} familywise-adjusted {family} ({test}).",)


def corruption(run: Findings, study: Study, labels: Labels, bound_in_table: bool) -> Phrase:
    allow = "Decisions allow" if run.procedure.worst_case else "Decisions do not allow"
    bound = study.contamination
    if bound_in_table:
        return (f"{allow} for the worst case of so many corrupt rows.",)
    if isinstance(bound, dict):
        each = ((f"{format_share(x)} in ", labels.level(g, study.group)) for g, x in bound.items())
        return f"{allow} for the worst case of corrupt rows (", *joined(each), ")."
    if not bound:
        return ("Decisions assume no corrupt rows.",)
    return (f"{allow} for the worst case of {format_share(bound)} corrupt rows.",)


def critical_values(first: Procedure, others: Sequence[Procedure]) -> Phrase:
    """One sentence for `first` and for those of `others` that differ only in their figures."""
    alike = [each for each in others if _kind(each) == _kind(first)]
    opening = f"The {format_share(first.alpha)} critical value"
    if first.draws is None:
        return (f"{opening} comes from {first.source}.",)
    draws = f"B = {first.draws:,} {first.source}"
    if first.enumerated:
        return (f"{opening} comes from all {draws}.",)
    seeds = list(dict.fromkeys(str(each.seed) for each in alike))
    seed = f"seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}"
    closing = f"({seed}){'; adjusted p-values depend on that level' * first.depends_on_alpha}."
    if errors := [each.numerical_error for each in alike if each.numerical_error is not None]:
        return (f"{opening} comes from {first.source}, to within {max(errors):.2g} {closing}",)
    ratios = [format_ratio(each.rank, first.draws, 4) for each in alike if each.rank]
    if not ratios:
        return (f"{opening} comes from {draws} {closing}",)
    ratio = " or ".join(dict.fromkeys(ratios))
    return (f"{opening} is the m(B,α,d)/B = {ratio} quantile of {draws} {closing}",)


def _kind(procedure: Procedure) -> tuple[object, ...]:
    draws = procedure.draws if procedure.numerical_error is None else None
    return (
        procedure.source,
        procedure.alpha,
        draws,
        procedure.enumerated,
        procedure.depends_on_alpha,
    )
