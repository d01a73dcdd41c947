"""Recognizing an event study: tested coefficients that are the periods of one term."""

import math
import re
from typing import NamedTuple

from robmeans.core import Contrast
from robmeans.report.findings import Findings

_NUMBER = re.compile(r"\D*?(-?\d+(?:\.\d+)?)\D*")  # such as -3, or a bin such as "<= -5"
_DATE = re.compile(r"\d{4}\D.*")  # such as 2020-01-31 or 2020Q1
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
    if not (time := _times([*levels, *(x for x in omitted if re.search(r"\d", x))])):
        return None
    periods = sorted(map(Period, map(time.__getitem__, levels), levels, contrasts))
    # A code for the never treated, such as -1000, is left out too, but it is no period.
    first, last = periods[0].time, periods[-1].time
    reach = max(last - first, 1) if len(omitted) > 1 else math.inf
    near = [x for x in omitted if x in time and first - reach <= time[x] <= last + reach]
    return EventTimes(variable, sorted(periods + [Period(time[x], x, None) for x in near]))


def _times(levels: list[str]) -> dict[str, float]:
    """Read each level as a number, or else as the rank of a date. If that fails, give nothing."""
    numbers = {x: float(found[1]) for x in levels if (found := _NUMBER.fullmatch(x))}
    if len(set(numbers.values())) == len(levels):
        return numbers
    in_order = sorted(levels, key=lambda x: [int(part) for part in re.findall(r"\d+", x)])
    return {x: at for at, x in enumerate(in_order)} if all(map(_DATE.fullmatch, levels)) else {}
