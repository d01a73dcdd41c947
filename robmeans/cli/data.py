"""The flags for reading, and the data that the command analyses."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robmeans.cli import values
from robmeans.cli.console import as_flag
from robmeans.core import Formulas, Options, RobmeansError, equations_of, name_of, suggestion
from robmeans.design import (
    Columns,
    Factor,
    baselines_of,
    columns_in,
    columns_used,
    formula_of,
    reserved_columns,
    select_outcomes,
)
from robmeans.reading import Doubt, ReadOptions, read_file, require_columns, settle


def add_reading_flags(group: Any) -> None:
    add = group.add_argument
    rows = {"type": values.several(values.rows), "action": "extend", "metavar": "ROWS"}
    cells = {"type": values.named(str), "action": "append", "metavar": "[COLUMN=]VALUE"}
    column = {"action": "append", "metavar": "COLUMN"}
    add("--sheet", metavar="NAME|N", help="the sheet of a workbook")
    add("--transpose", action="store_true", help="the variables are in rows, as genes often are")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--separator", type=values.separator, metavar="CHAR", help="such as ';' or tab")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--header-row", type=values.integer, metavar="N", help="row of column names; 0 for none")
    add("--skip-rows", help="rows to leave out, such as 2,40-50,90-", **rows)
    add("--keep-rows", help="rows that are data, whatever they look like", **rows)
    add(
        "--rename",
        type=values.pair(values.integer),
        action="append",
        metavar="POSITION=NAME",
        help="name a column; this and the next five are repeatable",
    )
    add("--na-values", help="a value that means missing", **cells)
    add("--keep-values", help="a value that means what it says", **cells)
    add("--recode", nargs=3, action="append", metavar=("COLUMN", "OLD", "NEW"), help="mend a value")
    add("--as-text", help="read as text", **column)
    add("--as-numbers", help="read as numbers, without currency or percent signs", **column)


def read_data(flags: argparse.Namespace, formulas: Formulas, options: Options) -> pd.DataFrame:
    """The whole file, questioned only about the columns that the analysis uses."""
    frame, doubts = read_file(flags.file, _read_options(flags))
    if doubts:
        settle(doubts, columns_in_use(formulas, options, frame, doubts))
    return frame


def add_value_labels(frame: pd.DataFrame, given: Sequence[Sequence[str]]) -> None:
    """Put the labels of --value-label over any that the file has."""
    require_columns([column for column, _, _ in given], list(frame.columns))
    for column, value, text in given:
        known = {name_of(level): level for level in frame[column].dropna().unique()}
        if value not in known:
            raise RobmeansError(
                f"--value-label names {value!r}, which is no value of {column!r}. "
                + suggestion(value, known)
            )
        frame.attrs.setdefault("value_labels", {}).setdefault(column, {})[known[value]] = text


def _read_options(flags: argparse.Namespace) -> ReadOptions:
    recode: dict[str, dict[str, str]] = {}
    for column, old, new in flags.recode or ():
        recode.setdefault(column, {})[old] = new
    return ReadOptions(
        transpose=flags.transpose,
        sheet=flags.sheet,
        encoding=flags.encoding,
        separator=flags.separator,
        decimal=flags.decimal,
        header_row=flags.header_row,
        skip_rows=tuple(flags.skip_rows or ()),
        keep_rows=tuple(flags.keep_rows or ()),
        rename=values.one_or_each("rename", flags.rename or ()),
        na_values=_by_column(flags.na_values or ()),
        keep_values=_by_column(flags.keep_values or ()),
        recode=recode,
        as_text=tuple(flags.as_text or ()),
        as_numbers=tuple(flags.as_numbers or ()),
        spell=as_flag,
    )


def _by_column(given: Sequence[values.Named[str]]) -> Mapping[str | None, tuple[str, ...]]:
    return {column: tuple(value for c, value in given if c == column) for column, _ in given}


def columns_in_use(
    formulas: Formulas, options: Options, frame: pd.DataFrame, doubts: Sequence[Doubt]
) -> set[str]:
    """The columns used, and those that a dot would pick up once their doubts were settled."""
    columns = Columns(_stand_in(frame, doubts))
    each = (
        _of_equation(text, replace(options, **own), columns) for text, own in equations_of(formulas)
    )
    return set(map(name_of, options.long or ())).union(*each)


def _of_equation(text: str, options: Options, columns: Columns) -> set[str]:
    formula = formula_of(text, columns, options)
    used = reserved_columns(formula, columns, options)
    outcomes = [item for adding, item in formula.outcomes if adding]
    factors = [item for item in outcomes if isinstance(item, Factor)]
    # In long data a selector picks entries of the name column, not columns.
    if len(factors) < len(outcomes) and not options.long:
        chosen = select_outcomes(formula, columns, used, options.baseline)
        factors = [Factor(name, is_code) for name, is_code in chosen.items()]
    for factor in factors:
        used |= columns_used(factor, columns) | set(baselines_of(options.baseline, factor.text))
    return used | (columns_in(options.where, columns) if options.where else set())


def _stand_in(frame: pd.DataFrame, doubts: Sequence[Doubt]) -> pd.DataFrame:
    """One row with the same columns: a number where they are or may be numbers, else text."""
    hidden = {doubt.column for doubt in doubts if doubt.hides_numbers}
    row = [0 if t.kind in "biuf" or name in hidden else "" for name, t in frame.dtypes.items()]
    return pd.DataFrame(np.array([row], dtype=object), columns=frame.columns, dtype=object)
