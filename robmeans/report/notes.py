"""The sentences beneath a table that say what was done."""

from collections.abc import Sequence

from robmeans._findings import Findings, Procedure, Study
from robmeans.report.cautions import Cautions
from robmeans.report.labels import Labels
from robmeans.report.model import Phrase, joined, plain
from robmeans.report.numbers import count_or_none, counted, format_exact, format_ratio

_MOST_NAMES = 8
_SIDES = {
    "two-sided": "Two-sided",
    "greater": "One-sided (greater than the null)",
    "less": "One-sided (less than the null)",
}
_METHODS = {"sidak": "Šidák", "exact": "exact Gaussian"}


def footer(findings: Findings) -> list[str]:
    """The note as plain sentences, for a sheet that has a ``note`` column in place of marks."""
    cautions = Cautions(findings.diagnostics, shown=()).unmarked_notes("")
    return [plain(note) for note in [*describe([findings], Labels(findings)), *cautions]]


def describe(runs: Sequence[Findings], labels: Labels) -> list[Phrase]:
    """The note on one analysis, or on one that was run at several contamination bounds."""
    findings = runs[0]
    study, procedure = findings.study, findings.procedure
    sentences = [
        _estimates(study, labels),
        _null(findings),
        _sample(study, labels),
        *_design(study, labels),
        *((remark,) for remark in dict.fromkeys(r for run in runs for r in run.study.remarks)),
        _winsorizing(findings, labels) if len(runs) == 1 else _winsorizing_by_bound(runs),
        (f"Tuning: {procedure.tuning}.",) if procedure.tuning else (),
        (f"{_test(procedure)} {_family(runs)}.",),
        _worst_case(procedure),
        _simulation([run.procedure for run in runs]),
    ]
    return [sentence for sentence in sentences if sentence]


def nulls_differ(findings: Findings) -> bool:
    nulls = findings.rows["null"]
    return bool(nulls.min() != nulls.max())


def _estimates(study: Study, labels: Labels) -> Phrase:
    if study.group is None:
        return ("Estimates are winsorized means.",)
    reference = labels.reference(study.levels[0])
    direction: Phrase = ("each group minus ", *reference)
    if len(study.levels) == 2:
        direction = (*labels.reference(study.levels[1]), " minus ", *reference)
    elif study.pairwise:
        direction = ("the first group named minus the second",)
    direction += (" (", labels.variable(study.group), ")")
    if study.adjusted:
        opening = "Estimates come from a regression with winsorized residuals, and are "
        return opening, *direction, ". Group means are winsorized by group and not adjusted."
    return "Estimates are differences in winsorized means, ", *direction, "."


def _null(findings: Findings) -> Phrase:
    if nulls_differ(findings):
        return ("The null differs by outcome.",)
    null = findings.rows["null"].max()
    return (f"The null is {format_exact(null)}.",) if null else ()


def _sample(study: Study, labels: Labels) -> Phrase:
    sentence: Phrase = (f"n = {study.n_rows:,}",)
    if 0 < len(study.levels) <= _MOST_NAMES:
        sizes = zip(study.levels, study.level_sizes, strict=True)
        each = joined(((labels.level(level), f": {size:,}") for level, size in sizes), "; ")
        sentence += (" (", *each, ")")
    for reason, count in study.left_out.items():
        if count:
            sentence += (f"; {counted(count, 'row')} left out ({reason})",)
    if study.n_missing:
        sentence += (f"; {counted(study.n_missing, 'outcome value')} missing",)
    return *sentence, "."


def _design(study: Study, labels: Labels) -> list[Phrase]:
    sentences: list[Phrase] = []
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


def _names(names: Sequence[str], labels: Labels) -> list[Phrase]:
    most = len(names) if len(names) <= 2 * _MOST_NAMES else _MOST_NAMES
    shown: list[Phrase] = [(labels.variable(name),) for name in names[:most]]
    return shown + ([(f"and {len(names) - most:,} more",)] if len(names) > most else [])


def _winsorizing(findings: Findings, labels: Labels) -> Phrase:
    study, bound = findings.study, findings.procedure.contamination
    if isinstance(bound, dict):
        stated = joined((f"{format_exact(bound[name])} in ", labels.level(name)) for name in bound)
    else:
        stated = (format_exact(bound),)
    moved = "no rows were winsorized"
    if study.n_winsorized:
        rows = counted(study.n_rows_winsorized, "row")
        what = "residual" if study.adjusted else "value"
        moved = f"{counted(study.n_winsorized, what)} winsorized, in {rows}"
    return "Contamination bound ", *stated, f"; {moved}."


def _winsorizing_by_bound(runs: Sequence[Findings]) -> Phrase:
    counts = (
        f"{count_or_none(run.study.n_rows_winsorized)} at {format_exact(scalar_bound(run))}"
        for run in runs
    )
    return (f"Rows winsorized, by contamination bound: {'; '.join(counts)}.",)


def scalar_bound(run: Findings) -> float:
    bound = run.procedure.contamination
    assert not isinstance(bound, dict), "a sensitivity analysis has one bound for all groups"
    return bound


def _test(procedure: Procedure) -> str:
    traits = [_METHODS.get(procedure.method, procedure.method)]
    traits.append("calibrated" if procedure.calibrate else "published procedure")
    if procedure.pooled:
        traits.append("pooled variance")
    return (
        f"{_SIDES[procedure.alternative]} step-down test ({', '.join(traits)}) "
        f"at familywise level α = {format_exact(procedure.alpha)}"
    )


def _family(runs: Sequence[Findings]) -> str:
    findings = runs[0]
    rows, study = findings.rows, findings.study
    sizes = [run.procedure.family_size for run in runs]
    groups = len(study.levels)
    contrasts = groups * (groups - 1) // 2 if study.pairwise else max(groups - 1, 1)
    factors = {"contrast": contrasts, "subgroup": len(study.subgroups)}
    parts = [counted(rows["outcome"].nunique(), "outcome")]
    parts += [counted(count, noun) for noun, count in factors.items() if count > 1]
    makeup = " × ".join(parts)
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
    if first.method == "sidak" or first.draws is None:
        return ()
    if first.enumerated:
        return (f"All B = {first.draws:,} assignments were enumerated.",)
    parts = [f"B = {first.draws:,} {'points' if first.method == 'exact' else 'draws'}"]
    ranks = dict.fromkeys(each.rank for each in procedures if each.rank is not None)
    if ranks:
        ratios = (format_ratio(rank, first.draws, 4) for rank in ranks)
        parts.append(f"m(B,α,d)/B = {' or '.join(ratios)}")
    errors = [each.numerical_error for each in procedures if each.numerical_error is not None]
    if errors:
        parts.append(f"numerical error of the critical values {max(errors):.2g}")
    parts.append(f"seed {first.seed}")
    fresh_draws = first.method == "bootstrap" and not first.calibrate
    return (", ".join(parts) + ("; adjusted p-values depend on α." if fresh_draws else "."),)
