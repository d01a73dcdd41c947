"""The options of `read_table`, validated once."""

import codecs
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from robmeans.core import RobmeansError, flag, is_whole, name_of

Spell = Callable[[str, Any], str]
ValuesByColumn = Mapping[str | None, tuple[str, ...]]  # The key None stands for every column.


def as_keyword(option: str, value: Any) -> str:
    """Write an option as a Python caller types it, as in ``decimal=','``."""
    return f"{option}={value!r}"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options for reading one file, which `read_table` documents.

    Values to look for in the file are held as text, as a file or the command line gives them.
    """

    columns: tuple[str, ...] | None = None
    transpose: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: tuple[range, ...] = ()
    keep_rows: tuple[range, ...] = ()
    rename: Mapping[int, str] = field(default_factory=dict)
    na_values: ValuesByColumn = field(default_factory=dict)
    keep_values: ValuesByColumn = field(default_factory=dict)
    recode: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    as_text: tuple[str, ...] = ()
    as_numbers: tuple[str, ...] = ()
    spell: Spell = as_keyword  # Messages use this to write an option as the user would type it.

    def __post_init__(self) -> None:
        flag("transpose", self.transpose)
        _check_text_options(self)
        _check_positions(self)
        _check_conflicts(self)

    def missing_in(self, column: str) -> set[str]:
        """Give the values that `na_values` declares missing in a column."""
        everywhere = set(self.na_values.get(None, ())) - set(self.keep_values.get(column, ()))
        return everywhere | set(self.na_values.get(column, ()))

    def kept_in(self, column: str) -> set[str]:
        """Give the values that `keep_values` declares to be true values in a column."""
        return {*self.keep_values.get(None, ()), *self.keep_values.get(column, ())}

    def columns_named(self) -> list[str]:
        """List the columns named in the options that change how a column's values are read."""
        named = [*self.na_values, *self.keep_values, *self.recode, *self.as_text, *self.as_numbers]
        return [name for name in named if name is not None]

    def subset_of(self, names: list[str]) -> list[str] | None:
        """List those of a file's column `names` that must be read, or give None to read them all.

        All are read if `columns` is not given, if any is renamed, or if the columns that the
        options name are not each found once in `names`.
        """
        wanted = {*(self.columns or ()), *self.columns_named()}
        found = [name for name in names if name in wanted]
        return found if self.columns and not self.rename and len(found) == len(wanted) else None


def options_from(keywords: Mapping[str, Any]) -> ReadOptions:
    """Build `ReadOptions` from the keyword arguments of `read_table`."""
    forms: dict[str, Callable[[Any], Any]] = {"recode": recoding, "columns": texts_of}
    forms |= {name: partial(row_ranges, name) for name in ("skip_rows", "keep_rows")}
    forms |= dict.fromkeys(("na_values", "keep_values"), values_by_column)
    forms |= dict.fromkeys(("as_text", "as_numbers"), texts_of)
    given = {name: value for name, value in keywords.items() if value is not None}
    return ReadOptions(**{k: forms[k](v) if k in forms else v for k, v in given.items()})


