"""The options of tables and plots, validated once."""

import dataclasses
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from robmeans.core import (
    Keyword,
    RobmeansError,
    flag,
    incompatible,
    is_whole,
    listing,
    name_of,
    require_choice,
)
from robmeans.report.findings import ADJUSTMENTS, JOINT_TESTS, Findings
from robmeans.report.labels import Label, Latex
from robmeans.report.numbers import MOST_DECIMALS

DEFAULT_COLUMNS = ("mean", "n", "estimate", "std_error", "p_adjusted", "reject")
_COLUMNS_OF_STYLE = {
    "standard": DEFAULT_COLUMNS,
    "journal": ("mean", "estimate", "std_error", "p_adjusted", "n"),
    "balance": ("mean", "n", "estimate", "std_error", "normalized", "p_adjusted"),
    "regression": ("estimate", "std_error", "p_adjusted"),
}
COLUMNS = (
    *DEFAULT_COLUMNS, "interval", "statistic", "p_value", "critical_value", "step",
    "n_winsorized", "raw_estimate", "raw_std_error", "df", "rows_to_overturn", "normalized",
)  # fmt: skip
FOOT = (
    "control_mean", "control_sd", "n", "clusters", "controls", "fixed_effects", "weights",
    "winsorized", "first_stage_f", *JOINT_TESTS, "max_t", "draws",
)  # fmt: skip
DEFAULT_STARS = (0.1, 0.05, 0.01)
STYLES = tuple(_COLUMNS_OF_STYLE)

ROW_OPTIONS = ("labels", "order", "outcomes", "only_rejected", "top")
PLOT_OPTIONS = (*ROW_OPTIONS, "units", "intervals")
SIDE_BY_SIDE_OPTIONS = (
    *PLOT_OPTIONS, "style", "columns", "adjust", "digits", "stars", "title", "note", "remedies",
    "foot",
)  # fmt: skip
TABLE_OPTIONS = (*SIDE_BY_SIDE_OPTIONS, "std_errors")
# An option that does not apply to a table or plot is still accepted at its default value.
_UNSET = {"style": "standard", "order": "formula", "intervals": False, "only_rejected": False}

# These aliases annotate the keyword arguments of the public table and plot methods.
Style = Literal["standard", "journal", "balance", "regression"]
Units = Literal["percent", "sd"] | None
IntervalKind = bool | Literal["simultaneous", "pointwise"]
Note = Label | Literal[False] | None
Names = str | Sequence[Any] | None
Placement = Literal["beside", "beneath"] | None
Stars = bool | float | Sequence[float] | None
Digits = int | Mapping[Any, int] | None


@dataclass(frozen=True, kw_only=True)
class Display:
    """The validated options of a table or plot.

    `columns` includes the columns that ``intervals=`` and ``adjust=`` add.
    """

    style: str
    units: str | None
    pointwise: bool  # whether intervals are pointwise rather than simultaneous
    columns: tuple[str, ...]
    adjust: tuple[str, ...]
    std_errors: str | None
    stars: tuple[float, ...]  # the significance levels, largest first; empty for no stars
    digits: int | Mapping[str, int] | None
    labels: Mapping[Any, Any] | None
    order: str | tuple[str, ...]
    outcomes: tuple[str, ...] | None
    only_rejected: bool
    top: int | None
    title: Label | None
    note: Note
    remedies: bool | None  # whether cautions suggest a remedy; None means on screen only
    foot: tuple[str, ...] | None  # the rows of the foot, if the user chose them
    usual_foot: tuple[str, ...] = ()  # those that the table's layout has otherwise
    stacks_all: bool = False  # All of a contrast's statistics must share its column.

    @property
    def foot_rows(self) -> tuple[str, ...]:
        return self.usual_foot if self.foot is None else self.foot

    @property
    def journal(self) -> bool:
        """Say whether the style is one of those that are laid out for a paper.

        These number their columns, and by default put standard errors beneath the estimates.
        """
        return self.style != "standard"

    @property
    def limits(self) -> tuple[str, str]:
        """Name the columns that hold the lower and upper ends of the confidence intervals."""
        return ("pointwise_low", "pointwise_high") if self.pointwise else ("conf_low", "conf_high")

    def advises(self, on_screen: bool) -> bool:
        """Say whether the cautions beneath the table should suggest their remedies."""
        return on_screen if self.remedies is None else self.remedies

    def at_most(self, top: int) -> "Display":
        """Give the same options, limited to the `top` rows with the strongest evidence."""
        return dataclasses.replace(self, top=top)


