"""The command's three forms, and their help."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from robmeans import __version__
from robmeans.cli import values
from robmeans.cli.analysis import add_analysis_flags, stepdown_keywords
from robmeans.cli.data import add_reading_flags
from robmeans.cli.display import add_latex_flags, add_table_flags
from robmeans.cli.plan import add_plan_flags
from robmeans.core import Equation, RobmeansError, suggestion
from robmeans.report import JOINT_TESTS

EXAMPLE_FORMULA = "outpdol + drugdol + suppdol + mentdol + inpdol + mdvis + totadm ~ plan"

# Help is plain ASCII, so that any console can show it.
_USAGE = """robmeans FILE FORMULA [options]
       robmeans example [FORMULA] [options]
       robmeans rank-table [options]"""
_EXAMPLES = """examples:
  robmeans survey.dta "profit + revenue ~ treat" --contamination 0.01 \\
      --cluster village --seed 1 -o table.tex
  robmeans survey.csv "starts_with('spend_') ~ arm + age | stratum" \\
      --reference control --na-values -99 -o results.xlsx -o estimates.pdf
  robmeans long.csv ". ~ treat" --long household item value
  robmeans example --seed 1          the RAND Health Insurance Experiment
  robmeans rank-table --hypotheses 40    m(B,alpha,d)/B, to choose --draws

A formula is code: run only formulas that you trust. Data are never run."""


class UsageError(RobmeansError):
    """A command line that cannot be parsed."""


class _Once(argparse.Action):
    """A second --weights must not replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if flag and getattr(namespace, self.dest) is not None:
            parser.error(f"{flag} can be given only once")
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **texts: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **texts
        )
        self.register("action", None, _Once)
        # argparse would take -1e-3 and -1,5 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The flags, with `form` set to "file", "example" or "rank-table". Absent flags are None."""
    forms = {"example": _example_parser, "rank-table": _rank_parser}
    form = argv[0] if argv and argv[0] in forms else "file"
    parser = forms.get(form, _file_parser)()
    flags, extra = parser.parse_known_intermixed_args(argv if form == "file" else argv[1:])
    for word in extra:
        if word.startswith("--"):
            flag = word.partition("=")[0]
            known = re.findall(r"--[a-z][a-z0-9-]+", parser.format_help())
            hint = suggestion(flag, dict.fromkeys(known))
            nearest = hint if hint.startswith("Did") else f"See '{parser.prog} --help'."
            raise UsageError(f"{parser.prog} has no option {flag}. {nearest}")
    if extra:
        parser.error(
            f"Cannot place {extra[0]!r}. Put quotes around a formula or a name with spaces"
        )
    flags.form = form
    return flags


def _file_parser() -> _Parser:
    parser = _Parser(
        prog="robmeans",
        usage=_USAGE,
        description="Test many winsorized means at once, holding the familywise error rate.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("file", metavar="FILE", help="CSV, Stata, SPSS, SAS, Excel or Parquet")
    parser.add_argument("formula", metavar="FORMULA", help='such as "y1 + y2 ~ treat", in quotes')
    parser.add_argument("--version", action="version", version=f"robmeans {__version__}")
    _add_test_flags(parser)
    add_reading_flags(parser.add_argument_group("reading the file (rows count from 1)"))
    return parser


def _example_parser() -> _Parser:
    parser = _Parser(
        prog="robmeans example",
        usage="robmeans example [FORMULA] [options]",
        description="Analyse the first year of the RAND Health Insurance Experiment.",
        epilog='example:\n  robmeans example "meddol + mdvis ~ plan" --by female --seed 1',
    )
    parser.add_argument(
        "formula", metavar="FORMULA", nargs="?", help=f'by default "{EXAMPLE_FORMULA}"'
    )
    _add_test_flags(parser)
    return parser


def _rank_parser() -> _Parser:
    parser = _Parser(
        prog="robmeans rank-table",
        description="Tabulate m(B,alpha,d)/B, by default over the paper's grid.",
        epilog="example:\n  robmeans rank-table --draws 1000,10000 --alpha 0.05 --hypotheses 40",
    )
    counts, levels = values.several(values.integer), values.several(values.number)
    add = parser.add_argument
    add("--draws", type=counts, action="extend", metavar="B,...", help="bootstrap draws")
    add("--alpha", type=levels, action="extend", metavar="LEVEL,...", help="familywise levels")
    add("--hypotheses", type=counts, action="extend", metavar="D,...", help="family sizes")
    _add_output_flags(parser, ".tex .html .md .txt .docx .csv .xlsx")
    add_latex_flags(parser.add_argument_group("LaTeX"))
    return parser


def _add_test_flags(parser: _Parser) -> None:
    _add_output_flags(parser, ".tex .html .md .txt .docx .csv .xlsx, or a plot: .pdf .png .svg")
    add_analysis_flags(parser)
    add = parser.add_argument_group("other exhibits").add_mutually_exclusive_group().add_argument
    add("--attrition", action="store_true", help="the shares missing by group, and Lee's bounds")
    add(
        "--joint-test",
        type=values.one_of(JOINT_TESTS),
        metavar="KIND",
        help=f"list F tests with their statistics: {', '.join(JOINT_TESTS)}",
    )
    add("--power", type=values.number, metavar="SHARE", help="plan a trial for this power, as 0.8")
    add("--winsorized-rows", action="store_true", help="list the values that were cut")
    add(
        "--sensitivity",
        type=values.pair(values.one_of(("contamination", "winsorize"))),
        metavar="OPTION=X,...",
        help="a column for each contamination or winsorize, such as winsorize=0,0.01,0.05",
    )
    for flag, place in (("--beside", "in a column beside"), ("--below", "in a panel below")):
        add(
            flag,
            nargs="+",
            action="append",
            metavar=("NAME", "FORMULA [OPTION=VALUE]"),
            help=f"a family of its own, {place} the first; repeatable",
        )
    parser.add_argument(
        "--term", action="append", help="an arm or term of --joint-test; repeatable"
    )
    parser.add_argument("--name", metavar="TEXT", help="of the first, with --beside or --below")
    add_plan_flags(parser.add_argument_group("planning a trial, with --power"))
    add_table_flags(parser.add_argument_group("tables and plots"))
    add_latex_flags(parser.add_argument_group("LaTeX"))


def _add_output_flags(parser: _Parser, kinds: str) -> None:
    add = parser.add_argument
    add("-o", "--output", action="append", metavar="PATH", help=f"write {kinds}; repeatable")
    add("-q", "--quiet", action="store_true", help="do not print the table")


def equation_from(words: Sequence[str]) -> Equation:
    """From --equation FORMULA OPTION=VALUE. With no value, the call's option is switched off."""
    formula, *settings = words
    parser, flags, cleared = _Parser(prog="robmeans"), [], dict[str, Any]()
    add_analysis_flags(parser)
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            parser.error(
                f"--equation takes a formula in quotes and then OPTION=VALUE; got {setting!r}"
            )
        if value:
            flags.append(f"{values.flag_of(name)}={value}")
        else:
            cleared[name.replace("-", "_")] = None
    found, unknown = parser.parse_known_args(flags)
    for flag in unknown:
        parser.error(f"An equation has no option {flag[2:].partition('=')[0]!r}")
    found.formula = formula
    keywords = {k: v for k, v in stepdown_keywords(found).items() if v is not None}
    return Equation(formula, **keywords | cleared)
