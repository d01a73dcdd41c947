"""Designs and options that have no sound meaning together."""

from collections.abc import Mapping

from robmeans.core import Keyword, Message, Options, RobmeansError, Words, incompatible, name_of
from robmeans.design.columns import Columns
from robmeans.design.expressions import column_name, columns_used
from robmeans.design.formula import Formula, term_name

_ROBUST = "that design has a robust covariance"


def refuse_unsound(formula: Formula, options: Options, columns: Columns) -> None:
    regression = tests_coefficients(formula, options)
    robust: dict[Words, bool] = {
        "instruments": bool(formula.instruments),
        Keyword("test", ...): regression,
        "covariates": bool(formula.covariates),
        "fixed effects": bool(formula.fixed_effects),
        Keyword("baseline", ...): bool(options.baseline),
        Keyword("weights", ...): options.weights is not None,
    }
    for feature in (name for name, present in robust.items() if present):
        if options.pooled:
            raise incompatible(Keyword("pooled", True), feature, _ROBUST)
    if options.worst_case and formula.instruments:
        raise incompatible(
            Keyword("worst_case", True),
            "instruments",
            "the first stage is not winsorized, so nothing bounds what a corrupt row does to it. "
            "Test the reduced form.",
        )
    refuse_unsound_covariance(options)
    if formula.group is not None:
        _refuse_reuse_of_group(formula, options, columns)
        return
    refuse_group_options(options, regression)
    if formula.fixed_effects and not regression:
        raise incompatible(
            "'~ 1'", "fixed effects", "they would absorb the mean that is to be tested"
        )


def tests_coefficients(formula: Formula, options: Options) -> bool:
    return options.test is not None or bool(formula.instruments)


def refuse_unsound_covariance(options: Options) -> None:
    cluster, time, vcov = (Keyword(name, ...) for name in ("cluster", "time", "vcov"))
    for feature in filter(options.has, (cluster, time, vcov) if options.pooled else ()):
        raise incompatible(Keyword("pooled", True), feature, _ROBUST)
    for name in ("cuts", "share_of"):
        if options.pooled and getattr(options, name) != getattr(Options, name):
            raise incompatible(
                Keyword("pooled", True), Keyword(name, getattr(options, name)), _ROBUST
            )
    if options.has(cluster) and options.has(time):
        raise incompatible(
            time,
            cluster,
            "the first allows for dependence between all rows that are close in time, and the "
            "second within a cluster at any distance",
        )
    if options.lags is not None and not options.has(time):
        raise RobmeansError(
            Keyword("lags", ...), " needs ", time, ". Name the column that orders the rows."
        )
    if options.vcov and options.vcov.startswith("CR") != options.has(cluster):
        chosen = Keyword("vcov", options.vcov)
        if options.has(cluster):
            raise incompatible(
                chosen, cluster, "it would ignore the clusters. Choose 'CR1', 'CR2' or 'CR3'."
            )
        raise RobmeansError(
            chosen, " needs ", cluster, ". Name the clusters, or choose 'HC1', 'HC2' or 'HC3'."
        )


def refuse_group_options(options: Options, regression: bool = False) -> None:
    given: dict[Words, bool] = {
        Keyword("reference", ...): options.reference is not None and not regression,
        Keyword("contrasts", ...): options.contrasts is not None,
        Keyword("pooled", True): options.pooled,
        Message(Keyword("contamination"), " by level"): isinstance(options.contamination, Mapping),
        "tuning by level": isinstance(options.tuning, Mapping),
        Keyword("baseline", ...): bool(options.baseline) and not regression,
    }
    kind = "a test of coefficients" if regression else "a one-sample test"
    for name in (name for name, is_given in given.items() if is_given):
        raise RobmeansError(name, f" needs groups, and this is {kind}. Drop it, or name a group.")


def _refuse_reuse_of_group(formula: Formula, options: Options, columns: Columns) -> None:
    group = formula.right_side[0]
    # A group computed from a column, such as I(score > 0), may still be adjusted for that column.
    used = {name for name in columns_used(group, columns) if column_name(group, columns) == name}
    for term in (*formula.covariates, *formula.fixed_effects):
        if any(factor == group or used & columns_used(factor, columns) for factor in term):
            raise RobmeansError(
                f"The term {term_name(term)!r} involves the group {group.text!r}, which changes "
                "what its contrast means. Name the coefficients to test, as in ",
                Keyword("test", term_name(term)),
                ", or for effects by subgroup use ",
                Keyword("by", ...),
                ".",
            )
    for option, name in (("by", options.by), ("cluster", options.cluster)):
        if name is not None and name_of(name) in used:
            raise RobmeansError(
                Keyword(option, name),
                " is the group itself, so no comparison is left within it. Name another column.",
            )
