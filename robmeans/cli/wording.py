"""Messages that name flags where the library's name keywords."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from robmeans._options import Options, Tuning
from robmeans.cli.values import flag_of
from robmeans.report.options import TABLE_OPTIONS
from robmeans.report.summary import LATEX_OPTIONS

_KEYWORDS = [field.name for kind in (Options, Tuning) for field in dataclasses.fields(kind)]
_FLAGS = {name: flag_of(name) for name in (*_KEYWORDS, *TABLE_OPTIONS, *LATEX_OPTIONS)}
_FLAGS |= {"rng": "--seed", "d": "--hypotheses", "tuning": "--lambda1 or --lambda2"}
_ANY = "|".join(_FLAGS)
# Quoted text comes from the data or the formula, and is passed over.
_MENTION = re.compile(
    r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
    rf"|(?<![\w(-])(?P<keyword>{_ANY})=(?P<value>'[^'\n]*'|-?\w+(?:\.\d+)?)?"
    rf"|(?P<subject>^(?:{_ANY})(?= (?:must|names|is a|needs|makes)\b)|\blambda[12](?:_cov)?\b)"
)
_PHRASES = {
    "convert the column with pandas.to_numeric": "read the column with --as-numbers",
    "{outcome: column} or a pattern": "OUTCOME=COLUMN or a pattern",
    "{outcome: count}": "OUTCOME=N",
    "a number or {outcome: number}": "a finite number",
    ", a numpy.random.Generator or None": "",
}


def as_flag(option: str, value: Any) -> str:
    """A reading option as it is typed in a shell."""
    flag = flag_of(option)
    if option in ("skip_rows", "keep_rows"):
        if isinstance(value, range) and len(value) > 1:
            return f"{flag} {value[0]}-{value[-1]}"
        return f"{flag} {','.join(map(str, value))}"
    if option == "recode":
        words = [(c, old, new) for c, changes in value.items() for old, new in changes.items()]
    elif isinstance(value, Mapping):
        words = [(f"{key}={item}",) for key, each in value.items() for item in _listed(each)]
    else:
        words = [("tab" if item == "\t" else item,) for item in _listed(value)]
    return " ".join(" ".join([flag, *map(_quoted, each)]) for each in words)


def with_flags(message: str) -> str:
    """A message of the library, reworded for the command line."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _MENTION.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    keyword, value = match["keyword"] or match["subject"], match["value"]
    if keyword is None:
        return match[0]
    if value == "False":
        off = keyword in ("calibrate", "progress", "stars")
        return flag_of(f"no_{keyword}") if off else f"no {_FLAGS[keyword]}"
    if keyword == "calibrate":
        return "the calibrated test (no --no-calibrate)"
    if value in (None, "True"):
        return _FLAGS[keyword]
    return (
        f"no {_FLAGS[keyword]}"
        if value == "None"
        else " ".join([_FLAGS[keyword], value.strip("'")])
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _quoted(value: Any) -> str:
    """Double quotes where they are safe, since the Windows prompt knows no others."""
    text = str(value)
    if re.fullmatch(r"[\w=+/:-][\w=+/:.-]*", text):
        return text
    if not re.search(r"""[$`"\\!]""", text):
        return f'"{text}"'
    return "'" + text.replace("'", "'\"'\"'") + "'"