def read_display(
    runs: Sequence[Findings], given: Mapping[str, Any], valid: Sequence[str]
) -> Display:
    """Validate the options `given` for a table or plot of the analyses in `runs`.

    An option that is not among the `valid` ones is an error, unless it is None or its default.
    """
    for name, value in given.items():
        is_unset = value is None or (isinstance(value, str | bool) and value == _UNSET.get(name))
        if name not in valid and not is_unset:
            raise RobmeansError(
                f"There is no option {name!r} here. Choose from {listing(sorted(valid), 30)}."
            )
    require_choice("style", style := given.get("style", "standard"), STYLES)
    adjust, remedies = _choices("adjust", given.get("adjust"), ADJUSTMENTS), given.get("remedies")
    intervals, units, note = given.get("intervals", False), given.get("units"), given.get("note")
    if isinstance(intervals, str):
        require_choice("intervals", intervals, ("simultaneous", "pointwise"))
    has_means = any(each.group or each.is_mean for run in runs for each in run.contrasts)
    available = {"mean": has_means, "n": any(run.rows["n"].notna().any() for run in runs)}
    columns = _columns(
        given.get("columns"),
        [name for name in _COLUMNS_OF_STYLE[style] if available.get(name, True)],
        isinstance(intervals, str) or flag("intervals", intervals),
        style,
    )
    if style == "regression" and given.get("std_errors") == "beside":
        reason = "its statistics stand beneath the estimates"
        raise incompatible(Keyword("style", style), Keyword("std_errors", "beside"), reason)
    if (style == "balance" or "normalized" in columns) and not all(all(r.groups) for r in runs):
        raise RobmeansError(
            Keyword("style", style) if style == "balance" else "The column 'normalized'",
            " compares groups. Name the arms as the group, as in 'age + income ~ treat'.",
        )
    if units and ("normalized" in columns or (units == "percent" and "raw_std_error" in columns)):
        other = (
            "normalized differences" if "normalized" in columns else "the column 'raw_std_error'"
        )
        raise incompatible(Keyword("units", units), other, "that has no form in these units")
    after_p = max((at + 1 for at, name in enumerate(columns) if name[:2] == "p_"), default=None)
    if "rows_to_overturn" in columns and not all("rows_to_overturn" in run.rows for run in runs):
        what = "instruments, sunab() or fitted models"
        raise incompatible("The column 'rows_to_overturn'", what, "no bound is known for them")
    known = dict.fromkeys(name for run in runs for name in run.rows["outcome"].tolist())
    return Display(
        style=style,
        units=units,
        pointwise=intervals == "pointwise",
        columns=(
            *columns[:after_p],
            *(f"p_{x}" for x in adjust),
            *columns[after_p or len(columns) :],
        ),
        adjust=adjust,
        std_errors=_std_errors(given.get("std_errors"), columns),
        stars=_stars(given.get("stars"), columns),
        digits=_digits(given.get("digits"), known),
        labels=_labels(given.get("labels")),
        order=_order(given.get("order", "formula"), known),
        outcomes=_outcomes("outcomes", given.get("outcomes"), known),
        only_rejected=flag("only_rejected", given.get("only_rejected", False)),
        top=_top(given.get("top")),
        title=words("title", given.get("title")),
        note=False if note is False else words("note", note),
        remedies=None if remedies is None else flag("remedies", remedies),
        foot=None if given.get("foot") is None else _choices("foot", given["foot"], FOOT),
    )


def words(option: str, value: object) -> Label | None:
    """Return an option's value after checking that it is a string, a `Latex` or None."""
    if value is None or isinstance(value, str | Latex):
        return value
    raise RobmeansError(Keyword(option), f" must be a string or a robmeans.Latex; got {value!r}.")