def texts_of(values: Any) -> tuple[str, ...]:
    """Convert one value or several to a tuple of distinct texts."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(dict.fromkeys(map(name_of, values if several else [values])))


def values_by_column(values: Any) -> ValuesByColumn:
    """Convert `na_values` or `keep_values` to texts by column, where None means all columns."""
    if isinstance(values, Mapping):
        return {name_of(key): texts_of(each) for key, each in values.items() if each is not None}
    return {None: texts_of(values)}


def recoding(recode: Any) -> dict[str, dict[str, str]]:
    """Check the `recode` option, and give it with its column names and values as text."""
    if not (isinstance(recode, Mapping) and all(isinstance(m, Mapping) for m in recode.values())):
        raise RobmeansError(f"recode must be {{column: {{old: new}}}}; got {recode!r}.")
    if any(new is None for changes in recode.values() for new in changes.values()):
        raise RobmeansError("recode cannot make a value missing. List the value in na_values.")
    return {
        name_of(column): {name_of(old): name_of(new) for old, new in changes.items()}
        for column, changes in recode.items()
    }


def row_ranges(option: str, rows: Any) -> tuple[range, ...]:
    """Convert an option's row numbers and ranges of row numbers to a tuple of ranges."""
    # A bare number is refused: pandas would take it for a count of rows.
    listed: list[Any] = list(rows) if np.iterable(rows) and not isinstance(rows, range) else [None]
    items = [rows] if isinstance(rows, range) else listed
    if not all(is_whole(item) or (isinstance(item, range) and item.step > 0) for item in items):
        raise RobmeansError(
            f"{option} must hold row numbers, such as [2] or range(40, 51); got {rows!r}."
        )
    return tuple(item if isinstance(item, range) else range(item, item + 1) for item in items)


def among(rows: np.ndarray, spans: Iterable[range]) -> np.ndarray:
    """Mark which of these ascending row numbers lie in any of the ranges."""
    found = np.zeros(len(rows), dtype=bool)
    for span in spans:
        part = slice(*np.searchsorted(rows, [span.start, min(span.stop, 2**62)]))
        found[part] |= (rows[part] - span.start) % span.step == 0
    return found


def _check_text_options(options: ReadOptions) -> None:
    """Raise an error if the decimal mark, the separator or the encoding is not a valid one."""
    spell, separator = options.spell, options.separator
    if options.decimal not in (None, ".", ","):
        raise RobmeansError(f"{spell('decimal', options.decimal)} must be '.' or ','.")
    if separator is not None and separator not in list(",;\t|:^~"):
        raise RobmeansError(
            f"{spell('separator', separator)} must be a tab or one of the characters , ; | : ^ ~"
        )
    try:
        "".encode(codecs.lookup(options.encoding or "utf-8").name)
    except (LookupError, TypeError):
        raise RobmeansError(
            f"{spell('encoding', options.encoding)} is no known encoding. Common ones are utf-8, "
            "utf-16, cp1252 (Western), cp1250 (Central European), cp1251 (Cyrillic) and gbk."
        ) from None


def _check_positions(options: ReadOptions) -> None:
    """Raise an error if an option that points to a row, a column or a sheet is malformed."""
    spell, header, rename = options.spell, options.header_row, options.rename
    if header is not None and not (is_whole(header) and header >= 0):
        raise RobmeansError(
            f"{spell('header_row', header)} must be a row number from 1, or 0 for no header."
        )
    if not (options.sheet is None or isinstance(options.sheet, str) or is_whole(options.sheet)):
        raise RobmeansError(f"{spell('sheet', options.sheet)} must be one name or one number.")
    if not isinstance(rename, Mapping) or not all(
        is_whole(position) and position > 0 and isinstance(name, str) and name
        for position, name in rename.items()
    ):
        raise RobmeansError(
            f"{spell('rename', rename)} must give a column's position, from 1, and its new name, "
            f"as in {spell('rename', {3: 'profit_2'})}."
        )
    for option in ("skip_rows", "keep_rows"):
        for span in getattr(options, option):
            if span.start < 1:
                raise RobmeansError(f"{spell(option, [span.start])}: rows are counted from 1.")


def _check_conflicts(options: ReadOptions) -> None:
    """Raise an error if two options contradict each other about a column or a value."""
    spell = options.spell
    for column in set(options.as_text) & set(options.as_numbers):
        raise RobmeansError(
            f"{spell('as_text', [column])} contradicts {spell('as_numbers', [column])}. Drop one."
        )
    for scope, values in options.na_values.items():
        for value in set(values) & set(options.keep_values.get(scope, ())):
            both = [value] if scope is None else {scope: [value]}
            raise RobmeansError(
                f"{spell('na_values', both)} contradicts {spell('keep_values', both)}. Drop one."
            )
