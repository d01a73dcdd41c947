"""SPSS and SAS files, with their labels. Values that they declare missing are missing."""

import tempfile
from pathlib import Path

from robmeans.core import import_extra
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, typed_table


def read_with(function: str, data: bytes, options: ReadOptions) -> RawTable:
    """`function` is pyreadstat's, which in older releases takes only a path."""
    read = getattr(import_extra("pyreadstat", "SPSS and SAS files"), function)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        wanted = options.subset_of(read(path, metadataonly=True)[1].column_names)
        frame, about = read(
            path, usecols=wanted, encoding=options.encoding, dates_as_pandas_datetime=True
        )
    return typed_table(frame, about.column_names_to_labels, about.variable_value_labels)
