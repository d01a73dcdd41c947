"""The way into the design stage: formulas and a frame become a list of hypotheses."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robmeans.core import (
    Formulas,
    Keyword,
    Options,
    RobmeansError,
    equations_of,
    incompatible,
    message_of,
    name_of,
)
from robmeans.design.baselines import stem_of
from robmeans.design.columns import Columns, as_frame
from robmeans.design.design import Description, Design
from robmeans.design.equation import EquationPlan, equation_of, plan_of
from robmeans.design.expressions import column_name
from robmeans.design.hypotheses import Hypotheses
from robmeans.design.long import LongColumns
from robmeans.design.outcomes import by_outcome
from robmeans.design.periods import periods_of
from robmeans.design.surprises import uneven_periods

_BY_OUTCOME = ("null", "winsorize", "baseline")


def hypotheses_from_frame(formulas: Formulas, data: Any, options: Options) -> Hypotheses:
    columns = columns_of(data, options)
    return hypotheses_from_plans(plans_of(formulas, columns, options), columns)


def columns_of(data: Any, options: Options) -> Columns:
    frame = as_frame(data)
    return LongColumns(frame, options.long) if options.long else Columns(frame)


def plans_of(formulas: Formulas, columns: Columns, options: Options) -> list[EquationPlan]:
    equations, plans = equations_of(formulas), []
    for number, (text, own) in enumerate(equations):
        with _naming_equation(number, len(equations)):
            plans.append(plan_of(text, columns, replace(options, **own)))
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


def hypotheses_from_plans(plans: list[EquationPlan], columns: Columns) -> Hypotheses:
    equations = []
    for number, plan in enumerate(plans):
        with _naming_equation(number, len(plans)):
            equations.append(equation_of(plan, columns))
    return Hypotheses.of(equations if plans[0].options.time is None else _timed(equations, columns))


def _timed(
    equations: list[tuple[Design, Description]], columns: Columns
) -> list[tuple[Design, Description]]:
    """Periods are counted once, over the rows of all equations."""
    rows, time = (
        np.unique(np.concatenate([each.row for each, _ in equations])),
        equations[0][1].time,
    )
    assert time is not None
    times = columns.series(time).take(rows)
    period, unit = periods_of(times, time)
    uneven = uneven_periods(period, times.nunique(), time)
    return [
        (
            replace(design, period=period[np.searchsorted(rows, design.row)]),
            replace(names, time_unit=unit, surprises=(*names.surprises, *uneven)),
        )
        for design, names in equations
    ]


@contextlib.contextmanager
def _naming_equation(number: int, count: int) -> Iterator[None]:
    try:
        yield
    except RobmeansError as error:
        if count == 1:
            raise
        raise RobmeansError(f"In equation {number + 1}: ", message_of(error)) from error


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
