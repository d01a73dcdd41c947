"""The entry point of the ``robmeans`` command."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import robmeans
from robmeans.api import checked_options
from robmeans.cli.analysis import stepdown_keywords, warn_of_idle_labels
from robmeans.cli.console import complain, plain_warnings, say
from robmeans.cli.data import add_value_labels, read_data
from robmeans.cli.display import PLOTS, SHEETS, TABLES, refuse_idle_flags
from robmeans.cli.outputs import (
    Joined,
    check_targets,
    render_plan,
    render_ranks,
    render_result,
    render_rows,
    runs_of,
    suffix_of,
)
from robmeans.cli.parser import EXAMPLE_FORMULA, UsageError, equation_from, parse
from robmeans.cli.plan import plan_keywords
from robmeans.core import RobmeansError, is_automatic, write_whole
from robmeans.datasets import load_rand_hie

Render = Callable[[Any, str, argparse.Namespace], str | bytes]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Errors go to standard error and are not raised.

    Parameters
    ----------
    argv : list of str, optional
        The arguments, by default those of the process.

    Returns
    -------
    int
        0 on success, 1 after an error, 2 for a command line that cannot be parsed, 130 after
        Ctrl-C and 141 if standard output was closed.
    """
    try:
        with plain_warnings():
            _run(parse(sys.argv[1:] if argv is None else list(argv)))
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("robmeans: interrupted", sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes standard output again as it exits, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        complain("error", _explain(error))
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _run(flags: argparse.Namespace) -> None:
    names = flags.output or []
    suffixes = TABLES + SHEETS + (() if flags.form == "rank-table" else PLOTS)
    check_targets(names, suffixes, source=flags.file if flags.form == "file" else None)
    refuse_idle_flags(flags, [suffix_of(name) for name in names])
    if flags.form == "rank-table":
        grid = {"draws": flags.draws, "alpha": flags.alpha, "d": flags.hypotheses}
        table = robmeans.critical_rank_table(**{k: v for k, v in grid.items() if v})
        _deliver(table, render_ranks, flags)
    else:
        _analyse(flags)


def _analyse(flags: argparse.Namespace) -> None:
    keywords = stepdown_keywords(flags)
    options = checked_options(keywords)  # so that a bad option is refused before the reading
    first = EXAMPLE_FORMULA if flags.formula is None else flags.formula
    formulas = [first, *map(equation_from, flags.equation or ())]
    others = flags.beside or flags.below or []
    if any(len(words) < 2 for words in others) or (flags.name and not others):
        raise UsageError(
            "--beside and --below take a name and a formula; --name needs one of them."
        )
    if flags.term and not flags.joint_test:
        raise UsageError("--term chooses what --joint-test tests. Add that flag, or use --test.")
    more, planned = [equation_from(words[1:]) for words in others], plan_keywords(flags)
    if flags.form == "file":
        data = read_data(flags, [*formulas, *more], options)
    else:
        data = load_rand_hie(labelled=True)
    add_value_labels(data, flags.value_label or ())
    keywords["rng"] = options.seed  # Every column or panel then has the same.
    if planned:
        if flags.equation:
            raise UsageError("--power takes one formula. Drop --equation.")
        grid = _grid(flags.compare[0], flags.compare[1], keywords) if flags.compare else {}
        plan = robmeans.power(first, data, **keywords | planned | grid)
        _deliver(plan, render_plan, flags)
        if flags.quiet and flags.seed is None:
            complain("note", f"To repeat this run, pass --seed {plan.seed}.")
        return
    if flags.attrition:
        if flags.equation:
            raise UsageError("--attrition takes one formula. Drop --equation.")
        result: Any = robmeans.attrition(first, data, **keywords)
    elif flags.sensitivity:
        option, text = flags.sensitivity
        result = robmeans.sensitivity(formulas, data, **keywords | _grid(option, text, keywords))
    else:
        result = robmeans.stepdown(formulas, data, **keywords)
    subject, is_list = result, flags.winsorized_rows or flags.joint_test
    if flags.winsorized_rows:
        subject = result.winsorized_rows(data).rename_axis("row").reset_index()
    elif kind := flags.joint_test:
        terms = ["leads"] * (kind == "leads") + (flags.term or [])
        asked = {"equal": kind == "equal", "across_outcomes": kind == "across_outcomes"}
        subject = result.joint_test(terms or None, data=data, **asked)
    if others:
        names = [flags.name or "", *(words[0] for words in others)]
        if len(set(names)) < len(names):
            raise UsageError("Two columns or panels have the same name. Give each its own.")
        results = [result, *(robmeans.stepdown(each, data, **keywords) for each in more)]
        subject = Joined(dict(zip(names, results, strict=True)), bool(flags.beside))
    runs = runs_of(result if is_list else subject)
    warn_of_idle_labels(keywords.get("labels", {}), data, runs)
    _deliver(subject, render_rows if is_list else render_result, flags)
    if flags.quiet and flags.seed is None and runs[0].simulation.draws:
        complain("note", f"To repeat this run, pass --seed {result.seed}.")


def _grid(option: str, text: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Read the values of --sensitivity or --compare as a keyword. A share is of both tails."""
    if option in keywords:
        raise UsageError(f"{option}={text} sets --{option} for each column. Drop --{option}.")
    try:
        grid = [x if is_automatic(x) else float(x) for x in map(str.strip, text.split(","))]
    except ValueError:
        raise UsageError(f"{option}= needs shares, such as {option}=0,0.01,0.05.") from None
    if option == "winsorize":
        return {option: [x if is_automatic(x) else (x, x) for x in grid]}
    return {option: grid}


def _deliver(subject: Any, render: Render, flags: argparse.Namespace) -> None:
    """Render everything before writing anything, and print last: a pipe may close."""
    contents = {name: render(subject, suffix_of(name), flags) for name in flags.output or ()}
    screen = None if flags.quiet else str(render(subject, ".txt", flags))
    for name, content in contents.items():
        write_whole(name, content)
    if screen is not None:
        say(screen, sys.stdout)


def _explain(error: Exception) -> Exception | str:
    if isinstance(error, RobmeansError | OSError):
        return error
    if isinstance(error, MemoryError):
        return "Out of memory. Test fewer outcomes, or save only the columns that you need."
    return (
        f"{type(error).__name__}: {error}. This is a fault in robmeans. "
        "Please report it, with the command."
    )
