"""Parquet files."""

import numpy as np

from robmeans.core import name_of
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, import_extra


def read_parquet(data: bytes, options: ReadOptions) -> RawTable:
    arrow, parquet = (import_extra(name, "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    table = parquet.ParquetFile(arrow.BufferReader(data)).read()
    # As floats, long identifiers with a missing one among them would run together.
    frame = table.to_pandas(integer_object_nulls=True)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    stored = frame.attrs.get("value_labels", {})
    labels = frame.attrs.get("variable_labels", {})
    return RawTable(
        names=[name_of(name) for name in frame.columns],
        columns=[column for _, column in frame.items()],
        rows=np.arange(1, len(frame) + 1),
        unit="row",
        typed=True,
        variable_labels={at: labels[name] for at, name in enumerate(frame) if name in labels},
        # pandas stores attrs as JSON, whose keys are text.
        value_labels={
            at: {int(code): text for code, text in stored[name].items()}
            for at, name in enumerate(frame)
            if name in stored
        },
    )
