"""Giving every column of a raw table its name, its type and its missing values."""

import pandas as pd

from robmeans.core import RobmeansError, may_hold_codes, name_of, suggestion
from robmeans.reading import numeric
from robmeans.reading.dates import TimeFormat, to_times
from robmeans.reading.distinct import DistinctCells, cells_of, holds_cells
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats import name_columns
from robmeans.reading.missing_codes import apply_codes, code_doubts, recode_numbers
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, number_blocks, replaced
from robmeans.reading.spelling import clean
from robmeans.reading.stray_rows import refuse_second_header, refuse_summary_rows
from robmeans.reading.text import to_booleans, to_text


def interpret(raw: RawTable, options: ReadOptions) -> tuple[pd.DataFrame, list[Doubt]]:
    """Turn a raw table into a data frame with names and types, and list the doubts about it."""
    names, doubts = name_columns(raw, options)
    require_columns([*options.columns_named(), *(options.columns or ())], names)
    frame, named = raw.frame, set(options.columns_named())
    if raw.typed and (subset := options.subset_of(names)):
        frame = frame[sorted(map(names.index, subset))]
    # Most columns are plain numbers, which need only a quick screen for missing codes such as -99.
    found = (p[may_hold_codes(values, amid_values=True)] for p, values in number_blocks(frame))
    suspects, cells, changed = {*raw.value_labels, *raw.flaws}.union(*found), {}, {}
    for at, dtype in frame.dtypes.items():
        is_named = (name := names[at]) in named or None in options.na_values
        clock = raw.clocks[at] if raw.clocks and dtype.kind in "iuf" else None
        if clock and name not in options.as_numbers:
            changed[at], own = _times(name, frame[at], clock, raw, options)
            doubts += own
            continue
        if dtype.kind in "iuf" and not (is_named or at in suspects):
            continue
        column = given = frame[at]
        if name in options.as_numbers:
            column = _seconds_if_time(name, column, options)
        if holds_cells(column) or _is_retyped(name, column, raw, options):
            cells[at] = cells_of(name, column, raw, options)
            column, own = _typed(cells[at])
            doubts += own * (at not in raw.flaws)
        if column.dtype.kind in "iuf":
            column = column if at in cells else recode_numbers(name, column, options)
            column = apply_codes(name, column, options)
            doubts += code_doubts(name, column, raw.value_labels.get(at, {}), raw, options)
        elif isinstance(given.dtype, pd.CategoricalDtype) and at in cells:
            column = _in_category_order(column, given)
        if at in raw.flaws:
            doubts.append(Doubt(f"Column {name!r} {raw.flaws[at]}", True, name, True))
        if column is not given:
            changed[at] = column
    frame = replaced(frame, pd.DataFrame(changed))
    if not raw.typed:
        refuse_second_header(cells, raw, options)
        refuse_summary_rows(frame, list(cells.values()), raw, options)
    frame, unnamed = _named(frame, names, raw, options)
    return frame, [*raw.doubts, *unnamed, *doubts]


def require_columns(wanted: list[str], names: list[str]) -> None:
    """Raise an error, with a suggestion, if a `wanted` column is not among the file's `names`."""
    known = set(names)
    for name in wanted:
        if name not in known:
            raise RobmeansError(f"The file has no column {name!r}. {suggestion(name, names)}")


def _times(
    name: str, stored: pd.Series, clock: TimeFormat, raw: RawTable, options: ReadOptions
) -> tuple[pd.Series, list[Doubt]]:
    """Convert a column's numbers to dates or durations, with a `Doubt` if any is out of range."""
    stored = apply_codes(name, recode_numbers(name, stored, options), options)
    times = to_times(stored, clock)
    lost = stored[times.isna()].dropna()
    if name in options.as_text:
        times = times.astype(str).where(times.notna())
    if lost.empty:
        return times, []
    message = (
        f"Column {name!r} has a date or time out of range in {len(lost):,} row(s), first in "
        f"{raw.place(lost.index[0])}. {options.spell('na_values', {name: lost.tolist()[:1]})} "
        f"confirms that it is missing; {options.spell('as_numbers', [name])} reads the stored "
        "numbers."
    )
    return times, [Doubt(message, True, name)]


