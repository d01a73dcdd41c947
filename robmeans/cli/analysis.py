"""The flags of the analysis, and the keywords of `stepdown` that they stand for."""

import argparse
import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from robmeans.cli.values import Named, flag_of, integer, named, number, one_or_each, pair, several
from robmeans.core import (
    ALTERNATIVES,
    CONTRASTS,
    CUTS,
    MISSING,
    MISSING_COVARIATES,
    SHARE_OF,
    VCOV,
    RobmeansError,
    RobmeansWarning,
    Tuning,
    is_automatic,
    suggestion,
)
from robmeans.inference import METHODS
from robmeans.report import Findings

_LAMBDAS = [field.name for field in dataclasses.fields(Tuning)]
_AS_GIVEN = (
    "alpha", "method", "calibrate", "draws", "alternative", "pooled", "missing",
    "long", "by", "contrasts", "weights", "worst_case", "progress", "n_jobs",
    "test", "where", "vcov", "time", "lags", "missing_covariates", "cuts", "share_of", "cut_by",
)  # fmt: skip
_ONE_OR_EACH = ("contamination", "null", "winsorize", "labels")


def add_analysis_flags(parser: argparse.ArgumentParser) -> None:
    _add_test(parser.add_argument_group("the test").add_argument)
    _add_design(parser.add_argument_group("the design").add_argument)
    add = parser.add_argument_group("tuning (one value, or LEVEL=X for each group)").add_argument
    helps = (
        "times contamination, the share clipped (1.01; 2 with --worst-case)",
        "times log(dn)/n, the share clipped besides (0.1)",
        "the same for the covariance, with --no-calibrate (1.01)",
        "the same for the covariance, with --no-calibrate (0.07)",
    )
    for name, text in zip(_LAMBDAS, helps, strict=True):
        add(flag_of(name), type=named(number), action="append", metavar="[LEVEL=]X", help=text)


def stepdown_keywords(flags: argparse.Namespace) -> dict[str, Any]:
    """Only what was given, so that the defaults are the library's."""
    given = {name: value for name, value in vars(flags).items() if value is not None}
    keywords = {name: given[name] for name in _AS_GIVEN if name in given}
    keywords |= {name: one_or_each(name, given[name]) for name in _ONE_OR_EACH if name in given}
    if lambdas := {name: one_or_each(name, given[name]) for name in _LAMBDAS if name in given}:
        keywords["tuning"] = _tuning(lambdas)
    if columns := given.get("cluster"):
        keywords["cluster"] = columns if len(columns) > 1 else columns[0]
    if "baseline" in given:
        keywords["baseline"] = _baselines(given["baseline"])
    if "reference" in given:
        formulas = [given.get("formula", ""), *(words[0] for words in given.get("equation", ()))]
        keywords["reference"] = _references(given["reference"], " ".join(formulas))
    return {**keywords, "rng": flags.seed}


def warn_of_idle_labels(
    labels: Mapping[str, str], data: pd.DataFrame, runs: list[Findings]
) -> None:
    """In Python one dict may serve many analyses. On a command line, a stray name is a slip."""
    known = [*(name for run in runs for name in run.names), *data]
    for name in labels.keys() - known:
        hint = suggestion(name, dict.fromkeys(known))
        message = f"--labels names {name!r}, which is no outcome, column or group. {hint}"
        warnings.warn(message, RobmeansWarning, stacklevel=2)


def _add_test(add: Callable[..., Any]) -> None:
    each = {"type": named(number), "action": "append"}
    switch = {"action": "store_true", "default": None}
    add(
        "--contamination",
        metavar="[LEVEL=]SHARE",
        help="bound on the share of bad rows (0); repeat to give each group its own",
        **each,
    )
    add("--alpha", type=number, metavar="LEVEL", help="familywise level (0.05)")
    add("--method", choices=tuple(METHODS), help="source of the critical values (bootstrap)")
    add("--draws", type=integer, metavar="B", help="simulated draws (10000)")
    add("--seed", type=integer, metavar="N", help="by default one is drawn, and shown")
    add("--alternative", choices=ALTERNATIVES, help="(two-sided)")
    add("--null", metavar="[OUTCOME=]X", help="value under the null (0); repeatable", **each)
    add(
        "--winsorize",
        type=named(_shares),
        action="append",
        metavar="[OUTCOME=]SHARE[,SHARE]",
        help="cut this share of each tail, or auto; 0,0.01 is the top 1%% only; repeatable",
    )
    add(
        "--cuts",
        choices=CUTS,
        help="cut each group apart, all residuals together, or the outcome as winsor2 does (group)",
    )
    add("--cut-by", action="append", metavar="COLUMN", help="own cuts for each level; repeatable")
    add("--share-of", choices=SHARE_OF, help="what --contamination and --winsorize count (rows)")
    add("--pooled", help="the groups' covariances are known to be equal", **switch)
    add("--worst-case", help="allow for the worst that contamination can do", **switch)
    add(
        "--no-calibrate",
        dest="calibrate",
        action="store_false",
        default=None,
        help="the published procedure; for a regression, the ordinary t-test",
    )
    add("--n-jobs", type=integer, metavar="N", help="workers; -1 for every core")
    add("--progress", action=argparse.BooleanOptionalAction, help="always or never show a bar")


