"""The functions that read a data file into a data frame."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from robmeans.core import given_keywords
from robmeans.reading.columns import interpret
from robmeans.reading.doubts import Doubt, settle
from robmeans.reading.formats import read_raw
from robmeans.reading.options import ReadOptions, options_from


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Iterable[int | range] | None = None,
    keep_rows: Iterable[int | range] | None = None,
    rename: Mapping[int, str] | None = None,
    na_values: Iterable[Any] | Mapping[str, Any] | None = None,
    keep_values: Iterable[Any] | Mapping[str, Any] | None = None,
    recode: Mapping[str, Mapping[Any, Any]] | None = None,
    as_text: Iterable[str] | None = None,
    as_numbers: Iterable[str] | None = None,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, Stata, SPSS, SAS, Excel, OpenDocument or Parquet, and ask what is ambiguous.

    A clean file needs no option. Otherwise the error or warning says what was found, where, and
    which option settles it. Rows, columns and sheets are counted from 1, as an editor shows them.

    Parameters
    ----------
    path : str or path
        A file on this computer. It may be packed as ``.gz``, or alone in a ``.zip``.
    columns : list of str, optional
        Read these columns only, and strictly: a doubt about one is an error, not a warning.
    sheet : str or int, optional
        The sheet of a workbook, by name or number.
    encoding : str, optional
        The character encoding, such as ``"cp1251"``, of a text, SPSS or SAS file, or of a Stata
        file before version 14.
    separator : str, optional
        The character between the fields of a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may then separate thousands.
    header_row : int, optional
        The row of column names. With 0 there is none, and the columns are ``v1``, ``v2``, ...
    skip_rows, keep_rows : list of int, or range, optional
        Rows to leave out, and rows that are data although they look like something else.
    rename : dict, optional
        New names as ``{position: name}``, for columns that have no name or share one.
    na_values, keep_values : list or dict, optional
        Values that mean missing, and values that mean what they say although they look like
        codes or misspellings. A list holds for every column; ``{column: list}`` for one.
    recode : dict, optional
        Replacements as ``{column: {old: new}}``, to merge spellings or correct a value.
    as_text, as_numbers : list of str, optional
        Columns to read as text, and as numbers. The latter drops currency and percent signs, and
        gives the stored numbers of dates and durations.
    transpose : bool
        Whether the variables are in rows. The other options then apply to the transposed table.

    Returns
    -------
    pandas.DataFrame
        Labelled variables keep their numeric codes. The labels are in
        ``attrs["variable_labels"]``, as ``{column: label}``, and ``attrs["value_labels"]``, as
        ``{column: {code: label}}``, where `stepdown` finds them.

    Raises
    ------
    RobmeansError
        If the file cannot be read, an option does not fit it, or a guess could change a number.

    Warns
    -----
    RobmeansWarning
        When rows above the header are left out, a code page is guessed, or a value looks odd.

    Examples
    --------
    >>> rm.read_table("survey.dta", columns=["treat", "profit"]).shape
    (240, 2)
    """
    options = options_from(given_keywords(locals(), "path"))
    frame, doubts = read_file(path, options)
    frame.index = pd.RangeIndex(len(frame))
    settle(doubts, wanted := options.columns)
    if wanted is None:
        return frame
    chosen, labels = frame[list(wanted)].copy(), frame.attrs.items()
    chosen.attrs = {key: {n: own[n] for n in wanted if n in own} for key, own in labels}
    return chosen


def read_file(
    path: str | os.PathLike[str], options: ReadOptions
) -> tuple[pd.DataFrame, list[Doubt]]:
    """Read a file into a data frame, and list the doubts to report before its columns are used.

    The index holds the file's row numbers, so that later messages can point into the file.
    """
    return interpret(read_raw(path, options), options)
