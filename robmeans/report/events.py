"""Recognizing an event study: tested coefficients that are the periods of one term."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from robmeans.core import Contrast
from robmeans.report.findings import Findings

# This matches a level with one number in it, such as "-3" or the bin "<= -5".
_NUMBER = re.compile(r"\D*?(-?\d+(?:\.\d+)?)\D*")
_DATE = re.compile(r"\d{4}\D.*")  # This matches dates such as 2020-01-31 or 2020Q1.
# This matches words that leave a number's meaning alone, as in "5 or more" and "2nd".
_FILLER = re.compile(r"\b(or|and) \w+|(?<=\d)(st|nd|rd|th)\b")
_UNITS = {"day", "week", "month", "quarter", "year"}
# In a level with one of these words, a larger number means an earlier time.
_BACKWARDS = {"before", "pre", "lead", "ago", "earlier"}
_NO_PERIOD = re.compile("never|untreated|control", re.IGNORECASE)
# An event-study table needs this many coefficients; fewer read better side by side.
_FEWEST_PERIODS = 3


class Period(NamedTuple):
    """One period of an event study, with its position `time` on the time axis.

    `contrast` is the period's coefficient, or None for an omitted (reference) period.
    """

    time: float
    level: str
    contrast: Contrast | None


class EventTimes(NamedTuple):
    """The time variable of an event study, and its periods from earliest to latest."""

    variable: str
    periods: list[Period]


def event_times(findings: Findings, strict: bool = False) -> EventTimes | None:
    """Order the tested coefficients in time, or return None if they are not an event study.

    They must all be levels of one term, and the levels must be numbers, dates or ordered
    categories. So that a dose or a numbered arm is not taken for time, `strict` also requires an
    interaction or fixed effects, an omitted level, at least three coefficients, and a digit in at
    least half of the levels.
    """
    study, contrasts = findings.studies[0], findings.contrasts
    parts = [[factor for factor in each.factors if factor[1]] for each in contrasts]
    terms = {tuple(name for name, _ in each.factors) for each in contrasts}
    if len(terms) > 1 or not parts[0]:
        return None
    # Time is the factor whose level varies. One with a constant level marks the treated group.
    varying = [own for own in zip(*parts, strict=True) if len(set(own)) > 1] or [(parts[0][-1],)]
    if len(varying) > 1:
        return None
    variable, levels = varying[0][0][0], [level for _, level in varying[0]]
    omitted = study.references.get(variable, ())
    strict = strict and not study.is_event_study
    is_panel = study.fixed_effects or len(contrasts[0].factors) > 1
    if strict and not (is_panel and omitted and len(contrasts) >= _FEWEST_PERIODS):
        return None
    # An omitted level counts as a period if it contains a digit, or if it is the only omitted level
    # of an ordered variable and is not that of the never treated.
    order = study.level_order.get(variable, {})
    order = order if order.keys() >= {*levels, *omitted} else {}
    is_placed = order and len(omitted) == 1 and not _NO_PERIOD.search(omitted[0])
    left_out = [x for x in omitted if re.search(r"\d", x) or is_placed]
    if strict and sum(bool(re.search(r"\d", x)) for x in levels) < len(levels) / 2:
        return None
    if not (time := _times([*levels, *left_out], order)):
        return None
    periods = sorted(map(Period, map(time.__getitem__, levels), levels, contrasts))
    # Of several omitted levels, drop any far from the estimated periods: it is probably a code for
    # the never treated, such as -1000.
    first, last = periods[0].time, periods[-1].time
    reach = max(last - first, 1) if len(omitted) > 1 else math.inf
    near = [x for x in omitted if x in time and first - reach <= time[x] <= last + reach]
    return EventTimes(variable, sorted(periods + [Period(time[x], x, None) for x in near]))


def leads_of(findings: Findings) -> list[Contrast]:
    """List an event study's coefficients before treatment.

    Those are the negative periods, if there are any. Otherwise the periods are calendar time or
    words, and the leads are those before the omitted one.
    """
    periods = events.periods if (events := event_times(findings)) else []
    start = max((each.time for each in periods if not each.contrast), default=-math.inf)
    if any(each.time < 0 for each in periods):
        start = 0
    return [each.contrast for each in periods if each.contrast and each.time < start]


def _times(levels: list[str], order: Mapping[str, float]) -> dict[str, float]:
    """Place each level in time: by its number, else by the data's `order`, else by its date.

    Numbers are used only if they share a unit (unlike "6 weeks" and "3 months"), need no words for
    their signs, and agree with any `order`. The result is empty if the levels cannot be placed.
    """
    numbers = {x: float(found[1]) for x in levels if (found := _NUMBER.fullmatch(x))}
    text = _FILLER.sub("", ", ".join(levels).lower())
    words = {each.removesuffix("s") for each in re.findall(r"[^\W\d_]+", text)}
    has_signs = min(numbers.values(), default=0) < 0
    is_clear = len(words & _UNITS) < 2 if has_signs else len(words) < 2 and not words & _BACKWARDS
    if len(set(numbers.values())) == len(levels) and is_clear:
        by_number = sorted(levels, key=numbers.__getitem__)
        if not order or by_number == sorted(levels, key=order.__getitem__):
            return numbers
    if order:
        return {x: order[x] for x in levels}
    in_order = sorted(levels, key=lambda x: [int(part) for part in re.findall(r"\d+", x)])
    return {x: at for at, x in enumerate(in_order)} if all(map(_DATE.fullmatch, levels)) else {}
