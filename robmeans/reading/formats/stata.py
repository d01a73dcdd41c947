"""Stata files, with their labels."""

import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from robmeans.core import RobmeansError
from robmeans.reading.doubts import Doubt
from robmeans.reading.formats.encoding import decode
from robmeans.reading.options import ReadOptions
from robmeans.reading.raw import RawTable
from robmeans.reading.spelling import clean

_FIRST_MISSING_CODE = 2_147_483_621  # value labels of . and .a to .z have codes from here on
_FIRST_UNICODE_FORMAT = 118


def read_stata(data: bytes, options: ReadOptions) -> RawTable:
    with warnings.catch_warnings(record=True) as caught, StataReader(io.BytesIO(data)) as reader:
        warnings.simplefilter("always")
        frame = reader.read(convert_categoricals=False)
        variable_labels, label_sets = reader.variable_labels(), reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to which variable.
        set_names, version = reader._lbllist, reader._format_version
    raw = RawTable(
        names=list(frame.columns),
        columns=[column for _, column in frame.items()],
        rows=np.arange(1, len(frame) + 1),
        unit="row",
        typed=True,
        variable_labels={at: text for at, text in enumerate(variable_labels.values()) if text},
        value_labels={
            at: {int(c): text for c, text in label_sets[name].items() if c < _FIRST_MISSING_CODE}
            for at, name in enumerate(set_names)
            if name in label_sets
        },
    )
    if version < _FIRST_UNICODE_FORMAT:
        return _decoded(raw, options)
    if options.encoding:
        raise RobmeansError(
            "Files of Stata 14 and later are UTF-8. "
            f"Drop {options.spell('encoding', options.encoding)}."
        )
    if any(issubclass(warning.category, UnicodeWarning) for warning in caught):
        message = (
            "Some text in the file is not valid UTF-8 and was read as Latin-1. If labels look "
            "wrong, run 'unicode translate' on the original file in Stata."
        )
        raw.doubts.append(Doubt(message))
    return _with_text(raw, {})


def _decoded(raw: RawTable, options: ReadOptions) -> RawTable:
    """Older files are in their author's code page, which pandas reads as Latin-1."""
    texts = [*raw.names, *raw.variable_labels.values()]
    texts += [text for labels in raw.value_labels.values() for text in labels.values()]
    texts += [text for column in raw.columns if _is_text(column) for text in column.unique()]
    foreign = [text for text in dict.fromkeys(texts) if not text.isascii()]
    if not foreign:
        return _with_text(raw, {})
    boundary = "\n\x1f\n"
    decoded, doubts = decode(boundary.join(foreign).encode("latin-1"), options)
    raw.doubts += doubts
    return _with_text(raw, dict(zip(foreign, decoded.split(boundary), strict=True)))


def _with_text(raw: RawTable, decoded: dict[str, str]) -> RawTable:
    def mend(text: str) -> str:
        return clean(decoded.get(text, text))

    return dataclasses.replace(
        raw,
        names=[mend(name) for name in raw.names],
        columns=[c.map(mend) if decoded and _is_text(c) else c for c in raw.columns],
        variable_labels={at: mend(text) for at, text in raw.variable_labels.items()},
        value_labels={
            at: {code: mend(text) for code, text in labels.items()}
            for at, labels in raw.value_labels.items()
            if labels
        },
    )


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) == "string"
