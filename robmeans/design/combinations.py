"""Designs and options that have no sound meaning together."""

from robmeans.core import Keyword, Options, RobmeansError, Words, incompatible, name_of
from robmeans.design.columns import Columns
from robmeans.design.expressions import columns_used
from robmeans.design.formula import Formula, term_name


def refuse_unsound(formula: Formula, options: Options, columns: Columns) -> None:
    clusters = Keyword("cluster", ...)
    features: dict[Words, bool] = {
        "covariates": bool(formula.covariates),
        "fixed effects": bool(formula.fixed_effects),
        Keyword("baseline", ...): bool(options.baseline),
        Keyword("weights", ...): options.weights is not None,
        clusters: options.cluster is not None,
    }
    for feature in (name for name, present in features.items() if present):
        if not options.calibrate:
            reason = "the paper covers plain independent samples only"
            raise incompatible(Keyword("calibrate", False), feature, reason)
        if options.pooled:
            raise incompatible(
                Keyword("pooled", True), feature, "that design has a robust covariance"
            )
        if options.worst_case and feature != clusters:
            reason = "its bound holds for plain winsorized means only"
            raise incompatible(Keyword("worst_case", True), feature, reason)
    if formula.group is None and formula.fixed_effects:
        raise incompatible(
            "'~ 1'", "fixed effects", "they would absorb the mean that is to be tested"
        )
    if formula.group is not None:
        _refuse_reuse_of_group(formula, options, columns)


def _refuse_reuse_of_group(formula: Formula, options: Options, columns: Columns) -> None:
    group = formula.right_side[0]
    # A group computed from a column, such as I(score > 0), may still be adjusted for that column.
    used = {name for name in columns_used(group, columns) if group.text in (name, f"C({name})")}
    for term in (*formula.covariates, *formula.fixed_effects):
        if any(factor == group or used & columns_used(factor, columns) for factor in term):
            raise RobmeansError(
                f"The term {term_name(term)!r} involves the group {group.text!r}, which changes "
                "what its contrast means. Drop the term; for effects by subgroup use ",
                Keyword("by", ...),
                ".",
            )
    for option, name in (("by", options.by), ("cluster", options.cluster)):
        if name is not None and name_of(name) in used:
            raise RobmeansError(
                Keyword(option, name),
                " is the group itself, so no comparison is left within it. Name another column.",
            )
