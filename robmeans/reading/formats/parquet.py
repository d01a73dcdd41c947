"""Reading Parquet files."""

import json

from robmeans.core import import_extra
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable, typed_table
from robmeans.reading.spelling import number_in


def read_parquet(data: bytes, options: ReadOptions) -> RawTable:
    arrow, parquet = (import_extra(x, "Parquet files") for x in ("pyarrow", "pyarrow.parquet"))
    source = parquet.ParquetFile(arrow.BufferReader(data))
    table = source.read(options.subset_of(source.schema_arrow.names))
    # Integers stay exact even if some are missing, since floats could merge long identifiers.
    frame = table.to_pandas(integer_object_nulls=True)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    metadata = table.schema.metadata or {}
    # Only pandas and R store unordered categories in an order that someone chose. Those of polars
    # and Arrow come in order of appearance, which must not pick the reference group.
    if not metadata.keys() & {b"pandas", b"r"}:
        for name, column in frame.select_dtypes("category").items():
            if not column.cat.ordered:
                frame[name] = column.cat.reorder_categories(sorted(column.cat.categories))
    # pandas stores attrs as JSON, whose keys are text. An old pyarrow does not restore them.
    attrs = frame.attrs or json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    codes = {
        name: {key if (x := number_in(key, ".")) is None else x: text for key, text in own.items()}
        for name, own in attrs.get("value_labels", {}).items()
    }
    return typed_table(frame, attrs.get("variable_labels", {}), codes)
