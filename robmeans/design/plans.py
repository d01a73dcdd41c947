"""The equations of a call, each parsed and with its own options, before any value is read."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robmeans.core import (
    EVENT_TIME,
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
from robmeans.design.outcomes import Chosen, by_outcome, select_outcomes
from robmeans.design.regressors import stem_of
from robmeans.design.two_way import with_clusters_named

_BY_OUTCOME = ("null", "winsorize", "baseline")  # These options can be dicts by outcome.
_ROBUST = "that design has a robust covariance"  # This is why pooled=True is refused.
BY_UNIT_ONLY = "each period has its own effects, so its residuals sum to zero. Cluster by unit."


@dataclass(frozen=True, eq=False)
class EquationPlan:
    """A formula whose columns are known, before any of them is read."""

    text: str  # the formula as the caller wrote it
    formula: Formula
    outcomes: Chosen  # name: whether it is an expression rather than a column
    columns: Columns
    options: Options
    keep_empty_cells: bool = False  # A placebo must have the same hypotheses in every run.
    # If this is given, it marks the rows of the data to leave out for lacking a comparison, and a
    # value that is alone in its stratum stays. Attrition needs both.
    uncompared: np.ndarray | None = None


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
        rest = [plan for plan, (_, own) in zip(plans, equations, strict=True) if option not in own]
        _require_outcomes(option, getattr(options, option), rest or plans)
        for plan, (_, own) in zip(plans, equations, strict=True):
            _require_outcomes(option, own.get(option), [plan])
    if isinstance(options.reference, Mapping):
        inherits = ["reference" not in own for _, own in equations]
        plans = _with_own_references(plans, inherits, options.reference, columns)
    return [replace(plan, options=_for_its_outcomes(plan)) for plan in plans]


def _plan_of(text: str, columns: Columns, options: Options) -> EquationPlan:
    """Parse one formula, refuse options that do not suit it, and select its outcomes."""
    options = with_clusters_named(options, columns)
    formula = formula_of(text, columns, options)
    _refuse_unsound(formula, options, columns)
    reserved = reserved_columns(formula, columns, options)
    outcomes = select_outcomes(formula, columns, reserved, options.baseline)
    return EquationPlan(text, formula, outcomes, columns, options)


def formula_of(text: str, columns: Columns, options: Options) -> Formula:
    """Parse a formula, and expand the selectors of its right side to columns."""
    formula = parse_formula(text, options.test is not None)
    return with_selectors_expanded(formula, columns, _columns_in_options(options))


def reserved_columns(formula: Formula, columns: Columns, options: Options) -> set[str]:
    """Name the columns that the right side and the options use, which cannot be outcomes too."""
    on_right = (columns_used(factor, columns) for factor in formula.right_side)
    return _columns_in_options(options).union(*on_right)


def _columns_in_options(options: Options) -> set[str]:
    """Name the columns given as `by`, `cluster`, `weights`, `time` and `cut_by`."""
    named = [options.by, *options.clusters, options.weights, options.time, *options.cut_columns]
    return {name_of(name) for name in named if name is not None}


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
        names[-1] |= {EVENT_TIME} if formula.staggered else set()
    known, found = set().union(*names), []
    for plan, own, inherited in zip(plans, names, inherits, strict=True):
        entries = {k: level for k, level in reference.items() if name_of(k) not in known - own}
        changed = replace(plan, options=replace(plan.options, reference=entries or None))
        found.append(changed if inherited else plan)
    return found


@contextlib.contextmanager
def naming_equation(number: int, count: int) -> Iterator[None]:
    """Begin any error in the block with its equation's number, if `count` is more than one.

    `number` counts from 0, and is shown from 1.
    """
    try:
        yield
    except RobmeansError as error:
        if count == 1:
            raise
        raise RobmeansError(
            f"In equation {number + 1}: ", message_of(error), causes=causes_of(error)
        ) from error


def _require_common_units(plans: list[EquationPlan]) -> None:
    """Refuse equations that differ in `cluster` or `time`, or several with a pooled variance."""
    for option, values in (
        ("cluster", {frozenset(plan.options.clusters) for plan in plans}),
        ("time", {name_of(plan.options.time) for plan in plans}),
    ):
        if len(values) > 1:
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
    """Refuse an option given as a dict if one of its keys fits no outcome of these equations."""
    if isinstance(value, Mapping):
        outcomes = list(dict.fromkeys(name for plan in plans for name in plan.outcomes))
        used = _keys_for(option, value, outcomes)
        by_outcome({key: None for key in value if key not in used}, outcomes, option)


def _for_its_outcomes(plan: EquationPlan) -> Options:
    """Give the plan's options, with each dict by outcome cut down to the plan's own outcomes."""
    changes: dict[str, Any] = {}
    for option in _BY_OUTCOME:
        if isinstance(value := getattr(plan.options, option), Mapping):
            changes[option] = {key: value[key] for key in _keys_for(option, value, plan.outcomes)}
    if changes.get("baseline") == {}:
        changes["baseline"] = None
    return replace(plan.options, **changes)


def _keys_for(option: str, value: Mapping[Any, Any], outcomes: Iterable[str]) -> dict[Any, None]:
    """Give, as an ordered set, the keys of an option's dict that apply to any of these outcomes.

    A key of `baseline` may be a pattern with "{}".
    """
    names = set(outcomes)

    def applies(key: str) -> bool:
        """Tell whether a key names one of the outcomes, or is a pattern that fits one."""
        is_pattern = option == "baseline" and "{}" in key
        return key in names or (is_pattern and any(stem_of(key, name) for name in names))

    return dict.fromkeys(key for key in value if applies(name_of(key)))


def _refuse_unsound(formula: Formula, options: Options, columns: Columns) -> None:
    """Refuse the combinations of a formula and options for which there is no valid test.

    docs/designs.md, "Combinations that are refused", lists them.
    """
    regression = tests_coefficients(formula, options)
    robust: dict[Words, bool] = {
        "instruments": bool(formula.instruments),
        "sunab()": bool(formula.staggered),
        Keyword("test", ...): regression,
        "covariates": bool(formula.covariates),
        "fixed effects": bool(formula.fixed_effects),
        Keyword("baseline", ...): bool(options.baseline),
        Keyword("weights", ...): options.weights is not None,
        Keyword("cut_by", ...): options.cut_by is not None,
    }
    for feature, is_present in robust.items():
        if options.pooled and is_present:
            raise incompatible(Keyword("pooled", True), feature, _ROBUST)
    if options.worst_case and formula.instruments:
        raise incompatible(
            Keyword("worst_case", True),
            "instruments",
            "no bound is known for what corrupt rows do through a first stage. Test the reduced "
            "form.",
        )
    if formula.staggered and (options.time is not None or len(options.clusters) > 1):
        raise incompatible("sunab()", "clusters or lags over time", BY_UNIT_ONLY)
    if options.worst_case and formula.staggered:
        reason = "no bound is known for what corrupt rows do in its many small cells"
        raise incompatible(Keyword("worst_case", True), "sunab()", reason)
    if options.worst_case and options.cut_by is not None and options.cuts == "outcome":
        raise incompatible(
            Keyword("worst_case", True),
            Message(Keyword("cut_by", ...), " under ", Keyword("cuts", "outcome")),
            "nothing would bound corrupt rows that gather in one level. Drop one of those two.",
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
    """Tell whether the hypotheses are about a regression's coefficients, and not about groups."""
    return options.test is not None or bool(formula.instruments or formula.staggered)