def _seconds_if_time(name: str, column: pd.Series, options: ReadOptions) -> pd.Series:
    """Convert a column of durations to seconds for `as_numbers`, and leave other columns alone.

    Dates and times of day, which Parquet files can hold, raise an error: they have no natural zero.
    """
    if column.dtype.kind == "m":
        return column.dt.total_seconds()
    if pd.api.types.infer_dtype(column).startswith(("date", "time", "period")):
        raise RobmeansError(
            f"Column {name!r} holds dates or times of day. Drop "
            f"{options.spell('as_numbers', [name])}, and subtract a starting point after reading."
        )
    return column


def _is_retyped(name: str, column: pd.Series, raw: RawTable, options: ReadOptions) -> bool:
    """Tell whether a column that already has a type must still be interpreted cell by cell."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.inferred_type == "string" or name in options.columns_named()
    return name in options.as_text or (name in options.recode and not raw.typed)


def _typed(cells: DistinctCells) -> tuple[pd.Series, list[Doubt]]:
    """Read a column of cells as numbers, booleans or text, and list what is doubtful."""
    forced = cells.name in cells.options.as_numbers
    declared_text = cells.raw.typed and any(isinstance(value, str) for value in cells.values)
    if cells.name in cells.options.as_text or (declared_text and not forced):
        return to_text(cells)
    if numeric.is_numeric(cells):
        doubt = numeric.mixed_units_doubt(cells) if forced else numeric.identifier_doubt(cells)
        if doubt is None:
            numbers, doubts = numeric.to_numbers(cells)
            return to_text(cells)[0] if numbers is None else numbers, doubts
    elif (booleans := to_booleans(cells)) is not None:
        return booleans.astype(float) if forced else booleans, []
    else:
        doubt = numeric.stray_text_doubt(cells)
    column, doubts = to_text(cells)
    return column, [doubt] if doubt else doubts


def _in_category_order(column: pd.Series, original: pd.Series) -> pd.Series:
    """Make `column` categorical in the order of `original`, which decides the reference group."""
    first_code = original.cat.codes.groupby(column.to_numpy()).min().sort_values()
    levels = [name_of(level) for level in first_code.index]
    return column.astype(pd.CategoricalDtype(levels, ordered=original.cat.ordered))


def _named(
    frame: pd.DataFrame, names: list[str], raw: RawTable, options: ReadOptions
) -> tuple[pd.DataFrame, list[Doubt]]:
    """Give the frame its column names, row numbers and labels, and list doubts about its names.

    A column with neither a name nor a value is dropped. One with values but no name gets a `Doubt`,
    unless the user said that the file has no header.
    """
    unnamed = [at for at in frame if not raw.names[at] and at + 1 not in options.rename]
    empty = {at for at in unnamed if frame[at].isna().all()}
    frame = frame.drop(columns=list(empty)) if empty else frame
    labels = {names[at]: clean(text) for at, text in raw.variable_labels.items()}
    codes = {
        names[at]: {k: clean(x) for k, x in own.items()} for at, own in raw.value_labels.items()
    }
    frame.columns, frame.index = pd.Index([names[at] for at in frame]), pd.Index(raw.rows)
    frame.attrs = {k: v for k, v in (("variable_labels", labels), ("value_labels", codes)) if v}
    doubts = [
        Doubt(
            f"Column {at + 1} has values but no name, and is called {names[at]!r}. Check that no "
            f"row has slipped sideways. {options.spell('rename', {at + 1: 'name'})} names it.",
            # A first column without a name is an exported index, which matters only if used.
            column=names[at] if at == 0 else None,
        )
        for at in unnamed
        if at not in empty and options.header_row != 0
    ]
    return frame, doubts
