"""The sentences beneath a table that say how the cohorts of a staggered design were read."""

from collections.abc import Iterator

from robmeans.core import Staggering
from robmeans.report.labels import Labels
from robmeans.report.numbers import counted
from robmeans.report.table import Phrase

_MOST_CODES = 3  # More values of the cohort column than this are not listed.


def describe_staggering(facts: Staggering, labels: Labels) -> Iterator[Phrase]:
    """Say what is averaged, which units it is compared with, and which are left out."""
    cohort, sizes = labels.term(facts.cohort), facts.cohort_sizes
    yield (
        f"Estimates are Sun and Abraham's (2021), and average {counted(len(sizes), 'cohort')} of ",
        *cohort,
        " over all treated rows" if facts.is_average else " at each time since treatment",
        f" ({sizes.count(1):,} of one unit)." if 1 in sizes else ".",
    )
    if not facts.has_chosen_reference:
        yield (f"Each is measured from its last {facts.time_unit} before treatment.",)
    elif facts.is_average:
        yield ("Each is measured from the reference periods that were chosen.",)
    codes = [code or "missing" for code in facts.comparison_codes]
    values = " or ".join(codes[:_MOST_CODES] + ["later"] * (len(codes) > _MOST_CODES))
    units = counted(facts.n_comparison, "unit")
    if facts.is_last_cohort:
        opening = f"All units are treated in the end, so the comparison is the last {units} ("
        yield opening, *cohort, f" is {values}), and the periods from then on are left out."
    else:
        yield f"The comparison is {units} not treated in the data (", *cohort, f" is {values})."
    if count := facts.n_always:
        verb = "is" if count == 1 else "are"
        yield (f"{counted(count, 'unit')} treated from the start {verb} left out.",)
    if abs(facts.step - 1) > 0.01:
        yield f"A period is a step of {facts.step:.3g} in ", *labels.term(facts.period), "."
    if facts.starts_between:
        yield (f"Event time 0 is the first {facts.time_unit} dated on or after the treatment.",)
