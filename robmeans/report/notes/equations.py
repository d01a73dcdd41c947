"""The sentences beneath a table that say what one equation estimates, and from which rows."""

import math
from collections.abc import Collection, Iterator

from robmeans.core import SINGLETON, StandardErrors, Study
from robmeans.report.findings import Findings
from robmeans.report.labels import Labels, without_code
from robmeans.report.notes.procedure import describe_scheme
from robmeans.report.notes.staggering import describe_staggering
from robmeans.report.notes.winsorizing import describe_winsorizing, exceptions_to_shares, listed
from robmeans.report.numbers import counted, format_exact, format_range
from robmeans.report.table import Phrase, joined, plain

# Degrees of freedom below this share of the number of clusters are reported. Equal clusters in
# equal arms give a share near 1.
_FAR_FEWER = 1 / 3
# The list of controls is cut to about this many words, to keep a typical note within 100.
_WORDS_OF_CONTROLS = 10


def describe_equation(
    run: Findings, study: Study, labels: Labels, in_table: Collection[str]
) -> list[Phrase]:
    """Write the sentences that describe one equation's estimates, standard errors and sample.

    `in_table` names what the table already shows, so that the note can omit it: rows of its foot,
    "cut" (the share winsorized, in the headings) or "periods" (the omitted levels).
    """
    remarks = [
        _few_degrees_of_freedom(run, study),
        *_special_rows(study, labels),
        *exceptions_to_shares(study.winsorizing),
        describe_scheme(run.simulation.scheme) if run.simulation.scheme else "",
        f"The sample has {without_code(study.where)}." if study.where else "",
    ]
    clusters = () if "clusters" in in_table else _clusters(study, labels)
    estimates, errors = _estimates(study, labels), _standard_errors(run, study, clusters)
    # Models fitted elsewhere vary, so keep each one's estimates and standard errors together.
    if study.model:
        estimates, errors = joined([estimates, *errors], " "), []
        remarks.append("Tests are corrected for small samples." * run.options.calibrate)
    sentences = [
        *(describe_staggering(study.staggering, labels) if study.staggering else [estimates]),
        () if "periods" in in_table else _references(study, labels),
        _null(run),
        *describe_winsorizing(run, study, labels, "cut" in in_table or "winsorized" in in_table),
        _instruments(study, labels, "first_stage_f" in in_table),
        *_design(study, labels, in_table),
        _untreated(study, labels) if {"control_mean", "control_sd"} & {*in_table} else (),
        *errors,
        *((remark,) for remark in remarks if remark),
        _sample(study, labels, "n" in in_table),
    ]
    return [sentence for sentence in sentences if sentence]


def describe_design(study: Study, labels: Labels) -> list[Phrase]:
    """Say only which controls and which rows an equation has, as the plan of a trial does."""
    where = (f"The sample has {without_code(study.where)}.",) if study.where else ()
    return [*_design(study, labels, ()), where, _sample(study, labels, True)]


def nulls_differ(findings: Findings) -> bool:
    nulls = findings.rows["stated_null"]
    return bool(nulls.min() != nulls.max())


def _estimates(study: Study, labels: Labels) -> Phrase:
    """Say what the estimates are and, for differences, which group is subtracted from which."""
    first, group = study.contrasts[0], study.group
    if study.model is not None:
        what = "differences between " * bool(study.minus) + study.model
        return (f"Estimates are {what} coefficients.",) if study.model else ()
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
    """Name the omitted (reference) levels of the tested categorical terms."""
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


def _sample(study: Study, labels: Labels, sizes_in_table: bool) -> Phrase:
    """Say how many rows were left out and why, and give N unless the table shows it."""
    parts: list[Phrase] = []
    for why, count in study.left_out.items():
        name = why.removeprefix("missing ")
        reason = (why,) if name == why else ("missing ", labels.variable(name))
        parts += [(f"{counted(count, 'row')} left out (", *reason, ")")] * (
            count > 0 and why != SINGLETON
        )
    if study.n_rows and not sizes_in_table:
        missing = [(f"{counted(study.n_missing, 'outcome value')} missing",)] * bool(
            study.n_missing
        )
        parts = [(f"N = {format_range(*study.rows_used or [study.n_rows])}",), *parts, *missing]
    return (*joined(parts, "; "), ".") if parts else ()


def _instruments(study: Study, labels: Labels, f_in_table: bool) -> Phrase:
    if not (study.instruments and study.standard_errors):
        return ()
    strength = "" if f_in_table else f_range(*study.standard_errors.first_stage_f)
    closing = f" (first-stage F = {strength})." if strength else "."
    endogenous, instruments = (listed(x, labels) for x in (study.endogenous, study.instruments))
    noun, verb = ("instruments", "are") if len(study.instruments) > 1 else ("instrument", "is")
    return f"The {noun} for ", *endogenous, f" {verb} ", *instruments, closing


def _design(study: Study, labels: Labels, in_table: Collection[str]) -> list[Phrase]:
    """Name those of the equation's controls, fixed effects and weights that are not `in_table`."""
    baseline = ("each outcome's baseline",) * study.has_baseline
    controls = joined([listed(study.covariates, labels, _WORDS_OF_CONTROLS), baseline], ", with ")
    parts = (
        ("controls", "Controls are", controls),
        ("fixed_effects", "Fixed effects are by", listed(study.fixed_effects, labels)),
        ("weights", "Rows are weighted by", labels.term(study.weights) if study.weights else ()),
        ("strata", "Strata are by", labels.term(study.strata) if study.strata else ()),
    )
    return [(f"{opening} ", *x, ".") for name, opening, x in parts if x and name not in in_table]


