"""The sentences beneath a table that say what each equation estimates, and from which rows."""

import math
from collections.abc import Sequence

from robmeans.report.findings import Findings, Study
from robmeans.report.labels import Labels
from robmeans.report.numbers import count_or_none, counted, format_exact
from robmeans.report.table import Phrase, joined

_MOST_NAMES = 8


def describe_equations(runs: Sequence[Findings], labels: Labels) -> list[Phrase]:
    """What holds for every equation is said once. `runs` differ in the contamination bound."""
    each = [_sentences(runs, number, labels) for number in range(len(runs[0].studies))]
    shared = [sentence for sentence in each[0] if all(sentence in own for own in each)]
    sentences = list(shared)
    for number, own in enumerate(each, 1):
        if rest := [sentence for sentence in own if sentence not in shared]:
            sentences.append((f"Equation ({number}): ", *joined(rest, " ")))
    return sentences


def nulls_differ(findings: Findings) -> bool:
    nulls = findings.rows["stated_null"]
    return bool(nulls.min() != nulls.max())


def scalar_bound(run: Findings) -> float:
    bound = run.studies[0].contamination
    assert not isinstance(bound, dict), "a sensitivity analysis has one bound for all groups"
    return bound


def _sentences(runs: Sequence[Findings], number: int, labels: Labels) -> list[Phrase]:
    studies = [run.studies[number] for run in runs]
    study = studies[0]
    sentences = [
        _estimates(study, labels),
        _null(runs[0]),
        _sample(study, labels),
        *_design(study, labels),
        *((remark,) for remark in dict.fromkeys(r for each in studies for r in each.remarks)),
        _fixed_shares(study, labels),
        _winsorizing(study, labels) if len(runs) == 1 else _winsorizing_by_bound(runs, studies),
        (f"Tuning: {study.tuning}.",) if study.tuning else (),
    ]
    return [sentence for sentence in sentences if sentence]


def _estimates(study: Study, labels: Labels) -> Phrase:
    first, group = study.contrasts[0], study.group
    means = "winsorized means" if study.winsorized else "means"
    fit = "two-stage least squares" if study.instruments else "a regression"
    fit += " with winsorized residuals" * study.winsorized
    if first.is_mean:
        return (f"Estimates are {means}.",)
    if group is None:
        return (f"Estimates come from {fit}.",)
    reference = labels.reference(study.levels[0], group)
    direction: Phrase = ("each group minus ", *reference)
    if not all(each.group for each in study.contrasts):
        direction = ("weighted as each heading says",)
    elif len(study.levels) == 2:
        direction = (*labels.reference(study.levels[1], group), " minus ", *reference)
    elif any(each.reference != study.levels[0] for each in study.contrasts):
        direction = ("the first group named minus the second",)
    direction += (" (", labels.variable(group), ")")
    if study.adjusted:
        closing = f". Group means are {'winsorized by group and ' * study.winsorized}not adjusted."
        return f"Estimates come from {fit}, and are ", *direction, closing
    return f"Estimates are differences in {means}, ", *direction, "."


def _null(findings: Findings) -> Phrase:
    if nulls_differ(findings):
        return ("The null differs by outcome.",)
    null = findings.rows["stated_null"].max()
    return (f"The null is {format_exact(null)}.",) if null else ()


def _sample(study: Study, labels: Labels) -> Phrase:
    sentence: Phrase = (f"n = {study.n_rows:,}",)
    if 0 < len(study.levels) <= _MOST_NAMES:
        sizes = zip(study.levels, study.level_sizes, strict=True)
        each = ((labels.level(level, study.group), f": {size:,}") for level, size in sizes)
        sentence += (" (", *joined(each, "; "), ")")
    for reason, count in study.left_out.items():
        if count:
            sentence += (f"; {counted(count, 'row')} left out ({reason})",)
    if study.n_missing:
        sentence += (f"; {counted(study.n_missing, 'outcome value')} missing",)
    return *sentence, "."


def _design(study: Study, labels: Labels) -> list[Phrase]:
    sentences: list[Phrase] = []
    if study.where:
        sentences.append((f"Sample: {study.where}.",))
    if study.instruments:
        endogenous, instruments = (
            joined(_names(x, labels)) for x in (study.endogenous, study.instruments)
        )
        strength = " to ".join(dict.fromkeys(map(_f_statistic, study.first_stage_f)))
        closing = f" (first-stage F = {strength})." if strength else "."
        sentences.append(("Instrumented: ", *endogenous, ", by ", *instruments, closing))
    baseline = [("each outcome's own baseline",)] if study.has_baseline else []
    if covariates := joined([*_names(study.covariates, labels), *baseline], "; "):
        sentences.append(("Covariates: ", *covariates, "."))
    if study.fixed_effects:
        effects = joined(_names(study.fixed_effects, labels), "; ")
        sentences.append(("Fixed effects: ", *effects, "."))
    if study.cluster is not None:
        count = f" ({counted(study.n_clusters, 'cluster')})" if study.n_clusters else ""
        sentences.append(("Clustered by ", labels.variable(study.cluster), f"{count}."))
    if study.weights is not None:
        sentences.append(("Weighted by ", labels.variable(study.weights), "."))
    return sentences


def _f_statistic(f: float) -> str:
    """Rounded down, so that a weak instrument never reads as 10."""
    return "inf" if math.isinf(f) else f"{math.floor(10 * f) / 10:,.1f}"


def _names(names: Sequence[str], labels: Labels) -> list[Phrase]:
    most = len(names) if len(names) <= 2 * _MOST_NAMES else _MOST_NAMES
    shown: list[Phrase] = [(labels.variable(name),) for name in names[:most]]
    return shown + ([(f"and {len(names) - most:,} more",)] if len(names) > most else [])


def _fixed_shares(study: Study, labels: Labels) -> Phrase:
    if not study.winsorized:
        return ("Nothing is winsorized.",)
    parts: list[Phrase] = []
    for (low, high), outcomes in study.shares.items():
        tails = [f"{name} {100 * x:.12g}%" for name, x in (("bottom", low), ("top", high)) if x]
        cut = f"the {' and the '.join(tails)}" if tails else "nothing"
        parts.append((cut, " of ", *joined(_names(outcomes, labels))) if outcomes else (cut,))
    return ("Winsorized at fixed shares: ", *joined(parts, "; "), ".") if parts else ()


def _winsorizing(study: Study, labels: Labels) -> Phrase:
    bound = study.contamination
    if isinstance(bound, dict):
        stated = joined(
            (f"{format_exact(bound[name])} in ", labels.level(name, study.group)) for name in bound
        )
    else:
        stated = (format_exact(bound),)
    moved = "no rows were winsorized"
    if study.n_winsorized:
        rows = counted(study.n_rows_winsorized, "row")
        what = "residual" if study.adjusted else "value"
        moved = f"{counted(study.n_winsorized, what)} winsorized, in {rows}"
    if () in study.shares.values() and not bound:
        return (f"{moved[0].upper()}{moved[1:]}.",) if study.winsorized else ()
    return "Contamination bound ", *stated, f"; {moved}."


def _winsorizing_by_bound(runs: Sequence[Findings], studies: Sequence[Study]) -> Phrase:
    counts = (
        f"{count_or_none(study.n_rows_winsorized)} at {format_exact(scalar_bound(run))}"
        for run, study in zip(runs, studies, strict=True)
    )
    return (f"Rows winsorized, by contamination bound: {'; '.join(counts)}.",)