def _add_design(add: Callable[..., Any]) -> None:
    add(
        "--reference",
        action="append",
        metavar="[VARIABLE=]LEVEL",
        help="label or code of the base group, or of a level to leave out (the first); repeatable",
    )
    add("--contrasts", choices=CONTRASTS, help="each group against the reference, or all pairs")
    add(
        "--test",
        action="append",
        metavar="TERM",
        help='a coefficient or a combination, such as "t1 - t2"; repeatable',
    )
    add("--where", metavar="CONDITION", help='keep these rows, such as "age >= 18"')
    add(
        "--equation",
        nargs="+",
        action="append",
        metavar=("FORMULA", "OPTION=VALUE"),
        help="one more equation, with options of its own, such as weights=w; repeatable",
    )
    add("--by", metavar="COLUMN", help="test within subgroups, as one family")
    add("--cluster", action="append", metavar="COLUMN", help="dependent rows; twice for two-way")
    add("--time", metavar="COLUMN", help="dates or periods, for Newey-West standard errors")
    add("--lags", type=integer, metavar="N", help="their lags (1.3 times the root of the periods)")
    add("--vcov", choices=VCOV, help="standard errors (HC2; CR1 with clusters; HC1 with time)")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add(
        "--baseline",
        type=named(str),
        action="append",
        metavar="PATTERN|OUTCOME=COLUMN",
        help='each outcome\'s own covariate, such as "{}_pre" or "{}1={}0"; repeatable',
    )
    add("--missing", choices=MISSING, help="drop a missing value alone (outcome), its row, or stop")
    add(
        "--missing-covariates",
        choices=MISSING_COVARIATES,
        help="drop the row, or add a dummy (drop)",
    )
    add("--long", nargs=3, metavar=("UNIT", "NAME", "VALUE"), help="the columns of long data")
    add(
        "--labels",
        type=pair(str),
        action="append",
        metavar="NAME=TEXT",
        help="display name of an outcome, column or group; repeatable",
    )
    add(
        "--value-label",
        nargs=3,
        action="append",
        metavar=("COLUMN", "VALUE", "TEXT"),
        help="name one value of one column, as Stata does; repeatable",
    )


def _shares(text: str) -> float | list[float] | str:
    if is_automatic(text):
        return text
    return several(number)(text) if "," in text else number(text)


def _references(given: list[str], formulas: str) -> str | list[str] | dict[str, list[str]]:
    """Read each as VARIABLE=LEVEL if a formula has that variable. A level may be ">=65"."""
    found: dict[str, list[str]] = {}
    for text in given:
        name, equals, level = text.partition("=")
        is_named = (
            equals
            and re.search(r"\w", name)
            and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas)
        )
        found.setdefault(name if is_named else "", []).append(level if is_named else text)
    if "" not in found:
        return found
    if len(found) > 1:
        raise RobmeansError(
            f"--reference {found[''][0]} names no variable of the formula, though another does. "
            "Write each as VARIABLE=LEVEL."
        )
    return given if len(given) > 1 else given[0]


def _baselines(given: list[Named[str]]) -> list[str] | dict[str, list[str]]:
    """A pattern for all outcomes is one whose key is "{}"."""
    if all(key is None for key, _ in given):
        return [column for _, column in given]
    found: dict[str, list[str]] = {}
    for key, column in given:
        found.setdefault(key or "{}", []).append(column)
    return found


def _tuning(lambdas: dict[str, Any]) -> Tuning | dict[str, Tuning]:
    shared = {name: value for name, value in lambdas.items() if not isinstance(value, dict)}
    own: dict[str, dict[str, float]] = {}
    for name in lambdas.keys() - shared.keys():
        for level, value in lambdas[name].items():
            own.setdefault(level, {})[name] = value
    return {level: Tuning(**shared, **each) for level, each in own.items()} or Tuning(**shared)
