"""The public interface as a set of facts, one a line.

At a release, freeze the new ones: python -m tests.interface > tests/released/<version>.txt
"""

import dataclasses
import inspect

import robmeans as rm
from robmeans.cli import parser

_FORMS = {"file": "_file_parser", "example": "_example_parser", "rank-table": "_rank_parser"}
_CONSTRUCTED = ("Tuning", "Latex", "Equation")  # results come from functions


def facts():
    return sorted({*_names(), *_columns(), *_flags()})


def _names():
    public = {name: getattr(rm, name) for name in rm.__all__}
    public |= {f"datasets.{name}": getattr(rm.datasets, name) for name in rm.datasets.__all__}
    for name, thing in public.items():
        yield f"name {name}"
        if inspect.isfunction(thing) or name in _CONSTRUCTED:
            yield from _parameters(name, thing)
        if inspect.isclass(thing) and issubclass(thing, BaseException):
            yield from (
                f"base {name} {b.__name__}" for b in thing.__mro__ if b.__module__ == "builtins"
            )
        elif inspect.isclass(thing):
            yield from _members(name, thing)


def _members(name, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields}:
        if not member.startswith("_") or member.startswith(("__maketables", "_repr_")):
            yield f"name {name}.{member}"
            if inspect.isfunction(function := getattr(kind, member, None)):
                yield from _parameters(f"{name}.{member}", function)


def _parameters(name, function):
    required = []
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {at}"
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"parameter {name} takes any {each.kind.name}"
        elif each.default is each.empty:
            required.append(f"{each.name} ({place})")
        else:
            yield f"parameter {name} {each.name}={each.default!r} ({place})"
    # One fact for them all, so that a new required parameter is a break too.
    yield f"parameter {name} requires {', '.join(required) or 'nothing'}"


def _columns():
    people, formula = rm.datasets.load_rand_hie()[::20], "outpdol ~ female"
    result = rm.stepdown(formula, people, method="sidak")
    frames = {
        "tidy": result.tidy(),
        "glance": result.glance(),
        "steps": result.steps,
        "adjust": result.adjust(),
        "breakdown": result.breakdown(),
        "placebo": rm.placebo(formula, people, runs=1, method="sidak").tidy(),
        "sensitivity": rm.sensitivity(formula, people, contamination=[0], method="sidak").tidy(),
        "rank table": rm.critical_rank_table().tidy(),
    }
    for name, frame in frames.items():
        yield from (f"column {name} {at:02} {column}" for at, column in enumerate(frame.columns))


def _flags():
    for form, maker in _FORMS.items():
        for action in getattr(parser, maker)()._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"flag {form} {flag} takes {1 if action.nargs is None else action.nargs}"
                yield from (f"flag {form} {flag} {choice}" for choice in action.choices or ())


if __name__ == "__main__":
    print(*facts(), sep="\n")
