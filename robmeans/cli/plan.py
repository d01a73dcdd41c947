"""The flags with which --power plans a trial."""

import argparse
from typing import Any

from robmeans.cli import values
from robmeans.core import RobmeansError

_KEYWORDS = {"n": "n", "compliance": "compliance", "lost": "attrition"}  # by flag


def add_plan_flags(group: Any) -> None:
    add, repeated = group.add_argument, {"type": values.named(values.number), "action": "append"}
    add("--effect", metavar="[OUTCOME[@ARM]=]X", help="in any --units; repeatable", **repeated)
    add("--arm", metavar="NAME=SHARE", help="repeatable, with the control group first", **repeated)
    add("--n", type=values.several(values.integer), metavar="N,...", help="rows, or clusters")
    add("--compliance", type=values.number, metavar="SHARE", help="who take up treatment (1)")
    add("--lost", type=values.number, metavar="SHARE", help="of the rows, to attrition (0)")
    add(
        "--compare",
        type=values.pair(values.one_of(("contamination", "winsorize"))),
        metavar="OPTION=X,...",
        help="cuts to set side by side, such as winsorize=0,0.01",
    )


def plan_keywords(flags: argparse.Namespace) -> dict[str, Any]:
    """Give the keywords that only `power` has, or none without --power."""
    given = [x for x in (*_KEYWORDS, "effect", "arm", "compare") if getattr(flags, x) is not None]
    if flags.power is None:
        if given:
            raise RobmeansError(f"--{given[0]} is part of a plan. Add --power 0.8, or drop it.")
        return {}
    keywords = {_KEYWORDS[x]: getattr(flags, x) for x in given if x in _KEYWORDS}
    if flags.arm:
        keywords["arms"] = values.one_or_each("arm", flags.arm)
    if flags.effect:
        keywords["effect"] = effect = values.one_or_each("effect", flags.effect)
        for key in [x for x in effect if "@" in x] if isinstance(effect, dict) else ():
            outcome, _, arm = key.rpartition("@")
            if not isinstance(effect.setdefault(outcome, {}), dict):
                raise RobmeansError(
                    f"--effect sets {outcome!r} for all arms and for one. Keep one."
                )
            effect[outcome][arm] = effect.pop(key)
    return keywords | {"power": flags.power, "units": flags.units}