def as_list(value: Any) -> list[Any]:
    """Turn an iterable into a list, and a string or other single value into a list of one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _choices(option: str, value: object, valid: Sequence[str]) -> tuple[str, ...]:
    """Check an option that takes one or several of the `valid` names, and drop repeats."""
    chosen = [] if value is None else as_list(value)
    for choice in chosen:
        require_choice(option, choice, valid)
    return tuple(dict.fromkeys(chosen))


def _columns(value: object, default: Sequence[str], intervals: bool, style: str) -> tuple[str, ...]:
    """Give the columns to show, with the interval after the estimate if `intervals` adds it."""
    columns = list(default if value is None else _choices("columns", value, COLUMNS))
    if not columns:
        raise RobmeansError(f"columns is empty. Choose from {listing(COLUMNS, 30)}.")
    if style == "regression" and {"mean", "n"} & set(columns):
        raise RobmeansError(
            "The regression style has the mean and N at its foot. Drop them from ",
            Keyword("columns"),
            ", and name 'control_mean' or 'n' in ",
            Keyword("foot"),
            ".",
        )
    if "mean" in columns and "mean" not in default:
        raise RobmeansError(
            Keyword("columns"), " names 'mean', and a test of coefficients has no groups. Drop it."
        )
    if intervals and "interval" not in columns:
        after = [at for at, name in enumerate(columns) if name in ("estimate", "std_error")]
        columns.insert(max(after, default=len(columns)) + 1, "interval")
    return tuple(columns)


def _std_errors(value: Any, columns: Collection[str]) -> str | None:
    if value is not None:
        require_choice("std_errors", value, ("beside", "beneath"))
        _require_columns(Keyword("std_errors", value), ("estimate", "std_error"), columns)
    return value


def _stars(value: Any, columns: Collection[str]) -> tuple[float, ...]:
    """Check ``stars=``, and give the significance levels that earn a star, largest first."""
    if value is None:
        return DEFAULT_STARS if "estimate" in columns else ()
    if isinstance(value, bool | np.bool_):
        value = DEFAULT_STARS if value else ()
    levels = as_list(value)
    if len(levels) > 4 or not all(isinstance(p, numbers.Real) and 0 < float(p) < 1 for p in levels):
        raise RobmeansError(
            Keyword("stars"),
            " must be True, False or up to four levels between 0 and 1, such as "
            f"[0.05, 0.01]; got {value!r}.",
        )
    if levels:
        _require_columns(Keyword("stars"), ("estimate",), columns)
    return tuple(sorted(set(map(float, levels)), reverse=True))


def _require_columns(option: Keyword, needed: Sequence[str], columns: Collection[str]) -> None:
    for name in needed:
        if name not in columns:
            raise RobmeansError(option, f" needs {name!r} in columns. Add it, or drop the option.")


def _digits(value: Any, known: Collection[str]) -> int | dict[str, int] | None:
    if value is None:
        return None
    for count in value.values() if isinstance(value, Mapping) else [value]:
        if not (is_whole(count) and 0 <= count <= MOST_DECIMALS):
            raise RobmeansError(
                Keyword("digits"),
                f" must be a count of decimals from 0 to {MOST_DECIMALS}, or "
                f"one for each outcome named; got {count!r}.",
            )
    if not isinstance(value, Mapping):
        return int(value)
    _require_outcomes("digits", list(map(name_of, value)), known)
    return {name_of(outcome): int(count) for outcome, count in value.items()}


def _labels(value: object) -> dict[Any, Any] | None:
    if value is not None and not isinstance(value, Mapping):
        raise RobmeansError("labels must be a dict, such as {'profit': 'Monthly profit'}.")
    return None if value is None else dict(value)


def _order(value: object, known: Collection[str]) -> str | tuple[str, ...]:
    if isinstance(value, str) and value in ("formula", "evidence"):
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise RobmeansError(
            f"order must be 'formula', 'evidence' or a list of outcomes; got {value!r}."
        )
    return _outcomes("order", value, known) or ()


def _outcomes(option: str, value: object, known: Collection[str]) -> tuple[str, ...] | None:
    """Check that an option names only `known` outcomes, and give their names without repeats."""
    if value is None:
        return None
    names = tuple(dict.fromkeys(map(name_of, as_list(value))))
    if not names:
        raise RobmeansError(f"{option} is an empty list. Name an outcome, or drop the option.")
    _require_outcomes(option, names, known)
    return names


def _require_outcomes(option: str, names: Sequence[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise RobmeansError(
                Keyword(option),
                f" names {name!r}, which is not an outcome. "
                f"Choose from {listing(list(known), 12)}.",
            )


def _top(value: Any) -> int | None:
    if value is not None and not (is_whole(value) and value >= 1):
        raise RobmeansError(Keyword("top"), f" must be a count of rows, at least 1; got {value!r}.")
    return None if value is None else int(value)
