"""The sentences beneath a table that say what one equation estimates, and from which rows."""

import math
from collections.abc import Collection, Sequence

from robmeans.report.findings import Findings, Study
from robmeans.report.labels import Labels, without_code
from robmeans.report.numbers import counted, format_exact, format_share
from robmeans.report.table import Phrase, joined

_MOST_NAMES = 8
# What is winsorized, and how: the two ends of the sentence that gives the shares.
_KINDS_OF_CUTS = {
    "group": ("Residuals are", ", each group at its own cuts"),
    "cell": ("Residuals are", ", each cell at its own cuts"),
    "residuals": ("Residuals are", ", all at one pair of cuts"),
    "outcome": ("Outcomes are", ", over all rows, and the cuts are taken as known"),
}


def describe_equation(
    run: Findings, study: Study, labels: Labels, in_table: Collection[str]
) -> list[Phrase]:
    """`in_table` names what the table shows in rows or columns: "sizes", "design" or "cut"."""
    errors = "assume equal variances" if run.procedure.pooled else "are robust"
    sentences = [
        _estimates(study, labels),
        _references(study, labels),
        _null(run),
        _winsorizing(study, labels, "cut" in in_table),
        *((remark,) for remark in study.cell_remarks),
        (f"The tuning constants are {study.tuning}.",) if study.tuning else (),
        _instruments(study, labels),
        *(() if "design" in in_table else _design(study, labels)),
        (f"Standard errors {errors}.",) * study.plain,
        *((remark,) for remark in study.remarks),
        (f"The sample has {without_code(study.where)}.",) if study.where else (),
        _sample(study, "sizes" in in_table),
    ]
    return [sentence for sentence in sentences if sentence]


def nulls_differ(findings: Findings) -> bool:
    nulls = findings.rows["stated_null"]
    return bool(nulls.min() != nulls.max())


def cut_in_words(study: Study) -> str:
    """The share of each tail that the contamination bound had winsorized."""
    least, most = (format_share(share, 2) for share in study.cut)
    if least == most:
        return most
    return f"{least} to {most}" if study.cut[0] else f"up to {most}"


def listed(names: Sequence[str], labels: Labels) -> Phrase:
    most = len(names) if len(names) <= 2 * _MOST_NAMES else _MOST_NAMES
    rest = [(f"and {len(names) - most:,} more",)] * (len(names) > most)
    terms = [labels.term(name) for name in names[:most]]
    has_commas = any("," in str(piece) for term in terms for piece in term)
    return joined([*terms, *rest], "; " if has_commas else ", ")


def _estimates(study: Study, labels: Labels) -> Phrase:
    first, group = study.contrasts[0], study.group
    if first.is_mean:
        return ("Estimates are means.",)
    if group is None:
        kind = "two-stage least squares" if study.instruments else "regression"
        term = (" on ", *labels.contrast(first)) if len(study.contrasts) == 1 else ()
        return f"Estimates are {kind} coefficients", *term, "."
    reference = labels.reference(study.levels[0], group)
    direction: Phrase = ("each group minus ", *reference)
    if not all(each.group for each in study.contrasts):
        direction = ("weighted as each heading says",)
    elif labels.is_dummy(group):
        direction = (f"{study.levels[1]} minus {study.levels[0]}",)
    elif len(study.levels) == 2:
        direction = (*labels.reference(study.levels[1], group), " minus ", *reference)
    elif any(each.reference != study.levels[0] for each in study.contrasts):
        direction = ("the first group named minus the second",)
    what = "regression-adjusted differences" if study.adjusted else "differences in means"
    return f"Estimates are {what} by ", *labels.term(group), " (", *direction, ")."


def _references(study: Study, labels: Labels) -> Phrase:
    parts = [
        (*labels.term(variable), " = ", labels.level(level, variable))
        for variable, levels in study.references.items()
        for level in levels
    ]
    opening = "The levels left out are " if len(parts) > 1 else "The level left out is "
    return (opening, *joined(parts, ", "), ".") if parts else ()


def _null(findings: Findings) -> Phrase:
    if nulls_differ(findings):
        return ("The null differs by outcome.",)
    null = findings.rows["stated_null"].max()
    return (f"The null is {format_exact(null)}.",) if null else ()


def _winsorizing(study: Study, labels: Labels, shares_in_table: bool) -> Phrase:
    if not study.winsorized:
        return () if shares_in_table else ("Nothing is winsorized.",)
    of = " of the non-zero values" if study.share_of == "nonzero" else ""
    parts: list[Phrase] = []
    for (low, high), outcomes in study.shares.items():
        tails = [f"{name} {format_share(x)}" for name, x in (("bottom", low), ("top", high)) if x]
        cut = (
            f"{format_share(low)}{of} per tail" if low == high else f"the {' and '.join(tails)}{of}"
        )
        whose = (" for ", *listed(outcomes, labels)) if outcomes else ()
        parts.append((f" at {cut}" if tails else " not at all", *whose))
    if study.cut and not shares_in_table:
        parts.append((f" at {cut_in_words(study)}{of} per tail" + " otherwise" * bool(parts),))
    elif of and not parts:
        parts.append((f" at a share{of}",))
    what, how = _KINDS_OF_CUTS[study.cuts]
    if study.cuts == "group" and not study.adjusted:
        what, how = "Each group is" if study.group else "Outcomes are", ""
    return f"{what} winsorized", *joined(parts, ";"), how, "."


def _sample(study: Study, sizes_in_table: bool) -> Phrase:
    parts = [f"{counted(n, 'row')} left out ({why})" for why, n in study.left_out.items() if n]
    if not sizes_in_table:
        missing = [f"{counted(study.n_missing, 'outcome value')} missing"] * bool(study.n_missing)
        parts = [f"N = {study.n_rows:,}", *parts, *missing]
    return (f"{'; '.join(parts)}.",) if parts else ()


def _instruments(study: Study, labels: Labels) -> Phrase:
    if not study.instruments:
        return ()
    strength = " to ".join(dict.fromkeys(map(_f_statistic, study.first_stage_f)))
    closing = f" (first-stage F = {strength})." if strength else "."
    endogenous, instruments = (listed(x, labels) for x in (study.endogenous, study.instruments))
    noun, verb = ("instruments", "are") if len(study.instruments) > 1 else ("instrument", "is")
    return f"The {noun} for ", *endogenous, f" {verb} ", *instruments, closing


def _design(study: Study, labels: Labels) -> list[Phrase]:
    baseline = ("each outcome's baseline",) * study.has_baseline
    count = f" ({counted(study.n_clusters, 'cluster')})" if study.n_clusters else ""
    parts = {
        "Controls are": joined([listed(study.covariates, labels), baseline]),
        "Fixed effects are by": listed(study.fixed_effects, labels),
        "Rows are weighted by": labels.term(study.weights) if study.weights else (),
        "Rows are clustered by": (*labels.term(study.cluster), count) if study.cluster else (),
    }
    return [(f"{opening} ", *words, ".") for opening, words in parts.items() if words]


def _f_statistic(f: float) -> str:
    """Rounded down, so that a weak instrument never reads as 10."""
    return "inf" if math.isinf(f) else f"{math.floor(10 * f) / 10:,.1f}"