def refuse_unsound_covariance(options: Options) -> None:
    """Refuse options for the covariance that contradict each other, or lack one that they need."""
    cluster, time, vcov = (Keyword(name, ...) for name in ("cluster", "time", "vcov"))
    for feature in (cluster, time, vcov):
        if options.pooled and options.has(feature):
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
    """Refuse the options that need groups, in a one-sample test or a test of coefficients.

    The second, marked by `regression`, may still have `reference` and `baseline`.
    """
    given: dict[Words, bool] = {
        Keyword("reference", ...): options.reference is not None and not regression,
        Keyword("contrasts", ...): options.contrasts is not None,
        Keyword("pooled", True): options.pooled,
        Message(Keyword("contamination"), " by level"): isinstance(options.contamination, Mapping),
        "tuning by level": isinstance(options.tuning, Mapping),
        Keyword("baseline", ...): bool(options.baseline) and not regression,
    }
    kind = "a test of coefficients" if regression else "a one-sample test"
    if name := next((name for name, is_given in given.items() if is_given), None):
        raise RobmeansError(name, f" needs groups, and this is {kind}. Drop it, or name a group.")


def _refuse_reuse_of_group(formula: Formula, options: Options, columns: Columns) -> None:
    """Refuse a group that is also in a covariate or fixed effect, or is `by` or `cluster`."""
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
    for option, name in (("by", options.by), *(("cluster", x) for x in options.clusters)):
        if name is not None and name_of(name) in used:
            raise RobmeansError(
                Keyword(option, name),
                " is the group itself, so no comparison is left within it. Name another column.",
            )
