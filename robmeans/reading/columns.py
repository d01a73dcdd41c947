"""Giving every column of a raw table its name, its type and its missing values."""

import pandas as pd

from robmeans.core import RobmeansError, name_of, suggestion
from robmeans.reading import numeric
from robmeans.reading.checks import (
    apply_codes,
    code_doubts,
    recode_numbers,
    refuse_second_header,
    refuse_summary_rows,
)
from robmeans.reading.distinct import DistinctCells, cells_of, holds_cells
from robmeans.reading.doubts import Doubt, Gravity
from robmeans.reading.formats import name_columns
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.text import to_booleans, to_text


def interpret(raw: RawTable, options: ReadOptions) -> tuple[pd.DataFrame, list[Doubt]]:
    """The frame, and all that is doubtful about its columns."""
    names, doubts = name_columns(raw, options)
    require_columns(options.columns_named(), names)
    cells = {
        at: cells_of(name, column, raw, options)
        for at, (name, column) in enumerate(zip(names, raw.columns, strict=True))
        if holds_cells(column) or _is_retyped(name, column, options)
    }
    marks = raw.decimal_marks | _proven_marks(list(cells.values()))
    columns = []
    for at, name in enumerate(names):
        column, found = _typed(cells[at], marks) if at in cells else (raw.columns[at], [])
        if column.dtype.kind in "iuf":
            column = column if at in cells else recode_numbers(name, column, options)
            column = apply_codes(name, column, options)
            found += code_doubts(name, column, raw.value_labels.get(at, {}), raw, options)
        elif isinstance(raw.columns[at].dtype, pd.CategoricalDtype) and at in cells:
            column = _in_category_order(column, raw.columns[at])
        if at in raw.flaws:
            found.append(Doubt(f"Column {name!r} {raw.flaws[at]}", Gravity.STOP, name))
        columns.append(column)
        doubts += found
    if not raw.typed:
        refuse_second_header(list(cells.values()), raw, options)
        refuse_summary_rows(columns, list(cells.values()), raw, options)
    frame, unnamed = _frame(names, columns, raw, options)
    return frame, [*raw.doubts, *unnamed, *doubts]


def require_columns(wanted: list[str], names: list[str]) -> None:
    known = set(names)
    for name in wanted:
        if name not in known:
            raise RobmeansError(f"The file has no column {name!r}. {suggestion(name, names)}")


def _is_retyped(name: str, column: pd.Series, options: ReadOptions) -> bool:
    """Whether a column of a declared type must still be read cell by cell."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.inferred_type == "string" or name in options.columns_named()
    return name in options.as_text


def _may_be_numbers(cells: DistinctCells) -> bool:
    if cells.name in cells.options.as_text:
        return False
    declared_text = cells.raw.typed and any(isinstance(value, str) for value in cells.values)
    return not declared_text or cells.name in cells.options.as_numbers


def _proven_marks(columns: list[DistinctCells]) -> set[str]:
    """The decimal marks without which some column would not be numbers."""
    candidates = (c for c in columns if _may_be_numbers(c) and numeric.is_numeric(c))
    return {marks[0] for marks in map(numeric.possible_marks, candidates) if len(marks) == 1}


def _typed(cells: DistinctCells, marks: set[str]) -> tuple[pd.Series, list[Doubt]]:
    if not _may_be_numbers(cells):
        return to_text(cells)
    forced = cells.name in cells.options.as_numbers
    if numeric.is_numeric(cells):
        doubt = numeric.mixed_units_doubt(cells) if forced else numeric.identifier_doubt(cells)
        if forced or doubt is None:
            column, doubts = numeric.to_numbers(cells, marks)
            return column, [doubt] if doubt else doubts
    elif (booleans := to_booleans(cells)) is not None:
        return booleans.astype(float) if forced else booleans, []
    else:
        doubt = numeric.stray_text_doubt(cells)
    column, doubts = to_text(cells)
    return column, [doubt] if doubt else doubts


def _in_category_order(column: pd.Series, original: pd.Series) -> pd.Series:
    """Keep the file's order of categories, which decides the reference group."""
    first_code = original.cat.codes.groupby(column.to_numpy()).min().sort_values()
    levels = [name_of(level) for level in first_code.index]
    return column.astype(pd.CategoricalDtype(levels, ordered=original.cat.ordered))


def _frame(
    names: list[str], columns: list[pd.Series], raw: RawTable, options: ReadOptions
) -> tuple[pd.DataFrame, list[Doubt]]:
    """The columns side by side, less those with neither a name nor a value."""
    unnamed = [at for at, name in enumerate(raw.names) if not name and at + 1 not in options.rename]
    empty = {at for at in unnamed if columns[at].isna().all()}
    frame = pd.DataFrame({name: columns[at] for at, name in enumerate(names) if at not in empty})
    frame.index = pd.Index(raw.rows)
    for key in ("variable_labels", "value_labels"):
        if labels := getattr(raw, key):
            frame.attrs[key] = {names[at]: label for at, label in labels.items()}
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
