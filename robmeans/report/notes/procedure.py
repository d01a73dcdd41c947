"""The sentences beneath a table that say how the hypotheses were tested."""

from collections.abc import Collection, Sequence

from robmeans.core import Scheme, Study, listing
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels
from robmeans.report.notes.winsorizing import is_published
from robmeans.report.numbers import counted, format_ratio, format_share
from robmeans.report.table import Phrase, joined

_SIDES = {
    "two-sided": "Two-sided",
    "greater": "One-sided (greater than the null)",
    "less": "One-sided (less than the null)",
}
# Each method maps to the name of its test ("" for that of Kock and Preinerstorfer) and the source
# of its critical values.
_METHODS = {
    "bootstrap": ("", "bootstrap draws"),
    "sidak": ("", "Šidák's bound"),
    "exact": ("", "numerical integration"),
    "permutation": ("permutation step-down of Westfall and Young 1993", "permutations"),
    "romano-wolf": ("step-down of Romano and Wolf 2005", "bootstrap samples"),
}
_SCHEMES = {
    "labels": "Labels are shuffled over {units}{within}.",
    "signs": "Signs about the null are flipped for {units}.",
    "columns": "The values of {columns} are shuffled over {units}{within}, which removes any link "
    "with the covariates.",
    "rows": "Each bootstrap sample redraws rows within groups.",
    "rademacher": "The {wild} bootstrap imposes each null, with random signs.",
    "webb": "The {wild} bootstrap imposes each null, with Webb's six-point weights.",
    "blocks": "The wild bootstrap imposes each null, with random signs for blocks of periods.",
}


def describe_scheme(scheme: Scheme) -> str:
    """Say what varies between the draws of a permutation test, a bootstrap or a placebo."""
    within = f" within {scheme.n_strata:,} strata" if scheme.n_strata > 1 else ""
    return _SCHEMES[scheme.kind].format(
        units="whole clusters" if scheme.by_cluster else "rows",
        within=" within clusters" if scheme.within_clusters else within,
        columns=listing(scheme.columns),
        wild="wild cluster" if scheme.by_cluster else "wild",
    )


def adjustment(run: Findings, within: str, columns: Collection[str]) -> Phrase:
    """Say how the tests are adjusted for multiplicity, and which p-values the `columns` show.

    `within` is "panel" or "column" if each of those is its own family of tests, and otherwise
    empty.
    """
    options, title = run.options, _METHODS[run.options.method][0]
    test = title or "step-down of Kock and Preinerstorfer 2026"
    if run.from_elsewhere:
        test = "max-t step-down, as in Kock and Preinerstorfer 2026"
    elif not options.calibrate:
        published = all(is_published(run, study) for study in run.studies)
        test += ", as published" if published else ", on ordinary t-tests"
    elif not title:
        test = f"calibrated {test}"
    if run.family_size == 1 and not within:
        return (f"{_SIDES[options.alternative]} p-value of a single test ({test}).",)
    family = f"within each {within}" if within else f"for {counted(run.family_size, 'test')}"
    subject = "p-values are" if "p_adjusted" in columns else "tests are"
    if "p_value" in columns and "p_adjusted" in columns:
        subject = "p-values are shown both unadjusted and"
    elif "p_value" in columns:
        subject = "p-values are unadjusted. Decisions are"
    return (f"{_SIDES[options.alternative]} {subject} familywise-adjusted {family} ({test}).",)


def corruption(run: Findings, study: Study, labels: Labels, bound_in_table: bool) -> Phrase:
    """Say whether decisions allow for the worst case of corrupt rows, and for what share."""
    if run.from_elsewhere:
        return ()
    allow = "Decisions allow" if run.options.worst_case else "Decisions do not allow"
    bound = study.winsorizing.contamination
    if bound_in_table:
        return (f"{allow} for the worst case of so many corrupt rows.",)
    if isinstance(bound, dict):
        each = ((f"{format_share(x)} in ", labels.level(g, study.group)) for g, x in bound.items())
        return f"{allow} for the worst case of corrupt rows (", *joined(each), ")."
    if not bound:
        return ("Decisions assume no corrupt rows.",)
    return (f"{allow} for the worst case of {format_share(bound)} corrupt rows.",)


def source_of(run: Findings) -> str:
    """Name what the critical values come from, such as "permutations"."""
    return _METHODS[run.options.method][1]


def critical_values(run: Findings, others: Sequence[Findings], draws_in_table: bool) -> Phrase:
    """Say how the critical value of the analysis `run` was computed.

    Analyses in `others` that used the same procedure are covered too: the sentence lists all their
    seeds and gives their largest numerical error.
    """
    own, level = run.simulation, format_share(run.options.alpha)
    alike = [each for each in others if _kind(each) == _kind(run)]
    opening, source = f"The {level} critical value comes from", source_of(run)
    if own.draws is None:
        return (f"{opening} {source}.",)
    if own.enumerated:
        return (f"{opening} all {source if draws_in_table else f'B = {own.draws:,} {source}'}.",)
    seeds = list(dict.fromkeys(str(each.options.seed) for each in alike))
    seed = f"seed{'s' if len(seeds) > 1 else ''} {', '.join(seeds)}"
    closing = "; adjusted p-values depend on that level." if own.depends_on_alpha else "."
    if own.numerical_error is not None:
        error = max(each.simulation.numerical_error or 0.0 for each in alike)
        return (f"{opening} {source}, to within {error:.2g} ({seed}){closing}",)
    if draws_in_table:
        return (f"The significance level is {level} ({seed}){closing}",)
    draws = f"B = {own.draws:,} {source} ({seed}){closing}"
    if own.rank is None:
        return (f"{opening} {draws}",)
    ratio = format_ratio(own.rank, own.draws, 4)
    return (f"The {level} critical value is the m(B,α,d)/B = {ratio} quantile of {draws}",)


def _kind(run: Findings) -> tuple[object, ...]:
    """Give the settings on which analyses must agree to share a sentence on critical values."""
    own = run.simulation
    draws = own.draws if own.numerical_error is None else None
    return run.options.method, run.options.alpha, draws, own.enumerated, own.depends_on_alpha
