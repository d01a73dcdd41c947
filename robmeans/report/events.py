"""Recognizing an event study: tested coefficients that are the periods of one term."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from robmeans.core import Contrast
from robmeans.report.findings import Findings

_NUMBER = re.compile(r"\D*?(-?\d+(?:\.\d+)?)\D*")  # such as -3, or a bin such as "<= -5"
_DATE = re.compile(r"\d{4}\D.*")  # such as 2020-01-31 or 2020Q1
_OPEN_ENDS = {"or", "and", "more", "less", "earlier", "later"}  # as in "5 or more"
_BACKWARDS = {"before", "pre", "lead", "ago"}  # After these, a larger number is earlier.
_FEWEST_PERIODS = 3  # Fewer coefficients read better side by side.


class Period(NamedTuple):
    time: float  # its place on the axis
    level: str
    contrast: Contrast | None  # None for a period that is left out


class EventTimes(NamedTuple):
    variable: str
    periods: list[Period]  # in the order of time


def event_times(findings: Findings, strict: bool = False) -> EventTimes | None:
    """Order the coefficients in time, if all are levels of one term and those read as times.

    With `strict`, a period must also be left out of an interaction or beside fixed effects, so that
    a dose or a numbered arm does not pass for time.
    """
    study, contrasts = findings.studies[0], findings.contrasts
    parts = [[factor for factor in each.factors if factor[1]] for each in contrasts]
    terms = {tuple(name for name, _ in each.factors) for each in contrasts}
    if len(terms) > 1 or not parts[0]:
        return None
    # A categorical factor that has one level in all the coefficients marks the treated.
    varying = [own for own in zip(*parts, strict=True) if len(set(own)) > 1] or [(parts[0][-1],)]
    if len(varying) > 1:
        return None
    variable, levels = varying[0][0][0], [level for _, level in varying[0]]
    omitted = study.references.get(variable, ())
    is_panel = study.fixed_effects or len(contrasts[0].factors) > 1
    if strict and not (is_panel and omitted and len(contrasts) >= _FEWEST_PERIODS):
        return None
    # A level left out is a period if it has a number, or is the only one and has a place in order.
    order = study.level_order.get(variable, {})
    left_out = [x for x in omitted if re.search(r"\d", x) or (order and len(omitted) == 1)]
    if strict and sum(bool(re.search(r"\d", x)) for x in levels) < len(levels) / 2:
        return None
    if not (time := _times([*levels, *left_out], order)):
        return None
    periods = sorted(map(Period, map(time.__getitem__, levels), levels, contrasts))
    # A code for the never treated, such as -1000, is left out too, but it is no period.
    first, last = periods[0].time, periods[-1].time
    reach = max(last - first, 1) if len(omitted) > 1 else math.inf
    near = [x for x in omitted if x in time and first - reach <= time[x] <= last + reach]
    return EventTimes(variable, sorted(periods + [Period(time[x], x, None) for x in near]))


def _times(levels: list[str], order: Mapping[str, float]) -> dict[str, float]:
    """Place each level in time: by its number, by the data's own `order`, or by its date.

    Numbers count only if their words agree, as "6 weeks" and "3 months" do not, and if they follow
    any `order`. Levels that cannot be placed give nothing.
    """
    numbers = {x: float(found[1]) for x in levels if (found := _NUMBER.fullmatch(x))}
    words = {x for level in levels for x in re.findall(r"[^\W\d_]+", level.lower())}
    words = {each.removesuffix("s") for each in words - _OPEN_ENDS}
    if len(set(numbers.values())) == len(levels) and len(words) < 2 and not words & _BACKWARDS:
        by_number = sorted(levels, key=numbers.__getitem__)
        if not order or by_number == sorted(levels, key=order.__getitem__):
            return numbers
    if order:
        return {x: order[x] for x in levels}
    in_order = sorted(levels, key=lambda x: [int(part) for part in re.findall(r"\d+", x)])
    return {x: at for at, x in enumerate(in_order)} if all(map(_DATE.fullmatch, levels)) else {}
