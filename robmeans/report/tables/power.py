"""The table of a trial's plan: power and detectable effects at each size, and the sizes needed."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from robmeans.report.labels import Labels
from robmeans.report.notes import describe_design, describe_winsorizing
from robmeans.report.numbers import decimals_for, format_number, format_share
from robmeans.report.options import Display
from robmeans.report.plan import Plan
from robmeans.report.table import (
    REPEATED,
    Cell,
    Column,
    Figure,
    Panel,
    Phrase,
    Record,
    Table,
    joined,
)

_TOGETHER = ("At least one effect",), ("All effects",)
_HEADERS = {
    "std_error": "Std. error",
    "power": "Power",
    "power_unadjusted": "Unadjusted power",
    "mde": "Detectable effect",
}
_UNITS = {"percent": "per cent", "sd": "standard deviations", None: "the outcomes' units"}


def power_table(
    plan: Plan,
    tidy: pd.DataFrame,
    glance: pd.DataFrame,
    needed: pd.DataFrame,
    display: Display,
    on_screen: bool,
) -> Table:
    """Build a panel for each planned size, and a last one with the sizes that are `needed`."""
    labels, cuts = Labels(plan.run, display.labels), plan.cut_names
    names = [joined(labels.hypothesis(row)) for row in plan.run.rows.to_dict("records")]
    fields = [name for name in _HEADERS if name != "power_unadjusted" or len(cuts) == 1]
    effects: list[list[Cell]] = [[_cell("effect", x)] for x in plan.effect]
    together = _TOGETHER * bool(np.count_nonzero(plan.effect) > 1)

    def as_powers(cells: Iterable[Cell]) -> list[list[Cell]]:
        """Put one cell for each cut in its column of powers, and leave the others empty."""
        return [[cell] * (field == "power") for cell in cells for field in fields]

    panels = []
    for n in plan.sizes:
        numbers = tidy.loc[tidy["n"] == n, fields].to_numpy().reshape(len(cuts), len(names), -1)
        records = [
            Record(name, [effect, *([x] for own in by_cut for x in map(_cell, fields, own))])
            for name, effect, by_cut in zip(names, effects, numbers.swapaxes(0, 1), strict=True)
        ]
        for name, column in zip(together, ("power_any", "power_all"), strict=False):
            chances = (_cell("power", x) for x in glance.loc[glance["n"] == n, column])
            records.append(Record(name, [[], *as_powers(chances)]))
        panels.append(Panel((f"{n:,} {plan.unit_name}",), records))
    sizes = needed["n"].to_numpy().reshape(len(cuts), -1).T
    records = [
        Record(name, [effect, *as_powers(map(_size, own))])
        for name, effect, own in zip([*names, *together], [*effects, [], []], sizes, strict=False)
        if not np.isnan(own).all()
    ]
    title = f"{plan.unit_name.capitalize()} needed for {format_share(plan.power)} power"
    is_never = np.isinf(sizes).any() or np.isinf(tidy["mde"]).any()
    never = ("Where no effect or size is enough, the table says none.",) * bool(is_never)
    sentences = [(display.note,) if display.note else (), *_sentences(plan, labels), never]
    return Table(
        title=("Power of the planned trial" if display.title is None else display.title,),
        stub_header=("Outcome",),
        columns=[
            Column(("Effect" + " (%)" * (plan.units == "percent"),), unit=REPEATED),
            *(Column((_HEADERS[x],), (cut,) * bool(cut)) for cut in cuts for x in fields),
        ],
        panels=panels + [Panel((title,), records)] * bool(records),
        notes=[joined(sentences, " ")] * (display.note is not False),
    )


def _cell(field: str, value: float) -> Figure:
    """Show a power to two decimals, and any other number to three digits."""
    if not math.isfinite(value):
        return Figure("NA" if math.isnan(value) else "none")
    decimals = 2 if "power" in field else decimals_for([abs(value)], [value]) if value else 0
    return Figure(format_number(value, decimals), value=value)


def _size(n: float) -> Figure:
    return Figure(f"{n:,.0f}", aligned=False, value=n) if math.isfinite(n) else Figure("none")


def _sentences(plan: Plan, labels: Labels) -> Iterator[Phrase]:
    """Say how the trial is assigned and analysed, what the columns mean, and how sure they are."""
    run, options = plan.run, plan.options
    study, what = run.studies[0], plan.unit_name
    arms = [
        (*labels.group(level, str(study.group)), f" ({format_share(share, 2)})")
        for level, share in zip(study.levels, plan.shares, strict=True)
    ]
    strata = f", within {plan.n_strata:,} strata" * (plan.n_strata > 1)
    yield (
        f"The data have {plan.n_units:,} {what}, which are assigned at random to ",
        *joined([joined(arms[:-1], ", "), arms[-1]], " and "),
        f"{strata}.",
    )
    if plan.replaces_column:
        yield (
            "Their own ",
            *labels.term(str(study.group)),
            " is replaced, so its effects count as noise.",
        )
    yield from describe_design(study, labels)
    if not plan.varied:
        yield from describe_winsorizing(run, study, labels, False)
    errors = ", and standard errors in the outcomes' units" * bool(plan.units)
    yield (f"Effects are in {_UNITS[plan.units]}{errors}.",)
    if plan.compliance < 1:
        yield (f"They are effects on the {format_share(plan.compliance)} who take up treatment.",)
    if plan.attrition:
        yield (f"{format_share(plan.attrition)} of the rows are lost at random.",)
    sides, count = "two" if options.alternative == "two-sided" else "one", len(run.rows)
    level, power = format_share(options.alpha), format_share(plan.power)
    if count == 1:
        yield (f"The test is {sides}-sided at {level}. The detectable effect has {power} power.",)
    else:
        yield (
            f"Power is that of {count:,} {sides}-sided tests at a familywise level of {level} "
            f"(step-down of Kock and Preinerstorfer 2026). The detectable effect has {power} power "
            "if it is the only effect.",
        )
    yield ("Decisions allow for the worst case of corrupt rows.",) * options.worst_case
    yield (
        "With data of this size, a standard error or detectable effect may be off by "
        f"{plan.doubt:.0%} (90% confidence; seed {options.seed}).",
    )