def _untreated(study: Study, labels: Labels) -> Phrase:
    """Say which rows are the control group of tested coefficients."""
    levels = [
        (*labels.term(name), *((" = ", labels.level(x, name)) if x else (" at its omitted level",)))
        for name, x in study.untreated
    ]
    return (
        ("The control mean is over the rows with ", *joined(levels, " and "), ".") if levels else ()
    )


def f_range(*ends: float) -> str:
    """Format a first-stage F or a range of them, rounding down so that 9.99 never reads as 10."""
    shown = ("inf" if math.isinf(f) else f"{math.floor(10 * f) / 10:,.1f}" for f in ends)
    return " to ".join(dict.fromkeys(shown))


def _clusters(study: Study, labels: Labels) -> Phrase:
    """Name the cluster variables and count the clusters, leaving a parenthesis open."""
    if not study.cluster:
        return ()
    counts = " and ".join(format_range(*each) for each in study.cluster_ranges.values())
    counts += " cluster" if counts == "1" else " clusters"
    return *joined([labels.term(name) for name in study.clusters], " and "), f" ({counts}"


def _few_degrees_of_freedom(run: Findings, study: Study) -> str:
    """Report the degrees of freedom if far fewer than the clusters, as when few are treated."""
    df = run.rows["df"][
        (run.rows["equation"] == run.studies.index(study)) & (run.rows["std_error"] > 0)
    ]
    most = min(map(max, study.cluster_ranges.values()), default=0)
    if not df.min() < _FAR_FEWER * most:
        return ""
    return f"Tests have as few as {df.min():.{1 if df.min() < 10 else 0}f} degrees of freedom."


def _standard_errors(run: Findings, study: Study, clusters: Phrase) -> list[Phrase]:
    """Say how the standard errors are computed.

    `clusters` is empty, or names the cluster variables and ends inside an open parenthesis, which
    this function closes.
    """
    errors, options, scheme = study.standard_errors, run.options, run.simulation.scheme
    if errors is None:
        kind = "assume equal variances" if options.pooled else "are robust"
        return [] if study.model is not None else [(f"Standard errors {kind}.",)]
    closing, tested = f"{errors.vcov}).", {"HC1": "HC2", "CR1": "CR2"}.get(errors.vcov)
    if scheme and scheme.kind in ("labels", "signs"):
        closing = f"{errors.vcov}); p-values come from the permutations."
    elif options.calibrate and tested and study.model is None:
        closing = f"{errors.vcov}); p-values use {tested}."
    kind = "cluster-robust" if study.cluster else "robust"
    sentences: list[Phrase] = [(f"Standard errors are {kind} ({closing}",)]
    if clusters:
        sentences = [("Standard errors are clustered by ", *clusters, f", {closing}")]
    if errors.n_periods:
        sentences = [(_over_time(errors, study.time_unit, options.calibrate),)]
    if errors.even_leverage:
        sentences.append(
            ("The leverage of all but one of the large fixed effects is taken as even.",)
        )
    if errors.anderson_rubin:
        sentences.append(("The instrumented effect has Anderson and Rubin's test and interval.",))
    if errors.classical_f:
        sentences.append(
            ("The first-stage F is the classical one, as the robust one is not defined.",)
        )
    return sentences


def _over_time(errors: StandardErrors, unit: str, calibrate: bool) -> str:
    """Describe Newey–West or Driscoll–Kraay standard errors, with their lags and periods."""
    sentence = f"Standard errors are {'Driscoll–Kraay' if errors.is_panel else 'Newey–West'}"
    if errors.vcov != "HC1":
        sentence += f" ({errors.vcov})"
    if errors.lags:
        least, most = errors.lags
        sentence += f", with {f'{least:,} to ' if least < most else ''}{counted(most, 'lag')}"
    sentence += f", over {counted(errors.n_periods, unit)}"
    if errors.n_empty_periods:
        sentence += f" and {errors.n_empty_periods:,} without data"
    if calibrate:
        sentence += "; p-values and intervals allow for their bias and noise"
    return f"{sentence}."


def _special_rows(study: Study, labels: Labels) -> Iterator[str]:
    """Say which rows, values and terms were given less weight, filled in or left out."""
    if count := study.n_downweighted:
        terms = plain(listed(study.extreme_terms, labels, last="or"))
        rows, verb = (f"{count:,} rows", "have") if count > 1 else ("One row", "has")
        yield f"{rows} with an extreme value of {terms} {verb} less weight."
    if study.filled:
        whose = (f"{plain(labels.term(name))} ({count:,})" for name, count in study.filled.items())
        yield f"Missing values of {', '.join(whose)} are set to a constant, with an indicator."
    if any(study.singletons):
        by_outcome = ", by outcome" * (len(set(study.singletons)) > 1)
        yield f"Singleton observations are dropped ({format_range(*study.singletons)}{by_outcome})."
    if study.n_empty_cells and not study.staggering:
        yield "Combinations of levels that have no rows are left out."
    for name, count in study.excused.items():
        term = plain(labels.term(name))
        yield f"{term} is not needed in the {counted(count, 'row')} in which it is missing."
    for reason, count in study.values_left_out.items():
        if count and SINGLETON not in reason:
            verb = "is" if count == 1 else "are"
            yield f"{counted(count, 'outcome value')} {verb} left out for {reason}."
    for where, names in (
        ("", study.collinear),
        (" of some regressions", study.sometimes_collinear),
    ):
        if names:
            terms, verb = plain(listed(names, labels)), "are" if len(names) > 1 else "is"
            yield f"{terms} {verb} left out{where} as collinear or constant."
