"""The equations of a call, each parsed and with its own options, before any value is read."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from robmeans.core import (
    Formulas,
    Keyword,
    Message,
    Options,
    RobmeansError,
    Words,
    causes_of,
    equations_of,
    incompatible,
    message_of,
    name_of,
)
from robmeans.design.data import Columns, LongColumns, as_frame
from robmeans.design.formulas import (
    Formula,
    column_name,
    columns_used,
    parse_formula,
    term_name,
    with_selectors_expanded,
)
from robmeans.design.outcomes import by_outcome, select_outcomes
from robmeans.design.regressors import stem_of

_BY_OUTCOME = ("null", "winsorize", "baseline")  # These options can be dicts by outcome.


_ROBUST = "that design has a robust covariance"


@dataclass(frozen=True, eq=False)
class EquationPlan:
    """A formula whose columns are known, before any of them is read."""

    text: str
    formula: Formula
    outcomes: dict[str, bool]  # each with whether it is code rather than a column
    columns: Columns
    options: Options
    keep_empty_cells: bool = False  # A placebo must have the same hypotheses in every run.


def _plan_of(text: str, columns: Columns, options: Options) -> EquationPlan:
    formula = formula_of(text, columns, options)
    refuse_unsound(formula, options, columns)
    reserved = reserved_columns(formula, columns, options)
    outcomes = select_outcomes(formula, columns, reserved, options.baseline)
    return EquationPlan(text, formula, outcomes, columns, options)


def formula_of(text: str, columns: Columns, options: Options) -> Formula:
    """Parsed, with the selectors of its right side expanded."""
    formula = parse_formula(text, options.test is not None)
    return with_selectors_expanded(formula, columns, _named(options))


def reserved_columns(formula: Formula, columns: Columns, options: Options) -> set[str]:
    """Those that the right side and the options use, and that cannot also be outcomes."""
    return _named(options).union(*(columns_used(factor, columns) for factor in formula.right_side))


def _named(options: Options) -> set[str]:
    named = [options.by, options.cluster, options.weights, options.time]
    return {name_of(name) for name in named if name is not None}


def plans_of(formulas: Formulas, data: Any, options: Options) -> list[EquationPlan]:
    """Parse each formula against the frame's columns, and give it the options that are its own."""
    frame = as_frame(data)
    columns = LongColumns(frame, options.long) if options.long else Columns(frame)
    equations, plans = equations_of(formulas), []
    for number, (text, own) in enumerate(equations):
        with naming_equation(number, len(equations)):
            plans.append(_plan_of(text, columns, replace(options, **own)))
    _require_common_units(plans)
    for option in _BY_OUTCOME:
        # An equation's own dict is about its outcomes, and the call's about those of the rest.
        heirs = [plan for plan, (_, own) in zip(plans, equations, strict=True) if option not in own]
        _require_outcomes(option, getattr(options, option), heirs or plans)
        for plan, (_, own) in zip(plans, equations, strict=True):
            _require_outcomes(option, own.get(option), [plan])
    if isinstance(options.reference, Mapping):
        inherits = ["reference" not in own for _, own in equations]
        plans = _with_own_references(plans, inherits, options.reference, columns)
    return [replace(plan, options=_for_its_outcomes(plan)) for plan in plans]


def _with_own_references(
    plans: list[EquationPlan], inherits: list[bool], reference: Mapping[Any, Any], columns: Columns
) -> list[EquationPlan]:
    """Give each equation that inherits the call's {variable: level} the entries for its terms.

    An entry that fits no equation stays in all of them, to be refused there.
    """
    names = []
    for formula in (plan.formula for plan in plans):
        factors = [formula.group] if formula.group else itertools.chain(*formula.regressors)
        names.append({name for f in factors for name in (f.text, column_name(f, columns))})
    known, found = set().union(*names), []
    for plan, own, inherited in zip(plans, names, inherits, strict=True):
        entries = {k: level for k, level in reference.items() if name_of(k) not in known - own}
        changed = replace(plan, options=replace(plan.options, reference=entries or None))
        found.append(changed if inherited else plan)
    return found


@contextlib.contextmanager
def naming_equation(number: int, count: int) -> Iterator[None]:
    try:
        yield
    except RobmeansError as error:
        if count == 1:
            raise
        raise RobmeansError(
            f"In equation {number + 1}: ", message_of(error), causes=causes_of(error)
        ) from error


def _require_common_units(plans: list[EquationPlan]) -> None:
    for option in ("cluster", "time"):
        if len({name_of(getattr(plan.options, option)) for plan in plans}) > 1:
            raise RobmeansError(
                "The equations differ in ",
                Keyword(option, ...),
                ", so they have no common units through which to be correlated. Give them all the "
                "same one; of nested clusters, the largest.",
            )
    if len(plans) > 1 and plans[0].options.pooled:
        raise incompatible(
            Keyword("pooled", True),
            "several equations",
            "a pooled variance says nothing of their correlation",
        )


def _require_outcomes(option: str, value: Any, plans: list[EquationPlan]) -> None:
    if isinstance(value, Mapping):
        outcomes = list(dict.fromkeys(name for plan in plans for name in plan.outcomes))
        used = _keys_for(option, value, outcomes)
        by_outcome({key: None for key in value if key not in used}, outcomes, option)


def _for_its_outcomes(plan: EquationPlan) -> Options:
    changes: dict[str, Any] = {}
    for option in _BY_OUTCOME:
        if isinstance(value := getattr(plan.options, option), Mapping):
            changes[option] = {key: value[key] for key in _keys_for(option, value, plan.outcomes)}
    if changes.get("baseline") == {}:
        changes["baseline"] = None
    return replace(plan.options, **changes)


def _keys_for(option: str, value: Mapping[Any, Any], outcomes: Iterable[str]) -> dict[Any, None]:
    """The keys that are about any of these outcomes. Those of `baseline` may be patterns."""
    names = set(outcomes)

    def applies(key: str) -> bool:
        is_pattern = option == "baseline" and "{}" in key
        return key in names or (is_pattern and any(stem_of(key, name) for name in names))

    return dict.fromkeys(key for key in value if applies(name_of(key)))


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
